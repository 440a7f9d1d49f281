"""The forms that censored samples come in, and what is refused."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import elrs
from elrs import kernels

X, DX = [3.0, 1.0, 4.0, 7.0, 9.0], [1, 0, 1, 2, 1]
Y, DY = [2.0, 6.0, 5.0, 8.0], [1, 1, 0, 1]
WORDS = np.array(["right", "event", "left"])
COLUMNS = {"time": Y + X, "arm": ["b"] * 4 + ["a"] * 5, "status": DY + DX}


def expected():
    return elrs.two_sample(X, Y, status=(DX, DY)).test().statistic


@pytest.mark.parametrize("make", [np.array, tuple, pd.Series, pl.Series, pa.array])
def test_vectors_of_any_library(make):
    status = make(WORDS[DX].tolist()), make([code == 1 for code in DY])
    assert elrs.two_sample(make(X), make(Y), status=status).test().statistic == expected()


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("formula", ["time ~ arm", "np.log(time) ~ C(arm)"])
def test_frames_of_any_library(make, formula):
    fit = elrs.two_sample(formula, make(COLUMNS), status="status")
    assert fit.groups == ("arm = a", "arm = b")
    assert fit.test().statistic == expected()


def test_the_first_category_is_x():
    frame = pd.DataFrame(COLUMNS).astype({"arm": pd.CategoricalDtype(["c", "b", "a"])})
    assert elrs.two_sample("time ~ arm", data=frame).groups == ("arm = b", "arm = a")


def test_censored_data_and_one_sample_forms():
    x, y = (
        stats.CensoredData([3, 4, 9], left=[7], right=[1]),
        stats.CensoredData([2, 6, 8], right=[5]),
    )
    assert elrs.two_sample(x, y).test().statistic == expected()
    frame = pd.DataFrame({"t": X, "d": DX})
    fits = [
        elrs.one_sample("t", data=frame, status="d"),
        elrs.one_sample("t ~ 1", frame, status="d"),
        elrs.one_sample(X, lambda t: t, status=DX),
        elrs.one_sample(X, X, status=DX),
    ]
    assert [fit.test(5).statistic for fit in fits] == pytest.approx(
        [elrs.one_sample(x).test(5).statistic] * 4
    )


def test_status_of_only_one_and_two_warns_unless_it_is_words():
    with pytest.warns(elrs.DataWarning, match="survival package"):
        elrs.one_sample(X, status=[1, 2, 1, 2, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        elrs.one_sample(X, status=WORDS[[1, 2, 1, 2, 1]])
        elrs.two_sample(X, Y, status=(WORDS[DX], DY))


def test_missing_values_are_dropped_from_a_matrix_too():
    x, dx = np.array([np.nan, *X, 5.0]), [1, *DX, None]
    matrix = 1.0 * (x[:, None] > Y)
    with pytest.warns(elrs.DroppedRowsWarning, match="2 of 7"):
        assert elrs.two_sample(x, Y, matrix, status=(dx, DY)).test(0.5).statistic == pytest.approx(
            expected()
        )
    frame = pd.DataFrame({"time": [*Y, *X, 1], "arm": [*COLUMNS["arm"], None], "d": [*DY, *DX, 1]})
    with pytest.warns(elrs.DroppedRowsWarning, match="1 of 10"):
        assert elrs.two_sample("time ~ arm", frame, status="d").test().statistic == expected()
    with pytest.raises(elrs.InputError, match="missing"):
        elrs.two_sample(x, Y, missing="raise")


def test_arrays_are_neither_changed_nor_kept():
    x = np.array(X)
    fit = elrs.two_sample(x, Y, kernels.separable(lambda t: np.sqrt(t, out=t), np.sqrt))
    assert x.tolist() == X
    x[:] = 0
    assert fit.support[0].tolist() == sorted(X)


def test_a_function_is_called_once():
    shapes = []
    elrs.two_sample(X + X, Y, lambda x, y: shapes.append(x.shape) or x * y).conf_int()
    assert shapes == [(5, 4)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: elrs.one_sample(X, status=[1, 1, 3, 1, 1]), "holds 3 in row 2"),
        (lambda: elrs.one_sample(X, status=["dead"] * 5), "holds 'dead'"),
        (lambda: elrs.one_sample(X, status=DY), "4 rows, against 5"),
        (lambda: elrs.one_sample([1, np.inf]), "infinite in row 1"),
        (lambda: elrs.one_sample([]), "no rows"),
        (lambda: elrs.one_sample(X, freq_weights=[1, -1, 1, 1, 1]), "not negative"),
        (lambda: elrs.one_sample(X, "greater"), "one-sample kernel"),
        (lambda: elrs.one_sample(X).test(), "no natural null"),
        (lambda: elrs.one_sample(stats.CensoredData(X, interval=[[1, 2]])), "interval-censored"),
        (lambda: elrs.two_sample(X, Y, status=(DX, [0] * 4)), "in y, there is no usable event"),
        (lambda: elrs.two_sample(X, Y, status=DX), "must be a pair"),
        (lambda: elrs.two_sample("time ~ status", COLUMNS), "exactly two values"),
        (lambda: elrs.two_sample("time ~ army", COLUMNS), "Did you mean 'arm'"),
        (lambda: elrs.two_sample(X, Y, kernels.survival(100)), "constant"),
        (lambda: elrs.two_sample(X, Y, lambda x, y: 0 * x), "constant"),
        (lambda: elrs.two_sample(X, Y, lambda x, y: x[:, 0]), "returned shape"),
        (lambda: elrs.two_sample(X, Y, lambda x, y: np.where(x > y, np.nan, 1)), "not finite"),
        (lambda: elrs.two_sample(X, Y, np.eye(4)), "one row for each x"),
        (lambda: elrs.two_sample([1, 1], [1, 2], np.eye(2)), "function of the times"),
        (lambda: elrs.two_sample(np.arange(6e3), np.arange(6e3), np.hypot), "separable"),
        (lambda: elrs.two_sample(X, Y, []), "at least one kernel"),
        (lambda: elrs.two_sample(X, Y).test([0.5, 0.5]), "2 entries"),
        (lambda: elrs.two_sample(X, Y).test(np.nan), "finite"),
        (lambda: elrs.two_sample(X, Y).test(calibration="f"), "'bootstrap'"),
        (lambda: elrs.two_sample(X, Y).conf_region(), "two kernels"),
        (lambda: elrs.two_sample(X, Y, ["greater", "greater_equal"]).conf_region(), "determines"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(elrs.InputError, match=message):
        call()


def test_a_kernel_that_rests_on_the_end_of_follow_up_is_doubted():
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(size=2000), rng.uniform(0.5, 1, size=2000)
    data = {"time": np.minimum(times, ends), "dead": times < ends, "arm": np.arange(2000) % 2}
    with pytest.warns(elrs.DataWarning, match="cut both samples"):
        fit = elrs.two_sample("time ~ arm", data, status="dead", horizon=None)
    assert fit.test().pvalue < 0.001
    assert "not reliable" in " ".join(fit.summary().notes)
    for kernel in (
        elrs.kernels.survival(min(fit.support[0][-1], fit.support[1][-1])),
        elrs.kernels.rmst(2),
    ):
        with pytest.warns(elrs.DataWarning, match="outlives its follow-up"):
            elrs.two_sample("time ~ arm", data, kernel, status="dead", horizon=None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        kernels = ["mann_whitney", elrs.kernels.rmst(0.9), elrs.kernels.survival(0.8)]
        cut = elrs.two_sample("np.minimum(time, 0.9) ~ arm", data, kernels, status="dead")
    assert (cut.pvalues > 0.05).all()
