"""Results that are mainly looked at: regions, profiles and influence."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import warn_not_converged
from .._stored import StoredFields
from .._types import Level
from . import plots
from .summary import percent
from .tests import check_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = {"lr": "likelihood-ratio", "lm": "LM", "j": "J", "wald": "Wald"}


def _status(values: Any) -> str:
    return "not_converged" if np.isnan(np.asarray(values)).any() else "converged"


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ConfidenceRegion(StoredFields, kind="region"):
    """The joint confidence region of two parameters or expressions.

    Attributes:
        boundary: One point a row, counterclockwise, found along rays from the estimate. A point is
            infinite if its ray never leaves the region, and NaN if its solve did not converge.
        center: The two estimates.
        alpha: One minus the confidence level; for a given critical value, by the chi-square.
        kind: The statistic that was inverted.
        calibration: Where the critical value came from.
        critical_value: The statistic on the boundary.
    """

    boundary: pd.DataFrame
    center: pd.Series[float]
    alpha: float
    kind: str
    calibration: str
    critical_value: float

    @classmethod
    def _new(
        cls, labels: list[str], found: _core.Region, wanted: Level, calibration: str
    ) -> ConfidenceRegion:
        check_draws(found.reference, found.critical_value)
        if np.isnan(found.boundary).any() and not found.reference.lack:
            warn_not_converged("part of the region's boundary")
        boundary = pd.DataFrame(found.boundary, columns=labels)
        center = pd.Series(found.center, index=labels)
        alpha = wanted.alpha
        if wanted.critical_value is not None:
            alpha, calibration = found.reference.pvalue(found.critical_value), "chi2"
        return cls(boundary, center, alpha, wanted.kind, calibration, found.critical_value)

    @property
    def status(self) -> str:
        """`"not_converged"` if any point is missing, and otherwise `"converged"`."""
        return _status(self.boundary)

    @property
    def bounded(self) -> bool:
        """Whether every ray leaves the region."""
        return not np.isinf(self.boundary.to_numpy()).any()

    def _label(self) -> str:
        calibration = "" if self.calibration == "chi2" else f", {self.calibration}"
        unbounded = "" if self.bounded else " (unbounded)"
        return f"{percent(self.alpha, rest=True)} {_KINDS[self.kind]}{calibration}{unbounded}"

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draws the boundary; `style` goes to `Axes.plot`. Several regions can share an Axes."""
        return plots.region(ax, self.boundary, np.asarray(self.center), self._label(), style)

    def __repr__(self) -> str:
        names = " and ".join(self.boundary.columns)
        return f"<ConfidenceRegion of {names}: {self._label()}, {self.status}>"


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Profile(StoredFields, kind="profile"):
    """The likelihood-ratio statistic over a grid.

    Attributes:
        statistics: For one quantity, a Series indexed by its values; for two, a frame with the
            first in the index and the second in the columns. It is infinite where the values are
            infeasible, and NaN where the solve did not converge.
    """

    statistics: pd.Series[float] | pd.DataFrame

    @property
    def status(self) -> str:
        """`"not_converged"` if any point is missing, and otherwise `"converged"`."""
        return _status(self.statistics)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the curve or surface, with the 95% level and any infeasible part."""
        if isinstance(self.statistics, pd.Series):
            return plots.curve(ax, self.statistics)
        return plots.surface(ax, self.statistics)

    def __repr__(self) -> str:
        axes = [self.statistics.index]
        axes += [self.statistics.columns] if isinstance(self.statistics, pd.DataFrame) else []
        names = " and ".join(str(axis.name) for axis in axes)
        return f"<Profile of {names}: {self.statistics.size} points, {self.status}>"


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Influence(StoredFields, kind="influence"):
    """How far each observation moves the estimate.

    Attributes:
        displacement: For each observation, the statistic on all the data at the estimate made
            without it; NaN if there is no such estimate. melt reports n times this.
    """

    displacement: pd.Series[float]

    @property
    def status(self) -> str:
        """`"not_converged"` if any value is missing, and otherwise `"converged"`."""
        return _status(self.displacement)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the displacements in row order, naming the three largest."""
        return plots.displacements(ax, self.displacement)

    def __repr__(self) -> str:
        largest = ", ".join(f"{k}: {v:.3g}" for k, v in self.displacement.nlargest(3).items())
        return f"<Influence of {len(self.displacement)} observations; largest {largest}>"
