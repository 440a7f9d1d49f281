"""The third layer of a fit: tests of one hypothesis, and of families."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, level, text
from .._formula.hypotheses import Contrasts, Hypothesis, parse, parse_many
from .._input.control import Control
from .._input.draws import CHI2, drawing
from .._results.multiple import MultipleTest
from .._results.tests import HypothesisTest, check_draws
from .._types import Array
from .intervals import Intervals


class Hypotheses(Intervals):
    """Likelihood-ratio tests."""

    __slots__ = ()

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
        parsed = parse(hypothesis, value, self._model.exog_names)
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
        parsed = parse_many(hypotheses, values, self._model.exog_names)
        alpha = level(alpha)
        default = 10_000 if text(calibration, "calibration").lower() == "bootstrap" else 1_000_000
        plan = drawing(calibration, default if draws is None else draws, seed)
        results, largest = self._draw("test_many", ([h.equations for h in parsed],), plan, control)
        critical_value = largest.critical_value(alpha)
        check_draws(largest)
        index = [h.labels[0] if h.values == [0] else str(h) for h in parsed]
        labels, terms = [x for h in parsed for x in h.labels], [x for h in parsed for x in h.terms]
        stated = [x for h in parsed for x in h.values]
        _, made, failed, infeasible = largest.details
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
