"""Empirical likelihood: tests and intervals that assume no distribution.

>>> import elrs
>>> fit = elrs.glm("lfp ~ k5 + age + wc", elrs.datasets.load("mroz"), family="binomial")
>>> round(fit.test("k5 = -1.5").pvalue, 2)
0.66
"""

from . import _core, datasets, kernels
from ._bayes import Posterior, TiltedLikelihood, etel, retel
from ._censored import CensoredFit, CensoredTest, one_sample, two_sample
from ._control import Control, CressieRead, Divergence, Smooth, show_config
from ._equations import moments, nonlinear
from ._errors import ConvergenceWarning, DataWarning, DroppedRowsWarning, InputError
from ._evaluate import evaluate, screen
from ._fit import Fit
from ._models import correlation, mean, quantile, sd
from ._regression import glm, iv, lm
from ._shapes import ConfidenceRegion, Influence, Profile
from ._summary import Summary
from ._tests import HypothesisTest, MultipleTest

__version__: str = _core.VERSION

__all__ = [
    "CensoredFit",
    "CensoredTest",
    "ConfidenceRegion",
    "Control",
    "ConvergenceWarning",
    "CressieRead",
    "DataWarning",
    "Divergence",
    "DroppedRowsWarning",
    "Fit",
    "HypothesisTest",
    "Influence",
    "InputError",
    "MultipleTest",
    "Posterior",
    "Profile",
    "Smooth",
    "Summary",
    "TiltedLikelihood",
    "correlation",
    "datasets",
    "etel",
    "evaluate",
    "glm",
    "iv",
    "kernels",
    "lm",
    "mean",
    "moments",
    "nonlinear",
    "one_sample",
    "quantile",
    "retel",
    "screen",
    "sd",
    "show_config",
    "two_sample",
]
