"""Survival analysis: curves, Cox's model and accelerated failure time."""

from .comparison import SurvivalTest
from .curves import SurvivalCurves, survival
from .failure_time import aft
from .hazards import CoxFit, cox

__all__ = ["CoxFit", "SurvivalCurves", "SurvivalTest", "aft", "cox", "survival"]
