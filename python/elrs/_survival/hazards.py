"""Cox's proportional hazards model."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from .. import _core
from .._errors import InputError, text, unknown
from .._fit import Fit
from .._formula.text import split
from .._formula.variables import call_arguments, labels
from .._input.clusters import named as cluster_names
from .._input.frames import Table
from .._input.keywords import Keywords, known
from .._input.rows import Rows
from .._results.model import Model
from .._results.summary import Report, cells, interval_headings
from .._types import Data
from .formula import begin, crossed, numbers
from .regression import SurvivalRegression, covariates


class Cox(SurvivalRegression, kind="cox"):
    def estimate(self) -> _core.Fit:
        own = (self.arguments[name] for name in ("x", "names", "strata", "ties"))
        return _core.cox(self.follow_up, *own, self.settings)  # type: ignore[call-arg]

    def residuals(self, core: _core.Fit, model: Model) -> Any:
        return model._rows.by_row(_core.martingale_residuals(core), "resid")

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        super().describe(core, model, report)
        if report.frame is not None:
            table = cells(_ratios(report.frame), interval_headings(report.alpha))
            report.tables.append(("Hazard ratios", table))


def _ratios(frame: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return frame[["estimate", "lower", "upper"]].apply(np.exp)


class CoxFit(Fit, kind="cox_fit"):
    """A `Fit` of Cox's model, with hazard ratios and survival curves.

    `predict` gives the linear predictor, not centred, and `resid` the martingale residuals.
    """

    __slots__ = ()

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the coefficients, as `estimate`, and of their intervals."""
        return _ratios(self.conf_int(alpha).assign(estimate=self.params))

    def survival(self, data: Data, times: Any) -> pd.DataFrame:
        """Breslow's estimate of survival, with a row for each of `data` and a column for each time.

        `data` holds the covariates and the strata. The estimate is NaN in an incomplete row, and
        beyond a stratum's last time if that is censored.
        """
        assert isinstance(self._recipe, Cox)
        table, times, arguments = Table(data), numbers(times, "times"), self._recipe.arguments
        x, strata = self._recipe.columns(self._model, table), None
        if arguments["strata"] is not None:
            if not arguments["strata_names"]:
                raise InputError(
                    "the strata were given as a vector, so those of new rows are unknown; fit "
                    "again with strata= naming a column"
                )
            rows, strata = Rows(table), np.zeros(table.length, np.uintp)
            columns = [labels(rows, name, "strata") for name in arguments["strata_names"]]
            complete = np.ones(table.length, bool) if rows.kept is None else rows.kept
            codes, levels = crossed(rows, columns) if complete.any() else (strata[:0], [])
            places = {own: at for at, own in enumerate(arguments["strata_levels"])}
            for own in (own for own in levels if own not in places):
                choices = (each[0] if len(each) == 1 else each for each in places)
                raise unknown("stratum", own[0] if len(own) == 1 else own, choices)
            strata[complete] = np.array([places[own] for own in levels], np.uintp)[codes]
            x[~complete] = np.nan
        found = _core.breslow(self._core, x, strata, times)
        return pd.DataFrame(found, table.index, pd.Index(times, name="time"))


def _specials(right: str) -> tuple[str, list[Any], list[str]]:
    """A right side without R's `strata()` and `cluster()` terms, and the arguments of those."""
    plain, strata, clusters = [], [], []
    for term in split(right, "+"):
        if (inner := call_arguments(term, "strata")) is not None:
            strata += inner
        elif (inner := call_arguments(term, "cluster")) is not None:
            clusters += [name.strip("`") for name in inner]
        else:
            plain.append(term)
    return "+".join(plain).strip() or "1", strata, clusters


def cox(
    formula: str,
    data: Data,
    *,
    strata: Data = None,
    ties: str = "efron",
    **keywords: Unpack[Keywords],
) -> CoxFit:
    """Cox's model: `cox("Surv(time, status) ~ age + sex", data)`.

    The estimates maximise the partial likelihood. Tests and intervals use the empirical likelihood
    of each row's score residual, so they hold when hazards are not proportional, and `bse` is the
    robust one. For covariates that change, give each period a row, write
    `Surv(start, stop, event)`, and name the subjects in `clusters=`.

    Args:
        strata: A column's name, a list of names, or labels. Each stratum has a baseline hazard of
            its own. `strata()` and `cluster()` terms in the formula work too.
        ties: `"efron"` or `"breslow"`.

    Examples:
        >>> import elrs
        >>> fit = elrs.cox("Surv(time, status) ~ karno + age + trt", elrs.datasets.load("veteran"))
        >>> fit.hazard_ratios().round(2).loc["trt"].tolist()
        [1.21, 0.79, 1.78]
    """
    shared = dict(known(keywords))
    start = begin(formula, data, shared.get("missing", "drop"))
    right, given, clusters = _specials(start.right)
    if clusters:
        if len(clusters) > 1 or shared.get("clusters") is not None:
            raise InputError("name the clusters once, in one cluster() term or in clusters=")
        shared["clusters"] = clusters[0]
    if strata is not None:
        listed = isinstance(strata, list | tuple) and len(strata) != start.table.length
        given += list(strata) if listed and all(isinstance(s, str) for s in strata) else [strata]
    columns = [labels(start.rows, each, "strata") for each in given]
    named = [each for each in given if isinstance(each, str)] + cluster_names(
        shared.get("clusters")
    )
    terms, arguments, settings = covariates(start, right, shared, set(named))
    if terms.names[:1] == ["Intercept"]:
        arguments |= {"x": arguments["x"][:, 1:], "names": terms.names[1:]}
    codes, levels = crossed(start.rows, columns)
    arguments |= {
        "ties": text(ties, "ties"),
        "strata": codes if columns else None,
        "strata_levels": levels,
        "strata_names": given if all(isinstance(each, str) for each in given) else [],
    }
    facts = [("Ties", f"{ties.capitalize()}'s rule")]
    if columns:
        facts.append(("Strata", f"{len(levels)} of {', '.join(str(c.name) for c in columns)}"))
    names, rows = arguments["names"], start.rows.labels
    model = Model("Cox model", names, names, start.left, formula, facts, None, terms, rows)
    return CoxFit._new(model, Cox(arguments, settings), start.table)
