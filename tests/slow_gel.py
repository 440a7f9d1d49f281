"""Generalized empirical likelihood from its definition, with general-purpose optimisers."""

import numpy as np
from scipy import optimize

RHO = {
    "el": (lambda v: np.log(1 - v), lambda v: -1 / (1 - v), 1),
    "et": (lambda v: 1 - np.exp(v), lambda v: -np.exp(v), np.inf),
    "eel": (lambda v: -v - v**2 / 2, lambda v: -1 - v, np.inf),
    "reel": (
        lambda v: np.where(v > -1, -v - v**2 / 2, 0.5),
        lambda v: -np.maximum(1 + v, 0),
        np.inf,
    ),
    "hd": (lambda v: -v / (1 - v / 2), lambda v: -1 / (1 - v / 2) ** 2, 2),
    -2.0: (lambda v: np.sqrt(1 - 2 * v) - 1, lambda v: -((1 - 2 * v) ** -0.5), 0.5),
}


def solve(g, method):
    """The criterion, multipliers and probabilities for a matrix of moments."""
    rho, slope, limit = RHO["et" if method in ("etel", "ethd") else method]
    found = optimize.root(
        lambda lam: slope(np.minimum(g @ lam, limit - 1e-3)) @ g, np.zeros(g.shape[1]), tol=1e-13
    )
    v = g @ found.x
    if v.max() >= limit or abs(found.fun).max() > 1e-6:
        return 1e6, None, None
    p = slope(v) / slope(v).sum()
    scaled = len(g) * p
    if method == "etel":
        return -2 * np.log(scaled).sum(), found.x, p
    if method == "ethd":
        return 4 * ((np.sqrt(scaled) - 1) ** 2).sum(), found.x, p
    return 2 * rho(v).sum(), found.x, p


def minimize(moments, start, method):
    """The minimum of the criterion over the parameters, and where it is."""
    found = optimize.minimize(
        lambda theta: solve(moments(theta), method)[0],
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-11},
    )
    return found.fun, found.x
