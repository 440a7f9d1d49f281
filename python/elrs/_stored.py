"""The stored form of fits and results: what pickle keeps, and how later releases open it.

A stored object is a call of `restore` with its kind, a format number and a state made of built-in
and NumPy values. pandas objects are taken apart, because their own pickles depend on the version of
pandas. This module's path and `restore` are part of the format, so they never move. To change a
state, raise `FORMAT` and add the migration here.
"""

from __future__ import annotations

import contextlib
import sys
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ._errors import InputError

FORMAT = 2
State = dict[str, Any]
#: The key that marks a dict as the parts of a pandas object.
_PANDAS = "elrs.pandas"


class Stored:
    """An object that pickles as a plain state."""

    __slots__ = ()
    _kinds: ClassVar[dict[str, type[Stored]]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls._kind = kind
            Stored._kinds[kind] = cls

    def _state(self) -> State:
        raise NotImplementedError

    @classmethod
    def _restore(cls, state: State) -> Self:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self._kind, FORMAT, _packed(self._state()))


class StoredFields(Stored):
    """A stored object whose state is the arguments of its constructor."""

    def _state(self) -> State:
        return dict(vars(self))

    @classmethod
    def _restore(cls, state: State) -> Self:
        return cls(**state)


def restore(kind: str, version: int, state: State) -> Stored:
    # A kind is known once its class has been loaded.
    package = sys.modules[__name__.partition(".")[0]]
    for name in package.__all__:
        getattr(package, name)
    if version > FORMAT or kind not in Stored._kinds:
        raise InputError(f"this {kind} was stored by a later release of elrs; upgrade to open it")
    return Stored._kinds[kind]._restore(_unpacked(state))


def _parts(value: Any) -> tuple[str, list[Any]] | None:
    """The name of a pandas object's kind, and the arguments from which `_BUILDERS` makes it."""
    if isinstance(value, pd.DataFrame):
        columns = [column.array for _, column in value.items()]
        return "frame", [columns, value.index, value.columns, value.attrs]
    if isinstance(value, pd.Series):
        return "series", [value.array, value.index, value.name]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.MultiIndex):
        return "levels", [list(value.levels), list(value.codes), list(value.names)]
    if isinstance(value, pd.Index):
        return "index", [value.array, value.name]
    if isinstance(value, pd.Categorical):
        return "categories", [value.codes, value.categories, value.ordered]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        if type(value) is pd.arrays.NumpyExtensionArray or isinstance(value.dtype, np.dtype):
            return "array", [np.asarray(value)]
        return "values", [
            np.where(value.isna(), np.array(None), np.asarray(value, dtype=object)),
            str(value.dtype),
        ]
    return None


def _frame(columns: list[Any], index: Any, names: Any, attrs: dict[Any, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(names, axis=1)
    frame.attrs = attrs
    return frame


def _values(values: Any, dtype: str) -> Any:
    """The values in their type or, if pandas cannot read its name back, in one that it infers."""
    # "str" names the default type of text, which pandas infers in every version.
    with contextlib.suppress(TypeError, NotImplementedError):
        return values if dtype == "str" else pd.array(values, dtype=dtype)
    return pd.array(values)


_BUILDERS: dict[str, Any] = {
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index=index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "categories": pd.Categorical.from_codes,
    "array": lambda values: values,
    "values": _values,
}


def _within(value: Any, convert: Any) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return type(value)(map(convert, value)) if type(value) in (list, tuple) else value


def _packed(value: Any) -> Any:
    parts = _parts(value)
    return _within(value if parts is None else {_PANDAS: parts}, _packed)


def _unpacked(value: Any) -> Any:
    value = _within(value, _unpacked)
    if type(value) is dict and _PANDAS in value:
        kind, arguments = value[_PANDAS]
        return _BUILDERS[kind](*arguments)
    return value
