"""The figure of survival curves: steps, limits, censored times and the numbers at risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._results import plots
from .._results.summary import count
from .._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More steps than this cannot be told apart on a page, and more marks would hide the curve.
_MOST_STEPS = 4000
_MOST_MARKS = 400
_DASHES = ["-", "--", "-.", ":"]


class Curve(NamedTuple):
    """One group.

    Attributes:
        steps: Rows of a time, those at risk, the events, the censored and survival.
        limits: Rows of a time, and the estimate and limits from then on.
    """

    name: str
    steps: Array
    limits: Array | None


def thinned(steps: Array) -> Array:
    """The last step in each cell of a fine grid over time and survival."""
    if len(steps) <= _MOST_STEPS:
        return steps
    along = (steps[:, 0] - steps[0, 0]) / (steps[-1, 0] - steps[0, 0]) - steps[:, 4]
    return steps.compress(np.diff(np.floor(along * _MOST_STEPS / 2), append=np.inf) > 0, axis=0)


def _draw_curve(ax: Axes, curve: Curve, origin: float, dashes: str) -> object:
    steps = thinned(curve.steps)
    times, heights = np.append(origin, steps[:, 0]), np.append(1.0, steps[:, 4])
    style = {"label": plots.plain(curve.name), "linestyle": dashes, "linewidth": 1.5}
    color = ax.step(times, heights, where="post", **style)[0].get_color()  # type: ignore[arg-type]
    if curve.limits is not None and len(curve.limits):
        limits = np.vstack([curve.limits, curve.limits[-1]])
        limits[-1, 0] = times[-1]
        span, lower, upper = np.maximum(limits[:, 0], origin), limits[:, 2], limits[:, 3]
        ax.fill_between(span, lower, upper, step="post", color=color, alpha=0.16, linewidth=0)
    marks = curve.steps[curve.steps[:, 3] > 0]
    if len(marks):
        marks = marks[:: -(-len(marks) // _MOST_MARKS)]
        ax.plot(marks[:, 0], marks[:, 4], "|", color=color, markersize=6, markeredgewidth=1)
    return color


def _write_at_risk(ax: Axes, curves: Sequence[Curve], colors: Sequence[object], late: bool) -> None:
    """A row for each group below the axis's label, with a number under each tick."""
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    ax.set_xticks(ticks)
    size = ax.xaxis.label.get_fontsize()
    line, top = 1.35 * float(size), 4.3 * float(size)

    def write(words: str, at: float, row: int, shift: float, **style: Any) -> None:
        ax.annotate(
            words,
            (at, 0),
            (shift, -top - row * line),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            annotation_clip=False,
            fontsize=0.9 * float(size),
            va="center",
            **style,
        )

    write("Number at risk", low, 0, 0, ha="left", fontweight="bold")
    for row, (curve, color) in enumerate(zip(curves, colors, strict=True), start=1):
        at_risk = np.append(curve.steps[:, 1], 0.0)[np.searchsorted(curve.steps[:, 0], ticks)]
        words = [count(own) for own in at_risk]
        # Rows that enter at a tick are not yet at risk at it, but the first tick should show them.
        if late and len(curve.steps) > 1 and ticks[0] == curve.steps[0, 0]:
            words[0] = count(curve.steps[1, 1])
        gap = (1 + 0.3 * len(count(curve.steps[:, 1].max()))) * float(size)
        write(plots.plain(curve.name), low, row, -gap, ha="right", color=color)
        for tick, own in zip(ticks, words, strict=True):
            write(own, tick, row, 0, ha="center", color=color)


def draw(
    ax: Axes | None, curves: Sequence[Curve], time: str, entry: Array | None, at_risk: bool
) -> Axes:
    ax = plots.axes(ax, time, "survival probability")
    origin = 0.0 if entry is None else float(entry.min())
    colors = [
        _draw_curve(ax, curve, origin, _DASHES[at % len(_DASHES)])
        for at, curve in enumerate(curves)
    ]
    end = max(curve.steps[-1, 0] for curve in curves)
    margin = 0.02 * (end - origin) or 1.0
    ax.set(xlim=(origin - margin, end + margin), ylim=(-0.02, 1.02))
    ax.spines[["top", "right"]].set_visible(False)
    if len(curves) > 1:
        high = np.mean([curve.steps[-1, 4] for curve in curves]) > 0.4
        ax.legend(loc="lower left" if high else "upper right", frameon=False)
    if at_risk:
        _write_at_risk(ax, curves, colors, entry is not None)
    return ax
