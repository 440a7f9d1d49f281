"""What a design, known means or a balance adds to a fit's labels and summary."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

import pandas as pd

from .. import _core
from .._input.settings import Settings
from .._results.model import Model
from .._types import Array

_FORMS = {"el": "empirical likelihood", "et": "exponential tilting", "eel": "linear"}
_MOVED = {"att": ["control"], "atc": ["treated"], "ate": ["control", "treated"]}


def with_conditions(model: Model, settings: Settings) -> Model:
    """The model, with the names of the conditions on the weights after those of its moments."""
    own = settings.reweighting
    names = [name for name in model.moment_names if not re.match(r"(known|balance)\(", name)]
    if own is not None and own["treated"] is not None:
        groups, columns = _MOVED[own["estimand"]], ["total", *own["names"]]
        names += [f"balance({group} {column})" for group in groups for column in columns]
    elif own is not None:
        names += [f"{'known' if own['known'] else 'balance'}({name})" for name in own["names"]]
    return model if names == model.moment_names else dataclasses.replace(model, moment_names=names)


def design_size(settings: Settings) -> tuple[int, int, int] | None:
    """The degrees of freedom, strata and PSUs. Strata are left out as they are in the fit."""
    return None if settings.design is None else _core.design_size(settings)


def facts(settings: Settings, size: tuple[int, int, int] | None) -> list[tuple[str, str]]:
    found, own = [], settings.reweighting
    if size is not None:
        df, strata, units = size
        parts = f"{units:,} PSUs" + f" in {strata:,} strata" * (strata > 1)
        found.append(("Design", f"{parts if strata else f'{units} replicate weights'}, {df:,} df"))
    if own is not None:
        columns = ", ".join(own["names"][:8]) + ", ..." * (len(own["names"]) > 8)
        form = "" if own["known"] and size is None else f" ({_FORMS[own['method']]} weights)"
        found.append(("Known means" if own["known"] else "Balanced on", columns + form))
    return found


def by_row(weights: Array, request: dict[str, Any]) -> pd.Series[float]:
    """Weights on the data's index, with NaN in the rows that were incomplete."""
    found = pd.Series(weights, request["index"], name="weight", copy=False)
    return found if request["included"] is None else found.where(request["included"])
