"""The result of a test on censored samples."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from .._results.summary import Summary, cells
from .._results.tests import Context, HypothesisTest, Result
from .._stored import State, Stored
from .._types import Array
from . import _curves
from ._estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

F = TypeVar("F", bound=Estimate)


class CensoredTest(HypothesisTest, Generic[F], kind="censored_test"):
    """A likelihood-ratio test on censored samples, with the distributions under the hypothesis.

    What describes them is `None` unless the test converged. Its `fit` has the same members without
    the hypothesis. Pairs are in the order x, y; with one sample they have one entry.
    """

    __slots__ = ("_fit", "_trace")

    def __init__(self, result: Result, context: Context, fit: F, trace: Array) -> None:
        super().__init__(result, context)
        self._fit, self._trace = fit, trace

    @property
    def fit(self) -> F:
        """The unconstrained fit, with its estimates, jumps and log likelihood."""
        return self._fit

    @property
    def log_likelihood(self) -> float:
        """The censored log likelihood under the hypothesis."""
        return super().log_likelihood

    @property
    def trace(self) -> Array:
        """The log likelihood of each iterate from the first that satisfies the hypothesis."""
        return np.array(self._trace)

    @property
    def params(self) -> Any:
        """The mean of every kernel under the hypothesis."""
        return None if (found := super().params) is None else found.copy()

    @property
    def multipliers(self) -> Any:
        """The multipliers of the kernels tested, such that `p = e / (W + multipliers @ H q)`.

        Here e holds the weights of the E step, W is their total, and H is the kernels less their
        values. This is emplik2's sign, and the opposite of `HypothesisTest.multipliers`.
        """
        return None if (found := super().multipliers) is None else found.copy()

    @property
    def support(self) -> tuple[Array, ...]:
        """Each sample's distinct event times, which the hypothesis does not change."""
        return self.fit.support

    @property
    def jumps(self) -> tuple[pd.Series[float], ...] | None:
        """Each sample's masses under the hypothesis, indexed by time."""
        found: Any = self._core.probabilities
        return None if found is None else self.fit._by_time(found)

    @property
    def survival(self) -> tuple[pd.Series[float], ...] | None:
        """Each sample's probability of a strictly later time under the hypothesis."""
        return None if (jumps := self.jumps) is None else tuple(map(_curves.survival, jumps))

    @property
    def probabilities(self) -> pd.Series[float] | None:
        """`jumps` as one Series, indexed by sample (if there are two) and time."""
        return None if (jumps := self.jumps) is None else _curves.joined(jumps)

    def summary(self) -> Summary:
        """The test as text, HTML or LaTeX."""
        plain = super().summary()
        return dataclasses.replace(
            plain,
            facts=[*self.fit._facts(), *plain.facts],
            tables=[("", cells(self.fit.params.to_frame()))],
            notes=[*plain.notes, *self.fit._notes()],
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the survival curves, with those under the hypothesis dashed over them."""
        ends = self.fit._core.censored_ends
        return _curves.plot(ax, self.fit.survival, self.survival, self.hypothesis, ends)

    def _state(self) -> State:
        return super()._state() | {"trace": self.trace, "fit": self.fit._state()}

    @classmethod
    def _restore(cls, state: State) -> Self:
        fit: Any = Stored._kinds["censored_fit"]._restore(state["fit"])
        return cls(*cls._stored_parts(state), fit, state["trace"])
