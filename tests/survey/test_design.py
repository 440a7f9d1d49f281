"""Survey designs and known means."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from survey_support import DESIGN, pseudo_values, survey

import elrs

pytestmark = pytest.mark.filterwarnings("error")
KNOWN = {"x": 0.1, "g": {"a": 0.4, "b": 0.3, "c": 0.3}}


def jackknife(data):
    columns = np.column_stack([data.w * (data.stratum != h) * 8 / 7 for h in range(8)])
    return elrs.Design("w", replicates=columns, scale=7 / 8)


def centred(rows, params):
    return rows.y - 1.1 - params[0]


def lonely(rule):
    design = elrs.Design("w", strata="stratum", psu="psu", fpc="all", lonely=rule)
    return elrs.mean("y", data=survey(lonely=True), design=design)


def mean(data, design=DESIGN, **keywords):
    return elrs.mean("y", data=data, design=design, **keywords)


@pytest.mark.parametrize(
    ("call", "params", "errors"),
    [
        (mean, [1.150922065], [0.04543079722]),
        (lambda d: mean(d, subset="x > 1"), [1.929348165], [0.1452226166]),
        (
            lambda d: elrs.lm("y ~ x + g", d, design=DESIGN),
            [1.149605535, 0.4879300807, 0.05263700855, -0.01266547593],
            [0.04278569166, 0.04146150795, 0.06873273497, 0.03919045596],
        ),
        (
            lambda d: elrs.glm("dead ~ x", d, "binomial", design=DESIGN),
            [0.8797545075, -0.1358536644],
            [0.1807988868, 0.1533645489],
        ),
        (
            lambda d: elrs.cox("Surv(y, dead) ~ x + treat", d, design=DESIGN),
            [-1.110642614, 0.02608808951],
            [0.1003227885, 0.1311951242],
        ),
        (lambda _: lonely("remove"), [1.150922065], [0.04469670185]),
        (lambda _: lonely("average"), [1.150922065], [0.04778278419]),
        (lambda d: mean(d, known=KNOWN, method="eel"), [1.210390003], [0.038151182]),
        (
            lambda d: mean(d, known=KNOWN, method="eel", subset="z > 0"),
            [1.146779143],
            [0.04177307081],
        ),
        (
            lambda d: elrs.glm("dead ~ x", d, "binomial", design=jackknife(d)),
            [0.8797545075, -0.1358536644],
            [0.1726055882, 0.1209870358],
        ),
        (
            lambda d: mean(d, jackknife(d), known={"x": 0.1}, method="eel"),
            [1.203971448],
            [0.0622755877],
        ),
    ],
)
def test_estimates_and_errors_are_those_of_r(call, params, errors):
    """From R's survey 4.1.1."""
    fit = call(survey())
    assert_allclose(fit.params, params, rtol=1e-7)
    assert_allclose(fit.bse, errors, rtol=1e-6)


def test_a_lonely_psu_can_be_set_against_the_mean_of_all():
    data, fit = survey(lonely=True), lonely("adjust")
    own = (data.w * (data.y - fit.params.item()))[data.stratum == 0].sum() / data.w.sum()
    assert fit.bse.item() ** 2 == pytest.approx(lonely("remove").bse.item() ** 2 + 0.9 * own**2)
    assert fit.test(value=fit.conf_int().upper.item()).pvalue == pytest.approx(0.05)


def test_a_test_is_empirical_likelihood_on_the_pseudo_values_with_the_designs_f():
    data = survey()
    fit, c = elrs.lm("y ~ x", data, design=DESIGN), pseudo_values(data)
    x = np.column_stack([np.ones(384), data.x])

    def statistic(*params):
        return elrs.evaluate(c @ (x * (data.y.to_numpy() - x @ params)[:, None])).statistic

    least = optimize.minimize_scalar(lambda a: statistic(a, 0.4), (1.1, 1.2)).fun
    one, both = fit.test("x = 0.4"), fit.test(value=[1.1, 0.45])
    assert_allclose([one.statistic, both.statistic], [least, statistic(1.1, 0.45)], rtol=1e-7)
    assert (fit.design_df, fit.nobs, fit.calibration) == (21, 384, "f")
    assert one.pvalue == pytest.approx(stats.f.sf(least, 1, 21))
    assert both.pvalue == pytest.approx(stats.f.sf(both.statistic * 20 / 42, 2, 20))
    assert "32 PSUs in 8 strata, 21 df" in str(fit.summary())


