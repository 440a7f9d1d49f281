"""The result of comparing the curves of groups."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._errors import ConvergenceWarning, warn
from .._results.summary import Summary, cells, interval_headings, probability
from .._results.tests import Context, HypothesisTest, Result, StoredTest
from .._stored import State


class SurvivalTest(HypothesisTest, kind="survival_test"):
    """A likelihood-ratio test that groups are equal, with each one's contrast to a reference."""

    __slots__ = ("_caption", "_contrasts", "_notes")

    def __init__(
        self,
        result: Result,
        context: Context,
        contrasts: pd.DataFrame | None,
        caption: str,
        notes: list[str],
    ) -> None:
        super().__init__(result, context)
        self._contrasts, self._caption, self._notes = contrasts, caption, notes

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
        plain, notes = context.calibration == "chi2", []
        reference: Any = found.reference if plain else found.small_sample
        if plain and found.is_doubtful:
            notes.append(
                "The groups are too small for the chi-square log-rank test, so its p-value is too "
                f'small; with calibration="small_sample" it is '
                f"{probability(found.small_sample.pvalue(found.statistic))}."
            )
        outcome = found.statistic, found.df, reference.pvalue(found.statistic), found.status
        result = StoredTest(reference, *outcome, 0, np.nan, np.nan, None, None, None, None)
        columns = ["estimate", "lower", "upper", "statistic", "pvalue"]
        contrasts = None if others is None else pd.DataFrame(found.contrasts, others, columns)
        return cls(result, context, contrasts, caption, notes)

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
        plain = super().summary()
        if self.calibration != "chi2":
            scale = f"small-sample chi-square (factor {self._core.reference.scale:.4f})"
            facts = [(name, scale if name == "Calibration" else own) for name, own in plain.facts]
            plain = dataclasses.replace(plain, facts=facts)
        if self._contrasts is None:
            return dataclasses.replace(plain, notes=[*plain.notes, *self._notes])
        headings = interval_headings(self.alpha) | {"statistic": "LR chi2"}
        table = self._caption, cells(self._contrasts, headings)
        return dataclasses.replace(plain, tables=[table])

    def _state(self) -> State:
        return super()._state() | {
            "contrasts": self._contrasts,
            "caption": self._caption,
            "notes": self._notes,
        }

    @classmethod
    def _restore(cls, state: State) -> Self:
        return cls(*cls._stored_parts(state), state["contrasts"], state["caption"], state["notes"])
