"""A formula gives the fit of the columns that it describes, made by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import elrs

SCORES = {"a": 1, "b": 2, "c": 5}


def earlier(values):
    return values.shift()


@pytest.mark.parametrize("term", ["lag(x)", "x.shift(1)"])
def test_a_lag_reads_the_row_before_even_if_that_is_dropped(frame, term):
    frame.loc[frame.index[[0, 50]], "y"] = np.nan
    frame.loc[frame.index[[50, 70]], "g"] = ["rare", None]
    with pytest.warns(elrs.DroppedRowsWarning, match="dropped 3 of"):
        fit = elrs.lm(f"y ~ {term} + g", frame)
    by_hand = frame.assign(before=frame.x.shift(1)).dropna()
    expected = elrs.lm("y ~ before + g", by_hand)
    np.testing.assert_allclose(fit.params, expected.params)
    predicted = fit.predict(frame.iloc[60:])
    np.testing.assert_allclose(predicted.dropna(), expected.fittedvalues.loc[frame.index[61] :])


def test_a_computed_label_that_is_missing_is_not_the_reference_level(frame):
    band = pd.cut(frame.x, [-1, 0, 1])
    with pytest.warns(elrs.DroppedRowsWarning, match=f"dropped {band.isna().sum()} of"):
        fit = elrs.lm("y ~ pd.cut(x, [-1, 0, 1])", frame)
    np.testing.assert_allclose(fit.params.cumsum(), frame.y.groupby(band, observed=True).mean())
    assert fit.predict(frame).isna().equals(band.isna())


@pytest.mark.filterwarnings("ignore::elrs.DroppedRowsWarning")
@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("x.cumsum()", lambda d: d.x.cumsum()),
        ("x.shift(1, fill_value=0)", lambda d: d.x.shift(1, fill_value=0)),
        ("I(np.exp(x).diff())", lambda d: np.exp(d.x).diff()),
        ("I(x.groupby(g).shift())", lambda d: d.x.groupby(d.g).shift()),
        ("C(count.shift())", lambda d: d["count"].shift().astype("category")),
        ("I(g.map(SCORES).astype(float))", lambda d: d.g.map(SCORES)),
        ("I(x.rolling(3, center=True).mean())", lambda d: d.x.rolling(3, center=True).mean()),
        ("C(g.shift())", lambda d: d.g.shift()),
        ("I(x - frame.x.mean())", lambda d: d.x - d.x.mean()),
        ("sqrt(x + 1)", lambda d: (d.x + 1) ** 0.5),
    ],
)
def test_terms_with_incomplete_rows(frame, term, by_hand):
    frame.loc[frame.index[[20, 90]], "y"] = np.nan
    fit = elrs.lm(f"y ~ {term}", frame)
    expected = elrs.lm("y ~ made", frame.assign(made=by_hand))
    np.testing.assert_allclose(fit.params, expected.params)
    np.testing.assert_allclose(fit.predict(frame)[fit.resid.index], expected.fittedvalues)


@pytest.mark.parametrize(
    "left", ["y - w", "y / count", "y^2", "-y", "np.exp(y) * 2 + w", "(y - w)"]
)
def test_the_left_side_is_arithmetic(frame, left):
    made = pd.eval(left.replace("^", "**").replace("np.", ""), resolvers=[dict(frame.items())])
    expected = elrs.lm("made ~ x", frame.assign(made=made))
    np.testing.assert_allclose(elrs.lm(f"{left} ~ x", frame).params, expected.params)


def test_binomial_responses(frame):
    frame["trials"] = frame.events + frame["count"]
    counts = elrs.glm("events + count ~ x", frame, "binomial").params
    for fit in (
        elrs.glm("events + (trials - events) ~ x", frame, "binomial"),
        elrs.glm("(events + I(trials - events)) ~ x", frame, "binomial"),
        elrs.glm("events / trials ~ x", frame, "binomial", weights="trials"),
    ):
        np.testing.assert_allclose(fit.params, counts)

    frame["c"] = np.where(frame.g == "c", "yes", "no")
    labels = elrs.glm("c ~ x", frame, "binomial").params
    computed = elrs.glm("I(g == 'c') ~ x", frame, "binomial")
    np.testing.assert_allclose(computed.params, labels)
    assert "Success" not in str(computed.summary())
    turned = elrs.glm("C(c, Treatment('yes')) ~ x", frame, "binomial")
    np.testing.assert_allclose(turned.params, -labels)
    assert ") = no" in str(turned.summary())


@pytest.mark.filterwarnings("ignore::elrs.DroppedRowsWarning")
def test_the_callers_vectors_keep_to_their_rows(frame):
    data = frame.reset_index(drop=True).sort_values("y")
    data.loc[7, "y"] = np.nan
    series, array, unsorted = data.w, data.w.to_numpy(), data.w.sort_index()  # noqa: F841
    expected = elrs.lm("y ~ I(w * x)", data).params
    for vector in ("series", "array", "data.w"):
        np.testing.assert_allclose(elrs.lm(f"y ~ I({vector} * x)", data).params, expected)
    with pytest.warns(elrs.DataWarning, match="unsorted has the data's index in another order"):
        elrs.lm("y ~ I(unsorted * x)", data.fillna(0))


@pytest.mark.filterwarnings("ignore::elrs.DroppedRowsWarning")
def test_a_lag_leaves_the_other_terms_to_the_complete_rows(frame):
    frame.loc[frame.index[0], "x"], frame.loc[frame.index[9], "x"] = 99, np.nan
    fit = elrs.lm("y ~ g + bs(x, df=4) + lag(w)", frame)
    expected = elrs.lm("y ~ g + bs(x, df=4) + made", frame.assign(made=frame.w.shift()))
    np.testing.assert_allclose(fit.params, expected.params)
    np.testing.assert_array_equal(fit.pairwise("g"), expected.pairwise("g"))


def test_terms_that_cannot_be_meant_so(frame):
    with pytest.warns(elrs.DataWarning, match="for one slope"):
        elrs.lm("y ~ g.map(SCORES)", frame)
    with pytest.raises(elrs.InputError, match="must read other rows"):
        elrs.lm("y ~ earlier(x)", frame)


def test_a_column_called_1_is_not_the_intercept(frame):
    expected = elrs.lm("y ~ x", frame).params
    for formula in ("y ~ .", "y ~ `1`"):
        np.testing.assert_allclose(elrs.lm(formula, {"y": frame.y, "1": frame.x}).params, expected)


def test_a_formula_that_uses_a_module_can_be_stored(frame):
    fit = elrs.lm("y ~ pd.cut(x, [-9, 0, 9])", frame)
    assert pickle.loads(pickle.dumps(fit)).predict(frame).equals(fit.predict(frame))


def test_predictions_from_arrays_respect_names(frame):
    x = frame[["x", "w"]].assign(const=1)
    fit = elrs.lm(frame.y, x)
    assert fit.predict(x.iloc[0, ::-1]) == pytest.approx(fit.fittedvalues.iloc[0])
    np.testing.assert_allclose(fit.predict(x.rename(columns={"const": "one"})), fit.fittedvalues)
    with pytest.warns(elrs.DataWarning, match="'const'"):
        fit.predict(frame[["w", "x"]].assign(one=1))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(hit & hit)", "read as 1 and 0"),
        ("y ~ np.exp(x).diff()", "inside I"),
        ("y ~ x / 10", "^[^\x1b]*$"),
    ],
)
def test_formulaics_errors_are_made_readable(frame, formula, message):
    with pytest.raises(elrs.InputError, match=message):
        elrs.lm(formula, frame)


@pytest.mark.filterwarnings("ignore")
def test_a_constant_label_that_is_missing_adds_no_column(frame):
    fit = elrs.lm("y ~ x + factor(sqrt(-1))", frame)
    assert fit.params.equals(elrs.lm("y ~ x", frame).params)