@pytest.mark.parametrize(
    ("method", "form"), [("el", lambda v: 1 / (1 - v)), ("et", np.exp), ("eel", lambda v: 1 + v)]
)
def test_calibration_is_a_stack_with_its_multiplier_profiled_out(method, form):
    data = survey()
    fit = mean(data, known={"x": 0.1}, method=method, subset="z > 0")
    c, h, inside = pseudo_values(data), data.x.to_numpy() - 0.1, data.z.to_numpy() > 0

    def statistic(multiplier):
        g = np.column_stack([inside * (data.y - 1.05), h])
        return elrs.evaluate(c @ (form(multiplier * h)[:, None] * g)).statistic

    least = optimize.minimize_scalar(statistic, (0.1, 0.12)).fun
    assert fit.test(value=1.05).statistic == pytest.approx(least, rel=1e-7)
    weights = fit.calibrated_weights
    assert_allclose([weights.sum(), weights @ data.x], np.array([1, 0.1]) * data.w.sum())
    assert fit.spec_test().loc["LR", "statistic"] == pytest.approx(elrs.evaluate(c @ h).statistic)
    assert fit.multipliers.index.tolist() == ["y", "known(x)"]


@pytest.mark.parametrize("method", ["el", "et"])
def test_weights_that_collapse_on_one_psu_buy_no_far_hypothesis(method):
    fit = mean(survey(), known={"x": 0.1, "psu": {0: 0.4, 1: 0.2, 2: 0.2, 3: 0.2}}, method=method)
    for side in -1, 1:
        values = fit.params.item() + side * fit.bse.item() * np.array([2, 3, 5, 15])
        found = [fit.test(value=value).statistic for value in values]
        assert found == sorted(found)
        assert found[2] > 10


def test_known_shares_of_strata_with_equal_weights_have_no_error():
    data = survey().eval("odd = stratum % 2").eval("w = 1.0 + odd")
    fit, plain = mean(data, known={"odd": {0: 1 / 3, 1: 2 / 3}}), mean(data)
    assert_allclose(fit.conf_int(), plain.conf_int(), rtol=1e-6)
    moved = mean(data, known={"odd": {0: 0.5, 1: 0.5}})
    assert_allclose(moved.conf_int(), mean(data.assign(w=1)).conf_int(), rtol=1e-6)
    assert moved.spec_test().loc["LR", "df"] == 0
    assert "Known means" in str(moved.summary())


def test_without_a_design_known_means_are_further_moments():
    data = survey()
    fit = elrs.mean("y", data=data, known={"x": 0.05, "I(z**2)": 0.6}, clusters="stratum")

    def g(rows, params):
        return np.column_stack([rows.y - params[0], rows.x - 0.05, rows.z**2 - 0.6])

    own = elrs.moments(g, data, [1.0], clusters="stratum")
    assert_allclose(fit.spec_test(), own.spec_test(), rtol=1e-6)
    assert_allclose(fit.conf_int(), own.conf_int(), rtol=1e-6)


def test_missing_values_and_subsets_keep_their_psus():
    data = survey()
    gone = (data.psu == 0) | (data.stratum == 3)
    chosen = mean(data.assign(y=data.y.mask(gone)), subset=~gone)
    with pytest.warns(elrs.DroppedRowsWarning, match="dropped 132 of 384"):
        dropped = mean(data.assign(y=data.y.mask(gone)))
    pd.testing.assert_frame_equal(chosen.to_frame(), dropped.to_frame())
    assert (chosen.nobs, chosen.design_df) == (252, 12)
    assert chosen.bse.item() != pytest.approx(mean(data[~gone]).bse.item(), rel=1e-3)
    plain = elrs.lm("y ~ g", data, subset="g != 'b' and x > 0")
    assert plain.to_frame().equals(elrs.lm("y ~ g", data.query("g != 'b' and x > 0")).to_frame())


def test_a_quantile_follows_the_weighted_shares():
    data = survey().sort_values("y")
    fit, shares = elrs.quantile("y", 0.3, data=data, design=DESIGN), data.w.cumsum() / data.w.sum()
    assert fit.params.item() == data.y[shares >= 0.3].iloc[0]
    lower, upper = fit.conf_int().iloc[0]
    after = data.y[data.y > upper].iloc[0]
    expected = elrs.evaluate(pseudo_values(data) @ ((data.y < after) - 0.3)).statistic
    assert fit.test(value=after).statistic == pytest.approx(expected)
    assert (
        fit.test(value=after).pvalue < 0.05 < min(fit.test(value=v).pvalue for v in (lower, upper))
    )


def test_known_means_shorten_a_quantiles_interval():
    data = survey().eval("near = y + 0.1 * z").eval("high = near > 1")
    for design in DESIGN, None:
        known = {"high": np.average(data.high, weights=data.w if design else None)}
        plain, fit = (elrs.quantile("y", data=data, design=design, known=k) for k in (None, known))
        assert 0.1 < fit.bse.item() / plain.bse.item() < 0.75


