"""Samples whose follow-up ends before all have had the event."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from survival_support import trial

import elrs
from elrs import kernels

FORMULA = "Surv(time, status) ~ arm"
pytestmark = pytest.mark.filterwarnings("error")


def ended(seed, day=12, size=30):
    data = trial(seed, size)
    return data.assign(time=data.time.clip(upper=day), status=data.status & (data.time <= day))


def test_survivors_of_a_common_last_day_tie():
    data = ended(1, size=80)
    fit = elrs.two_sample(FORMULA, data)
    beyond = (data.time == 12) & ~data.status
    moved = data.assign(time=data.time.mask(beyond, 99), status=data.status | beyond)
    plain = elrs.two_sample(FORMULA, moved, horizon=None)
    assert (fit.horizon, plain.horizon) == (12, None)
    assert_allclose(fit.to_frame(), plain.to_frame(), rtol=1e-8)
    assert "up to the horizon 12" in str(fit.summary())


def test_the_horizon_is_drawn_back_if_both_samples_outlive_the_shorter_follow_up():
    x, y = np.arange(1.0, 17), np.arange(1.5, 26)
    status = x % 4 > 0, y % 5 != 0.5
    assert elrs.two_sample(x, y, status=status).horizon == 13
    assert elrs.two_sample(x, y[:10], status=(status[0], None)).horizon == 16
    assert elrs.two_sample(x, y).horizon == np.inf


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("kernel", "measure"), [(kernels.rmst, "rmst"), (kernels.survival, "at")])
def test_an_arm_without_events_is_treated_as_its_curve_is(seed, kernel, measure):
    data = ended(seed, size=12)
    data.loc[data.arm == 0, "status"] = False
    fit, curves = elrs.two_sample(FORMULA, data, kernel(6.5)), elrs.survival(FORMULA, data)
    expected = curves.compare(**{measure: 6.5}, reference=1).contrasts.iloc[0]
    assert fit.params.item() == pytest.approx(expected["estimate"])
    assert fit.test().statistic == pytest.approx(expected["statistic"], abs=1e-6)
    alone = elrs.one_sample("Surv(time, status)", kernel(6.5), data=data[data.arm == 0])
    assert_allclose(alone.conf_int(), getattr(curves, measure)(6.5).iloc[:1, 1:], rtol=1e-6)


def test_mann_whitney_takes_an_arm_without_events():
    x, y = np.full(15, 90.0), np.array([10.0, 20, 30] + [90] * 12)
    fit = elrs.two_sample(x, y, status=(x < 90, y < 90))
    assert fit.params.item() == pytest.approx(0.6)
    lower, upper = fit.conf_int().iloc[0]
    assert 0.45 < lower < 0.6 < upper < 0.75
    assert fit.test(value=lower).pvalue == pytest.approx(0.05)


def test_means_are_restricted_and_survival_on_the_last_day_is_kaplan_meiers():
    data = ended(2)
    fit = elrs.two_sample(FORMULA, data, ["difference", kernels.rmst(12), kernels.survival(12)])
    curves = elrs.survival(FORMULA, data)
    expected = [-np.diff(own.estimate)[0] for own in (curves.rmst(12), curves.at(12))]
    assert_allclose(fit.params, [expected[0], *expected])
    assert "difference is restricted to the horizon 12" in str(fit.summary())
    with pytest.raises(elrs.InputError, match=r"past the end of follow-up.*at most 12"):
        elrs.two_sample(FORMULA, data, kernels.rmst(13))


def test_times_that_differ_by_rounding_tie_within_and_between_samples():
    x, y = np.array([1, 3, 3, 5, 7, 9]) / 10, np.array([2, 3, 6, 7]) / 10
    status = [1, 1, 0, 1, 0, 1], None
    expected = elrs.two_sample(x, y, status=status).to_frame()
    x[1], y[1] = 0.1 + 0.2, 0.7 - 0.4
    assert_allclose(elrs.two_sample(x, y, status=status).to_frame(), expected)
    assert elrs.two_sample(1e15 + np.arange(4), 1e15 + np.arange(1, 5)).params.item() == 9 / 32


@pytest.mark.parametrize("horizon", ["auto", None])
def test_the_plot_stays_level_after_the_last_event(horizon):
    fit = elrs.one_sample([1, 2, 3, 4, 5, 6], status=[1, 1, 0, 1, 0, 0], horizon=horizon)
    assert_allclose(fit.plot().lines[0].get_xydata()[-1], [6, 4 / 9])


def test_doubtful_times_and_codes_are_announced():
    times = np.array([3.0, 12, 30, 41, 66, 80])
    with pytest.warns(elrs.DataWarning, match=r"code 2.*left-censored.*competing"):
        elrs.one_sample(times, status=[1, 2, 0, 1, 0, 1])
    with pytest.warns(elrs.DataWarning, match="negative -7"):
        elrs.one_sample(times - 10, kernels.rmst(60))
    with pytest.raises(elrs.InputError, match=r"durations.*choose a unit"):
        elrs.two_sample(pd.to_timedelta(times, unit="D"), times)


def test_a_calibration_is_the_default_of_every_verb_and_is_stored():
    data = ended(3, size=9)
    plain, fit = (elrs.two_sample(FORMULA, data, calibration=c) for c in (None, "small_sample"))
    assert fit.test().statistic == plain.test().statistic
    assert (
        fit.pvalues.item() == plain.test(calibration="small_sample").pvalue > plain.pvalues.item()
    )
    assert fit.test(fit.conf_int().upper.item()).pvalue == pytest.approx(0.05)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert str(plain.summary(calibration="small_sample")) == str(fit.summary())
    assert f"mann_whitney ({fit.pvalues.item():.4f})" in " ".join(plain.summary().notes)
    assert "small_sample" not in str(elrs.two_sample(FORMULA, ended(3, size=80)).summary())


@pytest.mark.parametrize(
    ("kernel", "function", "values"),
    [
        ("mann_whitney", lambda x, y: (x > y) + (x == y) / 2, [0.5, 0.55, 0.9]),
        (kernels.rmst(9), lambda x, y: np.minimum(x, 9) - np.minimum(y, 9), [0, -0.5, 5]),
    ],
)
def test_large_samples_give_what_the_general_solver_does(kernel, function, values):
    rng = np.random.default_rng(0)
    times, status = rng.exponential(10, (2, 500)).round(2), tuple(rng.random((2, 500)) < 0.7)
    options = {
        "status": status,
        "freq_weights": tuple(rng.integers(1, 3, (2, 500))),
        "horizon": None,
    }
    fast, general = (elrs.two_sample(*times, own, **options) for own in (kernel, function))
    for value in values:
        ours, theirs = fast.test(value), general.test(value)
        assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-9)
        assert_allclose(ours.multipliers, theirs.multipliers, rtol=1e-6)
        assert_allclose(ours.probabilities, theirs.probabilities, rtol=1e-5)
    assert_allclose(fast.conf_int(), general.conf_int(), rtol=1e-8)
