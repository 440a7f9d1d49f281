"""The result of testing one hypothesis."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import pandas as pd

from .. import _core
from .._errors import ConvergenceWarning, DataWarning, text, unknown, warn, warn_not_converged
from .._input import arrays
from .._input.row_labels import RowLabels
from .._stored import State, Stored
from .._types import Array
from .lacks import explain, sentence
from .outcome import Outcome
from .summary import Summary, number, probability

_CALIBRATIONS = {"chi2": "chi-square", "f": "F", "bartlett": "Bartlett-corrected chi-square"}
_CALIBRATIONS |= {"adjusted": "adjusted likelihood, chi-square", "monte_carlo": "Monte Carlo"}
_CALIBRATIONS |= {"small_sample": "small-sample F"}
_ALTERNATIVES = ("two-sided", "less", "greater")


def describe(
    calibration: str, draws: int, failed: int, infeasible: int, scale: float | None = 1
) -> str:
    """A calibration in words, with its factor and what became of its draws."""
    parts = [f"factor {scale:.4f}"] if calibration == "bartlett" and scale else []
    parts += [f"{draws:,} draws"] if draws else []
    if draws and calibration not in ("monte_carlo", "small_sample"):
        parts += [f"{infeasible:,} outside the hull", f"{failed:,} failed"]
    name = _CALIBRATIONS.get(calibration, calibration)
    return f"{name} ({', '.join(parts)})" if parts else name


def check_draws(reference: _core.Reference, critical_value: float = 0.0) -> None:
    draws, failed = reference.draws, reference.failed
    if draws and critical_value == float("inf"):
        warn(
            f"the estimate is outside the hull of {reference.infeasible:,} of {draws:,} resamples, "
            "so the bootstrap's critical value is infinite and nothing is rejected. Too few rows "
            "carry this contrast; use another calibration, or a larger alpha",
            DataWarning,
        )
    if failed > 0.01 * draws:
        warn(
            f"{failed:,} of {draws:,} resamples did not converge and were left out, so the "
            "calibration is doubtful; simplify the model or use another calibration",
            ConvergenceWarning,
        )


class Context(NamedTuple):
    """What a test was, and what the parts of its result are called."""

    #: Put into words only when they are asked for.
    hypothesis: object = "E g = 0"
    calibration: str = "chi2"
    alpha: float = 0.05
    method: str = "Empirical likelihood"
    names: Sequence[str] | None = None
    moments: Sequence[str] | None = None
    rows: RowLabels = RowLabels()
    #: For one equation, its left side at the estimate less its right.
    gap: float | None = None
    alternative: str = "two-sided"
    #: The p-value and the critical value, if the alternative is one side.
    one_sided: tuple[float, float] | None = None


def alternative_name(given: object) -> str:
    name = text(given, "alternative").lower()
    if name not in _ALTERNATIVES:
        raise unknown("alternative", given, _ALTERNATIVES)
    return name


def _labelled(values: Array | None, names: Sequence[str] | None) -> Any:
    return (
        values if values is None or names is None else pd.Series(values, index=arrays.labels(names))
    )


@dataclasses.dataclass(frozen=True)
class StoredReference:
    """What a stored test keeps of its reference distribution."""

    scale: float
    draws: int
    failed: int
    infeasible: int
    critical: float
    df_denominator: float | None = None
    lack: str | None = None

    def critical_value(self, alpha: float) -> float:
        return self.critical


@dataclasses.dataclass(frozen=True)
class StoredTest:
    """The fields of a test from Rust, as a stored test keeps them."""

    reference: StoredReference
    statistic: float
    df: int
    pvalue: float
    status: str
    iterations: int
    residual: float
    log_likelihood: float
    params: Array | None
    multipliers: Array | None
    probabilities: Any
    one_sided_moment: int | None


Result: TypeAlias = "_core.Test | _core.CensoredTest | StoredTest"


class HypothesisTest(Outcome[Result], Stored, kind="test"):
    """A likelihood-ratio test. Printing it shows what was tested and how it was calibrated.

    Vectors are pandas Series where the input had labels, and NumPy arrays where it had none.
    """

    __slots__ = ("_context",)

    def __init__(self, result: Result, context: Context) -> None:
        self._core, self._context = result, context

    @classmethod
    def _new(cls, result: _core.Test, context: Context) -> Self:
        """Wraps a fresh result, warning of anything doubtful in it."""
        if result.status == "not_converged" and result.multipliers is not None:
            warn(
                f"the criterion is lower under {context.hypothesis} than at the estimate, which is "
                "therefore only a local minimum; the statistic is NaN. Fit again with this test's "
                "params as the start, or with another method",
                ConvergenceWarning,
            )
        elif result.status == "not_converged":
            warn_not_converged(f"the test of {context.hypothesis}")
        if context.calibration in ("bootstrap", "bartlett"):
            check_draws(result.reference, result.reference.critical_value(context.alpha))
        return cls(result, context)

    @property
    def hypothesis(self) -> str:
        """What was tested."""
        return str(self._context.hypothesis)

    @property
    def calibration(self) -> str:
        """The name of the calibration."""
        return self._context.calibration

    @property
    def alpha(self) -> float:
        """The level of `critical_value`."""
        return self._context.alpha

    @property
    def statistic(self) -> float:
        """-2 log R: infinite if infeasible, and NaN if not converged."""
        return self._core.statistic

    @property
    def df(self) -> int:
        """The number of independent restrictions."""
        return self._core.df

    @property
    def df_denominator(self) -> float | None:
        """The denominator's degrees of freedom, if the calibration is a multiple of an F."""
        return self._core.reference.df_denominator

    @property
    def _lack(self) -> str | None:
        return self._core.reference.lack

    @property
    def pvalue(self) -> float:
        """The p-value under the calibration; NaN if the data show no variance to base it on."""
        one_sided = self._context.one_sided
        return self._core.pvalue if one_sided is None else one_sided[0]

    @property
    def alternative(self) -> str:
        """`"two-sided"`, or the side that is tested against: `"less"` or `"greater"`."""
        return self._context.alternative

    @property
    def signed_root(self) -> float | None:
        """The statistic's root, negative if the estimate is below the value tested.

        It is `None` unless the hypothesis is one equation about a `Fit`.
        """
        gap = self._context.gap
        return None if gap is None else math.copysign(math.sqrt(self.statistic), gap)

    @property
    def critical_value(self) -> float:
        """The value above which the statistic rejects at level `alpha`."""
        if self._context.one_sided is not None:
            return self._context.one_sided[1]
        return self._core.reference.critical_value(self.alpha)

    @property
    def log_ratio(self) -> float:
        """log R, which is minus half the statistic."""
        return -0.5 * self.statistic

    @property
    def log_likelihood(self) -> float:
        """The weighted sum of the logarithms of the observations' probabilities."""
        return self._core.log_likelihood

    @property
    def draws(self) -> int:
        """The number of resamples behind the calibration, or 0."""
        return self._core.reference.draws

    @property
    def failed_draws(self) -> int:
        """Resamples whose solve failed; they are left out."""
        return self._core.reference.failed

    @property
    def infeasible_draws(self) -> int:
        """Resamples outside the hull; they count as infinite."""
        return self._core.reference.infeasible

    @property
    def params(self) -> Any:
        """The parameters under the hypothesis, or `None` if there are none."""
        return _labelled(self._core.params, self._context.names)

    @property
    def multipliers(self) -> Any:
        """The multipliers, or `None`: p is proportional to `rho'(g @ multipliers)`."""
        return _labelled(self._core.multipliers, self._context.moments)

    @property
    def probabilities(self) -> Any:
        """The probabilities under the hypothesis, or `None`. An adjusted test has one extra."""
        adjusted = self.calibration == "adjusted"
        return self._context.rows.probabilities(self._core, adjusted=adjusted)

    def summary(self) -> Summary:
        """The test as text, HTML or LaTeX."""
        drawn = self.draws, self.failed_draws, self.infeasible_draws
        calibration = describe(self.calibration, *drawn, self._core.reference.scale)
        if self.df_denominator is not None:
            calibration += f" on {self.df} and {number(self.df_denominator)} df"
        facts = [
            ("Hypothesis", self.hypothesis),
            ("Statistic", f"{number(self.statistic)} on {self.df} df"),
            ("p-value", probability(self.pvalue)),
            ("Critical value", f"{number(self.critical_value)} at alpha = {self.alpha:g}"),
            ("Calibration", calibration),
            ("Status", self.status),
        ]
        if self._context.one_sided is not None and self.signed_root is not None:
            facts.insert(1, ("Alternative", self.alternative))
            facts.insert(3, ("Signed root", number(self.signed_root)))
        notes = [sentence(explain(self._lack, lambda: "some group"))] if self._lack else []
        if self.status == "infeasible":
            notes.append("No probabilities on the observed data satisfy the hypothesis.")
        if (moment := self._core.one_sided_moment) is not None:
            name = repr(self._context.moments[moment]) if self._context.moments else moment
            notes.append(f"Moment {name} has the same sign in every row, so its mean cannot be 0.")
        return Summary(f"{self._context.method} test", facts, [], notes)

    def __str__(self) -> str:
        return self.summary().as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _state(self) -> State:
        fields = [field.name for field in dataclasses.fields(StoredTest)]
        state = {name: getattr(self._core, name) for name in fields if name != "reference"}
        context = self._context._asdict()
        context |= {"hypothesis": self.hypothesis, "rows": vars(self._context.rows)}
        reference = self._core.reference
        details = reference.scale, reference.draws, reference.failed, reference.infeasible
        return {
            "result": state,
            "details": details,
            "critical_value": self.critical_value,
            "law": {"df_denominator": self.df_denominator, "lack": self._lack},
            "context": context,
        }

    @staticmethod
    def _stored_parts(state: State) -> tuple[StoredTest, Context]:
        scale, draws, failed, infeasible = state["details"]
        reference = StoredReference(
            scale, draws, failed, infeasible, state["critical_value"], **state.get("law", {})
        )
        context = state["context"] | {"rows": RowLabels(**state["context"]["rows"])}
        return StoredTest(reference, **state["result"]), Context(**context)

    @classmethod
    def _restore(cls, state: State) -> Self:
        return cls(*cls._stored_parts(state))
