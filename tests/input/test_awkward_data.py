"""Ties, constants, duplicates, tiny samples, extreme units and hypotheses on the hull's edge.

Every call must end in an answer that passes its check, a status, or an `InputError`.
"""

import contextlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize
from support import assert_certified

import elrs

pytestmark = pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
small = st.sampled_from([0.0, 1.0, -1.0, 2.0, -3.0, 0.5]) | st.floats(-10, 10, width=16)
scales = st.sampled_from([1e-150, 1e-20, 1.0, 1e20, 1e150])


def tables(columns):
    return st.integers(0, 12).flatmap(
        lambda rows: arrays(float, (rows, columns), elements=small, fill=st.nothing())
    )


@settings(max_examples=400)
@given(st.integers(1, 3).flatmap(tables), scales)
def test_a_point_is_certified_or_provably_outside_the_hull(g, scale):
    with contextlib.suppress(elrs.InputError):
        test = elrs.evaluate(g * scale)
        if test.status == "converged":
            return assert_certified(test, g)
        # The largest that the least probability can be, among those that zero the moments.
        n, unit = len(g), g / np.maximum(abs(g).max(axis=0), 1e-300)
        equalities = np.vstack([np.column_stack([unit.T, unit.sum(axis=0)]), [*np.ones(n), n]])
        best = optimize.linprog(
            [*np.zeros(n), -1], A_eq=equalities, b_eq=np.eye(len(equalities))[-1]
        )
        assert test.status == "infeasible"
        assert best.status == 2 or -best.fun < 1e-9


MODELS = {
    "mean": lambda d, k: elrs.mean(d[:, :2], **k),
    "sd": lambda d, k: elrs.sd(d[:, 0], **k),
    "quantile": lambda d, k: elrs.quantile(d[:, 0], 0.4, **k),
    "correlation": lambda d, k: elrs.correlation(d[:, 0], d[:, 1], **k),
    "lm": lambda d, k: elrs.lm(d[:, 0], d[:, 1:], **k),
    "logit": lambda d, k: elrs.glm(d[:, 0] > 0, d[:, 1:], "binomial", **k),
    "poisson": lambda d, k: elrs.glm(abs(d[:, 0]), d[:, 1:], "poisson", **k),
    "gamma": lambda d, k: elrs.glm(abs(d[:, 0]), d[:, 1:], "gamma", **k),
    "iv": lambda d, k: elrs.iv(d[:, 0], d[:, 1], d[:, 1:], **k),
    "nonlinear": lambda d, k: elrs.nonlinear(
        "y ~ a * x", {"y": d[:, 0], "x": d[:, 1]}, {"a": 1}, d[:, 1:], **k
    ),
    "moments": lambda d, k: elrs.moments(np.subtract, d[:, :2], [0.0], **k),
}


methods = st.sampled_from(
    ["el", "el", "et", "eel", "reel", "hd", "etel", "ethd", elrs.CressieRead(-2)]
)
calibrations = st.sampled_from(["chi2", "f", "adjusted", "bartlett", "bootstrap"])
#: Keywords that say how rows count, as functions of their number.
dependence = st.sampled_from(
    [
        lambda n: {},
        lambda n: {},
        lambda n: {"weights": np.arange(n) % 3},
        lambda n: {"freq_weights": np.arange(n) % 3},
        lambda n: {"clusters": np.arange(n) * 2 // 3},
        lambda n: {"smooth": elrs.Smooth("bartlett", 2)},
    ]
)


def assert_keeps_its_status(test):
    assert {
        "converged": 0 <= test.statistic < np.inf,
        "infeasible": test.statistic == np.inf and test.probabilities is None,
        "not_converged": np.isnan(test.statistic) and np.isnan(test.pvalue),
    }[test.status]
    assert not test.pvalue < 0
    assert not test.pvalue > 1
    if test.status == "converged":
        assert np.sum(test.probabilities) == pytest.approx(1)
        assert test.residual < 1e-7
    assert test.status in str(test)


def check_tests(fit, name, value, calibration):
    assert_keeps_its_status(fit.test({name: value}, calibration=calibration, draws=19, seed=0))


def check_families(fit, name, value, _):
    family = fit.test_many([{name: value}, {name: 0}], draws=99, seed=0)
    for test in family.tests:
        assert_keeps_its_status(test)
    assert family.pvalues.dropna().between(0, 1).all()


def check_intervals(fit, name, _, calibration):
    for kind in ("lr", "lm", "j", "wald") if calibration == "f" else ("lr",):
        lower, upper = fit.conf_int(of=name, kind=kind).iloc[0]
        assert not lower > fit.params[name]
        assert not upper < fit.params[name]


def check_regions(fit, *_):
    region = fit.conf_region(list(fit.params.index[:2]), points=3)
    assert (region.status == "converged") == region.boundary.notna().all(axis=None)
    assert not region.boundary.iloc[0, 0] < fit.params.iloc[0]


def check_restrictions(fit, name, value, _):
    test, restricted = fit.test({name: value}), fit.restrict({name: value})
    rise = restricted.spec_test().statistic["LR"] - fit.spec_test().statistic["LR"]
    assert test.status == restricted.status or (test.status == "not_converged" and rise < 0)
    np.testing.assert_equal(fit.profile(name, [value]).statistics.item(), test.statistic)
    if test.status == "converged":
        assert rise == pytest.approx(test.statistic, abs=1e-9)
    assert restricted.status in str(restricted.summary())


def check_points(fit, *_):
    again = fit.at(fit.params)
    assert not again.spec_test().statistic["LR"] < fit.spec_test().statistic["LR"] - 1e-6


def check_covariances(fit, *_):
    assert not (fit.bse < 0).any()
    assert not (fit.multiplier_table().std_error < 0).any()
    for kind in ("implied", "robust"):
        assert not (np.diag(fit.cov_params(kind)) < 0).any()
        assert not (np.diag(fit.cov_multipliers(kind)) < 0).any()


def check_rows(fit, *_):
    assert not (fit.influence().displacement < 0).any()
    assert len(fit.resid) == len(fit.fittedvalues)


def check_copies(fit, *_):
    for copy in (fit.refit(), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(copy.params, fit.params)
    assert fit.status in str(fit.summary())


CHECKS = [check_tests, check_families, check_intervals, check_regions, check_restrictions]
CHECKS += [check_points, check_covariances, check_rows, check_copies]


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=25)
@given(tables(3), scales, methods, dependence, calibrations, st.sampled_from([np.max, np.median]))
def test_every_member_of_every_model(model, data, scale, method, keywords, calibration, pick):
    try:
        fit = MODELS[model](data * scale, {"method": method, **keywords(len(data))})
    except elrs.InputError:
        return
    for check in CHECKS:
        with contextlib.suppress(elrs.InputError):
            check(fit, fit.params.index[0], pick(data[:, 0]) * scale, calibration)


@settings(max_examples=150)
@given(st.integers(1, 3).flatmap(tables), scales, methods, dependence, calibrations)
def test_the_functions_that_need_no_model(g, scale, method, keywords, calibration):
    options = {"method": method, "calibration": calibration, "draws": 19, "seed": 0}
    with contextlib.suppress(elrs.InputError):
        assert_keeps_its_status(elrs.evaluate(g * scale, **options, **keywords(len(g))))
    with contextlib.suppress(elrs.InputError):
        screened = elrs.screen(g * scale, **options)
        assert not (screened.adjusted_pvalue < screened.pvalue - 1e-15).any()
        assert screened.pvalue.dropna().between(0, 1).all()
