"""Seeded properties of ETEL, RETEL and the posterior on awkward input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize
from scipy.special import logsumexp

import elrs

small = st.sampled_from([0.0, 1.0, -1.0, 2.0, -3.0, 0.5]) | st.floats(-10, 10, width=16)
scales = st.sampled_from([1e-150, 1e-20, 1.0, 1e20, 1e150])


def tables(columns, fewest=1):
    shapes = st.tuples(st.integers(fewest, 10), columns)
    return arrays(float, shapes, elements=small, fill=st.nothing())


def depth(g):
    """The largest that the least probability can be, among those that zero the moments: 0 on the
    edge of the hull, and NaN outside it."""
    n, unit = len(g), g / np.maximum(abs(g).max(axis=0), 1e-300)
    equalities = np.vstack([np.column_stack([unit.T, unit.sum(axis=0)]), [*np.ones(n), n]])
    best = optimize.linprog([*np.zeros(n), -1], A_eq=equalities, b_eq=np.eye(len(equalities))[-1])
    return np.nan if best.status == 2 else -best.fun


def assert_tilts(found, rows, logs, spread=0):
    """The probabilities are those of the exponents `logs`, and give the `rows` a mean of zero.
    Returns them, and their logs from the exponents."""
    assert found.status == "converged"
    assert found.residual <= 3e-8
    p = np.append(found.probabilities, found.penalty_probability)[: len(rows)]
    assert p.sum() == pytest.approx(1, abs=1e-12)
    assert (abs(p @ rows) <= 1e-7 * np.sqrt(p @ rows**2 + p[-1] * spread)).all()
    assert np.isfinite(found.gradient).all()
    return p, logs - logsumexp(logs)


@settings(max_examples=80)
@given(tables(st.integers(1, 3)), scales)
def test_etel_is_certified_or_provably_outside_the_hull(g, scale):
    found, n = elrs.etel(g * scale), len(g)
    if found.status == "converged":
        p, logs = assert_tilts(found, g, g @ (found.multipliers * scale))
        np.testing.assert_allclose(p, np.exp(logs), atol=1e-7)
        assert found.log_ratio == pytest.approx(logs.sum() + n * np.log(n), rel=1e-7, abs=1e-7)
        return
    assert (found.status, found.log_ratio) == ("infeasible", -np.inf)
    assert not depth(g) > 1e-9


@settings(max_examples=150)
@given(
    tables(st.integers(1, 3), fewest=2),
    scales,
    st.sampled_from([None, 1e-7, 1e-3, 1.0, 1e6]),
    st.sampled_from([None, 0.0, 3.0]),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
def test_retel_is_certified_or_says_why_not(g, scale, width, center, reduced):
    (n, size), given = g.shape, {"reduced": reduced}
    mu, sigma, tau = g.mean(axis=0), np.atleast_2d(np.cov(g.T)), np.log(n)
    if center is not None:
        mu = np.full(size, center)
        given["mu"] = mu * scale
    if width is not None:
        sigma, given["sigma"] = width * np.eye(size), width * scale**2
    elif np.linalg.matrix_rank(g - g[0]) < size:
        with pytest.raises(elrs.InputError, match="singular"):
            elrs.retel(g * scale, **given)
        return
    found = elrs.retel(g * scale, **given)
    if found.status == "not_converged":
        # On the hull's edge, the multipliers can rest on probabilities too small to represent.
        assert np.isnan(found.log_ratio)
        assert depth(g) < 1e-9
        return
    tilt = found.multipliers * scale
    logs = np.append(g @ tilt, np.log(tau) + tilt @ mu + tilt @ sigma @ tilt / 2)
    p, logs = assert_tilts(found, np.vstack([g, mu + sigma @ tilt]), logs, np.diag(sigma))
    # The exponents carry the rounding of their largest terms.
    noise = 1e-7 + 1e-14 * ((abs(g) + abs(mu)) @ abs(tilt)).max()
    np.testing.assert_allclose(p, np.exp(logs), atol=noise)
    terms = logs + np.log(n + tau) - np.log([*np.ones(n), tau])
    assert found.log_ratio == pytest.approx(terms[: n + 1 - reduced].sum(), rel=1e-7, abs=noise)


#: Each model, and the open interval that its first parameter must keep to.
MODELS = {
    "mean": (lambda d: elrs.mean(d[:, 0]), -np.inf, np.inf),
    "sd": (lambda d: elrs.sd(d[:, 0]), 0, np.inf),
    "correlation": (lambda d: elrs.correlation(*d.T), -1, 1),
    "quantile": (lambda d: elrs.quantile(d[:, 0], 0.4), -np.inf, np.inf),
    "lm": (lambda d: elrs.lm(d[:, 0], d[:, 1]), -np.inf, np.inf),
}


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=10)
@given(tables(st.just(2)), scales, st.sampled_from(["el", "etel", "retel", "retel_reduced"]))
@pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
def test_draws_have_positive_density_or_the_input_is_refused(model, data, scale, likelihood):
    make, lowest, highest = MODELS[model]
    try:
        fit = make(data * scale)
    except elrs.InputError:
        return
    options = {"likelihood": likelihood, "draws": 8, "tune": 8, "chains": 1, "seed": 0}
    x, y = data[:, 0] * scale, data[:, 1] * scale
    if model in ("mean", "quantile") and np.ptp(x) == 0:
        with pytest.raises(elrs.InputError, match=r"constant|nothing to sample"):
            fit.posterior(**options)
        return
    posterior = fit.posterior(**options)
    draws = posterior.draws.iloc[:, 0]
    assert ((lowest < draws) & (draws < highest)).all()
    assert posterior.to_frame()["median"].item() == pytest.approx(draws.median(), abs=0)
    if likelihood in ("el", "etel") and model in ("mean", "quantile", "lm"):
        # The likelihood is zero unless the one moment takes both signs.
        roots = x[y != 0] / y[y != 0] if model == "lm" else x
        assert draws.between(roots.min(), roots.max()).all()
