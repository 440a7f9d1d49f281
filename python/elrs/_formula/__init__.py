"""Reading what users write: formulas, equations and hypotheses."""

from .targets import share
from .terms import Built, Columns, Terms, build, read_all, take

__all__ = ["Built", "Columns", "Terms", "build", "read_all", "share", "take"]
