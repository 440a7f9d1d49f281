"""The second layer of a fit: intervals, regions and profiles."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, level, text, unknown, warn, warn_not_converged, whole
from .._formula import hypotheses
from .._input import arrays
from .._input.control import Control
from .._results.inference import OWN
from .._results.intervals import interval_frame, interval_request
from .._results.shapes import ConfidenceRegion, Profile
from .._results.tests import alternative_name
from .._types import Drawing
from .estimates import Estimates


class Intervals(Estimates):
    """What inverting a test gives."""

    __slots__ = ()

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        of: Any = None,
        alternative: str = "two-sided",
        kind: str = "lr",
        calibration: str = OWN,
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
            alternative: `"greater"` gives lower bounds alone, and `"less"` upper ones.
            kind: The statistic to invert: `"lr"`, `"lm"`, `"j"` or `"wald"`.
            calibration: As in `test`, with `draws` and `seed`.
            critical_value: The statistic at the ends, in place of the calibration's.
        """
        wanted = interval_request(alpha, kind, critical_value)
        plan = self._plan(calibration, draws, seed)
        side = alternative_name(alternative)
        if of is None and side == "two-sided":
            return self._all_intervals(wanted, plan, control)
        labels, terms = hypotheses.quantities(of, self._model.exog_names)
        if side == "two-sided":
            return self._intervals(labels, terms, wanted, plan, control)
        found = self._draw("conf_int_one_sided", (terms, wanted, side), plan, control)
        self._warn_of(ends.reference.lack for ends in found)
        return interval_frame(labels, found)

    def conf_set(
        self, of: str, alpha: float = 0.05, *, kind: str = "ar", control: Control | None = None
    ) -> pd.DataFrame:
        """Every value of one coefficient that a test accepts, for instruments that may be weak.

        The frame has a row of `lower` and `upper` for each piece, and their ends may be infinite.
        No rows means that the model is rejected at every value.

        Args:
            of: The coefficient's name.
            kind: `"ar"` accepts a value if all moments can hold there, as Anderson and Rubin's
                test does. Its level holds however weak this coefficient's instruments are.
                `"lr"` inverts the test of `conf_int`.
        """
        names, kind = self._model.exog_names, text(kind, "kind").lower()
        of = text(of[0] if isinstance(of, list | tuple) and len(of) == 1 else of, "of")
        if of not in names:
            raise unknown("parameter", of, names)
        plan = self._plan()
        if plan.calibration == "adjusted" or (plan.is_random and kind == "ar"):
            plan = Drawing(self._core.calibration)
        found = self._draw("conf_set", (names.index(of), level(alpha), kind), plan, control)
        frame = pd.DataFrame(np.reshape(found, (-1, 2)), columns=["lower", "upper"])
        if frame.isna().any(axis=None):
            warn_not_converged(f"an end of the set for {of}")
        if kind == "ar" and (others := [n for n in self._endogenous() if n != of]):
            warn(
                f"the set for {of} has its level only if the instruments for {', '.join(others)} "
                "are strong; see first_stage()",
                DataWarning,
            )
        return frame

    def _endogenous(self) -> list[str]:
        try:
            return [self._model.exog_names[j] for j in self._core.first_stage()]
        except InputError:
            return []

    def conf_region(
        self,
        of: Any,
        alpha: float = 0.05,
        *,
        points: int = 50,
        kind: str = "lr",
        calibration: str = OWN,
        critical_value: float | None = None,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> ConfidenceRegion:
        """The joint region of two names or expressions, as `points` points of its boundary.

        The other arguments are those of `conf_int`.
        """
        labels, terms = hypotheses.quantities(of, self._model.exog_names)
        wanted = interval_request(alpha, kind, critical_value)
        plan = self._plan(calibration, draws, seed)
        return self._region(labels, terms, points, wanted, plan, control)

    def profile(self, of: Any, grid: Any = None, *, control: Control | None = None) -> Profile:
        """The statistic over a grid of one name or expression (a curve) or two (a surface).

        Args:
            of: One or two names or expressions.
            grid: The values of one, a pair of such vectors for two, or the number of values along
                each. By default they cover the 99.9% interval, with a margin.
        """
        labels, terms = hypotheses.quantities(of, self._model.exog_names)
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
            pd.Index(arrays.vector(values, "grid").values, name=label)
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
