"""One view of pandas, Polars and PyArrow tables, and of dicts of columns."""

from __future__ import annotations

import copy
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Data
from .misread import Names, unknown_column

#: Floats tell whole numbers apart up to here.
EXACT = 2**53
#: From pandas 3 a shallow copy does not see later changes to its frame.
_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_FIRST_ROWS = 10


def library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_foreign(value: object) -> bool:
    """Whether a value may be a series or frame that narwhals can read."""
    return library(value) in ("polars", "pyarrow", "narwhals", "modin", "cudf")


def as_series(value: Data) -> pd.Series[Any]:
    """A one-dimensional value of any library as a Series, keeping the order of categories."""
    series = _as_series(value)
    # A missing value turns whole numbers into floats, which would merge large identifiers.
    is_float = getattr(getattr(value, "dtype", None), "kind", "") == "f"
    if series.dtype == np.float64 and not is_float and (series.abs() >= EXACT).any():
        listers = (getattr(value, name, None) for name in ("to_pylist", "to_list", "tolist"))
        exact = next((lister() for lister in listers if lister), value)
        if all(isinstance(each, int | np.integer) or pd.isna(each) for each in exact):
            return pd.Series(exact, name=series.name, dtype=object)
    return series


def _as_series(value: Data) -> pd.Series[Any]:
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
        return _as_series(value.data).mask(np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray):
        if value.ndim != 1:
            raise InputError(f"a column must be one-dimensional, but has shape {value.shape}")
        if value.dtype.kind == "f" or not value.dtype.isnative:
            value = value.astype(
                float if value.dtype.kind == "f" else value.dtype.newbyteorder("="), copy=False
            )
    return pd.Series(value)


def _mentioned(names: list[Any], mentions: Iterable[Any]) -> list[Any]:
    """The columns that these formulas, names, lists of names, targets and designs may use."""
    listed = (getattr(each, "_column_names", each) for each in mentions)
    parts = (each if isinstance(each, list | tuple | Mapping) else [each] for each in listed)
    text = "\n".join(item for part in parts for item in part if isinstance(item, str))
    if re.search(r"(?<![\w)\]`])\.(?!\w)", text):
        return names
    return [name for name in names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]


class Table:
    """Named columns of equal length. Only the columns asked for are converted.

    Args:
        mentions: The formulas and other arguments that may name columns. Of a lazy frame only
            those are computed, and in one query, since two may order the rows differently.
    """

    def __init__(
        self, data: Data, argument: str = "data", mentions: Iterable[Any] | None = None
    ) -> None:
        self.index: pd.Index[Any] | None = None
        self._source = data
        self._lazy: Any = None
        self._is_frozen = False
        if isinstance(data, pd.DataFrame):
            self._names: list[Hashable] = list(data.columns)
            self.index, self.length = data.index, len(data)
        elif isinstance(data, Mapping):
            self._names = list(data)
            lengths = {len(column) if np.ndim(column) else -1 for column in data.values()}
            indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
            if len(lengths) != 1 or -1 in lengths or not all(indexes[0].equals(i) for i in indexes):
                raise InputError(f"the columns of {argument} must have one length and one index")
            self.index, self.length = next(iter(indexes), None), lengths.pop()
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self._names, self.length = list(data.dtype.names), len(data)
        elif is_table(data) and hasattr(data, "collect"):
            self._lazy, self._names = data, list(data.collect_schema().names())
            used = self._names if mentions is None else _mentioned(self._names, mentions)
            self._source = self._collect(used or self._names[:1])
            self.length = len(next(iter(self._source.values()), ()))
        elif is_table(data):
            self._source = _columns(data)
            self._names = list(self._source)
            self.length = len(next(iter(self._source.values()), ()))
        elif library(data) == "dask":
            raise InputError(f"{argument} is a Dask frame, which needs .compute() first here")
        else:
            raise InputError(
                f"{argument} must be a pandas, Polars or PyArrow table or a dict of columns, "
                f"not {type(data).__name__}"
            )

    @property
    def names(self) -> Names:
        names = Names(self._names)
        names.first_rows = self._first_rows
        return names

    @property
    def source(self) -> Data:
        """The data in a form that makes this table again."""
        return self._source

    @property
    def frame(self) -> pd.DataFrame | None:
        return self._source if isinstance(self._source, pd.DataFrame) else None

    def _first_rows(self) -> list[list[str]]:
        """With too few headings, pandas makes an index of the first cells of each row."""
        if isinstance(self._source, pd.DataFrame):
            head = self._source.head(_FIRST_ROWS)
            unnamed = not any(head.index.names) and not isinstance(head.index, pd.RangeIndex)
            rows: Any = head.itertuples(index=unnamed, name=None)
            rows = ([*row[0], *row[1:]] if isinstance(row[0], tuple) else row for row in rows)
        else:
            names = self._names if self._lazy is None else self._source
            rows = zip(*(as_series(self._source[n])[:_FIRST_ROWS] for n in names), strict=True)
        return [["" if pd.isna(cell) is True else str(cell) for cell in row] for row in rows]

    def _collect(self, names: list[Any]) -> dict[Any, Any]:
        import narwhals as nw

        return _columns(nw.from_native(self._lazy).select(names).collect().to_native())

    def column(self, name: Hashable) -> pd.Series[Any]:
        count = self._names.count(name)
        if count == 0:
            raise unknown_column(name, self.names)
        if count > 1:
            raise InputError(f"the data have {count} columns named {name!r}; rename all but one")
        if self._lazy is not None and name not in self._source:
            again = self._collect([*self._source, name])
            if not all(as_series(again[n]).equals(self.column(n)) for n in self._source):
                raise InputError(
                    f"the lazy frame now gives its rows in another order, so {name!r} cannot be "
                    "matched to them; collect() it, and fit again"
                )
            self._source = again
        return as_series(self._source[name])

    def frozen(self) -> Table:
        """The table as it is now, whatever its owner does to it later."""
        if self._is_frozen:
            return self
        table, source = copy.copy(self), self._source
        table._is_frozen = True
        if isinstance(source, pd.DataFrame):
            table._source = source.copy(deep=not _COPY_ON_WRITE)
        elif isinstance(source, Mapping):
            table._source = {name: _frozen(column) for name, column in source.items()}
        else:
            table._source = source.copy()
        return table


def _frozen(column: Data) -> Data:
    if isinstance(column, pd.Series):
        return column.copy(deep=not _COPY_ON_WRITE)
    return column if is_foreign(column) else copy.copy(column)


def _columns(data: Data) -> dict[Any, Any]:
    """The columns of an eager frame of another library."""
    if library(data) == "pyarrow":
        readers = (getattr(data, name, None) for name in ("read_all", "to_table"))
        data = next((read() for read in readers if read), data)
        if len(set(data.column_names)) < data.num_columns:
            raise InputError("the data have several columns of one name; rename all but one")
        return dict(zip(data.column_names, data.columns, strict=True))
    import narwhals as nw

    frame = nw.from_native(data, eager_only=True)
    return {name: frame[name].to_native() for name in frame.columns}


def is_table(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names)
    return isinstance(value, pd.DataFrame | Mapping) or (
        is_foreign(value) and hasattr(type(value), "schema")
    )
