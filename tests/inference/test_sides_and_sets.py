"""One-sided tests and intervals, and confidence sets for weak instruments."""

import pickle

import numpy as np
import pytest
from applied_support import panel, profiled
from numpy.testing import assert_allclose
from scipy import stats

import elrs

DATA = panel()


@pytest.mark.parametrize(
    "fit",
    [
        elrs.mean(DATA["count"]),
        elrs.glm("hit ~ x", DATA, "binomial").margins(),
        elrs.compare("y ~ flag", DATA, contrast="ratio"),
        elrs.quantreg("y ~ x", DATA),
        elrs.lm("y ~ x | firm", DATA, clusters="firm"),
    ],
    ids=["mean", "margins", "compare", "quantreg", "absorbed"],
)
@pytest.mark.parametrize("calibration", ["chi2", "small_sample", "bootstrap"])
def test_a_bound_is_where_its_test_starts_to_reject(fit, calibration):
    name, how = fit.params.index[-1], {"calibration": calibration, "draws": 399, "seed": 1}
    for side, sign, (own, other) in [("greater", 1, (0, 1)), ("less", -1, (1, 0))]:
        ends = fit.conf_int(of=name, alternative=side, **how).to_numpy()[0]
        test = pickle.loads(pickle.dumps(fit.test({name: ends[own]}, alternative=side, **how)))
        assert (ends[other], test.alternative) == (sign * np.inf, side)
        assert test.pvalue == pytest.approx(0.05, abs=0.003 if calibration == "bootstrap" else 1e-6)
        assert test.signed_root == pytest.approx(sign * np.sqrt(test.critical_value), 1e-5)
        away = fit.test({name: ends[own]}, alternative=["less", "greater"][own], **how)
        assert away.pvalue == pytest.approx(0.95, abs=0.006)


def test_a_one_sided_test_is_of_one_equation():
    fit = elrs.lm("y ~ x + d", DATA)
    assert fit.test("d = x").signed_root == -fit.test("x = d").signed_root < 0
    assert fit.test("x = 0, d = 0").signed_root is None
    with pytest.raises(elrs.InputError, match="one equation"):
        fit.test("x = 0, d = 0", alternative="less")
    with pytest.raises(elrs.InputError, match="Did you mean 'two-sided'"):
        fit.conf_int(alternative="two.sided")


@pytest.mark.parametrize("seed", range(6))
def test_a_set_holds_just_the_values_that_its_test_accepts(seed):
    rng, n = np.random.default_rng(seed), 150
    z, (e, v) = np.column_stack([np.ones(n), rng.normal(size=(n, 2))]), rng.normal(size=(2, n))
    d = 0.2 * z[:, 1] + 0.8 * e + 0.6 * v
    y = d + e
    fit = elrs.iv("y ~ [d ~ a + b]", {"y": y, "d": d, "a": z[:, 1], "b": z[:, 2]})
    pieces, critical = fit.conf_set("d").to_numpy(), stats.chi2.isf(0.05, 2)

    def statistic(t):
        left = y - t * d
        return profiled(lambda a: z * (left - a)[:, None], left.mean(), left.std() / 10)

    ends = pieces[np.isfinite(pieces)]
    assert_allclose([*map(statistic, ends)], critical, 1e-6)
    for t in 1 + np.tan(np.linspace(-1.56, 1.56, 15)):
        assert ((pieces[:, 0] <= t) & (t <= pieces[:, 1])).any() == (statistic(t) <= critical)


def test_sets_with_strong_invalid_and_shared_instruments():
    fit = elrs.iv("y ~ x + [d ~ z1 + z2]", DATA)
    assert_allclose(fit.conf_set("d", kind="lr"), fit.conf_int(of="d"), 1e-6)
    assert elrs.iv("y ~ [d ~ z1 + x]", DATA).conf_set("d").empty
    with pytest.warns(elrs.DataWarning, match="instruments for x are strong"):
        elrs.iv("y ~ [d + x ~ z1 + z2]", DATA).conf_set("d")
