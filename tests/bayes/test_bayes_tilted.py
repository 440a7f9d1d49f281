"""ETEL and RETEL: published values, their defining equations, and finite differences."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from support import table

import elrs

POINTS = table("synth_tr")[["xs", "ys"]].to_numpy()
SCALES = [1, 1e-6, 1e6, 1e-150, 1e150]
SKEWED = np.random.default_rng(0).exponential(size=(12, 2)) - [0.8, 1.1]
SIGMA = np.array([[2.0, 0.6], [0.6, 0.5]])


# The values of the R package retel 0.1.1, which gives them at the first scale only.
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("mean", "expected"), [([0, 0.5], -3.0915204482), ([0.3, 0.7], -189.05132639)]
)
def test_etel_matches_the_reference_at_any_scale(mean, expected, scale):
    assert elrs.etel((POINTS - mean) * scale).log_ratio == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("mean", "full", "reduced"),
    [
        ([0, 0.5], -2.7601669099, -2.8022868939),
        ([0.3, 0.7], -82.181273054, -83.558002414),
        ([1, 0.5], -246.41006464, -248.97996134),
        ([5, 5], -4780.4545064, -4784.2891702),
    ],
)
def test_retel_matches_the_reference_at_any_scale(mean, full, reduced, scale):
    g = (POINTS - mean) * scale
    given = {"mu": g.mean(axis=0), "sigma": np.eye(2) * scale**2, "tau": np.log(250)}
    assert elrs.retel(g, **given).log_ratio == pytest.approx(full, rel=1e-7)
    assert elrs.retel(g, **given, reduced=True).log_ratio == pytest.approx(reduced, rel=1e-7)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("mean", [[1, 0.5], [POINTS[:, 0].max(), 0.5], [1e9, 1e9]])
def test_etel_is_infeasible_on_and_outside_the_hull(mean, scale):
    found = elrs.etel((POINTS - mean) * scale)
    assert (found.status, found.log_ratio) == ("infeasible", -np.inf)
    assert found.gradient is found.probabilities is found.multipliers is None


@pytest.mark.parametrize("function", [elrs.etel, elrs.retel])
@pytest.mark.parametrize("mix", [np.diag([1e-150, 1e150]), [[1, 1], [0, 1e-5]]])
def test_units_change_the_gradient_alone(function, mix):
    plain, mixed = function(SKEWED), function(SKEWED @ mix)
    assert mixed.log_ratio == pytest.approx(plain.log_ratio, rel=1e-7)
    np.testing.assert_allclose(mixed.gradient @ np.transpose(mix), plain.gradient, atol=1e-7)


def assert_solves(g, mu, sigma, tau):
    """The multipliers make the gradient of log C vanish, and give the rest of the result."""
    found = elrs.retel(g, mu=mu, sigma=sigma, tau=tau)
    assert found.status == "converged"
    assert found.residual <= 3e-8
    tilt, n = found.multipliers, len(g)
    logs = np.append(g @ tilt, np.log(tau) + tilt @ mu + tilt @ sigma @ tilt / 2)
    # The exponents, and so the probabilities, carry the rounding of their largest terms.
    noise = 1e-8 + 1e-14 * (np.abs(g) @ np.abs(tilt)).max()
    logs -= logsumexp(logs)
    p = np.append(found.probabilities, found.penalty_probability)
    np.testing.assert_allclose(p, np.exp(logs), atol=noise)
    assert p.sum() == pytest.approx(1, abs=1e-12)
    rows = np.vstack([g, mu + sigma @ tilt])
    assert (np.abs(p @ rows) <= 1e-7 * np.sqrt(p @ rows**2 + p[-1] * np.diag(sigma))).all()
    expected = logs.sum() + (n + 1) * np.log(n + tau) - np.log(tau)
    assert found.log_ratio == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("width", [1e-11, 1e-9, 1e-6, 1e-3, 1, 1e6])
@pytest.mark.parametrize("mean", [[0, 0.5], [1, 0.5], [5, 5], [-300, 40]])
def test_retel_solves_its_equations_far_from_the_data(mean, width):
    g = POINTS - mean
    assert_solves(g, g.mean(axis=0), SIGMA * width, 2.0)


def test_a_penalty_far_narrower_than_the_data_is_solved():
    # Here the log ratio is quadratic in the scale, up to terms of order n log n.
    wide, wider = (elrs.retel((POINTS - [1, 0.5]) * scale, sigma=1) for scale in (1e4, 1e6))
    assert wider.log_ratio == pytest.approx(1e4 * wide.log_ratio, rel=1e-6)


@pytest.mark.parametrize("sigma", [1e-8, 1e-10, 1e-12])
def test_a_narrow_penalty_leaves_exact_probabilities(sigma):
    # The nearest row, 1, and the pseudo-data take all the mass, and so have equal exponents up to
    # terms of order 1: lambda = 2 (1 - mu) / sigma, at which the pseudo-data's mean is 2 - mu.
    found = elrs.retel(np.array([1.0, 3.0, 8.0]), mu=5, sigma=sigma)
    assert found.residual <= 1e-9
    np.testing.assert_allclose(found.probabilities, [0.75, 0, 0], atol=1e-9)
    assert found.multipliers[0] == pytest.approx(-8 / sigma, rel=1e-8)
    assert found.log_ratio == pytest.approx(-72 / sigma, rel=1e-8)


@pytest.mark.parametrize("sigma", [1e-9, 1e-12])
def test_a_log_ratio_survives_the_cancellation_of_huge_exponents(sigma):
    # As above, the one row has probability 3/4 and the pseudo-data 1/4, whatever sigma.
    found = elrs.retel(np.array([0.7]), mu=3.5, sigma=sigma, tau=1)
    assert found.log_ratio == pytest.approx(np.log(0.75), abs=1e-8)


@pytest.mark.parametrize("sigma", [1, 0.2, 0.1, 0.03])
@pytest.mark.parametrize("others", [[], [-1.0, 1.0]], ids=["corner", "side"])
def test_zero_on_the_edge_of_the_hull_does_not_end_the_solve_early(sigma, others):
    # Rows on the edge take nearly all the mass, so the moments all but vanish long before the
    # multiplier is found. Up to terms in exp(-40 / sigma), it minimises the penalty alone.
    g = np.array([[0.0, other] for other in others or [0.0]] + [[-20.0, 0.0]])
    found = elrs.retel(g, mu=[-3, 0], sigma=sigma, tau=1)
    n, tilt, exponent = len(g), 3 / sigma, -4.5 / sigma
    expected = -20 * tilt + exponent + (n + 1) * np.log((n + 1) / (n - 1 + np.exp(exponent)))
    np.testing.assert_allclose(found.multipliers, [tilt, 0], rtol=1e-8, atol=1e-8)
    assert found.log_ratio == pytest.approx(expected, rel=1e-8)


def test_an_edge_that_leaves_the_other_rows_no_mass_gives_no_number():
    with pytest.warns(elrs.ConvergenceWarning):
        assert np.isnan(elrs.retel(np.array([0.0, -20.0]), mu=-3, sigma=1e-3).log_ratio)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_retel_needs_no_more_rows_than_moments(rows):
    assert_solves(np.random.default_rng(rows).normal(size=(rows, 4)), np.ones(4), np.eye(4), 0.5)


@pytest.mark.parametrize("distance", [1e3, 1e9, 1e100])
def test_far_away_retel_is_a_normal_likelihood(distance):
    g = POINTS + distance
    mean = g.mean(axis=0)
    found = elrs.retel(g, sigma=100 * SIGMA)
    expected = -125 * mean @ np.linalg.solve(100 * SIGMA, mean)
    assert found.log_ratio == pytest.approx(expected - 250 * np.log(np.log(250) / 255.52), rel=1e-5)


def test_the_defaults_are_the_mean_the_covariance_and_log_n():
    given = elrs.retel(SKEWED, mu=SKEWED.mean(axis=0), sigma=np.cov(SKEWED.T), tau=np.log(12))
    assert elrs.retel(SKEWED).log_ratio == pytest.approx(given.log_ratio, rel=1e-10)


@pytest.mark.parametrize("counts", [None, np.arange(12) % 3 + 0.5])
@pytest.mark.parametrize(
    ("function", "shift", "given"),
    [
        (elrs.etel, 0, {}),
        *(
            (elrs.retel, shift, given)
            for shift in (0, 3, 100)
            for given in (
                {},
                {"reduced": True},
                {"mu": [0.3, -0.2]},
                {"sigma": SIGMA, "tau": 3},
                {"mu": [0.3, -0.2], "sigma": SIGMA, "reduced": True},
            )
        ),
    ],
)
def test_the_gradient_matches_finite_differences(function, shift, given, counts):
    def at(g):
        return function(g, freq_weights=counts, **given)

    g = SKEWED + shift
    steps = 1e-5 * np.eye(g.size).reshape(-1, *g.shape)
    expected = np.array([at(g + step).log_ratio - at(g - step).log_ratio for step in steps]) / 2e-5
    np.testing.assert_allclose(at(g).gradient.ravel(), expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("function", [elrs.etel, elrs.retel])
def test_counts_equal_repeated_rows(function):
    counts = np.array([2, 0, 1, 3] * 3)
    weighted = function(SKEWED, freq_weights=counts)
    repeated = function(np.repeat(SKEWED, counts, axis=0))
    assert weighted.log_ratio == pytest.approx(repeated.log_ratio, rel=1e-9)
    summed = np.bincount(np.repeat(np.arange(12), counts), repeated.probabilities)
    np.testing.assert_allclose(weighted.probabilities, summed, atol=1e-9)


def test_etel_ignores_a_repeated_moment():
    found = elrs.etel(SKEWED[:, [0, 1, 0]])
    assert found.log_ratio == pytest.approx(elrs.etel(SKEWED).log_ratio, rel=1e-9)


def test_functions_labels_and_pickling():
    data = pd.DataFrame(SKEWED, index=list("abcdefghijkl"), columns=["u", "v"])
    found = elrs.retel(lambda d, p: d - p["m"], data, {"m": 0.25}, tau=lambda p: 8 * p["m"])
    assert found.log_ratio == pytest.approx(elrs.retel(SKEWED - 0.25, tau=2).log_ratio, rel=1e-12)
    assert list(found.multipliers.index) == list(found.gradient.columns) == ["u", "v"]
    assert found.probabilities.index.equals(data.index)
    copy = pickle.loads(pickle.dumps(found))
    assert repr(copy) == repr(found)
    assert copy.gradient.equals(found.gradient)


def test_the_input_is_neither_changed_nor_kept():
    g = SKEWED.copy()
    found = elrs.retel(g)
    np.testing.assert_array_equal(g, SKEWED)
    g[:] = 0
    np.testing.assert_array_equal(found.gradient, elrs.retel(SKEWED).gradient)


@pytest.mark.parametrize("function", [elrs.etel, elrs.retel])
def test_a_solve_that_is_cut_short_gives_nan(function):
    with pytest.warns(elrs.ConvergenceWarning, match="max_inner_iterations"):
        found = function(POINTS - [0.3, 0.7], control=elrs.Control(max_inner_iterations=1))
    assert found.status == "not_converged"
    assert np.isnan(found.log_ratio)


@pytest.mark.parametrize(
    ("g", "given", "message"),
    [
        (SKEWED, {"tau": 0}, "tau must be positive"),
        (SKEWED, {"tau": "big"}, "tau must be a number"),
        (SKEWED, {"mu": [1, 2, 3]}, "mu has 3 values"),
        (SKEWED, {"mu": [1, np.nan]}, "mu must be finite"),
        (SKEWED, {"sigma": np.eye(3)}, "must be 2 by 2"),
        (SKEWED, {"sigma": [[1, 0.5], [0, 1]]}, "symmetric positive definite"),
        (SKEWED, {"sigma": [[1, 2], [2, 1]]}, "symmetric positive definite"),
        (SKEWED, {"sigma": -1}, "symmetric positive definite"),
        (SKEWED, {"sigma": np.eye}, "functions only"),
        (SKEWED[:2], {}, "default sigma.*singular"),
        (SKEWED[:, [0, 0]], {}, "default sigma.*singular"),
        (np.full(7, 0.1), {}, "default sigma.*singular"),
        (SKEWED[:1], {"sigma": 1}, "default tau"),
        (np.array([1.0, np.inf, -1.0]), {}, "infinite in row 1"),
        (np.empty((0, 2)), {}, "no rows"),
    ],
)
def test_bad_input_is_named(g, given, message):
    with pytest.raises(elrs.InputError, match=message):
        elrs.retel(g, **given)


@pytest.mark.parametrize("gap", [1e-10, 1e-17, 1e-20, 1e-40])
def test_etel_is_exact_next_to_the_edge_of_the_hull(gap):
    # Two rows have one set of probabilities that balances them.
    g, exact = np.array([-gap, 1.0]), np.log(4 * gap / (1 + gap) ** 2)
    assert elrs.etel(g).log_ratio == pytest.approx(exact, rel=1e-9)
    assert elrs.evaluate(g, method="etel").log_ratio == pytest.approx(exact, rel=1e-9)
