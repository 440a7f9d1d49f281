"""A call of a regression, and reading its rows into what a recipe takes."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .. import _formula
from .._errors import InputError
from .._fit import Fit
from .._fit.recipe import Recipe
from .._formula import hypotheses, parts
from .._input import arrays
from .._input.frames import Table, is_table
from .._input.rows import Rows
from .._input.weights import doubt_trials
from .._types import Data
from .design import (
    Design,
    add_exposure,
    array_response,
    assemble,
    core_arguments,
    describe,
    parse,
)
from .effects import Effects
from .kinds import Regression

#: Above this many numbers, each scan of X costs a tenth of its fit.
_LARGE = 100_000


def _in_use(rows: Rows, columns: _formula.Columns) -> _formula.Columns:
    return columns if rows.kept is None else _formula.take(columns, rows.kept)


@dataclasses.dataclass
class Call:
    """The arguments of `lm`, `glm`, `iv` or `quantreg`.

    Attributes:
        formula: The response and the regressors; or with arrays the response, and `data` is X.
        vectors: The offset, and any exposure or starting values for each row.
        effects: The columns of each effect to absorb.
        text: The formula as it was written.
    """

    formula: Data
    data: Data
    keywords: Mapping[str, Any]
    vectors: dict[str, Data]
    instruments: Data = None
    family: str = "gaussian"
    link: str | None = None
    start: Data = None
    shape: float | None = None
    power: float | None = None
    effects: list[list[str]] = dataclasses.field(default_factory=list)
    text: str | None = None

    def split(self, *, instrumented: bool = False) -> Self:
        """The call with the effects and the instruments taken out of its formula."""
        if not isinstance(self.formula, str):
            return self
        formula, effects, own = parts.read(self.formula)
        if own is not None and not instrumented:
            raise InputError("the formula has instruments, after a second '~'; use iv for those")
        if own is not None and self.instruments is not None:
            raise InputError(
                "the formula already names its instruments, and the other regressors instrument "
                "themselves; leave instruments= out"
            )
        instruments = self.instruments if own is None else own
        return dataclasses.replace(
            self, formula=formula, effects=effects, instruments=instruments, text=self.formula
        )

    def _source(self, name: str) -> str | bool:
        """The column that a vector came from, or whether there was one."""
        given = self.vectors.get(name)
        return given if isinstance(given, str) else given is not None

    def fit(self, kind: type[Recipe], description: str | None = None, **own: Any) -> Fit:
        """Reads the rows, and fits a recipe of this kind, which may have arguments of its own."""
        plain = kind is Regression and self.text is None and type(self.data) is np.ndarray
        if plain and self.data.size > _LARGE:
            try:
                return self._fit(kind, description, own, scanned=False)
            except InputError as error:
                if "X must be finite" not in str(error):
                    raise
        return self._fit(kind, description, own, scanned=True)

    def _fit(
        self, kind: type[Recipe], description: str | None, own: dict[str, Any], *, scanned: bool
    ) -> Fit:
        """Unless X is `scanned` here, Rust finds its missing values and its constant."""
        formula, instruments, family = self.formula, self.instruments, self.family
        mentions = self.text, instruments, *self.vectors.values(), *self.keywords.values()
        table = None
        if self.text is not None or is_table(self.data):
            table = Table(self.data, "data", None if self.text is None else mentions)
            # An absorbed fit keeps the columns that it reads, to be stored with it.
            table = table.frozen() if self.effects else table
        rows, all_terms, apart = Rows(table), [], None
        if table is not None and self.text is not None:
            absorbed = [name for effect in self.effects for name in effect]
            all_terms = parse(formula, instruments, table.names, absorbed)
            read = _formula.read_all(rows, all_terms)
        else:
            x = arrays.matrix(table or self.data, "X")
            rows.align("X", len(x.values), x.rows)
            if scanned:
                rows.check("X", x.values, x.names)
            y, response, success = array_response(rows, formula, family)
        z = None
        if instruments is not None and len(all_terms) < 3:
            z = rows.numbers(instruments, "instruments", arrays.matrix)
        given = {name: rows.optional(value, name) for name, value in self.vectors.items()}
        add_exposure(given, family, self.link)
        _formula.share(rows, self.keywords)
        effects = Effects(rows, self.effects) if self.effects else None
        if all_terms:
            apart = all_terms[1] if effects and all_terms[1].plain() is not None else None

            def build() -> Design:
                built = _formula.build(rows, all_terms, read, apart=apart)
                return assemble(all_terms, built, family)

            design = build() if effects is None else effects.design(build, family)
        else:
            if not scanned and rows.kept is not None:
                rows.check("X", x.values)
            names = arrays.column_names(x)
            design = Design(rows.take(y), rows.take(x.values), names, response, success)
        settings = rows.finish()
        if z is not None:
            design.z, design.instrument_names = rows.take(z.values), arrays.column_names(z, "z")
        arguments: dict[str, Any] = {"eta_start": None, "mu_start": None}
        arguments |= {name: rows.take(values) for name, values in given.items()}
        if family == "binomial" and design.y.shape[1] == 1:
            doubt_trials(design.y[:, 0], settings.freq_weights)
        arguments, settings = core_arguments(design, arguments, settings)
        start = self.start
        start = None if start is None else np.array(hypotheses.point(start, design.names, "start"))
        arguments |= {"family": family, "link": self.link, "start": start, "rows": len(design.y)}
        arguments |= {
            "shape": self.shape,
            "power": self.power,
            "exposure": self._source("exposure"),
        }
        model = dataclasses.replace(
            describe(design, self.text, family, self.link, scanned=scanned),
            _rows=dataclasses.replace(rows.labels, grouped=design.y.shape[1] == 2),
            _offset=self._source("offset"),
        )
        if description is not None:
            model = dataclasses.replace(model, description=description)
        if effects is not None:
            arguments = effects.arguments(arguments, settings)
        if apart is not None:
            arguments["x"] = apart.apart(_in_use(rows, read[1]))
        # The response was built beside an intercept, which need not outlast the fit.
        del design.y
        try:
            fit = Fit._new(model, kind(arguments | own, settings), table)
        except InputError as error:
            terms = design.terms if "collinear" in str(error) else None
            if terms is not None and (cell := terms.empty_cell(_in_use(rows, read[1]))):
                raise InputError(
                    f"an interaction has an empty cell: no row has {cell}. Merge categories, leave "
                    "the interaction out, or make one column of the combinations that occur"
                ) from None
            raise
        if not scanned:
            fit._model = dataclasses.replace(model, _intercept=fit._core.constant_regressor())
        return fit
