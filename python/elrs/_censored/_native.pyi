from collections.abc import Sequence

from .._core import Interval, Reference, Region
from .._input.control import Control
from .._types import Array, Drawing, Equations, Level
from ._kernels import Recipe
from ._samples import Group

__all__ = ["Censored", "CensoredTest"]

class Counts:
    right: float
    events: float
    left: float

class Ends:
    first: float | None
    last: float | None

class Curve:
    support: Array
    jumps: Array

class CensoredTest:
    statistic: float
    df: int
    pvalue: float
    reference: Reference
    status: str
    iterations: int
    residual: float
    log_likelihood: float
    trace: Array
    params: Array | None
    multipliers: Array | None
    probabilities: list[Array] | None
    one_sided_moment: None

class Censored:
    params: Array
    standard_errors: Array
    status: str
    iterations: int
    residual: float
    log_likelihood: float
    horizon: float | None
    cuts: list[float | None]
    censored_ends: list[float | None]
    counts: list[Counts]
    closed_ends: list[Ends]
    def __new__(
        cls,
        groups: Sequence[Group],
        kernels: Sequence[Recipe],
        horizon: str | float | None,
        control: Control | None,
    ) -> Censored: ...
    @staticmethod
    def check_size(rows: int, columns: int) -> None: ...
    def observations(self) -> list[Array]: ...
    def doubt(self, kernel: int, alpha: float) -> Reference | None: ...
    def curves(self) -> list[Curve]: ...
    def test(
        self, hypothesis: Equations, drawing: Drawing, control: Control | None
    ) -> CensoredTest: ...
    def conf_int(
        self, of: list[int], level: Level, drawing: Drawing, control: Control | None
    ) -> list[Interval]: ...
    def conf_region(
        self, of: list[int], points: int, level: Level, drawing: Drawing, control: Control | None
    ) -> Region: ...
