"""The first layer of a fit: what is known at the estimate."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import InputError, level, text
from .._formula.hypotheses import Hypothesis
from .._input.control import Control, checked
from .._input.draws import call_method
from .._input.frames import Table
from .._results.export import TableExport
from .._results.model import Model, method_name
from .._results.tests import Context
from .._types import Array, Drawing
from .groups import flat_groups
from .recipe import Recipe
from .sampling import by_row, design_size


class Estimates(TableExport[_core.Fit]):
    """Estimates, probabilities and covariances."""

    __slots__ = ("_model", "_recipe", "_table")

    def __init__(
        self, core: _core.Fit, model: Model, recipe: Recipe, table: Table | None = None
    ) -> None:
        self._core, self._model, self._recipe, self._table = core, model, recipe, table
        self._cache = {}

    def _control(self, control: Control | None) -> Control | None:
        return checked(control) or self._recipe.settings.control

    @property
    def _calibration(self) -> str:
        recipe = self._recipe
        own = recipe.calibration if recipe.calibration != "chi2" else self._core.calibration
        return recipe.settings.calibration or own

    def _flat_groups(self) -> str:
        parts = self._core, self._model, self._recipe.settings, self._table
        return self._kept("flat groups", lambda: flat_groups(*parts))

    def _draw(
        self, method: str, arguments: tuple[Any, ...], plan: Drawing, control: Control | None
    ) -> Any:
        control = self._control(control)
        if control is not None and self._recipe.is_distributed:
            # Such a fit cannot be sent, and its only draws are cheap Monte Carlo ones.
            control = dataclasses.replace(control, executor=None)
        return call_method(self, method, arguments, plan, control)

    def _context(
        self, hypothesis: object, calibration: str = "chi2", alpha: float = 0.05
    ) -> Context:
        model, method = self._model, method_name(self._recipe.settings.method)
        gap = None
        if isinstance(hypothesis, Hypothesis) and len(hypothesis.terms) == 1:
            gap = self._core.values_of(hypothesis.terms)[0] - hypothesis.values[0]
        return Context(
            hypothesis,
            calibration,
            alpha,
            method,
            model.exog_names,
            model.moment_names,
            model._rows,
            gap,
        )

    @property
    def model(self) -> Model:
        """The names of the response, the parameters and the moments."""
        return self._model

    @property
    def params(self) -> pd.Series[float]:
        """The estimates."""
        return self._series(self._recipe.estimates(self._core), "estimate")

    @property
    def nobs(self) -> int | float:
        """The number of observations: rows with their counts, clusters, or smoothed rows."""
        count = self._core.nobs
        return int(count) if count.is_integer() else count

    @property
    def _design_size(self) -> tuple[int, int, int] | None:
        return self._kept("design", lambda: design_size(self._recipe.settings))

    @property
    def design_df(self) -> int | None:
        """The degrees of freedom of the design, if there is one: PSUs in use less strata."""
        return self._design_size and self._design_size[0]

    @property
    def calibrated_weights(self) -> Any:
        """Under `known`, the weights that give the known means, with the total of those before."""
        settings = self._recipe.settings
        if settings.reweighting is None:
            return None
        return by_row(_core.Reweighted(settings).weights(), settings.reweighting)

    @property
    def bandwidth(self) -> float | None:
        """The bandwidth of `quantreg`, or else that of `smooth=` if there is one."""
        return self._recipe.bandwidth(self._core)

    @property
    def smoothed_params(self) -> pd.Series[float]:
        """For `quantreg`, the root of the smoothed moments, where the statistic is 0."""
        if _core.exact_quantile(self._core) is None:
            raise InputError("only a fit made by quantreg has smoothed_params; use params")
        return self._series(self._core.params, "estimate")

    @property
    def shape(self) -> float | None:
        """A negative binomial's shape, infinite with no overdispersion; otherwise `None`."""
        return _core.negative_binomial_shape(self._core)

    @property
    def fixed_effects(self) -> dict[str, pd.Series[float]]:
        """The levels of each absorbed effect. The first level is 0 in all effects but the first."""
        return self._recipe.fixed_effects(self._core)

    @property
    def groups(self) -> pd.DataFrame:
        """For `compare`, each group's `estimate`, 95% `lower` and `upper` ends, and size `n`."""
        return self._kept("groups", lambda: self._recipe.groups(self._plan())).copy()

    def _centers(self) -> Array:
        return self._core.params

    @property
    def multipliers(self) -> pd.Series[float] | None:
        """The multipliers: the probabilities are proportional to `rho'(g @ multipliers)`."""
        values = self._core.multipliers
        return (
            None
            if values is None
            else pd.Series(values, index=self._model.moment_names, name="multiplier")
        )

    @property
    def probabilities(self) -> Any:
        """The implied probability of each observation, weights included."""
        return self.implied_probabilities()

    def implied_probabilities(self, kind: str = "normalized") -> Any:
        """The implied probabilities, or `None` if the fit has none.

        Args:
            kind: `"normalized"` ones sum to 1. `"unnormalized"` ones are
                `-rho'(g @ multipliers) / n`.
                `"shifted"` ones are mixed with the empirical ones until none is negative
                (Antoine, Bonnal and Renault, 2007), which matters for `method="eel"` alone.
        """
        return self._model._rows.probabilities(self._core, text(kind, "kind"))

    def _covariance(self, kind: str, multipliers: bool) -> _core.Covariance:
        asked = text(kind, "kind"), multipliers
        return self._kept(
            ("covariance", *asked), lambda: self._core.covariance(*asked, self._control(None))
        )

    @property
    def bse(self) -> pd.Series[float]:
        """Standard errors from the plain covariance; for a regression, the HC0 ones."""
        return self._series(self._covariance("plain", False).standard_errors, "std_error")

    def cov_params(self, kind: str = "plain") -> pd.DataFrame:
        """The covariance of the estimates.

        Args:
            kind: `"plain"` is `inv(G' inv(S) G) / n` from sample means, `"implied"` takes the means
                under the implied probabilities, and `"robust"` stays valid if the model is wrong.
        """
        names = self._model.exog_names
        return pd.DataFrame(
            self._covariance(kind, False).matrix, index=names, columns=names, copy=True
        )

    def cov_multipliers(self, kind: str = "plain") -> pd.DataFrame:
        """The covariance of the multipliers, of the same kinds as `cov_params`."""
        names = self._model.moment_names
        return pd.DataFrame(
            self._covariance(kind, True).matrix, index=names, columns=names, copy=True
        )

    def multiplier_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each multiplier with its Wald test and interval. A large one marks a doubtful moment."""
        errors, found = self._covariance("plain", True).standard_errors, self._core.multipliers
        values = np.full(len(errors), np.nan) if found is None else found
        return pd.DataFrame(
            np.column_stack([values, errors, _core.wald_table(values, errors, level(alpha))]),
            index=self._model.moment_names,
            columns=["estimate", "std_error", "statistic", "pvalue", "lower", "upper"],
        )

    def spec_test(self) -> pd.DataFrame:
        """The `LR`, `LM` and `J` tests that all moments hold; with 0 df the p-values are NaN."""
        found = self._kept("specification", lambda: self._core.spec_test())
        statistics, reference, df = (
            [found.lr, found.lm, found.j],
            found.reference,
            found.reference.df,
        )
        pvalues = [reference.pvalue(statistic) if df else np.nan for statistic in statistics]
        return pd.DataFrame(
            {"statistic": statistics, "df": df, "pvalue": pvalues}, index=["LR", "LM", "J"]
        )
