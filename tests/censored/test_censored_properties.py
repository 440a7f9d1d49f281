"""Seeded properties of censored samples: awkward input ends in a checked answer or a refusal."""

import numpy as np
import pytest
from censored_support import CERTAIN, Dense, masses_of
from hypothesis import given, settings
from hypothesis import strategies as st

import elrs
from elrs import kernels

pytestmark = pytest.mark.filterwarnings("ignore::elrs.DataWarning")

# Powers of two near 1e-150 and 1e150, so that scaling keeps ties and edges exactly.
scales = st.sampled_from([2.0**-498, 2.0**-60, 1.0, 2.0**60, 2.0**498])
seeds = st.integers(0, 2**32 - 1)
ONE = ["difference", "rmst", "survival", "separable", "function", "matrix"]
TWO = [*ONE, "mann_whitney", "greater", "greater_equal"]


def kernel(name, scale, x, y):
    """As elrs takes it, and written out. With one sample `y` is `None`."""
    pair = y is not None
    written = {
        "mann_whitney": lambda x, y: (x > y) + 0.5 * (x == y),
        "greater": lambda x, y: x > y,
        "greater_equal": lambda x, y: x >= y,
        "difference": lambda x, y: x - y,
        "rmst": lambda x, y: np.minimum(x, 2 * scale) - np.minimum(y, 2 * scale),
        "survival": lambda x, y: 1.0 * (x > scale) - (y > scale),
        "separable": lambda x, y: abs(x) - 2 * y,
        "function": lambda x, y: abs(x - y - scale),
        "matrix": lambda x, y: (x / scale - 1) * (y + scale),
    }[name]
    taken = {
        "difference": name if pair else "mean",
        "rmst": kernels.rmst(2 * scale),
        "survival": kernels.survival(scale),
        "separable": kernels.separable(abs, (lambda y: 2 * y) if pair else None),
        "function": written if pair else lambda x: written(x, 0),
        "matrix": written(x[:, None], y if pair else 0),
    }
    return taken.get(name, name), written


def sample(rng, scale):
    """Up to seven times with their status and counts: tied, or of very different sizes."""
    size = rng.integers(1, 8)
    spread = rng.normal(size=size) * 4.0 ** rng.choice([-6, 0, 0, 1], size)
    times = np.where(rng.random(size) < rng.choice([0.3, 1]), rng.integers(-1, 4, size), spread)
    status, counts = rng.choice([1, 1, 1, 0, 2], size), rng.choice([1, 1, 1, 3, 0.5, 0], size)
    return times.astype(np.float16).astype(float) * scale, status, counts


def fit_of(samples, kernel):
    times, status, counts = zip(*samples, strict=True)
    if len(samples) == 2:
        return elrs.two_sample(*times, kernel, status=status, freq_weights=counts, horizon=None)
    return elrs.one_sample(*times, kernel, status=status[0], freq_weights=counts[0], horizon=None)


def problem(seed, scale, count):
    """A fit of `count` kernels with its dense form. Draws that have none must be refused."""
    rng = np.random.default_rng(seed)
    while True:
        samples = [sample(rng, scale) for _ in range(rng.choice([1, 2, 2]))]
        x, y = [*(own[0] for own in samples), None][:2]
        names = rng.choice(ONE if y is None else TWO, count).tolist()
        taken, written = zip(*(kernel(name, scale, x, y) for name in names), strict=True)
        if all(((status == 1) & (counts > 0)).any() for _, status, counts in samples):
            dense = Dense([*samples, CERTAIN][:2], written)
            if np.ptp(dense.g, axis=(1, 2)).min() > 0:
                return fit_of(samples, taken), dense, rng
        with pytest.raises(elrs.InputError, match=r"no usable event|all zero|is constant"):
            fit_of(samples, taken)


@settings(max_examples=60)
@given(seeds, scales, st.sampled_from([0.5, 0.1, 1e-3, 1e-9, 1e-14]))
def test_one_kernel_is_certified_inside_its_range_and_infeasible_at_the_ends(seed, scale, share):
    fit, dense, _ = problem(seed, scale, 1)
    (p, q), low, high = masses_of(fit), dense.g.min(), dense.g.max()
    dense.assert_fixed_point((p, q))
    assert abs(fit.params - dense.g @ q @ p).item() <= 1e-12 * abs(dense.g).max()
    for value in (low, low + share * (high - low), high - share * (high - low), high):
        test = fit.test(value)
        if low < value < high:
            dense.assert_certified(test, value)
        else:
            assert (test.status, test.statistic, test.pvalue) == ("infeasible", np.inf, 0)


@settings(max_examples=80)
@given(seeds, scales, st.integers(2, 3))
def test_several_kernels_reach_the_values_that_some_masses_give(seed, scale, count):
    fit, dense, rng = problem(seed, scale, count)
    p, q = (rng.dirichlet(np.full(size, 2)) for size in dense.g.shape[1:])
    values = dense.g @ q @ p
    dense.assert_certified(fit.test(values), values)


@settings(max_examples=60)
@given(seeds, scales, st.integers(2, 3))
@pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
def test_values_on_an_edge_are_certified_or_give_no_number(seed, scale, count):
    fit, dense, rng = problem(seed, scale, count)
    # Half of each sample's mass is on each of two points, which may be the same.
    p, q = (np.bincount(rng.integers(size, size=2), None, size) / 2 for size in dense.g.shape[1:])
    test = fit.test(dense.g @ q @ p)
    if test.status == "converged":
        dense.assert_certified(test, dense.g @ q @ p)
    else:
        expected = {"infeasible": np.inf, "not_converged": np.nan}[test.status]
        np.testing.assert_equal([test.statistic, test.jumps], [expected, None])


@settings(max_examples=40)
@given(seeds, scales, st.sampled_from([0.5, 0.05, 1e-3]))
def test_interval_ends_are_certified_at_the_critical_value(seed, scale, alpha):
    fit, dense, _ = problem(seed, scale, 1)
    lower, upper = fit.conf_int(alpha).iloc[0]
    assert dense.g.min() < lower < fit.params.item() < upper < dense.g.max()
    for end in (lower, upper):
        test = fit.test(end, alpha=alpha)
        dense.assert_certified(test, end)
        assert test.statistic == pytest.approx(test.critical_value, rel=1e-6)


@settings(max_examples=20)
@given(seeds, scales)
@pytest.mark.filterwarnings("ignore:part of the region")
def test_a_region_ends_at_the_critical_value_or_where_feasibility_does(seed, scale):
    fit, dense, _ = problem(seed, scale, 2)
    if fit.test(fit.params).df < 2:
        with pytest.raises(elrs.InputError, match="determines the other"):
            fit.conf_region()
        return
    region, center = fit.conf_region(alpha=0.3, points=4), fit.params.to_numpy()
    for point in region.boundary.to_numpy():
        if np.isnan(point).any():
            # Only kernels that couple the samples have the folds at which a ray can be lost.
            assert np.diff(np.diff(dense.g, axis=1), axis=2).any()
            continue
        inner, outer = (center + share * (point - center) for share in (1 - 1e-4, 1 + 1e-4))
        dense.assert_certified(fit.test(inner), inner)
        assert fit.test(inner).pvalue > 0.3 > fit.test(outer).pvalue
