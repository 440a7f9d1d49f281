"""What every kind of fit shares: a test and an interval for each parameter, found once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._errors import whole
from .._input import arrays
from .._input.control import Control
from .._input.draws import call_method, drawing
from .._types import Array, Drawing, Level, Term
from .intervals import interval_frame
from .lacks import warn_of
from .model import Model
from .outcome import Core, Outcome
from .shapes import ConfidenceRegion
from .tests import HypothesisTest

T = TypeVar("T")


class Omitted(str):
    """A default that can be told from the same word given by the user."""


#: The default of `calibration=`: the fit's own, which is `"chi2"` unless the fit has another.
OWN: str = Omitted("chi2")
_DEFAULT_DRAWS = 10_000


class Inference(Outcome[Core]):
    """The base of all fits. The Rust object in `_core` has `conf_int` and `conf_region`."""

    __slots__ = ("_cache",)
    _cache: dict[Any, Any]

    # What a fit must supply.

    @property
    def model(self) -> Model:
        raise NotImplementedError

    @property
    def params(self) -> pd.Series[float]:
        raise NotImplementedError

    @property
    def bse(self) -> pd.Series[float]:
        raise NotImplementedError

    @property
    def nobs(self) -> int | float:
        raise NotImplementedError

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def _control(self, control: Control | None) -> Control | None:
        """The control of a call: the one given, or else the fit's."""
        raise NotImplementedError

    def _nulls(self) -> Sequence[float | None]:
        """The value that each parameter is tested against, or `None` where it is not tested."""
        raise NotImplementedError

    def _test_nulls(self, plan: Drawing) -> Sequence[HypothesisTest | None]:
        """The test of each parameter's null. Further tests may follow, solved along with them."""
        raise NotImplementedError

    @property
    def _calibration(self) -> str:
        """The calibration of every test and interval for which none is named."""
        return "chi2"

    def _flat_groups(self) -> str:
        """The groups that have no spread, in words."""
        return "the data"

    def _centers(self) -> Array:
        """Where each parameter's statistic is 0."""
        return np.asarray(self.params, np.float64)

    # What it gets.

    @property
    def calibration(self) -> str:
        """The name of the calibration that tests, intervals and the summary use by default."""
        return self._calibration

    def _warn_of(self, lacks: Iterable[str | None]) -> None:
        """Warns of results whose reference distribution has a `lack`."""
        warn_of(lacks, self._flat_groups)

    def _kept(self, key: Any, compute: Callable[[], T]) -> T:
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]  # type: ignore[no-any-return]

    def _series(self, values: Any, name: str) -> pd.Series[float]:
        return pd.Series(values, index=arrays.labels(self.model.exog_names), name=name, copy=True)

    def _plan(
        self, calibration: str = OWN, draws: int = _DEFAULT_DRAWS, seed: Any = None
    ) -> Drawing:
        if calibration is OWN:
            # One seed for all that a fit reports by default keeps its tests and intervals in step.
            return drawing(self._calibration, draws, 0 if seed is None else seed)
        return drawing(calibration, draws, seed)

    def _draw(
        self, method: str, arguments: tuple[Any, ...], plan: Drawing, control: Control | None
    ) -> Any:
        """Calls a method of the Rust object, with any draws made on the control's executor."""
        return call_method(self, method, arguments, plan, self._control(control))

    def _null_tests(self, calibration: str = OWN) -> Sequence[HypothesisTest | None]:
        plan = self._plan(calibration, seed=0)
        return self._kept(("tests", plan.calibration), lambda: self._test_nulls(plan))

    def _each(self, field: str, blank: Any = np.nan, calibration: str = OWN) -> list[Any]:
        """A field of each parameter's test, or `blank` where it has none."""
        tests = self._null_tests(calibration)[: len(self.model.exog_names)]
        return [blank if test is None else getattr(test, field) for test in tests]

    @property
    def statistics(self) -> pd.Series[float]:
        """The statistic for each parameter's null, which is 0 for a coefficient.

        It is NaN for one that a restriction fixes, and for a kernel with no natural null.
        """
        return self._series(self._each("statistic"), "statistic")

    @property
    def pvalues(self) -> pd.Series[float]:
        """The p-values of `statistics`."""
        return self._pvalues(OWN)

    def _pvalues(self, calibration: str) -> pd.Series[float]:
        self._warn_of(self._each("_lack", None, calibration))
        return self._series(self._each("pvalue", calibration=calibration), "pvalue")

    @property
    def tvalues(self) -> pd.Series[float]:
        """The square roots of `statistics`, negative where the estimate is below the null."""
        above = self._centers() - np.array(self._nulls(), dtype=float)
        return self._series(np.copysign(np.sqrt(self._each("statistic")), above), "tvalue")

    def _intervals(
        self,
        labels: list[str],
        terms: Sequence[Term],
        wanted: Level,
        plan: Drawing,
        control: Control | None,
    ) -> pd.DataFrame:
        found = self._draw("conf_int", (terms, wanted), plan, control)
        self._warn_of(ends.reference.lack for ends in found)
        return interval_frame(labels, found)

    def _all_intervals(self, wanted: Level, plan: Drawing, control: Control | None) -> pd.DataFrame:
        """Every parameter's interval, kept unless it rests on fresh draws or its own control."""
        names = self.model.exog_names
        terms = list(range(len(names)))
        if control is not None or plan.seed:
            return self._intervals(names, terms, wanted, plan, control)
        found = self._kept(
            (wanted, plan), lambda: self._draw("conf_int", (terms, wanted), plan, None)
        )
        self._warn_of(ends.reference.lack for ends in found)
        return interval_frame(names, found)

    def _region(
        self,
        labels: list[str],
        terms: Sequence[Term],
        points: int,
        wanted: Level,
        plan: Drawing,
        control: Control | None,
    ) -> ConfidenceRegion:
        arguments = terms, whole(points, "points", 3), wanted
        found = self._draw("conf_region", arguments, plan, control)
        self._warn_of([found.reference.lack])
        return ConfidenceRegion._new(labels, found, wanted, plan.calibration)
