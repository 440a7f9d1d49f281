"""The fitted model: its derived fits, predictions and reports, over the other three layers."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._bayes import PosteriorMethod
from .._errors import ConvergenceWarning, each_warning_once, level, warn
from .._formula import hypotheses
from .._input.control import Control
from .._input.frames import Table
from .._results.inference import OWN
from .._results.lacks import doubt_bandwidth
from .._results.model import Model
from .._results.shapes import Influence
from .._results.summary import Summary
from .._stored import State, Stored
from .._types import Data, Level
from . import anova, margins, prediction, report, variables
from .recipe import Recipe, Step, take_step
from .refit import changed_settings
from .sampling import with_conditions
from .tests import Hypotheses


class Fit(Hypotheses, PosteriorMethod, Stored, kind="fit"):
    """An estimated model. It is read-only; tests and intervals are computed on first use and kept.

    Methods that solve take `control=`, which overrides the one that the model was fitted with.
    Row-wise results are pandas Series where the input had an index, and otherwise NumPy arrays.
    """

    __slots__ = ()

    @classmethod
    def _new(cls, model: Model, recipe: Recipe, table: Table | None = None) -> Self:
        core, recipe = recipe.make()
        recipe.doubt(core)
        if recipe.settings.reweighting is not None:
            model = with_conditions(model, recipe.settings)
        return cls(core, model, recipe, table and table.frozen())._checked()

    def _checked(self) -> Self:
        if self.status == "not_converged":
            warn(
                "the estimation did not converge, so the estimates are NaN. Try other starting "
                "values, higher iteration limits in control=, or method='eel'",
                ConvergenceWarning,
            )
        if not self._recipe.steps:
            doubt_bandwidth(self._core.advised_bandwidth)
        return self

    def influence(self, *, control: Control | None = None) -> Influence:
        """For each observation, -2 log R on all the data at the estimate made without it."""
        values = self._core.influence(self._control(control))
        if np.isnan(values).any():
            warn(
                "the model cannot be estimated without some observations, so their displacement "
                "is NaN; they may be the only ones in a category",
                ConvergenceWarning,
            )
        return Influence(
            pd.Series(
                values, index=self._model._rows.observations(len(values)), name="displacement"
            )
        )

    def _derived(self, step: Step, fact: tuple[str, str], control: Control | None) -> Self:
        core = take_step(self._core, step, self._control(control))
        model = dataclasses.replace(self._model, _facts=[*self._model._facts, fact])
        return self._sibling(core, model, self._recipe.then(step, control))

    def _sibling(self, core: _core.Fit, model: Model, recipe: Recipe) -> Self:
        """Another fit of the same rows."""
        fit = type(self)(core, model, recipe, self._table)
        if variables.KEY in self._cache:
            fit._cache[variables.KEY] = self._cache[variables.KEY]
        return fit._checked()

    def restrict(
        self, hypothesis: Any, value: Any = None, *, control: Control | None = None
    ) -> Self:
        """The fit under a hypothesis, given as in `test`."""
        parsed = hypotheses.parse(hypothesis, value, self._model.exog_names)
        return self._derived(
            ("restrict", tuple(parsed.equations)), ("Restriction", str(parsed)), control
        )

    def at(self, params: Any, multipliers: Any = None, *, control: Control | None = None) -> Self:
        """The model evaluated at given parameters, without estimating them.

        With `multipliers` nothing is solved or checked: `status` says only that the criterion could
        be evaluated, and `residual` says how far they are from optimal.
        """
        values = hypotheses.point(params, self._model.exog_names, "params")
        if multipliers is not None:
            multipliers = hypotheses.point(multipliers, self._model.moment_names, "multipliers")
        given = "parameters" if multipliers is None else "parameters and multipliers"
        return self._derived(
            ("at", values, multipliers), ("Evaluated at", f"given {given}"), control
        )

    def refit(self, **options: Any) -> Self:
        """The same model, rows and restrictions with other options.

        Args:
            **options: Any keywords of all models, and `drop_moments`: names or positions of
                moments to leave out. A bandwidth that was chosen from the data is kept.
        """
        self._recipe.check_refit(options)
        settings, rows = changed_settings(
            self._recipe.settings, options, self._model, self._table, self._core.bandwidth
        )
        recipe = dataclasses.replace(self._recipe, settings=settings)
        core = recipe.refitted(self._core)
        recipe.doubt(core)
        model = dataclasses.replace(self._model, _rows=recipe.relabel(rows))
        return self._sibling(recipe.derive(core), with_conditions(model, settings), recipe)

    def anova(
        self,
        type: int = 2,
        *,
        calibration: str = OWN,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> pd.DataFrame:
        """A test of each term of the formula but the intercept: `statistic`, `df` and `pvalue`.

        Args:
            type: 2 tests a term in the model without the terms that contain it, and depends on
                neither coding nor origin. 3 tests it in the full model under sum-to-zero coding,
                with any number that it interacts with at 0.
            calibration: As in `test`, with `draws` and `seed`.

        Examples:
            >>> import elrs
            >>> fit = elrs.lm("breaks ~ wool * tension", elrs.datasets.load("warpbreaks"))
            >>> fit.anova()["df"].to_dict()
            {'wool': 1, 'tension': 2, 'wool:tension': 2}
        """
        plan = self._plan(calibration, draws, seed)
        return each_warning_once(lambda: anova.table(self, type, plan, control))

    def margins(
        self, of: Any = None, *, at: Any = None, by: str | None = None, kind: str = "slope"
    ) -> Fit:
        """Average effects of columns on the mean response, as the parameters of a new fit.

        Its tests and intervals allow for the sampling of the rows that are averaged over.

        Args:
            of: A column, a list of them, or pairs of values as in `{"age": (30, 50)}`. By default
                all those on the right side of the formula, or for `"mean"` none.
            at: Values that columns take in every row, as in `{"children": [0, 1]}`.
            by: A column within whose groups to average.
            kind: `"slope"` is the derivative in a number, through every term that uses it.
                `"difference"` and `"ratio"` compare x + 1 with x, or 1 with 0 if x has no other
                values. All three compare each label with the first. `"mean"` is the mean
                response at each label.

        Examples:
            >>> import elrs
            >>> fit = elrs.glm("lfp ~ k5 + age + wc", elrs.datasets.load("mroz"), "binomial")
            >>> list(fit.margins().params.index)
            ['k5', 'age', 'wc[yes - no]']
        """
        model, recipe = margins.describe(self, of, at, by, kind)
        fit = Fit(recipe.estimate(), model, recipe, self._table)
        if self._core.flat_directions().size:
            fit._cache["flat groups"] = self._flat_groups()
        return fit

    def predict(
        self,
        data: Data = None,
        *,
        offset: Data = None,
        exposure: Data = None,
        alpha: float | None = None,
    ) -> Any:
        """The mean response for new rows, or with no `data` the fitted values.

        `offset()` terms, and an `offset=` or `exposure=` that named a column, are taken from
        `data`. With `alpha` the result is a frame of `mean`, `lower` and `upper`: the interval is
        for the mean, not for a new response.
        """
        if alpha is None and exposure is None:
            if data is None:
                return self.fittedvalues
            return self._recipe.predict(self._core, self._model, data, offset)
        rows = self._recipe.new_rows(self._core, self._model, data, offset, exposure)
        if alpha is None:
            return prediction.means(self._core, rows)
        wanted = Level(level(alpha))
        found = self._draw("predict_intervals", (rows.x, rows.offset, wanted), self._plan(), None)
        self._warn_of(ends.reference.lack for ends in found)
        return prediction.with_intervals(self._core, rows, found)

    @property
    def fittedvalues(self) -> Any:
        """The mean response in each row."""
        return self._recipe.fitted(self._core, self._model)

    @property
    def resid(self) -> Any:
        """The response less its fitted value; for a system, a frame with one column an equation."""
        return self._recipe.residuals(self._core, self._model)

    @property
    def dispersion(self) -> float:
        """The mean squared Pearson residual, dividing by n; 1 for binomial and Poisson models."""
        return self._core.dispersion()

    def first_stage(self) -> pd.Series[float]:
        """For each endogenous regressor of `iv`, the F statistic of the excluded instruments."""
        return self._kept(
            "first stage", lambda: prediction.first_stage(self._core, self._model)
        ).copy()

    def summary(self, alpha: float = 0.05, *, calibration: str = OWN) -> Summary:
        """Estimates, likelihood-ratio tests and intervals, as text, HTML or LaTeX.

        `calibration` is as in `to_frame`. Under `"chi2"`, a note names the p-values that too few
        rows or clusters carry.
        """
        return each_warning_once(lambda: report.summary(self, level(alpha), calibration))

    def __repr__(self) -> str:
        what = self._model.formula or ", ".join(self._model.exog_names[:5])
        return (
            f"<Fit: {self._model.description} of {what}, {self.nobs} observations, {self.status}>"
        )

    def _state(self) -> State:
        state = {"model": self._model._state(), "recipe": self._recipe.state(self._core)}
        return state | variables.state(self)

    @classmethod
    def _restore(cls, state: State) -> Self:
        core, recipe = Recipe.restore(state["recipe"]).make()
        fit = cls(core, Model._restore(state["model"]), recipe)
        if variables.KEY in state:
            fit._cache[variables.KEY] = state[variables.KEY]
        return fit._checked()
