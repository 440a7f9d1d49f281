"""Two-sample and one-sample empirical likelihood for censored times."""

from ._fit import CensoredFit
from ._models import one_sample, two_sample
from ._test import CensoredTest

__all__ = ["CensoredFit", "CensoredTest", "one_sample", "two_sample"]
