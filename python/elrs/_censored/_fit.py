"""The estimate from censored samples."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._errors import ConvergenceWarning, DataWarning, InputError, level, real, unknown, warn, whole
from .._formula import hypotheses
from .._input.control import Control, checked
from .._input.draws import Drawing, call_method, drawing
from .._results.export import TableExport
from .._results.intervals import interval_frame, interval_notes, interval_request
from .._results.model import Model
from .._results.outcome import Outcome
from .._results.shapes import ConfidenceRegion
from .._results.summary import Summary, cells, count, interval_headings, number, probability
from .._results.tests import Context, check_draws
from .._stored import State, Stored
from .._types import Array
from . import _curves, _ends
from ._kernels import Prepared
from ._test import CensoredTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The settings that bear on censored samples and can be stored.
_SETTINGS = ("max_iterations", "tolerance", "threads", "progress")


def _warn_not_converged(what: str) -> None:
    warn(
        f"{what} did not converge and is reported as NaN. Raise max_iterations in "
        "control=elrs.Control(...), or keep values away from the very ends of the kernel's range",
        ConvergenceWarning,
    )


class CensoredFit(Outcome[_core.Censored], TableExport, Stored, kind="censored_fit"):
    """The estimates of E g(X, Y), or of E g(X), from censored samples. It is read-only.

    Pairs are in the order x, y; with one sample they have one entry. Methods that solve take
    `control=`, which overrides the one given at the fit.
    """

    __slots__ = ("_control", "_groups", "_kernels", "_time")

    def __init__(
        self,
        groups: list[tuple[Any, ...]],
        kernels: list[Prepared],
        time: str,
        control: Control | None,
    ) -> None:
        self._groups, self._kernels, self._time, self._control = groups, kernels, time, control
        self._core = _core.Censored(groups, [kernel.recipe for kernel in kernels], control)

    @classmethod
    def _new(cls, *arguments: Any) -> Self:
        fit = cls(*arguments)
        if fit.status != "converged":
            _warn_not_converged("the estimation")
        for doubt in _ends.doubts(fit):
            warn(doubt, DataWarning)
        return fit

    def _draw(
        self, method: str, arguments: tuple[Any, ...], plan: Drawing, control: Control | None
    ) -> Any:
        return call_method(self, method, arguments, plan, checked(control) or self._control)

    @property
    def _labels(self) -> list[str]:
        return [kernel.label for kernel in self._kernels]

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

    def _by_time(self, values: Sequence[Array]) -> tuple[pd.Series[float], ...]:
        return tuple(
            pd.Series(own, index=pd.Index(times, name=self._time), name=name, copy=True)
            for own, times, name in zip(values, self.support, self.groups, strict=True)
        )

    @property
    def params(self) -> pd.Series[float]:
        """One estimate for each kernel."""
        return pd.Series(self._core.params, index=self._labels, name="estimate")

    @property
    def model(self) -> Model:
        """The names of the times and of the kernels."""
        return Model("censored samples", self._labels, self._labels, self._time)

    @property
    def bse(self) -> pd.Series[float]:
        """Standard errors from the observed information: under right censoring, Greenwood's."""
        return pd.Series(self._core.standard_errors, index=self._labels, name="std_error")

    @property
    def statistics(self) -> pd.Series[float]:
        """The statistic for each kernel's natural null; NaN if it has none."""
        return self._null_tests()["statistic"]

    @property
    def pvalues(self) -> pd.Series[float]:
        """The chi-square p-values of `statistics`."""
        return self._null_tests()["pvalue"]

    @property
    def tvalues(self) -> pd.Series[float]:
        """The square roots of `statistics`, negative where the estimate is below the null."""
        tests = self._null_tests()
        roots = np.copysign(np.sqrt(tests["statistic"]), self.params - tests["null"])
        return pd.Series(roots, name="tvalue")

    @property
    def groups(self) -> tuple[str, ...]:
        """What the samples are called, such as `("trt = 1", "trt = 2")`."""
        return tuple(group[0] for group in self._groups)

    @property
    def nobs(self) -> int | float:
        """The number of observations in all, with their counts."""
        total = float(np.sum(self._core.counts))
        return int(total) if total.is_integer() else total

    @property
    def log_likelihood(self) -> float:
        """The censored log likelihood at its unconstrained maximum."""
        return self._core.outcome[3]

    @property
    def support(self) -> tuple[Array, ...]:
        """Each sample's distinct event times, ascending."""
        return tuple(times for times, _ in self._core.curves())

    @property
    def jumps(self) -> tuple[pd.Series[float], ...]:
        """Each sample's masses, indexed by time."""
        return self._by_time([jumps for _, jumps in self._core.curves()])

    @property
    def survival(self) -> tuple[pd.Series[float], ...]:
        """Each sample's probability of a strictly later time, indexed by time."""
        return tuple(map(_curves.survival, self.jumps))

    @property
    def probabilities(self) -> pd.Series[float]:
        """`jumps` as one Series, indexed by sample (if there are two) and time."""
        return _curves.joined(self.jumps)

    def _nulls(self) -> dict[int, float]:
        return {k: each.null for k, each in enumerate(self._kernels) if each.null is not None}

    def _hypothesis(self, value: Any) -> list[tuple[int, float]]:
        labels = self._labels
        if value is None:
            nulls = self._nulls()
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
        calibration: str = "chi2",
        alpha: float = 0.05,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> CensoredTest:
        """Tests the kernels' means jointly, by twice the drop in the log likelihood.

        Args:
            value: One number for each kernel, or a dict from the names of some to numbers, which
                leaves the others free. By default 1/2 for rank kernels and 0 for differences.
            calibration: `"chi2"`; `"bootstrap"`, which resamples each sample by itself and tests
                the original estimate; or `"bartlett"`, a chi-square with those draws' mean.
            alpha: The level of the result's critical value.
            draws: The number of resamples.
            seed: One seed gives one answer, whatever the threads or executor.
        """
        held, labels = self._hypothesis(value), self._labels
        plan, alpha = drawing(calibration, draws, seed), level(alpha)
        fields, reference = self._draw("test", (held,), plan, control)
        stated = ", ".join(f"{labels[k]} = {each:.10g}" for k, each in held)
        if fields["status"] == "not_converged":
            _warn_not_converged(f"the test of {stated}")
        if plan[0] != "chi2":
            reference.critical_value(alpha)
            check_draws(reference)
        result = SimpleNamespace(**fields, reference=reference, one_sided_moment=None, fit=self)
        tested = [labels[k] for k, _ in held]
        return CensoredTest(result, Context(stated, plan[0], alpha, self._title, labels, tested))

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        of: Any = None,
        calibration: str = "chi2",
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
        positions, plan = self._positions(of), drawing(calibration, draws, seed)
        found = self._draw(
            "conf_int", (positions, interval_request(alpha, "lr", critical_value)), plan, control
        )
        return interval_frame([self._labels[k] for k in positions], found)

    def conf_region(
        self,
        of: Any = None,
        alpha: float = 0.05,
        *,
        points: int = 50,
        calibration: str = "chi2",
        critical_value: float | None = None,
        draws: int = 10_000,
        seed: Any = None,
        control: Control | None = None,
    ) -> ConfidenceRegion:
        """The joint region of two kernels, as `points` points of its boundary.

        `of` may be left out if the fit has just two. The other arguments are those of `conf_int`.
        """
        positions, plan = self._positions(of), drawing(calibration, draws, seed)
        if len(positions) != 2:
            raise InputError(
                f"a region needs two kernels, not {len(positions)}; fit a list of kernels, and if "
                "there are more than two, name two in of="
            )
        wanted = interval_request(alpha, "lr", critical_value)
        arguments = positions, whole(points, "points", 3), wanted
        boundary, critical, reference = self._draw("conf_region", arguments, plan, control)
        check_draws(reference)
        labels, center = [self._labels[k] for k in positions], list(self._core.params[positions])
        return ConfidenceRegion._new(labels, boundary, center, *wanted[:2], plan[0], critical)

    def _null_tests(self) -> pd.DataFrame:
        tests = np.full((len(self._kernels), 3), np.nan)
        for k, null in self._nulls().items():
            test = self.test({k: null})
            tests[k] = null, test.statistic, test.pvalue
        return pd.DataFrame(tests, index=self._labels, columns=["null", "statistic", "pvalue"])

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each kernel's `estimate`, its natural `null` with the `statistic` and `pvalue` of that
        alone (NaN if it has none), and the `lower` and `upper` ends of its interval."""
        frame = self._null_tests()
        frame.insert(0, "estimate", self.params)
        return frame.join(self.conf_int(alpha))

    @property
    def _title(self) -> str:
        return f"{'Two' if len(self._groups) == 2 else 'One'}-sample empirical likelihood"

    def _facts(self) -> list[tuple[str, str]]:
        facts = []
        for side, name, (right, events, left) in zip(
            "xy", self.groups, self._core.counts, strict=False
        ):
            parts = [f"{count(right + events + left)} observations", f"{count(events)} events"]
            parts += [f"{count(right)} right-censored"] if right else []
            parts += [f"{count(left)} left-censored"] if left else []
            facts.append(
                (side, ", ".join(parts) if name == side else f"{name} ({', '.join(parts)})")
            )
        return facts

    def summary(self, alpha: float = 0.05) -> Summary:
        """The samples, and each kernel's estimate, test and interval, as text, HTML or LaTeX."""
        frame, facts, nulls = self.to_frame(alpha), self._facts(), self._nulls()
        if len(nulls) == len(self._kernels) > 1:
            joint = self.test()
            result = f"{number(joint.statistic)} on {joint.df} df"
            facts.append(("All are null", f"{result}, p-value {probability(joint.pvalue)}"))
        tested = ["null", "statistic", "pvalue"]
        shown = frame.astype(object) if nulls else frame.drop(columns=tested)
        if nulls:
            shown.loc[frame["null"].isna(), tested] = ""
        table = cells(shown, interval_headings(alpha) | {"statistic": "LR chi2"})
        notes = [*interval_notes(frame), *_ends.notes(self)]
        return Summary(self._title, [*facts, ("Status", self.status)], [("", table)], notes)

    def plot(self, ax: Axes | None = None, *, value: Any = None) -> Axes:
        """Draws the survival curves, with those under a hypothesis dashed over them.

        Args:
            ax: Where to draw; by default a new figure.
            value: As in `test`. By default the natural nulls of the kernels that have one.
        """
        if value is None and not self._nulls():
            return _curves.plot(ax, self.survival, None, "")
        return self.test(self._nulls() if value is None else value).plot(ax)

    def __repr__(self) -> str:
        kernels, groups = ", ".join(self._labels), " against ".join(self.groups)
        return f"<CensoredFit: {kernels} of {groups}, {self.nobs} observations, {self.status}>"

    def _state(self) -> State:
        control = self._control and {name: getattr(self._control, name) for name in _SETTINGS}
        kernels = [tuple(kernel) for kernel in self._kernels]
        return {"groups": self._groups, "kernels": kernels, "time": self._time, "control": control}

    @classmethod
    def _restore(cls, state: State) -> Self:
        control = state["control"] and Control(**state["control"])
        return cls(
            state["groups"], [Prepared(*each) for each in state["kernels"]], state["time"], control
        )
