"""The left side of a survival formula: `Surv(time, status)` or `Surv(entry, time, status)`."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import DroppedRowsWarning, InputError, warn
from .._formula.variables import call_arguments, evaluate
from .._input.frames import Table
from .._input.rows import Rows
from .._types import Array, Mask

_FORMS = "Surv(time, status) or Surv(entry, time, status)"
#: The places of R's named arguments.
_PLACES = {"entry": 0, "time": 1, "time2": 2, "status": 3, "event": 3}


class FollowUp(NamedTuple):
    """When each row was at risk, and whether it ended in an event, in arrays of its own."""

    entry: Array | None
    time: Array
    event: Mask


class Surv(NamedTuple):
    """The expressions in a call of `Surv`."""

    entry: str | None
    time: str
    status: str | None


def parse(left: str) -> Surv | None:
    """The expressions, if a left side is a call of `Surv`."""
    if (given := call_arguments(left, "Surv")) is None:
        return None
    plain, named = [], {}
    for part in given:
        keyword = re.fullmatch(r"(\w+)\s*=(?!=)\s*(.+)", part, re.DOTALL)
        if keyword is None:
            plain.append(part)
        elif keyword[1] in _PLACES:
            named[_PLACES[keyword[1]]] = keyword[2]
        elif keyword[1] != "type" or keyword[2].strip("'\"") not in ("right", "counting"):
            raise InputError(
                f"Surv cannot take {part!r}; write {_FORMS}, for right-censored times. Left "
                "censoring is for two_sample and one_sample, with status="
            )
    parts = plain + [named[place] for place in sorted(named)]
    if len(parts) > 3 or not all(parts):
        raise InputError(f"the left side must be {_FORMS}, not {left!r}")
    if len(parts) == 1:
        return Surv(None, parts[0], None)
    return Surv(parts[0] if len(parts) == 3 else None, parts[-2], parts[-1])


def times(rows: Rows, table: Table, expression: str) -> Array:
    """As `evaluate`, with advice for the dates and durations that times often come as."""
    named = (name.strip("`") for name in re.findall(r"`[^`]+`|[^\W\d][\w.]*", expression))
    for name in (name for name in named if name in table.names):
        check_units(table.column(name), f"column {name!r}")
    return evaluate(rows, table, expression)


def check_units(column: object, name: str) -> None:
    """Refuses dates and durations."""
    kind = getattr(getattr(column, "dtype", None), "kind", "")
    if kind == "O" and isinstance(column, pd.Series | np.ndarray):
        found = pd.api.types.infer_dtype(column, skipna=True)
        kind = "m" if found.startswith("timedelta") else "M" if found.startswith("date") else ""
    if kind == "m":
        raise InputError(
            f"{name} holds durations, but times must be numbers; choose a unit, as in "
            "durations / pd.Timedelta(days=1)"
        )
    if kind == "M":
        raise InputError(
            f"{name} holds dates, but a survival time is the time since each row's own start; "
            "make that a column of numbers, as in (end - start) / pd.Timedelta(days=1)"
        )


def _events(rows: Rows, table: Table, expression: str) -> Mask:
    if (name := expression.strip("`")) in table.names and table.column(
        name
    ).dtype.kind not in "biuf":
        labels = [value for value in table.column(name).dropna().unique() if isinstance(value, str)]
        if words := [label for label in labels if label.strip().isalpha()]:
            raise InputError(
                f"the status {name!r} holds labels such as {words[0]!r}; say which is the event, "
                f"as in Surv(time, {expression} == {words[0]!r})"
            )
    status = evaluate(rows, table, expression)
    ones, twos, missing = np.equal(status, 1), np.equal(status, 2), np.isnan(status)
    if (ones | (status == 0) | missing).all():
        return ones
    if (ones | twos | missing).all():
        return twos
    codes = np.unique(status[~missing])
    listed = ", ".join(f"{code:g}" for code in codes[:5]) + (", ..." if len(codes) > 5 else "")
    advice = (
        "is it the time? The status comes last"
        if len(codes) > 10
        else "if some are competing events, say which event is meant, as in "
        f"Surv(time, {expression} == {codes[-1]:g}), which censors the others"
    )
    raise InputError(
        f"the status {expression!r} holds {listed}, but must be 0 and 1, False and True, or 1 and "
        f"2, for censored and event; {advice}"
    )


def read(rows: Rows, table: Table, surv: Surv) -> FollowUp:
    """The follow-up of every row. Those with a missing value are noted in `rows`."""
    event = (
        np.ones(table.length, bool) if surv.status is None else _events(rows, table, surv.status)
    )
    found = []
    for expression in [surv.time] if surv.entry is None else [surv.time, surv.entry]:
        found.append(values := times(rows, table, expression))
        if (negative := values < 0).any():
            at = int(negative.argmax())
            raise InputError(
                f"the time {expression!r} is negative, {values[at]:g} in row {rows.row(at)}; count "
                "times from the start of follow-up, and check for swapped dates"
            )
    return FollowUp(None if surv.entry is None else found[1], found[0], event)


def drop_empty(rows: Rows, whole: FollowUp, missing: str) -> None:
    """Leaves out the rows that are never at risk."""
    if whole.entry is None:
        return
    empty = whole.entry >= whole.time * (1 - 1e-12)
    if not empty.any():
        return
    at = int(empty.argmax())
    cause = (
        f"whose entry is not before their time, so that they are never at risk (first in row "
        f"{rows.row(at)}: {whole.entry[at]:g} and {whole.time[at]:g})"
    )
    if missing == "raise" or (empty if rows.kept is None else empty[rows.kept]).all():
        raise InputError(
            f"there are {empty.sum()} rows {cause}; correct them, and check that the order is "
            "Surv(entry, time, status)"
        )
    warn(f"dropped {empty.sum()} of {len(empty)} rows {cause}", DroppedRowsWarning)
    rows.exclude(empty)


def take(rows: Rows, whole: FollowUp) -> FollowUp:
    """The rows in use."""
    entry = None if whole.entry is None else np.array(rows.take(whole.entry))
    return FollowUp(entry, np.array(rows.take(whole.time)), rows.take(whole.event))
