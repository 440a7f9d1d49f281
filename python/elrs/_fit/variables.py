"""The columns that a fit's formula was built from, over the rows that it used."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, held_warnings
from .._formula import Terms
from .._input.columns import read_column
from .._stored import State
from .estimates import Estimates

#: Where a fit keeps, and stores, the variables that its design does not hold as they are.
KEY = "variables"


def terms_of(fit: Estimates, verb: str) -> Terms:
    terms = fit._model._terms
    if fit._recipe.is_distributed:
        raise InputError(f"{verb} needs the rows in memory; compute() the frame, and fit again")
    if terms is None or not terms.names:
        raise InputError(
            f"{verb} needs the terms of a regression's formula, as in lm('y ~ x + g', data); for "
            "this fit use test or conf_int"
        )
    return terms


def _in_use(fit: Estimates, column: Any) -> Any:
    kept = fit._model._rows.kept
    column = column if kept is None else column[kept]
    return column if isinstance(column, np.ndarray) else column.reset_index(drop=True)


def _is_boolean(column: pd.Series[Any]) -> bool:
    return pd.api.types.infer_dtype(column, skipna=True) == "boolean"


def _read(fit: Estimates, terms: Terms, name: str) -> pd.Series[Any]:
    """A variable as its terms read it, except that True and False stay so."""
    assert fit._table is not None
    given = fit._table.column(name)
    # The fit has already said all that there is to say of how the column is read.
    with held_warnings():
        column: pd.Series[Any] = _in_use(fit, read_column(given, name, labels=name in terms.levels))
    if name in terms.levels:
        return column.cat.set_categories(terms.levels[name])
    return column.astype(bool) if _is_boolean(given) else column


def _own(fit: Estimates, terms: Terms) -> dict[str, pd.Series[Any]]:
    """The variables, less the numbers that are columns of a design which Rust can give back."""

    def read() -> dict[str, pd.Series[Any]]:
        assert fit._table is not None
        held = terms.names if "x" in fit._recipe.held else []
        wanted = (n for n in terms.variables if n not in held or _is_boolean(fit._table.column(n)))
        return {name: _read(fit, terms, name) for name in wanted}

    if fit._table is None and KEY not in fit._cache:
        raise InputError("this fit was stored without its formula's columns; fit it again")
    return fit._kept(KEY, read)


def state(fit: Estimates) -> State:
    """What a stored regression needs, beyond its design, to have margins and an anova."""
    terms, known = fit._model._terms, fit._table is not None or KEY in fit._cache
    return {KEY: _own(fit, terms)} if terms is not None and terms.names and known else {}


def variables(fit: Estimates, terms: Terms) -> dict[str, Any]:
    """Every variable, and any of the caller's vectors that has a value for each row."""
    found: dict[str, Any] = dict(_own(fit, terms))
    if lacking := [name for name in terms.variables if name not in found]:
        x = np.asarray(fit._core.stored()["x"])
        x = x[: len(x) // 2] if fit._model._rows.grouped else x
        found |= {name: pd.Series(x[:, terms.names.index(name)], copy=False) for name in lacking}
    kept = fit._model._rows.kept
    for name, value in terms.context.items() if kept is not None else ():
        if kept is not None and getattr(value, "shape", ())[:1] == kept.shape:
            found.setdefault(name, _in_use(fit, value))
    return found


def as_read(columns: dict[str, Any]) -> dict[str, Any]:
    """The variables as `Terms.apply` takes them."""
    return {
        name: column.astype(float) if getattr(column, "dtype", None) == np.bool_ else column
        for name, column in columns.items()
    }


def length(fit: Estimates, columns: dict[str, Any]) -> int:
    """The number of rows, before any became one of successes and one of failures."""
    return (
        len(next(iter(columns.values())))
        if columns
        else len(fit._recipe.fitted(fit._core, fit._model))
    )


def labels(fit: Estimates, terms: Terms, name: str) -> pd.Series[Any]:
    """Any column of the data, as categories that all occur."""
    if fit._table is not None:
        column = _in_use(fit, fit._table.column(name))
    elif name in terms.variables:
        column = variables(fit, terms)[name]
        is_whole = column.dtype == np.float64 and (column == column.round()).all()
        column = column.astype(np.int64) if is_whole else column
    else:
        raise InputError(
            f"a stored fit keeps only the columns of its formula, and {name!r} is not one; fit it "
            "again"
        )
    return read_column(column, f"column {name!r}", labels=True).cat.remove_unused_categories()
