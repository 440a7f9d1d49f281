"""Cox's model and accelerated failure time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support import table
from survival_support import trial

import elrs

RIGHT = "karno + age + trt"


@pytest.fixture
def veteran():
    data = table("veteran").eval("w = 1 + age % 3")
    return data.assign(block=np.arange(137) // 4, entry=data.time * (data.age % 4) // 5)


@pytest.mark.parametrize(
    ("formula", "options", "params", "errors"),
    [
        (
            f"Surv(time, status) ~ {RIGHT}",
            {},
            [-0.034443896839, -0.003864417874, 0.18954644192],
            [0.0047799682526, 0.0097824725285, 0.2027200559],
        ),
        (
            f"Surv(time, status) ~ {RIGHT}",
            {"strata": "celltype", "ties": "breslow"},
            [-0.037224562377, -0.011721594572, 0.28571367432],
            [0.0048407451024, 0.01030232663, 0.19140291849],
        ),
        (
            f"Surv(time, status) ~ {RIGHT}",
            {"weights": "w", "clusters": np.arange(137)},
            [-0.033827373633, -0.004432162951, 0.16317524709],
            [0.0053277309965, 0.011545788132, 0.23342852274],
        ),
        (
            f"Surv(entry, time, status) ~ {RIGHT} + strata(prior) + cluster(block)",
            {},
            [-0.028310516426, -0.010252746017, 0.14771732454],
            [0.0052291390579, 0.0076970401537, 0.19166119288],
        ),
    ],
)
def test_cox_estimates_and_robust_errors_are_those_of_r(veteran, formula, options, params, errors):
    """From coxph in R's survival 3.5.3."""
    fit = elrs.cox(formula, veteran, **options)
    assert_allclose(fit.params, params, rtol=1e-7)
    assert_allclose(fit.bse, errors, rtol=1e-7)


def test_cox_curves_and_residuals_are_those_of_r(veteran):
    formula = f"Surv(time, status) ~ {RIGHT}"
    assert_allclose(elrs.cox(formula, veteran).resid[:3], [0.43461739, -1.30197342, -0.90162116])
    fit = elrs.cox(formula, veteran, strata="celltype", ties="breslow")
    new = pd.DataFrame({"karno": [40, 80, 1], "age": 60, "trt": [1, 2, 1]}, index=[7, 8, 9])
    new["celltype"] = ["adeno", "large", None]
    expected = [[0.637291214618, 0.032361823649], [0.945045612062, 0.802180048478], [np.nan] * 2]
    assert_allclose(fit.survival(new, [30, 100]), expected)
    assert_allclose(fit.predict(new).loc[[7, 8, 9]], new.iloc[:, :3] @ fit.params)
    assert_allclose(fit.hazard_ratios()[["lower", "upper"]], np.exp(fit.conf_int()))
    assert "Hazard ratios" in str(fit.summary())


def score_residuals(data, params):
    """Breslow's, by the sums that define them."""
    x, time = data[["arm", "x"]].to_numpy(float), data.time.to_numpy()
    risks, found = np.exp(x @ np.asarray(params)), np.zeros((len(data), 2))
    for row in np.flatnonzero(data.status):
        shares = risks * (data.entry.to_numpy() < time[row]) * (time >= time[row])
        centred = x - shares @ x / shares.sum()
        found += centred * ((np.arange(len(x)) == row) - shares / shares.sum())[:, None]
    return found


def test_a_cox_test_is_the_least_empirical_likelihood_of_the_residuals():
    data = trial(2, size=25, late=True)
    fit = elrs.cox("Surv(entry, time, status) ~ arm + x", data, ties="breslow")
    test = fit.test("arm = 0.8")
    found = optimize.minimize_scalar(
        lambda slope: elrs.evaluate(score_residuals(data, [0.8, slope])).statistic, (-0.1, 0.1)
    )
    assert_allclose([test.statistic, test.params["x"]], [found.fun, found.x], rtol=1e-6)


@pytest.mark.parametrize("model", [elrs.cox, elrs.aft])
def test_counts_order_and_units_change_nothing(model):
    data = trial(4, size=40).query("status or time < 15")
    counted = model("Surv(time, status) ~ arm + x", data, freq_weights="count")
    repeated = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=1)
    scaled = model("Surv(time * 1e6, status) ~ arm + I(1e5 + 1e3 * x)", repeated)
    assert_allclose(scaled.pvalues.iloc[-2:], counted.pvalues.iloc[-2:], rtol=1e-6)
    assert_allclose(scaled.conf_int().iloc[-1] * 1e3, counted.conf_int().iloc[-1], rtol=1e-6)


