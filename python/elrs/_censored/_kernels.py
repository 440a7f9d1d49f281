"""From kernels as users give them to names and tables of values, which the Rust side reads."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import DataWarning, InputError, unknown, warn
from .._input import arrays
from .._types import Array
from ..kernels import Kernel
from ._samples import Sample

_NULLS = {"mann_whitney": 0.5, "greater": 0.5, "greater_equal": 0.5, "difference": 0.0}


class Named(NamedTuple):
    name: str
    argument: float = 0.0


class Parts(NamedTuple):
    """a(x) - b(y), at each sample's distinct times."""

    a: Array
    b: Array


class Matrix(NamedTuple):
    """A value for each pair of rows or, if `tabulated`, of distinct times."""

    values: Array
    tabulated: bool


Recipe = Named | Parts | Matrix


class Prepared(NamedTuple):
    """A kernel's label, its natural null if it has one, and what the Rust side builds it from."""

    label: str
    null: float | None
    recipe: Recipe

    def state(self) -> tuple[Any, ...]:
        return self.label, self.null, tuple(self.recipe)

    @classmethod
    def restore(cls, state: tuple[Any, ...]) -> Prepared:
        label, null, (first, second) = state
        form = Named if isinstance(first, str) else Matrix if first.ndim == 2 else Parts
        return cls(label, null, form(first, second))


class _Reader:
    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples, self.paired = samples, len(samples) == 2

    @functools.cached_property
    def times(self) -> list[Array]:
        return [np.unique(sample.times) for sample in self.samples]

    def read(self, kernel: Any) -> Prepared:
        if isinstance(kernel, str):
            name, names = kernel.lower(), list(_NULLS) if self.paired else ["mean"]
            if name in ("rmst", "survival"):
                raise InputError(f"that kernel needs a time; pass elrs.kernels.{name}(time)")
            if name not in names:
                raise unknown("kernel" if self.paired else "one-sample kernel", kernel, names)
            return Prepared(name, _NULLS.get(name), Named(name if self.paired else "difference"))
        if isinstance(kernel, Kernel):
            return self._separable(kernel)
        if not callable(kernel):
            return Prepared("matrix", None, Matrix(self._matrix(kernel), False))
        name = getattr(kernel, "__name__", "")
        label = name if name.isidentifier() else "g"
        if not self.paired:
            return self._separable(Kernel(label, None, kernel))
        x, y = self.times
        _core.Censored.check_size(len(x), len(y))
        grid = [np.broadcast_to(each, (len(x), len(y))) for each in (x[:, None], y)]
        return Prepared(label, None, Matrix(_evaluate(kernel, label, *grid), True))

    def _separable(self, kernel: Kernel) -> Prepared:
        if kernel._named is not None:
            least = min(sample.times.min() for sample in self.samples)
            if kernel._named[0] == "rmst" and least < 0:
                warn(
                    f"{kernel.label} counts survival from time 0, but the times include the "
                    f"negative {least:g}; check for swapped dates, or use kernels.separable",
                    DataWarning,
                )
            return Prepared(kernel.label, 0.0 if self.paired else None, Named(*kernel._named))
        assert kernel._a is not None
        if kernel._b is not None and not self.paired:
            raise InputError("there is no y for the second function of separable; leave it out")
        a = _evaluate(kernel._a, kernel.label, self.times[0].copy())
        if kernel._b is None:
            b = np.zeros(len(self.times[1]) if self.paired else 1)
            return Prepared(kernel.label, None, Parts(a, b))
        b = _evaluate(kernel._b, kernel.label, self.times[1].copy())
        return Prepared(kernel.label, 0.0, Parts(a, b))

    def _matrix(self, kernel: Any) -> Array:
        if not hasattr(kernel, "__len__"):
            raise InputError(
                "kernel must be a name, one of elrs.kernels, a vectorised function, a matrix or a "
                f"list of these, not {kernel!r:.60}"
            )
        kept = [sample.given for sample in self.samples if sample.given is not None]
        if len(kept) < len(self.samples):
            raise InputError("CensoredData keeps no order of rows, so pass a function as kernel")
        kept += [] if self.paired else [np.ones(1, dtype=bool)]
        shape = len(kept[0]), len(kept[1])
        _core.Censored.check_size(*shape)
        values = arrays.matrix(kernel, "kernel").values
        if values.shape != shape:
            columns = "one column for each y" if self.paired else "one column"
            raise InputError(
                f"a kernel matrix needs one row for each x and {columns}, so shape {shape}, but "
                f"has shape {values.shape}"
            )
        return values[np.ix_(*kept)]


def _evaluate(function: Callable[..., Any], label: str, *times: Array) -> Array:
    values = np.asarray(function(*times))
    if values.shape != times[0].shape:
        raise InputError(
            f"kernel {label!r} returned shape {values.shape} for arguments of shape "
            f"{times[0].shape}; it must work element by element, and not be a constant"
        )
    if values.dtype.kind not in "biuf":
        raise InputError(f"kernel {label!r} must return real numbers, not {values.dtype}")
    return values.astype(np.float64)


def _is_kernel(item: Any, paired: bool) -> bool:
    """Whether an item of a list is a kernel, and not part of a matrix written as a list."""
    if isinstance(item, str | Kernel) or callable(item) or len(getattr(item, "shape", ())) > 1:
        return True
    if not paired:
        return hasattr(item, "__len__") and len(item) > 1
    return isinstance(item, list | tuple) and len(item) > 0 and hasattr(item[0], "__len__")


def prepare(kernel: Any, samples: Sequence[Sample]) -> list[Prepared]:
    """One kernel or a list of them, with labels that differ."""
    reader, listed = _Reader(samples), isinstance(kernel, list | tuple)
    several = listed and (not kernel or any(_is_kernel(item, reader.paired) for item in kernel))
    read = [reader.read(item) for item in (kernel if several else [kernel])]
    labels = [each.label for each in read]
    return [
        each._replace(label=f"{each.label}[{at}]") if labels.count(each.label) > 1 else each
        for at, each in enumerate(read)
    ]
