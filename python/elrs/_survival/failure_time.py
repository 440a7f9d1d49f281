"""Accelerated failure time."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .. import _core
from .._errors import DataWarning, real, warn
from .._fit import Fit
from .._input.keywords import Keywords, known
from .._results.model import Model
from .._results.summary import Report
from .._types import Data
from .formula import begin
from .regression import SurvivalRegression, covariates

#: With more of the mass than this at the horizon, the model is no longer one of the times as such.
_MOST_AT_HORIZON = 0.1


def _horizon_note(core: _core.Fit) -> str | None:
    horizon, mass = _core.aft_horizon(core)
    if mass <= _MOST_AT_HORIZON:
        return None
    return (
        f"{mass:.0%} of the mass sits at the horizon {horizon:.10g}, so the coefficients describe "
        f"log(min(time, {horizon:.10g})), and understate effects on the time itself"
    )


class Aft(SurvivalRegression, kind="aft"):
    def estimate(self) -> _core.Fit:
        x, names, horizon = (self.arguments[name] for name in ("x", "names", "horizon"))
        return _core.aft(self.follow_up, x, names, horizon, self.settings)

    def residuals(self, core: _core.Fit, model: Model) -> Any:
        with np.errstate(divide="ignore"):
            values = np.log(self.arguments["time"]) - self.arguments["x"] @ core.params
        return model._rows.by_row(values, "resid")

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        super().describe(core, model, report)
        report.facts.append(("Horizon", f"{_core.aft_horizon(core)[0]:.10g}"))
        report.notes.append("Censoring must not depend on the covariates.")
        if note := _horizon_note(core):
            report.notes.append(f"Warning: {note}.")


def aft(
    formula: str, data: Data, *, horizon: float | None = None, **keywords: Unpack[Keywords]
) -> Fit:
    """Accelerated failure time, log time = x'b + error: `aft("Surv(time, status) ~ age", data)`.

    The estimates are Stute's least squares under Kaplan-Meier weights. Nothing is assumed about the
    errors, but censoring must not depend on the covariates. The default calibration is
    `"small_sample"`. `predict` gives x'b, and `resid` the logarithms of the times less that.

    Args:
        horizon: Times at or past it count as events at it; by default the largest time. A
            `DataWarning` says when that default takes more than a tenth of the mass.

    Examples:
        >>> import elrs
        >>> fit = elrs.aft("Surv(time, status) ~ karno + trt", elrs.datasets.load("veteran"))
        >>> fit.params.round(3).tolist()
        [1.968, 0.04, -0.119]
    """
    start = begin(formula, data, known(keywords).get("missing", "drop"))
    terms, arguments, settings = covariates(start, start.right, keywords, set())
    arguments["horizon"] = None if horizon is None else real(horizon, "horizon")
    names, rows = terms.names, start.rows.labels
    intercept = names.index("Intercept") if "Intercept" in names else None
    description = "accelerated failure time"
    model = Model(description, names, names, start.left, formula, [], intercept, terms, rows)
    fit = Fit._new(model, Aft(arguments, settings), start.table)
    if horizon is None and (note := _horizon_note(fit._core)):
        warn(f"{note}; use elrs.cox, or pass horizon= to say that this is meant", DataWarning)
    return fit
