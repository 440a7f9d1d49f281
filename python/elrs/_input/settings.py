"""The keywords that all models share."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from .._errors import InputError, text, unknown
from .._types import CALIBRATIONS, Array, Mask
from .control import AutoSmooth, Control, CressieRead, Divergence, Method, Smooth, checked


def calibration_name(given: object) -> str:
    name = text(given, "calibration").lower()
    if name not in CALIBRATIONS:
        raise unknown("calibration", given, CALIBRATIONS)
    return name


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keywords of all models, in the form that the Rust side reads."""

    method: Method = "el"
    weights: Array | None = None
    freq_weights: Array | None = None
    clusters: npt.NDArray[np.uintp] | None = None
    smooth: Smooth | None = None
    control: Control | None = None
    drop_moments: Sequence[int] = ()
    calibration: str | None = None
    #: The dimension of two-way clusters that has fewer of them.
    second_clusters: npt.NDArray[np.uintp] | None = None
    design: dict[str, Any] | None = None
    #: Known means, or a balance.
    reweighting: dict[str, Any] | None = None
    #: Which rows of those two the model has, if not all.
    domain: Mask | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str | CressieRead | Divergence):
            raise InputError(
                "method must be a name such as 'el', a CressieRead or a Divergence, not "
                f"{self.method!r}"
            )
        smooth: object = self.smooth
        if isinstance(smooth, str) and smooth == "auto":
            object.__setattr__(self, "smooth", AutoSmooth())
        elif not (smooth is None or isinstance(smooth, Smooth)):
            raise InputError(f"smooth must be 'auto' or an elrs.Smooth, not {smooth!r}")
        if self.calibration is not None:
            object.__setattr__(self, "calibration", calibration_name(self.calibration))
        checked(self.control)


def in_use(settings: Settings, codes: Any) -> npt.NDArray[np.intp]:
    """The codes of the clusters that have weight."""
    weights = [w > 0 for w in (settings.weights, settings.freq_weights) if w is not None]
    counted = codes[np.all(weights, axis=0)] if weights else codes
    return np.flatnonzero(np.bincount(counted.view(np.intp)))


def outnumbered(settings: Settings) -> bool:
    """Whether a second dimension of clusters has more of them than the first."""
    first, second = settings.clusters, settings.second_clusters
    return second is not None and len(in_use(settings, second)) > len(in_use(settings, first))
