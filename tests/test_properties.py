"""Seeded properties: identities that hold for any data, and no input that escapes the contract."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize
from support import assert_certified

import elrs

seeds = st.integers(0, 2**32 - 1)
families = st.sampled_from(["gaussian", "binomial", "poisson", "gamma"])


def problem(seed, family, n=80):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=n), rng.exponential(size=n)])
    eta = x @ [0.1, 0.3, -0.2]
    draws = {
        "gaussian": eta + rng.standard_t(5, n),
        "binomial": rng.random(n) < 1 / (1 + np.exp(-eta)),
    }
    draws |= {"poisson": rng.poisson(np.exp(eta)), "gamma": rng.gamma(2, np.exp(eta))}
    return draws[family] * 1.0, x, rng


def fit(y, x, family, **keywords):
    return elrs.glm(y, x, family, "log" if family == "gamma" else None, **keywords)


@settings(max_examples=30)
@given(seeds, families, st.integers(0, 2))
def test_interval_ends_are_certified_at_the_critical_value(seed, family, j):
    y, x, _ = problem(seed, family)
    fitted = fit(y, x, family)
    for end in fitted.conf_int().iloc[j]:
        test = fitted.test({f"x{j}": end})
        assert test.statistic == pytest.approx(test.critical_value, rel=1e-7)
        eta = x @ test.params.to_numpy()
        residuals = {
            "gaussian": y - eta,
            "binomial": y - 1 / (1 + np.exp(-eta)),
            "poisson": y - np.exp(eta),
            "gamma": y / np.exp(eta) - 1,
        }
        assert_certified(test, x * residuals[family][:, None])


@settings(max_examples=30)
@given(seeds, families, st.integers(0, 2), st.sampled_from([1e-150, 1e-8, 1e8, 1e150]))
def test_units_order_and_shifts_change_no_statistic(seed, family, j, factor):
    y, x, rng = problem(seed, family)
    expected, order, scaled = fit(y, x, family).statistics, rng.permutation(len(y)), x.copy()
    scaled[:, j] *= factor
    response = y / factor if family == "gaussian" and 1e-9 < factor < 1e9 else y
    np.testing.assert_allclose(
        fit(response[order], scaled[order], family).statistics, expected, rtol=1e-7, atol=1e-9
    )
    np.testing.assert_allclose(
        fit(y, x + np.array([0, 1e6, -2e3]), family).statistics[1:],
        expected[1:],
        rtol=1e-6,
        atol=1e-8,
    )


@settings(max_examples=20)
@given(seeds, families, st.sampled_from(["el", "et", "etel"]))
def test_counts_equal_repeated_rows(seed, family, method):
    y, x, rng = problem(seed, family)
    counts = rng.integers(0, 4, len(y))
    counted = fit(y, x, family, freq_weights=counts, method=method)
    repeated = fit(np.repeat(y, counts), np.repeat(x, counts, axis=0), family, method=method)
    np.testing.assert_allclose(
        counted.to_frame().iloc[:, :-1], repeated.to_frame().iloc[:, :-1], rtol=1e-6, atol=1e-9
    )
    assert counted.overall.log_likelihood == pytest.approx(repeated.overall.log_likelihood)


@settings(max_examples=4)
@given(seeds, families)
def test_one_thread_and_two_give_identical_bits(seed, family):
    y, x, _ = problem(seed, family, n=30_000)

    def run(threads):
        control = elrs.Control(threads=threads)
        fitted = fit(y, x, family, control=control)
        test = fitted.test("x1 = 0.29")
        return [
            *fitted.params,
            *fitted.conf_int().to_numpy().flat,
            *test.probabilities,
            elrs.evaluate(x[:, 1:] - [0, 1], control=control).statistic,
        ]

    assert run(1) == run(2)


small = st.sampled_from([0.0, 1.0, -1.0, 2.0, -3.0, 0.5]) | st.floats(-10, 10, width=16)
scales = st.sampled_from([1e-150, 1e-20, 1.0, 1e20, 1e150])


def tables(columns):
    return st.integers(0, 12).flatmap(
        lambda rows: arrays(float, (rows, columns), elements=small, fill=st.nothing())
    )


@settings(max_examples=400)
@given(st.integers(1, 3).flatmap(tables), scales)
def test_a_point_is_certified_or_provably_outside_the_hull(g, scale):
    with contextlib.suppress(elrs.InputError):
        test = elrs.evaluate(g * scale)
        if test.status == "converged":
            return assert_certified(test, g)
        # The largest that the least probability can be, among those that zero the moments.
        n, unit = len(g), g / np.maximum(abs(g).max(axis=0), 1e-300)
        equalities = np.vstack([np.column_stack([unit.T, unit.sum(axis=0)]), [*np.ones(n), n]])
        best = optimize.linprog(
            [*np.zeros(n), -1], A_eq=equalities, b_eq=np.eye(len(equalities))[-1]
        )
        assert test.status == "infeasible"
        assert best.status == 2 or -best.fun < 1e-9


MODELS = {
    "mean": lambda d, k: elrs.mean(d[:, :2], **k),
    "sd": lambda d, k: elrs.sd(d[:, 0], **k),
    "quantile": lambda d, k: elrs.quantile(d[:, 0], 0.4, **k),
    "correlation": lambda d, k: elrs.correlation(d[:, 0], d[:, 1], **k),
    "lm": lambda d, k: elrs.lm(d[:, 0], d[:, 1:], **k),
    "logit": lambda d, k: elrs.glm(d[:, 0] > 0, d[:, 1:], "binomial", **k),
    "poisson": lambda d, k: elrs.glm(abs(d[:, 0]), d[:, 1:], "poisson", **k),
    "iv": lambda d, k: elrs.iv(d[:, 0], d[:, 1], d[:, 1:], **k),
    "nonlinear": lambda d, k: elrs.nonlinear(
        "y ~ a * x", {"y": d[:, 0], "x": d[:, 1]}, {"a": 1}, d[:, 1:], **k
    ),
    "moments": lambda d, k: elrs.moments(lambda d, p: d[:, :2] - p[0], d, [0.0], **k),
}


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=40)
@given(
    tables(3),
    scales,
    st.sampled_from(["el", "et", "eel", "reel", "hd", "etel"]),
    st.sampled_from(["chi2", "f", "adjusted", "bootstrap"]),
)
def test_awkward_data_end_in_an_answer_a_status_or_an_input_error(
    model, data, scale, method, calibration
):
    with warnings.catch_warnings(), contextlib.suppress(elrs.InputError):
        warnings.simplefilter("ignore", elrs.ConvergenceWarning)
        screened = elrs.screen(data * scale, method=method)
        assert screened.pvalue.dropna().between(0, 1).all()
        fitted = MODELS[model](data * scale, {"method": method})
        name = fitted.params.index[0]
        test = fitted.test({name: data[0, 0] * scale}, calibration=calibration, draws=19, seed=0)
        assert {
            "converged": 0 <= test.statistic < np.inf,
            "infeasible": test.statistic == np.inf,
            "not_converged": np.isnan(test.statistic),
        }[test.status]
        if test.status == "converged" and method != "eel":
            assert np.sum(test.probabilities) == pytest.approx(1)
        lower, upper = fitted.conf_int().iloc[0]
        assert not lower > fitted.params.iloc[0]
        assert not upper < fitted.params.iloc[0]
        assert not (fitted.influence().displacement < 0).any()
        assert fitted.status in str(fitted.summary())


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*"xw01.e()[]`,=+-*/^~ '", "exp(", "Intercept", "np.", "**", "1e999", "é"]),
        max_size=10,
    ).map("".join)
)
def test_any_text_is_a_hypothesis_or_an_input_error(text):
    y, x, _ = problem(0, "gaussian")
    fitted = elrs.lm("y ~ x + w", {"y": y, "x": x[:, 1], "w": x[:, 2]})
    with warnings.catch_warnings(), contextlib.suppress(elrs.InputError):
        warnings.simplefilter("ignore", elrs.ConvergenceWarning)
        assert not fitted.test(text).statistic < 0
