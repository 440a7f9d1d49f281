"""Requests for intervals, and the frames and notes that report them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import _core
from .._errors import level, real, text, warn_not_converged
from .._input import arrays
from .._types import Level
from .tests import check_draws

_ENDS = "lower", "upper"


def interval_request(alpha: float, kind: str, critical_value: float | None) -> Level:
    """What an interval or region is to be, checked, in the form that the Rust side reads."""
    critical = None if critical_value is None else real(critical_value, "critical_value")
    return Level(level(alpha), text(kind, "kind").lower(), critical)


def interval_frame(labels: Sequence[str], found: Sequence[_core.Interval]) -> pd.DataFrame:
    """Intervals as a frame, whose `attrs` hold each one's status and critical value."""
    values, statuses, critical, drawn = [], [], [], []
    for ends in found:
        lower, upper = pair = ends.lower, ends.upper
        lost = (lower != lower or upper != upper) and not ends.reference.lack
        values.append(pair)
        statuses.append("not_converged" if lost else "converged")
        critical.append(ends.critical_value)
        if ends.reference.draws:
            drawn.append(ends)
    frame = pd.DataFrame(np.array(values), arrays.labels(labels), arrays.labels(_ENDS), copy=False)
    frame.attrs = {"status": statuses, "critical_value": critical}
    if "not_converged" in statuses:
        failed = (label for label, s in zip(labels, statuses, strict=True) if s != "converged")
        warn_not_converged(f"an end of the interval for {', '.join(failed)}")
    if drawn:
        worst = max(drawn, key=lambda e: (math.isinf(e.critical_value), e.reference.failed))
        check_draws(worst.reference, worst.critical_value)
    return frame


def interval_notes(intervals: pd.DataFrame) -> list[str]:
    ends = intervals[["lower", "upper"]].to_numpy()
    remarks = {"is unbounded": np.isinf(ends), "was not found (NaN)": np.isnan(ends)}
    return [
        f"The interval for {', '.join(map(str, intervals.index[marked.any(axis=1)]))} {remark}."
        for remark, marked in remarks.items()
        if marked.any()
    ]
