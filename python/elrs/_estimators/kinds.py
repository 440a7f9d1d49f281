"""The recipes of means, of the other models of one or two variables, and of regressions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._fit import prediction
from .._fit.recipe import Recipe
from .._results.model import Model
from .._results.summary import Report, cells, number
from .._types import Data

#: Staiger and Stock's (1997) rule of thumb for a first-stage F.
_WEAK_BELOW = 10


class Mean(Recipe, kind="mean"):
    held = ("x",)

    def estimate(self) -> _core.Fit:
        return _core.mean(self.arguments["x"], self.settings)

    def residuals(self, core: _core.Fit, model: Model) -> Any:
        values = np.asarray(core.stored()["x"]) - core.params
        return prediction.by_moment(values, model._rows.index, model)


class StandardDeviation(Recipe, kind="sd"):
    def estimate(self) -> _core.Fit:
        return _core.sd(**self.arguments, settings=self.settings)


class Quantile(Recipe, kind="quantile"):
    def estimate(self) -> _core.Fit:
        return _core.quantile(**self.arguments, settings=self.settings)


class Correlation(Recipe, kind="correlation"):
    def estimate(self) -> _core.Fit:
        return _core.correlation(**self.arguments, settings=self.settings)


class Regression(Recipe, kind="regression"):
    """`lm`, `glm` and `iv`. Rust keeps `mu_start` as the `eta_start` that it stands for."""

    held = ("x", "y", "z", "offset", "eta_start", "mu_start")

    def estimate(self) -> _core.Fit:
        return _core.regression(self.arguments, self.settings)

    def fitted(self, core: _core.Fit, model: Model) -> Any:
        values = core.fitted_values()
        values = values[: len(values) // 2] if model._rows.grouped else values
        return model._rows.by_row(values, "fitted")

    def residuals(self, core: _core.Fit, model: Model) -> Any:
        values = core.residuals()
        if model._rows.grouped:
            counts = np.reshape(np.asarray(self.settings.freq_weights), (2, -1))
            with np.errstate(invalid="ignore"):
                values = (values.reshape(2, -1) * counts).sum(axis=0) / counts.sum(axis=0)
        return model._rows.by_row(values, "resid")

    def predict(self, core: _core.Fit, model: Model, data: Data, offset: Data) -> Any:
        return prediction.predict(core, model, data, offset)

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        if self.arguments["family"] in ("quasipoisson", "gamma") and core.status == "converged":
            report.facts.append(("Dispersion", number(core.dispersion())))
        if not self.arguments["instrument_names"] or self.is_distributed:
            return
        strength = prediction.first_stage(core, model)
        if len(strength):
            caption = "First-stage F of the excluded instruments"
            report.tables.append((caption, cells(strength.to_frame())))
        if (strength < _WEAK_BELOW).any():
            report.notes.append(
                f"A first-stage F below {_WEAK_BELOW} suggests weak instruments; the intervals may "
                "undercover."
            )
