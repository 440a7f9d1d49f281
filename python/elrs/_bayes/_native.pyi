from typing import Any, TypedDict

import numpy as np
import numpy.typing as npt

from .._core import Fit
from .._input.control import Control
from .._input.settings import Settings
from .._types import Array, Mask
from ._penalty import Parts
from ._sampling import Plan

__all__ = ["Chains", "Tilted", "diagnose", "posterior", "tilted", "tilted_plain"]

class Tilted:
    log_ratio: float
    status: str
    iterations: int
    residual: float
    multipliers: Array | None
    probabilities: Array | None
    penalty_probability: float | None
    gradient: Array | None

class Chains(TypedDict):
    draws: Array
    diverging: Mask
    steps: npt.NDArray[np.uint64]
    energy: Array
    step_sizes: Array
    failures: int
    default_means: list[float]
    default_sds: list[float]
    lower_limits: list[float]
    upper_limits: list[float]

class Diagnosis(TypedDict):
    mean: float
    sd: float
    lower: float
    median: float
    upper: float
    mcse: float
    ess_bulk: float
    ess_tail: float
    r_hat: float

def tilted(g: Array, penalty: Parts | None, settings: Settings) -> Tilted: ...
def tilted_plain(g: npt.NDArray[Any], penalty: Parts | None) -> Tilted | None: ...
def posterior(fit: Fit, plan: Plan, first: int, chains: int, control: Control | None) -> Chains: ...
def diagnose(draws: Array, alpha: float) -> list[Diagnosis]: ...
