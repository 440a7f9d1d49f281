"""Formulas: from text and a table to a response, a design matrix and an offset."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import importlib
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
from .text import NAME, Scan, reads_neighbours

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
    """

    text: str
    variables: dict[str, bool]
    context: dict[str, Any] = dataclasses.field(default_factory=dict)
    names: list[str] = dataclasses.field(default_factory=list)
    levels: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    state: dict[str, Any] = dataclasses.field(default_factory=dict)
    template: dict[str, Any] = dataclasses.field(default_factory=dict)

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

    def apply(self, columns: Columns, length: int, of: tuple[Columns, Mask] | None = None) -> Built:
        """The matrix and offset of complete rows; `of` is all rows, and which of them those are."""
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

    def _check_intercept(self, column: Any) -> None:
        """A column called Intercept would take the place of the formula's own."""
        from .formulaic import term_names

        if {"1", "Intercept"} <= term_names(self.text) and (column != 1).any():
            raise InputError(
                "the column 'Intercept' has the name of the formula's own intercept; rename it"
            )

    def _sum(self, columns: Mapping[str, Any], length: int) -> Array:
        parts: dict[str, Any] = {"Intercept": 1.0}
        for name, column in columns.items():
            if name in self.levels:
                codes = enumerate(self.levels[name][1:], start=1)
                parts |= {f"{name}[T.{level}]": column.codes == code for code, level in codes}
            else:
                parts[name] = column.to_numpy()
        self.names = list(parts)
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
        made = evaluate(self.text, frame, context, copy.deepcopy(self.state), self.levels, whole)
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
        return matrix, offset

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
        rows = self.predict(Table(grid | {name: levels}))[0]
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
) -> list[Built]:
    """Each side's matrix and offset over the complete rows.

    A term can make a row incomplete, as the logarithm of a negative number does; the matrices are
    then built again without it, so that categories and transforms see only the rows in use.
    With `agreed`, these rows are part of more: the categories are set, and no row need be left.
    """
    for _ in range(_MOST_ROUNDS):
        kept = rows.kept
        length = rows.length if kept is None else int(kept.sum())
        if not length and agreed:
            return []
        if not length:
            rows.finish()
        assert length is not None
        built = []
        for terms, columns in zip(all_terms, read, strict=True):
            some = columns if kept is None else take(columns, kept)
            if not agreed:
                terms.learn(some)
            terms.template = {name: some[name].array[0] for name in terms.variables}
            matrix, offset = terms.apply(some, length, None if kept is None else (columns, kept))
            if terms.plain() is None:
                rows.check("the formula", matrix, terms.names, kept)
                rows.check("the offset", np.zeros(length) if offset is None else offset, None, kept)
            built.append((matrix, offset))
        if rows.kept is None or rows.kept.sum() == length:
            for terms in all_terms:
                terms.doubt_scores()
            return built
    raise InputError(
        "a term of the formula is undefined in further rows each time that those are dropped, so "
        "it must read other rows; compute it as a column first"
    )
