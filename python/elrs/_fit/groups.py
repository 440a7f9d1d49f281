"""Naming the groups of rows that have no spread."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .. import _core
from .._errors import InputError
from .._input.frames import Table
from .._input.settings import Settings
from .._results.model import Model
from .._types import Array, Mask

_MOST_NAMED = 8


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _rows(core: _core.Fit, directions: Array) -> Mask | None:
    """The rows of a regression that these directions move."""
    try:
        columns = core.stored()
    except InputError:
        return None
    if columns["x"] is None or columns["y"] is None or columns["x"].shape[1] != len(directions):
        return None
    moved = np.abs(columns["x"] @ directions)
    return np.asarray((moved > 1e-6 * moved.max(axis=0)).any(axis=1))


def _levels(rows: Mask, model: Model, table: Table | None) -> list[str]:
    """The values of a column of the formula that pick out just these rows."""
    if table is None or model._terms is None or model._rows.grouped:
        return []
    for name in (name for name in model._terms.variables if name in table.names):
        column = pd.Series(table.column(name)).reset_index(drop=True)
        column = column if model._rows.kept is None else column[model._rows.kept]
        if len(column) != len(rows) or (column.dtype.kind == "f" and column.nunique() > 20):
            continue
        sizes = column[rows].value_counts().loc[lambda sizes: sizes > 0]
        if not column[~rows].isin(sizes.index).any():
            return [
                f"{name} = {level!r} ({size} row{'s' * (size > 1)})"
                for level, size in zip(sizes.index.tolist(), sizes, strict=True)
            ]
    return []


def flat_groups(core: _core.Fit, model: Model, settings: Settings, table: Table | None) -> str:
    """The groups by their labels where those are known, and the parameters that describe them."""
    directions, labels = core.flat_directions(), model._rows
    moved = [name for name, row in zip(model.exog_names, directions, strict=False) if row.any()]
    if not moved:
        return "the data, which are constant"
    rows = _rows(core, directions)
    if rows is None:
        return f"the group or constant column behind {_listed(moved)}"
    names = _levels(rows, model, table) if not rows.all() else []
    if settings.clusters is not None and labels.clusters is not None:
        codes = np.unique(settings.clusters[rows])
        every = labels.clusters if labels.all_clusters is None else labels.all_clusters
        clusters = _listed([repr(label) for label in every[codes.astype(np.intp)].tolist()])
        within = "the sums within every cluster" if rows.all() else f"cluster {clusters}"
        names = [f"{within} ({_listed(names)})" if names else within]
    elif not names:
        found = np.flatnonzero(rows)
        known = labels.index is not None and not labels.grouped
        shown = labels.index[found] if known and labels.index is not None else found
        names = [f"row{'s' * (len(found) > 1)} {_listed([*map(str, shown)])}"]
    return f"{_listed(names)}, on which {_listed(moved)} rest{'s' * (len(moved) == 1)}"
