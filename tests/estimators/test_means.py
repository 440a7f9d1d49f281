"""Means, standard deviations, quantiles, correlations and `evaluate`."""

import pickle

import numpy as np
import pytest
from scipy import stats
from statsmodels.emplike.descriptive import DescStat
from support import assert_certified, table

import elrs

POINTS = table("synth_tr")[["xs", "ys"]]
HALVES = np.repeat([1, 2], 125)


def test_mean_matches_checked_values():
    fit = elrs.mean(POINTS)
    test = fit.test(value=[0, 0.5])
    assert (test.statistic, test.pvalue) == pytest.approx((6.1577191696, 0.046011699181), rel=1e-9)
    assert_certified(test, POINTS - [0, 0.5])
    assert test.log_likelihood == pytest.approx(test.log_ratio - 250 * np.log(250))
    expected = [[-0.13378181632, -0.012774263275], [0.47267006484, 0.53582039641]]
    np.testing.assert_allclose(fit.conf_int(), expected, rtol=1e-8)
    np.testing.assert_allclose(
        test.probabilities, 1 / (250 * (1 - (POINTS - [0, 0.5]) @ test.multipliers))
    )


@pytest.mark.parametrize(
    ("keyword", "expected"), [("weights", 18.328316141), ("freq_weights", 27.492474211)]
)
def test_weights(keyword, expected):
    for test in (
        elrs.mean(POINTS, **{keyword: HALVES}).test(value=[0, 0.5]),
        elrs.evaluate(POINTS - [0, 0.5], **{keyword: HALVES}),
    ):
        assert test.statistic == pytest.approx(expected, rel=1e-9)
        assert_certified(test, POINTS - [0, 0.5], HALVES / 1.5 if keyword == "weights" else HALVES)


def test_outside_the_hull_is_an_answer_that_names_the_moment():
    test = elrs.mean(POINTS).test(value=[1, 0.5])
    assert (test.status, test.statistic, test.pvalue, test.probabilities) == (
        "infeasible",
        np.inf,
        0,
        None,
    )
    assert "'xs' has the same sign" in str(test)


def test_on_and_near_the_edge_of_the_hull():
    assert elrs.mean([1, 2, 3, 4, 5]).test(value=5).status == "infeasible"
    x = np.array([0, 0, 0, 1, 1000])
    assert_certified(elrs.mean(x).test(value=999.999), x - 999.999)
    triangle = np.array([[0, 0], [1, 0], [0, 1], [0.2, 0.3], [0.4, 0.1]])
    for method in ("el", "et", "hd"):
        assert elrs.evaluate(triangle - [0.5, 0.5], method=method).status == "infeasible"
    for gap in (1e-4, 1e-7, 1e-9):
        assert_certified(elrs.evaluate(triangle - [0.5, 0.5 - gap]), triangle - [0.5, 0.5 - gap])


def test_one_huge_row_is_not_mistaken_for_the_edge():
    g = np.random.default_rng(1).normal(size=(30, 2))
    g[0] = [1e18, 2e17]
    assert elrs.evaluate(g).status == "converged"
    assert_certified(elrs.evaluate(np.array([-1e-100, 1, 2.0])), [-1e-100, 1, 2])


def test_repeated_moments_lower_the_degrees_of_freedom():
    g = (POINTS - [0, 0.5]).to_numpy()
    test = elrs.evaluate(np.column_stack([g, g @ [2, -3], np.zeros(250)]))
    assert (test.df, test.statistic) == (2, pytest.approx(6.1577191696))
    fit = elrs.mean(POINTS.assign(twice=2 * POINTS["xs"], one=1.0))
    assert fit.test(value=[0, 0.5, 0, 1]).statistic == pytest.approx(6.1577191696)
    assert fit.test(value=[0, 0.5, 0.1, 1]).status == "infeasible"
    with pytest.warns(elrs.DataWarning, match="constant column behind one"):
        assert fit.conf_int().loc["one"].isna().all()


