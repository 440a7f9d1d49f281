"""What the survival models read alike: the formula, groups of rows, and lists of times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from .._censored import _surv
from .._errors import InputError, real, text
from .._formula.text import sides, split
from .._formula.variables import call_arguments
from .._input.frames import Table
from .._input.rows import Rows
from .._types import Data


class Start(NamedTuple):
    """A formula whose left side has been read, for all rows."""

    table: Table
    rows: Rows
    surv: _surv.Surv
    follow_up: _surv.FollowUp
    left: str
    right: str


def begin(formula: str, data: Data, missing: str) -> Start:
    left, right = sides(text(formula, "formula"))
    surv = _surv.parse(left)
    if surv is None or not right:
        raise InputError(
            "the formula must have the form 'Surv(time, status) ~ terms' or "
            f"'Surv(entry, time, status) ~ terms', not {formula!r}"
        )
    table = Table(data)
    rows = Rows(table)
    if not table.length:
        raise InputError("the data have no rows")
    follow_up = _surv.read(rows, table, surv)
    _surv.drop_empty(rows, follow_up, missing)
    return Start(table, rows, surv, follow_up, left, right)


def group_terms(right: str) -> list[str]:
    """The columns or expressions whose combinations are the groups."""
    terms = list(dict.fromkeys(term.strip() for term in split(right, "+*:")))
    if "." in terms:
        raise InputError("name the columns that make the groups, or write '~ 1' for one curve")
    if len(terms) > 1 and any(call_arguments(term, "strata") for term in terms):
        raise InputError(
            "curves are not compared within strata; for a stratified test use cox, or for a curve "
            "in each combination leave out strata()"
        )
    return [term for term in terms if term != "1"]


def crossed(
    rows: Rows, columns: Sequence[pd.Series[Any]]
) -> tuple[npt.NDArray[np.uintp], list[tuple[Any, ...]]]:
    """The combinations of labels among the rows in use, in order, and each row's place in them."""
    codes = np.zeros(1, np.intp)
    levels: list[tuple[Any, ...]] = [()]
    for column in columns:
        own = column.cat.categories.tolist()
        codes = codes * len(own) + rows.take(column.cat.codes.to_numpy())
        if len(levels) * len(own) > len(codes):
            used, codes = np.unique(codes, return_inverse=True)
        elif len(used := np.flatnonzero(np.bincount(codes))) <= used[-1]:
            codes = np.searchsorted(used, codes)
        levels = [(*levels[at // len(own)], own[at % len(own)]) for at in used]
    return codes.astype(np.uintp), levels


def numbers(given: Any, name: str) -> list[float]:
    """One number or several."""
    _surv.check_units(given, name)
    if np.ndim(given) > 1:
        raise InputError(f"{name} must be a number or a list of numbers")
    values = [given] if np.ndim(given) == 0 else given
    return [real(value.item() if hasattr(value, "item") else value, name) for value in values]
