"""Comparisons of groups."""

import itertools

import numpy as np
import pandas as pd
import pytest
from applied_support import CRITICAL, panel, profiled, ratio, summed
from numpy.testing import assert_allclose
from scipy import optimize, stats

import elrs

DATA = panel()


def least(function, low, high):
    found = optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-11})
    return found.fun


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize("left", ["y", "count / time"])
@pytest.mark.parametrize("clusters", [None, "firm"])
def test_ends_of_means_and_ratios_of_totals(left, contrast, clusters):
    fit = elrs.compare(f"{left} ~ g", DATA, contrast=contrast, reference="b", clusters=clusters)
    y, x = (DATA.y, 1 + 0 * DATA.y) if left == "y" else (DATA["count"], DATA.time)
    assert_allclose(
        fit.groups.estimate, (y.groupby(DATA.g).sum() / x.groupby(DATA.g).sum())[[*"bac"]]
    )
    assert fit.groups.n.to_dict() == DATA.g.value_counts().to_dict()
    for end in fit.conf_int().iloc[1]:

        def moments(base, end=end):
            means = {
                "b": base[0],
                "c": base[0] + end if contrast == "difference" else base[0] * end,
            }
            g = np.column_stack([(DATA.g == n) * (y - mean * x) for n, mean in means.items()])
            return g if clusters is None else summed(g, DATA.firm)

        assert profiled(moments, fit.groups.estimate["b"], 0.1) == pytest.approx(CRITICAL, 1e-6)


@pytest.mark.parametrize(("statistic", "model"), [("mean", elrs.mean), ("sd", elrs.sd)])
def test_the_statistic_is_the_least_sum_of_the_groups_own(statistic, model):
    fit = elrs.compare("y ~ g", DATA, statistic)
    own = [model(y.to_numpy()) for _, y in DATA.y.groupby(DATA.g)]
    ends = fit.groups.estimate.agg(["min", "max"])
    expected = least(lambda t: sum(each.test(value=t).statistic for each in own), *ends)
    assert fit.overall.statistic == pytest.approx(expected, 1e-7)
    assert_allclose(
        fit.groups[["lower", "upper"]], pd.concat(each.conf_int() for each in own), 1e-7
    )


@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.parametrize("q", [0.5, 0.8])
def test_quantiles_against_every_pair_of_values(q, contrast):
    data = DATA.assign(y=(DATA.y + 5).round(1))
    fit, costs = elrs.compare("y ~ flag", data, q, contrast), []
    for _, y in data.y.groupby(data.flag):
        own = elrs.quantile(y, q)
        costs.append({t: own.test(value=t).statistic for t in {*data.y, own.params.item()}})
    observed = [set(y) for _, y in data.y.groupby(data.flag)]
    accepted = [
        b - a if contrast == "difference" else b / a
        for a, b in itertools.product(*observed)
        if costs[0][a] + costs[1][b] <= CRITICAL
    ]
    assert_allclose(fit.conf_int().iloc[0], [min(accepted), max(accepted)])
    assert fit.overall.statistic == pytest.approx(min(costs[0][t] + costs[1][t] for t in data.y))


@pytest.mark.parametrize("yes", [[0, 1, 4], [3, 7, 0], [12, 30, 25], [0, 0, 0], [50, 44, 50]])
@pytest.mark.parametrize("contrast", ["difference", "ratio"])
@pytest.mark.filterwarnings("ignore:the groups average")
def test_proportions_have_the_binomial_likelihood_ratio(yes, contrast):
    counts = pd.DataFrame({"arm": [*"abc"], "yes": yes, "no": 50 - np.array(yes)})
    fit = elrs.compare("yes + no ~ arm", counts, contrast=contrast)
    table = counts[["yes", "no"]]
    expected = stats.chi2_contingency(table, False, "log-likelihood")[0] if any(yes) else 0
    assert fit.overall.statistic == pytest.approx(expected, abs=1e-7)
    labels = np.concatenate([["yes"] * count + ["no"] * (50 - count) for count in yes])
    rows = {"arm": np.repeat([*"abc"], 50), "won": labels if any(yes) else np.zeros(150)}
    found = elrs.compare("won ~ arm", rows, contrast=contrast)
    assert_allclose(found.conf_int(), fit.conf_int(), 1e-7)


