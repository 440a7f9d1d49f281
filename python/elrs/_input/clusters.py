"""The forms of `clusters=`: one dimension, or a list of two."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Data

#: A list of more strings than this holds labels, not the names of columns.
_MOST_NAMES = 4


def dimensions(clusters: Data, rows: int | None) -> list[Data]:
    """Each dimension's column name or labels. A list with one label for each row is one."""
    if clusters is None:
        return []
    if getattr(clusters, "ndim", 1) == 2:
        raise InputError(
            "clusters must be a column name, or one label for each row; for two-way clusters, give "
            "a list of two of those"
        )
    if not isinstance(clusters, list | tuple) or len(clusters) in (0, rows):
        return [clusters]
    if len(clusters) > _MOST_NAMES or not all(
        isinstance(each, str) or np.ndim(each) == 1 for each in clusters
    ):
        return [clusters]
    if len(clusters) > 2:
        raise InputError(
            f"clusters lists {len(clusters)} dimensions, but may have two at most; leave out any "
            "that is nested in another, or give one label for each row"
        )
    return list(clusters)


def names_a_column(keywords: Mapping[str, Any]) -> bool:
    """Whether any of the row-wise keywords may be the name of a column."""
    if keywords.get("design") is not None or keywords.get("known") is not None:
        return True
    given = keywords.get("weights"), keywords.get("freq_weights"), keywords.get("subset")
    return any(isinstance(each, str) for each in (*given, *named(keywords.get("clusters"))))


def named(clusters: Data) -> list[str]:
    """The columns that `clusters` names."""
    listed = isinstance(clusters, list | tuple) and len(clusters) <= 2
    return [each for each in (clusters if listed else [clusters]) if isinstance(each, str)]
