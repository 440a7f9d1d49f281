"""A panel, and likelihood ratios worked out by SciPy alone."""

import numpy as np
import pandas as pd
from scipy import optimize

CRITICAL = 3.841458820694124


def panel(seed=0, firms=40, years=6):
    """An unbalanced panel with a response of each kind."""
    rng, n = np.random.default_rng(seed), firms * years
    firm, year = np.divmod(np.arange(n), years)
    effect = rng.normal(size=firms)[firm] + 0.2 * year
    x, z1, z2, e = rng.normal(size=(4, n))
    x, d, g = x + 0.5 * effect, z1 + 0.5 * z2 + 0.5 * e, rng.choice(["a", "b", "c"], n)
    time = rng.uniform(1, 3, n)
    columns = {"firm": firm, "year": year, "x": x, "d": d, "z1": z1, "z2": z2, "g": g}
    columns |= {
        "y": 3 + effect + x + 0.3 * d + (g == "c") + e * (0.5 + 0.3 * abs(x)),
        "count": rng.poisson(time * np.exp(0.5 + 0.3 * (x + effect) + 0.4 * e)),
        "hit": rng.random(n) < 1 / (1 + np.exp(0.5 - x - (g == "b"))),
        "flag": rng.random(n) < 0.4,
        "time": time,
        "k": rng.integers(1, 4, n),
    }
    return pd.DataFrame(columns, np.arange(n) * 2 + 5)[(year < 2) | (rng.random(n) < 0.8)]


def ratio(g):
    """-2 log R that the rows of g have mean zero, by Owen's logarithm with a quadratic tail."""
    g = np.asarray(g, float).reshape(len(g), -1)
    g, least = np.linalg.qr(g)[0], 1 / len(g)

    def terms(multipliers):
        v = 1 + g @ multipliers
        w = np.maximum(v, least)
        u = (v - w) / w
        return (np.log(w) + u - u * u / 2).sum(), (1 - u) / w, w**-2.0

    multipliers = np.zeros(g.shape[1])
    value, first, second = terms(multipliers)
    for _ in range(60):
        step = np.linalg.lstsq((g.T * second) @ g, first @ g)[0]
        if first @ g @ step < 1e-18:
            break
        while terms(multipliers + step)[0] < value - 1e-12:
            step /= 2
        multipliers += step
        value, first, second = terms(multipliers)
    return 2 * value


def profiled(moments, start, scales):
    """The least ratio of `moments(free)`, searched from a start in steps of about `scales`."""
    start, scales = np.atleast_1d(start), np.atleast_1d(scales)
    found = optimize.minimize(
        lambda t: ratio(moments(start + scales * t)), np.zeros(len(start)), jac="3-point"
    )
    return found.fun


def summed(g, labels):
    return pd.DataFrame(np.asarray(g)).groupby(np.asarray(labels)).sum().to_numpy()


def dummies(data, *names):
    return np.column_stack([pd.get_dummies(data[name]).to_numpy(float) for name in names])


def within(columns, effects, weights=None):
    """The residuals of some columns from dummies."""
    columns = np.asarray(columns, float)
    root = np.ones((len(columns), 1)) if weights is None else np.sqrt(np.asarray(weights))[:, None]
    return columns - effects @ np.linalg.lstsq(effects * root, columns * root)[0]
