"""A contrast that rests on one row, one cluster or a constant group gets no p-value or interval."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import elrs


def fields(rare="quarry"):
    rng = np.random.default_rng(4)
    labels = ["field"] * 30 + ["forest"] * 29 + [rare]
    return pd.DataFrame({"y": rng.poisson(4, 60) + 1.0, "x": rng.normal(size=60), "g": labels})


def warned_once(call, words):
    with pytest.warns(elrs.DataWarning, match=words) as caught:
        found = call()
    assert len(caught) == 1
    return found


@pytest.mark.parametrize("calibration", ["chi2", "f", "small_sample", "adjusted"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_category_with_one_row_leaves_the_other_contrasts_alone(family, calibration):
    data = fields()
    fit = elrs.glm("y ~ x + g", data, family, calibration=calibration)
    frame = warned_once(fit.to_frame, r"g = 'quarry' \(1 row\)")
    assert frame.loc["g[T.quarry]", ["pvalue", "lower", "upper"]].isna().all()
    assert "quarry" in warned_once(fit.summary, "quarry").notes[-1]
    if calibration in ("chi2", "small_sample"):
        without = elrs.glm("y ~ x + g", data[:-1], family, calibration=calibration).to_frame()
        assert_allclose(
            frame.iloc[[0, 1, 2], :6].drop("g[T.quarry]", errors="ignore"),
            without.loc[frame.index[:3].drop("g[T.quarry]", errors="ignore")].iloc[:, :6],
            1e-6,
        )


def test_a_rare_reference_level_voids_only_what_rests_on_it():
    fit = elrs.lm("y ~ x + g", fields("bog"))
    assert list(warned_once(lambda: fit.pvalues, "'bog'").dropna().index) == ["x"]
    assert 0 < fit.test("g[T.field] = g[T.forest]").pvalue < 1
    many = warned_once(lambda: fit.test_many(fit.pairwise("g"), draws=999, seed=1), "'bog'")
    assert many.pvalues.notna().sum() == many.conf_int().lower.notna().sum() == 1
    assert many.status == "converged"
    test = warned_once(lambda: fit.test("g[T.field] = 0", calibration="bootstrap", draws=99), "bog")
    assert np.isnan(test.pvalue)


def test_instruments_keep_the_contrasts_that_a_rare_level_does_not_touch():
    data = fields().assign(z=lambda d: d.x + np.sin(np.arange(60)), w=lambda d: d.x**3)
    frame = warned_once(elrs.iv("y ~ x + g", data, "z + w + g").to_frame, "quarry")
    assert list(frame.index[frame.pvalue.isna()]) == ["g[T.quarry]"]


def test_a_constant_group_is_named_and_keeps_its_statistic():
    fit = elrs.lm("y ~ g", {"g": [0] * 5 + [1] * 6, "y": [0.0] * 5 + [3, 4, 5, 2, 1, 6]})
    test = warned_once(lambda: fit.test("Intercept = 0, g = 3"), r"g = 0 \(5 rows\)")
    assert_allclose(test.statistic, 0.5204312, 1e-6)
    assert np.isnan(test.pvalue)
    assert fit.test("Intercept + g = 3").pvalue == pytest.approx(0.47066, abs=1e-5)


def test_one_treated_cluster_is_named():
    data = fields().assign(unit=np.arange(60) // 3, treated=np.arange(60) < 3)
    fit = elrs.lm("y ~ x + treated", data, clusters="unit")
    assert list(warned_once(fit.conf_int, "cluster 0").dropna().index) == ["Intercept", "x"]


def test_demeaned_rows_keep_their_slope_beside_an_intercept():
    data = fields()[["x", "y"]].assign(unit=np.arange(60) // 3)
    within = (data - data.groupby("unit").transform("mean")).assign(unit=data.unit)
    frame = warned_once(elrs.lm("y ~ x", within, clusters="unit").to_frame, "every cluster")
    alone = elrs.lm("y ~ x - 1", within, clusters="unit").to_frame()
    assert_allclose(frame.iloc[1, :6].astype(float), alone.iloc[0, :6].astype(float), 1e-6)


@pytest.mark.parametrize("model", [elrs.mean, elrs.quantile])
def test_a_constant_sample_is_certain_of_nothing(model):
    fit = model(np.zeros(20))
    assert warned_once(fit.conf_int, "no spread").isna().all(axis=None)
    assert np.isnan(warned_once(lambda: fit.test(value=0.01), "no spread").pvalue)
