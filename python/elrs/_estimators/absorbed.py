"""The recipe of a regression with absorbed effects."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataWarning, warn
from .._fit.prediction import total
from .._fit.recipe import NewRows
from .._input.frames import Table
from .._input.row_labels import RowLabels
from .._results.model import Model
from .._results.summary import Report
from .._types import Array, Data
from .kinds import Regression


def _in_rows(label: str, effect: pd.Series[float], table: Table) -> Array:
    """An effect in each new row; NaN where its level is missing, or was not fitted."""
    columns = [table.column(name).reset_index(drop=True) for name in effect.index.names]
    wanted = pd.MultiIndex.from_arrays(columns) if len(columns) > 1 else pd.Index(columns[0])
    values: Array = np.append(effect.to_numpy(), np.nan)[effect.index.get_indexer(wanted)]
    unseen = np.isnan(values) & np.all([column.notna() for column in columns], axis=0)
    if unseen.any():
        warn(
            f"{unseen.sum()} rows have a level of {label} that was not fitted, such as "
            f"{wanted[unseen].tolist()[0]!r}, so their predictions are NaN",
            DataWarning,
        )
    return values


class Absorbed(Regression, kind="absorbed"):
    """Rust keeps the columns only once the effects are out of them, so the given ones stay here."""

    held = ()

    def estimate(self) -> _core.Fit:
        return _core.absorbed(self.arguments, self.arguments["effects"], self.settings)

    def fixed_effects(self, core: _core.Fit) -> dict[str, pd.Series[float]]:
        found = zip(self.arguments["levels"].items(), _core.fixed_effects(core), strict=True)
        return {label: pd.Series(own, levels, name=label) for (label, levels), own in found}

    def new_rows(
        self, core: _core.Fit, model: Model, data: Data, offset: Data, exposure: Data
    ) -> NewRows:
        if data is None:
            return super().new_rows(core, model, data, offset, exposure)
        effects = self.fixed_effects(core)
        names = [str(name) for effect in effects.values() for name in effect.index.names]
        rows, table = self._read(model, data, offset, exposure, names)
        assert table is not None
        shifts = (_in_rows(label, effect, table) for label, effect in effects.items())
        return NewRows(
            rows.x[:, -len(model.exog_names) :], total(rows.offset, *shifts), rows.labels
        )

    def relabel(self, rows: RowLabels) -> RowLabels:
        settings = self.settings
        if settings.clusters is None or (
            settings.weights is None and settings.freq_weights is None
        ):
            return rows
        counts = None if self.arguments["family"] == "gaussian" else self.arguments["y"]
        kept = _core.informative_rows(self.arguments["effects"], counts, settings)
        counts = np.where(kept, 1.0 if settings.freq_weights is None else settings.freq_weights, 0)
        return rows.with_clusters(dataclasses.replace(settings, freq_weights=counts))

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        levels: dict[str, Any] = self.arguments["levels"]
        absorbed = ", ".join(f"{label} ({len(own)} levels)" for label, own in levels.items())
        report.facts.append(("Absorbed", f"{absorbed}, in {self.arguments['rows']} rows"))
        if self.settings.clusters is None:
            report.notes.append(
                "The errors are taken to be independent; serial correlation within a level needs "
                "clusters=."
            )
        super().describe(core, model, report)
