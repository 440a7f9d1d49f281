"""Formulas: from text and a table to a response, a design matrix and an offset."""

from __future__ import annotations

import dataclasses
import keyword
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from . import _columns
from ._errors import InputError, caller, unknown
from ._frames import Table
from ._rows import Rows
from ._types import Array, Mask

MOST_CHARACTERS = 100_000
MOST_NESTING = 100
MOST_COLUMNS = 2_000

_PIECE = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\d[\w.]*|[^\W\d][\w.]*|\S|\s+""")
_NAME = re.compile(r"`[^`]+`|[^\W\d][\w.]*")
#: formulaic's complaint of an unknown category, where that is only a missing value.
_ONLY_MISSING = r".*: \{(nan|None|<NA>)\}"
Columns = Mapping[str, "pd.Series[Any]"]
#: A design matrix and its offset.
Built = tuple[Array, Array | None]


def check_size(text: str, what: str) -> None:
    """Refuses text that is too long or too deeply nested, before anything parses it."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the {what} is longer than the limit of {MOST_CHARACTERS:,} characters")
    depth = 0
    for bracket in re.findall(r"[()\[\]{}]", text):
        depth += 1 if bracket in "([{" else -1
        if depth > MOST_NESTING:
            raise InputError(
                f"the {what} is nested deeper than the limit of {MOST_NESTING} brackets"
            )


def _is_misread(name: str) -> bool:
    """Whether Python would read a name as a keyword, or normalise it to another."""
    return keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name


def _defined(built: Built) -> Mask:
    matrix, offset = built
    total: Array = matrix.sum(axis=1) + (0 if offset is None else offset)
    return ~np.isnan(total)