def test_evaluate_takes_a_function():
    test = elrs.evaluate(lambda data, params: data - params, POINTS, [0, 0.5])
    assert test.statistic == pytest.approx(6.1577191696)


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
def test_sd_matches_checked_values(scale):
    for mean, estimate, statistic, ends in [
        (0, 0.4939043827, 0.15331391758, [0.46459479515, 0.52555739938]),
        (None, 0.48851593451, 0.66826275823, [0.4617594286, 0.51659324744]),
    ]:
        fit = elrs.sd(POINTS["xs"] * scale, mean=mean)
        assert fit.params["sd"] / scale == pytest.approx(estimate, rel=1e-9)
        assert fit.test(value=0.5 * scale).statistic == pytest.approx(statistic, rel=1e-8)
        np.testing.assert_allclose(fit.conf_int().loc["sd"] / scale, ends, rtol=1e-8)
        assert fit.test(value=-0.5 * scale).status == "infeasible"


def test_correlation_agrees_with_statsmodels():
    fit = elrs.correlation(POINTS["xs"], POINTS.ys)
    assert fit.params["correlation"] == pytest.approx(np.corrcoef(POINTS.T)[0, 1])
    assert fit.test(value=0.1).statistic == pytest.approx(
        DescStat(POINTS.to_numpy()).test_corr(0.1)[0], rel=1e-4
    )


def test_correlation_with_a_two_valued_variable_is_zero_when_the_means_agree():
    data = table("synth_tr")
    slope = elrs.lm("xs ~ yc", data).statistics["yc"]
    fit = elrs.correlation(data["xs"], data.yc)
    assert fit.test(value=0).statistic == pytest.approx(slope)
    assert len(fit.multipliers) == 4


def test_quantile_is_the_binomial_likelihood_ratio_with_ties():
    x = np.random.default_rng(3).poisson(6, 60).astype(float)
    fit = elrs.quantile(x, 0.3)

    def expected(value):
        count = np.clip(0.3 * 60, (x < value).sum(), (x <= value).sum())
        return 2 * 60 * stats.entropy([count, 60 - count], [0.3, 0.7])

    for value in (3, 3.5, 4, 5, 6, 6.5, 8):
        assert fit.test(value=value).statistic == pytest.approx(expected(value), abs=1e-10)
    accepted = [value for value in np.unique(x) if expected(value) <= stats.chi2.isf(0.05, 1)]
    assert list(fit.conf_int().iloc[0]) == [min(accepted), max(accepted)]
    assert fit.test(value=x.max() + 1).status == "infeasible"
    assert elrs.quantile([1, 2, 3, 10]).params.item() == 2.5
    assert "0.3 quantile" in str(fit.summary())
    assert fit.influence().displacement.max() == pytest.approx(
        max(
            expected(np.quantile(np.delete(x, i), 0.3, method="averaged_inverted_cdf"))
            for i in range(60)
        )
    )
    with pytest.raises(elrs.InputError, match="one parameter"):
        fit.conf_region(["quantile", "quantile"])


def test_screen_matches_single_tests_and_scipy_adjustments():
    from statsmodels.stats.multitest import multipletests

    x = np.random.default_rng(5).normal(0.3, size=(30, 700))
    x[:, 0], x[:, 1], x[:, 2], x[:5, 3] = 2, np.nan, abs(x[:, 2]), np.nan
    result = elrs.screen(x)
    assert list(result.status[:4]) == ["constant", "empty", "infeasible", "converged"]
    single = elrs.mean(x[5:, 3]).test(value=0, calibration="f")
    assert tuple(result.iloc[3][["statistic", "pvalue", "nobs"]]) == pytest.approx(
        (single.statistic, single.pvalue, 25)
    )
    for adjust, method in [("bh", "fdr_bh"), ("holm", "holm")]:
        adjusted = elrs.screen(x, adjust=adjust).adjusted_pvalue
        np.testing.assert_allclose(adjusted[2:], multipletests(result.pvalue[2:], method=method)[1])
    assert elrs.screen(x, adjust="none").adjusted_pvalue.equals(
        result.pvalue.rename("adjusted_pvalue")
    )


