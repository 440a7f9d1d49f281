"""Models that users state themselves: as equations, or as a Python function."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from .. import _core, _formula
from .._errors import InputError
from .._fit import Fit
from .._fit.prediction import by_moment
from .._fit.recipe import Recipe
from .._formula import Terms
from .._formula.expressions import Reader
from .._formula.text import sides
from .._input import arrays
from .._input.clusters import names_a_column
from .._input.frames import Table, is_table
from .._input.function import UserFunction, named, start_values
from .._input.keywords import Keywords, known
from .._input.rows import Rows
from .._results.model import Model
from .._types import Array, Data, Tokens
from .design import instrument_terms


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


class Nonlinear(Recipe, kind="nonlinear"):
    def estimate(self) -> _core.Fit:
        names, instrument_names = self.arguments["names"]
        system = self.arguments | {"names": names, "instrument_names": instrument_names}
        return _core.nonlinear(system, self.settings)

    def _sides(self) -> list[Tokens]:
        return [_right_side(residual) for residual in self.arguments["residuals"]]

    def _in_sample(self, core: _core.Fit, expressions: list[Tokens]) -> Array:
        params = list(np.nan_to_num(core.params))
        values = _core.expression_values(expressions, self.arguments["data"], params)
        return values if np.isfinite(core.params).all() else np.full_like(values, np.nan)

    def fitted(self, core: _core.Fit, model: Model) -> Any:
        values = self._in_sample(core, self._sides())
        return _by_equation(values, model._rows.index, model, "fitted")

    def residuals(self, core: _core.Fit, model: Model) -> Any:
        values = self._in_sample(core, self.arguments["residuals"])
        return _by_equation(values, model._rows.index, model, "resid")

    def predict(self, core: _core.Fit, model: Model, data: Data, offset: Data) -> Any:
        table, sides = Table(data), self._sides()
        assert model._terms is not None
        columns = np.zeros((table.length, len(model._terms.variables)))
        for j, name in enumerate(model._terms.variables):
            if any(("column", j) in side for side in sides):
                columns[:, j] = arrays.from_column(table.column(name), f"column {name!r}")
        complete = np.isfinite(columns).all(axis=1) & np.isfinite(core.params).all()
        values = np.full((table.length, len(sides)), np.nan)
        if complete.any():
            values[complete] = _core.expression_values(sides, columns[complete], list(core.params))
        return _by_equation(values, table.index, model, "fitted")


class Moments(Recipe, kind="moments"):
    def estimate(self) -> _core.Fit:
        function = UserFunction(**self.arguments)
        return _core.moments(function, function.shape, function.start, self.settings)

    def residuals(self, core: _core.Fit, model: Model) -> Any:
        if (values := core.moments()) is None:
            raise InputError("this fit has no estimates, and so no residuals")
        return by_moment(values, model._rows.observations(len(values)), model)


def nonlinear(
    equations: str | Sequence[str],
    data: Data,
    start: Mapping[str, float],
    instruments: Data = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """A model of one equation or several, compiled once and differentiated exactly in Rust.

    Args:
        equations: Such as `"y ~ exp(a + b*x)"`. The residual is the left side less the right; an
            expression with no `~` is its own residual.
        data: The table whose columns the equations name.
        start: The parameters' names and starting values.
        instruments: Terms (with an intercept unless it is removed) or a matrix. The moments are
            each residual times each instrument; with no instruments, the residuals themselves.

    Examples:
        >>> import elrs
        >>> data = elrs.datasets.load("mroz_wage")
        >>> fit = elrs.nonlinear("wage ~ exp(a + b*educ)", data, {"a": 0, "b": 0}, "motheduc")
        >>> fit.status
        'converged'
    """
    table = Table(data, "data", (equations, instruments, *keywords.values()))
    names, values = start_values(start)
    texts = [equations] if isinstance(equations, str) else equations
    if (
        not isinstance(texts, list | tuple)
        or not texts
        or not all(isinstance(text, str) for text in texts)
    ):
        raise InputError("equations must be a string such as 'y ~ exp(a + b*x)', or a list of them")
    if names is None:
        raise InputError("start must be a dict that names the parameters, such as {'a': 0, 'b': 0}")
    for name in set(names) & set(table.names):
        raise InputError(f"{name!r} is both a column and a parameter; rename one of them")
    columns = [name for name in table.names if isinstance(name, str)]
    leaves = {name: ("column", float(j)) for j, name in enumerate(columns)}
    reader = Reader(
        leaves | {name: ("param", float(j)) for j, name in enumerate(names)},
        "column or parameter",
        table.names,
    )
    residuals: list[Tokens] = []
    for text in texts:
        (_, left, right), *others = reader.equations(text)
        if others:
            raise InputError(f"{text!r} holds several equations; pass them as a list")
        residuals.append(left if right is None else [*left, *right, ("-", 0.0)])
    used = sorted({int(j) for residual in residuals for kind, j in residual if kind == "column"})
    residuals = [
        [(k, float(used.index(int(j))) if k == "column" else j) for k, j in r] for r in residuals
    ]
    rows, variables = Rows(table), [columns[j] for j in used]
    if not variables:
        raise InputError("the equations use no column of the data")
    matrix = rows.numbers(
        {name: table.column(name) for name in variables}, "data", arrays.matrix
    ).values
    terms = None if instruments is None else instrument_terms(instruments, table.names)
    given = (
        None
        if instruments is None or terms
        else rows.numbers(instruments, "instruments", arrays.matrix)
    )
    read = _formula.read_all(rows, [terms] if terms else [])
    _formula.share(rows, known(keywords))
    z, labels = None, []
    if terms is not None:
        z, labels = _formula.build(rows, [terms], read)[0][0], terms.names
    elif given is not None:
        z, labels = rows.take(given.values).copy(), arrays.column_names(given, "z")
    settings = rows.finish()
    moments = [
        f"eq{j}:{label}".removesuffix(":") for j in range(len(texts)) for label in labels or [""]
    ]
    model = Model(
        "nonlinear model",
        names,
        labels if labels and len(texts) == 1 else moments,
        sides(texts[0])[0] if len(texts) == 1 else "",
        "; ".join(texts),
        [("Instruments", ", ".join(labels))] if labels else [],
        _terms=Terms("", dict.fromkeys(variables, False)),
        _rows=rows.labels,
    )
    arguments = {
        "residuals": residuals,
        "data": rows.take(matrix),
        "start": values,
        "z": z,
        "names": (names, labels),
    }
    return Fit._new(model, Nonlinear(arguments, settings), table)


def moments(
    function: Callable[[Data, Any], Data],
    data: Data,
    start: Any,
    jacobian: Callable[[Data, Any], Data] | None = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """A model from your own moment function, which must be smooth in the parameters.

    Args:
        function: `function(data, params)` returns one row for each observation and one column for
            each moment. It is only called from the calling thread, and any exception reaches you
            unchanged. Return NaN where the parameters are out of range.
        data: Passed to the function. Arrays and frames are copied first.
        start: Starting values, as a vector or a dict. `params` is a NumPy array; with a dict it
            can also be indexed by name.
        jacobian: `jacobian(data, params)` returns the derivatives: their mean (moments by
            parameters), or one such matrix for each row. They are numerical if it is absent.

    Examples:
        >>> import elrs, numpy as np
        >>> def poisson(x, params):
        ...     deviation = x - params["rate"]
        ...     return np.column_stack([deviation, deviation**2 - params["rate"]])
        >>> fit = elrs.moments(poisson, elrs.datasets.load("mroz")["k618"], {"rate": 1.0})
        >>> int(fit.spec_test().loc["LR", "df"])
        1
    """
    if not callable(function) or not (jacobian is None or callable(jacobian)):
        raise InputError("function and jacobian must be functions of data and params")
    names, values = start_values(start)
    # Tests call the function later, and must see the data as they were when it was fitted.
    data = (
        copy.deepcopy(data)
        if isinstance(data, np.ndarray | pd.DataFrame | pd.Series | dict | list | tuple)
        else data
    )
    table = Table(data) if is_table(data) and not isinstance(data, Mapping) else None
    with np.errstate(all="ignore"):
        first = arrays.matrix(function(data, named(values, names)), "the moment function's result")
    length = len(data) if table is not None or isinstance(data, np.ndarray | pd.Series) else None
    if len(first.values) <= first.values.shape[1] or (
        length is not None and 2 * len(first.values) < length and first.values.shape[1] == 1
    ):
        raise InputError(
            f"the moment function returned shape {first.values.shape}; it must have one row for "
            "each observation and one column for each moment, with more rows than columns"
        )
    if isinstance(data, Mapping) and names_a_column(keywords):
        table = Table(data)
    aligned = length in (None, len(first.values))
    rows = Rows(table if aligned else None)
    rows.align(
        "the moments",
        len(first.values),
        data.index if aligned and isinstance(data, pd.Series) else None,
    )
    undefined = np.asarray(~np.isfinite(first.values).all(axis=1))
    incomplete = (
        _incomplete(data, table, len(undefined))
        if aligned and undefined.any()
        else np.zeros_like(undefined)
    )
    for row in np.flatnonzero(undefined & ~incomplete)[:1]:
        raise InputError(
            f"the moment function is NaN or infinite at the start, in row {rows.row(int(row))}; "
            "choose a start where it is finite"
        )
    rows.note("the data", undefined)
    _formula.share(rows, known(keywords))
    settings = rows.finish()
    labels = names or [f"theta{j}" for j in range(len(values))]
    model = Model("moment function", labels, arrays.column_names(first, "g"), _rows=rows.labels)
    arguments = {
        "function": function,
        "jacobian": jacobian,
        "data": data,
        "start": values,
        "names": names,
    }
    arguments |= {"shape": rows.take(first.values).shape, "kept": rows.kept}
    return Fit._new(model, Moments(arguments, settings), rows.table)


def _incomplete(data: Data, table: Table | None, length: int) -> Any:
    """The rows in which the data themselves have a missing value."""
    if table is not None:
        return np.any([table.column(name).isna() for name in table.names], axis=0)
    if isinstance(data, np.ndarray | pd.Series):
        return np.asarray(pd.isna(data)).reshape(length, -1).any(axis=1)
    return np.zeros(length, dtype=bool)
