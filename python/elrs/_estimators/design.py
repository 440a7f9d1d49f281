"""A regression's columns, from a formula or from arrays, in the form that Rust takes."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _core, _formula
from .._errors import InputError
from .._fit.prediction import total
from .._formula import Terms
from .._formula.text import response, sides
from .._input import arrays
from .._input.columns import read_column
from .._input.frames import as_series, is_table
from .._input.rows import Rows
from .._input.settings import Settings
from .._results.model import Model
from .._types import Array, Data


@dataclasses.dataclass
class Design:
    """A regression's columns over its complete rows."""

    y: Array
    x: Array
    names: list[str]
    response: str
    success: object = None
    offset: Array | None = None
    z: Array | None = None
    instrument_names: list[str] = dataclasses.field(default_factory=list)
    terms: Terms | None = None


def instrument_terms(instruments: Data, available: list[Any]) -> Terms | None:
    """The terms of instruments given as a formula or a list of names."""
    if isinstance(instruments, list | tuple) and all(isinstance(name, str) for name in instruments):
        instruments = " + ".join(f"`{n}`" if n in available else n for n in instruments)
    return Terms.parse(sides(instruments)[1], available) if isinstance(instruments, str) else None


def parse(
    formula: str, instruments: Data, available: list[Any], absorbed: Sequence[str] = ()
) -> list[Terms]:
    """The terms of the response, the regressors and, if they are a formula, the instruments."""
    left, right = sides(formula)
    y = Terms.parse(response(left), available)
    used = {*y.variables, *absorbed}
    rest = [name for name in available if isinstance(name, str) and name not in used]
    z = None if instruments is None else instrument_terms(instruments, available)
    return [y, Terms.parse(right, available, rest), *([] if z is None else [z])]


def _check_labels(name: str, levels: list[Any], family: str) -> None:
    if family != "binomial":
        raise InputError(
            f"the response {name} holds labels such as {levels[0]!r}; it must be numbers, "
            "or two labels with family='binomial'"
        )
    if len(levels) != 2:
        raise InputError(
            f"a binomial response needs two labels, but {name} has {len(levels)}: {levels[:5]}"
        )


def assemble(all_terms: list[Terms], built: list[_formula.Built], family: str) -> Design:
    """The design from the matrices of each side of a formula."""
    (left, right, *others), ((y, _), (x, offset), *z) = all_terms, built
    y, success = y[:, 1:] if left.names[:1] == ["Intercept"] else y, None
    for factor, levels in left.levels.items():
        if any(name.startswith(f"{factor}[") for name in left.names) or left.plain():
            _check_labels(repr(left.text), levels, family)
            success = levels[0 if left.names[-1] == f"{factor}[T.{levels[0]}]" else 1]
    if y.shape[1] != 1 and (y.shape[1] != 2 or family != "binomial" or success is not None):
        raise InputError(
            f"the response {left.text!r} must be one column, or 'successes + failures' with "
            "family='binomial'; write I(a + b) for a sum"
        )
    design = Design(y, x, right.names, left.text, success, offset, terms=right)
    if others:
        design.z, design.instrument_names = z[0][0], others[0].names
    return design


def array_response(rows: Rows, y: Data, family: str) -> tuple[Array, str, object]:
    if (
        not is_table(y)
        and np.ndim(y) == 1
        and getattr(getattr(y, "dtype", None), "kind", "O") not in "biuf"
    ):
        series = as_series(y)
        column = read_column(series, "y")
        index = series.index if isinstance(y, pd.Series) else None
        name = series.name if isinstance(series.name, str) else "y"
        rows.align("y", len(column), index)
        if column.dtype != "category":
            rows.check("y", column.to_numpy())
            return column.to_numpy()[:, None], name, None
        column = column.cat.remove_unused_categories()
        _check_labels("y", list(column.cat.categories), family)
        rows.note("y", column.isna().to_numpy())
        return (
            np.asarray(column.cat.codes, dtype=np.float64)[:, None],
            name,
            column.cat.categories[1],
        )
    numbers = rows.numbers(y, "y", arrays.matrix)
    if numbers.values.shape[1] != 1 and (numbers.values.shape[1] != 2 or family != "binomial"):
        raise InputError(
            "y must be a vector, or successes and failures for a binomial model, but has shape "
            f"{numbers.values.shape}"
        )
    return numbers.values, " + ".join(numbers.names or ["y"]), None


def add_exposure(vectors: dict[str, Any], family: str, link: str | None) -> None:
    """Moves any exposure, as its logarithm, into the offset."""
    if (exposure := vectors.pop("exposure", None)) is not None:
        vectors["offset"] = total(vectors["offset"], _core.log_exposure(exposure, family, link))


def core_arguments(
    design: Design, vectors: dict[str, Any], settings: Settings
) -> tuple[dict[str, Any], Settings]:
    """The arguments for Rust. Counts become weighted rows of successes and of failures."""
    arguments = vectors | {
        "y": design.y[:, 0],
        "x": design.x,
        "z": design.z,
        "offset": total(vectors["offset"], design.offset),
    }
    if design.y.shape[1] == 2:
        if (design.y < 0).any() or (design.y != np.round(design.y)).any():
            raise InputError(
                f"the successes and failures in {design.response!r} must be whole numbers, none "
                "negative"
            )

        def twice(values: Any) -> Any:
            return None if values is None else np.concatenate([values, values])

        counts = design.y.T.ravel() * (
            1 if settings.freq_weights is None else twice(settings.freq_weights)
        )
        arguments = {name: twice(values) for name, values in arguments.items()}
        arguments["y"] = np.repeat([1.0, 0.0], len(design.y))
        settings = dataclasses.replace(
            settings,
            freq_weights=counts,
            weights=twice(settings.weights),
            clusters=twice(settings.clusters),
            second_clusters=twice(settings.second_clusters),
        )
    return arguments | {
        "names": design.names,
        "instrument_names": design.instrument_names,
    }, settings


def constants(x: Array) -> dict[int, float]:
    """The value of each column that is constant, by position."""
    alike = np.flatnonzero((x[:8] == x[:1]).all(axis=0)) if len(x) else range(0)
    return {int(j): float(x[0, j]) for j in alike if (x[:, j] == x[0, j]).all()}


def describe(
    design: Design, formula: Data, family: str, link: str | None, *, scanned: bool = True
) -> Model:
    if design.z is not None:
        description, facts = (
            "instrumental variables",
            [("Instruments", ", ".join(design.instrument_names))],
        )
    elif link is None:
        description, facts = "linear model", []
    else:
        description, facts = "generalised linear model", [("Family", f"{family}, {link} link")]
    if design.success is not None:
        facts.append(("Success", f"{design.response} = {design.success}"))
    if design.terms is not None and "Intercept" in design.names:
        constant = [design.names.index("Intercept")]
    else:
        constant = list(constants(design.x)) if scanned else []
    return Model(
        description,
        design.names,
        design.instrument_names or design.names,
        design.response,
        formula if isinstance(formula, str) else None,
        facts,
        next(iter(constant), None),
        design.terms,
    )
