"""Formulas: from text and a table to a response, a design matrix and an offset."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import importlib
import itertools
import re
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from .._errors import DataWarning, InputError, unknown, warn
from .._input.columns import read_column
from .._input.frames import Table
from .._input.rows import Rows
from .._types import Array, Mask
from .layout import Part
from .text import NAME, Scan, is_row_wise, reads_neighbours

MOST_COLUMNS = 2_000
_MOST_ROUNDS = 10

#: The columns that terms use, and any of the caller's vectors and frames with a value for each row.
Columns = Mapping[str, Any]
#: A design matrix and its offset.
Built = tuple[Array, Array | None]


def take(columns: Columns, rows: Mask | npt.NDArray[np.intp]) -> Columns:
    """Some rows, by a mask or by position."""
    return {
        name: values[rows] if isinstance(values, np.ndarray) else values.iloc[rows]
        for name, values in columns.items()
    }


def _joined(built: Built) -> Array:
    return np.column_stack([part for part in built if part is not None])


def _lines_up(name: str, value: Any, table: Table) -> bool:
    """Whether one of the caller's values has an entry for each row of the table."""
    if not isinstance(value, pd.Series | pd.DataFrame | np.ndarray):
        return False
    if value.shape[:1] != (table.length,):
        return False
    if isinstance(value, np.ndarray) or table.index is None or value.index.equals(table.index):
        return True
    if value.index.isin(table.index).all():
        warn(
            f"{name} has the data's index in another order, and is not realigned; make it a column",
            DataWarning,
        )
    return False


