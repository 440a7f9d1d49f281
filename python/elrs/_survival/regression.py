"""What Cox's model and accelerated failure time share: their columns, and their predictions."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .. import _core, _formula
from .._censored import _surv
from .._errors import InputError
from .._fit.recipe import Recipe
from .._input.control import Control
from .._input.frames import Table
from .._input.settings import Settings
from .._results.model import Model
from .._results.summary import Report, count
from .._types import Array, Data
from .formula import Start


def covariates(
    start: Start, right: str, keywords: Any, others: set[str]
) -> tuple[_formula.Terms, dict[str, Any], Settings]:
    """The right side's terms, the arguments for Rust, and the settings.

    A `.` stands for the columns that are neither in `Surv` nor among `others`.
    """
    table, rows = start.table, start.rows
    used = others | {name.strip("`") for name in re.findall(r"`[^`]+`|[\w.]+", start.left)}
    rest = [name for name in table.names if isinstance(name, str) and name not in used]
    terms = _formula.Terms.parse(right, table.names, rest)
    read = _formula.read_all(rows, [terms])
    _formula.share(rows, keywords)
    x, offset = _formula.build(rows, [terms], read)[0]
    if offset is not None:
        raise InputError("survival models take no offset; remove it, or make it a covariate")
    settings = rows.finish()
    arguments = _surv.take(rows, start.follow_up)._asdict() | {"x": x, "names": terms.names}
    return terms, arguments, settings


class SurvivalRegression(Recipe):
    """A recipe whose arguments hold a `FollowUp`, and `x` with its `names`."""

    @property
    def follow_up(self) -> _surv.FollowUp:
        return _surv.FollowUp(*(self.arguments[name] for name in _surv.FollowUp._fields))

    def columns(self, model: Model, table: Table) -> Array:
        """The covariates of new rows."""
        assert model._terms is not None
        return model._terms.predict(table)[0][:, -len(model.exog_names) :]

    def fitted(self, core: _core.Fit, model: Model) -> Any:
        return model._rows.by_row(self.arguments["x"] @ core.params, "fitted")

    def predict(self, core: _core.Fit, model: Model, data: Data, offset: Data) -> Any:
        if offset is not None:
            raise InputError("survival models take no offset")
        table = Table(data)
        values = self.columns(model, table) @ core.params
        return values if table.index is None else pd.Series(values, table.index, name="fitted")

    def without(self, core: _core.Fit, columns: list[int], control: Control | None) -> _core.Fit:
        if self.steps:
            raise InputError("a restricted fit cannot lose terms; use the fit with no restriction")
        kept = [j for j in range(len(self.arguments["names"])) if j not in columns]
        own = {
            "x": self.arguments["x"][:, kept],
            "names": [self.arguments["names"][j] for j in kept],
        }
        return type(self)(self.arguments | own, self.settings).estimate()

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        event, counts = self.arguments["event"], self.settings.freq_weights
        report.facts.append(("Events", count(np.sum(event if counts is None else event * counts))))
