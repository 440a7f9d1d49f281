"""The result of testing a family of hypotheses."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from .._stored import State, StoredFields
from . import plots
from .intervals import interval_notes
from .summary import Summary, cells, interval_headings, number, percent
from .tests import HypothesisTest, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class MultipleTest(StoredFields, kind="multiple_test"):
    """A family of tests, with single-step control of the family-wise error rate.

    Attributes:
        tests: Each test by itself, with its unadjusted p-value.
        pvalues: The p-values adjusted for the whole family.
        critical_value: The value that the largest statistic passes with probability `alpha`
            when every hypothesis holds. Where each has its own, this is the largest of them.
        alpha: The family-wise error rate.
        calibration: `"monte_carlo"`, `"small_sample"` or `"bootstrap"`.
        draws: The number of draws.
        failed_draws: Resamples whose solve failed; they are left out.
        infeasible_draws: Resamples outside the hull; they count as infinite.
        estimates: The estimate of the left side of each equation.
        values: The value that each equation gives it.
    """

    tests: list[HypothesisTest]
    pvalues: pd.Series[float]
    critical_value: float
    alpha: float
    calibration: str
    draws: int
    failed_draws: int
    infeasible_draws: int
    estimates: pd.Series[float]
    values: pd.Series[float]
    #: The intervals, or until they are first needed the function that finds them.
    _intervals: pd.DataFrame | Callable[[], pd.DataFrame]
    _critical_values: list[float] | None = None

    @property
    def critical_values(self) -> pd.Series[float]:
        """For each statistic, the value above which its adjusted p-value is at most `alpha`."""
        own = self._critical_values or [self.critical_value] * len(self.tests)
        return pd.Series(own, index=self.pvalues.index, name="critical_value")

    @property
    def statistics(self) -> pd.Series[float]:
        """The statistic of each hypothesis."""
        return pd.Series(
            [test.statistic for test in self.tests], index=self.pvalues.index, name="statistic"
        )

    @property
    def status(self) -> str:
        """`"not_converged"` if any test is, and otherwise `"converged"`."""
        missing = self.pvalues.isna().to_numpy() & [not test._lack for test in self.tests]
        return "not_converged" if missing.any() else "converged"

    def conf_int(self) -> pd.DataFrame:
        """Simultaneous intervals, one for each equation of each hypothesis."""
        intervals = (
            self._intervals if isinstance(self._intervals, pd.DataFrame) else self._intervals()
        )
        object.__setattr__(self, "_intervals", intervals)
        return intervals.copy()

    def to_frame(self) -> pd.DataFrame:
        """Each hypothesis's `statistic`, `df`, adjusted `pvalue` and `status`."""
        columns = {
            name: [getattr(test, name) for test in self.tests] for name in ("statistic", "df")
        }
        columns |= {"pvalue": list(self.pvalues), "status": [test.status for test in self.tests]}
        return pd.DataFrame(columns, index=self.pvalues.index)

    def summary(self) -> Summary:
        """The tests and simultaneous intervals as text, HTML or LaTeX."""
        drawn = self.draws, self.failed_draws, self.infeasible_draws
        facts = [
            ("Calibration", describe(self.calibration, *drawn)),
            (
                "Critical value",
                f"{'up to ' * (self.critical_values.nunique() > 1)}{number(self.critical_value)} "
                f"at family-wise alpha = {self.alpha:g}",
            ),
        ]
        tests, intervals = self.to_frame(), self.conf_int()
        if (tests["status"] == "converged").all():
            del tests["status"]
        intervals.insert(0, "estimate", self.estimates.to_numpy())
        headings = interval_headings(self.alpha) | {"pvalue": "adjusted p"}
        if len(tests) == len(intervals):
            both = pd.concat([intervals.set_axis(tests.index), tests], axis=1)
            tables = [("", cells(both, headings))]
        else:
            tables = [
                ("", cells(tests, headings)),
                ("Simultaneous intervals", cells(intervals, headings)),
            ]
        return Summary("Multiple tests", facts, tables, interval_notes(intervals))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the simultaneous intervals as a forest plot, with the tested values dashed."""
        label = f"estimate and {percent(self.alpha, rest=True)} simultaneous interval"
        return plots.forest(ax, self.conf_int(), list(self.estimates), list(self.values), label)

    def __repr__(self) -> str:
        critical = number(self.critical_value)
        return f"<MultipleTest of {len(self.tests)} hypotheses, critical value {critical}>"

    def __str__(self) -> str:
        return self.summary().as_text()

    def _state(self) -> State:
        self.conf_int()
        return super()._state()