def sides(formula: str) -> tuple[str, str]:
    """The text before and after the `~` that stands outside all brackets."""
    check_size(formula, "formula")
    depth, pieces = 0, _PIECE.findall(formula)
    for at, piece in enumerate(pieces):
        depth += (piece in ("(", "{")) - (piece in (")", "}"))
        if piece == "~" and depth == 0:
            return "".join(pieces[:at]).strip(), "".join(pieces[at + 1 :]).strip()
    return "", formula.strip()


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
        check_size(text, "formula")
        columns, pieces = set(available), _PIECE.findall(text)
        words = [piece for piece in pieces if not piece.isspace()]
        if not words:
            raise InputError("a formula needs terms on both sides of the '~', as in 'y ~ x'")
        terms, out, at = cls("", {}), [], -1
        # For each open bracket, the function that it calls, or "" for one that only groups.
        calls: list[str] = []
        for piece in pieces:
            if not piece.isspace():
                at += 1
                before, after = words[at - 1] if at else "", "".join(words[at + 1 : at + 2])
                if piece in ("(", "{"):
                    calls.append("I" if piece == "{" else before if _NAME.fullmatch(before) else "")
                elif piece in (")", "}"):
                    del calls[-1:]
                elif piece == "^" and any(calls):
                    piece = "**"  # Python would read an exclusive or.
                elif piece == "." and not any(calls):
                    terms.variables |= {name: False for name in rest if name not in terms.variables}
                    piece = "(" + " + ".join(f"`{name}`" for name in rest) + ")"
                elif _NAME.fullmatch(piece) or (before == "(" and calls[-1:] == ["Q"]):
                    assigned = after == "=" and "".join(words[at + 2 : at + 3]) != "="
                    if not assigned:
                        piece = terms._name(piece, columns, calls, after)
            out.append(piece)
        terms.text = "".join(out)
        return terms

    def _name(self, piece: str, columns: set[Any], calls: list[str], after: str) -> str:
        name = piece.strip("`\"'")
        head = name.partition(".")[0]
        if after != "(" and name in columns:
            labels = calls[-1:] in (["C"], ["factor"]) and after in (")", ",")
            self.variables[name] = self.variables.get(name, True) and labels
            if any(calls) and calls[-1] != "Q" and _is_misread(name):
                return f"Q({name!r})"
            return f"`{name}`" if any(calls) and piece == name and "." in name else piece
        if head != name and head in columns:
            self.variables[head] = False
            return piece
        frame = caller()[0]
        found: Any = frame.f_locals.get(head, frame.f_globals.get(head))
        if not any(calls) and after != "(" and np.ndim(found) != 1:
            raise unknown("column", name, sorted(columns, key=str))
        if found is not None and head not in ("np", "C", "I", "Q", "factor", "offset"):
            self.context[head] = found
        return piece

    def read(self, table: Table) -> dict[str, pd.Series[Any]]:
        """The columns that these terms use, as numbers or as categories."""
        return {
            name: _columns.read(
                table.column(name), f"column {name!r}", labels=labels or name in self.levels
            )
            for name, labels in self.variables.items()
        }

    def plain(self) -> list[str] | None:
        """The columns, if the terms are a plain sum of them: that needs no formula library."""
        parts = [part.strip() for part in self.text.split("+")]
        names = [part.strip("`") for part in parts if part != "1"]
        simple = all(part == "1" or _NAME.fullmatch(part) for part in parts)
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

    def apply(self, columns: Columns, length: int) -> Built:
        """The matrix and offset of complete rows."""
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
        plain = self.plain()
        return self._general(coded, length) if plain is None else (self._sum(coded, length), None)

    def _check_intercept(self, column: Any) -> None:
        """A column called Intercept would take the place of the formula's own."""
        from formulaic import Formula
        from formulaic.errors import FormulaicError

        try:
            terms = {str(term) for term in Formula(self.text)}
        except (FormulaicError, SyntaxError, RecursionError):
            return  # Building the matrix says what is wrong with the text.
        if {"1", "Intercept"} <= terms and (column != 1).any():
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

    def _general(self, columns: Mapping[str, Any], length: int) -> Built:
        from formulaic import ModelSpec
        from formulaic.errors import DataMismatchWarning, FormulaicError
        from formulaic.parser.types import Factor
        from formulaic.transforms import C

        frame = pd.DataFrame(columns, index=pd.RangeIndex(length), copy=False)
        context = {**self.context, "factor": C, "offset": lambda values: values}
        known = {
            name: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for name, levels in self.levels.items()
        }
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                warnings.filterwarnings("ignore", _ONLY_MISSING, DataMismatchWarning)
                spec = ModelSpec(
                    formula=self.text,
                    na_action="ignore",
                    output="numpy",
                    transform_state=self.state,
                    encoder_state=known,
                )
                materializer = spec.get_materializer(frame, context=context)
                matrix = materializer.get_model_matrix(spec)
                values = np.asarray(matrix, dtype=np.float64)
        except (
            FormulaicError,
            DataMismatchWarning,
            SyntaxError,
            TypeError,
            ValueError,
            AttributeError,
            RecursionError,
        ) as error:
            raise InputError(
                f"the formula terms {self.text!r:.200} cannot be used: {error}"
            ) from error
        spec = matrix.model_spec
        self.state = dict(spec.transform_state)
        for name, (_, state) in spec.encoder_state.items():
            if "categories" in state:
                self.levels.setdefault(name, list(state["categories"]))
        offsets = []
        for term, positions in spec.term_indices.items():
            for factor in (materializer.factor_cache[factor.expr] for factor in term.factors):
                # A missing label, as from `cut`, is coded like the reference level.
                if factor.metadata.kind is Factor.Kind.CATEGORICAL:
                    absent = np.asarray(pd.isna(factor.values.__wrapped__))
                    if absent.any():
                        values[np.ix_(absent, positions)] = np.nan
            if any(factor.expr.startswith("offset(") for factor in term.factors):
                if len(term.factors) > 1 or len(positions) != 1:
                    raise InputError(f"an offset must be one numeric term by itself, not {term}")
                offsets += positions
        self.names = [name for j, name in enumerate(spec.column_names) if j not in offsets]
        if not offsets:
            return values, None
        return np.delete(values, offsets, axis=1), values[:, offsets].sum(axis=1)

    def across_gaps(self, columns: Columns, kept: Mask, made: Built) -> Built | None:
        """The matrix and offset of all rows, if a term such as `lag(x)` needs the incomplete too.

        `made` is of the rows in `kept`. Such a term leaves a row undefined, and then another.
        """
        defined = _defined(made)
        if defined.all():
            return None
        rest = {name: column[kept][defined] for name, column in columns.items()}
        if defined.any() and _defined(self.apply(rest, int(defined.sum()))).all():
            return None
        whole = {
            name: column.cat.set_categories(self.levels[name]) if name in self.levels else column
            for name, column in columns.items()
        }
        return self.apply(whole, len(kept))

    def predict(self, table: Table) -> Built:
        """The matrix and offset of new rows, with NaN in those that are incomplete."""
        columns = self.read(table)
        complete = np.ones(table.length, dtype=bool)
        for column in columns.values():
            complete &= column.notna().to_numpy()
        matrix, offset = np.full((table.length, len(self.names)), np.nan), np.zeros(table.length)
        if complete.any():
            some = {name: column[complete] for name, column in columns.items()}
            made = self.apply(some, int(complete.sum()))
            if not complete.all() and (whole := self.across_gaps(columns, complete, made)):
                return whole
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
        for column in self.names:
            if re.search(r"\]:|:.*\[", column) and re.search(
                rf"(?<!\w){re.escape(name)}(?!\w)[^:]*\[", column
            ):
                raise InputError(
                    f"{name!r} is part of the interaction {column!r}, so its contrasts depend on "
                    "the other variable; write them out for test_many"
                )
        pairs = ((i, j) for i in range(len(levels)) for j in range(i + 1, len(levels)))
        return {f"{levels[j]} - {levels[i]}": rows[j] - rows[i] for i, j in pairs}


