"""One expression in the columns, as numbers or as labels for every row."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._input import arrays
from .._input.columns import read_column
from .._input.frames import Table, as_series
from .._input.rows import Rows
from .._types import Array, Data
from .terms import Terms, build, read_all
from .text import NAME, split


def call_arguments(text: str, function: str) -> list[str] | None:
    """The arguments, if the whole text is one call of the function."""
    call = re.fullmatch(rf"\s*{function}\s*\((.*)\)\s*", text, re.DOTALL)
    if call is None or len(split(text, "+-*/:|")) > 1:
        return None
    return [part.strip() for part in split(call[1], ",")]


def term_columns(rows: Rows, table: Table, text: str) -> tuple[list[str], Array]:
    """The names and columns of terms with no intercept, with NaN in rows that are incomplete."""
    terms = [Terms.parse(f"0 + {text}", table.names)]
    matrix = build(rows, terms, read_all(rows, terms))[0][0]
    values = np.full((table.length, matrix.shape[1]), np.nan, order="F")
    values[slice(None) if rows.kept is None else rows.kept] = matrix
    return terms[0].names, values


def evaluate(rows: Rows, table: Table, expression: str) -> Array:
    """A column or an expression in every row, with NaN in any that is incomplete."""
    if (name := expression.strip("`")) in table.names:
        return rows.numbers(name, f"column {name!r}", arrays.vector).values
    term = expression if NAME.fullmatch(expression) else f"I({expression})"
    values = term_columns(rows, table, term)[1]
    if values.shape[1] != 1:
        raise InputError(f"{expression!r} must give one number for each row")
    return values[:, 0]


def labels(rows: Rows, given: Data, name: str) -> pd.Series[Any]:
    """A column, an expression or a vector as categories, with its incomplete rows noted."""
    assert rows.table is not None
    if isinstance(given, str):
        inner = call_arguments(given, "(?:C|factor|strata)")
        name = (inner[0] if inner and len(inner) == 1 else given).strip().strip("`")
        if name in rows.table.names or name.isidentifier():
            column = rows.table.column(name)
        else:
            values = evaluate(rows, rows.table, name)
            truths = any(mark in name for mark in "<>=") and np.isin(values, (0, 1)).any()
            column = pd.Series(values).astype("boolean" if truths else float)
    elif np.ndim(given) != 1:
        raise InputError(f"{name} must be a column name, or one label for each row")
    else:
        column = as_series(given)
        rows.align(name, len(column), column.index if isinstance(given, pd.Series) else None)
    read = read_column(column, repr(name), labels=True).rename(name)
    rows.note(repr(name), read.isna().to_numpy())
    return read
