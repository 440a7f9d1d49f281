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


def interval_request(alpha: float, kind: str, critical_value: float | None) -> Level:
    """What an interval or region is to be, checked, in the form that the Rust side reads."""
    critical = None if critical_value is None else real(critical_value, "critical_value")
    return Level(level(alpha), text(kind, "kind").lower(), critical)


def interval_frame(labels: Sequence[str], found: Sequence[_core.Interval]) -> pd.DataFrame:
    """Intervals as a frame, whose `attrs` hold each one's status and critical value."""
    frame = pd.DataFrame(
        np.array([(ends.lower, ends.upper) for ends in found]),
        index=arrays.labels(labels),
        columns=arrays.labels(["lower", "upper"]),
    )
    statuses = [
        "not_converged"
        if (math.isnan(ends.lower) or math.isnan(ends.upper)) and not ends.reference.lack
        else "converged"
        for ends in found
    ]
    frame.attrs = {"status": statuses, "critical_value": [ends.critical_value for ends in found]}
    if failed := [
        label for label, status in zip(labels, statuses, strict=True) if status != "converged"
    ]:
        warn_not_converged(f"an end of the interval for {', '.join(failed)}")
    worst = max(found, key=lambda ends: (math.isinf(ends.critical_value), ends.reference.failed))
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
