"""The terms of a design: the columns of each, as they are and under sum-to-zero coding."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array


class Part(NamedTuple):
    """One term.

    Attributes:
        factors: What it is the product of; nothing for the intercept.
        names: Its columns.
        summed: Columns in their place, with each factor's levels coded to sum to zero.
    """

    label: str
    factors: frozenset[str]
    names: list[str]
    summed: Array


def _coded(values: Any, levels: list[Any] | None, reduced: bool) -> Array:
    if levels is not None:
        codes = pd.Index(levels).get_indexer(pd.Index(np.asarray(values)))
        dummies: Array = np.eye(len(levels))[codes]
        return dummies[:, :-1] - dummies[:, -1:] if reduced else dummies
    if isinstance(values, dict):
        values = np.column_stack([v for key, v in values.items() if not str(key).startswith("__")])
    return np.asarray(values, dtype=float).reshape(len(values), -1)[:, int(reduced) :]


def parts_of(spec: Any, evaluated: dict[str, Any], rows: int) -> list[Part]:
    """The terms of formulaic's model specification, from the factors that it evaluated."""
    parts = []
    for term, scoped, names in spec.structure:
        blocks = []
        for piece in scoped:
            block = np.ones((rows, 1))
            for factor in piece.factors:
                name = factor.factor.expr
                levels = spec.encoder_state.get(name, (None, {}))[1].get("categories")
                own = _coded(evaluated[name].values.__wrapped__, levels, factor.reduced)
                block = (block[:, :, None] * own[:, None, :]).reshape(rows, -1)
            blocks.append(block)
        factors = frozenset(
            each.expr for each in term.factors if each.eval_method.value != "literal"
        )
        if names and not any(name.startswith("offset(") for name in factors):
            parts.append(Part(str(term), factors, list(names), np.column_stack(blocks)))
    return parts
