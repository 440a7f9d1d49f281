"""Calibrations, multiple tests, nonlinear hypotheses, regions, profiles, influence and plots."""

import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from support import shared_table, table

import elrs

POINTS = table("synth_tr")[["xs", "ys"]]
CALIBRATIONS = ["chi2", "f", "bartlett", "adjusted", "bootstrap"]


@pytest.mark.parametrize(
    "run",
    [
        lambda value, **k: elrs.mean(POINTS).test(value=value, **k),
        lambda value, **k: elrs.evaluate(POINTS - value, **k),
    ],
)
def test_point_calibrations_match_checked_values(run):
    for name, expected in [
        ("f", (6.0888785343, 0.048354715106)),
        ("bartlett", (6.0270670966, 0.046856177503)),
    ]:
        test = run([0, 0.5], calibration=name)
        assert (test.critical_value, test.pvalue) == pytest.approx(expected, rel=1e-8)
    adjusted = [run(value, calibration="adjusted").statistic for value in ([0, 0.5], [1, 0.5])]
    assert adjusted == pytest.approx([6.0167986192, 140.7118598], rel=1e-8)
    test = run([0, 0.5], calibration="bootstrap", draws=100_000, seed=1)
    # Four standard errors of the difference from a run of 400,000.
    assert test.critical_value == pytest.approx(6.01, abs=0.135)
    assert test.pvalue == pytest.approx(0.0462, abs=0.0036)


def test_f_uses_the_residual_degrees_of_freedom(frame):
    test = elrs.lm("y ~ x + w", frame).test("x = 0.5", calibration="f")
    assert test.critical_value == pytest.approx(159 / 157 * stats.f.isf(0.05, 1, 157))


def test_composite_bootstrap_has_the_law_of_refitted_resamples(frame):
    small, rng = frame.iloc[:30], np.random.default_rng(0)
    fit = elrs.lm("y ~ x + w", small)
    x, y = np.column_stack([np.ones(30), small.x, small.w]), small.y.to_numpy()
    resampled = [
        elrs.lm(y[rows], x[rows]).test({"x1": fit.params["x"]}).statistic
        for rows in rng.integers(0, 30, (1000, 30))
    ]
    test = fit.test("x = 0.3", calibration="bootstrap", draws=4000, seed=2)
    assert np.mean(np.array(resampled) > test.critical_value) == pytest.approx(0.05, abs=0.025)
    bartlett = fit.test("x = 0.3", calibration="bartlett", draws=4000, seed=2)
    assert bartlett.critical_value / 3.8415 == pytest.approx(
        np.mean([s for s in resampled if s < np.inf]), rel=0.2
    )
    assert (test.draws, test.failed_draws, bartlett.draws) == (4000, 0, 4000)


def test_bootstrap_counts_resamples_outside_the_hull_and_never_gives_zero():
    test = elrs.mean([0.0, 0.1, 0.2, 0.3, 9]).test(
        value=50, calibration="bootstrap", draws=5000, seed=0
    )
    assert test.infeasible_draws / 5000 == pytest.approx(0.8**5, abs=0.025)
    assert test.critical_value == np.inf
    assert (
        elrs.mean(POINTS).test(value=[5, 5], calibration="bootstrap", draws=99, seed=0).pvalue
        == 0.01
    )


def test_resamples_that_keep_one_row_of_a_category_are_not_infeasible(frame):
    options = {"calibration": "bootstrap", "draws": 999, "seed": 0}
    rare = elrs.lm("y ~ x + rare", frame.assign(rare=np.arange(160) < 3)).test("x = 1", **options)
    assert rare.infeasible_draws + rare.failed_draws < 5
    without = elrs.lm("y ~ x", frame.iloc[3:]).test("x = 1", **options)
    assert rare.critical_value == pytest.approx(without.critical_value, rel=0.25)


def models(frame):
    return {
        "glm": (elrs.glm("hit ~ x + w", frame, "binomial"), "x"),
        "iv": (elrs.iv("y ~ x + w", frame, "w + z1 + z2", method="etel"), "x"),
        "clusters": (elrs.lm("y ~ x", frame, clusters="cluster"), "x"),
        "counts": (elrs.mean(frame[["y", "count"]], freq_weights="count"), "y"),
        "sd": (elrs.sd(frame.y), "sd"),
        "nonlinear": (
            elrs.nonlinear("events ~ exp(a + b*x)", frame, {"a": 0, "b": 0}, "x + z1"),
            "b",
        ),
    }


