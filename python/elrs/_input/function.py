"""A user's moment function, called the way the Rust side needs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, real
from .._types import Array, Data, Mask
from . import arrays


class Params(np.ndarray[Any, np.dtype[np.float64]]):
    """Parameters that can be unpacked, indexed by position, or looked up by name."""

    names: tuple[str, ...] = ()

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.names:
                raise KeyError(key)
            key = self.names.index(key)
        return self.view(np.ndarray)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else array.view(np.ndarray)


def named(values: Any, names: list[str] | None) -> Any:
    """The parameters as a function receives them: a plain array unless they have names."""
    array = np.array(values, dtype=np.float64)
    if names is None:
        return array
    params = array.view(Params)
    params.names = tuple(names)
    return params


def start_values(start: Any) -> tuple[list[str] | None, list[float]]:
    """The parameters' names, if the start gives any, and their values."""
    given = dict(start) if isinstance(start, Mapping | pd.Series) else {}
    if given and all(isinstance(name, str) for name in given):
        return list(given), [real(value, f"start[{name!r}]") for name, value in given.items()]
    return None, arrays.vector(np.atleast_1d(start), "start").values.tolist()


def moment_matrix(g: Data, data: Data, params: Any) -> Data:
    """`g` itself, or its value at the parameters if it is a function."""
    if not callable(g):
        if params is not None:
            raise InputError("params is for a function g; a matrix is tested as it is")
        return g
    if params is None:
        raise InputError("a function g needs data and params, and is called as g(data, params)")
    names, values = start_values(params)
    return g(data, named(values, names))


@dataclasses.dataclass
class UserFunction:
    """A moment function with its data.

    Attributes:
        names: The parameters' names, if the user gave any.
        shape: The rows in use and the moments.
        kept: The rows in use, if not all.
    """

    function: Callable[[Data, Any], Data]
    jacobian: Callable[[Data, Any], Data] | None
    data: Data
    start: list[float]
    names: list[str] | None
    shape: tuple[int, int]
    kept: Mask | None

    def _call(self, function: Callable[[Data, Any], Data], params: Array) -> Data:
        # The search visits parameters where the function overflows, and backs off by itself.
        with np.errstate(all="ignore"):
            return function(self.data, named(params, self.names))

    def values(self, params: Array) -> Array:
        values = arrays.matrix(
            self._call(self.function, params), "the moment function's result"
        ).values
        return (
            values[self.kept] if self.kept is not None and len(values) == len(self.kept) else values
        )

    def derivatives(self, params: Array) -> Array | None:
        if self.jacobian is None:
            return None
        values = np.require(self._call(self.jacobian, params), np.float64, "A")
        (rows, moments), count = self.shape, len(self.start)
        given = rows if self.kept is None else len(self.kept)
        squeezed = [size for size in values.shape if size != 1]
        if squeezed == [size for size in (moments, count) if size != 1]:
            return values.reshape(moments, count)
        if squeezed == [size for size in (given, moments, count) if size != 1]:
            values = values.reshape(given, moments, count)
            return values if self.kept is None else values[self.kept]
        raise InputError(
            f"the jacobian returned shape {values.shape}; it must be ({moments}, {count}) for the "
            f"mean, or ({given}, {moments}, {count}) with one for each row"
        )
