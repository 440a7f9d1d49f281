"""Data as people have it gives the answer of the clean input."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import elrs

FORMULA = "y ~ x + count + g + hit"


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"g": "category", "count": "uint8"}),
        lambda d: d.set_axis(pd.MultiIndex.from_arrays([d.g, d.cluster])),
        lambda d: d.to_dict("list"),
        lambda d: d.to_records(),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: (
            pl.DataFrame(d.to_dict("list"))
            .with_columns(pl.col("g").cast(pl.Enum(["a", "b", "c", "d"])))
            .lazy()
        ),
        lambda d: pl.DataFrame(d.to_dict("list")).with_columns(pl.col("g").cast(pl.Categorical)),
        lambda d: pa.table(d.astype({"g": "category"})),
    ],
)
@pytest.mark.parametrize("formula", [FORMULA, "y ~ x * g + I(count / 2)"])
def test_tables_of_every_kind(frame, convert, formula):
    expected = elrs.lm(formula, frame, weights="count", clusters="cluster")
    fit = elrs.lm(formula, convert(frame), weights="count", clusters="cluster")
    pd.testing.assert_series_equal(fit.bse, expected.bse)
    np.testing.assert_allclose(fit.predict(convert(frame)), expected.fittedvalues)


def read_only(x):
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        read_only,
        np.ma.masked_array,
        lambda x: x.tolist(),
        lambda x: x[::-1].copy()[::-1],
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(x.shape),
        lambda x: pl.DataFrame(x),
        *(
            lambda x, dtype=dtype: x.astype(dtype)
            for dtype in (">f8", ">i2", "f2", "f4", "i1", np.longdouble, object)
        ),
    ],
)
def test_arrays_of_every_kind(convert):
    g = np.random.default_rng(0).integers(-9, 11, (300, 7)).astype(float)
    given = convert(g.copy())
    assert elrs.evaluate(given).statistic == elrs.evaluate(g).statistic
    assert elrs.mean(given).test(value=0).statistic == elrs.mean(g).test(value=0).statistic
    np.testing.assert_array_equal(np.array(given, dtype=float), g)


def test_missing_values_of_every_kind_are_dropped_with_a_warning():
    values = [1.0, 4, None, 2, 8, 3]
    masked = np.ma.masked_equal([1, 4, -9, 2, 8, 3], -9)
    for x in (
        values,
        masked,
        pd.array(values, "Float64"),
        pl.Series(values),
        pa.array(values),
        np.array(values, dtype=float),
    ):
        with pytest.warns(elrs.DroppedRowsWarning, match="1 of 6"):
            assert elrs.mean(x).params.item() == 3.6
    with pytest.warns(elrs.DroppedRowsWarning):
        assert len(elrs.evaluate(np.array(values, dtype=float) - 3).probabilities) == 5


def test_row_wise_results_keep_the_index_of_the_complete_rows(frame):
    frame.loc[102, "g"] = None
    with pytest.warns(elrs.DroppedRowsWarning, match="'g'.*np.log") as caught:
        fit = elrs.lm("y ~ g + np.log(x + 2)", frame)
    assert caught[0].filename == __file__
    kept = frame.index[frame.g.notna() & (frame.x > -2)]
    for result in (
        fit.resid,
        fit.probabilities,
        fit.influence().displacement,
        fit.test("Intercept = 1").probabilities,
    ):
        assert result.index.equals(kept)
    assert fit.predict(frame).dropna().index.equals(kept)
    np.testing.assert_allclose(
        fit.refit(weights="count").params,
        elrs.lm("y ~ g + np.log(x + 2)", frame.loc[kept], weights="count").params,
    )


def test_awkward_names(frame):
    data = frame.rename(columns={"y": "yield", "x": "größe cm", "w": "lambda", "z1": "a.b"})
    fit, expected = (
        elrs.lm("yield ~ `größe cm` + lambda + I(lambda^2) + a.b", data),
        elrs.lm("y ~ x + w + I(w**2) + z1", frame),
    )
    assert fit.test("größe cm + lambda = `a.b`").statistic == pytest.approx(
        expected.test("x + w = z1").statistic
    )
    curve = elrs.nonlinear("yield ~ a + b * größe cm", data, {"a": 0, "b": 0}, "`größe cm`")
    np.testing.assert_allclose(curve.predict(data), elrs.lm("y ~ x", frame).fittedvalues)


@pytest.mark.parametrize(
    "write",
    [
        lambda x: f" {x:.2f} ",
        lambda x: f"{x:.2f}".replace(".", ","),
        lambda x: f"{x:,.2f}",
        lambda x: f"{x:,.2f}".replace(",", " "),
        lambda x: f"{x:,.2f}".translate({44: 46, 46: 44}),
    ],
)
def test_numbers_held_as_text_are_converted(frame, write):
    frame["x"] = (frame.x * 1000).round(2)
    with pytest.warns(elrs.DataWarning, match="as text"):
        fit = elrs.lm("y ~ x", frame.assign(x=frame.x.map(write)))
    pd.testing.assert_series_equal(fit.params, elrs.lm("y ~ x", frame).params)


def test_text_that_is_not_clearly_numbers(frame):
    def with_text(value):
        return frame.assign(x=[value, *frame.x.round(2).astype(str)[1:]])

    with pytest.warns(elrs.DataWarning), pytest.warns(elrs.DroppedRowsWarning):
        assert elrs.lm("y ~ x", with_text("n/a")).nobs == 159
    with pytest.raises(elrs.InputError, match="'x' looks like numbers but holds 'oops' in row 100"):
        elrs.lm("y ~ x", with_text("oops"))
    with pytest.raises(elrs.InputError, match=r"'1,200', which may be 1200 or 1\.2"):
        elrs.lm("y ~ x", frame.assign(x=["1,200", "3,400"] * 80))
    with pytest.raises(elrs.InputError, match="dates"):
        elrs.lm("y ~ x", frame.assign(x=pd.date_range("2020", periods=160).astype(str)))
    assert len(elrs.lm("y ~ C(x)", frame.assign(x=["1", "2", "3", "4"] * 40)).params) == 4


def test_labels_that_differ_by_case_get_a_warning(frame):
    with pytest.warns(elrs.DataWarning, match="case or spaces"):
        elrs.lm("y ~ g", frame.assign(g=frame.g.replace("b", "A ")))


def test_labels_are_escaped(frame):
    summary = elrs.lm(frame.y, frame[["x", "w"]].set_axis(["<b>&", "50%_$x$"], axis=1)).summary()
    assert "&lt;b&gt;&amp;" in summary.as_html()
    assert r"50\%\_\$x\$" in summary.as_latex()
    assert "<b>&" in summary.as_text()


def test_fits_go_side_by_side_in_table_packages(frame):
    import maketables
    from statsmodels.iolib.summary2 import summary_col

    fits = [elrs.lm("y ~ x", frame), elrs.iv("y ~ x + w", frame, "w + z1 + z2")]
    assert f"{fits[1].params['w']:.4f}***" in summary_col(fits, stars=True).as_latex()
    assert f"{fits[1].params['w']:.3f}" in maketables.ETable(fits).make(type="tex")


def test_bundled_tables_are_whole_and_each_load_is_fresh():
    shapes = {
        "mroz": (753, 8),
        "mroz_wage": (428, 6),
        "synth_tr": (250, 3),
        "veteran": (137, 8),
        "warpbreaks": (54, 3),
    }
    for name, shape in shapes.items():
        changed = elrs.datasets.load(name)
        changed["extra"] = 0
        assert elrs.datasets.load(name).dropna().shape == shape
    assert list(elrs.datasets.load("warpbreaks").tension.cat.categories) == ["L", "M", "H"]


@pytest.mark.parametrize("form", ["{:.1f} kg", "{:.0f} kg", "EUR {:.0f}", "about {:.2f}"])
def test_numbers_with_a_unit_do_not_become_dummies(frame, form):
    frame["text"] = (70 + 20 * frame.x).map(form.format)
    with pytest.raises(elrs.InputError, match="'text' holds numbers with a unit"):
        elrs.lm("y ~ text", frame)


def test_other_disguises_of_numbers(frame):
    text, expected = frame.x.round(1).astype(str), elrs.lm("y ~ np.round(x, 1)", frame).params
    with pytest.warns(elrs.DataWarning, match="read as numbers"):
        fit = elrs.lm("y ~ x", {"y": frame.y.to_numpy(), "x": text.to_numpy().astype("S")})
    np.testing.assert_allclose(fit.params, expected)
    with pytest.warns(elrs.DataWarning, match="label of its own"):
        elrs.lm("y ~ x", frame.assign(x=text.astype("category")))
    with pytest.raises(elrs.InputError, match=r"may be 1\.2 or 1200"):
        elrs.mean(pd.Series(["1.200", "950", "2.300", "870"]))
    assert len(elrs.lm("y ~ id", frame.assign(id="site " + frame.cluster.astype(str))).params) > 30


def test_names_that_python_or_the_formula_would_misread(frame):
    expected = elrs.lm("y ~ np.exp(x)", frame).params
    micro = frame.rename(columns={"x": "\u00b5"})
    np.testing.assert_allclose(elrs.lm("y ~ np.exp(\u00b5)", micro).params, expected)
    for formula in ("y ~ Intercept + w", "y ~ Intercept * w"):
        with pytest.raises(elrs.InputError, match="rename it"):
            elrs.lm(formula, frame.assign(Intercept=frame.x))
    with pytest.raises(elrs.InputError, match="cannot be used"):
        elrs.lm("y ~ Intercept + (w", frame.assign(Intercept=1))
    assert len(elrs.lm("y ~ Intercept + w", frame.assign(Intercept=1)).params) == 2


def test_censored_fits_go_into_tables_with_greenwoods_error():
    from maketables import ETable
    from statsmodels.duration.survfunc import SurvfuncRight
    from statsmodels.iolib.summary2 import summary_col

    veteran = elrs.datasets.load("veteran")
    fit = elrs.two_sample("time ~ trt", veteran, elrs.kernels.survival(100), status="status")
    curves = [SurvfuncRight(arm.time, arm.status) for _, arm in veteran.groupby("trt")]
    errors = [curve.surv_prob_se[curve.surv_times <= 100][-1] for curve in curves]
    assert fit.bse.item() == pytest.approx(np.hypot(*errors))
    assert fit.tvalues.item() ** 2 == pytest.approx(fit.test().statistic)
    assert f"({fit.bse.item():.4f})" in summary_col([fit]).as_text()
    assert f"{fit.params.item():.3f}" in ETable([fit]).make(type="tex")
