"""Input that would be read as something else gets the right answer, or words that mend it."""

import io
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import elrs

pytestmark = pytest.mark.filterwarnings("error::elrs.DataWarning")


def ols(y, *columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *columns]), y, rcond=None)[0]


def standard(values):
    return (values - values.mean()) / values.std()


# Formulas


@pytest.mark.parametrize(
    "names", [("net cost", "net-cost"), ("a_b", "a b"), ("a b c", "a b"), ("yield", "yield_")]
)
def test_alike_names_keep_their_own_state(frame, names):
    data = frame.assign(**{names[0]: frame.x, names[1]: 100 * frame.w})
    terms = [f"scale(`{name}`)" for name in names]
    fit = elrs.lm(f"y ~ {terms[0]} + {terms[1]}", data)
    assert_allclose(fit.params, ols(frame.y, standard(frame.x), standard(frame.w)))
    joint = elrs.lm(f"y ~ I({terms[0]} * {terms[1]})", data)
    assert_allclose(joint.params, ols(frame.y, standard(frame.x) * standard(frame.w)))
    for each in (fit, pickle.loads(pickle.dumps(joint))):
        assert_allclose(each.predict(data[:3]), each.fittedvalues[:3])


@pytest.mark.parametrize(
    "term",
    [
        "I(center(x) * center(x))",
        "I(x - x.mean())",
        "I(x / np.std(x))",
        "C(x > np.median(x))",
        "I((x - min(x)) / (max(x) - min(x)))",
        "pd.cut(x, x.quantile([0, 0.4, 1]), include_lowest=True)",
        "I(x - g.map(x.groupby(g).mean()).astype(float))",
        "np.where(x > 0, 'high', 'low')",
        "I(x * np.ones(len(x)))",
    ],
)
def test_a_prediction_does_not_depend_on_the_rows_beside_it(frame, term):
    fit = pickle.loads(pickle.dumps(elrs.lm(f"y ~ {term}", frame)))
    for rows in (slice(3), slice(7, 8)):
        assert_allclose(fit.predict(frame.iloc[rows]), fit.fittedvalues.iloc[rows])


@pytest.mark.parametrize(
    "term",
    ["x.rank()", "standard(x)", "pd.qcut(x, 3, labels=False)", "C(pd.cut(x, 3, labels=False))"],
)
def test_a_term_that_no_state_can_repeat_is_doubted_on_new_rows(frame, term):
    fit = elrs.lm(f"y ~ {term}", frame)
    assert_allclose(fit.predict(frame), fit.fittedvalues)
    with pytest.warns(elrs.DataWarning, match="depends on the other rows"):
        fit.predict(frame[:9])


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("center(lag(x))", lambda d: d.x.shift() - d.x.shift().mean()),
        ("scale(np.log(x))", lambda d: standard(np.log(d.x.where(d.x > 0)))),
    ],
)
def test_a_transform_drops_only_the_undefined_rows(frame, term, by_hand):
    with pytest.warns(elrs.DroppedRowsWarning):
        fit = elrs.lm(f"y ~ {term}", frame)
    made = by_hand(frame).dropna()
    assert_allclose(fit.params, ols(frame.y[made.index], made))


def test_exp10_and_a_logarithm_with_a_base(frame):
    fit = elrs.lm("y ~ exp10(w) + log(count, 2)", frame)
    assert_allclose(fit.params, ols(frame.y, 10**frame.w, np.log2(frame["count"])))


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("C", "C(g)"),
        ("I", "I(w**2)"),
        ("offset", "offset(w)"),
        ("scale", "scale(w)"),
        ("log", "log(count)"),
        ("np", "np.exp(w)"),
        ("abs", "abs(w)"),
    ],
)
def test_a_column_leaves_the_function_of_its_name_alone(frame, name, term):
    fit = elrs.lm(f"y ~ {name} + {term}", frame.rename(columns={"x": name}))
    assert_allclose(fit.params, elrs.lm(f"y ~ x + {term}", frame).params)


def test_the_callers_names_do_not_hide_transforms(frame):
    from math import log  # noqa: F401

    scale, center = 2.5, "middle"  # noqa: F841
    fit = elrs.lm("y ~ scale(x) + I(scale * center(w)) + log(count)", frame)
    columns = standard(frame.x), 2.5 * (frame.w - frame.w.mean()), np.log(frame["count"])
    assert_allclose(fit.params, ols(frame.y, *columns))


