from typing import Any

import numpy.typing as npt

from .._core import Fit
from .._input.control import Control
from .._input.rows import Settings
from .._types import Array
from ._penalty import Parts
from ._sampling import Plan

__all__ = ["Tilted", "diagnose", "posterior", "tilted", "tilted_plain"]

class Tilted:
    log_ratio: float
    outcome: tuple[str, int, float]
    multipliers: Array | None
    probabilities: Array | None
    penalty_probability: float | None
    gradient: Array | None

def tilted(g: Array, penalty: Parts | None, settings: Settings) -> Tilted: ...
def tilted_plain(g: npt.NDArray[Any], penalty: Parts | None) -> Tilted | None: ...
def posterior(
    fit: Fit, plan: Plan, first: int, chains: int, control: Control | None
) -> dict[str, Any]: ...
def diagnose(draws: Array, alpha: float) -> list[list[float]]: ...
