"""Type names shared across the package."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

Array: TypeAlias = npt.NDArray[np.float64]
Mask: TypeAlias = npt.NDArray[np.bool_]
#: Anything that holds numbers or columns: a list, an array, or a series or frame of any library.
Data: TypeAlias = Any
#: An expression in postfix order.
Tokens: TypeAlias = list[tuple[str, float]]
#: A function of the parameters: a position, linear coefficients, or an expression.
Term: TypeAlias = int | Array | Tokens
#: Terms, and the values that a hypothesis gives them.
Equations: TypeAlias = tuple[list[Term], list[float]]
