"""The second layer of a fit: intervals, regions and profiles."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, warn_not_converged, whole
from .._formula import hypotheses
from .._input import arrays
from .._input.control import Control
from .._results.inference import OWN
from .._results.intervals import interval_request
from .._results.shapes import ConfidenceRegion, Profile
from .estimates import Estimates


class Intervals(Estimates):
    """What inverting a test gives."""

    __slots__ = ()

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        of: Any = None,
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
            kind: The statistic to invert: `"lr"`, `"lm"`, `"j"` or `"wald"`.
            calibration: As in `test`, with `draws` and `seed`.
            critical_value: The statistic at the ends, in place of the calibration's.
        """
        wanted = interval_request(alpha, kind, critical_value)
        plan = self._plan(calibration, draws, seed)
        if of is None:
            return self._all_intervals(wanted, plan, control)
        labels, terms = hypotheses.quantities(of, self._model.exog_names)
        return self._intervals(labels, terms, wanted, plan, control)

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
