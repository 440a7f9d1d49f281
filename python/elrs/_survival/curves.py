"""Survival curves by group."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt
import pandas as pd

from .. import _core
from .._censored import _surv
from .._errors import InputError, level, real, text, unknown
from .._formula.variables import labels
from .._input.control import Control, checked
from .._input.survey import refuse_design
from .._results.summary import Summary, cells, count, interval_headings, number, probability
from .._results.tests import Context
from .._stored import State, Stored
from .._types import Array, Data
from . import figure
from .comparison import SurvivalTest
from .formula import begin, crossed, group_terms, numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["estimate", "lower", "upper"]
_CALIBRATIONS = ("chi2", "small_sample")
_MEASURES = {
    "at": "survival beyond {:.10g}",
    "rmst": "the mean survival time up to {:.10g}",
    "quantile": "the {:.10g} quantile of the time",
}


class Table(NamedTuple):
    """What curves are made from."""

    formula: str
    time: str
    groups: pd.Index[Any]
    follow_up: _surv.FollowUp
    labels: npt.NDArray[np.uintp]
    counts: Array | None
    dropped: int
    calibration: str


def _calibration(given: str) -> str:
    if (name := text(given, "calibration").lower()) not in _CALIBRATIONS:
        raise unknown("calibration for curves,", given, _CALIBRATIONS)
    return name


def survival(
    formula: str,
    data: Data,
    *,
    freq_weights: Data = None,
    subset: Data = None,
    calibration: str | None = None,
    design: None = None,
    missing: str = "drop",
    control: Control | None = None,
) -> SurvivalCurves:
    """Kaplan-Meier curves, with likelihood-ratio intervals, bands and comparisons.

    Args:
        formula: `"Surv(time, status) ~ arm"`, with `~ 1` for one curve, `~ arm + sex` for one in
            each combination, and `Surv(entry, time, status)` for late entry. The arguments of
            `Surv` are expressions in the columns. The status is 0 and 1, booleans, or 1 and 2.
        data: A frame.
        freq_weights: Counts, or a column's name. They equal repeated rows.
        subset: A condition such as `"age >= 65"`, a column or a boolean array.
        calibration: The default of the log-rank test, as in `SurvivalCurves.compare`.
        design: Refused, as the rows must be independent; `cox` takes one.
        missing: `"drop"` leaves out incomplete rows with a warning; `"raise"` refuses them.
        control: Limits and resources.

    Examples:
        >>> import elrs
        >>> curves = elrs.survival("Surv(time, status) ~ trt", elrs.datasets.load("veteran"))
        >>> curves.quantile(0.5).to_numpy().tolist()
        [[103.0, 56.0, 126.0], [52.0, 43.0, 90.0]]
    """
    refuse_design(design, "survival")
    table, rows, surv, whole, _, right = begin(formula, data, missing)
    columns = [labels(rows, term, "group") for term in group_terms(right)]
    rows.share({"missing": missing, "freq_weights": freq_weights, "subset": subset})
    counts, follow_up = rows.finish().freq_weights, _surv.take(rows, whole)
    codes, levels = crossed(rows, columns)
    names = [str(column.name) for column in columns]
    if len(columns) == 1:
        groups = pd.Index([own[0] for own in levels], name=names[0], tupleize_cols=False)
    else:
        joined = (", ".join(f"{n}={v}" for n, v in zip(names, own, strict=True)) for own in levels)
        groups = pd.Index([each or "all" for each in joined], name="group")
    codes = codes if columns else np.zeros(len(follow_up.time), np.uintp)
    dropped, time = table.length - len(codes), surv.time.strip("`")
    name = _calibration("chi2" if calibration is None else calibration)
    whole_table = Table(formula, time, groups, follow_up, codes, counts, dropped, name)
    return SurvivalCurves(whole_table, control)


class SurvivalCurves(Stored, kind="survival_curves"):
    """Kaplan-Meier curves by group. They are read-only.

    Frames have the columns `estimate`, `lower` and `upper`, and are indexed by group and then by
    argument. Each interval holds the values that a likelihood-ratio test does not reject, so a
    group without events has a real one.
    """

    __slots__ = ("_control", "_core", "_table")

    def __init__(self, table: Table, control: Control | None) -> None:
        self._table, self._control = table, checked(control)
        names = [str(group) for group in table.groups]
        self._core = _core.Curves(table.follow_up, table.labels, names, table.counts, control)

    @property
    def groups(self) -> pd.Index[Any]:
        """The groups' labels, in order."""
        return self._table.groups.copy()

    @property
    def nobs(self) -> int | float:
        """The number of rows in all, with their counts."""
        counts = self._table.counts
        total = len(self._table.labels) if counts is None else float(counts.sum())
        return int(total) if float(total).is_integer() else total

    def _by_group(self, tables: list[Array], name: str, columns: list[str]) -> pd.DataFrame:
        """Each group's rows, whose first column is their argument."""
        stacked, groups = np.concatenate(tables), self._table.groups
        codes = np.repeat(np.arange(len(groups)), [len(table) for table in tables])
        arguments, found = np.unique(stacked[:, 0], return_inverse=True)
        names = [groups.name, "argument" if name == groups.name else name]
        levels: Any = [groups, arguments]
        places = [codes, found]
        index = pd.MultiIndex(levels, places, names=names, verify_integrity=False)  # type: ignore[arg-type]
        return pd.DataFrame(stacked[:, 1:], index, columns)

    def _measured(self, measure: str, given: list[float], name: str, alpha: float) -> pd.DataFrame:
        found = self._core.table(measure, given, level(alpha), self._control)
        tables = [np.column_stack([given, own]) for own in np.split(found, len(self._table.groups))]
        return self._by_group(tables, name, _COLUMNS)

    def life_table(self) -> pd.DataFrame:
        """At each time that rows enter or leave: `at_risk`, `events`, `censored` and `estimate`."""
        columns = ["at_risk", "events", "censored", "estimate"]
        return self._by_group(self._core.steps(), "time", columns)

    def at(self, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The probability of surviving beyond each time (Thomas and Grunkemeier, 1975).

        Beyond a group's last, censored time the estimate is NaN and the interval starts at 0.
        """
        return self._measured("at", numbers(times, "times"), "time", alpha)

    def rmst(self, horizons: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The restricted mean survival time: the area under the curve from 0 to each horizon."""
        return self._measured("rmst", numbers(horizons, "horizons"), "horizon", alpha)

    def quantile(self, q: Any = 0.5, alpha: float = 0.05) -> pd.DataFrame:
        """The first time by which each share `q` has had the event; `inf` if it is not seen."""
        return self._measured("quantile", numbers(q, "q"), "q", alpha)

    def conf_band(
        self, alpha: float = 0.05, *, start: float | None = None, stop: float | None = None
    ) -> pd.DataFrame:
        """For each group, a band that holds its whole curve from `start` to `stop`.

        It has a row for each event time that somebody survives (Hollander, McKeague and Yang,
        1997). `attrs["critical_values"]` maps the groups to the statistic at the ends.
        """
        start = None if start is None else real(start, "start")
        stop = None if stop is None else real(stop, "stop")
        bands = self._core.conf_band(level(alpha), start, stop, self._control)
        frame = self._by_group([table for table, _ in bands], "time", _COLUMNS)
        values = (value for _, value in bands)
        frame.attrs["critical_values"] = dict(zip(self._table.groups.tolist(), values, strict=True))
        return frame

    def compare(
        self,
        *,
        at: float | None = None,
        rmst: float | None = None,
        quantile: float | None = None,
        rho: float = 0,
        contrast: str = "difference",
        reference: Any = None,
        alpha: float = 0.05,
        calibration: str | None = None,
    ) -> SurvivalTest:
        """Tests that all groups are equal: in one measure, or with none by the log-rank test.

        Args:
            at: Compares survival beyond this time.
            rmst: Compares the mean survival times up to this horizon.
            quantile: Compares the times by which this share has had the event.
            rho: The log-rank test weights each time by the pooled survival to this power.
            contrast: `"difference"` or `"ratio"`: how groups are set against the reference.
            reference: The label of that group; by default the first.
            alpha: One minus the confidence level of the contrasts.
            calibration: `"chi2"`, or `"small_sample"`, which corrects the log-rank test for groups
                of tens of rows and leaves the others as they are. By default the curves' own.
        """
        given = {"at": at, "rmst": rmst, "quantile": quantile}
        asked = [(key, real(value, key)) for key, value in given.items() if value is not None]
        rho, alpha, groups = real(rho, "rho"), level(alpha), self._table.groups
        name = _calibration(self._table.calibration if calibration is None else calibration)
        if len(asked) + (rho != 0) > 1:
            raise InputError("give only one of at, rmst, quantile and the log-rank test's rho")
        if not (reference is None or (np.ndim(reference) == 0 and reference in groups.tolist())):
            raise unknown("group", reference, groups)
        if not asked:
            if contrast != "difference":
                raise InputError(
                    "the log-rank test has no contrast; give at, rmst or quantile, or for a hazard "
                    "ratio use elrs.cox"
                )
            stated = f"the hazards are equal (log-rank{f', rho = {rho:g}' if rho else ''})"
            found = self._core.log_rank(rho, alpha, self._control)
            return SurvivalTest._of(found, Context(stated, name, alpha), None, "")
        base = 0 if reference is None else groups.tolist().index(reference)
        found = self._core.compare(asked[0], text(contrast, "contrast"), base, alpha, self._control)
        stated = f"{_MEASURES[asked[0][0]].format(asked[0][1])} is the same in all groups"
        relation = "Ratio to" if contrast.lower() == "ratio" else "Difference from"
        caption = f"{relation} {groups.name} = {groups[base]}"
        return SurvivalTest._of(found, Context(stated, alpha=alpha), groups.delete(base), caption)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's `rows` and `events`, and its `median` with `lower` and `upper`."""
        table = self._table
        weights = np.ones(len(table.labels), int) if table.counts is None else table.counts
        places, frame = table.labels.astype(np.intp), self.quantile(0.5, alpha).droplevel(1)
        for name, own in ("events", weights * table.follow_up.event), ("rows", weights):
            frame.insert(0, name, np.bincount(places, own).astype(weights.dtype))
        return frame.rename(columns={"estimate": "median"})

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each group's rows, events and median, and the log-rank test, as text, HTML or LaTeX."""
        frame, table = self.to_frame(alpha), self._table
        dropped = f" ({table.dropped} rows left out)" if table.dropped else ""
        facts = [("Formula", table.formula), ("Observations", count(self.nobs) + dropped)]
        unreached = np.isinf(frame["upper"]).any()
        notes = ["inf: follow-up ends before that is reached."] if unreached else []
        if len(frame) > 1:
            test = self.compare(alpha=alpha)
            notes += test._notes
            result = f"{number(test.statistic)} on {test.df} df, p-value {probability(test.pvalue)}"
            facts.append(
                (
                    "Log-rank test",
                    result + (" (small-sample)" if test.calibration != "chi2" else ""),
                )
            )
        shown = cells(frame.map(count), interval_headings(alpha))
        return Summary("Empirical likelihood: survival curves", facts, [("", shown)], notes)

    def plot(
        self, ax: Axes | None = None, *, band: str | None = "pointwise", at_risk: bool = True
    ) -> Axes:
        """Draws the curves with their 95% limits, marks at censored times, and the numbers at risk.

        Args:
            ax: Where to draw; by default a new figure.
            band: `"pointwise"`, `"simultaneous"` or `None`.
            at_risk: Whether to print the numbers at risk below the axes.
        """
        if band not in ("pointwise", "simultaneous", None):
            raise InputError(f"band must be 'pointwise', 'simultaneous' or None, not {band!r}")
        steps, groups = self._core.steps(), self._table.groups
        limits: list[Array | None] = [None] * len(steps)
        if band == "simultaneous":
            limits = [own for own, _ in self._core.conf_band(0.05, None, None, self._control)]
        elif band == "pointwise":
            limits = [self._pointwise(group, own) for group, own in enumerate(steps)]
        plain = groups.name == "group" or groups.dtype.kind not in "biuf"
        names = [str(group) if plain else f"{groups.name} = {group}" for group in groups]
        curves = [figure.Curve(*own) for own in zip(names, steps, limits, strict=True)]
        return figure.draw(ax, curves, self._table.time, self._table.follow_up.entry, at_risk)

    def _pointwise(self, group: int, steps: Array) -> Array:
        """A group's limits from each time on, at as many times as a figure can show."""
        times = np.append(0.0, figure.thinned(steps)[:, 0])
        # A limit also moves just after a censored time, so it is taken between the steps.
        between = np.append((times[:-1] + times[1:]) / 2, times[-1])
        found = self._core.table("at", between.tolist(), 0.05, self._control)
        return np.column_stack([times, np.split(found, len(self._table.groups))[group]])

    def __repr__(self) -> str:
        return f"<SurvivalCurves: {self._table.formula}, {self.nobs} observations>"

    def _state(self) -> State:
        control = self._control and vars(dataclasses.replace(self._control, executor=None))
        table = self._table._asdict() | {"follow_up": tuple(self._table.follow_up)}
        return {"table": table, "control": control}

    @classmethod
    def _restore(cls, state: State) -> Self:
        table = state["table"] | {"follow_up": _surv.FollowUp(*state["table"]["follow_up"])}
        return cls(Table(**table), state["control"] and Control(**state["control"]))
