"""Balancing weights, and effects under them."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from survey_support import DESIGN, pseudo_values, survey

import elrs

pytestmark = pytest.mark.filterwarnings("error")
FORMS = {
    "et": (np.exp, np.log),
    "el": (lambda v: 1 / (1 - v), np.reciprocal),
    "eel": (lambda v: 1 + v, abs),
}


@pytest.mark.parametrize("method", ["et", "el"])
@pytest.mark.parametrize(("estimand", "focal"), [("att", [1]), ("atc", [0]), ("ate", [0, 1])])
def test_weights_have_their_form_and_give_the_focal_totals(estimand, focal, method):
    data = survey()
    found = elrs.balance(
        "treat ~ x + I(z**2) + g", data, estimand=estimand, method=method, weights="w"
    )
    columns = pd.get_dummies(data.g).assign(x=data.x, z=data.z**2).astype(float)
    wanted = (data.w * data.treat.isin(focal)) @ columns
    for _, rows in data.groupby("treat"):
        weights, own = found.weights[rows.index], columns.loc[rows.index]
        assert_allclose(weights @ own, wanted, rtol=1e-8)
        linear = FORMS[method][1](weights / rows.w)
        assert_allclose(own @ np.linalg.lstsq(own, linear)[0], linear, atol=1e-9)
    assert found.table.index.tolist() == ["x", "I(z ** 2)", "g[a]", "g[b]", "g[c]"]
    assert_allclose(found.table["smd_after"], 0, atol=1e-8)


@pytest.mark.parametrize("design", [None, DESIGN])
@pytest.mark.parametrize("method", FORMS)
def test_an_effect_is_the_stack_with_the_weights_profiled_out(method, design):
    data = survey()
    with pytest.warns(match="negative") if method == "eel" else contextlib.nullcontext():
        found = elrs.balance("treat ~ x", data, method=method, design=design)
    c = np.eye(384) if design is None else pseudo_values(data)
    t, x, y = (data[name].to_numpy() for name in ("treat", "x", "y"))

    def g(_, params):
        control, effect, scale, slope, center = params
        w, e = (1 - t) * scale * FORMS[method][0](slope * (x - center)), y - control - effect * t
        # Beyond its pole the reciprocal has roots that are no weights.
        w = np.where((w < 0) & (method == "el"), np.nan, w)
        return c @ np.column_stack([w * e, t * e, w - t, w * (x - center), t * (x - center)])

    own = elrs.moments(g, np.zeros(len(c)), [1.3, 0, 0.6, 0.5, 0.3])
    fit = found.effect("y")
    assert_allclose([fit.params, fit.bse], [own.params[:2], own.bse[:2]], rtol=1e-6)
    value = fit.params["effect"] + fit.bse["effect"]
    expected = own.test({"theta1": value}).statistic
    assert fit.test({"effect": value}).statistic == pytest.approx(expected, 1e-6)
    assert_allclose(found.effect("y ~ treat").conf_int(), fit.conf_int(), rtol=1e-7)
    assert (fit.nobs, fit.design_df) == (384, design and 21)


def test_a_target_at_the_end_of_a_range_gives_the_other_rows_no_weight():
    data = survey()
    data.loc[data.treat == 1, "g"] = data.g.replace("c", "b")
    found, fewer = (
        elrs.balance("treat ~ x + g", data),
        elrs.balance("treat ~ x + g", data[data.g != "c"]),
    )
    assert (found.weights[data.g == "c"] == 0).all()
    assert_allclose(found.weights[data.g != "c"], fewer.weights)
    assert_allclose(found.effect("y").conf_int(), fewer.effect("y").conf_int(), rtol=1e-7)
    assert np.isfinite(found.table).all(axis=None)


def test_targets_rake_a_sample_as_known_means_do():
    data, targets = survey(), {"x": 0.1, "psu": {0: 0.4, 1: 0.2, 2: 0.2, 3: 0.2}}
    found = elrs.balance("~ x + C(psu)", data, targets=targets, design=DESIGN)
    fit = elrs.mean("y", data=data, design=DESIGN, known=targets, method="et")
    assert_allclose(found.weights, fit.calibrated_weights)
    assert_allclose(found.effect("y").conf_int(), fit.conf_int())
    assert found.ess == {
        "sample": pytest.approx(found.weights.sum() ** 2 / (found.weights**2).sum())
    }


def test_incomplete_rows_have_no_weight_and_a_missing_outcome_keeps_its_own():
    data = survey()
    holed = data.assign(x=data.x.mask(data.index < 110), y=data.y.mask(data.index > 860))
    with pytest.warns(elrs.DroppedRowsWarning, match="dropped 5 of 384"):
        found = elrs.balance("treat ~ x", holed)
    whole = elrs.balance("treat ~ x", data.iloc[5:])
    assert_allclose(found.weights, whole.weights.reindex(data.index))
    with pytest.warns(elrs.DroppedRowsWarning, match="dropped 3 of 379"):
        fit = found.effect("np.log(y)")
    assert_allclose(fit.conf_int(), whole.effect("log(y)", subset=data.index[5:] <= 860).conf_int())


@pytest.mark.parametrize("make", [pd.DataFrame.copy, pl.from_pandas])
def test_a_balance_keeps_its_data_and_pickles(make):
    data = make(survey().assign(arm=lambda d: np.where(d.treat, "new", "control")))
    found = elrs.balance("arm ~ x + g", data, estimand="ate", design=DESIGN)
    expected = str(found.effect("dead ~ arm", family="binomial").summary())
    if isinstance(data, pd.DataFrame):
        data.loc[:, ["x", "dead"]] = 0
    for each in found, pickle.loads(pickle.dumps(found)):
        fit = each.effect("dead ~ arm", family="binomial")
        assert str(fit.summary()) == str(pickle.loads(pickle.dumps(fit)).summary()) == expected
        assert "arm = new" in str(each.summary())
    before, after = found.plot().lines[-2:]
    assert_allclose([before.get_xdata(), after.get_xdata()], found.table.T)


def test_linear_weights_reach_further_and_say_when_they_are_negative():
    data = survey()
    with pytest.warns(elrs.DataWarning, match="weights are negative"):
        found = elrs.balance("~ x", data, targets={"x": 2}, method="eel")
    slope, intercept = np.polyfit(data.x, data.y, 1)
    assert found.effect("y").params.item() == pytest.approx(intercept + 2 * slope)


@pytest.mark.parametrize(
    ("targets", "covariates"),
    [
        ({"x": 9, "z": 0, "near": -9, "w": 20}, ["x", "near"]),
        ({"x": 1, "z": 0, "near": -1, "w": 20}, ["x", "near"]),
        ({"x": 0.9, "z": 0.9, "near": 0.3, "total": 0.9}, ["x", "near"]),
        ({"x": 0.5, "z": 0.5, "w": 20, "total": 0.5}, ["x", "z", "total"]),
    ],
)
def test_targets_out_of_reach_name_the_fewest_columns(targets, covariates):
    data = survey().eval("near = x + 0.1 * dead").eval("total = x + z")
    with pytest.raises(elrs.InputError, match=f"out of reach.*'{covariates[0]}', ") as caught:
        elrs.balance("~ " + " + ".join(targets), data, targets=targets)
    assert pickle.loads(pickle.dumps(caught.value)).covariates == covariates


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("g ~ x", {}, "two values, but has 3: a, b, c"),
        ("treat ~ x", {"estimand": "ato"}, "unknown estimand"),
        ("treat ~ x", {"method": "hd"}, "'el', 'et'"),
        ("treat ~ 1", {}, "no column to balance"),
        ("treat ~ x + treat", {}, "target of 'treat' lies outside the values of the controls"),
        ("treat ~ x", {"weights": "x"}, "not negative"),
        ("treat ~ x", {"weights": "w", "design": DESIGN}, "leave out weights="),
        ("treat ~ x", {"control": elrs.Control(max_inner_iterations=1)}, "max_inner_iterations"),
        ("~ x", {}, "with targets="),
        ("~ x + z", {"targets": {"x": 0}}, "z has no target"),
        ("~ x", {"targets": {"x": 0, "z": 0}}, "unknown term"),
        ("~ g", {"targets": {"g": {"a": 100, "b": 200, "c": 50}}}, "not its count"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(elrs.InputError, match=message):
        elrs.balance(formula, survey(), **options)
