"""Weights that make groups alike, and tests that know they were estimated."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataWarning, InputError, text, unknown, warn
from .._fit import Fit, sampling
from .._formula import targets as reading
from .._formula.text import NAME, sides
from .._formula.variables import evaluate, labels
from .._input.control import Control
from .._input.frames import Table
from .._input.rows import Rows
from .._input.settings import Settings
from .._input.survey import Design, Prepared, weight_form
from .._results import plots
from .._results.model import Model
from .._results.summary import Summary, cells, count, number
from .._stored import State, Stored
from .._types import Data, Mask
from .kinds import Mean, Regression
from .regression import glm, lm

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMANDS = {"att": "the treated", "atc": "the controls", "ate": "all rows"}
_EFFECT_KEYWORDS = ("subset", "calibration", "missing", "control", "offset", "link")
#: The usual bound on a standardised difference that counts as balance.
_SMALL = 0.1


def _treatment(rows: Rows, left: str) -> tuple[Mask, str]:
    """Which rows are treated, and what marks them."""
    column = labels(rows, left, "the treatment")
    codes, levels = column.cat.codes.to_numpy(), column.cat.categories
    used = np.flatnonzero(np.bincount(rows.take(codes), minlength=1))
    if len(used) != 2:
        listed = ", ".join(map(str, levels[used[:5]])) + ", ..." * (len(used) > 5)
        raise InputError(
            f"the treatment {left} must have two values, but has {len(used)}: {listed}; select the "
            "rows of two groups, or write a condition such as (dose > 0)"
        )
    return np.equal(codes, used[1]), f"{left} = {levels[used[1]]}"


def balance(
    formula: str,
    data: Data,
    *,
    estimand: str = "att",
    method: str = "et",
    weights: Data = None,
    design: Design | None = None,
    targets: Mapping[str, Any] | None = None,
    missing: str = "drop",
    control: Control | None = None,
) -> Balance:
    """Weights under which two groups have equal means, or a sample has given ones.

    Args:
        formula: `"treat ~ age + race"`, in which the treated have the second of two values; or
            `"~ age + race"` with `targets`. Each level of a categorical term is balanced.
        data: A frame.
        estimand: The rows whose means are kept: `"att"` the treated, `"atc"` the controls, or
            `"ate"` all.
        method: `"et"` is entropy balancing (Hainmueller, 2012), or raking. `"el"` keeps weights
            further from 0, and `"eel"` is linear, so its weights can be negative.
        weights: Weights to start from, or a column's name.
        design: A `Design`, in place of `weights`. Effects then follow it.
        targets: A mean for each term, and for a categorical one a dict of shares.
        missing: `"drop"` leaves out incomplete rows with a warning; `"raise"` refuses them.
        control: Limits and resources.

    Raises:
        InputError: If no weights reach the means. Its `covariates` lists the columns at fault.

    Examples:
        >>> import elrs
        >>> found = elrs.balance("wc ~ age + inc + k5", elrs.datasets.load("mroz"))
        >>> bool(found.table["smd_after"].abs().max() < 1e-8)
        True
    """
    left, right = sides(text(formula, "formula"))
    if bool(left) == (targets is not None):
        raise InputError("write either 'treatment ~ terms', or '~ terms' with targets=")
    if text(estimand, "estimand").lower() not in _ESTIMANDS:
        raise unknown("estimand", estimand, _ESTIMANDS)
    if weights is not None and design is not None:
        raise InputError("a design holds its own weights; leave out weights=")
    table, form = Table(data).frozen(), weight_form(method)
    rows = Rows(table)
    rows.share({"design": design, "missing": missing, "control": control})
    base = rows.optional(weights, "weights")
    used = {
        *getattr(design, "_column_names", []),
        *(name.strip("`") for name in NAME.findall(left)),
    }
    used |= {weights} if isinstance(weights, str) else set()
    terms = reading.terms_of(
        right, (n for n in table.names if isinstance(n, str) and n not in used)
    )
    given = {} if targets is None else reading.check_targets(targets, "targets")
    keys = {term: _key(term, given) for term in terms} if given else {}
    for key in given.keys() - keys.values():
        raise unknown("term among the targets,", key, terms)
    as_labels = [isinstance(given.get(keys.get(term, "")), Mapping) for term in terms]
    read = [reading.covariates(rows, table, *own) for own in zip(terms, as_labels, strict=True)]
    treated, marked = _treatment(rows, left) if left else (None, "")
    settings, means = rows.finish(), []
    for term, columns in zip(keys, read, strict=False):
        means += reading.means(term, columns, given[keys[term]], rows.kept)
    columns = [column for own in read for column in own]
    if not given:
        present = (c for c in columns if c.level is None or rows.take(c.values).any())
        columns = list({column.name: column for column in present}.values())
    request = reading.request(columns, rows.kept, table) | {
        "targets": means,
        "treated": treated,
        "estimand": estimand.lower(),
        "method": form,
        "weights": None if base is None else np.nan_to_num(base),
    }
    found = Balance(formula, marked, dataclasses.replace(settings, reweighting=request), table)
    if form == "eel" and (negative := int((found.weights < 0).sum())):
        warn(f"{negative} weights are negative; method='et' keeps them positive", DataWarning)
    return found


def _key(term: str, targets: Mapping[str, Any]) -> str:
    """The key of a term's target: the term, or the column inside `C()`."""
    inner = term.removeprefix("C(").removesuffix(")") if term.startswith("C(") else term
    for key in targets:
        if "".join(key.split()).strip("`") in (
            "".join(own.split()).strip("`") for own in (term, inner)
        ):
            return key
    raise InputError(f"the term {term} has no target; the targets are for {list(targets)}")


