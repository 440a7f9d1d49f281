"""The recipes of means, of the other models of one or two variables, and of regressions."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from .. import _core
from .._errors import InputError
from .._fit import prediction
from .._fit.recipe import NewRows, Recipe
from .._input.control import Control
from .._input.frames import Table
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

    held: ClassVar[tuple[str, ...]] = ("x", "y", "z", "offset", "eta_start", "mu_start")
    has_margins = True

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
        return prediction.means(core, self.new_rows(core, model, data, offset, None))

    def new_rows(
        self, core: _core.Fit, model: Model, data: Data, offset: Data, exposure: Data
    ) -> NewRows:
        if data is not None:
            return self._read(model, data, offset, exposure, [])[0]
        if offset is not None or exposure is not None:
            raise InputError("offset and exposure belong to new rows, so pass data too")
        stored = core.stored()
        x, own = np.asarray(stored["x"]), stored["offset"]
        count = len(x) // (1 + model._rows.grouped)
        return NewRows(x[:count], None if own is None else own[:count], model._rows.index)

    def _read(
        self, model: Model, data: Data, offset: Data, exposure: Data, others: list[str]
    ) -> tuple[NewRows, Table | None]:
        fitted = self.arguments.get("exposure", False)
        rows, exposure, table = prediction.new_rows(model, data, offset, (exposure, fitted), others)
        if exposure is not None:
            logs = _core.log_exposure(exposure, self.arguments["family"], self.arguments["link"])
            rows = rows._replace(offset=prediction.total(rows.offset, logs))
        return rows, table

    def without(self, core: _core.Fit, columns: list[int], control: Control | None) -> _core.Fit:
        return core.without(columns, control)

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        family = self.arguments["family"]
        if (shape := _core.negative_binomial_shape(core)) is not None:
            how = "estimated" if self.arguments["shape"] is None else "given"
            report.facts.append(("Shape", f"{number(shape)} ({how})"))
        if family == "tweedie":
            power = self.arguments["power"]
            report.facts.append(("Variance power", f"{1.5 if power is None else power:g}"))
        if exposure := self.arguments.get("exposure"):
            report.facts.append(("Exposure", "given" if exposure is True else exposure))
        if family in ("quasipoisson", "gamma", "tweedie") and core.status == "converged":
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
                "undercover. Those of conf_set do not."
            )
