"""Reading the effects that a regression absorbs, and leaving out the rows that they fit exactly."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DroppedRowsWarning, InputError, each_warning_once, warn
from .._input.columns import number_labels
from .._input.rows import Rows
from .._input.settings import Settings
from .._types import Codes
from .design import Design


def _numbered(columns: list[pd.Series[Any]], names: list[str]) -> tuple[Codes, pd.Index[Any]]:
    """Each row's level among the combinations that occur, and those."""
    codes = np.zeros(0, np.intp)
    parts: list[pd.Index[Any]] = []
    for column, name in zip(columns, names, strict=True):
        own, levels = number_labels(column, f"column {name!r}")
        if isinstance(levels, pd.CategoricalIndex):
            levels = levels.astype(levels.categories.dtype)
        if parts:
            own, pairs = number_labels(pd.Series(codes * len(levels) + own), name)
            earlier, later = np.divmod(pairs.to_numpy(), len(levels))
            parts, levels = [part[earlier] for part in parts], levels[later]
        codes, parts = own, [*parts, levels.rename(name)]
    return codes.view(np.uintp), parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)


class Effects:
    """The effects of one fit, each given as the columns whose combinations are its levels."""

    def __init__(self, rows: Rows, effects: list[list[str]]) -> None:
        self._rows, self._effects = rows, {"^".join(names): names for names in effects}
        used = dict.fromkeys(name for names in effects for name in names)
        self._columns = {name: rows.row_labels(name, repr(name)) for name in used}
        self._found: dict[str, tuple[Codes, pd.Index[Any]]] = {}
        self._dropped = 0

    def _informative(self, build: Callable[[], Design], is_count: bool) -> Design:
        rows = self._rows
        while True:
            design = build()
            self._found = {
                label: _numbered([rows.take(self._columns[name]) for name in names], names)
                for label, names in self._effects.items()
            }
            codes = [own for own, _ in self._found.values()]
            counts = design.y[:, 0] if is_count else None
            kept = _core.informative_rows(codes, counts, rows.weighting())
            if kept.all():
                return design
            if not kept.any():
                raise InputError(
                    "the effects fit every row exactly, as their levels have one row each"
                    f"{' or only counts of 0' * is_count}; absorb coarser effects"
                )
            unwanted = ~kept
            if (complete := rows.kept) is not None:
                unwanted = np.zeros(len(complete), bool)
                unwanted[complete] = ~kept
            # The terms are built again, so that their categories are those of the rows in use.
            del design
            rows.exclude(unwanted)
            self._dropped += int(unwanted.sum())

    def design(self, build: Callable[[], Design], family: str) -> Design:
        """The design of the rows that tell anything of the coefficients, with no intercept."""
        is_count = family == "poisson"
        design = each_warning_once(lambda: self._informative(build, is_count))
        if self._dropped:
            warn(
                f"dropped {self._dropped} rows that the absorbed effects fit exactly: they are "
                f"alone in their level{', or its counts are all 0' * is_count}",
                DroppedRowsWarning,
            )
        if design.names[:1] == ["Intercept"]:
            design.x, design.names = design.x[:, 1:], design.names[1:]
        if design.z is not None and design.instrument_names[:1] == ["Intercept"]:
            design.z, design.instrument_names = design.z[:, 1:], design.instrument_names[1:]
        return design

    def arguments(self, regression: dict[str, Any], settings: Settings) -> dict[str, Any]:
        """A regression's arguments as those of `Absorbed`, which keeps its columns."""
        # These may be views of the user's arrays, or of wider ones.
        views = (name for name in ("y", "z", "offset") if regression[name] is not None)
        codes, clusters = [own for own, _ in self._found.values()], settings.clusters
        if clusters is not None:
            codes = [clusters if np.array_equal(own, clusters) else own for own in codes]
        levels = {label: levels for label, (_, levels) in self._found.items()}
        self._found = {}
        own = {name: regression[name].copy() for name in views} | {
            "eta_start": None,
            "mu_start": None,
        }
        return regression | own | {"effects": codes, "levels": levels}
