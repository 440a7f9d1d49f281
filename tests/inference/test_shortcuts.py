"""On many rows, tests and intervals take shortcuts. They must end where the plain path does.

`nonlinear` states the same moments as equations, for which there are no shortcuts.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import elrs

ROWS = 33_000


def draw(kind):
    rng = np.random.default_rng(len(kind))
    (u, w), error = rng.normal(size=(2, ROWS)), rng.exponential(size=ROWS) - 1
    if kind == "heavy tails":
        u, w, error = rng.standard_t(2.5, (3, ROWS))
    if kind == "gross outliers":
        error[:3] *= 1e3
        u[3:5] *= 300
    if kind == "a rare category":
        w = 1.0 * (np.arange(ROWS) % 2_000 == 7)
    data = pd.DataFrame({"u": u, "w": w, "y": 0.3 * u - 0.2 * w + error})
    data["weight"] = rng.integers(0, 4, ROWS) if kind == "counts" else 1
    return data.sort_values("y") if kind == "sorted rows" else data


@pytest.mark.parametrize(
    "kind", ["normal", "heavy tails", "gross outliers", "a rare category", "sorted rows", "counts"]
)
def test_shortcuts_end_where_the_plain_path_does(kind):
    data, weights = draw(kind), "weight" if kind == "counts" else None
    fit = elrs.lm("y ~ u + w", data, freq_weights=weights)
    start = dict(zip("abc", fit.params, strict=True))
    plain = elrs.nonlinear("y ~ a + b*u + c*w", data, start, "u + w", freq_weights=weights)
    errors = fit.bse.to_numpy()[:, None]
    assert_allclose(fit.conf_int() / errors, plain.conf_int() / errors, rtol=0, atol=1e-6)
    x = np.column_stack([np.ones(ROWS), data.u, data.w])
    for value in (fit.params["u"] + 2 * fit.bse["u"], 0):
        test = fit.test({"u": value})
        assert_allclose(test.statistic, plain.test({"b": value}).statistic, rtol=1e-7)
        residuals = data.y.to_numpy() - x @ test.params.to_numpy()
        assert_allclose((test.probabilities.to_numpy() * residuals) @ x, 0, atol=1e-7)


def test_a_remote_hypothesis_is_checked_on_every_row_and_on_any_threads():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(300_000), rng.normal(size=(300_000, 5))])
    y = x.sum(axis=1) + rng.exponential(size=len(x))
    one, two = (elrs.lm(y, x, control=elrs.Control(threads=n)).test({"x1": -9}) for n in (1, 2))
    p = one.probabilities
    assert one.statistic == two.statistic
    assert one.statistic > len(x)
    assert_allclose(-2 * np.log(len(x) * p).sum(), one.statistic, rtol=1e-7)
    assert_allclose((p * (y - x @ one.params.to_numpy())) @ x, 0, atol=1e-6)


@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-6])
@pytest.mark.parametrize("rows", [2, 5, 100])
def test_the_ends_for_a_single_mean_are_where_its_test_rejects(rows, alpha):
    rng = np.random.default_rng(rows)
    x, weights = rng.lognormal(size=rows) ** 2, rng.uniform(0.5, 1.5, rows)
    for keywords in ({}, {"weights": weights}):
        fit = elrs.mean(x, **keywords)
        ends = fit.conf_int(alpha).iloc[0]
        assert_allclose([elrs.evaluate(x - end, **keywords).pvalue for end in ends], alpha, 1e-5)
        assert_allclose(fit.conf_int(alpha, of="1 - 2 * mean").iloc[0], (1 - 2 * ends)[::-1])


@pytest.mark.parametrize("also_in_y", [False, True])
def test_a_large_array_has_its_missing_rows_and_its_constant_found(also_in_y):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(40_000, 4)), rng.normal(size=40_000)
    x[:, 0], x[:, 2] = np.arange(len(x)) % 9_999 < 9_990, 3
    assert elrs.lm(y, x).overall.statistic == elrs.lm(y, pd.DataFrame(x)).overall.statistic
    x[7, 1], y[9] = np.nan, np.nan if also_in_y else 0
    with pytest.warns(elrs.DroppedRowsWarning, match=f"dropped {1 + also_in_y} of") as caught:
        assert elrs.lm(y, x).nobs == 39_999 - also_in_y
    assert len(caught) == 1
    x[9, 3] = np.inf
    with pytest.raises(elrs.InputError, match="column 3 of X is infinite in row 9"):
        elrs.lm(y, x)
