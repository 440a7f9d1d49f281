"""The constrained maximum on small random problems, against dense algebra and SciPy."""

import numpy as np
import pytest
from scipy import optimize, special

import elrs
from elrs import kernels

pytestmark = pytest.mark.filterwarnings("ignore:status holds only 1 and 2")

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


def allowed_points(times, status):
    """The support, and for each observation the points that it allows."""
    status = np.where((status == 0) & (times == times[status != 2].max()), 1, status)
    status = np.where((status == 2) & (times == times[status != 0].min()), 1, status)
    support = np.unique(times[status == 1])
    sign = np.sign(support - times[:, None])
    return support, 1.0 * (sign == 1 - status[:, None])


class Case:
    """Two samples, and values that some masses give, so that they are feasible."""

    def __init__(self, rng, names, most=12):
        while True:
            samples = [draw_sample(rng, most) for _ in "xy"]
            (s, u), self.allowed = zip(*(allowed_points(*own[:2]) for own in samples), strict=True)
            g = np.array([KERNELS[name][1](s[:, None], u) for name in names])
            if np.ptp(g, axis=(1, 2)).min() > 0:
                break
        times, status, self.weights = zip(*samples, strict=True)
        given = [KERNELS[name][0] for name in names]
        self.fit = elrs.two_sample(*times, given, status=status, freq_weights=self.weights)
        spread = rng.choice([0.5, 2, 4])
        self.witness = [spread * rng.normal(size=len(own)) for own in (s, u)]
        p, q = map(special.softmax, self.witness)
        self.values = g @ q @ p
        self.h = g - self.values[:, None, None]

    def log_likelihood(self, masses):
        parts = zip(self.weights, self.allowed, masses, strict=True)
        return sum(w @ np.log(allowed @ own) for w, allowed, own in parts)

    def assert_certified(self, test):
        """The masses satisfy the hypothesis, are a fixed point of EM, and give the statistic."""
        assert test.status == "converged"
        p, q = (own.to_numpy() for own in test.jumps)
        np.testing.assert_allclose(self.h @ q @ p, 0, atol=1e-9)
        pulls = (
            test.multipliers.to_numpy() @ (self.h @ q),
            test.multipliers.to_numpy() @ (p @ self.h),
        )
        for w, allowed, own, pull in zip(self.weights, self.allowed, (p, q), pulls, strict=True):
            assert own.sum() == pytest.approx(1, abs=1e-12)
            expected = own * (w / (allowed @ own) @ allowed)
            np.testing.assert_allclose(own * (w.sum() + pull), expected, atol=1e-7 * w.sum())
        assert test.log_likelihood == pytest.approx(self.log_likelihood((p, q)), abs=1e-7)
        free = self.log_likelihood([own.to_numpy() for own in self.fit.jumps])
        assert test.statistic == pytest.approx(2 * (free - test.log_likelihood), abs=1e-9)
        assert (np.diff(test.trace) >= -1e-8).all()

    def best_by_scipy(self, rng, starts):
        def masses(z):
            return [special.softmax(own) for own in np.split(z, [self.h.shape[1]])]

        def gaps(z):
            p, q = masses(z)
            return self.h @ q @ p

        first, best = np.concatenate(self.witness), -np.inf
        for start in [first, *rng.normal(size=(starts - 1, len(first)))]:
            found = optimize.minimize(
                lambda z: -self.log_likelihood(masses(z)),
                start,
                method="SLSQP",
                bounds=[(-30, 30)] * len(first),
                constraints={"type": "eq", "fun": gaps},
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
        case.assert_certified(case.fit.test(case.values))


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