def test_a_bare_power_is_doubted(frame):
    with pytest.warns(elrs.DataWarning, match=r"I\(x\^2\)"):
        elrs.lm("y ~ x + x^2", frame)


def test_an_empty_cell_is_named(frame):
    data = frame.assign(h=np.where(frame.w > 0, "p", "q")).query("g != 'a' or h != 'p'")
    with pytest.raises(elrs.InputError, match="empty cell: no row has g = a and h = p"):
        elrs.lm("y ~ g * C(h)", data)


# Labels


@pytest.mark.parametrize(
    "stray", ["Lie\u0300ge", "\uff2ci\u00e8ge", "Li\u00e8ge.", "Li\u00e8ge\x00", "Li\u200b\u00e8ge"]
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_labels_that_look_alike_are_reported(frame, stray, kind):
    labels = pd.Series(["Li\u00e8ge", stray, *"abcdef"] * 20, index=frame.index, dtype=kind)
    for call in (
        lambda: elrs.lm("y ~ g", frame.assign(g=labels)),
        lambda: elrs.mean(frame.y, clusters=labels),
    ):
        with pytest.warns(elrs.DataWarning, match="differ only"):
            call()


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, dict, pa.record_batch, pl.LazyFrame])
def test_large_identifiers_stay_apart_beside_a_null(frame, make):
    ids = [None] + [2**54 + i // 4 for i in range(1, 160)]
    data = make({"x": list(frame.x), "y": list(frame.y), "id": ids})
    with pytest.warns(elrs.DroppedRowsWarning):
        assert elrs.lm("y ~ x", data, clusters="id").nobs == 40
    with pytest.warns(elrs.DroppedRowsWarning):
        assert len(elrs.lm("y ~ C(id)", data).params) == 40


def test_identifiers_that_floats_have_merged_are_doubted(frame):
    with pytest.warns(elrs.DataWarning, match="lost their last digits"):
        elrs.mean(frame.y, clusters=2.0**54 + np.arange(160))


# Refits


def test_a_refit_labels_the_clusters_that_have_weight(frame):
    frame["c"] = np.repeat(list("abcdefgh"), 20)
    without = {name: 1.0 * (frame.c != name) for name in "ah"}
    fit = pickle.loads(pickle.dumps(elrs.lm("y ~ x", frame, clusters="c", weights=without["a"])))
    for options, labels in [
        ({"weights": without["h"]}, "abcdefg"),
        ({"weights": None}, "abcdefgh"),
        ({"freq_weights": without["h"]}, "bcdefg"),
        ({"clusters": frame.c.str.upper()}, "BCDEFGH"),
    ]:
        assert "".join(fit.refit(**options).probabilities.index) == labels


@pytest.mark.parametrize("kind", ["frame", "dict", "records"])
def test_a_refit_sees_the_data_as_they_were(frame, kind):
    data = frame[["x", "y"]].assign(k=np.linspace(0.5, 2, 160))
    expected = elrs.lm("y ~ x", data, weights="k").params
    if kind == "dict":
        data = {name: column.to_numpy(copy=True) for name, column in data.items()}
    data = data.to_records(index=False) if kind == "records" else data
    fit = elrs.lm("y ~ x", data)
    if kind == "frame":
        data.loc[:, "k"] = data.k.to_numpy()[::-1]
    else:
        data["k"][:] = data["k"][::-1].copy()
    assert_allclose(fit.refit(weights="k").params, expected)


def test_a_lazy_frame_computes_only_the_columns_in_use(frame):
    computed = []
    costly = pl.col("x").map_batches(lambda x: computed.append(1) or x, return_dtype=pl.Float64)
    lazy = pl.from_pandas(frame[["x", "y", "count"]]).lazy().with_columns(unused=costly)
    fit = elrs.lm("y ~ x", lazy)
    assert_allclose(fit.predict(lazy), fit.fittedvalues)
    assert_allclose(elrs.mean("y", data=lazy).params, frame.y.mean())
    expected = elrs.lm("y ~ x", frame, freq_weights="count").params
    assert_allclose(fit.refit(freq_weights="count").params, expected)
    assert not computed


def test_a_lazy_frame_whose_order_changes_is_not_refitted(frame):
    lazy = pl.from_pandas(frame[["x", "y", "count"]]).lazy()
    shuffled = lazy.map_batches(lambda rows: rows.sample(fraction=1, shuffle=True))
    fit = elrs.lm("y ~ x", shuffled)
    assert_allclose(fit.params, ols(frame.y, frame.x))
    with pytest.raises(elrs.InputError, match="another order"):
        fit.refit(freq_weights="count")


# Meanings


def test_weights_that_mean_something_else(frame):
    sampling = np.tile([41.5, 41.5, 41.5, 160.25, 2480.75], 32)
    for keyword in ("weights", "freq_weights"):
        with pytest.warns(elrs.DataWarning, match="elrs.Design"):
            elrs.mean(frame.y, **{keyword: sampling})
        with pytest.warns(elrs.DataWarning, match="elrs.Design"):
            elrs.mean(frame.y).refit(**{keyword: sampling})
    elrs.mean(frame.y, weights=sampling, clusters=frame.cluster)
    elrs.mean(frame.y, weights=frame["count"], freq_weights=frame["count"])
    frame["trials"] = frame.events + frame["count"]
    with pytest.warns(elrs.DataWarning, match=r"successes \+ failures"):
        elrs.glm("events / trials ~ x", frame, "binomial", freq_weights="trials")


def test_a_level_given_as_alpha(frame):
    with pytest.warns(elrs.DataWarning, match="for 95%, use alpha=0.05"):
        elrs.mean(frame.y).conf_int(0.95)


def test_durations_need_a_unit(frame):
    with pytest.raises(elrs.InputError, match="durations; choose a unit"):
        elrs.mean(pd.to_timedelta(frame.events, unit="D"))


def test_a_column_can_be_named_with_its_data(frame):
    for call, names in [
        (elrs.mean, "y"),
        (elrs.sd, "y"),
        (elrs.quantile, "y"),
        (elrs.correlation, "xy"),
    ]:
        named = call(*names, data=frame, freq_weights="count")
        given = call(*(frame[name] for name in names), freq_weights=frame["count"])
        pd.testing.assert_series_equal(named.params, given.params)
    assert list(elrs.mean(["x", "y"], data=frame).params.index) == ["x", "y"]
    with pytest.raises(elrs.InputError, match="data="):
        elrs.mean("y")


def test_regions_are_labelled_by_their_own_level(frame):
    fit = elrs.lm("y ~ x + w", frame)
    assert "60.65% " not in (words := repr(fit.conf_region(["x", "w"], critical_value=1.0)))
    assert "39.35% " in words
    assert "99.9999999% " in repr(fit.conf_region(["x", "w"], 1e-9, points=4))


def test_an_unbounded_bootstrap_is_explained():
    with pytest.warns(elrs.DataWarning, match="outside the hull of"):
        elrs.mean([0.0] * 18 + [1.0] * 2).conf_int(calibration="bootstrap", draws=199, seed=1)


# Files


@pytest.mark.parametrize(
    "before", ["", "Trial results\n", "Trial{0}{0}\n\nexport{0}{0}\n", "sep={0}\n"]
)
@pytest.mark.parametrize(
    ("sep", "decimal"), [(",", "."), (";", "."), (";", ","), ("\t", "."), ("|", ".")]
)
def test_the_arguments_in_a_hint_mend_the_file(frame, before, sep, decimal):
    data = frame[["y", "x", "w"]].round(3)
    text = before.format(sep) + data.to_csv(index=False, sep=sep, decimal=decimal)
    arguments = {}
    try:
        misread = pd.read_csv(io.StringIO(text))
    except pd.errors.ParserError:
        arguments = {"sep": sep, "decimal": decimal}
        misread = pd.read_csv(io.StringIO(text), **arguments)
    if list(misread.columns) == ["y", "x", "w"]:
        assert not before
        return
    for call in (
        lambda data: elrs.lm("y ~ x", data),
        lambda data: elrs.lm("np.exp(y) ~ x", data),
        lambda data: elrs.mean("y", data=data),
        lambda data: elrs.nonlinear("y ~ a + b * x", data, {"a": 0, "b": 0}, "x"),
    ):
        with pytest.raises(elrs.InputError, match="read_csv") as caught:
            call(misread)
        advice = re.search(r"read_csv\(\.\.\., (.*)\)\.$", str(caught.value))[1]
        mended = pd.read_csv(io.StringIO(text), **arguments | eval(f"dict({advice})"))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert_allclose(call(mended).params, call(data).params)
