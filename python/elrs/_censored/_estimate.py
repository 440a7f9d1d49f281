"""What censored samples give before any test: estimates and curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from .. import _core
from .._input.control import Control, checked
from .._results.export import TableExport
from .._results.model import Model
from .._results.summary import count
from .._stored import State, Stored
from .._types import Array
from . import _curves, _ends
from ._kernels import Named, Prepared
from ._samples import Group

#: `"auto"`, a time, or `None`.
Horizon = str | float | None
#: The settings that bear on censored samples and can be stored.
_SETTINGS = ("max_iterations", "tolerance", "threads", "progress")


class Estimate(TableExport[_core.Censored], Stored):
    """The part of a `CensoredFit` that its tests refer to."""

    __slots__ = ("_given_calibration", "_given_control", "_groups", "_horizon", "_kernels", "_time")

    def __init__(
        self,
        groups: list[Group],
        kernels: list[Prepared],
        time: str,
        horizon: Horizon,
        calibration: str | None,
        control: Control | None,
    ) -> None:
        self._groups, self._kernels, self._time = groups, kernels, time
        self._horizon, self._given_control, self._cache = horizon, control, {}
        self._core = _core.Censored(groups, [kernel.recipe for kernel in kernels], horizon, control)
        self._given_calibration = calibration
        if self._is_named:
            # Rust's own sorted times are all that these kernels need to be stored.
            self._groups = [
                Group(group.name, np.empty(0), np.empty(0, np.uint8), None) for group in groups
            ]

    @property
    def _is_named(self) -> bool:
        return all(isinstance(kernel.recipe, Named) for kernel in self._kernels)

    @property
    def _calibration(self) -> str:
        return self._given_calibration or "chi2"

    def _control(self, control: Control | None) -> Control | None:
        return checked(control) or self._given_control

    @property
    def _labels(self) -> list[str]:
        return [kernel.label for kernel in self._kernels]

    def _by_time(self, values: Sequence[Array]) -> tuple[pd.Series[float], ...]:
        return tuple(
            pd.Series(own, index=pd.Index(times, name=self._time), name=name, copy=True)
            for own, times, name in zip(values, self.support, self.groups, strict=True)
        )

    @property
    def params(self) -> pd.Series[float]:
        """One estimate for each kernel."""
        return self._series(self._core.params, "estimate")

    @property
    def model(self) -> Model:
        """The names of the times and of the kernels."""
        return Model("censored samples", self._labels, self._labels, self._time)

    @property
    def bse(self) -> pd.Series[float]:
        """Standard errors from the observed information: under right censoring, Greenwood's."""
        return self._series(self._kept("errors", lambda: self._core.standard_errors), "std_error")

    @property
    def horizon(self) -> float | None:
        """The time beyond which outcomes are not told apart: Mann-Whitney's, if that is a kernel.

        It is infinite if the samples end in events, and `None` if last times count as events.
        """
        return self._core.horizon

    @property
    def groups(self) -> tuple[str, ...]:
        """What the samples are called, such as `("trt = 1", "trt = 2")`."""
        return tuple(group.name for group in self._groups)

    @property
    def nobs(self) -> int | float:
        """The number of observations in all, with their counts."""
        total = sum(each.right + each.events + each.left for each in self._core.counts)
        return int(total) if float(total).is_integer() else total

    @property
    def log_likelihood(self) -> float:
        """The censored log likelihood at its unconstrained maximum."""
        return self._core.log_likelihood

    @property
    def support(self) -> tuple[Array, ...]:
        """Each sample's distinct event times, ascending, and `inf` if some outlive the horizon."""
        return tuple(curve.support for curve in self._core.curves())

    @property
    def jumps(self) -> tuple[pd.Series[float], ...]:
        """Each sample's masses, indexed by time."""
        return self._by_time([curve.jumps for curve in self._core.curves()])

    @property
    def survival(self) -> tuple[pd.Series[float], ...]:
        """Each sample's probability of a strictly later time, indexed by time."""
        return tuple(map(_curves.survival, self.jumps))

    @property
    def probabilities(self) -> pd.Series[float]:
        """`jumps` as one Series, indexed by sample (if there are two) and time."""
        return _curves.joined(self.jumps)

    @property
    def _title(self) -> str:
        return f"{'Two' if len(self._groups) == 2 else 'One'}-sample empirical likelihood"

    def _facts(self) -> list[tuple[str, str]]:
        facts = []
        for side, name, counts in zip("xy", self.groups, self._core.counts, strict=False):
            right, events, left = counts.right, counts.events, counts.left
            parts = [f"{count(right + events + left)} observations", f"{count(events)} events"]
            parts += [f"{count(right)} right-censored"] if right else []
            parts += [f"{count(left)} left-censored"] if left else []
            facts.append(
                (side, ", ".join(parts) if name == side else f"{name} ({', '.join(parts)})")
            )
        return facts

    def _notes(self) -> list[str]:
        return list(
            self._kept("notes", lambda: _ends.notes(self._core, self._kernels, self.groups))
        )

    def _state(self) -> State:
        control = self._given_control and {
            name: getattr(self._given_control, name) for name in _SETTINGS
        }
        kernels = [kernel.state() for kernel in self._kernels]
        groups = self._groups
        if self._is_named:
            groups = [
                Group(name, own[:, 0], own[:, 1].astype(np.uint8), own[:, 2])
                for name, own in zip(self.groups, self._core.observations(), strict=True)
            ]
        return {
            "groups": [tuple(group) for group in groups],
            "calibration": self._given_calibration,
            "kernels": kernels,
            "time": self._time,
            "horizon": self._horizon,
            "control": control,
        }

    @classmethod
    def _restore(cls, state: State) -> Self:
        control = state["control"] and Control(**state["control"])
        return cls(
            [Group(*each) for each in state["groups"]],
            [Prepared.restore(each) for each in state["kernels"]],
            state["time"],
            state.get("horizon"),
            state.get("calibration"),
            control,
        )
