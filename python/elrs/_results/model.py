"""What a fit is a fit of: its labels, and the name of its method."""

from __future__ import annotations

import dataclasses
from typing import Self

from .._formula import Terms
from .._input.control import CressieRead, Method
from .._input.row_labels import RowLabels
from .._stored import State

_METHODS = {
    "el": "Empirical likelihood",
    "et": "Exponential tilting",
    "eel": "Euclidean likelihood",
    "reel": "Restricted Euclidean likelihood",
    "hd": "Hellinger distance",
    "etel": "Exponentially tilted empirical likelihood",
    "ethd": "Exponentially tilted Hellinger distance",
}


def method_name(method: Method) -> str:
    if isinstance(method, str):
        return _METHODS.get(method.lower(), method)
    return (
        f"Cressie-Read ({method.gamma:g})"
        if isinstance(method, CressieRead)
        else "User's divergence"
    )


@dataclasses.dataclass(frozen=True)
class Model:
    """A model's description.

    Attributes:
        description: The kind of model, in words.
        exog_names: The names of the parameters.
        moment_names: The names of the moments.
        endog_names: The name of the response, or else the description.
        formula: The formula or equations, if there are any.
    """

    description: str
    exog_names: list[str]
    moment_names: list[str]
    endog_names: str = ""
    formula: str | None = None
    _facts: list[tuple[str, str]] = dataclasses.field(default_factory=list, repr=False)
    _intercept: int | None = dataclasses.field(default=None, repr=False)
    _terms: Terms | None = dataclasses.field(default=None, repr=False)
    _rows: RowLabels = dataclasses.field(default=RowLabels(), repr=False)
    #: The column that `offset=` named, or `True` if it was an array.
    _offset: str | bool = dataclasses.field(default=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "endog_names", self.endog_names or self.description)

    def _state(self) -> State:
        terms = self._terms and self._terms.__getstate__()
        return vars(self) | {"_terms": terms, "_rows": vars(self._rows)}

    @classmethod
    def _restore(cls, state: State) -> Self:
        terms = state["_terms"] and Terms(**state["_terms"])
        state = state | {"_terms": terms, "_rows": RowLabels(**state["_rows"])}
        return cls(**state)
