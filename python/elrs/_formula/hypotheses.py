"""Hypotheses and functions of the parameters, in every form that users write them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, real, unknown
from .._input import arrays
from .._types import Array, Equations, Term, Tokens
from .expressions import Reader


class Hypothesis(NamedTuple):
    """Equations `term = value`, with a label for each term."""

    labels: list[str]
    terms: list[Term]
    values: list[float]

    @property
    def equations(self) -> Equations:
        return Equations(self.terms, self.values)

    def __str__(self) -> str:
        return ", ".join(
            f"{label} = {value:.10g}" for label, value in zip(self.labels, self.values, strict=True)
        )


class Contrasts(list[Any]):
    """Rows of coefficients, each with a label: what `Fit.pairwise` returns."""

    def __init__(self, rows: Mapping[str, Array] | None = None) -> None:
        super().__init__((rows or {}).values())
        self.labels = list(rows or {})


def _reader(names: Sequence[str]) -> Reader:
    return Reader({name: ("param", float(j)) for j, name in enumerate(names)})


def _number(tokens: Tokens) -> float | None:
    """The value of tokens that are a plain number."""
    if tokens[0][0] == "constant" and [name for name, _ in tokens[1:]] in ([], ["neg"]):
        return -tokens[0][1] if len(tokens) == 2 else tokens[0][1]
    return None


def _describe(row: Array, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{name}"
        for weight, name in sorted(zip(row, names, strict=True), key=lambda pair: pair[0] < 0)
        if weight != 0
    ]
    return " ".join(parts).removeprefix("+ ") or "0"


def _numbers(value: Any, count: int, name: str) -> list[float]:
    if isinstance(value, int | float):
        return [float(value)] * count
    values = arrays.vector([value] if np.ndim(value) == 0 else value, name).values
    if len(values) != count and np.ndim(value) > 0:
        raise InputError(f"{name} has {len(values)} entries, but {count} are needed")
    return [float(x) for x in np.broadcast_to(values, count)]


def _in_order(value: Any, labels: Sequence[str], argument: str) -> Any:
    """A dict's values in the order of these labels, and a Series' if it has just these."""
    if not isinstance(value, pd.Series | Mapping):
        return value
    given = set(value.keys())
    if isinstance(value, pd.Series) and given != set(labels):
        return value
    for label in given ^ set(labels):
        if label in given:
            raise unknown("name", label, labels)
        raise InputError(f"{argument} lacks {label!r}")
    return [value[label] for label in labels]


def point(value: Any, names: Sequence[str], argument: str) -> list[float]:
    """One value for each name, matched by label if they have labels and otherwise by position."""
    value = _in_order(value, names, argument)
    if np.ndim(value) == 0 and len(names) > 1 and value != 0:
        raise InputError(f"{argument} needs one number for each of {', '.join(names)}")
    return _numbers(value, len(names), argument)


def _rows(matrix: Any, names: Sequence[str]) -> tuple[list[str], list[Term]]:
    labels = (
        matrix.labels
        if isinstance(matrix, Contrasts) and len(matrix.labels) == len(matrix)
        else None
    )
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame) and all(isinstance(column, str) for column in matrix):
        for column in set(matrix.columns) - set(names):
            raise unknown("parameter", column, names)
        labels = (
            list(matrix.index) if all(isinstance(label, str) for label in matrix.index) else None
        )
        matrix = matrix.reindex(columns=list(names), fill_value=0)
    rows = arrays.matrix(matrix, "the hypothesis").values
    rows = rows.T if np.ndim(matrix) == 1 else rows
    if rows.shape[1] != len(names):
        raise InputError(
            f"a hypothesis matrix needs one column for each of the {len(names)} parameters, "
            f"but has {rows.shape[1]}; to test a point, pass it as value="
        )
    return labels or [_describe(row, names) for row in rows], [row.copy() for row in rows]


def quantities(of: Any, names: Sequence[str]) -> tuple[list[str], list[Term]]:
    """The labels and terms of names, expressions or rows of coefficients."""
    if of is None:
        return list(names), list(range(len(names)))
    items = [of] if isinstance(of, str) else of
    if not hasattr(items, "__len__") or len(items) == 0:
        raise InputError(f"of must be names, expressions or rows of coefficients, not {of!r}")
    if isinstance(items, list) and all(isinstance(item, Hypothesis) for item in items):
        return [x for h in items for x in h.labels], [x for h in items for x in h.terms]
    if isinstance(items, pd.DataFrame) or not any(isinstance(item, str) for item in items):
        return _rows(items, names)
    labels: list[str] = []
    terms: list[Term] = []
    for item in items:
        if isinstance(item, str):
            own: list[Term] = [
                names.index(item) if item in names else _reader(names).expression(item)
            ]
            label = [item]
        else:
            label, own = _rows(item, names)
        labels, terms = labels + label, terms + own
    return labels, terms


def _from_text(text: str, value: Any, names: Sequence[str]) -> Hypothesis:
    equations = _reader(names).equations(text)
    if value is not None and any(right is not None for _, _, right in equations):
        raise InputError("the hypothesis already states its values, so leave value out")
    value = _in_order(value, [label for label, _, _ in equations], "value")
    given = _numbers(0 if value is None else value, len(equations), "value")
    hypothesis = Hypothesis([], [], [])
    for (label, left, right), number in zip(equations, given, strict=True):
        if right is not None and (stated := _number(right)) is not None:
            number = stated
        elif right is not None:
            label, left = f"{label} - {_text(right, names)}", [*left, *right, ("-", 0.0)]
        hypothesis.labels.append(label)
        hypothesis.terms.append(left)
        hypothesis.values.append(number)
    return hypothesis


def _text(tokens: Tokens, names: Sequence[str]) -> str:
    """An expression in words, bracketed wherever it is not a single item."""
    stack: list[str] = []
    for name, number in tokens:
        if name in ("constant", "param"):
            stack.append(names[int(number)] if name == "param" else f"{number:.10g}")
        elif name in ("+", "-", "*", "/", "**"):
            stack[-2:] = [f"({stack[-2]} {name} {stack[-1]})"]
        else:
            stack[-1] = f"(-{stack[-1]})" if name == "neg" else f"{name}({stack[-1]})"
    return stack[0]


def parse(hypothesis: Any, value: Any, names: Sequence[str]) -> Hypothesis:
    """A string, a dict, a matrix with its values, or a value for the whole of `params`."""
    if hypothesis is None and len(names) == 1 and isinstance(value, (int, float)):
        return Hypothesis([names[0]], [0], [float(value)])
    if isinstance(hypothesis, Hypothesis):
        values = hypothesis.values if value is None else value
        return hypothesis._replace(values=_numbers(values, len(hypothesis.terms), "value"))
    if hypothesis is None and isinstance(value, Mapping):
        hypothesis, value = value, None
    if hypothesis is None:
        if value is None:
            raise InputError(
                "give a hypothesis, such as 'a = 0', or a value for all the parameters"
            )
        return Hypothesis(*quantities(None, names), point(value, names, "value"))
    if isinstance(hypothesis, Mapping):
        if value is not None or not all(isinstance(key, str) for key in hypothesis):
            raise InputError(
                "a dict hypothesis maps names or expressions to values, with no value="
            )
        values = [real(number, f"the value of {key!r}") for key, number in hypothesis.items()]
        return Hypothesis(*quantities(list(hypothesis), names), values)
    if (
        isinstance(hypothesis, list | tuple)
        and hypothesis
        and all(isinstance(h, str) for h in hypothesis)
    ):
        hypothesis = ", ".join(hypothesis)
    if isinstance(hypothesis, str):
        return _from_text(hypothesis, value, names)
    if not hasattr(hypothesis, "__len__"):
        raise InputError(
            "a hypothesis is a string, a dict or a matrix; to test a point, write "
            f"value={hypothesis!r}"
        )
    labels, terms = _rows(hypothesis, names)
    value = _in_order(value, labels, "value")
    return Hypothesis(labels, terms, _numbers(0 if value is None else value, len(terms), "value"))


def parse_many(hypotheses: Any, values: Any, names: Sequence[str]) -> list[Hypothesis]:
    """A list of hypotheses, or a matrix with one a row."""
    if (
        isinstance(hypotheses, str | Mapping)
        or not hasattr(hypotheses, "__len__")
        or not len(hypotheses)
    ):
        raise InputError("hypotheses must be a list with at least one hypothesis, or a matrix")
    if isinstance(hypotheses, Contrasts | pd.DataFrame) or getattr(hypotheses, "ndim", 0) == 2:
        return [
            Hypothesis([a], [b], [c])
            for a, b, c in zip(*parse(hypotheses, values, names), strict=True)
        ]
    if all(isinstance(hypothesis, str) for hypothesis in hypotheses):
        values = _in_order(values, list(hypotheses), "values")
    if not hasattr(values, "__len__"):
        values = [values] * len(hypotheses)
    if len(values) != len(hypotheses):
        raise InputError(f"values has {len(values)} entries for {len(hypotheses)} hypotheses")
    return [
        parse(hypothesis, value, names)
        for hypothesis, value in zip(hypotheses, values, strict=True)
    ]
