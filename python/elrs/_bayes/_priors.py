"""Priors: frozen SciPy distributions, read without importing SciPy, and users' functions."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, unknown
from .._input.function import named
from .._types import Array

#: SciPy's name for each family that Rust evaluates, and what its shapes mean there: Rust's family,
#: its shapes, and a factor on the scale. The support is passed apart, which covers truncation.
_FAMILIES: dict[str, Callable[..., tuple[str, list[float], float]]] = {
    "norm": lambda: ("normal", [], 1),
    "halfnorm": lambda: ("normal", [], 1),
    "truncnorm": lambda a, b: ("normal", [], 1),
    "t": lambda df: ("t", [df], 1) if math.isfinite(df) else ("normal", [], 1),
    "cauchy": lambda: ("t", [1], 1),
    "halfcauchy": lambda: ("t", [1], 1),
    "logistic": lambda: ("logistic", [], 1),
    "laplace": lambda: ("laplace", [], 1),
    "expon": lambda: ("gamma", [1], 1),
    "gamma": lambda a: ("gamma", [a], 1),
    "chi2": lambda df: ("gamma", [df / 2], 2),
    "invgamma": lambda a: ("inverse_gamma", [a], 1),
    "lognorm": lambda s: ("log_normal", [s], 1),
    "uniform": lambda: ("beta", [1, 1], 1),
    "beta": lambda a, b: ("beta", [a, b], 1),
}


class Marginal(NamedTuple):
    """One parameter's prior, in the form that the Rust side reads."""

    family: str | Callable[[Array], list[float]]
    shapes: list[float]
    location: float
    scale: float
    #: The ends of the support.
    lower: float
    upper: float


@dataclasses.dataclass(frozen=True)
class _Standardised:
    """The log density of any other distribution, in units of its own spread."""

    distribution: Any
    location: float
    scale: float

    def __call__(self, x: Array) -> list[float]:
        with np.errstate(all="ignore"):
            return [*map(float, self.distribution.logpdf(self.location + self.scale * x))]


@dataclasses.dataclass(frozen=True)
class Joint:
    """A user's log prior density, called the way the Rust side needs."""

    function: Callable[[Any], Any]
    names: list[str]

    def __call__(self, params: Array) -> float:
        with np.errstate(all="ignore"):
            value = np.asarray(self.function(named(params, self.names)))
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise InputError(
                f"a prior function must return one number, the log density, not {value!r:.60}; "
                "sum the terms of independent parameters"
            )
        return float(value.item())


def _marginal(name: str, given: Any) -> tuple[Marginal, str]:
    """A distribution, and the words that describe it."""
    if callable(given) or not all(hasattr(given, part) for part in ("logpdf", "support")):
        raise InputError(
            f"the prior of {name!r} must be a frozen continuous distribution of one variable, "
            f"such as scipy.stats.norm(0, 10), not {given!r:.60}"
        )
    ends = np.ravel(given.support()).astype(float)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(
            f"the prior of {name!r} has invalid arguments; it needs one number for each, with a "
            "positive scale and shapes in range"
        )
    support, family, words = (ends[0], ends[1]), getattr(given, "dist", None), str(given)
    if family is not None:
        order = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        stated = dict(zip(order, given.args, strict=False)) | given.kwds
        values = {key: float(np.ravel(value)[0]) for key, value in stated.items()}
        words = f"{family.name}({', '.join(f'{key}={x:g}' for key, x in values.items())})"
        # A user's subclass may carry any name.
        if family.name in _FAMILIES and type(family).__module__.startswith("scipy."):
            kind, shapes, factor = _FAMILIES[family.name](*(values[key] for key in order[:-2]))
            placed = values.get("loc", 0.0), factor * values.get("scale", 1.0)
            return Marginal(kind, shapes, *placed, *support), words
    quantile = getattr(given, "ppf", None) or given.icdf
    low, middle, high = map(float, quantile(np.array([0.25, 0.5, 0.75])))
    placed = middle, high - low
    return Marginal(_Standardised(given, *placed), [], *placed, *support), words


def read(
    prior: Any, names: list[str]
) -> tuple[list[Marginal | None], Joint | None, dict[str, str]]:
    """Each parameter's own prior, the joint one, and a description of all that were given."""
    if callable(prior) and not hasattr(prior, "logpdf"):
        words = f"the function {getattr(prior, '__name__', type(prior).__name__)}"
        return [], Joint(prior, names), dict.fromkeys(names, words)
    if hasattr(prior, "logpdf") and len(names) == 1:
        prior = {names[0]: prior}
    if not (prior is None or isinstance(prior, Mapping)):
        raise InputError(
            "prior must be a dict of distributions by parameter name, such as "
            f"{{{names[-1]!r}: scipy.stats.norm(0, 10)}}, or a function that gives the log density"
        )
    found = {}
    for name, given in (prior or {}).items():
        if name not in names:
            raise unknown("parameter in the prior:", name, names)
        found[name] = _marginal(name, given)
    marginals = [found[name][0] if name in found else None for name in names]
    return marginals, None, {name: words for name, (_, words) in found.items()}