def read_all(rows: Rows, all_terms: Iterable[Terms]) -> list[dict[str, pd.Series[Any]]]:
    """Each side's columns, with their incomplete rows noted."""
    assert rows.table is not None
    read = [terms.read(rows.table) for terms in all_terms]
    for name, column in (item for columns in read for item in columns.items()):
        if column.dtype == np.float64:
            rows.check(repr(name), column.to_numpy())
        else:
            rows.note(repr(name), column.isna().to_numpy())
    return read


def build(
    rows: Rows,
    all_terms: list[Terms],
    read: list[dict[str, pd.Series[Any]]],
    *,
    agreed: bool = False,
) -> list[Built]:
    """Each side's matrix and offset over the complete rows.

    A term can make a row incomplete, as the logarithm of a negative number does; the matrices are
    then built again without it, so that categories and transforms see only the rows in use.
    With `agreed`, these rows are part of more: the categories are set, and no row need be left.
    """
    while True:
        kept = rows.kept
        length = rows.length if kept is None else int(kept.sum())
        if not length and agreed:
            return []
        if not length:
            rows.finish()
        assert length is not None
        built = []
        for terms, columns in zip(all_terms, read, strict=True):
            some = {
                name: column if kept is None else column[kept] for name, column in columns.items()
            }
            if not agreed:
                terms.learn(some)
            terms.template = {name: column.array[0] for name, column in some.items()}
            matrix, offset = made = terms.apply(some, length)
            if terms.plain() is None:
                if kept is not None and (whole := terms.across_gaps(columns, kept, made)):
                    matrix, offset = whole[0][kept], None if whole[1] is None else whole[1][kept]
                rows.check("the formula", matrix, terms.names, kept)
                rows.check("the offset", np.zeros(length) if offset is None else offset, None, kept)
            built.append((matrix, offset))
        if rows.kept is None or rows.kept.sum() == length:
            return built
