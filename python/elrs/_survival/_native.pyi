from typing import Any

from .._censored._surv import FollowUp
from .._core import Fit, Reference
from .._input.control import Control
from .._input.settings import Settings
from .._types import Array

__all__ = ["Curves", "GroupTest", "aft", "aft_horizon", "breslow", "cox", "martingale_residuals"]

class GroupTest:
    statistic: float
    df: int
    reference: Reference
    small_sample: Reference
    is_doubtful: bool
    status: str
    contrasts: Array

class Curves:
    def __new__(
        cls,
        rows: FollowUp,
        labels: Any,
        names: list[str],
        counts: Array | None,
        control: Control | None,
    ) -> Curves: ...
    def steps(self) -> list[Array]: ...
    def table(
        self, measure: str, arguments: list[float], alpha: float, control: Control | None
    ) -> Array: ...
    def conf_band(
        self, alpha: float, start: float | None, stop: float | None, control: Control | None
    ) -> list[tuple[Array, float]]: ...
    def log_rank(self, rho: float, alpha: float, control: Control | None) -> GroupTest: ...
    def compare(
        self,
        measure: tuple[str, float],
        contrast: str,
        reference: int,
        alpha: float,
        control: Control | None,
    ) -> GroupTest: ...

def cox(
    rows: FollowUp, x: Array, names: list[str], strata: Any, ties: str, settings: Settings
) -> Fit: ...
def breslow(fit: Fit, x: Array, strata: Any, times: list[float]) -> Array: ...
def martingale_residuals(fit: Fit) -> Array: ...
def aft(
    rows: FollowUp, x: Array, names: list[str], horizon: float | None, settings: Settings
) -> Fit: ...
def aft_horizon(fit: Fit) -> tuple[float, float]: ...