def test_rare_events_warn_and_get_the_factor_of_williams():
    counts = {"arm": ["a", "b"], "yes": [1, 6], "no": [999, 994]}
    with pytest.warns(elrs.DataWarning, match="average 3.5 successes"):
        plain = elrs.compare("yes + no ~ arm", counts).overall
    found = elrs.compare("yes + no ~ arm", counts, calibration="small_sample").overall
    factor = 1 + (2000 / 7 + 2000 / 1993 - 1) * 3 / 12000
    assert found.pvalue == pytest.approx(stats.chi2.sf(plain.statistic / factor, 1))


def test_a_group_with_no_spread_may_take_the_others_values():
    other = np.array([0, 0, 0, 1, 0, 4, 0, 2, 0, 0.0])
    data = {"y": np.r_[np.zeros(12), other], "arm": ["a"] * 12 + ["b"] * 10}
    with pytest.warns(elrs.DataWarning, match="no spread in arm = 'a'"):
        fit = elrs.compare("y ~ arm", data)
    expected = least(lambda t: -24 * np.log1p(-t / 4) + ratio(other - t), 0.01, 0.7)
    assert fit.overall.statistic == pytest.approx(expected, 1e-7)


def test_pairs_equal_the_mean_of_their_differences():
    data = DATA[DATA.year < 2]
    changes = data.y[data.year == 1].to_numpy() - data.y[data.year == 0].to_numpy()
    fit = elrs.compare("y ~ year", data, clusters="firm")
    assert_allclose(fit.conf_int(), elrs.mean(changes).conf_int(), 1e-7)


@pytest.mark.parametrize("statistic", ["mean", "median"])
@pytest.mark.parametrize(("contrast", "sign"), [("difference", "-"), ("ratio", "/")])
def test_pairwise_equals_another_reference(statistic, contrast, sign):
    fit, other = (elrs.compare("y ~ g", DATA, statistic, contrast, reference=r) for r in "ab")
    family = fit.test_many(fit.pairwise("g"), draws=1000, seed=1)
    assert list(family.estimates.index) == [f"{a} {sign} {b}" for a, b in ("ba", "ca", "cb")]
    assert_allclose(family.statistics, [*fit.statistics, other.statistics.iloc[1]], 1e-6)
    assert_allclose(fit.conf_int(of=fit.pairwise("g")).iloc[2], other.conf_int().iloc[1], 1e-6)


def test_a_rows_own_ratio_is_another_thing():
    fit = elrs.compare("I(count / time) ~ g", DATA)
    assert_allclose(fit.groups.estimate, (DATA["count"] / DATA.time).groupby(DATA.g).mean())
    assert_allclose(elrs.compare("y / 2 ~ g", DATA).params * 2, elrs.compare("y ~ g", DATA).params)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ g + flag", {}, "one column of labels"),
        ("y ~ lone", {}, "lone = True has only one row"),
        ("y ~ one", {}, "from 2 to"),
        ("g ~ flag", {}, "two labels"),
        ("y + x ~ g", {}, "whole numbers"),
        ("count / time * 100 ~ g", {}, "ratio of totals or"),
        ("count / x ~ g", {}, "must not be negative"),
        ("one ~ g", {}, "no group has any spread"),
        ("y ~ g", {"reference": "d"}, "The choices are: a, b, c"),
        ("y ~ g", {"statistic": 90}, "between 0 and 1"),
        ("y ~ g", {"statistic": "mode"}, "unknown statistic"),
        ("I(-y) ~ g", {"contrast": "ratio"}, "not negative"),
        ("y ~ g", {"statistic": "median", "clusters": "firm"}, "use quantreg"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(elrs.InputError, match=words):
        elrs.compare(formula, DATA.assign(lone=DATA.index == 5, one=2.0), **options)
