"""Fitted values, residuals and predictions, with their labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _core
from .._errors import DataWarning, InputError, warn
from .._input import arrays
from .._input.frames import Table, is_table
from .._input.rows import Rows
from .._results.model import Model
from .._types import Array, Data, Tokens
from .recipe import Recipe


def _right_side(residual: Tokens) -> Tokens:
    """The right side of an equation, from its residual `left - right`."""
    needed, start = 1, len(residual) - 1
    while needed and residual[-1][0] == "-":
        start -= 1
        name = residual[start][0]
        needed += (
            1 if name in ("+", "-", "*", "/", "**") else -(name in ("constant", "param", "column"))
        )
    if needed or any(name == "param" for name, _ in residual[:start]):
        raise InputError("only equations of the form 'response ~ expression' have fitted values")
    return residual[start:-1]


def _by_equation(values: Array, index: pd.Index[Any] | None, model: Model, name: str) -> Any:
    if values.shape[1] > 1:
        return pd.DataFrame(values, index=index, columns=(model.formula or "").split("; "))
    return values[:, 0] if index is None else pd.Series(values[:, 0], index=index, name=name)


def in_sample(core: _core.Fit, model: Model, recipe: Recipe, what: str) -> Any:
    """The `"fitted"` values or `"resid"`uals of the rows in the fit."""
    rows, arguments = model._rows, recipe.arguments
    if recipe.kind == "nonlinear":
        expressions = arguments["residuals"]
        expressions = expressions if what == "resid" else [_right_side(e) for e in expressions]
        values = _core.expression_values(
            expressions, arguments["data"], list(np.nan_to_num(core.params))
        )
        return _by_equation(values + 0 * core.params.sum(), rows.index, model, what)
    if recipe.kind in ("mean", "remote_mean", "moments") and what == "resid":
        moments = (
            core.moments()
            if recipe.kind == "moments"
            else np.asarray(core.stored()[0]) - core.params
        )
        if moments is None:
            raise InputError("this fit has no estimates, and so no residuals")
        index = rows.index if recipe.kind == "mean" else rows.observations(len(moments))
        frame = pd.DataFrame(moments, index=index, columns=model.moment_names)
        return frame.iloc[:, 0] if frame.shape[1] == 1 else frame
    values = core.fitted_values() if what == "fitted" else core.residuals()
    if rows.grouped:
        counts = np.reshape(np.asarray(recipe.settings.freq_weights), (2, -1))
        with np.errstate(invalid="ignore"):
            pooled = (values.reshape(2, -1) * counts).sum(axis=0) / counts.sum(axis=0)
        values = values[: len(pooled)] if what == "fitted" else pooled
    return rows.by_row(values, what)


def _check_positions(given: list[Any], names: list[str]) -> None:
    """Columns are matched by position unless all are named, which some names may contradict."""
    made_up = names == [f"x{j}" for j in range(len(names))]
    if not made_up and any(
        name in names and names.index(name) != j for j, name in enumerate(given)
    ):
        lacking = next((name for name in names if name not in given), None)
        warn(
            f"data lacks the column {lacking!r}, so its columns were matched by position, although "
            "their names suggest another order; name them all as in the fit",
            DataWarning,
        )


def predict(core: _core.Fit, model: Model, recipe: Recipe, data: Data, offset: Data) -> Any:
    """The mean response for new rows; NaN for those that are incomplete."""
    if recipe.kind == "nonlinear":
        return _predict_equations(core, model, recipe, Table(data))
    if not recipe.kind.endswith("regression"):
        raise InputError("this model has no response to predict")
    table = Table(data) if model._terms is not None or is_table(data) else None
    rows, own = Rows(table), None
    if table is not None and model._terms is not None:
        x, own = model._terms.predict(table)
    elif table is not None and all(name in table.names for name in model.exog_names):
        x = arrays.matrix({name: table.column(name) for name in model.exog_names}, "data").values
    elif isinstance(data, pd.Series) and len(data) > 1 and set(data.index) == set(model.exog_names):
        x = arrays.matrix(data[model.exog_names], "data").values.T
    else:
        _check_positions([] if table is None else table.names, model.exog_names)
        x = arrays.matrix(data, "data").values
        x = x.T if np.ndim(data) == 1 and len(model.exog_names) > 1 else x
        rows.align(
            "data", len(x), data.index if isinstance(data, pd.Series) and x.shape[1] == 1 else None
        )
    if offset is None and model._offset is True:
        raise InputError("the model was fitted with an offset array, so predict needs offset= too")
    given = rows.optional(model._offset or None if offset is None else offset, "offset")
    means = core.predict(x, own if given is None else given if own is None else own + given)
    return means if rows.index is None else pd.Series(means, index=rows.index, name="fitted")


def _predict_equations(core: _core.Fit, model: Model, recipe: Recipe, table: Table) -> Any:
    sides = [_right_side(residual) for residual in recipe.arguments["residuals"]]
    assert model._terms is not None
    data = np.zeros((table.length, len(model._terms.variables)))
    for j, name in enumerate(model._terms.variables):
        if any(("column", j) in side for side in sides):
            data[:, j] = arrays.from_column(table.column(name), f"column {name!r}")
    complete = np.isfinite(data).all(axis=1) & np.isfinite(core.params).all()
    values = np.full((table.length, len(sides)), np.nan)
    if complete.any():
        values[complete] = _core.expression_values(sides, data[complete], list(core.params))
    return _by_equation(values, table.index, model, "fitted")
