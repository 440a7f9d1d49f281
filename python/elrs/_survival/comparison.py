"""The result of comparing the curves of groups."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._errors import ConvergenceWarning, warn
from .._results.summary import Summary, cells, interval_headings
from .._results.tests import Context, HypothesisTest, Result, StoredTest
from .._stored import State


class SurvivalTest(HypothesisTest, kind="survival_test"):
    """A likelihood-ratio test that groups are equal, with each one's contrast to a reference."""

    __slots__ = ("_caption", "_contrasts")

    def __init__(
        self, result: Result, context: Context, contrasts: pd.DataFrame | None, caption: str
    ) -> None:
        super().__init__(result, context)
        self._contrasts, self._caption = contrasts, caption

    @classmethod
    def _of(
        cls, found: _core.GroupTest, context: Context, others: pd.Index[str] | None, caption: str
    ) -> Self:
        if found.status == "not_converged":
            warn(
                f"the test that {context.hypothesis} did not converge and is reported as NaN; "
                "raise max_iterations in control=elrs.Control(...)",
                ConvergenceWarning,
            )
        outcome = found.statistic, found.df, found.pvalue, found.status
        reference: Any = found.reference
        result = StoredTest(reference, *outcome, 0, np.nan, np.nan, None, None, None, None)
        columns = ["estimate", "lower", "upper", "statistic", "pvalue"]
        contrasts = None if others is None else pd.DataFrame(found.contrasts, others, columns)
        return cls(result, context, contrasts, caption)

    @property
    def contrasts(self) -> pd.DataFrame | None:
        """Each other group against the reference; `None` for a log-rank test.

        The columns are `estimate`, `lower`, `upper`, and the `statistic` and `pvalue` of those two
        groups being equal. They are not adjusted for the number of groups.
        """
        return None if self._contrasts is None else self._contrasts.copy()

    def to_frame(self) -> pd.DataFrame:
        """The `contrasts`, or for a log-rank test one row with `statistic`, `df` and `pvalue`."""
        if self._contrasts is not None:
            return self._contrasts.copy()
        row = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        return pd.DataFrame(row, index=["log-rank"])

    def summary(self) -> Summary:
        """The test and the contrasts as text, HTML or LaTeX."""
        if self._contrasts is None:
            return super().summary()
        headings = interval_headings(self.alpha) | {"statistic": "LR chi2"}
        table = self._caption, cells(self._contrasts, headings)
        return dataclasses.replace(super().summary(), tables=[table])

    def _state(self) -> State:
        return super()._state() | {"contrasts": self._contrasts, "caption": self._caption}

    @classmethod
    def _restore(cls, state: State) -> Self:
        return cls(*cls._stored_parts(state), state["contrasts"], state["caption"])
