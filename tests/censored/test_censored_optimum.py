"""The constrained maximum on small random problems, against dense algebra and SciPy."""

import numpy as np
import pytest
from censored_support import Dense
from scipy import optimize, special

import elrs
from elrs import kernels

pytestmark = pytest.mark.filterwarnings("ignore::elrs.DataWarning")

#: Each kernel as elrs takes it, and written out.
KERNELS = {
    "mann_whitney": ("mann_whitney", lambda x, y: (x > y) + 0.5 * (x == y)),
    "greater": ("greater", lambda x, y: 1.0 * (x > y)),
    "difference": ("difference", lambda x, y: x - y),
    "rmst": (kernels.rmst(5), lambda x, y: np.minimum(x, 5) - np.minimum(y, 5)),
    "survival": (kernels.survival(4), lambda x, y: 1.0 * (x > 4) - (y > 4)),
    "product": (lambda x, y: (x - 4) * (y - 4),) * 2,
    "distance": (lambda x, y: abs(x - y),) * 2,
}
SETS = [[name] for name in KERNELS]
SETS += [["rmst", "survival"], ["mann_whitney", "difference"], ["product", "greater"]]


def draw_sample(rng, most):
    size = rng.integers(3, most)
    times = rng.uniform(0, 9, size).round(rng.choice([0, 3]))
    shares = [[0, 1, 0], [0.3, 0.7, 0], [0.7, 0.3, 0], [0, 0.6, 0.4], [0.3, 0.4, 0.3]]
    status = rng.choice(3, size, p=shares[rng.integers(5)])
    status[0] = 1
    return times, status, np.exp(rng.normal(size=size) * rng.choice([0, 1]))


class Case(Dense):
    """Two samples, and values that some masses give, so that they are feasible."""

    def __init__(self, rng, names, most=12):
        while True:
            samples = [draw_sample(rng, most) for _ in "xy"]
            super().__init__(samples, [KERNELS[name][1] for name in names])
            if np.ptp(self.g, axis=(1, 2)).min() > 0:
                break
        times, status, weights = zip(*samples, strict=True)
        given = [KERNELS[name][0] for name in names]
        self.fit = elrs.two_sample(*times, given, status=status, freq_weights=weights, horizon=None)
        spread = rng.choice([0.5, 2, 4])
        self.witness = [spread * rng.normal(size=size) for size in self.g.shape[1:]]
        p, q = map(special.softmax, self.witness)
        self.values = self.g @ q @ p
        self.h = self.g - self.values[:, None, None]

    def best_by_scipy(self, rng, starts):
        def masses(z):
            return [special.softmax(own) for own in np.split(z, [self.h.shape[1]])]

        def gaps(z):
            p, q = masses(z)
            return self.h @ q @ p

        def loss(z):
            parts = zip(self.weights, self.allowed, both := masses(z), strict=True)
            slopes = [own * (w.sum() - w / (allowed @ own) @ allowed) for w, allowed, own in parts]
            return -self.log_likelihood(both), np.concatenate(slopes)

        def jacobian(z):
            (p, q), gap = masses(z), gaps(z)[:, None]
            return np.hstack([p * (self.h @ q - gap), q * (p @ self.h - gap)])

        first, best = np.concatenate(self.witness), -np.inf
        for start in [first, *rng.normal(size=(starts - 1, len(first)))]:
            found = optimize.minimize(
                loss,
                start,
                jac=True,
                method="SLSQP",
                bounds=[(-30, 30)] * len(first),
                constraints={"type": "eq", "fun": gaps, "jac": jacobian},
                options={"ftol": 1e-12, "maxiter": 200},
            )
            if abs(gaps(found.x)).max() < 1e-11:
                best = max(best, -found.fun)
        return best


@pytest.mark.parametrize("names", SETS, ids="+".join)
def test_feasible_values_give_fixed_points_of_the_em(names):
    rng = np.random.default_rng(1)
    for _ in range(20):
        case = Case(rng, names, most=25)
        case.assert_certified(case.fit.test(case.values), case.values)


@pytest.mark.parametrize("names", SETS, ids="+".join)
def test_scipy_finds_nothing_higher(names):
    rng, agreed = np.random.default_rng(2), 0
    for _ in range(3):
        case = Case(rng, names, most=9)
        ours, theirs = case.fit.test(case.values).log_likelihood, case.best_by_scipy(rng, 2)
        assert ours >= theirs - 1e-6
        agreed += ours <= theirs + 1e-5
    assert agreed >= 2


