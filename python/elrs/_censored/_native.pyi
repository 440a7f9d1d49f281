from collections.abc import Sequence
from typing import Any

from .._core import Reference
from .._input.control import Control
from .._input.draws import Drawing
from .._types import Array

__all__ = ["Censored"]

_Level = tuple[float, str, float | None]

class Censored:
    def __new__(
        cls,
        groups: Sequence[tuple[Any, ...]],
        kernels: Sequence[tuple[Any, Any]],
        control: Control | None,
    ) -> Censored: ...
    @staticmethod
    def check_size(rows: int, columns: int) -> None: ...
    @property
    def params(self) -> Array: ...
    @property
    def standard_errors(self) -> Array: ...
    @property
    def outcome(self) -> tuple[str, int, float, float]: ...
    @property
    def counts(self) -> list[list[float]]: ...
    @property
    def closed_ends(self) -> list[list[float | None]]: ...
    def curves(self) -> list[tuple[Array, Array]]: ...
    def test(
        self, hypothesis: list[tuple[int, float]], drawing: Drawing, control: Control | None
    ) -> tuple[dict[str, Any], Reference]: ...
    def conf_int(
        self, of: list[int], level: _Level, drawing: Drawing, control: Control | None
    ) -> list[tuple[float, float, float, Reference]]: ...
    def conf_region(
        self, of: list[int], points: int, level: _Level, drawing: Drawing, control: Control | None
    ) -> tuple[Array, float, Reference]: ...
