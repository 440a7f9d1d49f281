"""Curves, their intervals and their comparisons."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import table
from survival_support import Hazards, statistic, trial

import elrs

CRITICAL = stats.chi2.isf(0.05, 1)
FORMULA = "Surv(entry, time, status) ~ arm"


def every_figure(curves, unit=1.0):
    """The results of each verb, with times in this unit."""
    tests = [
        curves.compare(rho=1),
        curves.compare(at=6 * unit, contrast="ratio"),
        curves.compare(rmst=9 * unit, contrast="ratio"),
        curves.compare(quantile=0.3, contrast="ratio"),
    ]
    frames = [curves.at([2 * unit, 7 * unit]), curves.conf_band()]
    frames += [curves.rmst(9 * unit) / unit, curves.quantile([0.2, 0.5]) / unit]
    return np.concatenate([np.ravel(own) for own in frames + [test.to_frame() for test in tests]])


def test_estimates_are_those_of_r():
    """From survfit in R's survival 3.5.3."""
    data = table("veteran").eval("w = 1 + age % 3")
    data["entry"] = data.time * (data.age % 4) // 5
    late = elrs.survival("Surv(entry, time, status) ~ trt", data, freq_weights="w")
    expected = [0.4068215006, 0.2431471170, 0.0255507425, 0.3790500757, 0.1326465863, 0.0334128712]
    assert_allclose(late.at([30, 100, 365]).estimate, expected, rtol=1e-8)
    plain = elrs.survival("Surv(time, status) ~ trt", data)
    assert_allclose(plain.rmst(365).estimate, [118.97154158, 112.40413319])
    assert plain.to_frame()[["rows", "events"]].to_numpy().tolist() == [[69, 64], [68, 64]]


@pytest.mark.parametrize("measure", ["at", "rmst"])
@pytest.mark.parametrize("seed", range(6))
def test_intervals_end_where_a_general_optimiser_puts_the_critical_value(seed, measure):
    data = trial(seed, late=seed % 2)
    curves, groups = elrs.survival(FORMULA, data), [Hazards(g, 7) for _, g in data.groupby("arm")]
    for own, (_, *ends) in zip(groups, getattr(curves, measure)(7).to_numpy(), strict=True):
        for end in ends:
            found = statistic([own], measure, lambda value, end=end: value - end)
            assert found == pytest.approx(CRITICAL, abs=1e-5)
    for contrast, form in ("difference", np.subtract), ("ratio", np.divide):
        test = curves.compare(**{measure: 7}, contrast=contrast)
        assert test.statistic == pytest.approx(statistic(groups, measure, np.subtract), abs=1e-5)
        for end in test.contrasts[["lower", "upper"]].iloc[0]:
            found = statistic(groups, measure, lambda a, b, f=form, end=end: f(b, a) - end)
            assert found == pytest.approx(CRITICAL, abs=1e-5)


@pytest.mark.parametrize("measure", ["at", "rmst"])
def test_several_groups_are_compared_at_one_common_value(measure):
    data = trial(11, size=10, arms=3)
    test = elrs.survival(FORMULA, data).compare(**{measure: 6}, reference=1)
    groups = [Hazards(rows, 6) for _, rows in data.groupby("arm")]
    expected = statistic(groups, measure, lambda *values: np.diff(values))
    assert (test.statistic, test.df) == (pytest.approx(expected, abs=1e-5), 2)
    assert test.contrasts.index.tolist() == [0, 2]


def test_without_censoring_survival_is_a_binomial_share_in_a_large_band():
    data = pd.DataFrame({"time": np.random.default_rng(1).exponential(size=5000)})
    band = elrs.survival("Surv(time) ~ 1", data).conf_band()
    alive = 4999 - np.arange(4999)
    assert_allclose(band.estimate, alive / 5000)
    for end in band.lower, band.upper:
        rise = stats.binom.logpmf(alive, 5000, band.estimate) - stats.binom.logpmf(alive, 5000, end)
        assert_allclose(2 * rise, band.attrs["critical_values"]["all"], rtol=1e-6)


def test_an_arm_without_events_has_real_intervals():
    data = pd.DataFrame({"time": [90] * 15 + [10, 20, 90], "arm": ["a"] * 15 + ["b"] * 3})
    curves = elrs.survival("Surv(time, time < 90) ~ arm", data)
    lowest = np.exp(-CRITICAL / 30)
    assert_allclose(curves.at(50).loc["a"], [[1, lowest, 1]])
    assert_allclose(curves.rmst(60).loc["a"], [[60, 60 * lowest, 60]])
    assert curves.quantile().loc["a"].to_numpy().tolist() == [[np.inf, 90, np.inf]]
    assert_allclose(curves.at(91).loc["a"], [[np.nan, 0, 1]])
    assert 0 < curves.compare().pvalue < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_quantile_interval_holds_the_times_whose_survival_interval_holds_the_share(seed):
    curves = elrs.survival("Surv(time, status) ~ 1", trial(seed, size=30))
    _, lower, upper = curves.quantile(0.4).iloc[0]
    low, high = curves.at([lower - 0.5, lower + 0.5]), curves.at([upper - 0.5, upper + 0.5])
    assert low.lower.iloc[0] > 0.6 >= low.lower.iloc[1]
    assert high.upper.iloc[0] >= 0.6 > high.upper.iloc[1]


