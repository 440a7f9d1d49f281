"""The text of a formula: its limits, its sides, and the columns and other names that it uses."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from .._errors import DataWarning, InputError, caller, warn
from .._input.misread import hint, unknown_column

MOST_CHARACTERS = 100_000
MOST_NESTING = 100

_PIECE = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\d[\w.]*|[^\W\d][\w.]*|\S|\s+""")
NAME = re.compile(r"`[^`]+`|[^\W\d][\w.]*")
_NEIGHBOURS = re.compile(
    r"(?:(?<![\w.])lag|(?<!\bnp)\.(?:shift|diff|pct_change|rolling|expanding|ewm|cum[a-z]+))\("
)
_ROW_WISE = {"C", "I", "Q", "factor", "offset", "log", "exp", "sqrt", "np.log", "np.exp", "np.sqrt"}
_STATEFUL = {"center", "scale", "standardize", "poly", "bs", "cr", "cc", "cs"}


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


def identifier(name: str) -> str:
    """A column's name with only what Python allows in one."""
    return re.sub(r"^(?=\d)|\W", "_", unicodedata.normalize("NFKC", name))


def _is_misread(name: str) -> bool:
    """Whether Python would read a name as a keyword, or normalise it to another."""
    return keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name


def _quoted(name: str) -> str:
    """A column as a term. formulaic takes one called 1 for the intercept, even in backticks."""
    return "Q('1')" if name == "1" else f"`{name}`"


def split(text: str, marks: str) -> list[str]:
    """The parts of a text between those of these marks that stand outside all brackets."""
    depth, parts = 0, [""]
    for piece in _PIECE.findall(text):
        depth += (piece in ("(", "{", "[")) - (piece in (")", "}", "]"))
        if depth == 0 and len(piece) == 1 and piece in marks:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def sides(formula: str) -> tuple[str, str]:
    """The text before and after the `~` that stands outside all brackets."""
    check_size(formula, "formula")
    left, *rest = split(formula, "~")
    return (left.strip(), "~".join(rest).strip()) if rest else ("", formula.strip())


def response(left: str) -> str:
    """A left side as terms. As in R it is arithmetic, except that `+` joins two columns."""
    if len(split(left, "-*/^")) > 1:
        return f"I({left})"
    parts = [part.strip() for part in split(left, "+")]
    inner = (f"({response(p[1:-1])})" if p[:1] + p[-1:] == "()" else p for p in parts)
    return " + ".join(inner) if "(" in (part[:1] for part in parts) else left


def reads_neighbours(text: str) -> bool:
    """Whether the text calls `lag`, or a method of pandas that depends on the order of rows."""
    return bool(_NEIGHBOURS.search(text))


def is_row_wise(text: str, *, given_state: bool = False) -> bool:
    """Whether the text alone shows that no term looks at other rows, or none once it is fitted."""
    words = [piece for piece in _PIECE.findall(text) if not piece.isspace()]
    calls = {word for word, after in pairwise(words) if after == "(" and NAME.fullmatch(word)}
    return calls <= _ROW_WISE | (_STATEFUL if given_state else set()) and not {"[", "."} & set(
        words
    )


class Scan:
    """One side of a formula, rewritten for formulaic; a `.` stands for the columns in `rest`.

    Its `text`, `variables` and `context` are those of `Terms`.
    """

    def __init__(self, text: str, available: Iterable[Any], rest: Iterable[str]) -> None:
        check_size(text, "formula")
        self.variables: dict[str, bool] = {}
        self.context: dict[str, Any] = {}
        self._available, self._columns, pieces = available, set(available), _PIECE.findall(text)
        words = [piece for piece in pieces if not piece.isspace()]
        if not words:
            raise InputError("a formula needs terms on both sides of the '~', as in 'y ~ x'")
        out, at = [], -1
        # For each open bracket, the function that it calls, or "" for one that only groups.
        calls: list[str] = []
        for piece in pieces:
            if not piece.isspace():
                at += 1
                before, after = words[at - 1] if at else "", "".join(words[at + 1 : at + 2])
                if piece in ("(", "{"):
                    calls.append("I" if piece == "{" else before if NAME.fullmatch(before) else "")
                elif piece in (")", "}"):
                    del calls[-1:]
                elif piece == "^" and any(calls):
                    piece = "**"  # Python would read an exclusive or.
                elif piece == "^" and before in self._columns and after.isdigit():
                    warn(
                        f"in a formula {before}^{after} is just {before}; write "
                        f"I({before}^{after}) for the power",
                        DataWarning,
                    )
                elif piece == "." and not any(calls):
                    if before in (")", "]"):
                        raise InputError(
                            f"a chain of calls must stand inside I(), in {text!r:.200}"
                        )
                    self.variables |= {name: False for name in rest if name not in self.variables}
                    piece = "(" + " + ".join(map(_quoted, rest)) + ")"
                elif NAME.fullmatch(piece) or (before == "(" and calls[-1:] == ["Q"]):
                    assigned = after == "=" and "".join(words[at + 2 : at + 3]) != "="
                    if not assigned and before != ".":
                        piece = self._name(piece, calls, after)
            out.append(piece)
        self.text = "".join(out)

    def _is_prefix(self, name: str) -> bool:
        """Whether formulaic would mangle an earlier quoted name, which begins like this one."""
        quoted = [identifier(other) for other in self.variables if not other.isidentifier()]
        own = identifier(name)
        return not name.isidentifier() and any(q != own and q.startswith(own) for q in quoted)

    def _name(self, piece: str, calls: list[str], after: str) -> str:
        name = piece.strip("`\"'")
        head = name.partition(".")[0]
        if after != "(" and name in self._columns:
            labels = calls[-1:] in (["C"], ["factor"]) and after in (")", ",")
            self.variables[name] = self.variables.get(name, True) and labels
            if any(calls) and calls[-1] != "Q" and (_is_misread(name) or self._is_prefix(name)):
                return f"Q({name!r})"
            if piece == "`1`" and not any(calls):
                return _quoted(name)
            return f"`{name}`" if any(calls) and piece == name and "." in name else piece
        if head != name and head in self._columns and (head != "np" or not hasattr(np, name[3:])):
            self.variables[head] = False
            return piece
        frame = caller()[0]
        found: Any = frame.f_locals.get(head, frame.f_globals.get(head))
        is_term = not any(calls) and np.ndim(found) != 1
        if after != "(" and (is_term or (found is None and hint(self._available, name))):
            raise unknown_column(name, self._available)
        if found is not None and head not in ("np", "C", "I", "Q", "factor", "offset"):
            self.context[head] = found
        return piece
