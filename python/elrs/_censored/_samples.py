"""Times, status and counts from vectors, `scipy.stats.CensoredData`, or a frame and a formula."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from .._errors import DataWarning, InputError, warn
from .._formula.text import sides
from .._input import arrays
from .._input.columns import read_column
from .._input.frames import Table, as_series, is_foreign, is_table
from .._input.rows import Rows
from .._types import Array, Data, Mask
from . import _surv

_WORDS = {"right": 0, "event": 1, "left": 2}
_CODES = "0 or 'right' (right-censored), 1, True or 'event', and 2 or 'left' (left-censored)"
_NO_INTERVALS = "interval-censored times are not supported, only left- and right-censored ones"


class Group(NamedTuple):
    """One sample, in the form that the Rust side reads."""

    name: str
    times: Array
    codes: npt.NDArray[np.uint8]
    counts: Array | None


class Sample(NamedTuple):
    """The complete rows of one sample, in arrays of its own.

    Attributes:
        name: What it is called in results.
        given: Which of the rows as given are in use; `None` if the rows had no order.
        numeric: Whether the status came as numbers, which can be misread.
    """

    name: str
    times: Array
    codes: npt.NDArray[np.uint8]
    counts: Array | None
    given: Mask | None
    numeric: bool


def _status(rows: Rows, status: Data, name: str) -> tuple[Array, bool]:
    """The codes, with NaN for a missing one, and whether they came as numbers."""
    status = rows.lookup(status, name)
    index = status.index if isinstance(status, pd.Series) else None
    if is_table(status) or not (is_foreign(status) or np.ndim(status) == 1):
        raise InputError(f"{name} must be a vector with one entry for each time")
    if isinstance(status, list | tuple):
        plain = np.asarray(status)
        status = plain if plain.dtype.kind in "biuf" else status
    if isinstance(status, pd.Series) and isinstance(status.dtype, np.dtype):
        status = status.to_numpy()
    codes: Any
    if type(status) is np.ndarray and status.dtype.kind in "biuf":
        codes, numeric = status.view(np.uint8) if status.dtype == bool else status, True
    else:
        positions, distinct = pd.factorize(as_series(status))
        known = [_code(value, name) for value in distinct]
        codes = np.array([*known, np.nan])[positions]
        numeric = not any(str(value).strip().lower() in _WORDS for value in distinct)
    rows.align(name, len(codes), index)
    missing = np.isnan(codes)
    wrong = ~(missing | (codes == 0) | (codes == 1) | (codes == 2))
    if wrong.any():
        at = int(wrong.argmax())
        hint = f"; {_NO_INTERVALS}" if codes[at] == 3 else ""
        raise InputError(
            f"{name} holds {codes[at]:g} in row {rows.row(at)}, but the codes are {_CODES}{hint}"
        )
    rows.note(name, missing)
    return codes, numeric


def _code(value: Data, name: str) -> float:
    word = str(value).strip().lower()
    try:
        return _WORDS[word] if word in _WORDS else float(value)
    except (TypeError, ValueError):
        hint = f"; {_NO_INTERVALS}" if "interval" in word else ""
        raise InputError(f"{name} holds {value!r}, but the codes are {_CODES}{hint}") from None


def _from_scipy(data: Data, name: str) -> tuple[Array, Array]:
    """The class has no public way to read its contents."""
    if len(data._interval):
        raise InputError(f"{name} holds {len(data._interval)} intervals, but {_NO_INTERVALS}")
    parts = [data._right, data._uncensored, data._left]
    return np.concatenate(parts), np.repeat([0.0, 1.0, 2.0], [len(part) for part in parts])


def from_vectors(name: str, times: Data, status: Data, counts: Data, missing: str) -> Sample:
    bundled = hasattr(times, "num_censored") and hasattr(times, "_uncensored")
    if bundled:
        if status is not None or counts is not None:
            raise InputError(
                f"{name} is a CensoredData, which holds its own status and keeps no order of "
                "rows; leave out status and freq_weights, or pass plain vectors"
            )
        times, status = _from_scipy(times, name)
    elif isinstance(getattr(times, "dtype", None), pd.IntervalDtype):
        raise InputError(f"{name} holds intervals, but {_NO_INTERVALS}")
    _surv.check_units(times, name)
    rows = Rows()
    values = rows.numbers(times, name, arrays.vector).values
    codes: Any
    codes, numeric = np.ones(len(values), np.uint8), False
    if status is not None:
        codes, numeric = _status(rows, status, f"the status of {name}")
    weights = rows.optional(counts, f"freq_weights of {name}")
    rows.share({"missing": missing})
    rows.finish()
    kept = np.ones(len(values), dtype=bool) if rows.kept is None else rows.kept
    return Sample(
        name,
        values.copy() if rows.kept is None else values[kept],
        rows.take(codes).astype(np.uint8),
        None if weights is None else weights[kept],
        None if bundled else kept,
        numeric and not bundled,
    )


def from_frame(
    formula: str, data: Data, status: Data, counts: Data, missing: str, *, paired: bool
) -> tuple[list[Sample], str]:
    """The samples, of which x is the group that sorts first, and the name of the times."""
    table = Table(data)
    left, right = sides(formula)
    if not paired and not left:
        left, right = right, "1"
    if not left or not right or (right == "1") == paired:
        example = "'time ~ group'" if paired else "'time' or 'time ~ 1'"
        raise InputError(f"the formula must have the form {example}, not {formula!r}")
    if (surv := _surv.parse(left)) is not None:
        if status is not None:
            raise InputError("Surv(time, status) holds the status already; leave out status=")
        if surv.entry is not None:
            raise InputError("these samples cannot enter late; use elrs.survival, whose rows can")
        left = surv.time
    rows, groups = Rows(table), None
    if paired:
        right = re.sub(r"^(?:C|factor)\((.*)\)$", r"\1", right).strip().strip("`")
        groups = read_column(table.column(right), f"column {right!r}", labels=True)
        rows.note(repr(right), groups.isna().to_numpy())
    codes: Any
    codes, numeric = np.ones(table.length, np.uint8), False
    if status is not None:
        codes, numeric = _status(rows, status, "status")
    rows.share({"missing": missing})
    weights = rows.optional(counts, "freq_weights")
    if surv is None:
        times = _surv.times(rows, table, left)
    else:
        _, times, events = _surv.read(rows, table, surv)
        codes = events.view(np.uint8)
    rows.finish()
    kept = np.ones(table.length, dtype=bool) if rows.kept is None else rows.kept

    members = {left.strip("`"): np.ones(table.length, dtype=bool)}
    if groups is not None:
        positions = groups.cat.codes.to_numpy()
        used = np.flatnonzero(np.bincount(positions[kept]))
        levels = list(groups.cat.categories[used])
        if len(levels) != 2:
            listed = ", ".join(map(str, levels[:6])) + (", ..." if len(levels) > 6 else "")
            raise InputError(
                f"column {right!r} must hold exactly two values in the complete rows, but holds "
                f"{len(levels)}: {listed}; select the rows of two groups"
            )
        members = {f"{right} = {v}": positions == at for v, at in zip(levels, used, strict=True)}
    samples = []
    for name, member in members.items():
        own = member & kept
        own_counts = None if weights is None else weights[own]
        samples.append(
            Sample(name, times[own], codes[own].astype(np.uint8), own_counts, kept[member], numeric)
        )
    return samples, left.strip("`")


def check_coding(samples: Sequence[Sample]) -> None:
    """Warns of a code 2, which elsewhere is an event or a competing one."""
    codes = [sample.codes for sample in samples if sample.numeric]
    if not any((own == 2).any() for own in codes):
        return
    if all(own.all() for own in codes):
        warn(
            "status holds only 1 and 2, read here as an event and a left-censored time. R's "
            "survival package uses them for censored and dead: if so, pass status - 1. Write "
            "'event' and 'left' to silence this warning",
            DataWarning,
        )
    else:
        warn(
            "status holds the code 2, read here as a left-censored time. If it is a competing "
            "event, pass status == 1 to censor it, or status > 0 to count both. Write 'right', "
            "'event' and 'left' to silence this warning",
            DataWarning,
        )