@pytest.mark.parametrize("model", [elrs.cox, elrs.aft])
def test_the_shared_verbs_agree_with_one_another(veteran, model):
    fit = model(f"Surv(time, status) ~ {RIGHT}", veteran)
    for quantity in "trt", "karno / (1 + trt**2)":
        for end in fit.conf_int(of=[quantity]).iloc[0]:
            assert fit.test(f"{quantity} = {end!r}").pvalue == pytest.approx(0.05, abs=1e-6)
    for karno, trt in fit.conf_region(["karno", "trt"], points=4).boundary.to_numpy():
        assert fit.test({"karno": karno, "trt": trt}).pvalue == pytest.approx(0.05, abs=1e-6)
    both, held = fit.test("age = 0, trt = 0"), fit.restrict("age = 0")
    assert both.statistic == pytest.approx(fit.statistics["age"] + held.statistics["trt"])
    assert (fit.test_many(["age = 0", "trt = 0"], seed=1).pvalues.iloc[1]) > fit.pvalues["trt"]
    drawn = fit.test("trt = 0", calibration="bootstrap", draws=400, seed=1)
    assert drawn.pvalue == pytest.approx(fit.pvalues["trt"], abs=0.1)
    assert_allclose(fit.refit(freq_weights="w").nobs, veteran.w.sum())
    assert fit.__maketables_coef_table__["p"].tolist() == fit.pvalues.tolist()


@pytest.mark.parametrize(
    ("model", "left"), [(elrs.cox, "entry, time, status"), (elrs.aft, "time, status")]
)
@pytest.mark.filterwarnings("ignore:.*sits at the horizon")
def test_ends_found_from_first_derivatives_are_those_of_the_full_test(model, left):
    data = trial(3, size=1500, late=model is elrs.cox)
    fit = model(f"Surv({left}) ~ arm + x", data, freq_weights="count", calibration="chi2")
    for end in fit.conf_int().loc["x"]:
        at = fit.test({"x": end}).params
        assert fit.test(value=at).statistic == pytest.approx(3.841458821, rel=1e-7)


def test_results_are_stored_with_all_that_they_show(veteran):
    formula = "Surv(entry, time, status) ~ celltype"
    curves = elrs.survival(formula, veteran, freq_weights="w", calibration="small_sample")
    hazards = elrs.cox(formula, veteran, strata="prior", clusters="block")
    times = elrs.aft(f"Surv(time, status) ~ {RIGHT}", veteran, horizon=400).restrict("age = 0")
    for result in curves, curves.compare(), curves.compare(rmst=90), hazards, times:
        restored = pickle.loads(pickle.dumps(result))
        assert type(restored) is type(result)
        assert restored.summary().as_latex() == result.summary().as_latex()
        pd.testing.assert_frame_equal(restored.to_frame(), result.to_frame())
    restored = pickle.loads(pickle.dumps(hazards))
    assert restored.survival(veteran, 50).equals(hazards.survival(veteran, 50))


def test_aft_without_censoring_is_the_linear_model(veteran):
    fit, plain = (
        elrs.aft(f"Surv(time) ~ {RIGHT}", veteran),
        elrs.lm(f"log(time) ~ {RIGHT}", veteran),
    )
    for name in "params", "bse", "statistics", "resid":
        assert_allclose(getattr(fit, name), getattr(plain, name), rtol=1e-7)
    assert_allclose(fit.conf_int(calibration="chi2"), plain.conf_int(), rtol=1e-7)
    assert fit.calibration == "small_sample"
    assert fit.pvalues["trt"] == fit.test("trt = 0", calibration="small_sample").pvalue
    assert plain.pvalues["trt"] < fit.pvalues["trt"] < 1.1 * plain.pvalues["trt"]


@pytest.mark.parametrize("slope", [0.4, -1.0])
def test_an_aft_test_is_a_fixed_point_of_em_under_the_normal_equations(slope):
    data = trial(6, size=30)
    fit = elrs.aft("Surv(time, status) ~ x", data, horizon=15)
    test, time = fit.test({"x": slope}), np.minimum(data.time.to_numpy(), 15)
    event = data.status.to_numpy() | (time == 15)
    allowed = np.where(event[:, None], np.eye(60), time[:, None] < time)[:, event]
    x, p = np.column_stack([np.ones(60), data.x])[event], test.probabilities.to_numpy()[event]
    g = x * (np.log(time[event]) - x @ test.params.to_numpy())[:, None]
    assert_allclose([p.sum(), *(p @ g)], [1, 0, 0], atol=1e-9)
    multipliers = test.multipliers.to_numpy()
    assert_allclose(1 / (allowed @ p) @ allowed, 60 * (1 - g @ multipliers), rtol=1e-7)
    assert p @ x @ multipliers == pytest.approx(0, abs=1e-7)
    assert test.log_likelihood == pytest.approx(np.log(allowed @ p).sum())
    best = np.log(allowed @ fit.probabilities.to_numpy()[event]).sum()
    assert test.statistic == pytest.approx(2 * (best - test.log_likelihood))


def test_aft_says_when_much_mass_sits_at_the_horizon(veteran):
    cut = veteran.assign(
        time=veteran.time.clip(upper=100), status=veteran.status * (veteran.time < 100)
    )
    with pytest.warns(elrs.DataWarning, match="4.% of the mass sits at the horizon 100"):
        fit = elrs.aft("Surv(time, status) ~ karno", cut)
    assert "must not depend on the covariates" in str(fit.summary())
    assert_allclose(fit.params, elrs.aft("Surv(time, status) ~ karno", veteran, horizon=100).params)
