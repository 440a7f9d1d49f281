"""Survival curves: their labelled forms, and their plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._results import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def survival(jumps: pd.Series[float]) -> pd.Series[float]:
    """The mass strictly beyond each time, summed from the end so that a small tail stays exact."""
    beyond = np.append(np.cumsum(jumps.to_numpy()[:0:-1])[::-1], 0.0)
    return pd.Series(beyond, index=jumps.index, name=jumps.name)


def joined(jumps: Sequence[pd.Series[float]]) -> pd.Series[float]:
    """One sample's jumps by time, or two samples' by sample and time."""
    both = pd.concat(jumps, keys=["x", "y"], names=["sample"]) if len(jumps) == 2 else jumps[0]
    return both.rename("probability")


def plot(
    ax: Axes | None,
    estimated: Sequence[pd.Series[float]],
    constrained: Sequence[pd.Series[float]] | None,
    hypothesis: str,
    ends: Sequence[float | None],
) -> Axes:
    """`ends` has each sample's last time if that is censored, where its curve stops unfinished."""
    ax = plots.axes(ax, estimated[0].index.name, "survival probability")
    origin = min(0.0, *(curve.index[0] for curve in estimated))

    def steps(curve: pd.Series[float], end: float | None, **style: Any) -> Any:
        times, heights = np.append(origin, curve.index), np.append(1.0, curve)
        if end is not None:
            times[-1], heights[-1] = end, heights[-2]
        return ax.step(times, heights, where="post", **style)[0].get_color()

    pairs = zip(estimated, ends, strict=True)
    colors = [steps(curve, end, label=plots.plain(curve.name)) for curve, end in pairs]
    for curve, end, color in zip(constrained or [], ends, colors, strict=False):
        label = plots.plain(f"{curve.name}, constrained")
        steps(curve, end, label=label, color=color, linestyle="--", linewidth=1)
    if hypothesis:
        outcome = "" if constrained else " (no constrained curves exist or were found)"
        ax.set_title(
            plots.plain(f"Hypothesis: {hypothesis}{outcome}"), fontsize="medium", wrap=True
        )
    ax.set_ylim(-0.02, 1.02)
    ax.legend(loc="upper right")
    return ax
