"""One view of pandas, Polars and PyArrow tables, and of dicts of columns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, unknown
from .._types import Data


def library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_foreign(value: object) -> bool:
    """Whether a value may be a series or frame that narwhals can read."""
    return library(value) in ("polars", "pyarrow", "narwhals", "modin", "cudf")


def as_series(value: Data) -> pd.Series[Any]:
    """A one-dimensional value of any library as a Series, keeping the order of categories."""
    if isinstance(value, pd.Series):
        if not isinstance(value.dtype, np.dtype) or value.dtype.isnative:
            return value
        return pd.Series(as_series(value.to_numpy()).array, index=value.index, name=value.name)
    if library(value) == "pyarrow":
        return pd.Series(value.to_pandas())
    if is_foreign(value):
        import narwhals as nw

        series = nw.from_native(value, series_only=True)
        name = series.name or None
        if isinstance(series.dtype, nw.Enum):
            levels = list(series.dtype.categories)
            return pd.Series(pd.Categorical(series.to_list(), categories=levels), name=name)
        return pd.Series(series.to_numpy(), name=name)
    if isinstance(value, np.ma.MaskedArray):
        return as_series(value.data).mask(np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray):
        if value.ndim != 1:
            raise InputError(f"a column must be one-dimensional, but has shape {value.shape}")
        if value.dtype.kind == "f" or not value.dtype.isnative:
            value = value.astype(
                float if value.dtype.kind == "f" else value.dtype.newbyteorder("="), copy=False
            )
    return pd.Series(value)


class Table:
    """Named columns of equal length. Only the columns asked for are converted."""

    def __init__(self, data: Data, argument: str = "data") -> None:
        self.index: pd.Index[Any] | None = None
        self._source = data
        if isinstance(data, pd.DataFrame):
            self.names: list[Hashable] = list(data.columns)
            self.index, self.length = data.index, len(data)
        elif isinstance(data, Mapping):
            self.names = list(data)
            lengths = {len(column) if np.ndim(column) else -1 for column in data.values()}
            indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
            if len(lengths) != 1 or -1 in lengths or not all(indexes[0].equals(i) for i in indexes):
                raise InputError(f"the columns of {argument} must have one length and one index")
            self.index, self.length = next(iter(indexes), None), lengths.pop()
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self.names, self.length = list(data.dtype.names), len(data)
        elif is_table(data):
            import narwhals as nw

            frame = nw.from_native(
                data.collect() if hasattr(data, "collect") else data, eager_only=True
            )
            self._source = {name: frame[name].to_native() for name in frame.columns}
            self.names, self.length = list(frame.columns), len(frame)
        elif library(data) == "dask":
            raise InputError(f"{argument} is a Dask frame, which needs .compute() first here")
        else:
            raise InputError(
                f"{argument} must be a pandas, Polars or PyArrow table or a dict of columns, "
                f"not {type(data).__name__}"
            )

    def column(self, name: Hashable) -> pd.Series[Any]:
        count = self.names.count(name)
        if count == 0:
            raise unknown("column", name, self.names)
        if count > 1:
            raise InputError(f"the data have {count} columns named {name!r}; rename all but one")
        return as_series(self._source[name])


def is_table(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names)
    return isinstance(value, pd.DataFrame | Mapping) or (
        is_foreign(value) and hasattr(type(value), "schema")
    )
