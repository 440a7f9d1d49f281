"""The third layer of a fit: tests of one hypothesis, and of families."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .. import _core
from .._errors import InputError, level, text
from .._formula.hypotheses import Contrasts, Hypothesis, parse, parse_many
from .._input.control import Control
from .._input.draws import CHI2, drawing
from .._results.inference import OWN
from .._results.multiple import MultipleTest
from .._results.tests import HypothesisTest, check_draws
from .._types import Array, Drawing, Level
from .intervals import Intervals


class Hypotheses(Intervals):
    """Likelihood-ratio tests."""

    __slots__ = ()

    def _nulls(self) -> Sequence[float | None]:
        nulls = self._recipe.nulls(self._model)
        if not self._recipe.steps:
            return nulls
        # A restriction that fixes a parameter leaves nothing to test of it.
        return [None if error == 0 else null for null, error in zip(nulls, self.bse, strict=True)]

    def _slopes(self) -> list[int]:
        nulls, intercept = self._nulls(), self._model._intercept
        return [j for j, null in enumerate(nulls) if null is not None and j != intercept]

    def _test_nulls(self, plan: Drawing) -> list[HypothesisTest | None]:
        """The test of each parameter and then the overall one, solved in parallel if possible."""
        names, control = self._model.exog_names, self._control(None)
        nulls = {j: null for j, null in enumerate(self._nulls()) if null is not None}
        sets = [[j] for j in nulls] + ([slopes] if len(slopes := self._slopes()) > 1 else [])
        stated = [Hypothesis([names[j] for j in s], [*s], [nulls[j] for j in s]) for s in sets]
        if plan == CHI2:
            results = self._core.tests([h.equations for h in stated], control)
        else:
            results = [self._draw("test", (h.equations,), plan, control) for h in stated]
        contexts = [self._context(h, plan.calibration) for h in stated]
        tests = map(HypothesisTest._new, results, contexts)
        each = [next(tests) if j in nulls else None for j in range(len(names))]
        return [*each, *tests]

    @property
    def overall(self) -> HypothesisTest | None:
        """The test that all parameters but the intercept are 0; `None` if there are no others."""
        slopes = self._slopes()
        return self._null_tests()[slopes[0] if len(slopes) == 1 else -1] if slopes else None

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`estimate`, `std_error`, `statistic`, `pvalue`, `lower`, `upper` and `status`."""
        columns = [self.params, self.bse, self.statistics, self.pvalues, self.conf_int(alpha)]
        return pd.concat([*columns, self._series(self._each("status", "fixed"), "status")], axis=1)  # type: ignore[call-overload,no-any-return]

    def test(
        self,
        hypothesis: Any = None,
        value: Any = None,
        *,
        calibration: str = OWN,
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
        parsed = parse(hypothesis, value, self._model.exog_names)
        plan, alpha = self._plan(calibration, draws, seed), level(alpha)
        result = self._draw("test", (parsed.equations,), plan, control)
        return HypothesisTest._new(result, self._context(parsed, plan.calibration, alpha))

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
        parsed = parse_many(hypotheses, values, self._model.exog_names)
        alpha = level(alpha)
        default = 10_000 if text(calibration, "calibration").lower() == "bootstrap" else 1_000_000
        plan = drawing(calibration, default if draws is None else draws, seed)
        found: _core.Family = self._draw(
            "test_many", ([h.equations for h in parsed],), plan, control
        )
        results, largest = found.tests, found.largest
        critical_value = largest.critical_value(alpha)
        check_draws(largest, critical_value)
        index = [h.labels[0] if h.values == [0] else str(h) for h in parsed]
        labels, terms = [x for h in parsed for x in h.labels], [x for h in parsed for x in h.terms]
        stated = [x for h in parsed for x in h.values]
        return MultipleTest(
            [
                HypothesisTest._new(r, self._context(h, alpha=alpha))
                for r, h in zip(results, parsed, strict=True)
            ],
            pd.Series([largest.pvalue(r.statistic) for r in results], index=index, name="pvalue"),
            critical_value,
            alpha,
            plan.calibration,
            largest.draws,
            largest.failed,
            largest.infeasible,
            pd.Series(self._core.values_of(terms), index=labels, name="estimate"),
            pd.Series(stated, index=labels, name="value"),
            functools.partial(
                self._intervals, labels, terms, Level(alpha, "lr", critical_value), CHI2, control
            ),
        )

    def pairwise(self, factor: str) -> list[Array]:
        """The differences between every two levels of a categorical column, for `test_many`."""
        if self._model._terms is None:
            raise InputError(
                "pairwise needs a model fitted from a formula; pass test_many a matrix instead"
            )
        return Contrasts(self._model._terms.pairwise(text(factor, "factor")))
