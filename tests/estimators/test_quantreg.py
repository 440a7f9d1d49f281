"""Quantile regression."""

import numpy as np
import pandas as pd
import pytest
from applied_support import CRITICAL, panel, profiled, summed
from numpy.testing import assert_allclose
from scipy import optimize, special

import elrs

DATA = panel()


@pytest.mark.parametrize("q", [0.1, 0.5, 0.75])
@pytest.mark.parametrize("rows", [40, 3000])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.filterwarnings("ignore::elrs.DataWarning")
def test_the_check_loss_is_the_least_that_a_linear_programme_finds(q, rows, tied):
    rng = np.random.default_rng(rows)
    x = np.column_stack([np.ones(rows), rng.lognormal(size=rows), rng.integers(0, 3, rows)])
    y, counts = x.sum(axis=1) + rng.standard_t(2, rows), rng.integers(1, 4, rows)
    x, y = (x.round(), y.round()) if tied else (x, y)
    residuals = elrs.quantreg(y, x, q, freq_weights=counts).resid
    dual = optimize.linprog(-y, A_eq=x.T, b_eq=np.zeros(3), bounds=np.outer(counts, [q - 1, q]))
    assert counts @ (residuals * (q - (residuals < 0))) == pytest.approx(-dual.fun, 1e-9)


@pytest.mark.parametrize("q", [0.25, 0.5])
@pytest.mark.parametrize("clusters", [None, "firm"])
def test_ends_against_the_smoothed_moments(q, clusters):
    fit = elrs.quantreg("y ~ x", DATA, q, clusters=clusters)
    x, y = np.column_stack([np.ones(len(DATA)), DATA.x]), DATA.y.to_numpy()
    rank = int(np.ceil((4 * q * (1 - q) * len(y)) ** (2 / 3)))
    assert fit.bandwidth == pytest.approx(np.sort(abs(fit.resid))[rank + 1] / 3)
    for end in fit.conf_int().loc["x"]:

        def moments(free, end=end):
            g = x * (special.expit((x @ [free[0], end] - y) / fit.bandwidth) - q)[:, None]
            return g if clusters is None else summed(g, DATA.firm)

        found = profiled(moments, fit.smoothed_params.iloc[0], 0.05)
        assert found == pytest.approx(CRITICAL, 1e-6)
    assert fit.test(value=fit.smoothed_params).statistic < 1e-10
    assert fit.refit(freq_weights="k").bandwidth == fit.bandwidth


def test_units_and_counts_change_nothing():
    fit = elrs.quantreg("y ~ x + d", DATA, 0.3, freq_weights="k")
    repeated = DATA.loc[DATA.index.repeat(DATA.k)]
    other = elrs.quantreg("I(1e6 * y + 3e6) ~ I(x / 1e3) + d", repeated, 0.3)
    assert_allclose(other.statistics[1:], fit.statistics[1:], 1e-6)
    assert other.bandwidth == pytest.approx(1e6 * fit.bandwidth)
    pd.testing.assert_series_equal(fit.predict(DATA), fit.fittedvalues)


def test_thin_tails_and_heavy_ties_warn():
    with pytest.warns(elrs.DataWarning, match="rows lie beyond the 0.97 quantile"):
        elrs.quantreg("y ~ x", DATA, 0.97)
    counts = np.random.default_rng(1).poisson(1.0, 2000)
    with pytest.warns(elrs.DataWarning, match="tied"):
        elrs.quantreg("y ~ 1", {"y": counts}, 0.4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"q": 1}, "between 0 and 1"),
        ({"q": [0.2, 0.5]}, "q must be a number"),
        ({"bandwidth": 0}, "must be positive"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(elrs.InputError, match=words):
        elrs.quantreg("y ~ x", DATA, **options)


@pytest.mark.parametrize("q", [0.1, 0.9])
def test_tests_and_intervals_agree_on_a_bumpy_profile(q):
    fit = elrs.quantreg("time ~ karno + age + celltype", elrs.datasets.load("veteran"), q)
    for name, ends in fit.conf_int(of=["karno", "age"]).iterrows():
        assert_allclose([fit.test({name: end}).statistic for end in ends], CRITICAL, 1e-4)


def test_the_small_sample_calibration_counts_every_row():
    fit = elrs.quantreg("y ~ x", DATA, 0.2)
    expected = elrs.lm("y ~ x", DATA).test("x = 1", calibration="small_sample").df_denominator
    assert fit.test("x = 1", calibration="small_sample").df_denominator == pytest.approx(expected)
