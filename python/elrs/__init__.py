"""Empirical likelihood: tests and intervals that assume no distribution.

>>> import elrs
>>> fit = elrs.glm("lfp ~ k5 + age + wc", elrs.datasets.load("mroz"), family="binomial")
>>> round(fit.test("k5 = -1.5").pvalue, 2)
0.66
"""

import importlib
from typing import TYPE_CHECKING

from . import _core, _moved

if TYPE_CHECKING:
    from . import datasets, kernels
    from ._bayes import Posterior, TiltedLikelihood, etel, retel
    from ._censored import CensoredFit, CensoredTest, one_sample, two_sample
    from ._errors import ConvergenceWarning, DataWarning, DroppedRowsWarning, InputError
    from ._estimators.balance import Balance, balance
    from ._estimators.compare import compare
    from ._estimators.equations import moments, nonlinear
    from ._estimators.evaluate import evaluate, screen
    from ._estimators.models import correlation, mean, quantile, sd
    from ._estimators.quantreg import quantreg
    from ._estimators.regression import glm, iv, lm
    from ._fit import Fit
    from ._input.control import Control, CressieRead, Divergence, Smooth, show_config
    from ._input.survey import Design
    from ._results.multiple import MultipleTest
    from ._results.shapes import ConfidenceRegion, Influence, Profile
    from ._results.summary import Summary
    from ._results.tests import HypothesisTest
    from ._survival import CoxFit, SurvivalCurves, SurvivalTest, aft, cox, survival

__version__: str = _core.VERSION
_moved.install()

__all__ = [
    "Balance",
    "CensoredFit",
    "CensoredTest",
    "ConfidenceRegion",
    "Control",
    "ConvergenceWarning",
    "CoxFit",
    "CressieRead",
    "DataWarning",
    "Design",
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
    "SurvivalCurves",
    "SurvivalTest",
    "TiltedLikelihood",
    "aft",
    "balance",
    "compare",
    "correlation",
    "cox",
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
    "quantreg",
    "retel",
    "screen",
    "sd",
    "show_config",
    "survival",
    "two_sample",
]

# Each name is loaded when it is first used, so that a program pays only for what it calls.
_HOMES = {
    "_bayes": "Posterior TiltedLikelihood etel retel",
    "_censored": "CensoredFit CensoredTest one_sample two_sample",
    "_input.control": "Control CressieRead Divergence Smooth show_config",
    "_estimators.compare": "compare",
    "_estimators.quantreg": "quantreg",
    "_estimators.balance": "Balance balance",
    "_input.survey": "Design",
    "_estimators.equations": "moments nonlinear",
    "_errors": "ConvergenceWarning DataWarning DroppedRowsWarning InputError",
    "_estimators.evaluate": "evaluate screen",
    "_fit": "Fit",
    "_estimators.models": "correlation mean quantile sd",
    "_results.multiple": "MultipleTest",
    "_estimators.regression": "glm iv lm",
    "_results.shapes": "ConfidenceRegion Influence Profile",
    "_results.summary": "Summary",
    "_results.tests": "HypothesisTest",
    "_survival": "CoxFit SurvivalCurves SurvivalTest aft cox survival",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'elrs' has no attribute {name!r}")
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
                return globals()[name]
        return importlib.import_module(f".{name}", __name__)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
