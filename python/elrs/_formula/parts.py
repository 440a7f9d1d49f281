"""The parts of a formula beyond its regressors: absorbed effects, and instruments."""

from __future__ import annotations

import re
from typing import NamedTuple

from .._errors import InputError
from .text import NAME, sides, split

_WRAPPED = re.compile(r"(?:C|factor)\((.*)\)")


class Parts(NamedTuple):
    """A formula as `y ~ x | effects | d ~ z`, or `y ~ x + [d ~ z]`, states it.

    Attributes:
        formula: The response and all regressors.
        effects: For each absorbed effect, the columns whose combinations are its levels.
        instruments: All instruments, if the formula has any.
    """

    formula: str
    effects: list[list[str]]
    instruments: str | None


def column_name(text: str) -> str | None:
    """The column that a text names, by itself or inside `C()`."""
    text = text.strip()
    text = wrapped[1].strip() if (wrapped := _WRAPPED.fullmatch(text)) else text
    return text.strip("`") if NAME.fullmatch(text) else None


def _effect(text: str) -> list[str]:
    names = [column_name(part) for part in split(text, "^:")]
    if None in names:
        raise InputError(
            f"after '|' come the names of columns, or a^b for their combination, not "
            f"{text.strip()!r}; compute it as a column first"
        )
    return list(dict.fromkeys(filter(None, names)))


def _stage(text: str) -> tuple[str, str]:
    endogenous, *rest = (side.strip() for side in split(text, "~"))
    if len(rest) != 1 or not endogenous or not rest[0]:
        raise InputError(f"instruments are written as 'd ~ z', not {text.strip()!r}")
    return endogenous, rest[0]


def _is_stage(text: str) -> bool:
    return len(split(text, "~")) > 1


def read(formula: str) -> Parts:
    left, right = sides(formula)
    if not re.search("[|~]", right):
        return Parts(formula, [], None)
    first, *later = split(right, "|")
    stages = [_stage(part) for part in later if _is_stage(part)]
    absorbed = [part for part in later if not _is_stage(part)]
    terms = []
    for term in (term.strip() for term in split(first, "+")):
        if (inner := re.fullmatch(r"\[(.*)\]\s*(-\s*1)?", term, re.DOTALL)) and _is_stage(inner[1]):
            stages.append(_stage(inner[1]))
            terms += ["0"] if inner[2] else []
        else:
            terms.append(term)
    if len(stages) > 1 or len(absorbed) > 1 or _is_stage(" + ".join(terms)):
        raise InputError(
            "a formula has at most one part of effects and one of instruments, as in "
            f"'y ~ x | firm + year | d1 + d2 ~ z1 + z2', but this is {formula!r:.200}"
        )
    effects = [
        _effect(e) for part in absorbed for e in split(part, "+") if e.strip() not in ("0", "1")
    ]
    # The regressors are coded as if there were an intercept, which the effects then replace.
    terms += ["1"] if effects and re.search(r"(?<![\w.])0(?![\w.])|-\s*1", first) else []
    exogenous, instruments = " + ".join(terms or ["1"]), None
    if stages:
        if "." in terms:
            raise InputError("with instruments in the formula, name the regressors in place of '.'")
        instruments = f"{exogenous} + {stages[0][1]}"
        exogenous += f" + {stages[0][0]}"
    return Parts(f"{left} ~ {exogenous}", effects, instruments)
