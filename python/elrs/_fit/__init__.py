"""The fit of a moment model, with its verbs."""

from .fit import Fit

__all__ = ["Fit"]