@pytest.mark.parametrize("calibration", CALIBRATIONS)
def test_interval_ends_are_where_the_calibrated_test_rejects(frame, calibration):
    for fit, name in models(frame).values():
        options = {"calibration": calibration, "draws": 199, "seed": 4}
        for end in fit.conf_int(0.1, of=name, **options).iloc[0]:
            test = fit.test({name: end}, alpha=0.1, **options)
            assert test.statistic == pytest.approx(test.critical_value, rel=1e-7)


def test_an_unbounded_interval_is_infinite():
    assert list(elrs.mean([1.0, 2, 4, 8]).conf_int(0.01, calibration="adjusted").iloc[0]) == [
        -np.inf,
        np.inf,
    ]


def test_an_unbounded_region_is_infinite():
    region = elrs.mean(POINTS[:4]).conf_region(["xs", "ys"], points=5, calibration="adjusted")
    assert (region.status, region.bounded) == ("converged", False)


def test_a_seed_gives_one_answer_on_any_threads(frame):
    fit = elrs.lm("y ~ x + g", frame)

    def run(seed, threads):
        options = {"draws": 300, "seed": seed, "control": elrs.Control(threads=threads)}
        point = fit.test(value=fit.params + 0.1, calibration="bootstrap", **options)
        composite = fit.test("x = 0.7", calibration="bootstrap", **options)
        family = fit.test_many(fit.pairwise("g"), **options | {"draws": 50_000})
        return [result.critical_value for result in (point, composite, family)]

    assert run(1, 1) == run(1, 2)
    assert all(a != b for a, b in zip(run(1, 2), run(2, 2), strict=True))


def test_pairwise_contrasts_match_checked_values():
    data = shared_table("clothianidin")
    data["trt"] = pd.Categorical(data.trt, ["Naked", "Fungicide", "Low", "High"])
    fit = elrs.lm("clo ~ trt", data)
    family = fit.test_many(fit.pairwise("trt"), seed=1)
    np.testing.assert_allclose(
        family.statistics,
        [5.5100885857, 10.263890831, 24.538816087, 1.061946736, 8.3967256648, 3.7740497349],
        rtol=1e-8,
    )
    assert family.critical_value == pytest.approx(6.511, abs=0.035)
    np.testing.assert_allclose(
        family.pvalues, [0.0838, 0.0071, 0.0, 0.7237, 0.0188, 0.203], atol=0.002
    )
    np.testing.assert_allclose(family.conf_int().loc["High - Naked"], [1.483, 4.854], atol=0.006)


def test_independent_hypotheses_follow_sidak(frame):
    fit = elrs.lm("y ~ 0 + g + g:x", frame)
    hypotheses = ["g[a] = 1, g[a]:x = 0.5", {"g[b]": 1}, np.eye(6)[2]]
    family = fit.test_many(hypotheses, [None, None, 2], seed=3)
    exact = 1 - stats.chi2.cdf(family.statistics, 2) * stats.chi2.cdf(family.statistics, 1) ** 2
    np.testing.assert_allclose(family.pvalues, exact, atol=0.002)
    assert (len(family.conf_int()), list(family.to_frame().df)) == (4, [2, 1, 1])
    assert "Simultaneous intervals" in str(family)
    resampled = fit.test_many(
        hypotheses[1:], [None, 2], calibration="bootstrap", draws=1000, seed=3
    )
    assert resampled.critical_value == pytest.approx(stats.chi2.isf(1 - 0.95**0.5, 1), rel=0.35)


def test_a_ratio_is_its_linear_restatement(frame):
    fit = elrs.mean(frame[["events", "count"]])
    for ratio in (1.2, 1.4, 1.7):
        expected = fit.test(f"events = {ratio} * count").statistic
        assert fit.test(f"events / count = {ratio}").statistic == pytest.approx(expected)
        assert fit.test(f"log(events) - log(count) = log({ratio})").statistic == pytest.approx(
            expected
        )
    assert [
        fit.test([1, -end]).statistic for end in fit.conf_int(of="events / count").iloc[0]
    ] == pytest.approx([3.8414588207] * 2)
    np.testing.assert_allclose(fit.conf_int(of="exp(count)"), np.exp(fit.conf_int(of="count")))
    assert fit.test("events / count = 1.4, events = 1.4 * count").df == 1


def test_a_ratio_is_found_across_its_pole(frame):
    fit = elrs.mean(pd.DataFrame({"a": frame.events, "b": frame.w - frame.w.mean() + 0.03}))
    assert fit.test("a / b = -50").statistic == pytest.approx(fit.test("a + 50*b = 0").statistic)
    assert fit.conf_int(of="a / b").upper.item() == np.inf
    assert fit.test("a**2 = -1").status == "infeasible"


