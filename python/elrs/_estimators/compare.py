"""Comparisons of groups."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any, Unpack

import numpy as np
import pandas as pd

from .. import _core, _formula
from .._errors import DataWarning, InputError, real, text, unknown, warn
from .._fit import Fit
from .._fit.recipe import Recipe
from .._fit.sampling import with_conditions
from .._formula import Terms
from .._formula.hypotheses import Contrasts, Hypothesis
from .._formula.parts import column_name
from .._formula.terms import MOST_COLUMNS
from .._formula.text import NAME, response, sides, split
from .._input.columns import read_column
from .._input.frames import Table
from .._input.keywords import Keywords, known
from .._input.rows import Rows
from .._results.intervals import interval_frame
from .._results.model import Model
from .._results.summary import Report, cells, interval_headings
from .._types import Data, Drawing, Level, Term
from .design import assemble, core_arguments

_STATISTICS = {"mean": "means", "sd": "standard deviations", "median": "medians"}
_SIGNS = {"difference": "-", "ratio": "/"}
#: With fewer successes or failures than this in the average group, chi-square is doubtful.
_FEW = 10


class Comparison(Recipe, kind="compare"):
    """The arguments are Rust's, with the groups' `column` and its `levels`, the reference first."""

    @property
    def _is_ratio(self) -> bool:
        return bool(self.arguments["contrast"] == "ratio")

    def compared(self, **changes: Any) -> _core.Compared:
        return _core.compare(self.arguments | changes, self.settings)

    def estimate(self) -> _core.Fit:
        return self.compared()["fit"]

    def _doubt_events(self) -> None:
        y, counts = self.arguments["y"], self.settings.freq_weights
        is_mean = self.arguments["statistic"] == "mean" and self.arguments["denominators"] is None
        if (
            not is_mean
            or self.settings.calibration == "small_sample"
            or ((y != 0) & (y != 1)).any()
        ):
            return
        failures, successes = np.bincount(y > 0, counts, 2) / len(self.arguments["levels"])
        if min(failures, successes) < _FEW:
            warn(
                f"the groups average {min(failures, successes):.3g} "
                f"{'successes' if successes < failures else 'failures'}, so chi-square tests may "
                "reject too often; use calibration='small_sample'",
                DataWarning,
            )

    def doubted(self) -> _core.Fit:
        """The estimate, with warnings of groups that show little of their spread."""
        found = self.compared()
        self._doubt_events()
        if found["flat"] and found["counts"] is None:
            names = " and ".join(self.arguments["names"][j] for j in found["flat"])
            warn(
                f"there is no spread in {names}, so the likelihood lets it take the values seen in "
                "the other groups; the results rest on those being possible there",
                DataWarning,
            )
        return found["fit"]

    def refitted(self, core: _core.Fit) -> _core.Fit:
        return self.doubted()

    def nulls(self, model: Model) -> list[float | None]:
        return [float(self._is_ratio)] * len(model.exog_names)

    def overall_name(self, model: Model) -> str:
        return "All groups are equal"

    def _groups(self, alpha: float, plan: Drawing) -> pd.DataFrame:
        found, levels = self.compared(contrast="each"), self.arguments["levels"]
        ends = found["fit"].conf_int(range(len(levels)), Level(alpha), plan, self.settings.control)
        frame, sizes = interval_frame(self.arguments["names"], ends), found["sizes"]
        frame.insert(0, "estimate", found["estimates"])
        frame["n"] = sizes.astype(np.int64) if (sizes == sizes.round()).all() else sizes
        return frame.set_axis(pd.Index(levels, name=self.arguments["column"]))

    def groups(self, calibration: Drawing) -> pd.DataFrame:
        return self._groups(0.05, calibration)

    def pairwise(self, model: Model, factor: str) -> list[Any]:
        if column_name(factor) != self.arguments["column"] != factor:
            raise unknown("categorical column", factor, [self.arguments["column"]])
        levels = self.arguments["levels"]
        pairs = list(itertools.combinations(range(len(levels)), 2))
        if not self._is_ratio:
            rows = np.eye(len(levels))[:, 1:]
            return Contrasts({f"{levels[j]} - {levels[i]}": rows[j] - rows[i] for i, j in pairs})

        def ratio(i: int, j: int) -> Term:
            return [("param", j - 1.0), ("param", i - 1.0), ("/", 0.0)] if i else j - 1

        return [Hypothesis([f"{levels[j]} / {levels[i]}"], [ratio(i, j)], [1.0]) for i, j in pairs]

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        plan = Drawing(self.settings.calibration or core.calibration, 10_000)
        table = cells(self._groups(report.alpha, plan), interval_headings(report.alpha))
        report.tables.append(("Each group by itself", table))


def _response(left: str, available: list[Any]) -> list[Terms]:
    """The response's terms; or for a ratio of totals, the numerator's and the denominator's."""
    above, *below = (part.strip() for part in split(left, "/"))
    if not any(Terms.parse(f"I({part})", available).variables for part in below):
        return [Terms.parse(response(left), available)]
    if len(below) > 1 or len(split(above, "+-")) > 1 or len(split(below[0], "+-*")) > 1:
        raise InputError(
            f"{left!r} may be a ratio of totals or each row's own ratio; write (a) / (b) for the "
            "first, or I(a / b) for the second"
        )
    return [Terms.parse(p if NAME.fullmatch(p) else f"I({p})", available) for p in (above, *below)]


