"""The fitted model."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from . import _arrays, _core, _hypotheses, _prediction, _report
from ._bayes import PosteriorMethod
from ._control import Control, checked
from ._draws import CHI2, Drawing, call_with, drawing
from ._errors import (
    ConvergenceWarning,
    InputError,
    level,
    text,
    warn,
    warn_not_converged,
    whole,
)
from ._frames import Table
from ._hypotheses import Contrasts, Hypothesis
from ._model import Model, Recipe, method_name
from ._refit import changed_settings
from ._shapes import ConfidenceRegion, Influence, Profile
from ._stored import State, Stored
from ._summary import Summary
from ._tests import (
    Context,
    HypothesisTest,
    MultipleTest,
    check_draws,
    interval_frame,
    interval_request,
)
from ._types import Array, Data, Term

T = TypeVar("T")


class Fit(PosteriorMethod, _report.TableExport, Stored, kind="fit"):
    """An estimated model. It is read-only; tests and intervals are computed on first use and kept.

    Methods that solve take `control=`, which overrides the one that the model was fitted with.
    Row-wise results are pandas Series where the input had an index, and otherwise NumPy arrays.
    """

    __slots__ = ("_cache", "_core", "_model", "_recipe", "_table")

    def __init__(
        self, core: _core.Fit, model: Model, recipe: Recipe, table: Table | None = None
    ) -> None:
        self._core, self._model, self._recipe, self._table = core, model, recipe, table
        self._cache: dict[Any, Any] = {}

    @classmethod
    def _new(cls, model: Model, recipe: Recipe, table: Table | None = None) -> Self:
        core, recipe = recipe.make()
        return cls(core, model, recipe, table)._checked()

    def _checked(self) -> Self:
        if self.status == "not_converged":
            warn(
                "the estimation did not converge, so the estimates are NaN. Try other starting "
                "values, higher iteration limits in control=, or method='eel'",
                ConvergenceWarning,
            )
        return self

    def _kept(self, key: Any, compute: Callable[[], T]) -> T:
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]  # type: ignore[no-any-return]

    def _control(self, control: Control | None) -> Control | None:
        return checked(control) or self._recipe.settings.control

    def _series(self, values: Any, name: str) -> pd.Series[float]:
        return pd.Series(values, index=_arrays.labels(self._model.exog_names), name=name, copy=True)

    def _call(
        self, method: str, arguments: tuple[Any, ...], drawing: Drawing, control: Control | None
    ) -> Any:
        return getattr(self._core, method)(*arguments, drawing, control)

    def _draw(
        self, method: str, arguments: tuple[Any, ...], drawing: Drawing, control: Control | None
    ) -> Any:
        return call_with(
            functools.partial(self._call, method, arguments), drawing, self._control(control)
        )

    def _context(
        self, hypothesis: object, calibration: str = "chi2", alpha: float = 0.05
    ) -> Context:
        model, method = self._model, method_name(self._recipe.settings.method)
        return Context(
            str(hypothesis),
            calibration,
            alpha,
            method,
            model.exog_names,
            model.moment_names,
            model._rows,
        )

    @property
    def model(self) -> Model:
        """The names of the response, the parameters and the moments."""
        return self._model

    @property
    def params(self) -> pd.Series[float]:
        """The estimates."""
        return self._series(self._core.params, "estimate")

    @property
    def nobs(self) -> int | float:
        """The number of observations: rows with their counts, clusters, or smoothed rows."""
        count = self._core.nobs
        return int(count) if count.is_integer() else count

    @property
    def status(self) -> str:
        """`"converged"`, `"not_converged"` or, for a restricted fit, `"infeasible"`."""
        return self._core.outcome[0]

    @property
    def iterations(self) -> int:
        """The steps taken from the first estimate; 0 where that was already exact."""
        return self._core.outcome[1]

    @property
    def residual(self) -> float:
        """How far the optimality conditions are from holding, in scale-free terms."""
        return self._core.outcome[2]

    @property
    def bandwidth(self) -> float | None:
        """The smoothing bandwidth in use, if there is smoothing."""
        return self._core.bandwidth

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

    def _covariance(self, kind: str, multipliers: bool) -> tuple[Array, Array]:
        compute = functools.partial(
            self._core.covariance, text(kind, "kind"), multipliers, self._control(None)
        )
        return self._kept(("covariance", kind, multipliers), compute)

    @property
    def bse(self) -> pd.Series[float]:
        """Standard errors from the plain covariance; for a regression, the HC0 ones."""
        return self._series(self._covariance("plain", False)[1], "std_error")

    def cov_params(self, kind: str = "plain") -> pd.DataFrame:
        """The covariance of the estimates.

        Args:
            kind: `"plain"` is `inv(G' inv(S) G) / n` from sample means, `"implied"` takes the means
                under the implied probabilities, and `"robust"` stays valid if the model is wrong.
        """
        names = self._model.exog_names
        return pd.DataFrame(self._covariance(kind, False)[0], index=names, columns=names, copy=True)

    def cov_multipliers(self, kind: str = "plain") -> pd.DataFrame:
        """The covariance of the multipliers, of the same kinds as `cov_params`."""
        names = self._model.moment_names
        return pd.DataFrame(self._covariance(kind, True)[0], index=names, columns=names, copy=True)

    def multiplier_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each multiplier with its Wald test and interval. A large one marks a doubtful moment."""
        errors = self._covariance("plain", True)[1]
        return _report.wald_table(
            self._core.multipliers, errors, self._model.moment_names, level(alpha)
        )

    def spec_test(self) -> pd.DataFrame:
        """The `LR`, `LM` and `J` tests that all moments hold; with 0 df the p-values are NaN."""
        statistics, df, reference = self._core.spec_test()
        pvalues = [reference.pvalue(statistic) if df else np.nan for statistic in statistics]
        return pd.DataFrame(
            {"statistic": statistics, "df": df, "pvalue": pvalues}, index=["LR", "LM", "J"]
        )

    def _standard_tests(self) -> list[HypothesisTest]:
        """The test of each coefficient and then the overall one, all solved in parallel."""

        def compute() -> list[HypothesisTest]:
            names = self._model.exog_names
            sets = [[j] for j in range(len(names))]
            sets += [others] if len(others := self._slopes()) > 1 else []
            hypotheses = [Hypothesis([names[j] for j in s], [*s], [0.0] * len(s)) for s in sets]
            results = self._core.tests([h.equations for h in hypotheses], self._control(None))
            return [
                HypothesisTest._new(r, self._context(h))
                for r, h in zip(results, hypotheses, strict=True)
            ]

        return self._kept("tests", compute)

    def _fixed(self) -> list[bool]:
        """Whether a restriction fixes each parameter, which leaves nothing to test of it."""
        return list(self.bse == 0) if self._recipe.steps else [False] * len(self._model.exog_names)

    def _slopes(self) -> list[int]:
        return [
            j for j, fixed in enumerate(self._fixed()) if not fixed and j != self._model._intercept
        ]

    def _each(self, field: str) -> list[Any]:
        blank = "fixed" if field == "status" else np.nan
        pairs = zip(self._standard_tests(), self._fixed(), strict=False)
        return [blank if fixed else getattr(test, field) for test, fixed in pairs]

    @property
    def statistics(self) -> pd.Series[float]:
        """The statistic for each parameter being 0; NaN if a restriction fixes it."""
        return self._series(self._each("statistic"), "statistic")

    @property
    def pvalues(self) -> pd.Series[float]:
        """The chi-square p-values of `statistics`."""
        return self._series(self._each("pvalue"), "pvalue")

    @property
    def tvalues(self) -> pd.Series[float]:
        """The square roots of `statistics`, with the signs of the estimates."""
        return self._series(
            np.copysign(np.sqrt(self._each("statistic")), self._core.params), "tvalue"
        )

    @property
    def overall(self) -> HypothesisTest | None:
        """The test that all parameters but the intercept are 0; `None` if there are no others."""
        slopes = self._slopes()
        return self._standard_tests()[slopes[0] if len(slopes) == 1 else -1] if slopes else None

    def test(
        self,
        hypothesis: Any = None,
        value: Any = None,
        *,
        calibration: str = "chi2",
        alpha: float = 0.05,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> HypothesisTest:
        """Tests a hypothesis by the rise of the criterion above this fit's own minimum.

        Args:
            hypothesis: A string such as `"a = b, c / d = 2"`, a dict such as `{"a": 1}`, or a
                matrix L for `L @ params = value`. With none, `value` is the whole of `params`.
            value: The right side, by default 0.
            calibration: `"chi2"`, `"f"`, `"bartlett"`, `"adjusted"` or `"bootstrap"`.
            alpha: The level of the result's critical value.
            draws: Resamples for the bootstrap, and for a Bartlett factor that needs them.
            seed: One seed gives one answer, whatever the threads or executor.

        Examples:
            >>> import elrs
            >>> fit = elrs.mean(elrs.datasets.load("synth_tr")[["xs", "ys"]])
            >>> round(fit.test(value=[0, 0.5]).statistic, 4)
            6.1577
        """
        parsed = _hypotheses.parse(hypothesis, value, self._model.exog_names)
        plan, alpha = drawing(calibration, draws, seed), level(alpha)
        result = self._draw("test", (parsed.equations,), plan, control)
        return HypothesisTest._new(result, self._context(parsed, plan[0], alpha))

    def test_many(
        self,
        hypotheses: Any,
        values: Any = None,
        *,
        calibration: str = "monte_carlo",
        alpha: float = 0.05,
        draws: int | None = None,
        seed: Any = None,
        control: Control | None = None,
    ) -> MultipleTest:
        """Tests a family of hypotheses, controlling the chance of any false rejection.

        Args:
            hypotheses: A list of what `test` takes, a matrix with one a row, or `pairwise(...)`.
            values: The right side of each, by default 0.
            calibration: `"monte_carlo"` draws the largest chi-square under the sandwich
                covariance; `"bootstrap"` resamples the observations.
            alpha: The family-wise error rate.
            draws: By default 1,000,000 for Monte Carlo and 10,000 for the bootstrap.
            seed: One seed gives one answer, whatever the threads or executor.
        """
        parsed, alpha = (
            _hypotheses.parse_many(hypotheses, values, self._model.exog_names),
            level(alpha),
        )
        default = 10_000 if text(calibration, "calibration").lower() == "bootstrap" else 1_000_000
        plan = drawing(calibration, default if draws is None else draws, seed)
        results, largest = self._draw("test_many", ([h.equations for h in parsed],), plan, control)
        critical_value = largest.critical_value(alpha)
        check_draws(largest)
        index = [h.labels[0] if h.values == [0] else str(h) for h in parsed]
        labels, terms = [x for h in parsed for x in h.labels], [x for h in parsed for x in h.terms]
        stated, (_, made, failed, infeasible) = (
            [x for h in parsed for x in h.values],
            largest.details,
        )
        return MultipleTest(
            [
                HypothesisTest._new(r, self._context(h, alpha=alpha))
                for r, h in zip(results, parsed, strict=True)
            ],
            pd.Series([largest.pvalue(r.statistic) for r in results], index=index, name="pvalue"),
            critical_value,
            alpha,
            plan[0],
            made,
            failed,
            infeasible,
            pd.Series(self._core.values_of(terms), index=labels, name="estimate"),
            pd.Series(stated, index=labels, name="value"),
            functools.partial(
                self._intervals, labels, terms, (alpha, "lr", critical_value), CHI2, control
            ),
        )

    def pairwise(self, factor: str) -> list[Array]:
        """The differences between every two levels of a categorical column, for `test_many`."""
        if self._model._terms is None:
            raise InputError(
                "pairwise needs a model fitted from a formula; pass test_many a matrix instead"
            )
        return Contrasts(self._model._terms.pairwise(text(factor, "factor")))

    def _intervals(
        self,
        labels: list[str],
        terms: list[Term],
        wanted: tuple[float, str, float | None],
        plan: Drawing,
        control: Control | None,
    ) -> pd.DataFrame:
        return interval_frame(labels, self._draw("conf_int", (terms, wanted), plan, control))

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        of: Any = None,
        kind: str = "lr",
        calibration: str = "chi2",
        critical_value: float | None = None,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals, as a frame with columns `lower` and `upper`.

        Each end is the first value, going outward from the estimate, that the test rejects. It is
        infinite if there is none, and NaN, with a warning, if the search did not converge.

        Args:
            alpha: One minus the confidence level.
            of: Names, expressions such as `"a / b"`, or rows of coefficients; by default `params`.
            kind: The statistic to invert: `"lr"`, `"lm"`, `"j"` or `"wald"`.
            calibration: As in `test`, with `draws` and `seed`.
            critical_value: The statistic at the ends, in place of the calibration's.
        """
        wanted = interval_request(alpha, kind, critical_value)
        plan = drawing(calibration, draws, seed)
        compute = functools.partial(
            self._intervals,
            *_hypotheses.quantities(of, self._model.exog_names),
            wanted,
            plan,
            control,
        )
        if of is None and control is None and plan[0] == "chi2":
            return self._kept(wanted, compute).copy()
        return compute()

    def conf_region(
        self,
        of: Any,
        alpha: float = 0.05,
        *,
        points: int = 50,
        kind: str = "lr",
        calibration: str = "chi2",
        critical_value: float | None = None,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> ConfidenceRegion:
        """The joint region of two names or expressions, as `points` points of its boundary.

        The other arguments are those of `conf_int`.
        """
        labels, terms = _hypotheses.quantities(of, self._model.exog_names)
        wanted = interval_request(alpha, kind, critical_value)
        plan = drawing(calibration, draws, seed)
        boundary, critical, reference = self._draw(
            "conf_region", (terms, whole(points, "points", 3), wanted), plan, control
        )
        check_draws(reference)
        return ConfidenceRegion._new(
            labels, boundary, self._core.values_of(terms), *wanted[:2], plan[0], critical
        )

    def profile(self, of: Any, grid: Any = None, *, control: Control | None = None) -> Profile:
        """The statistic over a grid of one name or expression (a curve) or two (a surface).

        Args:
            of: One or two names or expressions.
            grid: The values of one, a pair of such vectors for two, or the number of values along
                each. By default they cover the 99.9% interval, with a margin.
        """
        labels, terms = _hypotheses.quantities(of, self._model.exog_names)
        if len(terms) > 2:
            raise InputError(f"a profile is over one or two expressions, not {len(terms)}")
        if grid is None or not hasattr(grid, "__len__"):
            count = (101, 41)[len(terms) - 1] if grid is None else whole(grid, "grid", 2)
            ends = self.conf_int(0.001, of=of, control=control).to_numpy()
            ends = np.where(
                np.isfinite(ends), ends, self.conf_int(1e-9, of=of, kind="wald").to_numpy()
            )
            grid = [np.linspace(a - (b - a) / 8, b + (b - a) / 8, count) for a, b in ends]
        elif len(terms) == 1 and not (len(grid) == 1 and np.ndim(grid) == 2):
            grid = [grid]
        if len(grid) != len(terms):
            raise InputError("grid must be a pair of vectors, one for each expression")
        axes = [
            pd.Index(_arrays.vector(values, "grid").values, name=label)
            for values, label in zip(grid, labels, strict=True)
        ]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        statistics = self._core.profile(
            terms, points.reshape(-1, len(terms)), self._control(control)
        )
        if np.isnan(statistics).any():
            warn_not_converged("part of the profile")
        if len(terms) == 1:
            return Profile(pd.Series(statistics, index=axes[0], name="statistic"))
        return Profile(pd.DataFrame(statistics.reshape(points.shape[:2]), axes[0], axes[1]))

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

    def _derived(
        self, step: tuple[Any, ...], fact: tuple[str, str], control: Control | None
    ) -> Fit:
        core = getattr(self._core, step[0])(*step[1:], self._control(control))
        model = dataclasses.replace(self._model, _facts=[*self._model._facts, fact])
        recipe = dataclasses.replace(self._recipe, steps=(*self._recipe.steps, step))
        return Fit(core, model, recipe, self._table)._checked()

    def restrict(
        self, hypothesis: Any, value: Any = None, *, control: Control | None = None
    ) -> Fit:
        """The fit under a hypothesis, given as in `test`."""
        parsed = _hypotheses.parse(hypothesis, value, self._model.exog_names)
        return self._derived(("restrict", parsed.equations), ("Restriction", str(parsed)), control)

    def at(self, params: Any, multipliers: Any = None, *, control: Control | None = None) -> Fit:
        """The model evaluated at given parameters, without estimating them.

        With `multipliers` nothing is solved, and `residual` says how far they are from optimal.
        """
        values = _hypotheses.point(params, self._model.exog_names, "params")
        if multipliers is not None:
            multipliers = _hypotheses.point(multipliers, self._model.moment_names, "multipliers")
        given = "parameters" if multipliers is None else "parameters and multipliers"
        return self._derived(
            ("at", values, multipliers), ("Evaluated at", f"given {given}"), control
        )

    def refit(self, **options: Any) -> Fit:
        """The same model, rows and restrictions with other options.

        Args:
            **options: Any keywords of all models, and `drop_moments`: names or positions of
                moments to leave out. A bandwidth that was chosen from the data is kept.
        """
        settings, rows = changed_settings(
            self._recipe.settings, options, self._model, self._table, self.bandwidth
        )
        recipe = dataclasses.replace(self._recipe, settings=settings)
        core = recipe.derive(self._core.refit(settings))
        return Fit(
            core, dataclasses.replace(self._model, _rows=rows), recipe, self._table
        )._checked()

    def predict(self, data: Data = None, *, offset: Data = None) -> Any:
        """The mean response for new rows, or with no `data` the fitted values.

        `offset()` terms, and an `offset=` that named a column, are taken from `data`.
        """
        if data is None:
            return self.fittedvalues
        return _prediction.predict(self._core, self._model, self._recipe, data, offset)

    @property
    def fittedvalues(self) -> Any:
        """The mean response in each row."""
        return _prediction.in_sample(self._core, self._model, self._recipe, "fitted")

    @property
    def resid(self) -> Any:
        """The response less its fitted value; for a system, a frame with one column an equation."""
        return _prediction.in_sample(self._core, self._model, self._recipe, "resid")

    @property
    def dispersion(self) -> float:
        """The mean squared Pearson residual, dividing by n; 1 for binomial and Poisson models."""
        return self._core.dispersion()

    def first_stage(self) -> pd.Series[float]:
        """For each endogenous regressor of `iv`, the F statistic of the excluded instruments."""
        found = {self._model.exog_names[j]: statistic for j, statistic in self._core.first_stage()}
        return pd.Series(found, name="F", dtype=float)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`estimate`, `std_error`, `statistic`, `pvalue`, `lower`, `upper` and `status`."""
        columns = [self.params, self.bse, self.statistics, self.pvalues, self.conf_int(alpha)]
        return pd.concat([*columns, self._series(self._each("status"), "status")], axis=1)  # type: ignore[call-overload,no-any-return]

    def summary(self, alpha: float = 0.05) -> Summary:
        """Estimates, likelihood-ratio tests and intervals, as text, HTML or LaTeX."""
        return _report.summary(self, level(alpha))

    def __repr__(self) -> str:
        what = self._model.formula or ", ".join(self._model.exog_names[:5])
        return (
            f"<Fit: {self._model.description} of {what}, {self.nobs} observations, {self.status}>"
        )

    def _state(self) -> State:
        return {"model": self._model._state(), "recipe": self._recipe.state(self._core)}

    @classmethod
    def _restore(cls, state: State) -> Self:
        return cls._new(Model._restore(state["model"]), Recipe.restore(state["recipe"]))