class Balance(Stored, kind="balance"):
    """Balancing weights, how well they did, and the effects under them. It is read-only.

    It keeps the frame, also when it is pickled, so that `effect` can name any column.
    """

    __slots__ = ("_core", "_formula", "_marked", "_request", "_settings", "_table")

    def __init__(self, formula: str, marked: str, settings: Settings, table: Table) -> None:
        assert settings.reweighting is not None
        self._formula, self._marked, self._settings, self._table = formula, marked, settings, table
        self._request, self._core = settings.reweighting, _core.Reweighted(settings)

    @property
    def weights(self) -> pd.Series[float]:
        """Each row's weight; NaN if it was incomplete. A moved group has the focal rows' total."""
        return sampling.by_row(self._core.weights(), self._request)

    @property
    def ess(self) -> dict[str, float]:
        """The effective sizes, `sum(w)**2 / sum(w**2)`: `control` and `treated`, or `sample`."""
        names = ["sample"] if self._request["treated"] is None else ["control", "treated"]
        return dict(zip(names, self._core.effective_sizes(), strict=True))

    @property
    def table(self) -> pd.DataFrame:
        """Each column's standardised mean difference, `smd_before` and `smd_after`.

        It is the treated less the controls, or the sample less its target, over the focal group's
        standard deviation.
        """
        columns = ["smd_before", "smd_after"]
        return pd.DataFrame(self._core.differences(), self._request["names"], columns)

    def effect(self, outcome: str, family: str | None = None, **keywords: Any) -> Fit:
        """A fit under the weights, whose tests and intervals allow for their being estimated.

        Args:
            outcome: A column or an expression, for the parameters `control` and `effect`, or with
                targets `mean`. Or a formula such as `"y ~ treat + x"`, for that regression.
            family: For a formula, a family of `glm`; by default the model is linear.
            **keywords: `subset`, `calibration`, `missing` and `control`, and for a formula `link`
                and `offset`.
        """
        for name in keywords.keys() - _EFFECT_KEYWORDS:
            raise unknown("keyword of effect,", name, _EFFECT_KEYWORDS)
        prepared = Prepared(self._request, self._settings.design)
        keywords = {"control": self._settings.control, **keywords, "known": prepared}
        if sides(text(outcome, "outcome"))[0]:
            if family is None and "link" not in keywords:
                return lm(outcome, self._table.source, **keywords)
            return glm(outcome, self._table.source, family or "gaussian", **keywords)
        if family is not None or keywords.keys() & {"link", "offset"}:
            raise InputError(
                f"family, link and offset need a formula, as in '{outcome} ~ treatment'"
            )
        rows, treated = Rows(self._table), self._request["treated"]
        values = evaluate(rows, self._table, outcome)
        rows.share(keywords)
        settings, y = rows.finish(), rows.take(values)
        if treated is None:
            model = Model("mean after weighting", ["mean"], ["mean"], outcome, _rows=rows.labels)
            return Fit._new(model, Mean({"x": y[:, None]}, settings), self._table)
        names, x = ["control", "effect"], np.column_stack([np.ones(len(y)), rows.take(treated)])
        description = f"effect on {_ESTIMANDS[self._request['estimand']]}"
        facts = [("Outcome", outcome), ("Treated", self._marked)]
        model = Model(description, names, names, outcome, None, facts, 0, _rows=rows.labels)
        arguments: dict[str, Any] = dict.fromkeys(
            ["z", "offset", "start", "eta_start", "mu_start", "link"]
        )
        arguments |= {"y": y, "x": x, "family": "gaussian", "names": names, "instrument_names": []}
        return Fit._new(model, Regression(arguments, settings), self._table)

    def summary(self) -> Summary:
        """The groups' sizes, the weights' range and the table, as text, HTML or LaTeX."""
        request, weights = self._request, self.weights
        facts = [
            ("Formula", self._formula),
            *sampling.facts(self._settings, sampling.design_size(self._settings)),
        ]
        treated = request["treated"]
        groups = [weights] if treated is None else [weights[~treated], weights[treated]]
        if treated is not None:
            facts += [("Treated", self._marked), ("Means of", _ESTIMANDS[request["estimand"]])]
        sizes = [["", "rows", "effective", "least weight", "greatest"]]
        for (name, size), own in zip(self.ess.items(), groups, strict=True):
            sizes.append([name, count(own.count()), *map(number, (size, own.min(), own.max()))])
        headings = {"smd_before": "before", "smd_after": "after"}
        table = cells((self.table.round(3) + 0.0).map("{:.3f}".format), headings)
        return Summary(
            "Balancing weights", facts, [("", sizes), ("Standardised mean differences", table)]
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws each column's standardised difference, before and after."""
        table = self.table
        ax = plots.axes(ax, "standardised mean difference", "")
        places = np.arange(len(table))
        ax.axvspan(-_SMALL, _SMALL, color="0.93", linewidth=0)
        ax.axvline(0, **plots.GUIDE)
        ax.hlines(places, table["smd_before"], table["smd_after"], color="0.75", linewidth=1)
        ax.plot(table["smd_before"], places, "o", markerfacecolor="white", label="before")
        ax.plot(table["smd_after"], places, "o", label="after")
        ax.set_yticks(places, [plots.plain(name) for name in table.index])
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        return ax

    def __repr__(self) -> str:
        return f"<Balance: {self._formula}, {len(self._request['names'])} columns>"

    def _state(self) -> State:
        table, settings = self._table, self._settings
        control = settings.control and vars(dataclasses.replace(settings.control, executor=None))
        columns = {
            name: table.column(name).array for name in table.names if table.names.count(name) == 1
        }
        return {
            "formula": self._formula,
            "marked": self._marked,
            "settings": {
                "design": settings.design,
                "reweighting": self._request,
                "domain": settings.domain,
            },
            "control": control,
            "columns": columns,
        }

    @classmethod
    def _restore(cls, state: State) -> Self:
        settings = Settings(
            **state["settings"], control=state["control"] and Control(**state["control"])
        )
        index, columns = state["settings"]["reweighting"]["index"], state["columns"]
        table = Table(columns if index is None else pd.DataFrame(columns, index))
        return cls(state["formula"], state["marked"], settings, table)
