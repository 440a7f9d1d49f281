"""Kernels for `two_sample` and `one_sample` that take an argument.

All of them have the form a(x) - b(y), so they take linear time and memory. With one sample the
term in y is left out. The kernels without an argument are named by strings: `"mann_whitney"`,
`"greater"`, `"greater_equal"`, `"difference"` and, for one sample, `"mean"`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from ._errors import InputError, real
from ._types import Array

__all__ = ["Kernel", "rmst", "separable", "survival"]


@dataclasses.dataclass(frozen=True, repr=False)
class Kernel:
    """What `rmst`, `survival` and `separable` return.

    Attributes:
        label: The name of its estimate in `params`.
    """

    label: str
    _named: tuple[str, float] | None = None
    _a: Callable[[Array], Any] | None = None
    _b: Callable[[Array], Any] | None = None

    def __repr__(self) -> str:
        return f"<Kernel {self.label}>"


def rmst(tau: float) -> Kernel:
    """min(x, tau) - min(y, tau): the difference of the mean survival times up to `tau`.

    Examples:
        >>> import elrs
        >>> veteran = elrs.datasets.load("veteran")
        >>> fit = elrs.two_sample("time ~ trt", veteran, elrs.kernels.rmst(365), status="status")
        >>> fit.params.round(3).to_dict()
        {'rmst(365)': 6.567}
    """
    tau = real(tau, "tau")
    return Kernel(f"rmst({tau:.10g})", ("rmst", tau))


def survival(t: float) -> Kernel:
    """[x > t] - [y > t]: the difference of the probabilities of surviving beyond `t`.

    Examples:
        >>> import elrs
        >>> fit = elrs.one_sample([1, 2, 3, 4], elrs.kernels.survival(3), status=[1, 0, 1, 1])
        >>> fit.params.round(3).to_dict()
        {'survival(3)': 0.375}
    """
    t = real(t, "t")
    return Kernel(f"survival({t:.10g})", ("survival", t))


def separable(
    a: Callable[[Array], Any], b: Callable[[Array], Any] | None = None, *, name: str = "separable"
) -> Kernel:
    """a(x) - b(y), for vectorised functions. Each is called once, with the distinct times.

    Args:
        a: The function of x.
        b: The function of y. Without it the kernel is a(x) alone; pass `a` again to compare the
            samples by one function.
        name: The name of the estimate in `params`.

    Examples:
        >>> import elrs, numpy as np
        >>> logs = elrs.kernels.separable(np.log2, np.log2, name="log ratio")
        >>> elrs.two_sample([2, 8, 32], [1, 4], logs).params.round(3).to_dict()
        {'log ratio': 2.0}
    """
    if not callable(a) or not (b is None or callable(b)):
        raise InputError("separable takes one or two vectorised functions, such as np.log")
    return Kernel(str(name), None, a, b)