def test_rows_of_zero_weight_are_no_observations():
    masked, subset = elrs.mean(POINTS, weights=(HALVES == 1) * 3.0), elrs.mean(POINTS[:125])
    assert masked.nobs == 125
    np.testing.assert_allclose(masked.conf_int(), subset.conf_int())


def test_a_restricted_quantile_is_the_binomial_fit_at_that_value():
    x = np.arange(20.0)
    fit = elrs.quantile(x)
    for held in (fit.restrict("2 * quantile = 9"), fit.at([4.5]), fit.at([4.5]).refit()):
        assert (held.status, held.params.item(), held.bse.item()) == ("converged", 4.5, 0)
        np.testing.assert_allclose(held.probabilities, np.where(x < 4.5, 0.5 / 5, 0.5 / 15))
        # The moment is 1/2 in five rows and -1/2 in fifteen, so the multiplier is 1.
        ratio = 2 * (5 * np.log(0.5) + 15 * np.log(1.5))
        np.testing.assert_allclose(held.spec_test().statistic, [ratio, 5, 5])
        assert held.test(value=4.5).statistic == 0
        assert held.test(value=9).status == "infeasible"
        assert "Status" in str(held.summary())
    assert fit.at([-1]).status == "infeasible"
    with pytest.raises(elrs.InputError, match="fixed"):
        fit.at([4.5]).posterior()


def test_plain_arrays_and_arrays_with_keywords_give_one_fit():
    x = np.random.default_rng(0).exponential(size=(30, 2))
    for values in (x, x[:, 0], x[:, :1]):
        quick, long = elrs.mean(values), elrs.mean(values, method="el")
        assert quick.to_frame().equals(long.to_frame())
        assert pickle.loads(pickle.dumps(quick)).params.equals(long.params)


@pytest.mark.parametrize("method", ["el", "et", "hd"])
def test_the_edge_of_the_hull_is_infeasible_however_it_rounds(method):
    for seed in range(60):
        x = np.random.default_rng(seed).integers(0, 4, 10) * [1, 0.1, 7][seed % 3]
        tests = [
            elrs.mean(x, method=method).test(value=x.min()),
            elrs.mean(x, method=method).at([x.max()]),
            elrs.lm(x, np.ones(10), method=method).test(value=x.min()),
        ]
        assert [test.status for test in tests] == ["infeasible"] * 3, seed


def test_groups_that_only_touch_cannot_have_one_mean():
    groups = np.column_stack([np.ones(20), np.repeat([0, 1], 10)])
    for seed in range(60):
        x, z = np.random.default_rng(seed).integers(0, 4, (2, 10)) * [1, 0.1, 7][seed % 3]
        y = np.r_[x - x.max(), z - z.min()]
        assert elrs.lm(y, groups).test("x1 = 0").status == "infeasible", seed
        # Tilting can give a whole group no probability, at a cost of 2 for each of its rows.
        tilted = elrs.lm(y, groups, method="et").test("x1 = 0")
        if tilted.status != "infeasible":
            assert tilted.statistic == pytest.approx(20)
            balance = (tilted.probabilities * (y - groups @ tilted.params)) @ groups
            np.testing.assert_allclose(balance, 0, atol=1e-8 * y.std())


@pytest.mark.parametrize("gap", [1e-13, 1e-30, 1e-150])
def test_a_mean_next_to_the_edge_keeps_its_digits(gap):
    test = elrs.mean([0, 0, 1, 1, 1]).test(value=gap)
    expected = -2 * (2 * np.log(5 * (1 - gap) / 2) + 3 * np.log(5 * gap / 3))
    assert test.statistic == pytest.approx(expected, rel=1e-9)
    assert test.probabilities[2:].sum() == pytest.approx(gap, rel=1e-6, abs=0)


def test_a_missing_value_code_in_a_correlation_gets_a_warning():
    x, y = np.random.default_rng(15).normal(size=(2, 50))
    y[0] = 99999
    with pytest.warns(elrs.DataWarning, match="y holds 99999"):
        elrs.correlation(x, y)