def test_a_means_interval_is_cut_to_the_range_of_the_data():
    data = {"y": [0, 0, 0, 1, 0, 0, 0, 0], "w": [1, 1, 1, 9, 1, 1, 1, 1], "s": np.arange(8) // 2}
    ends = mean(data, elrs.Design("w", strata="s")).conf_int().iloc[0]
    assert 0 == ends.lower < ends.upper < 1
    assert mean(data, elrs.Design("w", strata="s")).test(value=-0.01).pvalue > 0.05


def test_more_coefficients_than_degrees_of_freedom():
    data = survey().query("stratum < 2").eval("psu = psu // 2")
    fit = elrs.lm("y ~ x + z + g", data, design=elrs.Design("w", strata="stratum", psu="psu"))
    assert fit.design_df == 2
    lower, upper = fit.conf_int(of="x", calibration="chi2", kind="wald").iloc[0]
    assert upper - lower == pytest.approx(2 * 1.959964 * fit.bse["x"])
    assert fit.test(f"x = {fit.params['x'] + 0.1 * fit.bse['x']}").statistic == pytest.approx(
        0.01, 0.1
    )
    with pytest.warns(elrs.DataWarning, match="fewer degrees"):
        assert np.isnan(fit.overall.pvalue)


@pytest.mark.parametrize(
    "call",
    [
        lambda d, **k: elrs.sd("y", data=d, **k),
        lambda d, **k: elrs.correlation("x", "y", data=d, **k),
        lambda d, **k: elrs.iv("y ~ treat", d, "x + z", **k),
        lambda d, **k: elrs.glm("y ~ x", d, "gamma", "log", **k),
        lambda d, **k: elrs.nonlinear("y ~ exp(a + b*x)", d, {"a": 0, "b": 0}, "x", **k),
        lambda d, **k: elrs.moments(centred, d, [1.0], **k),
        lambda d, **k: elrs.cox("Surv(y, dead) ~ x", d, **k),
        lambda d, **k: elrs.compare("y ~ g", d, contrast="ratio", **k),
        lambda d, **k: elrs.quantreg("y ~ x", d, **k),
        lambda d, **k: elrs.glm("dead ~ g + x", d, "binomial", **k).margins(),
    ],
)
def test_every_model_takes_a_design_a_subset_and_known_means(call):
    data = survey()
    rows = np.sqrt(384 / 383)
    alone = call(data, design=elrs.Design("w"))
    assert_allclose(alone.bse, rows * call(data, weights="w", clusters=data.index).bse, rtol=2e-3)
    for design in DESIGN, jackknife(data), None:
        fit = call(data, design=design, subset="z > -1", known={"z": 0.02})
        name, end = fit.params.index[-1], fit.conf_int().upper.iloc[-1]
        assert fit.test({name: end}).pvalue == pytest.approx(0.05, abs=1e-6)
        assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "family"), [("y ~ x + offset(z)", "gaussian"), ("dead ~ x + offset(z)", "binomial")]
)
def test_stored_totals_of_large_psus_give_what_the_rows_do(formula, family):
    data = survey().eval("w = w * (x < 1.2)")
    fit = elrs.glm(formula, data, family, design=DESIGN)
    mu = "a + b*x + z" if family == "gaussian" else "1 / (1 + exp(-a - b*x - z))"
    own = elrs.nonlinear(f"{formula.split()[0]} ~ {mu}", data, {"a": 0, "b": 0}, "x", design=DESIGN)
    assert_allclose(fit.conf_int(), own.conf_int(), rtol=1e-6)
    assert_allclose(fit.cov_params("robust"), own.cov_params("robust"), rtol=1e-6)


@pytest.mark.parametrize("known", [None, {"z": 0.05}])
def test_comparisons_anova_and_margins_follow_the_design(known):
    data, options = survey(), {"design": DESIGN, "known": known, "subset": "x > -1"}
    fit = elrs.lm("y ~ g", data, **options)
    compared = elrs.compare("y ~ g", pl.from_pandas(data).lazy(), **options)
    assert_allclose(compared.conf_int(), fit.conf_int()[1:], rtol=1e-6)
    assert fit.anova().loc["g", "pvalue"] == pytest.approx(compared.overall.pvalue)
    both, plain = (elrs.lm(f"y ~ g {sign} x", data, **options) for sign in "*+")
    assert both.anova().loc["x", "pvalue"] == pytest.approx(plain.pvalues["x"])
    average, own = both.margins(kind="mean"), mean(data, **options)
    assert_allclose([average.params, average.bse], [own.params, own.bse], rtol=1e-6)
    assert average.design_df == compared.design_df == 21


def test_the_bootstrap_draws_psus_within_strata():
    data = survey()
    data["y"] += 50 * data.stratum
    data["w"] = 1
    for fit in mean(data), elrs.lm("y ~ z", data.eval("y = y - 50 * stratum"), design=DESIGN):
        test = fit.test({fit.params.index[-1]: 0}, calibration="bootstrap", draws=2000, seed=1)
        assert 3.8 < test.critical_value < 6.5


