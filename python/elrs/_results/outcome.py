"""How a solve ended, for every result that wraps one."""

from __future__ import annotations

from typing import Any, Generic, Protocol, TypeVar

Core = TypeVar("Core", bound="_Solved")


class _Solved(Protocol):
    @property
    def outcome(self) -> tuple[Any, ...]: ...


class Outcome(Generic[Core]):
    """Reads the status, iterations and residual of the Rust object in `_core`."""

    __slots__ = ("_core",)
    _core: Core

    @property
    def status(self) -> str:
        """`"converged"`, `"not_converged"`, or `"infeasible"` where no probabilities exist."""
        return str(self._core.outcome[0])

    @property
    def iterations(self) -> int:
        """The steps that the solve took; 0 where its start was already exact."""
        return int(self._core.outcome[1])

    @property
    def residual(self) -> float:
        """How far the optimality conditions are from holding, in scale-free terms."""
        return float(self._core.outcome[2])
