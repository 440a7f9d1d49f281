"""The small objects that configure a fit."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from .. import _core
from .._errors import DataWarning, InputError, real, warn, whole
from .._types import Array
from .arrays import vector

if TYPE_CHECKING:
    from concurrent.futures import Executor

_DEFAULTS = _core.defaults()


class _Solved(NamedTuple):
    multipliers: Array
    objective: float


@dataclasses.dataclass(frozen=True)
class Control:
    """Limits, tolerances and resources. The defaults need no tuning, in any units.

    Attributes:
        max_iterations: Most steps of one search over the parameters.
        max_inner_iterations: Most Newton steps of one solve for the multipliers.
        tolerance: Bound on the scale-free projected gradient.
        inner_tolerance: Bound on the weighted moments, in standard deviations.
        threads: Most threads to use; by default, as `show_config` says. It changes no result.
        progress: `None` shows a bar after two seconds in a terminal or notebook, `True` always
            and `False` never.
        executor: Spreads random draws, `screen` and posterior chains over a
            `concurrent.futures.Executor`. It changes no result.
        multiplier_solver: Your own `solver(g, start)`, which maximises the weighted sum of
            `rho(g @ multipliers)` and returns `(multipliers, objective)`. Its answer is checked
            and refined; an objective that is not finite says that it found none.
        multiplier_start: Where a solve for the multipliers starts when no neighbouring solution
            is at hand.
    """

    max_iterations: int = _DEFAULTS["max_iterations"]
    max_inner_iterations: int = _DEFAULTS["max_inner_iterations"]
    tolerance: float = _DEFAULTS["tolerance"]
    inner_tolerance: float = _DEFAULTS["inner_tolerance"]
    threads: int | None = None
    progress: bool | None = None
    executor: Executor | None = None
    multiplier_solver: Callable[[Array, Array], tuple[Any, float]] | None = None
    multiplier_start: Sequence[float] | Array | None = None

    def __post_init__(self) -> None:
        checks: dict[str, Callable[[Any, str], object]] = {
            "max_iterations": whole,
            "max_inner_iterations": whole,
            "tolerance": real,
            "inner_tolerance": real,
            "threads": whole,
            "multiplier_start": lambda value, name: tuple(vector(value, name).values.tolist()),
        }
        for name, check in checks.items():
            value = getattr(self, name)
            if value is not None or name not in ("threads", "multiplier_start"):
                object.__setattr__(self, name, check(value, name))
        if not (self.progress is None or isinstance(self.progress, bool)):
            raise InputError(f"progress must be True, False or None, not {self.progress!r}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor")
        if self.multiplier_solver is not None and not callable(self.multiplier_solver):
            raise InputError("multiplier_solver must be a function of g and a start")
        _core.validate(self)

    def _solve(self, g: Array, start: Array) -> _Solved:
        assert self.multiplier_solver is not None
        found = self.multiplier_solver(g, start)
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise InputError("multiplier_solver must return (multipliers, objective)")
        multipliers = vector(np.atleast_1d(found[0]), "the solver's multipliers")
        return _Solved(multipliers.values, float(found[1]))

    def _overruled(self) -> None:
        warn(
            "multiplier_solver did not maximise the sum of rho, so its answer was overruled: the "
            "results are those of the method, not of the solver's own objective",
            DataWarning,
        )


def checked(control: object) -> Control | None:
    if control is None or isinstance(control, Control):
        return control
    raise InputError(f"control must be an elrs.Control, not {control!r}")


@dataclasses.dataclass(frozen=True)
class Smooth:
    """Smoothing of the moments over time, for rows that form a dependent series.

    This is momentfit's. For tests that hold their level, pass `smooth="auto"` in its place.

    Attributes:
        kernel: `"truncated"` (equal weights) or `"bartlett"` (triangular ones).
        bandwidth: In rows, or `"andrews"` to choose it from the data.
    """

    kernel: Literal["truncated", "bartlett"] = "truncated"
    bandwidth: float | Literal["andrews"] = "andrews"
    _automatic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.kernel not in ("truncated", "bartlett"):
            raise InputError(f"kernel must be 'truncated' or 'bartlett', not {self.kernel!r}")
        if self.bandwidth != "andrews" and not real(self.bandwidth, "bandwidth") > 0:
            raise InputError(f"bandwidth must be positive or 'andrews', not {self.bandwidth!r}")


@dataclasses.dataclass(frozen=True)
class AutoSmooth(Smooth):
    """What `smooth="auto"` stands for. A refit holds the bandwidth that was chosen."""

    kernel: Literal["truncated", "bartlett"] = "bartlett"
    _automatic: ClassVar[bool] = True


@dataclasses.dataclass(frozen=True)
class CressieRead:
    """The method with `rho(v) = (1 - (1 + gamma v) ** (1 + 1 / gamma)) / (1 + gamma)`.

    Attributes:
        gamma: -1 gives `"el"`, -0.5 `"hd"`, 0 `"et"` and 1 `"eel"`. For other positive values,
            probabilities are clipped at zero.
    """

    gamma: float

    def __post_init__(self) -> None:
        if not np.isfinite(real(self.gamma, "gamma")):
            raise InputError(f"gamma must be finite, not {self.gamma}")


@dataclasses.dataclass(frozen=True)
class Divergence:
    """Your own method, from a concave `rho` with `rho'(0) = rho''(0) = -1`.

    Attributes:
        rho: A vectorised function. It may return NaN outside its domain.
        first: Its first derivative.
        second: Its second derivative.
    """

    rho: Callable[[Array], Any]
    first: Callable[[Array], Any]
    second: Callable[[Array], Any]

    def __post_init__(self) -> None:
        if not all(map(callable, (self.rho, self.first, self.second))):
            raise InputError("a Divergence takes three functions: rho and its two derivatives")

    def _terms(self, v: Array) -> Array:
        terms = np.empty((3, len(v)))
        v.flags.writeable = False
        with np.errstate(all="ignore"):
            for row, function in zip(terms, (self.rho, self.first, self.second), strict=True):
                values = np.asarray(function(v), dtype=float)
                if values.shape not in ((), v.shape):
                    raise InputError("a Divergence's functions must return one value for each v")
                row[:] = values
        return terms


Method = str | CressieRead | Divergence


def show_config() -> dict[str, str | int]:
    """Prints and returns the version, the instruction set and the number of threads in use.

    The environment variables `ELRS_SIMD` (`avx2` or `scalar`) and `ELRS_THREADS` force lower ones.
    """
    config = _core.config()
    instruction_set, threads = config["instruction_set"], config["threads"]
    print(f"elrs {_core.VERSION}\ninstruction set: {instruction_set}\nthreads: {threads}")
    return {"version": _core.VERSION, "instruction_set": instruction_set, "threads": threads}