@dataclasses.dataclass
class _Module:
    """Pickles as the module of this name."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module, (self.name,)


@dataclasses.dataclass
class Terms:
    """One side of a formula, and what it learnt from the data that it first saw.

    Attributes:
        text: The side, as formulaic reads it.
        variables: The columns that it uses, each with whether it is forced to be labels.
        context: The caller's functions and constants that it uses.
        names: The columns of the matrix.
        levels: The categories of each categorical factor.
        state: What transforms such as `center` have memorised.
        template: One row of the data, from which contrasts are worked out.
        loose: A term whose value in a row depends on the others in a way that no state keeps,
            as a rank does, and the sum of the fitted matrix, by which its rows are recognised.
    """

    text: str
    variables: dict[str, bool]
    context: dict[str, Any] = dataclasses.field(default_factory=dict)
    names: list[str] = dataclasses.field(default_factory=list)
    levels: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    state: dict[str, Any] = dataclasses.field(default_factory=dict)
    template: dict[str, Any] = dataclasses.field(default_factory=dict)
    loose: tuple[str, float] | None = None

    @classmethod
    def parse(cls, text: str, available: Iterable[Any], rest: Iterable[str] = ()) -> Terms:
        """Finds the columns in `text`; a `.` stands for those in `rest`."""
        scan = Scan(text, available, rest)
        return cls(scan.text, scan.variables, scan.context)

    def __getstate__(self) -> dict[str, Any]:
        context = {
            name: _Module(value.__name__) if isinstance(value, ModuleType) else value
            for name, value in self.context.items()
        }
        return vars(self) | {"context": context}

    def read(self, table: Table) -> Columns:
        """The columns that these terms use, as numbers or as categories."""
        columns: dict[str, Any] = {
            name: read_column(
                table.column(name), f"column {name!r}", labels=labels or name in self.levels
            )
            for name, labels in self.variables.items()
        }
        context = self.context.items()
        return {name: value for name, value in context if _lines_up(name, value, table)} | columns

    def plain(self) -> list[str] | None:
        """The columns, if the terms are a plain sum of them: that needs no formula library."""
        parts = [part.strip() for part in self.text.split("+")]
        names = [part.strip("`") for part in parts if part != "1"]
        simple = all(part == "1" or NAME.fullmatch(part) for part in parts)
        return names if simple and names == list(self.variables) else None

    def learn(self, columns: Columns) -> None:
        """Takes the categories from the data being fitted."""
        used = {}
        for name in self.variables:
            column = columns[name]
            if isinstance(column.dtype, pd.CategoricalDtype):
                if not np.bincount(column.cat.codes, minlength=len(column.cat.categories)).all():
                    column = column.cat.remove_unused_categories()
                if len(column.cat.categories) > MOST_COLUMNS:
                    raise InputError(
                        f"column {name!r} has {len(column.cat.categories):,} labels, such as "
                        f"{column.iloc[0]!r}, and a model can have {MOST_COLUMNS:,} columns at most"
                    )
            used[name] = column
        self.levels = {
            name: list(c.cat.categories) for name, c in used.items() if c.dtype == "category"
        }
        self.state, self.names = {}, []

    def _coded(self, columns: Columns) -> dict[str, Any]:
        """The variables' values, with the categories of the fit."""
        coded = {}
        for name in self.variables:
            column = columns[name]
            if name in self.levels:
                if list(column.cat.categories) != self.levels[name]:
                    unseen = column[~column.isin(self.levels[name])]
                    if len(unseen):
                        raise unknown(
                            f"category of column {name!r},", unseen.iloc[0], self.levels[name]
                        )
                    column = column.cat.set_categories(self.levels[name])
            elif column.dtype == "category":
                raise InputError(f"column {name!r} held numbers in the fit, but now holds labels")
            coded[name] = column.array
        if "Intercept" in coded and "Intercept" not in self.levels:
            self._check_intercept(coded["Intercept"])
        return coded

    def apart(self, columns: Columns) -> list[Array]:
        """A plain sum's columns after the intercept. Those that are numbers are not copied."""
        _, *parts = self._parts(self._coded(columns)).values()
        return [np.require(part, np.float64, "A") for part in parts]

    def apply(self, columns: Columns, length: int, of: tuple[Columns, Mask] | None = None) -> Built:
        """The matrix and offset of complete rows; `of` is all rows, and which of them those are."""
        coded = self._coded(columns)
        if self.plain() is not None:
            return self._sum(coded, length), None
        frame = pd.DataFrame(coded, index=pd.RangeIndex(length), copy=False)
        if any(len(columns[name]) < len(self.context[name]) for name in columns.keys() - coded):
            # The caller's vectors lose rows only if they must: `data.x.mean()` is a constant.
            with contextlib.suppress(InputError):
                return self._general(frame, self.context, of)
        return self._general(frame, self._context_of(columns), of)

    def _context_of(self, columns: Columns) -> dict[str, Any]:
        return self.context | {
            name: values if isinstance(values, np.ndarray) else values.reset_index(drop=True)
            for name, values in columns.items()
            if name not in self.variables
        }

    def doubt_scores(self) -> None:
        """Warns of labels that were mapped to numbers, which pandas leaves categorical."""
        for factor, levels in self.levels.items():
            if re.match(r"\w+\.(map|apply)\(", factor) and pd.Index(levels).dtype.kind in "if":
                warn(
                    f"{factor} gives labels, not a number; write I({factor}.astype(float)) for one "
                    "slope, or use C() to say that labels are meant",
                    DataWarning,
                )

    def find_loose(self, columns: Columns, built: Built) -> None:
        """Notes a term that gives a few of the fitted rows other values when they stand alone."""
        known = is_row_wise(self.text, given_state=True) and not self.context
        if known or self.plain() is not None or columns.keys() - self.variables.keys():
            return
        values, names = _joined(built), [*self.names, "the offset"]
        for count in (2, 12):
            rows = np.linspace(0, len(values) - 1, count + 2).astype(np.intp)[1:-1]
            try:
                alone = _joined(dataclasses.replace(self).apply(take(columns, rows), count))
                differs = ~np.isclose(alone, values[rows], rtol=1e-9, atol=0).all(axis=0)
                found = [names[j] for j in np.flatnonzero(differs)]
            except (InputError, ValueError):
                found = [self.text]
            if found := [name for name in found if not reads_neighbours(name)]:
                self.loose = found[0], float(values.sum())
                return

    def _check_intercept(self, column: Any) -> None:
        """A column called Intercept would take the place of the formula's own."""
        from .formulaic import term_names

        if {"1", "Intercept"} <= term_names(self.text) and (column != 1).any():
            raise InputError(
                "the column 'Intercept' has the name of the formula's own intercept; rename it"
            )

    def _parts(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        parts: dict[str, Any] = {"Intercept": 1.0}
        for name, column in columns.items():
            if name in self.levels:
                codes = enumerate(self.levels[name][1:], start=1)
                parts |= {f"{name}[T.{level}]": column.codes == code for code, level in codes}
            else:
                parts[name] = column.to_numpy()
        self.names = list(parts)
        return parts

    def _sum(self, columns: Mapping[str, Any], length: int) -> Array:
        parts = self._parts(columns)
        matrix = np.empty((length, len(parts)), order="F")
        for j, part in enumerate(parts.values()):
            matrix[:, j] = part
        return matrix

    def _general(
        self, frame: pd.DataFrame, context: dict[str, Any], of: tuple[Columns, Mask] | None
    ) -> Built:
        from .formulaic import AllRows, evaluate

        whole = None
        if of is not None and reads_neighbours(self.text):
            columns, kept = of
            arrays = {name: columns[name].array for name in self.variables}
            every = pd.DataFrame(arrays, index=pd.RangeIndex(len(kept)))
            whole = AllRows(every, self._context_of(columns), kept)
        state = copy.deepcopy(self.state)
        made = evaluate(self.text, frame, context, state, self.levels, whole, not self.names)
        self.names, self.state = made.names, made.state
        self.levels |= {name: own for name, own in made.levels.items() if name not in self.levels}
        return made.matrix, made.offset

    def predict(self, table: Table) -> Built:
        """The matrix and offset of new rows, with NaN in those that are incomplete."""
        columns = self.read(table)
        complete = np.ones(table.length, dtype=bool)
        for name in self.variables:
            complete &= columns[name].notna().to_numpy()
        matrix, offset = np.full((table.length, len(self.names)), np.nan), np.zeros(table.length)
        if complete.any():
            made = self.apply(take(columns, complete), int(complete.sum()), (columns, complete))
            matrix[complete], offset[complete] = made[0], 0.0 if made[1] is None else made[1]
            if self.loose and not np.isclose(_joined(made).sum(), self.loose[1], rtol=1e-12):
                warn(
                    f"{self.loose[0]} depends on the other rows, and is computed afresh from the "
                    "new data, so these predictions are not the fitted model's; use center, scale, "
                    "bs or fixed breaks, or compute it as a column first",
                    DataWarning,
                )
        return matrix, offset

    def layout(self, columns: Columns, length: int) -> tuple[Array, list[Part]]:
        """The matrix of the fitted rows, and its terms."""
        from .formulaic import evaluate

        arrays = {name: columns[name].array for name in self.variables}
        frame, state = pd.DataFrame(arrays, pd.RangeIndex(length)), copy.deepcopy(self.state)
        context = self._context_of(columns)
        made = evaluate(self.text, frame, context, state, self.levels, None, False)
        return made.matrix, made.parts()

    def empty_cell(self, columns: Columns) -> str | None:
        """A combination of categories that an interaction needs and no row has, in words."""
        labels = [name for name in self.variables if columns[name].dtype == "category"]
        crossed = {
            tuple(n for n in labels if re.search(rf"(?<!\w){re.escape(n)}(?!\w)[^:]*\[", column))
            for column in self.names
        }
        for names in sorted((names for names in crossed if len(names) > 1), key=len):
            cells = pd.DataFrame({name: columns[name].array for name in names})
            seen = set(cells.drop_duplicates().itertuples(index=False, name=None))
            for cell in itertools.product(*(cells[name].unique() for name in names)):
                if cell not in seen:
                    return " and ".join(f"{n} = {v}" for n, v in zip(names, cell, strict=True))
        return None

    def pairwise(self, factor: str) -> dict[str, Array]:
        """The differences between every two levels of a categorical column."""
        found = {
            name: levels
            for expression, levels in self.levels.items()
            for name in self.variables
            if re.fullmatch(rf"(?:(?:C|factor)\()?`?{re.escape(name)}`?(?:\)|,.*)?", expression)
        }
        name = next((n for n in found if factor in (n, f"C({n})", f"factor({n})")), None)
        if name is None:
            raise unknown("categorical column", factor, found)
        levels = found[name]
        grid = {column: [value] * len(levels) for column, value in self.template.items()}
        rows = dataclasses.replace(self, loose=None).predict(Table(grid | {name: levels}))[0]
        for j, column in enumerate(self.names):
            if name not in column or reads_neighbours(column):
                rows[:, j] = 0
            if re.search(r"\]:|:.*\[", column) and re.search(
                rf"(?<!\w){re.escape(name)}(?!\w)[^:]*\[", column
            ):
                raise InputError(
                    f"{name!r} is part of the interaction {column!r}, so its contrasts depend on "
                    "the other variable; write them out for test_many"
                )
        pairs = ((i, j) for i in range(len(levels)) for j in range(i + 1, len(levels)))
        return {f"{levels[j]} - {levels[i]}": rows[j] - rows[i] for i, j in pairs}


def read_all(rows: Rows, all_terms: list[Terms]) -> list[Columns]:
    """Each side's columns, with their incomplete rows noted."""
    assert rows.table is not None
    read = [terms.read(rows.table) for terms in all_terms]
    sides = zip(all_terms, read, strict=True)
    for name, column in ((name, own[name]) for terms, own in sides for name in terms.variables):
        if column.dtype == np.float64:
            rows.check(repr(name), column.to_numpy())
        else:
            rows.note(repr(name), column.isna().to_numpy())
    return read


def build(
    rows: Rows,
    all_terms: list[Terms],
    read: list[Columns],
    *,
    agreed: bool = False,
    apart: Terms | None = None,
) -> list[Built]:
    """Each side's matrix and offset over the complete rows.

    A term can make a row incomplete, as the logarithm of a negative number does; the matrices are
    then built again without it, so that categories and transforms see only the rows in use.
    With `agreed`, these rows are part of more: the categories are set, and no row need be left.
    The side that is `apart`, a plain sum, learns its names and gets a matrix of no rows.
    """
    for _ in range(_MOST_ROUNDS):
        kept = rows.kept
        length = rows.length if kept is None else int(kept.sum())
        if not length and agreed:
            return []
        if not length:
            rows.finish()
        assert length is not None
        built, used = [], []
        for terms, columns in zip(all_terms, read, strict=True):
            some = columns if kept is None else take(columns, kept)
            if not agreed:
                terms.learn(some)
            terms.template = {name: some[name].array[0] for name in terms.variables}
            if terms is apart:
                matrix, offset = terms.apply(take(some, np.arange(0)), 0)
            else:
                matrix, offset = terms.apply(
                    some, length, None if kept is None else (columns, kept)
                )
            if terms.plain() is None:
                rows.check("the formula", matrix, terms.names, kept)
                rows.check("the offset", np.zeros(length) if offset is None else offset, None, kept)
            built.append((matrix, offset))
            used.append(some)
        if rows.kept is None or rows.kept.sum() == length:
            for terms, some, made in zip(all_terms, used, built, strict=True):
                terms.doubt_scores()
                if not agreed:
                    terms.find_loose(some, made)
            return built
    raise InputError(
        "a term of the formula is undefined in further rows each time that those are dropped, so "
        "it must read other rows; compute it as a column first"
    )
