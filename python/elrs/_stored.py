"""The stored form of fits and results: what pickle keeps, and how later releases open it.

A stored object is a call of `restore` with its kind, a format number and a state made of built-in,
NumPy and pandas values alone. This module's path and `restore` are part of the format, so they
never move. To change a state, raise `FORMAT` and add the migration here.
"""

from __future__ import annotations

from typing import Any, ClassVar, Self

from ._errors import InputError

FORMAT = 1
State = dict[str, Any]


class Stored:
    """An object that pickles as a plain state."""

    __slots__ = ()
    _kinds: ClassVar[dict[str, type[Stored]]] = {}
    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind = kind
            Stored._kinds[kind] = cls

    def _state(self) -> State:
        raise NotImplementedError

    @classmethod
    def _restore(cls, state: State) -> Self:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self._kind, FORMAT, self._state())


class StoredFields(Stored):
    """A stored object whose state is the arguments of its constructor."""

    def _state(self) -> State:
        return dict(vars(self))

    @classmethod
    def _restore(cls, state: State) -> Self:
        return cls(**state)


def restore(kind: str, version: int, state: State) -> Stored:
    if version > FORMAT or kind not in Stored._kinds:
        raise InputError(f"this {kind} was stored by a later release of elrs; upgrade to open it")
    return Stored._kinds[kind]._restore(state)
