"""The fit of censored samples, with its tests and intervals."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._errors import ConvergenceWarning, DataWarning, InputError, level, real, unknown, warn
from .._formula import hypotheses
from .._input.control import Control
from .._results.inference import OWN
from .._results.intervals import interval_notes, interval_request
from .._results.shapes import ConfidenceRegion
from .._results.summary import Summary, cells, interval_headings, number, probability
from .._results.tests import Context, check_draws, describe
from .._types import Drawing, Equations
from . import _curves, _ends
from ._estimate import Estimate
from ._test import CensoredTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _warn_not_converged(what: str) -> None:
    warn(
        f"{what} did not converge and is reported as NaN. Raise max_iterations in "
        "control=elrs.Control(...), or keep values away from the very ends of the kernel's range",
        ConvergenceWarning,
    )


class CensoredFit(Estimate, kind="censored_fit"):
    """The estimates of E g(X, Y), or of E g(X), from censored samples. It is read-only.

    Pairs are in the order x, y; with one sample they have one entry. Methods that solve take
    `control=`, which overrides the one given at the fit.
    """

    __slots__ = ()

    @classmethod
    def _new(cls, *arguments: Any) -> Self:
        fit = cls(*arguments)
        if fit.status != "converged":
            _warn_not_converged("the estimation")
        for doubt in _ends.doubts(fit._core, fit._kernels):
            warn(doubt, DataWarning)
        return fit

    def _positions(self, of: Any) -> list[int]:
        labels = self._labels
        if of is None:
            return list(range(len(labels)))
        positions = []
        for item in [of] if np.ndim(of) == 0 else of:
            if isinstance(item, numbers.Integral) and 0 <= int(item) < len(labels):
                positions.append(int(item))
            elif (label := getattr(item, "label", item)) in labels:
                positions.append(labels.index(label))
            else:
                raise unknown("kernel", label, labels)
        if not positions:
            raise InputError("at least one kernel must be named")
        return positions

    def _nulls(self) -> list[float | None]:
        return [kernel.null for kernel in self._kernels]

    def _test_nulls(self, plan: Drawing) -> list[CensoredTest[Self] | None]:
        return [
            None if null is None else self._test([(k, null)], plan)
            for k, null in enumerate(self._nulls())
        ]

    def _natural(self) -> dict[int, float]:
        return {k: each.null for k, each in enumerate(self._kernels) if each.null is not None}

    def _hypothesis(self, value: Any) -> list[tuple[int, float]]:
        labels = self._labels
        if value is None:
            nulls = self._natural()
            if lacking := [label for k, label in enumerate(labels) if k not in nulls]:
                raise InputError(
                    f"kernel {lacking[0]!r} has no natural null; say what to test with value="
                )
            return list(nulls.items())
        if isinstance(value, Mapping):
            values = [real(each, f"the value of {key!r}") for key, each in value.items()]
            return list(zip(self._positions(list(value)), values, strict=True))
        if isinstance(value, str):
            raise InputError("value must be numbers, or a dict from kernels' names to numbers")
        return list(enumerate(hypotheses.point(value, labels, "value")))

    def test(
        self,
        value: Any = None,
        *,
        calibration: str = OWN,
        alpha: float = 0.05,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> CensoredTest[Self]:
        """Tests the kernels' means jointly, by twice the drop in the log likelihood.

        Args:
            value: One number for each kernel, or a dict from the names of some to numbers, which
                leaves the others free. By default 1/2 for rank kernels and 0 for differences.
            calibration: `"chi2"`; `"small_sample"`, an F whose degrees of freedom count the events
                that carry the variance; `"bootstrap"`, which resamples each sample by itself and
                tests the original estimate; or `"bartlett"`, a chi-square with those draws' mean.
                By default the fit's own.
            alpha: The level of the result's critical value.
            draws: The number of resamples.
            seed: One seed gives one answer, whatever the threads or executor.
        """
        held, plan = self._hypothesis(value), self._plan(calibration, draws, seed)
        return self._test(held, plan, level(alpha), control)

    def _test(
        self,
        held: list[tuple[int, float]],
        plan: Drawing,
        alpha: float = 0.05,
        control: Control | None = None,
    ) -> CensoredTest[Self]:
        labels, equations = self._labels, Equations([k for k, _ in held], [v for _, v in held])
        result: _core.CensoredTest = self._draw("test", (equations,), plan, control)
        stated = ", ".join(f"{labels[k]} = {each:.10g}" for k, each in held)
        if result.status == "not_converged":
            _warn_not_converged(f"the test of {stated}")
        if plan.is_random:
            result.reference.critical_value(alpha)
            check_draws(result.reference)
        tested = [labels[k] for k, _ in held]
        context = Context(stated, plan.calibration, alpha, self._title, labels, tested)
        return CensoredTest(result, context, self, result.trace)

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        of: Any = None,
        calibration: str = OWN,
        critical_value: float | None = None,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> pd.DataFrame:
        """The values of each kernel that a test of it alone does not reject: `lower` and `upper`.

        Args:
            alpha: One minus the confidence level.
            of: Names or positions of kernels; by default all.
            calibration: As in `test`, with `draws` and `seed`.
            critical_value: The statistic at the ends, in place of the calibration's.
        """
        positions, plan = self._positions(of), self._plan(calibration, draws, seed)
        wanted = interval_request(alpha, "lr", critical_value)
        if of is None:
            return self._all_intervals(wanted, plan, control)
        labels = [self._labels[k] for k in positions]
        return self._intervals(labels, positions, wanted, plan, control)

    def conf_region(
        self,
        of: Any = None,
        alpha: float = 0.05,
        *,
        points: int = 50,
        calibration: str = OWN,
        critical_value: float | None = None,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> ConfidenceRegion:
        """The joint region of two kernels, as `points` points of its boundary.

        `of` may be left out if the fit has just two. The other arguments are those of `conf_int`.
        """
        positions, plan = self._positions(of), self._plan(calibration, draws, seed)
        if len(positions) != 2:
            raise InputError(
                f"a region needs two kernels, not {len(positions)}; fit a list of kernels, and if "
                "there are more than two, name two in of="
            )
        wanted = interval_request(alpha, "lr", critical_value)
        labels = [self._labels[k] for k in positions]
        return self._region(labels, positions, points, wanted, plan, control)

    def to_frame(self, alpha: float = 0.05, *, calibration: str = OWN) -> pd.DataFrame:
        """Each kernel's `estimate`, its natural `null` with the `statistic` and `pvalue` of that
        alone (NaN if it has none), and the `lower` and `upper` ends of its interval."""
        nulls = self._series(np.array(self._nulls(), dtype=float), "null")
        columns = [self.params, nulls, self.statistics, self._pvalues(calibration)]
        ends = self.conf_int(alpha, calibration=calibration, seed=0)
        return pd.concat(columns, axis=1).join(ends)

    def _doubts(self, alpha: float) -> list[str]:
        """A note on the chi-square tests that would reject a true null too often."""
        doubtful = []
        for k, test in enumerate(self._null_tests("chi2")):
            if test is not None and (doubt := self._core.doubt(k, alpha)) is not None:
                doubtful.append(f"{self._labels[k]} ({probability(doubt.pvalue(test.statistic))})")
        note = (
            "Too few events carry these chi-square tests, so their p-values are too small and "
            "their intervals too short; in brackets, the small-sample p-values: "
            f'{", ".join(doubtful)}. Fit with calibration="small_sample".'
        )
        return [note] if doubtful else []

    def summary(self, alpha: float = 0.05, *, calibration: str = OWN) -> Summary:
        """The samples, and each kernel's estimate, test and interval, as text, HTML or LaTeX."""
        frame, facts = self.to_frame(alpha, calibration=calibration), self._facts()
        nulls, name = self._natural(), self._plan(calibration).calibration
        if name != "chi2":
            facts.append(("Calibration", describe(name, 0, 0, 0, None)))
        if len(nulls) == len(self._kernels) > 1:
            joint = self._kept(("joint", name), lambda: self.test(calibration=name, seed=0))
            result = f"{number(joint.statistic)} on {joint.df} df"
            facts.append(("All are null", f"{result}, p-value {probability(joint.pvalue)}"))
        tested = ["null", "statistic", "pvalue"]
        shown = frame.astype(object) if nulls else frame.drop(columns=tested)
        if nulls:
            shown.loc[frame["null"].isna(), tested] = ""
        table = cells(
            shown, interval_headings(alpha) | {"statistic": "LR chi2" if name == "chi2" else "LR"}
        )
        notes = [*interval_notes(frame), *self._notes()]
        notes += self._doubts(alpha) if name == "chi2" and self.status == "converged" else []
        return Summary(self._title, [*facts, ("Status", self.status)], [("", table)], notes)

    def plot(self, ax: Axes | None = None, *, value: Any = None) -> Axes:
        """Draws the survival curves, with those under a hypothesis dashed over them.

        Args:
            ax: Where to draw; by default a new figure.
            value: As in `test`. By default the natural nulls of the kernels that have one.
        """
        if value is None and not self._natural():
            return _curves.plot(ax, self.survival, None, "", self._core.censored_ends)
        return self.test(self._natural() if value is None else value).plot(ax)

    def __repr__(self) -> str:
        kernels, groups = ", ".join(self._labels), " against ".join(self.groups)
        return f"<CensoredFit: {kernels} of {groups}, {self.nobs} observations, {self.status}>"
