"""The small-sample calibration, against its definition with n by n matrices."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import table

import elrs

SMALL = {"calibration": "small_sample"}
CELLS = "celltype[T.large] = 0, celltype[T.smallcell] = 0, celltype[T.adeno] = 0"


def veteran():
    return table("veteran").assign(block=np.arange(137) // 10)


def dense(x, e, lhs, clusters=None):
    """The scale and the degrees of freedom, from working rows and residuals."""
    rest = np.eye(len(x)) - x @ np.linalg.pinv(x)
    u = np.linalg.qr(np.linalg.pinv(x).T @ lhs.T)[0]
    groups = np.arange(len(x)) if clusters is None else clusters
    a = np.zeros((len(set(groups)), *u.shape))
    for own, label in zip(a, np.unique(groups), strict=True):
        at = groups == label
        values, vectors = np.linalg.eigh(rest[np.ix_(at, at)])
        roots = np.where(values > 1e-10, np.abs(values) + 1e-300, np.inf) ** -0.5
        own[at] = (vectors * roots) @ vectors.T @ u[at]
    plain, enlarged = pd.DataFrame(u * e[:, None]).groupby(groups).sum().to_numpy(), e @ a
    p = np.einsum("gis,hit->ghst", a, rest @ a, optimize=True)
    spread = np.einsum("ghst,ghts->", p, p) + (np.einsum("ghss->gh", p) ** 2).sum()
    r = len(lhs)
    scale = np.trace(np.linalg.solve(enlarged.T @ enlarged, plain.T @ plain)) / r
    return scale, r * (r + 1) / spread


def assert_corrected(test, scale, degrees):
    r = test.df
    assert_allclose(test.df_denominator, degrees - r + 1, 1e-7)
    factor = scale * (degrees - r + 1) / (degrees * r)
    assert_allclose(test.pvalue, stats.f.sf(factor * test.statistic, r, degrees - r + 1), 1e-6)
    assert_allclose(factor * test.critical_value, stats.f.isf(0.05, r, degrees - r + 1), 1e-6)


@pytest.mark.parametrize(
    ("clusters", "hypothesis", "statistic", "scale", "degrees"),
    [
        (None, "karno = 0", 28.251736, 0.953456, 56.043552),
        (None, "diagtime = 0", 0.288407, 0.805615, 4.889094),
        (None, CELLS, 43.647211, 0.959310, 78.507093),
        ("block", "karno = 0", 35.547217, 0.957873, 12.201021),
        ("block", "diagtime = 0", 0.349326, 0.688374, 3.988399),
        ("block", CELLS, 28.988778, 0.799608, 7.786975),
    ],
)
def test_veteran_agrees_with_club_sandwich(clusters, hypothesis, statistic, scale, degrees):
    fit = elrs.lm("time ~ karno + diagtime + celltype", veteran(), clusters=clusters)
    test = fit.test(hypothesis, **SMALL)
    found = test.df_denominator / (degrees * test.df) * scale * test.statistic
    assert_allclose(test.statistic, statistic, 2e-6)
    assert_allclose(test.df_denominator + test.df - 1, degrees, 1e-6)
    assert_allclose(test.pvalue, stats.f.sf(found, test.df, test.df_denominator), 2e-5)
    assert f"{test.df_denominator:#.4g} df" in str(test)


@pytest.mark.parametrize("size", [None, 2, 15])
@pytest.mark.parametrize("tested", [[1], [1, 3], [0, 1, 2, 3]])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_regressions_follow_the_definition(family, tested, size):
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(240), rng.lognormal(size=240), rng.normal(50, 1, (240, 2))])
    y, weights = rng.poisson(5, 240) + 1.0, rng.uniform(0.7, 1.3, 240)
    clusters = size and rng.permutation(240) // size
    link = None if family == "gaussian" else "log"
    fit = elrs.glm(y, x, family, link, weights=weights, clusters=clusters)
    mu = fit.fittedvalues
    spread = mu ** {"gaussian": 0, "poisson": 0.5, "gamma": 1}[family] / np.sqrt(weights)
    rows, lhs = x * ((mu if link else 1) / spread)[:, None], np.eye(4)[tested]
    test = fit.test(lhs, lhs @ (fit.params + 0.3 * fit.bse), **SMALL)
    assert_corrected(test, *dense(rows, (y - mu) / spread, lhs, clusters))


def test_instruments_restrictions_and_expressions_follow_the_definition():
    rng = np.random.default_rng(2)
    z = np.column_stack([np.ones(80), rng.exponential(size=(80, 2))])
    x = z + [0, 0.5, 0] * rng.normal(size=(80, 1))
    y = x @ [1, 2, 3] + rng.normal(size=80)
    fit = elrs.iv(y, x, instruments=z)
    _, b, c = fit.params
    projected, e = z @ np.linalg.lstsq(z, x, rcond=None)[0], y - x @ fit.params
    expected = dense(projected, e, np.array([[0, 1 / c, -b / c**2]]))
    assert_corrected(fit.test("x1 / x2 = 0.6", **SMALL), *expected)
    held = elrs.lm(y, x).restrict("x2 = 3").test("x1 = 2", **SMALL)
    assert_allclose(held.df_denominator, dense(x[:, :2], e, np.eye(2)[1:])[1])


def test_a_row_of_extreme_leverage_keeps_the_degrees_of_freedom():
    rng = np.random.default_rng(3)
    x, y = np.column_stack([np.ones(60), rng.normal(size=(60, 2))]), rng.normal(size=60)
    x[0, 1] = 1e5
    fit = elrs.lm(y, x)
    for lhs in np.eye(3)[1:, None]:
        found = fit.test(lhs, lhs @ fit.params, **SMALL).df_denominator
        assert_allclose(found, dense(x, fit.resid, lhs)[1], 0.05)


@pytest.mark.parametrize("model", ["lm", "iv", "sd", "clustered"])
def test_counts_equal_repeated_rows(model):
    data = veteran().assign(n=np.arange(137) % 3)
    call = {
        "lm": lambda d, **k: elrs.lm("time ~ karno + age", d, **k),
        "iv": lambda d, **k: elrs.iv("time ~ karno", d, "karno + age", **k),
        "sd": lambda d, **k: elrs.sd("age", data=d, **k),
        "clustered": lambda d, **k: elrs.lm("time ~ karno", d, clusters="block", **k),
    }[model]
    repeated = data.loc[data.index.repeat(data.n)].reset_index()
    counted = call(data, freq_weights="n", **SMALL)
    assert_allclose(counted.conf_int(), call(repeated, **SMALL).conf_int(), 1e-6)


@pytest.mark.parametrize("instruments", [None, "karno + age + diagtime"])
def test_partitions_give_what_memory_does(instruments):
    data = veteran().assign(n=1 + np.arange(137) % 3, w=np.linspace(1, 2, 137))

    def test(frame):
        options = SMALL | {"weights": "w", "freq_weights": "n"}
        if instruments:
            return elrs.iv("time ~ karno + age", frame, instruments, **options).overall
        return elrs.glm("status ~ karno + age", frame, "binomial", **options).overall

    here, there = test(data), test(dd.from_pandas(data, npartitions=3))
    assert_allclose([there.pvalue, there.df_denominator], [here.pvalue, here.df_denominator], 1e-6)


def test_a_mean_gets_the_f_calibration():
    x = table("veteran")[["karno", "age"]]
    fit = elrs.mean(x)
    assert (
        fit.test(value=[55, 57], **SMALL).pvalue == fit.test(value=[55, 57], calibration="f").pvalue
    )
    assert elrs.evaluate(x - [55, 57], **SMALL).df_denominator == 135
    pd.testing.assert_frame_equal(elrs.screen(x, 57, **SMALL), elrs.screen(x, 57))


def test_a_clustered_mean_has_the_degrees_of_its_regression():
    data = veteran().assign(g=np.sqrt(np.arange(137)).astype(int))
    tests = [
        elrs.mean("time", data=data, clusters="g", **SMALL).test(value=100),
        elrs.evaluate(data.time - 100, clusters=data.g, **SMALL),
        elrs.quantile("time", data=data, clusters="g", **SMALL).test(value=70),
    ]
    expected = dense(np.ones((137, 1)), data.time.to_numpy(), np.eye(1), data.g.to_numpy())[1]
    assert_allclose([test.df_denominator for test in tests], expected)


def test_users_moments_find_the_leverage_of_their_design():
    data = veteran()
    x, y = np.column_stack([np.ones(137), data.karno, data.diagtime]), np.log(data.time.to_numpy())
    own = elrs.moments(lambda _, b: x * (y - x @ b)[:, None], x, np.zeros(3))
    found, known = (fit.test([[0, 0, 1]], **SMALL) for fit in (own, elrs.lm(y, x)))
    assert 0.5 < found.df_denominator / known.df_denominator < 2
    assert found.critical_value > 6


def test_every_verb_follows_the_fit_and_can_override_it():
    plain = elrs.lm("time ~ karno + diagtime", veteran())
    fit = elrs.lm("time ~ karno + diagtime", veteran(), **SMALL)
    expected = plain.to_frame(**SMALL)
    for same in (
        fit,
        pickle.loads(pickle.dumps(fit)),
        plain.refit(**SMALL),
        fit.refit(method="el"),
    ):
        pd.testing.assert_frame_equal(same.to_frame(), expected)
    pd.testing.assert_frame_equal(fit.to_frame(calibration="chi2"), plain.to_frame())
    assert_allclose(fit.__maketables_coef_table__[["p", "ci95u"]], expected[["pvalue", "upper"]])
    assert fit.overall.calibration == fit.restrict("karno = 3").calibration == "small_sample"
    assert fit.overall.pvalue > plain.overall.pvalue
    assert fit.conf_region(["karno", "diagtime"], points=4).critical_value == pytest.approx(
        fit.overall.critical_value
    )
    assert_allclose(fit.test({"diagtime": expected.upper["diagtime"]}).pvalue, 0.05, 1e-5)
    assert pickle.loads(pickle.dumps(fit.overall)).df_denominator == fit.overall.df_denominator
    assert "small-sample F" in str(fit.summary())
    with pytest.raises(elrs.InputError, match="small_sample"):
        elrs.mean([1, 2, 4], calibration="smallsample")


def test_a_resampling_default_keeps_tests_and_intervals_in_step():
    fit = elrs.mean(table("veteran").age, calibration="bootstrap")
    assert_allclose(fit.test(value=fit.conf_int().upper).pvalue, 0.05, atol=2e-4)


def test_a_family_gives_each_hypothesis_its_own_critical_value():
    fit = elrs.lm("time ~ karno + diagtime + age", veteran(), **SMALL)
    many = fit.test_many(np.eye(4)[1:], draws=100_000, seed=1)
    assert many.calibration == "small_sample"
    assert (many.pvalues > fit.pvalues.iloc[1:] * 0.999).all()
    assert many.critical_values.idxmax() == "diagtime"
    at_ends = fit.test_many(np.eye(4)[1:], many.conf_int().upper, draws=100_000, seed=1)
    assert_allclose(at_ends.pvalues, 0.05, 1e-3)


def test_too_many_restrictions_get_no_pvalue():
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(30), rng.normal(size=(30, 5))])
    clusters = np.r_[np.zeros(12), np.ones(12), 2:8]
    fit = elrs.lm(rng.normal(size=30), x, clusters=clusters, **SMALL)
    assert fit.pvalues.notna().all()
    with pytest.warns(elrs.DataWarning, match="fewer restrictions"):
        assert np.isnan(fit.overall.pvalue)


def test_a_chi_square_summary_names_its_doubtful_rows():
    fit = elrs.lm("time ~ karno + diagtime", veteran())
    (note,) = fit.summary().notes
    assert f"diagtime ({fit.to_frame(**SMALL).pvalue['diagtime']:.4f})" in note
    assert 'calibration="small_sample"' in note
    assert "karno" not in note
    assert not fit.summary(**SMALL).notes
    assert not elrs.lm("time ~ karno + age", veteran()).summary().notes
    assert "small_sample" in str(elrs.mean([1, 2, 4, 3, 9, 5]).summary())


def series(a, rows=400, seed=5):
    noise = np.random.default_rng(seed).normal(size=rows)
    return np.convolve(noise, a ** np.arange(rows))[:rows]


def test_automatic_smoothing_follows_its_definition():
    x = series(0.6)
    fit, c = elrs.mean(x, smooth="auto"), x - x.mean()
    a = c[1:] @ c[:-1] / (c[:-1] @ c[:-1])
    b = 1.3307 * (400 * 4 * a**2 / (1 - a) ** 4) ** 0.2
    w = 1 - np.abs(np.arange(1 - np.ceil(b), np.ceil(b))) / b
    w /= w.sum()
    smoothed, k = np.convolve(x, w, "valid"), np.convolve(w, w) / (w @ w)
    statistic = elrs.evaluate(smoothed).statistic * (w @ w) * (1 - k.sum() / len(smoothed))
    pvalue = stats.f.sf(statistic, 1, len(smoothed) / (k @ k) - 1)
    assert_allclose(fit.bandwidth, b)
    for test in (fit.test(value=0), elrs.evaluate(x, smooth="auto")):
        assert_allclose([test.statistic, test.pvalue], [statistic, pvalue], 1e-7)
    for same in (pickle.loads(pickle.dumps(fit)), fit.refit(method="el")):
        assert_allclose(same.conf_int(), fit.conf_int())
    assert_allclose(fit.test(value=fit.conf_int().upper).pvalue, 0.05, 1e-5)


def test_the_automatic_bandwidth_ignores_units_and_origins():
    data = pd.DataFrame({"x": series(0.7), "y": series(0.5, seed=6)})
    fits = [elrs.lm("y ~ x", d, smooth="auto") for d in (data, data * 1e3 + [7e3, 0])]
    assert_allclose(fits[0].bandwidth, fits[1].bandwidth)
    assert_allclose(fits[0].pvalues["x"], fits[1].pvalues["x"], 1e-6)


def test_a_narrow_bandwidth_is_doubted_only_on_dependent_rows():
    with pytest.warns(elrs.DataWarning, match="smooth='auto'"):
        elrs.mean(series(0.6), smooth=elrs.Smooth())
    with pytest.warns(elrs.DataWarning, match="smooth='auto'"):
        elrs.evaluate(series(0.6), smooth=elrs.Smooth())
    assert elrs.mean(series(0.0), smooth=elrs.Smooth()).bandwidth < 1
