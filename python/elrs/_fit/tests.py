"""The third layer of a fit: tests of one hypothesis, and of families."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import each_warning_once, level, text
from .._formula.hypotheses import Hypothesis, parse, parse_many
from .._input.control import Control
from .._input.draws import CHI2, drawing
from .._results.inference import OWN, Omitted
from .._results.multiple import MultipleTest
from .._results.tests import HypothesisTest, alternative_name, check_draws
from .._types import Drawing, Level
from .intervals import Intervals

_MONTE_CARLO: str = Omitted("monte_carlo")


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

    def _stated_nulls(self) -> list[Hypothesis | None]:
        """The null of each parameter, and then the overall one if it is none of those."""
        names, nulls, slopes = self._model.exog_names, self._nulls(), self._slopes()
        together = len(slopes) > 1 and self._recipe.shows_overall
        sets = [[j] for j in range(len(names))] + [slopes] * together
        values = [[null for j in s if (null := nulls[j]) is not None] for s in sets]
        return [
            Hypothesis([names[j] for j in s], [*s], own) if own else None
            for s, own in zip(sets, values, strict=True)
        ]

    def _test_nulls(self, plan: Drawing) -> list[HypothesisTest | None]:
        stated = self._stated_nulls()
        results = iter(self._draw("tests", ([h.equations for h in stated if h],), plan, None))
        return [
            h and HypothesisTest._new(next(results), self._context(h, plan.calibration))
            for h in stated
        ]

    def _overall(self, calibration: str) -> HypothesisTest | None:
        if not (slopes := self._slopes()):
            return None
        if len(slopes) > 1 and not self._recipe.shows_overall:
            nulls = self._series(self._nulls(), "null").to_dict()
            return self._kept("overall", lambda: self.test(nulls))
        return self._null_tests(calibration)[slopes[0] if len(slopes) == 1 else -1]

    @property
    def overall(self) -> HypothesisTest | None:
        """The test that all parameters but the intercept are 0; `None` if there are no others."""
        found = self._overall(OWN)
        self._warn_of([found._lack] if found else [])
        return found

    def to_frame(self, alpha: float = 0.05, *, calibration: str = OWN) -> pd.DataFrame:
        """`estimate`, `std_error`, `statistic`, `pvalue`, `lower`, `upper` and `status`.

        `calibration` is as in `test`. One that resamples makes 10,000 draws from seed 0.
        """
        ends, pvalues = each_warning_once(
            lambda: (
                self.conf_int(alpha, calibration=calibration, seed=0),
                self._pvalues(calibration),
            )
        )
        columns = {
            "estimate": self.params.to_numpy(),
            "std_error": self.bse.to_numpy(),
            "statistic": np.array(self._each("statistic", calibration=calibration)),
            "pvalue": pvalues.to_numpy(),
            "lower": ends["lower"].to_numpy(),
            "upper": ends["upper"].to_numpy(),
            "status": self._each("status", "fixed", calibration),
        }
        return pd.DataFrame(columns, index=pvalues.index)

    def test(
        self,
        hypothesis: Any = None,
        value: Any = None,
        *,
        alternative: str = "two-sided",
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
            alternative: For one equation, `"less"` or `"greater"` tests against its left side
                being below or above its right.
            calibration: `"chi2"`, `"small_sample"`, `"f"`, `"bartlett"`, `"adjusted"` or
                `"bootstrap"`; by default the fit's own.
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
        if alternative != "two-sided" and (side := alternative_name(alternative)) != "two-sided":
            found = self._draw("test_one_sided", (parsed.equations, side, alpha), plan, control)
            result, own = found["test"], (found["pvalue"], found["critical_value"])
            context = self._context(parsed, plan.calibration, alpha)
            context = context._replace(alternative=side, one_sided=own)
        else:
            result = self._draw("test", (parsed.equations,), plan, control)
            context = self._context(parsed, plan.calibration, alpha)
        self._warn_of([result.reference.lack])
        return HypothesisTest._new(result, context)

    def test_many(
        self,
        hypotheses: Any,
        values: Any = None,
        *,
        calibration: str = _MONTE_CARLO,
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
                covariance; `"small_sample"` does so after correcting each statistic for its own
                sample; `"bootstrap"` resamples the observations. By default it follows the fit's.
            alpha: The family-wise error rate.
            draws: By default 1,000,000 for Monte Carlo and 10,000 for the bootstrap.
            seed: One seed gives one answer, whatever the threads or executor.
        """
        parsed = parse_many(hypotheses, values, self._model.exog_names)
        alpha = level(alpha)
        if calibration is _MONTE_CARLO and self._calibration in ("small_sample", "bootstrap"):
            calibration = self._calibration
        name = text(calibration, "calibration").lower()
        count = (10_000 if name == "bootstrap" else 1_000_000) if draws is None else draws
        plan = drawing("monte_carlo", count, seed)._replace(calibration=name)
        found: _core.Family = self._draw(
            "test_many", ([h.equations for h in parsed],), plan, control
        )
        results, largest = found.tests, found.largest
        critical = found.critical_values(alpha).tolist()
        critical_value = max((c for c in critical if c == c), default=np.nan)
        check_draws(largest, critical_value)
        self._warn_of(result.reference.lack for result in results)
        alone = {"monte_carlo": self._core.calibration, "bootstrap": "chi2"}.get(name, name)
        index = [h.labels[0] if h.values == [0] else str(h) for h in parsed]
        labels, terms = [x for h in parsed for x in h.labels], [x for h in parsed for x in h.terms]
        stated = [x for h in parsed for x in h.values]
        return MultipleTest(
            [
                HypothesisTest._new(r, self._context(h, alone, alpha))
                for r, h in zip(results, parsed, strict=True)
            ],
            pd.Series(found.pvalues(), index=index, name="pvalue"),
            critical_value,
            alpha,
            plan.calibration,
            largest.draws,
            largest.failed,
            largest.infeasible,
            pd.Series(self._core.values_of(terms), index=labels, name="estimate"),
            pd.Series(stated, index=labels, name="value"),
            functools.partial(self._simultaneous, parsed, critical, alpha, control),
            critical,
        )

    def _simultaneous(
        self, family: list[Hypothesis], critical: list[float], alpha: float, control: Control | None
    ) -> pd.DataFrame:
        """The interval of each equation, at the critical value of its hypothesis."""
        labels, terms = [x for h in family for x in h.labels], [x for h in family for x in h.terms]
        own = np.repeat(critical, [len(h.terms) for h in family])
        ends, status = np.full((len(own), 2), np.nan), np.full(len(own), "converged", dtype=object)
        for value in np.unique(own[~np.isnan(own)]).tolist():
            at = np.flatnonzero(own == value)
            some = [labels[j] for j in at], [terms[j] for j in at]
            found = self._intervals(*some, Level(alpha, "lr", value), CHI2, control)
            ends[at], status[at] = found, found.attrs["status"]
        frame = pd.DataFrame(ends, index=labels, columns=["lower", "upper"])
        frame.attrs = {"status": status.tolist(), "critical_value": own.tolist()}
        return frame

    def pairwise(self, factor: str) -> list[Any]:
        """The contrasts between every two levels of a categorical column, for `test_many`."""
        return self._recipe.pairwise(self._model, text(factor, "factor"))
