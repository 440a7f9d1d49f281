"""Linear and generalised linear models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import assert_certified, table

import elrs

CRITICAL = 3.841458820694124
LINKS = {
    "identity": "Identity",
    "log": "Log",
    "inverse": "InversePower",
    "sqrt": "Sqrt",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
}
FAMILIES = {
    "gaussian": (sm.families.Gaussian, "identity log inverse"),
    "binomial": (sm.families.Binomial, "logit probit log cloglog"),
    "poisson": (sm.families.Poisson, "log identity sqrt"),
    "quasipoisson": (sm.families.Poisson, "log identity sqrt"),
    "gamma": (sm.families.Gamma, "inverse log identity"),
}


def test_mroz_logit_matches_checked_optima():
    fit = elrs.glm("lfp ~ k5 + k618 + age + wc + hc + lwg + inc", table("mroz"), "binomial")
    expected = [
        24.527546271,
        64.076036242,
        0.81437464305,
        25.498059654,
        11.425880615,
        0.28914059088,
        16.250291356,
        17.935996547,
    ]
    np.testing.assert_allclose(fit.statistics, expected, rtol=1e-8)
    np.testing.assert_allclose(
        fit.conf_int().loc["age"], [-0.088302466528, -0.0381632183], rtol=1e-8
    )
    assert fit.overall.statistic == pytest.approx(125.63768352)
    assert fit.test("wc[T.yes] = hc[T.yes]").statistic == pytest.approx(3.3351266329)
    forms = [
        ("k5 = -1.5, k618 = 0",),
        ({"k5": -1.5, "k618": 0},),
        (np.eye(8)[1:3], [-1.5, 0]),
        ("2*k5 + 3 = k618 = 0, k618",),
    ]
    for form in forms:
        test = fit.test(*form)
        assert (test.df, test.statistic) == (2, pytest.approx(0.90770544372))
    assert "lfp = yes" in str(fit.summary())


def test_far_hypotheses_reach_the_best_known_optima():
    data = table("boston")
    fit = elrs.lm("medv ~ crim + indus + chas + nox + age + lstat", data)
    x = np.column_stack([np.ones(506), data.iloc[:, 1:]])
    for name, best in [("Intercept", 240.50234107), ("lstat", 243.16675729)]:
        test = fit.test({name: 0})
        assert test.statistic <= best * (1 + 1e-9)
        assert_certified(test, x * (data.medv.to_numpy() - x @ test.params.to_numpy())[:, None])


def test_a_hypothesis_beyond_the_hull_is_infeasible_and_marked():
    fit = elrs.glm("breaks ~ wool + tension", table("warpbreaks"), "poisson", "identity")
    assert fit.test("Intercept = 0").status == "infeasible"
    assert "infeasible" in str(fit.summary())


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(
    ("family", "link"), [(f, link) for f, (_, links) in FAMILIES.items() for link in links.split()]
)
def test_every_family_and_link(family, link):
    rng = np.random.default_rng(2)
    x = sm.add_constant(rng.uniform(size=(300, 2)))
    mean = np.exp(x @ [-1.4, 0.6, 0.1])
    y = {"binomial": rng.random(300) < mean, "gamma": rng.gamma(3, mean)}.get(
        family, rng.poisson(20 * mean)
    ) * 1.0
    kind = FAMILIES[family][0](getattr(sm.families.links, LINKS[link])())
    fit = elrs.glm(y, x, family, link)
    peer = sm.GLM(y, x, kind).fit(tol=1e-14, tol_criterion="params", cov_type="HC0")
    np.testing.assert_allclose(fit.params, peer.params, rtol=1e-7)
    np.testing.assert_allclose(fit.bse, peer.bse, rtol=1e-6)
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, y, atol=1e-12)
    assert fit.dispersion == pytest.approx(
        1 if family in ("binomial", "poisson") else peer.pearson_chi2 / 300
    )
    test = fit.test({"x1": fit.conf_int().loc["x1", "upper"]})
    assert test.statistic == pytest.approx(CRITICAL, rel=1e-8)
    mu = kind.link.inverse(x @ test.params.to_numpy())
    assert_certified(test, x * ((y - mu) / (kind.variance(mu) * kind.link.deriv(mu)))[:, None])


def test_longley_matches_the_certified_values():
    data = sm.datasets.longley.load_pandas()
    fit = elrs.lm(data.endog, sm.add_constant(data.exog))
    certified = [
        -3482258.63459582,
        15.0618722713733,
        -0.358191792925910e-1,
        -2.02022980381683,
        -1.03322686717359,
        -0.511041056535807e-1,
        1829.15146461355,
    ]
    np.testing.assert_allclose(fit.params, certified, rtol=1e-10)
    assert np.isfinite(fit.conf_int().to_numpy()).all()
    assert fit.overall.df == 6


@pytest.mark.parametrize(
    "formula", ["y ~ x + g", "y ~ x*g + np.log(count)", "y ~ 0 + g + I(x**2)", "y ~ x + C(count)"]
)
def test_formulas_agree_with_statsmodels(frame, formula):
    fit, peer = elrs.lm(formula, frame), smf.ols(formula, frame).fit()
    np.testing.assert_allclose(sorted(fit.params), sorted(peer.params))
    pd.testing.assert_series_equal(
        fit.predict(frame.iloc[[5, 3]]), peer.predict(frame.iloc[[5, 3]]), check_names=False
    )


def test_plain_sums_build_what_formulaic_builds(frame):
    frame["g"] = pd.Categorical(frame.g, ["c", "unused", "a", "b"])
    plain, general = elrs.lm("y ~ hit + g + x", frame), elrs.lm("y ~ (hit + g + x)", frame)
    pd.testing.assert_series_equal(plain.params, general.params)
    assert list(plain.params.index) == ["Intercept", "hit", "g[T.a]", "g[T.b]", "x"]


def test_r_spellings(frame):
    np.testing.assert_allclose(
        elrs.lm("y ~ I(count^2 + 1)", frame).params, elrs.lm("y ~ I(count**2 + 1)", frame).params
    )
    fit = elrs.lm("y ~ factor(count) + I(x^2)", frame)
    assert fit.test("factor(count)[T.2] = factor(count)[T.3], I(x^2) = 0").df == 2
    assert len(fit.pairwise("count")) == 3
    assert list(elrs.lm("y ~ .", frame[["y", "x", "w"]]).params.index) == ["Intercept", "x", "w"]


def test_transforms_remember_the_fitted_data(frame):
    def halve(values):
        return values / 2

    fit = elrs.lm("y ~ center(x) + halve(w) + C(g, contr.sum)", frame)
    np.testing.assert_allclose(fit.predict(frame.iloc[:2]), fit.fittedvalues.iloc[:2])


def test_offsets_are_summed(frame):
    both = elrs.glm(
        "events ~ x + offset(0.1 * w) + offset(z1 / 5)",
        frame.assign(o=frame.z2 / 9),
        "poisson",
        offset="o",
    )
    peer = smf.poisson("events ~ x", frame, offset=0.1 * frame.w + frame.z1 / 5 + frame.z2 / 9).fit(
        disp=0
    )
    np.testing.assert_allclose(both.params, peer.params, rtol=1e-7)
    np.testing.assert_allclose(both.predict(frame.assign(o=frame.z2 / 9)), both.fittedvalues)


def test_starts_lead_to_the_same_fit(frame):
    expected = elrs.glm("events ~ x", frame, "poisson").params
    for start in (
        {"start": [5, -2]},
        {"eta_start": np.ones(160)},
        {"mu_start": frame.events + 0.5},
    ):
        np.testing.assert_allclose(
            elrs.glm("events ~ x", frame, "poisson", **start).params, expected
        )


def test_every_form_of_binomial_response_agrees(frame):
    frame = frame.assign(
        label=np.where(frame.hit, "yes", "no"), bit=frame.hit * 1, miss=1 - frame.hit
    )
    expected = elrs.glm("bit ~ g + count", frame, "binomial")
    grouped = frame.groupby(["g", "count"], as_index=False)[["bit", "miss"]].sum()
    fits = [elrs.glm(f"{name} ~ g + count", frame, "binomial") for name in ("hit", "label")]
    fits.append(elrs.glm("bit + miss ~ g + count", grouped, "binomial"))
    for fit in fits:
        np.testing.assert_allclose(
            fit.to_frame().iloc[:, :-1], expected.to_frame().iloc[:, :-1], rtol=1e-7
        )
    assert fits[2].probabilities.to_numpy() == pytest.approx((grouped.bit + grouped.miss) / 160)
    np.testing.assert_allclose(
        fits[2].fittedvalues + fits[2].resid, grouped.bit / (grouped.bit + grouped.miss)
    )
    assert elrs.glm(frame.label, np.ones(160), "binomial").predict([1.0]) == pytest.approx(
        frame.hit.mean()
    )


def test_a_category_of_one_row_leaves_the_other_tests_alone(frame):
    frame.loc[100, "g"] = "lone"
    fit, without = elrs.lm("y ~ x + g", frame), elrs.lm("y ~ x + g", frame.drop(100))
    assert fit.statistics["x"] == pytest.approx(without.statistics["x"])
    np.testing.assert_allclose(fit.conf_int().loc["x"], without.conf_int().loc["x"])


def test_a_failed_solve_reports_nan_and_says_so(frame):
    fit = elrs.lm("y ~ x + w", frame, control=elrs.Control(max_iterations=1))
    with pytest.warns(elrs.ConvergenceWarning, match="interval"):
        assert fit.conf_int().isna().all().all()
    with pytest.warns(elrs.ConvergenceWarning, match="x = 0"):
        test = fit.test("x = 0")
    assert (test.status, test.probabilities) == ("not_converged", None)
    assert np.isnan([test.statistic, test.pvalue]).all()
    with pytest.warns(elrs.ConvergenceWarning):
        assert "NOT CONVERGED" in str(fit.summary())
    with pytest.warns(elrs.ConvergenceWarning):
        assert (
            elrs.evaluate(frame.y - 1, control=elrs.Control(max_inner_iterations=1)).status
            == "not_converged"
        )


def test_a_fit_is_read_only_and_owns_its_data(frame):
    y, x = frame.y.to_numpy(copy=True), np.asfortranarray(frame[["x", "w"]]).copy(order="F")
    fit, expected = elrs.lm(y, x), elrs.lm(y, x).to_frame()
    y[:], x[:] = 0, 0
    params, intervals = fit.params, fit.conf_int()
    params.iloc[0] = intervals.iloc[0, 0] = 99
    pd.testing.assert_frame_equal(fit.to_frame(), expected)
    with pytest.raises(AttributeError):
        fit.params = None


def test_intervals_for_contrasts_and_at_a_given_critical_value(frame):
    fit = elrs.lm("y ~ x + w", frame)
    ends = fit.conf_int(of=["x - w", [0, 1, -1]], critical_value=7).to_numpy()
    np.testing.assert_allclose(ends[0], ends[1])
    assert [fit.test({"x - w": end}).statistic for end in ends[0]] == pytest.approx([7, 7])


def test_a_minimum_on_a_plateau_is_reported_where_it_was_checked():
    y = [3, 3, 0, 6.10351562e-05, 2, 3.171875, 1.57128906, 1]
    x = [
        [0, 0.492431641, 5.7578125, 2, 1, 0, -7.7890625, 1],
        [1, 2, -1, -9.515625, 1, -9.515625, 10, -1],
    ]
    test = elrs.glm(y, np.transpose(x), "poisson", method="reel").test("x0 = -3")
    assert (test.params["x0"], test.probabilities.sum()) == pytest.approx((-3, 1))


def test_means_that_fade_to_zero_satisfy_no_hypothesis():
    # Under a Gaussian log link every moment vanishes as the intercept falls, whatever the slopes.
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = np.column_stack([np.ones(40), rng.normal(size=40), rng.exponential(size=40) ** 1.5])
        y = 3 * np.exp(x @ [0.2, 0.1, -0.4]) + rng.standard_t(4, 40)
        fit = elrs.glm(y, x, "gaussian", "log")
        test = fit.test({"x1": fit.params["x1"] - 2 * fit.bse["x1"]})
        mean = np.exp(x @ test.params.to_numpy())
        assert_certified(test, x * ((y - mean) * mean)[:, None])


def test_an_undefined_row_of_no_weight_is_left_out_of_the_adjustment():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(40), rng.normal(size=40)])
    y, x[0, 1] = rng.poisson(5 + x[:, 1]), -20
    masked = elrs.glm(y, x, "poisson", "identity", freq_weights=np.arange(40) > 0)
    dropped = elrs.glm(y[1:], x[1:], "poisson", "identity")
    one, other = (fit.test("x1 = 0", calibration="adjusted").statistic for fit in (masked, dropped))
    assert one == pytest.approx(other, rel=1e-8)
