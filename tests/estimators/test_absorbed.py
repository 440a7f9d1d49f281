"""Absorbed effects, two-way clusters and instruments in formulas."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from applied_support import CRITICAL, dummies, panel, profiled, summed, within
from numpy.testing import assert_allclose
from scipy import stats

import elrs

DATA = panel()


def sandwich(x, weights, meat):
    bread = np.linalg.inv((x.T * weights) @ x)
    return bread @ meat @ bread


def unclustered_meat(z, e, w, firm):
    """Each level's variances from the dense system that the definition states."""
    meat = 0
    for rows in (np.flatnonzero(firm == level) for level in np.unique(firm)):
        s, total = w[rows] / w[rows].sum(), e[rows] @ z[rows]
        if s.max() > 0.3:
            meat += np.outer(total, total)
        else:
            v = np.linalg.solve(np.diag(1 - 2 * s) + np.outer(s, s), e[rows] ** 2 / w[rows])
            meat += (z[rows].T * w[rows] * v) @ z[rows]
    return meat


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("clusters", [None, "firm", "k"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.filterwarnings("ignore::elrs.DroppedRowsWarning")
def test_absorbing_equals_dummies_and_rescales_as_defined(family, clusters, weighted):
    data = DATA.assign(k=np.arange(len(DATA)) % 31, w=DATA.time**weighted)
    left, is_count = {"gaussian": "y", "poisson": "count"}[family], family == "poisson"
    fit = elrs.glm(
        f"{left} ~ x + d | firm + year",
        data,
        family,
        clusters=clusters,
        weights=data.w if weighted else None,
    )
    data = data.loc[fit.fittedvalues.index]
    w, y = (data.w / data.w.mean()).to_numpy(), data[left].to_numpy()
    law = sm.families.Poisson() if is_count else sm.families.Gaussian()
    peer = smf.glm(f"{left} ~ x + d + C(firm) + C(year)", data, family=law, var_weights=w)
    peer = peer.fit(tol=1e-13)
    mu = peer.fittedvalues.to_numpy()
    assert_allclose(fit.params, peer.params[["x", "d"]], 1e-8)
    assert_allclose(fit.fittedvalues, mu, 1e-7)
    assert_allclose(fit.predict(data), mu, 1e-7)
    information, n, firms = w * mu**is_count, len(data), data.firm.nunique()
    x, e = within(data[["x", "d"]], dummies(data, "firm", "year"), information), w * (y - mu)
    sums = x * e[:, None] if clusters is None else summed(x * e[:, None], data[clusters])
    meat = sums.T @ sums
    stated = meat if clusters else unclustered_meat(x, e, information, data.firm.to_numpy())
    stated = stated * (n - firms * (clusters != "k")) / (n - firms - 5)
    plain, stated = (sandwich(x, information, each) for each in (meat, stated))
    assert_allclose(fit.cov_params(), stated, 1e-6)
    if clusters is None and weighted:
        return
    gap = fit.conf_int().loc["x", "upper"] - fit.params["x"]

    def moments(other):
        moved = x @ [gap, other[0]]
        g = x * (w * (y - (mu * np.exp(moved) if is_count else mu + moved)))[:, None]
        return g if clusters is None else summed(g, data[clusters])

    found = profiled(moments, 0, fit.bse["d"]) * plain[0, 0] / stated[0, 0]
    assert found == pytest.approx(CRITICAL, 1e-6)


@pytest.mark.parametrize("clusters", [None, "firm", ["firm", "year"]])
@pytest.mark.parametrize(
    "model",
    [
        lambda data, **more: elrs.lm("y ~ x + g | firm + year", data, **more),
        lambda data, **more: elrs.iv("y ~ x | firm | d ~ z1 + z2", data, **more),
        lambda data, **more: elrs.glm("count ~ x | firm", data, "poisson", exposure="time", **more),
    ],
    ids=["lm", "iv", "poisson"],
)
@pytest.mark.filterwarnings("ignore::elrs.DroppedRowsWarning")
def test_counts_equal_repeated_rows(model, clusters):
    data = DATA.drop(DATA.index[DATA.firm < 6][::2])
    expected = model(data.loc[data.index.repeat(data.k)], clusters=clusters).to_frame()
    pd.testing.assert_frame_equal(
        model(data, clusters=clusters, freq_weights="k").to_frame(), expected
    )


def test_rows_that_tell_nothing_go_repeatedly_and_take_their_categories_along():
    # The new firm's second row is alone only once its first, alone in its year, has gone.
    extra = DATA.iloc[:2].assign(firm=99, year=[77, 0], g="rare").set_axis([1, 2])
    with pytest.warns(elrs.DroppedRowsWarning, match="dropped 2 rows.*alone"):
        fit = elrs.lm("y ~ x + g | firm + year", pd.concat([extra, DATA]), missing="raise")
    expected = elrs.lm("y ~ x + g | firm + year", DATA)
    pd.testing.assert_frame_equal(fit.to_frame(), expected.to_frame())
    assert "serial correlation" in " ".join(str(fit.summary()).split())


def test_effects_are_labelled_and_an_unseen_level_predicts_nan():
    data = DATA.assign(half=DATA.year // 3)
    fit = elrs.lm("y ~ x | firm + g^half", data)
    firms, cells = fit.fixed_effects.values()
    assert list(fit.fixed_effects) == ["firm", "g^half"]
    assert cells.iloc[0] == 0
    own = firms[data.firm].to_numpy() + cells[list(zip(data.g, data.half, strict=True))].to_numpy()
    assert_allclose(fit.fittedvalues, own + fit.params["x"] * data.x)
    with pytest.warns(elrs.DataWarning, match="level of firm that was not fitted, such as 99"):
        found = fit.predict(data.iloc[:2].assign(firm=[99, 0]))
    assert_allclose(found, [np.nan, fit.fittedvalues.iloc[1]])


@pytest.mark.parametrize("levels", [(2, 2), (25, 20)], ids=["by a table", "by sweeps"])
def test_three_effects_in_two_parts_that_no_row_links(levels):
    rng, part = np.random.default_rng(3), 100 * (DATA.firm % 2)
    a, b = (part + rng.integers(count, size=len(DATA)) // (1 + count // 20) for count in levels)
    data = DATA.assign(a=a, b=b, y=1e6 + DATA.y)
    with warnings.catch_warnings(action="ignore", category=elrs.DroppedRowsWarning):
        fit = elrs.lm("y ~ x | a + firm + b", data, freq_weights="k")
    data = data.loc[fit.resid.index]
    y, x = within(data[["y", "x"]] - [1e6, 0], dummies(data, "a", "firm", "b"), data.k).T
    assert_allclose(fit.resid, y - x * (data.k @ (x * y)) / (data.k @ x**2), atol=1e-8)
    assert_allclose(fit.predict(data), fit.fittedvalues, 0, 1e-7)


def test_a_stored_fit_is_unmoved_by_later_changes_to_the_data():
    data = {name: DATA[name].to_numpy(copy=True) for name in ("y", "x", "z1", "firm")}
    fit = elrs.lm("y ~ x | firm", data, offset=data["z1"], clusters="firm")
    for column in data.values():
        column.sort()
    assert pickle.loads(pickle.dumps(fit)).to_frame().equals(fit.to_frame())


def test_an_effect_that_a_finer_one_determines_costs_nothing():
    data = DATA.assign(sector=DATA.firm // 5)
    both, finer = (elrs.lm(f"y ~ x | {own}", data) for own in ("sector + firm", "firm"))
    pd.testing.assert_frame_equal(both.to_frame(), finer.to_frame())


def test_two_way_clusters_follow_their_definition():
    fit = elrs.lm("y ~ x", DATA, clusters=["year", DATA.firm])
    x = np.column_stack([np.ones(len(DATA)), DATA.x])
    g = x * fit.resid.to_numpy()[:, None]
    sums = [summed(g, labels) for labels in (DATA.firm, DATA.year, DATA.index)]
    a, b, c = (sandwich(x, 1, s.T @ s * len(s) / (len(s) - 1)) for s in sums)
    assert_allclose(fit.cov_params(), a + b - c)
    assert_allclose(fit.bse**2, np.max([np.diag(v) for v in (a, b, a + b - c)], axis=0))
    one_way = elrs.lm("y ~ x", DATA, clusters="firm")
    statistic = one_way.test("x = 1").statistic * (one_way.bse["x"] / fit.bse["x"]) ** 2
    assert fit.test("x = 1").pvalue == pytest.approx(stats.f.sf(statistic, 1, 5))
    assert fit.probabilities.index.equals(one_way.probabilities.index)
    pd.testing.assert_frame_equal(
        one_way.refit(clusters=["firm", "year"]).to_frame(), fit.to_frame()
    )


def test_every_way_to_a_two_way_mean_agrees():
    clusters = [DATA.firm, DATA.year]
    expected = elrs.lm("y ~ 1", DATA, clusters=clusters).test(value=4).pvalue
    assert elrs.mean(DATA.y, clusters=clusters).test(value=4).pvalue == pytest.approx(expected)
    assert elrs.evaluate(DATA.y - 4, clusters=clusters).pvalue == pytest.approx(expected)


def test_the_first_stage_counts_the_effects():
    expected = elrs.iv("y ~ x + C(firm) + [d ~ z1 + z2]", DATA).first_stage()
    assert_allclose(elrs.iv("y ~ x | firm | d ~ z1 + z2", DATA).first_stage(), expected)


@pytest.mark.parametrize("formula", ["y ~ x + [d ~ z1 + z2]", "y ~ x | d ~ z1 + z2"])
def test_instruments_in_the_formula(formula):
    expected = elrs.iv("y ~ x + d", DATA, "x + z1 + z2").to_frame()
    pd.testing.assert_frame_equal(elrs.iv(formula, DATA).to_frame(), expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: elrs.lm("y ~ x + I(firm * 2) | firm", DATA), r"explain 'I.firm . 2.'.*remove"),
        (lambda: elrs.lm("y ~ 1 | firm", DATA), "no regressors"),
        (lambda: elrs.lm("y ~ x | frim", DATA), "Did you mean 'firm'"),
        (lambda: elrs.lm("y ~ x | np.log(firm)", DATA), "names of columns"),
        (lambda: elrs.lm("y ~ x | time", DATA), "fit every row exactly"),
        (lambda: elrs.lm("y ~ x | d ~ z1", DATA), "use iv"),
        (lambda: elrs.glm("hit ~ x | firm", DATA, "binomial"), "biased in short panels"),
        (lambda: elrs.quantreg("y ~ x | firm", DATA), "cannot absorb"),
        (lambda: elrs.iv("y ~ x | d ~ z1", DATA, "z2"), "leave instruments= out"),
        (lambda: elrs.iv("y ~ x | firm", DATA), "needs instruments"),
        (lambda: elrs.lm("y ~ x | firm", DATA).predict(DATA, alpha=0.05), "leave alpha out"),
        (lambda: elrs.lm("y ~ x | firm", DATA).spec_test(), "cluster by"),
        (lambda: elrs.lm("y ~ x", DATA, clusters=["firm", "year", "g"]), "two at most"),
        (
            lambda: elrs.lm("y ~ x", DATA, clusters=["firm", "g"]).conf_int(
                calibration="bootstrap"
            ),
            "cannot be resampled",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(elrs.InputError, match=words):
        call()
