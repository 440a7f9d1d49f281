"""Vectors and matrices of numbers from whatever holds them, with their labels."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Array, Data
from .columns import read_column
from .frames import Table, as_series, is_foreign, is_table, library
from .misread import hint


class Numbers(NamedTuple):
    """Float64 values, in which NaN marks a missing one. They may share the user's memory."""

    values: Array
    rows: pd.Index[Any] | None = None
    names: list[str] | None = None


@functools.lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index[str]:
    return pd.Index(names)


def labels(names: Sequence[str]) -> pd.Index[str]:
    """An index of names. Building one costs more than a small fit, so recent ones are reused."""
    return _index(tuple(names)).view()


def from_column(column: pd.Series[Any], name: str) -> Array:
    read = read_column(column, name)
    if isinstance(read.dtype, pd.CategoricalDtype):
        levels = read.cat.categories
        if len(levels) and levels.dtype.kind not in "biuf":
            raise InputError(f"{name} must hold numbers, but holds labels such as {levels[0]!r}")
    return np.require(read.to_numpy(dtype=np.float64, na_value=np.nan), requirements="A")


def _convert(value: Data, name: str) -> Numbers:
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned:
        return Numbers(value)
    if library(value) == "dask":
        raise InputError(
            f"{name} is a Dask collection; mean, lm, glm and iv take a Dask DataFrame as their "
            "data, and anything else needs .compute() first"
        )
    if isinstance(value, Table) or is_table(value):
        table = value if isinstance(value, Table) else Table(value, name)
        value = table.frame
        if isinstance(value, pd.DataFrame) and all(dtype == np.float64 for dtype in value.dtypes):
            values = np.require(value.to_numpy(), requirements="A")
        else:
            values = np.empty((table.length, len(table.names)), order="F")
            for j, label in enumerate(table.names):
                try:
                    values[:, j] = from_column(table.column(label), f"column {label!r} of {name}")
                except InputError as error:
                    cause = hint(table.names)
                    raise (InputError(f"{error}. {cause}") if cause else error) from None
        names = [label if isinstance(label, str) else f"x{label}" for label in table.names]
        return Numbers(values, table.index, names)
    if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray) or is_foreign(
        value
    ):
        series = as_series(value)
        index = value.index if isinstance(value, pd.Series) else None
        label = series.name
        return Numbers(
            from_column(series, name), index, [label] if isinstance(label, str) else None
        )
    if hasattr(value, "toarray"):
        raise InputError(f"{name} is a sparse matrix; pass {name}.toarray()")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.dtype.kind in "biuf":
        values = np.require(array, np.float64, "A")
    elif array.ndim in (1, 2):
        columns = array.reshape(len(array), -1).T if array.size else np.empty((1, 0))
        values = np.array([from_column(as_series(c), name) for c in columns]).T.reshape(array.shape)
    else:
        raise InputError(f"{name} must hold numbers, but is {value!r:.60}")
    if isinstance(value, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(value), np.nan, values)
    return Numbers(values)


def matrix(value: Data, name: str) -> Numbers:
    """A matrix; a vector becomes its one column."""
    numbers = _convert(value, name)
    if numbers.values.ndim == 1:
        return numbers._replace(values=numbers.values[:, None])
    if numbers.values.ndim != 2:
        raise InputError(
            f"{name} must be a vector or a matrix, but has shape {numbers.values.shape}"
        )
    return numbers


def vector(value: Data, name: str) -> Numbers:
    """A vector; a matrix of one column counts as one."""
    numbers = _convert(value, name)
    if numbers.values.ndim == 2 and numbers.values.shape[1] == 1:
        return numbers._replace(values=numbers.values[:, 0])
    if numbers.values.ndim != 1:
        raise InputError(f"{name} must be a vector, but has shape {numbers.values.shape}")
    return numbers


def column_names(numbers: Numbers, prefix: str = "x") -> list[str]:
    names = numbers.names or [f"{prefix}{j}" for j in range(numbers.values.shape[1])]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"two columns are named {twice!r}; rename one")
    return names
