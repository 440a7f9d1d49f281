"""A regression's row-wise results and first stage, with their labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataWarning, InputError, warn
from .._input import arrays
from .._input.frames import Table, is_table
from .._input.rows import Rows
from .._results.model import Model
from .._types import Array, Data


def first_stage(core: _core.Fit, model: Model) -> pd.Series[float]:
    found = {model.exog_names[j]: statistic for j, statistic in core.first_stage().items()}
    return pd.Series(found, name="F", dtype=float)


def by_moment(values: Array, index: pd.Index[Any] | None, model: Model) -> Any:
    """Residuals that are the moments themselves."""
    frame = pd.DataFrame(values, index=index, columns=model.moment_names)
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


def predict(core: _core.Fit, model: Model, data: Data, offset: Data) -> Any:
    """The mean response for new rows; NaN for those that are incomplete."""
    mentions = None if model._terms is None else ([*model._terms.variables], model._offset, offset)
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
    if offset is None and model._offset is True:
        raise InputError("the model was fitted with an offset array, so predict needs offset= too")
    given = rows.optional(model._offset or None if offset is None else offset, "offset")
    means = core.predict(x, own if given is None else given if own is None else own + given)
    return means if rows.index is None else pd.Series(means, index=rows.index, name="fitted")
