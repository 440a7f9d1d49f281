"""Censored samples: identities, intervals, the bootstrap, and what results show."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import table

import elrs
from elrs import kernels

TWO = [kernels.rmst(365), kernels.survival(100)]


def veteran(kernel="mann_whitney", **options):
    return elrs.two_sample("time ~ trt", table("veteran"), kernel, status="status", **options)


def censored(seed, size=40, shares=(0.25, 0.6, 0.15)):
    """Tied times with their status."""
    rng = np.random.default_rng(seed)
    return rng.exponential(5, size).round() + 1, rng.choice(3, size, p=shares)


(X, DX), (Y, DY) = censored(1), censored(2, 35)


@pytest.mark.parametrize(
    ("kernel", "estimate", "statistic"),
    [
        ("mann_whitney", [0.543763871172], 0.755252717916),
        (TWO[0], [6.56740838607], 0.109636220235),
        (TWO, [6.56740838607, 0.169333784665], 8.28008809491),
    ],
)
def test_veteran_at_the_natural_null(kernel, estimate, statistic):
    fit = veteran(kernel)
    np.testing.assert_allclose(fit.params, estimate, rtol=1e-9)
    assert fit.test().statistic == pytest.approx(statistic, rel=1e-9)
    assert fit.test().pvalue == pytest.approx(stats.chi2.sf(statistic, len(estimate)))


def test_the_curve_is_kaplan_meier_and_its_mirror_image():
    times, status = censored(3, 200, (0.4, 0.6, 0))
    data = stats.CensoredData.right_censored(times, status == 0)
    fit = elrs.one_sample(data)
    curve = fit.survival[0].iloc[:-1]
    np.testing.assert_allclose(curve, stats.ecdf(data).sf.evaluate(curve.index), rtol=1e-12)
    mirrored = elrs.one_sample(stats.CensoredData.left_censored(-times, status == 0))
    np.testing.assert_allclose(mirrored.jumps[0].iloc[::-1], fit.jumps[0], rtol=1e-12)
    assert mirrored.test(-8).statistic == pytest.approx(fit.test(8).statistic)


def test_double_censoring_keeps_to_the_event_times():
    fit = elrs.one_sample([1, 2, 3, 4, 5, 6], status=[1, 0, 0, 2, 2, 1])
    assert fit.jumps[0].to_dict() == pytest.approx({1: 0.5, 6: 0.5})
    assert fit.log_likelihood == pytest.approx(np.log(1 / 64))


def test_without_censoring_one_sample_is_the_mean():
    x = np.random.default_rng(0).lognormal(0, 2, 300)
    fit, plain = elrs.one_sample(x), elrs.mean(x)
    np.testing.assert_allclose(fit.conf_int(), plain.conf_int(), rtol=1e-7)
    for value in (0.05, 5, 0.9 * x.max()):
        ours, theirs = fit.test(value), plain.test(value=value)
        assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-8)
        np.testing.assert_allclose(ours.probabilities[x], theirs.probabilities, rtol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "mirror", "value", "total"),
    [
        ("mann_whitney",) * 2 + (0.8, 1),
        ("greater", "greater_equal", 0.2, 1),
        ("difference",) * 2 + (3, 0),
    ],
)
def test_swapping_the_samples_mirrors_the_answer(kernel, mirror, value, total):
    fit = elrs.two_sample(X, Y, kernel, status=(DX, DY))
    swapped = elrs.two_sample(Y, X, mirror, status=(DY, DX))
    assert swapped.test(total - value).statistic == pytest.approx(fit.test(value).statistic)
    np.testing.assert_allclose(total - swapped.conf_int().to_numpy()[:, ::-1], fit.conf_int())


def test_counts_equal_repeated_rows():
    wx, wy = np.arange(len(X)) % 4, np.arange(len(Y)) % 3
    counted = elrs.two_sample(X, Y, status=(DX, DY), freq_weights=(wx, wy))
    repeated = elrs.two_sample(X.repeat(wx), Y.repeat(wy), status=(DX.repeat(wx), DY.repeat(wy)))
    first, second = (
        fit.test(calibration="bootstrap", draws=99, seed=1) for fit in (counted, repeated)
    )
    assert (first.statistic, first.critical_value) == (second.statistic, second.critical_value)
    assert counted.nobs == repeated.nobs == wx.sum() + wy.sum()


@pytest.mark.parametrize(
    ("kernel", "function", "value"),
    [
        ("mann_whitney", lambda x, y: (x > y) + 0.5 * (x == y), 0.8),
        ("greater", lambda x, y: x > y, 0.1),
        ("greater_equal", lambda x, y: x >= y, 0.5),
        ("difference", lambda x, y: x - y, 4),
        (kernels.rmst(6), lambda x, y: np.minimum(x, 6) - np.minimum(y, 6), 1),
        (kernels.survival(4), lambda x, y: 1.0 * (x > 4) - (y > 4), 0.3),
        (kernels.separable(np.log, np.sqrt), lambda x, y: np.log(x) - np.sqrt(y), 0),
        (kernels.separable(np.log), lambda x, y: np.log(x) + 0 * y, 1),
    ],
)
def test_fast_kernels_equal_their_functions_and_matrices(kernel, function, value):
    def outcome(given):
        test = elrs.two_sample(X, Y, given, status=(DX, DY)).test(
            value, calibration="bartlett", draws=20, seed=0
        )
        return [
            *test.fit.params,
            test.statistic,
            test.critical_value,
            *test.multipliers,
            *test.probabilities,
        ]

    np.testing.assert_allclose(outcome(function), outcome(kernel), rtol=1e-6)
    np.testing.assert_allclose(outcome(function(X[:, None], Y)), outcome(kernel), rtol=1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(1e-150, 0), (1e150, 0), (1, 1e12)])
@pytest.mark.parametrize("kernel", ["difference", lambda x, y: abs(x - y)])
def test_units_and_origin_do_not_matter(scale, shift, kernel):
    plain = elrs.two_sample(X, Y, [kernel, "greater"], status=(DX, DY))
    moved = elrs.two_sample(
        X * scale + shift, Y * scale + shift, [kernel, "greater"], status=(DX, DY)
    )
    assert moved.test([3 * scale, 0.5]).statistic == pytest.approx(plain.test([3, 0.5]).statistic)
    np.testing.assert_allclose(moved.conf_int(of=0) / scale, plain.conf_int(of=0))


def test_many_distinct_times_need_no_matrix():
    rng = np.random.default_rng(0)
    (x, y), status = rng.exponential(size=(2, 100_000)), tuple(rng.random((2, 100_000)) < 0.75)
    fit = elrs.two_sample(x, y, status=status)
    assert fit.test().status == "converged"
    # Close to the estimate the statistic is quadratic, down to values far below rounding in l.
    near, nearer = (fit.test(fit.params.iloc[0] + step).statistic for step in (1e-6, 1e-8))
    assert near / nearer == pytest.approx(1e4, rel=1e-3)


@pytest.mark.parametrize(
    ("kernel", "value"),
    [
        ("mann_whitney", 1),
        ("greater", -0.1),
        ("difference", 5000),
        ([kernels.separable(lambda x: x > 50), kernels.separable(lambda x: x > 100)], [0.4, 0.5]),
        ([kernels.separable(lambda x: x > 50), kernels.separable(lambda x: x > 100)], [0.5, 0.5]),
        (["difference", "difference"], [0, 1]),
    ],
)
def test_infeasible_values(kernel, value):
    test = veteran(kernel).test(value)
    assert (test.status, test.statistic, test.pvalue) == ("infeasible", np.inf, 0)
    assert test.probabilities is test.jumps is test.multipliers is test.params is None


def test_a_value_beyond_a_fold_is_infeasible():
    # With a = P(X = 1) and b = P(Y = 1), P(X > Y) = a (1 - b) and E (X - Y) = a - b, so that at
    # a = b the first is at most 1/4.
    fit = elrs.two_sample([0, 1], [0, 1], ["greater", "difference"], freq_weights=([2, 3], [3, 1]))
    assert fit.test([0.24, 0]).status == "converged"
    assert fit.test([0.2501, 0]).status == fit.test([0.3, 0]).status == "infeasible"


def test_a_value_beyond_a_curved_edge_is_infeasible():
    # P(X > Y) is at most 1 - 0.9 * 0.9 here, though mixtures of pairs of samples could give 0.2.
    each = [kernels.separable(lambda x: x > 2), kernels.separable(np.zeros_like, lambda y: y > 2)]
    fit = elrs.two_sample([0, 2, 4, 6], [-1, 1, 3, 5], ["greater", *each])
    assert fit.test([0.185, 0.1, -0.9]).status == "converged"
    assert fit.test([0.195, 0.1, -0.9]).status == "infeasible"


def test_repeated_kernels_lower_the_degrees_of_freedom():
    test = veteran(["greater", "mann_whitney", "greater_equal"]).test([0.49, 0.5, 0.51])
    assert test.df == 2
    assert test.statistic == pytest.approx(
        veteran(["greater", "greater_equal"]).test([0.49, 0.51]).statistic
    )


def test_running_out_of_iterations_gives_nan():
    control = elrs.Control(max_iterations=1)
    with pytest.warns(elrs.ConvergenceWarning, match="max_iterations"):
        test = veteran().test(0.9, control=control)
    assert test.status == "not_converged"
    assert np.isnan([test.statistic, test.pvalue]).all()
    with pytest.warns(elrs.ConvergenceWarning):
        assert elrs.two_sample(X, Y, status=(DX, DY), control=control).params.isna().all()


def test_intervals_and_regions_invert_the_test():
    fit = veteran(["mann_whitney", *TWO])
    intervals = fit.conf_int()
    np.testing.assert_allclose(intervals.iloc[0], [0.44516354752, 0.639861664459], rtol=1e-9)
    for name, ends in intervals.iterrows():
        assert [fit.test({name: end}).pvalue for end in ends] == pytest.approx([0.05, 0.05])
    region = fit.conf_region(["survival(100)", "mann_whitney"], 0.1, points=12)
    assert [
        fit.test(point).pvalue for point in region.boundary.to_dict("records")
    ] == pytest.approx([0.1] * 12)


def test_the_bootstrap_is_near_the_chi_square_and_the_same_everywhere():
    fit, options = veteran(TWO), {"calibration": "bootstrap", "draws": 1000, "seed": 5}
    test = fit.test(**options)
    assert (test.draws, test.failed_draws) == (1000, 0)
    # Three standard errors of the 95% quantile of 1,000 draws.
    assert test.critical_value == pytest.approx(stats.chi2.isf(0.05, 2), abs=0.85)
    intervals = fit.conf_int(**options)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for control in (elrs.Control(threads=1), elrs.Control(executor=pool)):
            other = fit.test(**options, control=control)
            assert (other.pvalue, other.critical_value) == (test.pvalue, test.critical_value)
            assert fit.conf_int(**options, control=control).equals(intervals)


def test_fits_and_tests_pickle_without_their_functions():
    fit = veteran([lambda x, y: x > y, kernels.separable(lambda x: x**0.5, np.sqrt)])
    test = fit.test([0.5, 0])
    fit_again, test_again = pickle.loads(pickle.dumps((fit, test)))
    assert fit_again.test([0.5, 0]).statistic == test.statistic
    assert str(test_again) == str(test)
    assert test_again.probabilities.equals(test.probabilities)
    assert pickle.loads(pickle.dumps(test_again)).trace.tolist() == test.trace.tolist()


def test_the_summary_names_x_and_a_censored_largest_time():
    assert "x:      trt = 1 (69 observations, 64 events, 5 right-censored)" in str(
        veteran().summary()
    )
    assert "counted as an event" not in str(veteran().summary())
    for kernel in ("difference", "greater"):
        fit = elrs.two_sample([1, 4, 9], [2, 3, 5], kernel, status=([1, 1, 0], None), horizon=None)
        notes = " ".join(fit.summary().notes)
        assert "largest time of x, 9, is censored and is counted as an event" in notes
        assert ("rmst" in notes) == (kernel == "difference")


def test_the_plot_has_the_constrained_curves_over_the_estimated_ones():
    from matplotlib.figure import Figure

    fit = veteran()
    lines = fit.plot(Figure().subplots(), value=0.7).lines
    for line, curve in zip(lines, [*fit.survival, *fit.test(0.7).survival], strict=True):
        np.testing.assert_array_equal(line.get_ydata(), [1, *curve])
    assert len(fit.plot(Figure().subplots(), value=2).lines) == 2
    assert len(elrs.one_sample(X).plot(Figure().subplots()).lines) == 1
