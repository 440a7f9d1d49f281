"""Censored samples in dense algebra that rests on nothing in elrs."""

import numpy as np
import pytest

#: The second sample of a one-sample problem: its times, status and counts.
CERTAIN = np.zeros(1), np.ones(1), np.ones(1)


def allowed_points(times, status):
    """The support, and for each observation the points that it allows."""
    status = np.where((status == 0) & (times == times[status != 2].max()), 1, status)
    status = np.where((status == 2) & (times == times[status != 0].min()), 1, status)
    support = np.unique(times[status == 1])
    sign = np.sign(support - times[:, None])
    return support, 1.0 * (sign == 1 - status[:, None])


def masses_of(result):
    """The jumps of a fit or a test, with those of `CERTAIN` after a single sample's."""
    return [*(own.to_numpy() for own in result.jumps), np.ones(1)][:2]


class Dense:
    """Two samples of times, status and counts, with the kernels `g` on their supports."""

    def __init__(self, samples, functions):
        samples = [[part[own[2] > 0] for part in own] for own in samples]
        (s, u), self.allowed = zip(*(allowed_points(*own[:2]) for own in samples), strict=True)
        self.weights = [own[2] for own in samples]
        self.g = np.array([function(s[:, None], u) for function in functions], dtype=float)

    def log_likelihood(self, masses):
        parts = zip(self.weights, self.allowed, masses, strict=True)
        return sum(w @ np.log(allowed @ own) for w, allowed, own in parts)

    def assert_fixed_point(self, masses, pulls=(0, 0)):
        for w, allowed, own, pull in zip(self.weights, self.allowed, masses, pulls, strict=True):
            assert (own > 0).all()
            assert own.sum() == pytest.approx(1, abs=1e-12)
            expected = own * (w / (allowed @ own) @ allowed)
            np.testing.assert_allclose(own * (w.sum() + pull), expected, atol=1e-7 * w.sum())

    def assert_certified(self, test, values):
        """The masses satisfy the hypothesis, are a fixed point of EM, and give the statistic."""
        assert test.status == "converged"
        assert test.residual <= 3e-8
        (p, q), h = masses_of(test), self.g - np.reshape(values, (-1, 1, 1))
        allowed = np.minimum(1e-8 * (abs(h) @ q @ p), 1e-11 * abs(h).max(axis=(1, 2)))
        np.testing.assert_array_less(abs(h @ q @ p), allowed)
        multipliers = test.multipliers.to_numpy()
        self.assert_fixed_point((p, q), (multipliers @ (h @ q), multipliers @ (p @ h)))
        assert test.log_likelihood == pytest.approx(self.log_likelihood((p, q)), abs=1e-7)
        free = self.log_likelihood(masses_of(test.fit))
        assert test.statistic == pytest.approx(2 * (free - test.log_likelihood), abs=1e-9)
        assert (np.diff(test.trace) >= -1e-8).all()