def test_a_general_kernel_gets_the_higher_of_its_two_optima():
    times = [-3, -2, -1, 1, 2, 4]
    test = elrs.two_sample(times, times, lambda x, y: x * y).test(2)
    assert test.statistic == pytest.approx(3.102882, abs=1e-6)


def test_a_kernel_with_no_slope_at_the_estimate():
    # With masses (1 +- m) / 2 in both samples, E xy = m ** 2.
    fit = elrs.two_sample([-1, 1], [-1, 1], lambda x, y: x * y)
    assert fit.test(0).statistic == 0
    for value in (0.3, -0.3):
        assert fit.test(value).statistic == pytest.approx(-4 * np.log(0.7))
    np.testing.assert_allclose(fit.conf_int(critical_value=-4 * np.log(0.7)), [[-0.3, 0.3]])


# In each case the straight path from the estimate leaves the set of feasible values, or ends on a
# lower branch, and so do those from scattered starts.
@pytest.mark.parametrize(
    ("count", "seed"),
    [
        *((2, seed) for seed in (326, 1417)),
        *((3, seed) for seed in (97, 325, 637, 684, 924, 994, 1154, 1176, 1204, 1209, 1233)),
        *((4, seed) for seed in (21, 59, 61, 69, 168, 196, 240, 325, 333, 342, 472, 601)),
    ],
)
def test_several_kernels_on_few_points_reach_their_values(count, seed):
    rng = np.random.default_rng([count, seed])
    case = Case(rng, rng.choice(list(KERNELS), count, replace=False), most=[5, 6, 8, 14][seed % 4])
    test = case.fit.test(case.values)
    case.assert_certified(test, case.values)
    assert test.log_likelihood >= case.log_likelihood(map(special.softmax, case.witness)) - 1e-6


@pytest.mark.parametrize("gap", [2.0**-20, 2.0**-40, 2.0**-53])
@pytest.mark.parametrize(
    "kernel",
    ["greater", "mann_whitney", "greater_equal", lambda x, y: x > y],
    ids=["greater", "mann_whitney", "greater_equal", "function"],
)
def test_a_rank_value_next_to_an_end_keeps_its_digits(kernel, gap):
    # Only the pair (2, 1) has x > y in the first fit, and only (1, 2) has not in the second. The
    # likelihood is highest where both of its points have the same mass.
    mass = np.sqrt(gap)
    expected = -4 * np.log(4 * mass * (1 - mass))
    low, high = elrs.two_sample([0, 2], [1, 3], kernel), elrs.two_sample([1, 3], [0, 2], kernel)
    for test in (low.test(gap), high.test(1 - gap)):
        assert test.residual <= 1e-9
        assert test.statistic == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("gap", [1e-9, 1e-15, 1e-40, 1e-100])
@pytest.mark.parametrize("kernel", ["difference", lambda x, y: x - y], ids=["fast", "function"])
def test_a_difference_next_to_an_end_keeps_its_digits(kernel, gap):
    # The least difference is 0, and the far points of x and y share the gap equally.
    test = elrs.two_sample([0, 1], [-1, 0], kernel).test(gap)
    assert test.residual <= 1e-9
    assert test.statistic == pytest.approx(-4 * np.log(2 * gap * (1 - gap / 2)), rel=1e-10)


def test_a_value_within_rounding_of_a_slanted_edge_gives_no_number():
    # The mass at 2 is the difference of the two values, of which few digits are known.
    fit = elrs.one_sample([1, 2, 3], [kernels.survival(1), kernels.survival(2)])
    expected = -2 * np.log(27 * 0.3 * 1e-6 * (0.7 - 1e-6))
    assert fit.test([0.7, 0.7 - 1e-6]).statistic == pytest.approx(expected, rel=1e-9)
    for gap in (1e-10, 1e-11):
        with pytest.warns(elrs.ConvergenceWarning):
            assert np.isnan(fit.test([0.7, 0.7 - gap]).statistic)
    assert fit.test([0.7, 0.7]).status == "infeasible"


def test_an_outlier_does_not_make_a_feasible_value_look_like_an_edge():
    x = np.array([1, 2, 3, 4, 1e15])
    test = elrs.one_sample(x, ["mean", kernels.survival(2)]).test([3, 0.5])
    expected = elrs.evaluate(np.column_stack([x - 3, (x > 2) - 0.5]))
    assert test.statistic == pytest.approx(expected.statistic, rel=1e-9)
    assert np.isfinite(test.statistic)
