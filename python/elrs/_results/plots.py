"""Drawing, with matplotlib imported only when a plot is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _core
from .._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 1}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib; install the 'plot' extra, elrs-stats[plot], or matplotlib "
            "itself"
        ) from error
    return matplotlib.pyplot


def plain(label: object) -> str:
    """A label that matplotlib shows as it is: not as mathematics, and not hidden from a legend."""
    text = str(label).replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text


def axes(ax: Axes | None, xlabel: object, ylabel: object) -> Axes:
    own: Axes = pyplot().subplots(layout="constrained")[1] if ax is None else ax
    own.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    return own


def region(
    ax: Axes | None, boundary: pd.DataFrame, center: Array, label: str, style: dict[str, Any]
) -> Axes:
    ax = axes(ax, *boundary.columns)
    points = boundary.to_numpy()
    points = np.where(np.isfinite(points), points, np.nan)
    style = {"label": plain(label), **style}
    (line,) = ax.plot(*np.vstack([points, points[:1]]).T, **style)
    ax.scatter(*center, marker="+", color=line.get_color())
    # The emptiest place is the middle of the region, where the estimate is.
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax


def curve(ax: Axes | None, statistics: pd.Series[float]) -> Axes:
    ax = axes(ax, statistics.index.name, "likelihood-ratio statistic")
    grid, values = statistics.index.to_numpy(), statistics.to_numpy()
    ax.plot(grid, np.where(np.isfinite(values), values, np.nan), label="profile")
    ax.axhline(_core.chi_square(1).critical_value(0.05), label="95% level", **GUIDE)
    for marked, label, color in [
        (np.isinf(values), "infeasible", "0.85"),
        (np.isnan(values), "not converged", "C3"),
    ]:
        if marked.any():
            edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
            spans = list(zip(edges[:-1][marked], np.diff(edges)[marked], strict=True))
            ax.broken_barh(
                spans,
                (0, 1),
                transform=ax.get_xaxis_transform(),
                facecolors=color,
                label=label,
                antialiased=False,
            )
    ax.legend()
    return ax


def surface(ax: Axes | None, statistics: pd.DataFrame) -> Axes:
    from matplotlib.colors import ListedColormap, PowerNorm

    ax = axes(ax, statistics.index.name, statistics.columns.name)
    x, y, z = statistics.index.to_numpy(), statistics.columns.to_numpy(), statistics.to_numpy().T
    finite = np.ma.masked_invalid(z)
    if finite.count():
        mesh = ax.pcolormesh(
            x, y, finite, shading="nearest", cmap="viridis_r", norm=PowerNorm(0.5, vmin=0)
        )
        ax.figure.colorbar(mesh, ax=ax, label="likelihood-ratio statistic")
    level = _core.chi_square(2).critical_value(0.05)
    if finite.count() and min(z.shape) > 1 and finite.min() < level < finite.max():
        ax.contour(x, y, finite, levels=[level], colors="black", linewidths=1)
        ax.plot([], [], color="black", linewidth=1, label="95% region")
    for marked, label, color in [
        (np.isinf(z), "infeasible", "0.85"),
        (np.isnan(z), "not converged", "C3"),
    ]:
        if marked.any():
            ax.pcolormesh(
                x,
                y,
                np.ma.masked_array(marked, ~marked),
                shading="nearest",
                cmap=ListedColormap([color]),
            )
            ax.fill([], [], color=color, label=label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def displacements(ax: Axes | None, values: pd.Series[float]) -> Axes:
    ax = axes(ax, "observation (position)", "likelihood displacement")
    heights = values.to_numpy()
    finite = np.isfinite(heights)
    ax.vlines(np.flatnonzero(finite), 0, heights[finite], linewidth=1)
    for at in np.argsort(-np.where(finite, heights, 0))[: min(3, finite.sum())]:
        ax.annotate(
            plain(values.index[at]), (at, heights[at]), xytext=(3, 0), textcoords="offset points"
        )
    if not finite.all():
        at = np.flatnonzero(~finite)
        ax.plot(
            at,
            np.full(len(at), 0.98),
            "C3^",
            transform=ax.get_xaxis_transform(),
            label="infinite or undefined",
        )
        ax.legend()
    ax.set_ylim(bottom=0)
    return ax


def forest(
    ax: Axes | None,
    intervals: pd.DataFrame,
    estimates: Sequence[float],
    nulls: Sequence[float],
    label: str,
) -> Axes:
    ax = axes(ax, label, "")
    rows, ends = np.arange(len(intervals)), intervals.to_numpy()
    known = np.concatenate([ends[np.isfinite(ends)], estimates, nulls])
    margin = 0.15 * np.ptp(known)
    shown = np.clip(ends, known.min() - margin, known.max() + margin)
    ax.hlines(rows, *shown.T)
    ax.plot(estimates, rows, "o", color="C0")
    for side, marker in enumerate("<>"):
        open_ends = np.isinf(ends[:, side])
        ax.plot(shown[open_ends, side], rows[open_ends], marker, color="C0")
    ax.vlines(nulls, rows - 0.5, rows + 0.5, **GUIDE)
    ax.set_yticks(rows, [plain(name) for name in intervals.index])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax
