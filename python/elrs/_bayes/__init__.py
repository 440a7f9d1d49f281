"""Bayesian empirical likelihood: ETEL, RETEL and posterior sampling."""

from ._posterior import Posterior
from ._sampling import PosteriorMethod
from ._tilted import TiltedLikelihood, etel, retel

__all__ = ["Posterior", "PosteriorMethod", "TiltedLikelihood", "etel", "retel"]
