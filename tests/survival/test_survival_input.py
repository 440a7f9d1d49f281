"""Bad input gets an error that names the cause and the fix."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from survival_support import trial

import elrs

MODELS = [elrs.survival, elrs.cox, elrs.aft, elrs.two_sample]
FORMULA = "Surv(time, status) ~ arm"
pytestmark = pytest.mark.filterwarnings("ignore:.*sits at the horizon")


def changed(**columns):
    return trial(1, size=20).assign(**columns)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": lambda d: d.time - 2}, "negative, -1 in row .*swapped dates"),
        ({"time": lambda d: d.time.mask(d.index == 3, np.inf)}, "infinite in row 3"),
        ({"time": lambda d: pd.to_timedelta(d.time, unit="D")}, "durations.*choose a unit"),
        ({"time": lambda d: pd.to_datetime(d.time, unit="D")}, "dates.*end - start"),
        ({"status": np.arange(40) % 3}, "holds 0, 1, 2.*competing events.*status == 2"),
        ({"status": np.arange(40)}, "is it the time"),
        ({"status": ["dead", "alive"] * 20}, "labels such as 'dead'.*status == 'dead'"),
        ({"status": 0}, "no (usable )?event.*coding of status"),
    ],
)
def test_bad_times_and_statuses(model, columns, message):
    with pytest.raises(elrs.InputError, match=message):
        model(FORMULA, changed(**columns))


@pytest.mark.parametrize("model", MODELS)
def test_missing_values_are_dropped_aloud_or_refused(model):
    data = changed(time=lambda d: d.time.mask(d.index == 4), arm=lambda d: d.arm.mask(d.index == 6))
    with pytest.warns(elrs.DroppedRowsWarning, match="dropped 2 of 40.*row 4"):
        fit = model(FORMULA, data)
    assert_allclose(
        fit.to_frame().select_dtypes("number"),
        model(FORMULA, data.dropna()).to_frame().select_dtypes("number"),
    )
    with pytest.raises(elrs.InputError, match=r"missing.*'time'"):
        model(FORMULA, data, missing="raise")


@pytest.mark.parametrize("model", MODELS)
def test_every_coding_and_library_gives_one_answer_and_later_edits_none(model):
    data = changed(word=lambda d: np.where(d.status, "dead", "alive"), r=lambda d: d.status + 1)
    fits = [
        model("Surv(time, word == 'dead') ~ arm", data),
        model("Surv(time, r) ~ arm", pl.from_pandas(data)),
        model(FORMULA, data),
    ]
    expected = model(FORMULA, data).to_frame().select_dtypes("number")
    data.loc[:, "time"] = 1.0
    for fit in fits:
        assert_allclose(fit.to_frame().select_dtypes("number"), expected)


@pytest.mark.parametrize("model", [elrs.survival, elrs.cox])
def test_rows_that_are_never_at_risk(model):
    data, formula = (
        changed(entry=lambda d: d.time * (d.index < 2)),
        "Surv(entry, time, status) ~ arm",
    )
    with pytest.warns(elrs.DroppedRowsWarning, match="dropped 2 of 40 rows whose entry") as caught:
        assert model(formula, data).nobs == 38
    assert len(caught) == 1
    with pytest.raises(elrs.InputError, match="entry is not before their time"):
        model(formula, data, missing="raise")
    with pytest.raises(elrs.InputError, match=r"the order is Surv\(entry, time, status\)"):
        model("Surv(time, entry, status) ~ arm", data)


def curves(formula=FORMULA, **columns):
    return elrs.survival(formula, changed(**columns))


def test_a_product_of_groups_is_their_combinations_and_a_subset_its_rows():
    data = changed(high=lambda d: 1 * (d.x > 0))
    both = elrs.survival("Surv(time, status) ~ arm + high", data).to_frame()
    for sign in "*:":
        assert elrs.survival(f"Surv(time, status) ~ arm {sign} high", data).to_frame().equals(both)
    assert_allclose(elrs.survival(FORMULA, data, subset="x > 0").to_frame(), both.iloc[1::2])


def fitted(model, right, columns=None, **options):
    return model(f"Surv(time, status) ~ {right}", changed(**columns or {}), **options)


UNFINISHED = {"status": lambda d: d.status & (d.time < 12), "time": lambda d: d.time.clip(upper=12)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: curves("time ~ arm"), r"form 'Surv\(time, status\) ~"),
        (lambda: curves("Surv(time, status, type='left') ~ arm"), "right-censored"),
        (lambda: curves("Surv(tme, status) ~ arm"), "Did you mean 'time'"),
        (lambda: curves("Surv(time, status) ~ ."), "name the columns"),
        (lambda: curves("Surv(time, status) ~ arm + strata(count)"), "stratified test use cox"),
        (lambda: curves(arm=[0] * 39 + [1]), "group '1' has only one row"),
        (lambda: curves(**UNFINISHED).rmst(13), "beyond the follow-up.*at most 12"),
        (lambda: curves(**UNFINISHED).compare(at=13), "beyond the follow-up.*at most 12"),
        (lambda: curves().at(-1), "not negative"),
        (lambda: curves().at([1, np.nan]), "must be a number"),
        (lambda: curves().quantile(50), "between 0 and 1"),
        (lambda: curves().conf_band(start=5, stop=2), "after stop"),
        (lambda: curves().compare(at=3, rmst=3), "only one of"),
        (lambda: curves().compare(at=3, reference="b"), "unknown group 'b'"),
        (lambda: curves().compare(at=3, contrast="odds"), "'difference', 'ratio'"),
        (lambda: curves().compare(contrast="ratio"), "elrs.cox"),
        (lambda: curves("Surv(time, status) ~ 1").compare(), "only one group"),
        (lambda: curves().plot(band="wide"), "'pointwise'"),
        (lambda: fitted(elrs.cox, "1"), "no covariate"),
        (lambda: fitted(elrs.cox, "x + z", {"z": 3}), "'z' is constant"),
        (lambda: fitted(elrs.cox, "x + I(2 * x)"), "collinear"),
        (lambda: fitted(elrs.cox, "x + arm", strata="arm"), "'arm' cannot be estimated"),
        (lambda: fitted(elrs.cox, "x + z", {"z": lambda d: ~d.status}), "monotone in 'z',"),
        (lambda: fitted(elrs.cox, "x + z", {"z": lambda d: d.time}), "monotone in 'z',"),
        (lambda: fitted(elrs.cox, "x + offset(arm)"), "no offset"),
        (lambda: fitted(elrs.cox, "x", ties="exact"), "'efron', 'breslow'"),
        (lambda: fitted(elrs.cox, "x", strata="arm").survival(changed(arm=5), 1), "stratum 5"),
        (lambda: fitted(elrs.aft, "x", {"time": lambda d: d.time - 1}), "event at time 0"),
        (lambda: fitted(elrs.aft, "x", UNFINISHED, horizon=13), "beyond the follow-up"),
        (
            lambda: fitted(elrs.aft, "x + z", {"z": lambda d: ~d.status & (d.time < 5)}),
            "'z' is zero",
        ),
        (lambda: fitted(elrs.aft, "x", clusters="count"), "independent rows.*cox"),
        (lambda: fitted(elrs.aft, "x").refit(method="et"), "leave out method"),
        (lambda: fitted(elrs.aft, "x").influence(), "not available for aft"),
        (lambda: elrs.aft("Surv(entry, time, status) ~ x", changed()), "late entry"),
        (lambda: elrs.two_sample("Surv(entry, time, status) ~ arm", changed()), "elrs.survival"),
        (lambda: elrs.two_sample(FORMULA, changed(), status="status"), "leave out status="),
        (lambda: fitted(elrs.two_sample, "arm", UNFINISHED, horizon=13), "at most 12"),
        (lambda: fitted(elrs.two_sample, "arm", kernel="greater", horizon=5), "leave it out"),
        (lambda: fitted(elrs.two_sample, "arm", horizon="end"), "'auto', a time or None"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(elrs.InputError, match=message):
        call()
