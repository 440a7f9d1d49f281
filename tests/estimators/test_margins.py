"""Margins, intervals for predictions, and the analysis of variance."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from applied_support import CRITICAL, panel, profiled, summed
from formulaic import model_matrix
from numpy.testing import assert_allclose
from scipy import special

import elrs

DATA = panel()
RIGHT = "x * flag + I(x**2) + g"
SPEC = model_matrix(RIGHT, DATA).model_spec


def design(**values):
    return SPEC.get_model_matrix(DATA.assign(**values)).to_numpy(float)


#: The arguments of `margins`, a row's name, its designs, and the rows that it averages.
CASES = [
    ({}, "x", [design(x=DATA.x + 1e-5), design(x=DATA.x - 1e-5)], True),
    ({}, "flag[True - False]", [design(flag=True), design(flag=False)], True),
    ({"of": {"x": (0, 2)}}, "x[2 - 0]", [design(x=2), design(x=0)], True),
    ({"of": "x", "kind": "ratio"}, "x[+1]", [design(x=DATA.x + 1), design()], True),
    ({"of": "g", "kind": "mean", "by": "k"}, "g[c] | k=2", [design(g="c")], DATA.k == 2),
    (
        {"of": ["g"], "at": {"x": [0, 1]}, "by": "k", "kind": "ratio"},
        "g[b / a] | x=1, k=3",
        [design(g="b", x=1), design(g="a", x=1)],
        DATA.k == 3,
    ),
]


@pytest.mark.parametrize(("asked", "name", "designs", "rows"), CASES, ids=[c[1] for c in CASES])
@pytest.mark.parametrize("clusters", [None, "firm"])
def test_ends_against_the_stacked_moments(asked, name, designs, rows, clusters):
    fit = elrs.glm(f"hit ~ {RIGHT}", DATA, "binomial", clusters=clusters)
    x, y, rows = design(), DATA.hit.to_numpy(), np.asarray(rows)
    end = fit.margins(**asked).conf_int(of=name).iloc[0, 1]

    def moments(beta):
        a, *b = (special.expit(each @ beta) for each in designs)
        own = a - end * b[0] if asked.get("kind") == "ratio" else (a - sum(b)) / unit - end
        g = np.column_stack([x * (y - special.expit(x @ beta))[:, None], rows * own])
        return g if clusters is None else summed(g, DATA.firm)

    unit = 2e-5 if name == "x" else 1
    test = fit.margins(**asked).test({name: end})
    assert test.statistic == pytest.approx(CRITICAL, 1e-6)
    # The coefficients are the roots under the test's probabilities, and no others do better.
    weights = test.probabilities if clusters is None else test.probabilities[DATA.firm]
    start = elrs.glm(f"hit ~ {RIGHT}", DATA, "binomial", weights=weights.to_numpy()).params
    assert profiled(moments, start, fit.bse / 10) == pytest.approx(CRITICAL, 1e-5)


@pytest.mark.parametrize(("kind", "sign"), [("difference", "-"), ("ratio", "/")])
def test_a_margin_that_is_the_same_in_every_row_is_a_function_of_the_coefficients(kind, sign):
    fit = elrs.glm("hit ~ x + flag", DATA, "binomial")
    expression = f"expit(Intercept + x + flag) {sign} expit(Intercept + x)"
    margin = fit.margins("flag", at={"x": 1}, kind=kind)
    assert_allclose(margin.conf_int(), fit.conf_int(of=expression), 1e-6)
    assert_allclose(margin.test(value=0.5).statistic, fit.test({expression: 0.5}).statistic, 1e-6)


def test_a_spline_has_a_slope_at_the_ends_of_its_range():
    spline, cubic = (elrs.lm(f"y ~ {x}", DATA) for x in ("bs(x, df=3)", "x + I(x**2) + I(x**3)"))
    assert_allclose(spline.margins().conf_int(), cubic.margins().conf_int(), 1e-6)


def test_slopes_equal_those_of_statsmodels():
    data = DATA.assign(hit=DATA.hit * 1)
    expected = smf.probit("hit ~ x + d", data).fit(disp=0, tol=1e-12).get_margeff().margeff
    fit = elrs.glm("hit ~ x + d", data, "binomial", "probit")
    assert_allclose(fit.margins().params, expected, 1e-7)
    assert_allclose(fit.margins().pvalues, fit.pvalues.iloc[1:], 1e-6)


@pytest.mark.parametrize(
    "fit",
    [
        elrs.lm("y ~ x + g + offset(z1)", DATA),
        elrs.lm("y ~ x + g | firm + year", DATA),
        elrs.lm("y ~ x + g", DATA, clusters=["firm", "year"]),
        elrs.iv("y ~ x + g + [d ~ z1 + z2]", DATA),
        elrs.quantreg("y ~ x + g", DATA, 0.3),
    ],
    ids=["lm", "absorbed", "two-way", "iv", "quantreg"],
)
@pytest.mark.parametrize("calibration", [{}, {"calibration": "small_sample"}])
def test_a_constant_effect_is_its_coefficient(fit, calibration):
    found = fit.margins().to_frame(**calibration).iloc[:, :6]
    expected = fit.to_frame(**calibration).iloc[-len(found) :, :6]
    assert_allclose(found, expected, 1e-5, 1e-12)


def test_counts_of_trials_equal_their_rows():
    counts = DATA.groupby(["g", "k"]).hit.agg(yes="sum", no=lambda hit: (~hit).sum()).reset_index()
    grouped = elrs.glm("yes + no ~ g + np.log(k)", counts, "binomial").margins(by="g")
    expected = elrs.glm("hit ~ g + np.log(k)", DATA, "binomial").margins(by="g")
    pd.testing.assert_frame_equal(grouped.to_frame(), expected.to_frame())


def test_a_stored_fit_with_dropped_rows_still_has_margins_and_an_anova():
    with pytest.warns(elrs.DroppedRowsWarning):
        fit = elrs.glm(f"hit ~ {RIGHT}", DATA.assign(x=DATA.x.mask(DATA.index < 12)), "binomial")
    stored = pickle.loads(pickle.dumps(fit)).refit()
    pd.testing.assert_series_equal(stored.margins(by="g").bse, fit.margins(by="g").bse)
    pd.testing.assert_frame_equal(stored.anova(3), fit.anova(3))


def test_a_predictions_interval_is_that_of_its_predictor():
    fit = elrs.glm("count ~ x", DATA, "poisson", exposure="time")
    new = pd.DataFrame({"x": [0.5, np.nan], "time": 2.0}, index=["p", "q"])
    found = fit.predict(new, alpha=0.1)
    assert_allclose(found.iloc[0, 1:], 2 * np.exp(fit.conf_int(0.1, of=[[1, 0.5]]).iloc[0]))
    assert found.loc["q"].isna().all()
    assert_allclose(found["mean"], fit.predict(new[["x"]], exposure=2))
    pd.testing.assert_frame_equal(fit.predict(alpha=0.1)[:3], fit.predict(DATA[:3], alpha=0.1))


@pytest.mark.parametrize(
    "model",
    [
        lambda right: elrs.lm(f"y ~ {right}", DATA),
        lambda right: elrs.lm(f"y ~ {right} | firm", DATA, clusters="firm"),
        lambda right: elrs.glm(f"count ~ {right}", DATA, "negative_binomial", shape=3),
        lambda right: elrs.iv(f"y ~ {right} + [d ~ z1 + z2]", DATA),
        lambda right: elrs.quantreg(f"y ~ {right}", DATA, bandwidth=0.3),
        lambda right: elrs.cox(f"Surv(time, hit) ~ {right}", DATA),
    ],
    ids=["lm", "absorbed", "glm", "iv", "quantreg", "cox"],
)
def test_anova_equals_the_tests_that_define_it(model):
    def zero(fit, chosen):
        return fit.test({name: 0 for name in fit.params.index if chosen(name)}).statistic

    fit, summed_to_zero = model("x * g"), model("x * C(g, contr.sum)")
    second, third = fit.anova().statistic, fit.anova(3).statistic
    assert second["g"] == pytest.approx(zero(model("x + g"), lambda name: name[0] == "g"), 1e-6)
    assert third["x"] == pytest.approx(zero(summed_to_zero, "x".__eq__), 1e-6)
    assert third["x:g"] == pytest.approx(second["x:g"], 1e-6)
    assert_allclose(summed_to_zero.anova().statistic, second, 1e-6)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"of": "z1"}, "The choices are: x, g, k"),
        ({"at": {"g": "d"}}, "unknown category of column 'g'"),
        ({"at": {"x": "high"}}, "must be a number"),
        ({"of": {"x": 3}}, "two values"),
        ({"of": "x", "kind": "mean"}, "at="),
        ({"of": "k"}, "step function"),
        ({"kind": "odds"}, "unknown kind"),
        ({"of": "x", "by": "nothing"}, "unknown column"),
    ],
)
def test_refusals(asked, words):
    with pytest.raises(elrs.InputError, match=words):
        elrs.lm("y ~ x + g + I(k > 1)", DATA).margins(**asked)


@pytest.mark.parametrize("verb", ["margins", "anova"])
def test_fits_without_terms_are_refused(verb):
    for fit in (elrs.lm(DATA.y, DATA[["x"]]), elrs.mean(DATA.y), elrs.compare("y ~ g", DATA)):
        with pytest.raises(elrs.InputError, match="lm"):
            getattr(fit, verb)()
