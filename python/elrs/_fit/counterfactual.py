"""A regression's design when its variables are given other values, and its derivative in one."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, real, unknown
from .._formula.text import reads_neighbours, split
from .._types import Array
from . import variables
from .estimates import Estimates

#: The columns that differ from the fit's, by position: one value for each row, or one for all.
Changed = dict[int, Array]
#: Half the width of a central difference, in standard deviations of the variable.
_STEP = 1e-5


def _compact(column: Array) -> Array:
    return column[:1].copy() if (column == column[0]).all() else np.ascontiguousarray(column)


class Designs:
    """Builds designs in the form that Rust's margins take."""

    def __init__(self, fit: Estimates) -> None:
        self.terms = terms = variables.terms_of(fit, "margins")
        if terms.loose or reads_neighbours(terms.text):
            raise InputError(
                "a term of the formula depends on other rows, so it has no value once a variable "
                "is changed; compute it as a column first"
            )
        self._given = variables.variables(fit, terms)
        self.columns = variables.as_read(self._given)
        self.length = variables.length(fit, self.columns)
        self._grouped = fit._model._rows.grouped
        #: Absorbed effects take the place of the intercept.
        self._skipped = len(terms.names) - len(fit._model.exog_names)

    def regressors(self) -> list[str]:
        """The variables that are not just in an offset."""
        pieces = (piece.strip() for piece in split(self.terms.text, "+"))
        rest = " ".join(piece for piece in pieces if not piece.startswith("offset("))
        return [n for n in self.terms.variables if re.search(rf"(?<!\w){re.escape(n)}(?!\w)", rest)]

    def levels(self, name: str) -> list[Any] | None:
        """A variable's labels, or `None` if it is a number."""
        is_boolean = self._given[name].dtype == np.bool_
        inside = rf"(?:C|factor)\(`?{re.escape(name)}`?(?:\)|,.*)"
        coded = (own for factor, own in self.terms.levels.items() if re.fullmatch(inside, factor))
        return [False, True] if is_boolean else next(coded, self.terms.levels.get(name))

    def is_binary(self, name: str) -> bool:
        values = self.columns[name].to_numpy()
        return bool(((values == 0) | (values == 1)).all())

    def checked(self, name: str, value: Any) -> Any:
        """A value that a variable can take."""
        if (levels := self.levels(name)) is None:
            if not np.isfinite(real(value, f"the value of {name!r}")):
                raise InputError(f"the value of {name!r} must be finite, not {value}")
            return value
        if np.ndim(value) or value not in levels:
            raise unknown(f"category of column {name!r},", value, levels)
        return levels[levels.index(value)]

    def values(self, name: str, settings: Mapping[str, Any]) -> Array:
        """A number's value in each row."""
        return np.broadcast_to(settings.get(name, self.columns[name]), self.length).astype(float)

    def _matrix(self, settings: Mapping[str, Any]) -> Array:
        columns = dict(self.columns)
        for name, value in settings.items():
            if name in self.terms.levels:
                levels = self.terms.levels[name]
                codes = np.full(self.length, levels.index(value))
                columns[name] = pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels)))
            else:
                columns[name] = pd.Series(self.values(name, settings))
        return dataclasses.replace(self.terms).apply(columns, self.length)[0][:, self._skipped :]

    @functools.cached_property
    def _observed(self) -> Array:
        return self._matrix({})

    def doubled(self, values: Any) -> Any:
        """One value for each of Rust's rows, which are successes and then failures for counts."""
        return np.tile(values, 2) if self._grouped and len(values) > 1 else values

    def _changed(self, matrix: Array, differs: Any) -> Changed:
        return {int(j): self.doubled(_compact(matrix[:, j])) for j in np.flatnonzero(differs)}

    def at(self, settings: Mapping[str, Any]) -> Changed:
        """The design with these values, each one for all rows or a vector."""
        if not settings:
            return {}
        matrix = self._matrix(settings)
        return self._changed(matrix, (matrix != self._observed).any(axis=0))

    def derivative(self, name: str, settings: Mapping[str, Any]) -> Changed:
        if self.terms.plain() is not None:
            return {self.terms.names.index(name) - self._skipped: np.ones(1)}
        x = self.values(name, settings)
        step = np.full(self.length, _STEP * (self.columns[name].std(ddof=0) or 1.0))
        if x.min() > 0:
            # A logarithm bends within the usual step where the variable is near 0.
            step = np.clip(1e-3 * x, _STEP * step, step)
        high, low = x + step, x - step
        try:
            above, below = (self._matrix({**settings, name: own}) for own in (high, low))
        except InputError:
            # A spline is defined only within the range of the data.
            ends = self.columns[name].min(), self.columns[name].max()
            self._matrix({**settings, name: x})
            high, low = high.clip(*ends), low.clip(*ends)
            above, below = (self._matrix({**settings, name: own}) for own in (high, low))
        rises = above - below
        moves = (rises != 0).any(axis=0)
        spreads = np.ptp(self._observed[:, moves], axis=0)
        if not moves.any() or (abs(rises[:, moves]).max(axis=0) > 0.25 * spreads).any():
            raise InputError(
                f"a term of the formula is a step function of {name!r}, so it has no slope; use "
                f"kind='difference', or compare two values as in of={{{name!r}: (1, 2)}}"
            )
        return self._changed(rises / (high - low)[:, None], moves)
