"""The keywords that every model takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from .._types import Data
from .control import Control, Method, Smooth
from .survey import Design


class SampleKeywords(TypedDict, total=False):
    """The keywords of all models but `calibration`, which `evaluate` names itself."""

    method: Method
    weights: Data
    freq_weights: Data
    clusters: Data
    smooth: Smooth | Literal["auto"] | None
    design: Design | None
    subset: Data
    missing: Literal["drop", "raise"]
    control: Control | None


class Keywords(SampleKeywords, total=False):
    """The keywords of all models.

    Attributes:
        method: `"el"` (the default), `"et"`, `"eel"`, `"reel"`, `"hd"`, `"etel"`, `"ethd"`,
            a `CressieRead` or a `Divergence`.
        weights: Row weights, or a column's name. They are rescaled to sum to n, and are not a
            survey design.
        freq_weights: Counts, or a column's name. They equal repeated rows.
        clusters: Labels, or a column's name. Moments are summed within each cluster, and the
            clusters are the observations. A list of two gives two-way clusters.
        smooth: `"auto"` or a `Smooth`, for rows that form a time series.
        design: A `Design`, for the rows of a survey. It excludes the four before it.
        subset: A condition such as `"age >= 65"`, a column or a boolean array. Under a design the
            other rows keep their PSUs.
        known: Population means by term, with a dict of shares for a categorical one. With a design
            they calibrate its weights, in the form that `method` names; without, they are further
            moments.
        calibration: The default of the fit's tests, intervals and summary, as in `Fit.test`.
            Without it that is `"chi2"`, unless the model or the sampling scheme has its own.
        missing: `"drop"` (the default) leaves out incomplete rows with a warning; `"raise"`
            refuses them.
        control: A `Control`.
    """

    calibration: str | None
    known: Mapping[str, Any] | None


def known(keywords: Mapping[str, Any]) -> Mapping[str, Any]:
    for name in keywords.keys() - Keywords.__annotations__.keys():
        choices = ", ".join(Keywords.__annotations__)
        raise TypeError(
            f"unexpected keyword argument {name!r}; the keywords of all models are {choices}"
        )
    return keywords