@pytest.mark.parametrize("rho", [0, 1])
def test_log_rank_is_the_constrained_maximum(rho):
    data = trial(3, size=8, arms=3, late=True)
    times = np.unique(data.time[data.status])
    at_risk = (data.entry.to_numpy()[:, None] < times) & (times <= data.time.to_numpy()[:, None])
    events = (data.time.to_numpy()[:, None] == times) & data.status.to_numpy()[:, None]
    r, d = (np.eye(3)[data.arm].T @ own for own in (at_risk, events))
    weight = np.append(1, np.cumprod(1 - d.sum(0) / r.sum(0))[:-1]) ** rho

    def log_likelihood(h):
        return (stats.binom.logpmf(d, r, h.reshape(3, -1))).sum()

    def equations(h):
        expected = r * h.reshape(3, -1)
        return ((expected - r / r.sum(0) * expected.sum(0)) @ weight)[1:]

    found = optimize.minimize(
        lambda h: -log_likelihood(h),
        np.full(r.size, 0.2),
        method="SLSQP",
        bounds=[(1e-10, 1 - 1e-10)] * r.size,
        constraints={"type": "eq", "fun": equations},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    expected = 2 * (log_likelihood(d / np.maximum(r, 1)) + found.fun)
    assert elrs.survival(FORMULA, data).compare(rho=rho).statistic == pytest.approx(expected, 1e-5)


def test_counts_order_units_and_rounding_change_nothing():
    data = trial(5, size=25, late=True)
    expected = every_figure(elrs.survival(FORMULA, data, freq_weights="count"))
    repeated = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=1)
    assert_allclose(every_figure(elrs.survival(FORMULA, repeated)), expected, rtol=1e-6)
    for unit in 1e-9, 1 / 365.25, 1e12:
        noise = 1 + 2e-16 * (np.arange(len(repeated)) % 5)
        scaled = repeated.assign(time=repeated.time * unit * noise, entry=repeated.entry * unit)
        assert_allclose(every_figure(elrs.survival(FORMULA, scaled), unit), expected, rtol=1e-6)


def test_groups_are_labelled_and_may_be_crossed_or_computed():
    data = table("veteran")
    frame = elrs.survival("Surv(time, status) ~ trt", data).at([100, 30])
    assert frame.index.tolist() == [(1, 100), (1, 30), (2, 100), (2, 30)]
    assert frame.index.names == ["trt", "time"]
    crossed = elrs.survival("Surv(time / 7, status == 1) ~ C(trt) + (age > 60)", data)
    assert len(crossed.groups) == 4
    alone = elrs.survival("Surv(time, event=status + 1) ~ 1", data.query("trt == 2 and age > 60"))
    assert_allclose(crossed.at(10).iloc[3], alone.at(70).loc["all"].iloc[0])


@pytest.mark.parametrize("band", ["pointwise", "simultaneous", None])
def test_the_figure_stays_level_and_counts_those_at_risk(band):
    data = pd.DataFrame({"time": [1, 2, 3, 4, 5, 6], "status": [1, 1, 0, 1, 0, 0]})
    ax = elrs.survival("Surv(time, status) ~ 1", data).plot(band=band)
    curve, marks = ax.lines
    assert_allclose(curve.get_xydata()[-1], [6, 4 / 9])
    assert marks.get_xdata().tolist() == [3, 5, 6]
    assert len(ax.collections) == (band is not None)
    assert [text.get_text() for text in ax.texts[2:]] == list("6654321")
    ax.figure.canvas.draw()


def test_small_groups_are_told_of_the_calibration_that_holds_the_level():
    small = elrs.survival(FORMULA, trial(1, size=8, arms=4))
    corrected = small.compare(calibration="small_sample")
    assert f"it is {corrected.pvalue:.4f}" in " ".join(small.summary().notes)
    assert "small_sample" not in str(elrs.survival(FORMULA, trial(1, size=100)).summary())
    rng, rejected = np.random.default_rng(0), []
    for _ in range(400):
        data = {"time": rng.exponential(size=60), "arm": np.arange(60) % 6}
        curves = elrs.survival("Surv(time) ~ arm", data, calibration="small_sample")
        rejected.append(curves.compare().pvalue < 0.05)
    assert 0.025 < np.mean(rejected) < 0.09
