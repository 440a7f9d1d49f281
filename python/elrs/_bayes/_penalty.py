"""RETEL's `mu`, `sigma` and `tau`, in the form that the Rust side reads."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, real
from .._input import arrays
from .._input.function import named
from .._types import Array


class Parts(NamedTuple):
    """RETEL's penalty, with `None` for each default."""

    mu: Array | None
    sigma: Array | None
    tau: float | None
    reduced: bool


def _is_ready(value: Any, ndim: int) -> bool:
    return value is None or (
        type(value) is np.ndarray
        and value.ndim == ndim
        and value.dtype == np.float64
        and value.flags.aligned
    )


def parts(mu: Any, sigma: Any, tau: Any, reduced: bool, moments: int) -> Parts:
    """Converts the arguments; Rust checks their values. One number scales an identity `sigma`."""
    if not _is_ready(mu, 1):
        mu = arrays.vector(mu if hasattr(mu, "__len__") and np.ndim(mu) else [mu], "mu").values
    if not _is_ready(sigma, 2):
        lone = not hasattr(sigma, "__len__") or np.ndim(sigma) == 0
        sigma = arrays.matrix([sigma] if lone else sigma, "sigma").values
        sigma = np.diag(np.full(moments, sigma[0, 0])) if lone else sigma
    if tau is not None and not isinstance(tau, float):
        tau = real(tau.item() if isinstance(tau, np.ndarray) and tau.size == 1 else tau, "tau")
    if reduced is not True and reduced is not False and not isinstance(reduced, np.bool_):
        raise InputError(f"reduced must be True or False, not {reduced!r}")
    return Parts(mu, sigma, tau, bool(reduced))


@dataclasses.dataclass(frozen=True)
class Varying:
    """A penalty of which some parts are functions of the parameters."""

    given: tuple[Any, Any, Any]
    reduced: bool
    moments: int
    names: list[str] | None

    def __call__(self, params: Any) -> Parts:
        # The sampler visits parameters where a function overflows, and backs off by itself.
        with np.errstate(all="ignore"):
            mu, sigma, tau = (
                part(named(params, self.names)) if callable(part) else part for part in self.given
            )
        return parts(mu, sigma, tau, self.reduced, self.moments)