@pytest.mark.parametrize("calibration", CALIBRATIONS)
@pytest.mark.parametrize("of", [["x", "w"], ["x / Intercept", "exp(w)"]])
def test_every_region_point_gives_the_critical_value(frame, of, calibration):
    fit, options = (
        elrs.lm("y ~ x + w", frame),
        {"calibration": calibration, "draws": 199, "seed": 0},
    )
    region = fit.conf_region(of, points=8, **options)
    for point in region.boundary.to_dict("records"):
        test = fit.test(point, **options)
        assert (test.statistic, test.critical_value) == pytest.approx(
            (region.critical_value,) * 2, rel=1e-7
        )


def test_the_wald_region_is_the_covariance_ellipse(frame):
    fit = elrs.lm("y ~ x + w", frame)
    gaps = (fit.conf_region(["x", "w"], kind="wald").boundary - fit.params[1:]).to_numpy()
    np.testing.assert_allclose(
        np.sum(gaps @ np.linalg.inv(fit.cov_params().iloc[1:, 1:]) * gaps, axis=1),
        stats.chi2.isf(0.05, 2),
    )


def test_profiles_are_grids_of_tests():
    fit = elrs.mean(POINTS)
    assert fit.profile("xs", [0.0]).statistics[0.0] == fit.statistics["xs"]
    surface = fit.profile(["xs", "ys"], ([0, 1], [0.4, 0.5, 0.6])).statistics
    assert surface.loc[0, 0.5] == pytest.approx(6.1577191696)
    assert np.isinf(surface.loc[1]).all()


def test_influence_matches_checked_values():
    values = (
        elrs.lm("medv ~ crim + indus + chas + nox + age + lstat", table("boston"))
        .influence()
        .displacement
    )
    assert values.idxmax() == 214
    assert (values.max(), values.mean(), values.median()) == pytest.approx(
        (0.39493201678, 0.014875862589, 0.0030037394003), rel=1e-8
    )


@pytest.mark.parametrize(
    "fit_to",
    [
        lambda d: elrs.glm("hit ~ x", d, "binomial"),
        lambda d: elrs.iv("y ~ x", d, "z1 + z2"),
        lambda d: elrs.iv("y ~ x", d, "z1"),
        lambda d: elrs.sd(d.y),
        lambda d: elrs.mean(d[["y", "x"]], weights=d["count"]),
    ],
)
def test_influence_is_the_test_of_the_estimate_without_the_row(frame, fit_to):
    fit = fit_to(frame)
    expected = [fit.test(value=fit_to(frame.drop(row)).params).statistic for row in frame.index[:4]]
    np.testing.assert_allclose(
        fit.influence().displacement.iloc[:4], expected, rtol=1e-5, atol=1e-10
    )


def test_plots_are_labelled_and_keep_labels_as_text(frame):
    fit = elrs.lm("y ~ `$a_$` + g", frame.rename(columns={"x": "$a_$"}))
    ax = fit.conf_region(["$a_$", "Intercept"]).plot()
    assert fit.conf_region(["$a_$", "Intercept"], kind="wald").plot(ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "95% likelihood-ratio",
        "95% Wald",
    ]
    surface = elrs.mean(POINTS).profile(["xs", "ys"], [np.linspace(-2, 2, 9)] * 2).plot()
    assert "infeasible" in [text.get_text() for text in surface.get_legend().get_texts()]
    for each in (
        ax,
        surface,
        fit.profile("$a_$", 9).plot(),
        fit.influence().plot(),
        fit.test_many(fit.pairwise("g"), draws=999).plot(),
    ):
        each.figure.canvas.draw()
        assert each.get_xlabel()
    pyplot.close("all")


def test_plots_name_the_extra_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        elrs.mean(POINTS).influence().plot()


def test_labelled_values_go_to_the_equations_that_they_name(frame):
    fit, values = elrs.lm("y ~ x + w", frame), {"w": -0.4, "x": 0.6}
    rows = pd.DataFrame(np.eye(2), index=["x", "w"], columns=["x", "w"])
    for given in (values, pd.Series(values)):
        assert fit.test("x, w", given).hypothesis == "x = 0.6, w = -0.4"
        assert fit.test(rows, given).hypothesis == "x = 0.6, w = -0.4"
        assert list(fit.test_many(["x", "w"], given, draws=99).values) == [0.6, -0.4]
    assert fit.test("x, w", pd.Series({"x": 0.6, "slope": 1})).hypothesis == "x = 0.6, w = 1"
    with pytest.raises(elrs.InputError, match="lacks 'w'"):
        fit.test("x, w", {"x": 0.6})
