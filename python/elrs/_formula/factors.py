"""Evaluating the Python in a formula, so that new rows get the function that was fitted."""

from __future__ import annotations

import ast
import builtins
import functools
import keyword
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .text import identifier

_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`([^`]*)`""")
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
#: The key under which a transform's state holds a summary of the rows, such as `x.mean()`.
_SUMMARY = "summary of the rows"


def _aliases(columns: list[str]) -> dict[str, str]:
    """A distinct identifier for each column, which is the same in every evaluation."""
    aliases = {
        name: name for name in columns if name.isidentifier() and not keyword.iskeyword(name)
    }
    for name in sorted(set(columns) - set(aliases)):
        alias = identifier(name)
        while alias in aliases.values() or keyword.iskeyword(alias):
            alias += "_"
        aliases[name] = alias
    return aliases


def _is_usable(function: object) -> bool:
    """Whether one of the caller's values can stand for a transform of its name."""
    return callable(function) and getattr(function, "__module__", None) not in ("math", "cmath")


class Factors(ast.NodeTransformer):
    """Evaluates factors on one frame.

    A name that is called is a function, and any other is a column before it is anything else.
    Every transform has a state of its own, and a call that sums the rows up keeps its value.

    Args:
        context: The caller's names.
        functions: Our own, which those hide.
        state: What the transforms know. With `learning`, it is filled in.
        extras: The keywords that formulaic's transforms take.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        context: Mapping[str, Any],
        functions: Mapping[str, Any],
        state: dict[str, Any],
        learning: bool,
        extras: Mapping[str, Any],
    ) -> None:
        self._frame, self._context, self._functions = frame, context, functions
        self._state, self._learning, self._extras = state, learning, extras
        self._aliases = _aliases(list(frame.columns))
        self._columns = {alias: name for name, alias in self._aliases.items()}
        self._names: dict[str, Any] = {}

    def evaluate(self, text: str) -> Any:
        def unquoted(match: re.Match[str]) -> str:
            return match[0] if match[1] is None else f" {self._aliases.get(match[1], match[1])} "

        tree = ast.parse(_QUOTED.sub(unquoted, text).strip(), mode="eval")
        self._names = {"__call": self._call, "__bind": self._bind}
        for name in {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}:
            if name in self._columns:
                self._names[name] = self._frame[self._columns[name]]
            elif name in self._context or name in self._functions:
                self._names[name] = self._context.get(name, self._functions.get(name))
        tree = ast.fix_missing_locations(self.visit(tree))
        values = eval(compile(tree, "<formula>", "eval"), self._names)
        is_text = type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "UO"
        return pd.Series(values, dtype=object).infer_objects() if is_text else values

    def _function(self, node: ast.expr) -> ast.expr:
        """What a call calls, where a column or a constant has its name too."""
        if isinstance(node, ast.Name):
            own = self._context.get(node.id)
            ours = self._functions.get(node.id, getattr(builtins, node.id, own))
            found = own if _is_usable(own) else ours
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            module = self._functions.get(node.value.id)
            hidden = node.value.id in self._columns and not hasattr(pd.Series, node.attr)
            found = getattr(module, node.attr, None) if hidden else None
        else:
            found = None
        if found is None:
            return self.visit(node)  # type: ignore[no-any-return]
        self._names[name := f"__function{len(self._names)}"] = found
        return ast.Name(name, ast.Load())

    def visit(self, node: ast.AST) -> Any:
        return node if isinstance(node, _SCOPES) else super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        key = ast.Constant(ast.unparse(node))
        names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        counts = isinstance(node.func, ast.Name) and node.func.id == "len"
        bound = ast.Call(ast.Name("__bind", ast.Load()), [key, self._function(node.func)], [])
        call = ast.Call(bound, [*map(self.visit, node.args)], [*map(self.visit, node.keywords)])
        if counts or not names & {"Q", *self._columns}:
            return call
        later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), call)
        return ast.Call(ast.Name("__call", ast.Load()), [key, later], [])

    def _call(self, key: str, call: Callable[[], Any]) -> Any:
        if _SUMMARY in self._state.get(key, ()):
            return self._state[key][_SUMMARY]
        value = call()
        is_summary = np.isscalar(value) or (
            type(value) in (np.ndarray, pd.Series, pd.Index)
            and value.shape[:1] != (len(self._frame),)
        )
        if self._learning and is_summary:
            self._state[key] = {_SUMMARY: value}
        return value

    def _bind(self, key: str, function: Any) -> Any:
        if not getattr(function, "__is_stateful_transform__", False):
            return function
        state = self._state.setdefault(key, {})
        transform = functools.partial(function, _state=state, **self._extras)

        def apply(values: Any, *arguments: Any, **keywords: Any) -> Any:
            # One undefined row, as the first of a lag, must not make the mean undefined.
            if not state and getattr(values, "dtype", None) == np.float64 and values.ndim == 1:
                defined = np.isfinite(np.asarray(values))
                if defined.any() and not defined.all():
                    transform(values[defined], *arguments, **keywords)
            return transform(values, *arguments, **keywords)

        return apply
