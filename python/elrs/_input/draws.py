"""Seeds, and spreading random draws over an executor."""

from __future__ import annotations

import dataclasses
import functools
import os
import pickle
import sys
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import numpy as np

from .._errors import text, whole
from .._progress import open_bar
from .._types import Array, Drawing
from .control import Control

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
CHI2 = Drawing()
#: The most tasks that one job is cut into.
MOST_TASKS = 64


def seed_of(seed: Any) -> int:
    """A seed as 64 bits; a fresh one for `None`, and the next from a NumPy generator."""
    if seed is None:
        return int.from_bytes(os.urandom(8))
    if hasattr(seed, "bit_generator"):
        return int.from_bytes(seed.bytes(8))
    return seed % 2**64 if type(seed) is int and seed >= 0 else whole(seed, "seed", 0)


def drawing(calibration: str, draws: int, seed: Any) -> Drawing:
    if calibration == "chi2" and type(draws) is int and draws > 0:
        return CHI2
    name, count = text(calibration, "calibration").lower(), whole(draws, "draws")
    if name == "chi2":
        return CHI2
    plan = Drawing(name, count)
    return plan._replace(seed=seed_of(seed)) if plan.is_random else plan


def local(control: Control | None) -> Control | None:
    """The settings for a worker, which neither passes work on nor shows progress."""
    return control and dataclasses.replace(control, executor=None, progress=False)


class _Parcel:
    """A call that, once pickled, is unpickled only by the worker that makes it.

    Dask unpickles tasks on the client and the scheduler too, and a fit is estimated each time.
    """

    def __init__(self, call: Callable[[], Any] | bytes) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Any, ...]:
        cloudpickle = sys.modules.get("cloudpickle")
        if cloudpickle is not None and not isinstance(self._call, bytes):
            self._call = cloudpickle.dumps(self._call)
        return _Parcel, (self._call,)

    def open(self) -> Any:
        return (pickle.loads(self._call) if isinstance(self._call, bytes) else self._call)()


def spread(
    control: Control, task: Callable[..., T], arguments: Sequence[tuple[Any, ...]]
) -> list[T]:
    """Runs a task for each set of arguments on the control's executor, with results in order."""
    executor: Executor | None = control.executor
    assert executor is not None
    futures = [
        executor.submit(_Parcel.open, _Parcel(functools.partial(task, *each))) for each in arguments
    ]
    began, bar, results = time.monotonic(), None, []
    try:
        for future in futures:
            results.append(future.result())
            if (
                bar is None
                and control.progress is not False
                and (control.progress or time.monotonic() - began > 2)
            ):
                bar = open_bar(control.progress)
            if bar is not None:
                bar.show(len(results), len(futures))
    finally:
        for future in futures:
            future.cancel()
        if bar is not None:
            bar.close()
    return results


class _Delivered(Exception):
    """Carries a worker's draws out of the call that asked for them."""


@dataclasses.dataclass
class _Share:
    """The Python side of the crate's `Delegate`."""

    call: Callable[[Drawing, Control | None], object]
    drawing: Drawing
    control: Control | None
    part: range | None = None

    def gather(self, count: int, grain: int) -> Array:
        assert self.control is not None
        size = grain * -(-count // (grain * MOST_TASKS))
        parts = [range(start, min(start + size, count)) for start in range(0, count, size)]
        tasks = [(_Share(self.call, self.drawing, local(self.control), part),) for part in parts]
        return np.concatenate(spread(self.control, _Share.work, tasks))

    def deliver(self, numbers: Array) -> NoReturn:
        raise _Delivered(numbers)

    def work(self) -> Array:
        try:
            self.call(self.drawing._replace(share=self), self.control)
        except _Delivered as delivered:
            return np.asarray(delivered.args[0])
        raise RuntimeError("a worker made no draws; does it run the same version of elrs?")


def call_with(
    call: Callable[[Drawing, Control | None], T], drawing: Drawing, control: Control | None
) -> T:
    """Makes a call whose draws, if it has any, are made on the control's executor.

    Each worker repeats the call up to its draws, so `call` must be picklable.
    """
    if control is not None and control.executor is not None:
        drawing = drawing._replace(share=_Share(call, drawing, control))
    return call(drawing, control)


def _call_core(
    owner: Any, method: str, arguments: tuple[Any, ...], drawing: Drawing, control: Control | None
) -> Any:
    return getattr(owner._core, method)(*arguments, drawing, control)


def call_method(
    owner: Any, method: str, arguments: tuple[Any, ...], drawing: Drawing, control: Control | None
) -> Any:
    """`call_with` for a method of the Rust object of a fit, which can be pickled."""
    if control is None:
        return _call_core(owner, method, arguments, drawing, None)
    return call_with(functools.partial(_call_core, owner, method, arguments), drawing, control)
