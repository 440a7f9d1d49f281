"""Type names shared across the package."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

Array: TypeAlias = npt.NDArray[np.float64]
Mask: TypeAlias = npt.NDArray[np.bool_]
#: Labels, numbered from 0.
Codes: TypeAlias = npt.NDArray[np.uintp]
#: Anything that holds numbers or columns: a list, an array, or a series or frame of any library.
Data: TypeAlias = Any
#: An expression in postfix order.
Tokens: TypeAlias = list[tuple[str, float]]
#: A function of the parameters: a position, linear coefficients, or an expression.
Term: TypeAlias = int | Array | Tokens


class Equations(NamedTuple):
    """Terms, and the values that a hypothesis gives them."""

    terms: Sequence[Term]
    values: Sequence[float]


class Level(NamedTuple):
    """What an interval or region is to be."""

    alpha: float
    kind: str = "lr"
    #: Overrides the calibration's.
    critical_value: float | None = None


CALIBRATIONS = ("chi2", "small_sample", "f", "bartlett", "adjusted", "bootstrap")


class Drawing(NamedTuple):
    """A calibration, with the draws that it may need."""

    calibration: str = "chi2"
    draws: int = 1
    seed: int = 0
    #: The object that shares the draws out over an executor.
    share: Any = None

    @property
    def is_random(self) -> bool:
        return self.calibration not in ("chi2", "small_sample", "f", "adjusted")
