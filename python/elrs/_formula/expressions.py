"""Reading arithmetic into tokens that Rust compiles. Nothing here is ever run as Python."""

from __future__ import annotations

import ast
import functools
import math
import re
import warnings
from collections.abc import Iterable, Mapping

from .. import _core
from .._errors import InputError, unknown
from .._input.misread import hint, unknown_column
from .._types import Tokens
from .text import check_size

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_FUNCTIONS: dict[str, Tokens] = {name: [(name, 0.0)] for name in _core.FUNCTIONS} | {
    "arctan": [("atan", 0.0)],
    "plogis": [("expit", 0.0)],
    "square": [("constant", 2.0), ("**", 0.0)],
    "log2": [("log", 0.0), ("constant", math.log(2)), ("/", 0.0)],
    "log10": [("log", 0.0), ("constant", math.log(10)), ("/", 0.0)],
    "I": [],
}
_PLACEHOLDER = "_elrs_name_"


def _squeezed(name: str) -> str:
    return re.sub(r"\s+", "", name).replace("^", "**")


@functools.lru_cache(maxsize=32)
def _pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    """Matches a quoted name, or a known one that is not a plain word, however it is spaced."""
    choices = ["`[^`]*`"]
    for name in sorted(names, key=len, reverse=True):
        if not re.fullmatch(r"\w+|[-+.\de\s]*", name):
            pieces = re.findall(r"\w+|\*\*|\S", name)
            body = r"\s*".join(r"(?:\*\*|\^)" if p == "**" else re.escape(p) for p in pieces)
            choices.append(rf"(?<![\w.]){body}" + (r"(?!\w)" if re.search(r"\w$", name) else ""))
    return re.compile("|".join([*choices, r"(?<![\w.])[^\W\d]\w*(?!\w|\s*[(.])"]))


class Reader:
    """Reads expressions whose names are parameters or columns, each standing for one token."""

    def __init__(
        self,
        names: Mapping[str, tuple[str, float]],
        kind: str = "parameter",
        columns: Iterable[object] = (),
    ) -> None:
        self._names, self._kind, self._columns = names, kind, columns
        self._order = list(names)

    def _substitute(self, match: re.Match[str]) -> str:
        name = match[0].strip("`")
        if name not in self._names:
            alike = [known for known in self._names if _squeezed(known) == _squeezed(name)]
            if not alike and name == "pi":
                return repr(math.pi)
            if not alike and hint(self._columns, name):
                raise unknown_column(name, self._columns)
            if not alike:
                indexed = re.match(r"\[[^\]]*\]", match.string[match.end() :])
                raise unknown(self._kind, name + (indexed[0] if indexed else ""), self._names)
            name = alike[0]
        return f" {_PLACEHOLDER}{self._order.index(name)} "

    def _restore(self, text: str) -> str:
        restored = re.sub(rf" ?{_PLACEHOLDER}(\d+) ?", lambda m: self._order[int(m[1])], text)
        return restored.strip()

    def prepare(self, text: str) -> str:
        """The text with every name replaced, so that only arithmetic is left."""
        check_size(text, "expression")
        if _PLACEHOLDER in text or re.search(
            r"""[#;\\]""", _pattern(tuple(self._order)).sub("", text)
        ):
            raise InputError(f"{text!r:.200} is not arithmetic")
        return _pattern(tuple(self._order)).sub(self._substitute, text).replace("^", "**")

    def expression(self, text: str) -> Tokens:
        return self.tokens(self.prepare(text))

    def equations(self, text: str) -> list[tuple[str, Tokens, Tokens | None]]:
        """Each equation of a list joined by commas: the text of its left side, and both sides."""
        equations: list[tuple[str, Tokens, Tokens | None]] = []
        prepared = self.prepare(text)
        if re.search(r"[<>!]", prepared):
            raise InputError(f"{text!r:.200} is not an equality; only equations can be tested")
        for equation in re.split(r",(?![^()]*\))", prepared.strip().rstrip(",")):
            *lefts, last = re.split(r"==?|~", equation)
            right = self.tokens(last)
            equations += [(self._restore(left), self.tokens(left), right) for left in lefts]
            if not lefts:
                equations.append((self._restore(last), right, None))
        return equations

    def tokens(self, prepared: str) -> Tokens:
        shown = f"{self._restore(prepared)!r:.200}"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(" ".join(prepared.split()), mode="eval").body
        except (RecursionError, MemoryError):
            raise InputError(
                f"{shown} chains too many operations; group them in brackets"
            ) from None
        except (SyntaxError, ValueError):
            raise InputError(f"{shown} cannot be read as arithmetic") from None
        tokens: Tokens = []
        # A stack in place of recursion, since a long sum is a deep tree.
        pending: list[ast.expr | Tokens] = [tree]
        while pending:
            match node := pending.pop():
                case list():
                    tokens += node
                case ast.Name(id=name) if name.removeprefix(_PLACEHOLDER).isdigit():
                    tokens.append(self._names[self._order[int(name.removeprefix(_PLACEHOLDER))]])
                case ast.Constant(value=int() | float() as value) if abs(value) < 1.7e308:
                    tokens.append(("constant", float(value)))
                case ast.BinOp() if type(node.op) in _OPERATORS:
                    pending += [[(_OPERATORS[type(node.op)], 0.0)], node.right, node.left]
                case ast.UnaryOp(op=ast.USub()):
                    pending += [[("neg", 0.0)], node.operand]
                case ast.UnaryOp(op=ast.UAdd()):
                    pending.append(node.operand)
                case ast.Call(
                    func=ast.Name(id=name)
                    | ast.Attribute(value=ast.Name(id="np" | "numpy" | "math"), attr=name),
                    args=[argument],
                    keywords=[],
                ):
                    if name not in _FUNCTIONS:
                        raise unknown("function", name, _FUNCTIONS)
                    pending += [_FUNCTIONS[name], argument]
                case _:
                    raise InputError(
                        f"{shown} is not arithmetic; use numbers, names, + - * / **, "
                        "and functions of one argument such as exp and log"
                    )
        return tokens
