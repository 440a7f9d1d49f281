"""Columns whose means are known, or are to be balanced, and the targets of those means."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, real, text
from .._input.columns import read_column
from .._input.frames import Table
from .._input.rows import Rows
from .._input.survey import Prepared
from .._types import Array, Mask
from .terms import MOST_COLUMNS
from .text import split
from .variables import call_arguments, labels, term_columns

#: Shares that sum to within this of 1 differ from it by their rounding, and are scaled to it.
_ROUNDED = 1e-4


class Covariate(NamedTuple):
    """A column over all rows, with the term that it comes from and its level, if it has one."""

    name: str
    values: Array
    term: str
    level: Any = None


def _dummies(column: pd.Series[Any], name: str, term: str) -> list[Covariate]:
    codes, levels = column.cat.codes.to_numpy(), column.cat.categories.tolist()
    if len(levels) > MOST_COLUMNS:
        raise InputError(f"{name} has {len(levels):,} labels, too many to balance; merge them")
    return [
        Covariate(f"{name}[{level}]", (codes == code).astype(float), term, level)
        for code, level in enumerate(levels)
    ]


def covariates(rows: Rows, table: Table, term: str, as_labels: bool = False) -> list[Covariate]:
    """A term's columns: one for a number, and one for each level. Incomplete rows are noted."""
    name, inner = term.strip("`"), call_arguments(term, "(?:C|factor)")
    if as_labels or (inner is not None and len(inner) == 1):
        return _dummies(labels(rows, term, name), name, term)
    if name in table.names:
        column = read_column(table.column(name), f"column {name!r}")
        if isinstance(column.dtype, pd.CategoricalDtype):
            return _dummies(labels(rows, column.array, name), name, term)
        rows.check(repr(name), values := np.require(column.to_numpy(), requirements="A"))
        return [Covariate(name, values, term)]
    names, values = term_columns(rows, table, term)
    return [Covariate(own.replace("[T.", "["), values[:, j], term) for j, own in enumerate(names)]


def terms_of(right: str, rest: Iterable[str]) -> list[str]:
    """The terms of a right side, in which a `.` stands for the columns in `rest`."""
    terms = [re.sub(r"-\s*1\s*$", "", term).strip() for term in split(right, "+")]
    if any(len(split(term, "-")) > 1 for term in terms):
        raise InputError(f"terms cannot be removed here, in {right!r}; list those that are wanted")
    rest = [f"`{name}`" for name in rest]
    listed = (each for term in terms for each in (rest if term == "." else [term]))
    return [term for term in dict.fromkeys(listed) if term not in ("0", "1", "")]


def _shares(term: str, columns: list[Covariate], given: Any, used: Mask | None) -> list[float]:
    """The target of each level."""
    if not isinstance(given, Mapping):
        shown = ", ".join(f"{column.level!r}: ..." for column in columns[:3])
        raise InputError(f"{term} is categorical, so it needs a share for each level: {{{shown}}}")
    shares = {level: real(share, f"the share of {level!r}") for level, share in given.items()}
    total = sum(shares.values())
    if abs(total - 1) > _ROUNDED or min(shares.values()) < 0:
        raise InputError(
            f"the shares of {term} must not be negative, and must sum to 1, but sum to "
            f"{total:.6g}; give every level its share of the population, not its count"
        )
    levels, found = [column.level for column in columns], []
    for column in columns:
        keys = [key for key in (column.level, str(column.level)) if key in shares]
        if not keys and (column.values if used is None else column.values[used]).any():
            raise InputError(
                f"level {column.level!r} of {term} has no target; give it a share, 0 if the "
                f"population has none, or merge it. The shares are for {list(shares)}"
            )
        found.append(shares.pop(keys[0]) / total if keys else 0.0)
    if absent := [level for level, share in shares.items() if share > 0]:
        error = InputError(
            f"no row has level {absent[0]!r} of {term}, so no weights give it a share; check its "
            f"spelling, or merge it with another. The levels are {levels[:20]}"
        )
        error.covariates = [f"{term}[{level}]" for level in absent]
        raise error
    return found


def check_targets(targets: Any, name: str) -> dict[str, Any]:
    """Means by term, with each set of shares as a dict."""
    targets = targets.to_dict() if isinstance(targets, pd.Series) else targets
    if not isinstance(targets, Mapping) or not targets:
        raise InputError(
            f"{name} must be a dict from terms to means, such as "
            "{'age': 48.5, 'sex': {'f': 0.51, 'm': 0.49}}"
        )
    return {
        text(term, f"each key of {name}").strip(): own.to_dict()
        if isinstance(own, pd.Series)
        else own
        for term, own in targets.items()
    }


def means(term: str, columns: list[Covariate], given: Any, used: Mask | None) -> list[float]:
    """The targets of a term's columns."""
    if columns and columns[0].level is not None:
        return _shares(term, columns, given, used)
    if len(columns) != 1:
        raise InputError(f"{term} has {len(columns)} columns; give a mean to each as a term itself")
    if not math.isfinite(mean := real(given, f"the mean of {term}")):
        raise InputError(f"the mean of {term} must be finite")
    return [mean]


def request(columns: list[Covariate], included: Mask | None, table: Table) -> dict[str, Any]:
    """What the Rust side reads of these columns, with the defaults for the rest."""
    whole = [
        own.values if included is None else np.where(included, own.values, 0.0) for own in columns
    ]
    return {
        "columns": whole,
        "names": [own.name for own in columns],
        "included": included,
        "index": table.index,
        "targets": [],
        "treated": None,
        "estimand": "att",
        "method": "el",
        "known": False,
        "weights": None,
    }


def read_known(rows: Rows, given: Any, surveyed: bool) -> Prepared:
    if rows.table is None:
        raise InputError("known names columns, so the model needs a frame, as in data=")
    # A design is calibrated on all its rows, whichever of them the model uses.
    own, targets = Rows(rows.table), check_targets(given, "known")
    read = {t: covariates(own, rows.table, t, isinstance(m, Mapping)) for t, m in targets.items()}
    if own.kept is not None:
        rows.note("the known columns", ~own.kept)
    columns, found = [], []
    for term, each in read.items():
        values = means(term, each, targets[term], own.kept if surveyed else rows.kept)
        # The other levels fix the last one's share, unless that is at the end of its range.
        keep = len(each) - (len(each) > 1 and 0 < values[-1] < 1)
        columns += [column._replace(values=column.values.copy()) for column in each[:keep]]
        found += values[:keep]
    return Prepared(request(columns, own.kept, rows.table) | {"targets": found, "known": True})


def share(rows: Rows, keywords: Mapping[str, Any]) -> None:
    """Takes in the keywords of all models, with any known means."""
    given = keywords.get("known")
    if given is None or isinstance(given, Prepared):
        return rows.share(keywords)
    rows.share({**keywords, "known": None})
    rows.reweight(read_known(rows, given, keywords.get("design") is not None))