def _groups(column: pd.Series[Any], name: str, reference: Any) -> tuple[Any, list[Any]]:
    """Each row's group, and the groups' labels with the reference first."""
    codes, every = column.cat.codes.to_numpy(), column.cat.categories
    order = np.flatnonzero(np.bincount(codes, minlength=len(every)))
    if not 2 <= len(order) <= MOST_COLUMNS:
        raise InputError(
            f"a comparison needs from 2 to {MOST_COLUMNS:,} groups, but {name!r} has "
            f"{len(order):,}; for the effect of a number, use lm"
        )
    levels = every[order].tolist()
    if reference is not None:
        found = [j for j, level in enumerate(levels) if str(level) == str(reference)]
        found = found or [j for j, level in enumerate(levels) if np.array_equal(level, reference)]
        if not found:
            raise unknown(f"reference in column {name!r},", reference, levels)
        order = np.r_[order[found[0]], np.delete(order, found[0])]
    numbers = np.zeros(len(every), np.uintp)
    numbers[order] = np.arange(len(order))
    return numbers[codes], every[order].tolist()


def _statistic(statistic: Any) -> tuple[str | float, str]:
    """The statistic, and what it is called in the plural."""
    if not isinstance(statistic, str):
        q = real(statistic, "statistic")
        if not 0 < q < 1:
            raise InputError(
                f"a quantile must lie strictly between 0 and 1, not {statistic}; use 0.9 for the "
                "90th percentile"
            )
        return q, f"{q:g} quantiles"
    if statistic.lower() not in _STATISTICS:
        raise unknown("statistic", statistic, [*_STATISTICS, "or a probability such as 0.9"])
    return statistic.lower(), _STATISTICS[statistic.lower()]


def compare(
    formula: str,
    data: Data,
    statistic: str | float = "mean",
    contrast: str = "difference",
    *,
    reference: Any = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """Compares groups, assuming nothing of their shapes or spreads: `compare("y ~ arm", data)`.

    `params` holds each group against the reference, and `pvalues` tests that they do not differ.
    `overall` tests that all are equal, `groups` describes each, and `pairwise` gives all pairs.

    Args:
        formula: A response and one column of labels. A binary response is read as in `glm`.
            `clicks / views` is the ratio of the totals, and `I(clicks / views)` each row's own.
        statistic: `"mean"`, `"sd"`, `"median"`, or the probability of a quantile.
        contrast: `"difference"` or `"ratio"`.
        reference: The group that the others are compared with; by default the first.
        **keywords: Those of all models. For paired data, name the pairs in `clusters`.

    Examples:
        >>> import elrs
        >>> fit = elrs.compare("breaks ~ wool", elrs.datasets.load("warpbreaks"), "sd", "ratio")
        >>> fit.conf_int().round(2)
                     lower  upper
        wool[B / A]   0.42   0.84
    """
    left, right = sides(text(formula, "formula"))
    (statistic, plural), contrast = _statistic(statistic), text(contrast, "contrast").lower()
    if contrast not in _SIGNS:
        raise unknown("contrast", contrast, _SIGNS)
    if not left or (name := column_name(right)) is None:
        raise InputError(
            f"compare takes a response and one column of labels, as in 'y ~ arm', not {formula!r}; "
            "combine several columns into one first, or adjust for them with lm and margins"
        )
    table = Table(data, "data", (formula, *keywords.values()))
    rows, sided = Rows(table), _response(left, table.names)
    all_terms = [sided[0], Terms.parse("1", table.names), *sided[1:]]
    read = _formula.read_all(rows, all_terms)
    column = read_column(rows.row_labels(name, repr(name)), f"column {name!r}", labels=True)
    _formula.share(rows, known(keywords))
    built = _formula.build(rows, all_terms, read)
    is_plain = len(sided) == 1
    design = assemble(all_terms[:2], built[:2], "binomial" if is_plain else "gaussian")
    below = None if is_plain else assemble(all_terms[:0:-1], built[:0:-1], "gaussian").y[:, 0]
    settings = rows.finish()
    codes, levels = _groups(rows.take(column), name, reference)
    given, settings = core_arguments(design, {"offset": None, "groups": codes}, settings)
    arguments = {
        "y": np.array(given["y"]),
        "denominators": None if below is None else below.copy(),
        "groups": given["groups"],
        "statistic": statistic,
        "contrast": contrast,
        "names": [f"{name} = {level!r}" for level in levels],
        "column": name,
        "levels": levels,
    }
    names = [f"{name}[{level} {_SIGNS[contrast]} {levels[0]}]" for level in levels[1:]]
    moments = [f"{name}[{level}]" for level in levels]
    if statistic == "sd":
        moments = [f"{what} {group}" for what in ("sd", "mean") for group in moments]
    facts = [] if design.success is None else [("Success", f"{left} = {design.success}")]
    labels = dataclasses.replace(rows.labels, grouped=design.y.shape[1] == 2)
    description = f"comparison of {plural if is_plain else 'ratios of totals'}"
    model = Model(description, names, moments, left, formula, facts, _rows=labels)
    model, recipe = with_conditions(model, settings), Comparison(arguments, settings)
    return Fit(recipe.doubted(), model, recipe, table.frozen())._checked()
