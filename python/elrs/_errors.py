"""The exception, the warnings, and the checks of scalar arguments."""

from __future__ import annotations

import contextlib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

T = TypeVar("T")
_PACKAGE = os.path.dirname(__file__) + os.sep
Held = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held", default=None)


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix.

    Attributes:
        covariates: If means are out of reach, the columns at fault; otherwise empty.
    """

    covariates: Sequence[str] = ()

    __module__ = "elrs"


class ConvergenceWarning(UserWarning):
    """A solve or a sampler found no reliable answer."""

    __module__ = "elrs"


class DroppedRowsWarning(UserWarning):
    """Rows with missing values were left out."""

    __module__ = "elrs"


class DataWarning(UserWarning):
    """The data were read in a way that may not be the one meant."""

    __module__ = "elrs"


def caller() -> tuple[FrameType, int]:
    """The innermost frame outside this package, and its distance from our caller."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warns at the user's own line."""
    if (held := _held.get()) is not None:
        held.append((message, category))
    else:
        warnings.warn(message, category, stacklevel=caller()[1])


@contextlib.contextmanager
def held_warnings() -> Iterator[Held]:
    """Gathers this thread's warnings in place of giving them."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def each_warning_once(call: Callable[[], T]) -> T:
    """Makes a call that has several parts, and gives their warnings without repeats."""
    with held_warnings() as held:
        result = call()
    for warning in dict.fromkeys(held):
        warn(*warning)
    return result


def warn_not_converged(what: str) -> None:
    warn(
        f"{what} did not converge and is reported as NaN. Raise the iteration limits in "
        "control=elrs.Control(...), try a hypothesis nearer the estimate or, if the model has "
        "them, calibration='adjusted' or method='eel', which stay finite at the edge of the data",
        ConvergenceWarning,
    )


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not known, with the nearest one that is."""
    import difflib

    # A NumPy scalar is shown as the plain value that the user wrote.
    name = name.item() if type(name).__module__ == "numpy" and hasattr(name, "item") else name
    names = [str(item) for item in known]
    wanted = str(name).strip().lower()
    lowered = {item.strip().lower(): item for item in names}
    near = [item for item in lowered if item.startswith(wanted + "[")]
    near = near or difflib.get_close_matches(wanted, lowered, n=1, cutoff=0.5)
    hint = f" Did you mean {lowered[near[0]]!r}?" if near else ""
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return InputError(f"unknown {kind} {name!r}.{hint} The choices are: {listed}")


def real(value: object, name: str) -> float:
    if type(value) is float and value == value:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value)


def whole(value: object, name: str, least: int = 1) -> int:
    if type(value) is int and least <= value < 2**63:
        return value
    number = real(value, name)
    if not least <= number < 2**63 or not number.is_integer():
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a string, not {value!r}")
    return value


def level(alpha: object) -> float:
    if isinstance(alpha, (str, list)):
        raise InputError(f"alpha must be a number, not {alpha!r}; names go in of=")
    value = real(alpha, "alpha")
    if not 0 < value < 1:
        raise InputError(
            f"alpha must lie strictly between 0 and 1, not {alpha}; use 0.05 for 95% confidence"
        )
    if value > 0.5:
        warn(
            f"alpha is one minus the confidence level, so alpha={value:g} asks for "
            f"{100 - 100 * value:g}% confidence; for {100 * value:g}%, use alpha={1 - value:.6g}",
            DataWarning,
        )
    return value