def test_order_labels_libraries_and_the_weights_unit_change_nothing():
    data = survey()
    expected = elrs.lm("y ~ x", data, design=DESIGN, known=KNOWN).to_frame().iloc[:, :6]
    other = data.sample(frac=1, random_state=0).eval("w = w * 1e9").astype({"stratum": str})
    other["psu"] = other.psu * 10**12 + other.stratum.astype(int)
    arrays = elrs.Design(
        other.w.to_numpy(), strata=[*other.stratum], psu="psu", fpc=4 / other["all"].to_numpy()
    )
    fit = elrs.lm(
        "y ~ x", pl.from_pandas(other), design=pickle.loads(pickle.dumps(arrays)), known=KNOWN
    )
    assert_allclose(fit.to_frame().iloc[:, :6], expected, rtol=1e-6)
    again = (
        elrs.lm("y ~ x", data)
        .refit(design=DESIGN)
        .refit(known=KNOWN, method="et")
        .refit(method="el")
    )
    assert_allclose(again.to_frame().iloc[:, :6], expected, rtol=1e-6)


def changed(**columns):
    return mean(survey().assign(**columns))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: changed(w=d.w.mask(d.index == 104, -1)), "weight 'w' is negative in row 104"),
        (lambda d: changed(w=d.w.mask(d.index == 104)), "weight 'w' is missing in row 104"),
        (lambda d: changed(psu=d.psu.mask(d.index == 102)), "psu is missing in row 102"),
        (lambda d: changed(w=0), "all zero"),
        (lambda d: lonely("raise"), "stratum '0' has only one PSU.*lonely='adjust'"),
        (lambda d: lonely("drop"), "unknown rule"),
        (lambda d: changed(all=d["all"] + (d.index == 102)), "fpc varies within stratum '1'"),
        (lambda d: changed(all=3), "3 PSUs in the population, but 4"),
        (lambda d: changed(all=4), "no sampling variance"),
        (lambda d: mean(d, "w"), "must be an elrs.Design"),
        (lambda d: mean(d, clusters="psu"), "cannot be combined"),
        (lambda d: mean(d, weights="w"), "cannot be combined"),
        (lambda d: elrs.Design("w", replicates=["w", "w"]), "replicates and scale go together"),
        (lambda d: elrs.Design("w", psu="psu", replicates=["w"], scale=1), "either those or"),
        (lambda d: mean(d, elrs.Design("w", replicates=["w", "w"], scale=[1] * 3)), "one for each"),
        (lambda d: mean(d, subset="x > 9"), "chooses no row"),
        (lambda d: mean(d, subset="xx > 0"), "Did you mean 'x'"),
        (lambda d: mean(d, subset="x"), "True and False"),
        (lambda d: mean(d, subset="x >"), "DataFrame.query"),
        (lambda d: mean(d, known={"g": {"a": 0.5, "b": 0.3, "c": 0.3}}), "sum to 1.1"),
        (lambda d: mean(d, known={"g": {"a": 0.5, "b": 0.5}}), "level 'c' of g has no target"),
        (lambda d: mean(d, known={"g": {"a": 0.5, "b": 0.3, "c": 0.1, "d": 0.1}}), "no row has"),
        (lambda d: mean(d, known={"g": 0.5}), "a share for each level"),
        (lambda d: mean(d, known={"x": 9}), "target of 'x' lies outside"),
        (lambda d: mean(d, None, known={"x": 9}), "target of 'x' lies outside"),
        (lambda d: mean(d, known={"x": 0}, method="hd"), "'el', 'et'"),
        (lambda d: elrs.mean(d.y, known={"x": 0}), "needs a frame"),
        (lambda d: mean(d).influence(), "not available under a design"),
        (lambda d: mean(d).refit(subset="x > 0"), "fit the model again"),
        (lambda d: mean(d, subset="stratum == 0 and psu == 0"), "may lie in one PSU"),
        (lambda d: elrs.lm("y ~ x | g", d, design=DESIGN), "cannot be absorbed"),
        (lambda d: elrs.compare("y ~ g", d, "median", design=DESIGN), "use quantreg"),
        (lambda d: elrs.survival("Surv(y, dead) ~ g", d, design=DESIGN), "use cox"),
        (lambda d: elrs.two_sample("y ~ treat", d, design=DESIGN), "use cox"),
        (lambda d: elrs.one_sample("y", d, design=DESIGN), "use cox"),
        (lambda d: elrs.aft("Surv(y, dead) ~ x", d, design=DESIGN), "independent rows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(elrs.InputError, match=message):
        call(survey())
