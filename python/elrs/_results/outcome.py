"""How a solve ended, for every result that wraps one."""

from __future__ import annotations

from typing import Generic, Protocol, TypeVar


class Solved(Protocol):
    @property
    def status(self) -> str: ...
    @property
    def iterations(self) -> int: ...
    @property
    def residual(self) -> float: ...


Core = TypeVar("Core", bound=Solved)


class Outcome(Generic[Core]):
    """Reads the status, iterations and residual of the Rust object in `_core`."""

    __slots__ = ("_core",)
    _core: Core

    @property
    def status(self) -> str:
        """`"converged"`, `"not_converged"`, or `"infeasible"` where no probabilities exist."""
        return self._core.status

    @property
    def iterations(self) -> int:
        """The steps that the solve took; 0 where its start was already exact."""
        return self._core.iterations

    @property
    def residual(self) -> float:
        """How far the optimality conditions are from holding, in scale-free terms."""
        return self._core.residual
