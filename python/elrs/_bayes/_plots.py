"""Density and trace plots of draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, text, unknown
from .._results.plots import axes, pyplot
from .._types import Array, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 256
_KINDS = {"density": ["density"], "trace": ["trace"], "both": ["density", "trace"]}


def _density(ax: Axes, chains: Array) -> None:
    """A normal kernel estimate for each chain, reflected at the ends so that a bound shows."""
    low, first, third, high = np.quantile(chains, [0.0005, 0.25, 0.75, 0.9995])
    if low == high:
        ax.axvline(low)
        return
    width = (high - low) / _BINS
    # Silverman's rule, in bins.
    bandwidth = np.clip(0.79 * (third - first) * chains.shape[1] ** -0.2 / width, 1, _BINS / 4)
    reach = int(4 * bandwidth)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / bandwidth) ** 2)
    for chain in chains:
        counts = np.histogram((chain - low) / width, _BINS, (0, _BINS))[0]
        smooth = np.convolve(np.pad(counts, reach, "symmetric"), kernel / kernel.sum(), "valid")
        ax.plot(low + width * (np.arange(_BINS) + 0.5), smooth / (len(chain) * width), linewidth=1)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", nbins=5)


def _trace(ax: Axes, chains: Array, diverging: Mask) -> None:
    ax.plot(chains.T, linewidth=0.4, alpha=0.7)
    ax.margins(x=0)
    if diverging.any():
        ax.plot(np.nonzero(diverging)[1], chains[diverging], "kx", markersize=4, label="divergence")
        ax.legend(loc="upper right")


def panels(chains: dict[str, Array], diverging: Mask, ax: Any, of: Any, kind: str) -> Any:
    if text(kind, "kind") not in _KINDS:
        raise unknown("kind", kind, _KINDS)
    varying = [name for name, values in chains.items() if np.ptp(values) > 0]
    names = [of] if isinstance(of, str) else list((varying or chains) if of is None else of)
    for name in names:
        if name not in chains:
            raise unknown("parameter", name, chains)
    if not names:
        raise InputError("of must name at least one parameter")
    shape = len(names), len(_KINDS[kind])
    if ax is None:
        size = 4.5 * shape[1], 0.4 + 1.8 * shape[0]
        ax = pyplot().subplots(*shape, figsize=size, layout="constrained")[1]
    if np.size(ax) != shape[0] * shape[1]:
        raise InputError(
            f"ax must hold {shape[0]} by {shape[1]} axes, one for each panel; "
            "choose fewer panels with of= and kind="
        )
    grid = np.reshape(ax, shape)
    for name, row in zip(names, grid, strict=True):
        for panel, own in zip(_KINDS[kind], row, strict=True):
            if panel == "density":
                _density(axes(own, name, "density"), chains[name])
            else:
                _trace(axes(own, "draw", name), chains[name], diverging)
    return grid
