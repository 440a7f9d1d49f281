"""A regression's row-wise results and first stage, with their labels."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataWarning, InputError, warn, warn_not_converged
from .._input import arrays
from .._input.frames import Table, is_table
from .._input.rows import Rows
from .._results.model import Model
from .._types import Array, Data
from .recipe import NewRows


def first_stage(core: _core.Fit, model: Model) -> pd.Series[float]:
    found = {model.exog_names[j]: statistic for j, statistic in core.first_stage().items()}
    return pd.Series(found, name="F", dtype=float)


def by_moment(values: Array, index: pd.Index[Any] | None, model: Model) -> Any:
    """Residuals that are the moments themselves."""
    frame = pd.DataFrame(values, index=index, columns=model.moment_names[: values.shape[1]])
    return frame.iloc[:, 0] if frame.shape[1] == 1 else frame


def _check_positions(given: list[Any], names: list[str]) -> None:
    """Columns are matched by position unless all are named, which some names may contradict."""
    made_up = names == [f"x{j}" for j in range(len(names))]
    if not made_up and any(
        name in names and names.index(name) != j for j, name in enumerate(given)
    ):
        lacking = next((name for name in names if name not in given), None)
        warn(
            f"data lacks the column {lacking!r}, so its columns were matched by position, although "
            "their names suggest another order; name them all as in the fit",
            DataWarning,
        )


def _given(rows: Rows, value: Data, fitted: str | bool, name: str) -> Array | None:
    """New rows' offset or exposure: the one given, or else the column that the fit named."""
    if value is None and fitted is True:
        raise InputError(f"the model was fitted with an {name} array, so predict needs {name}= too")
    value = fitted or None if value is None else value
    if isinstance(value, numbers.Real) and rows.length is not None:
        value = np.full(rows.length, float(value))
    return rows.optional(value, name)


def new_rows(
    model: Model, data: Data, offset: Data, exposure: tuple[Data, str | bool], others: list[str]
) -> tuple[NewRows, Array | None, Table | None]:
    """The columns of new rows, their exposure, and their table, of which `others` may be read.

    `exposure` is the one given and, as in `Model._offset`, the one that was fitted.
    """
    named = model._offset, offset, *exposure, others
    mentions = None if model._terms is None else ([*model._terms.variables], *named)
    table = Table(data, "data", mentions) if model._terms is not None or is_table(data) else None
    rows, own = Rows(table), None
    if table is not None and model._terms is not None:
        x, own = model._terms.predict(table)
    elif table is not None and all(name in table.names for name in model.exog_names):
        x = arrays.matrix({name: table.column(name) for name in model.exog_names}, "data").values
    elif isinstance(data, pd.Series) and len(data) > 1 and set(data.index) == set(model.exog_names):
        x = arrays.matrix(data[model.exog_names], "data").values.T
    else:
        _check_positions([] if table is None else table.names, model.exog_names)
        x = arrays.matrix(data, "data").values
        x = x.T if np.ndim(data) == 1 and len(model.exog_names) > 1 else x
        rows.align(
            "data", len(x), data.index if isinstance(data, pd.Series) and x.shape[1] == 1 else None
        )
    given = _given(rows, offset, model._offset, "offset")
    found = NewRows(x, total(own, given), rows.index)
    return found, _given(rows, *exposure, "exposure"), table


def total(*offsets: Array | None) -> Array | None:
    """The sum of those that there are."""
    given = [offset for offset in offsets if offset is not None]
    return sum(given[1:], given[0]) if given else None


def means(core: _core.Fit, rows: NewRows) -> Any:
    """The mean response; NaN in rows that are incomplete."""
    values = core.predict(rows.x, rows.offset)
    return values if rows.labels is None else pd.Series(values, index=rows.labels, name="fitted")


def with_intervals(core: _core.Fit, rows: NewRows, found: list[_core.Interval]) -> pd.DataFrame:
    ends = np.reshape([(ends.lower, ends.upper) for ends in found], (-1, 2))
    values = core.predict(rows.x, rows.offset)
    sought = ~np.isnan(values) & np.array([not ends.reference.lack for ends in found], bool)
    if np.isnan(ends[sought]).any():
        warn_not_converged("an end of a prediction's interval")
    columns = {"mean": values, "lower": ends[:, 0], "upper": ends[:, 1]}
    return pd.DataFrame(columns, index=rows.labels)
