"""What to tell the user when a sample ends in a censored time."""

from __future__ import annotations

from collections.abc import Sequence

from .. import _core
from ._kernels import Named, Prepared

_RANKS = (
    "is estimated up to the horizon {0}: the chance that x outlives y, where two times that are "
    "both beyond {0} count as a tie."
)
_MEANS = "is restricted to the horizon {0}: later times count as {0}, as in rmst({0})."


def doubts(core: _core.Censored, kernels: Sequence[Prepared]) -> list[str]:
    """The kernels whose estimates that convention may have moved by more than a standard error."""
    lasts = [ends.last for ends in core.closed_ends]
    end = min((last for last in lasts if last is not None), default=None)
    if end is None or core.status != "converged":
        return []
    left = [float(curve.jumps[curve.support >= end].sum()) for curve in core.curves()]
    unseen = max(mass for mass, last in zip(left, lasts, strict=True) if last == end)
    shifted = []
    for k, kernel in enumerate(kernels):
        if not isinstance(kernel.recipe, Named) or kernel.recipe.name == "difference":
            continue
        name, time = kernel.recipe
        if name == "survival":
            shift, advice = unseen * (time >= end), "choose an earlier time"
        elif name == "rmst":
            shift, advice = unseen * (time - end), "choose a tau no later than that"
        else:
            # Pairs that both outlive the follow-up are fairly treated as ties, and no other way.
            tied = name == "mann_whitney" and lasts[0] == lasts[1]
            shift = 0 if tied else left[0] * left[1] / 2
            advice = (
                f"cut both samples there, as in np.minimum(time, {end:.10g}), or use "
                "'mann_whitney' or elrs.kernels.rmst with horizon='auto' and no other kernel"
            )
        if shift > 0:
            shifted.append((k, shift, advice))
    if not shifted:
        return []
    errors = core.standard_errors
    return [
        f"{kernels[k].label} is not reliable here, since it depends on the {unseen:.0%} of a "
        f"sample that outlives its follow-up, which ends at {end:.10g}; {advice}"
        for k, shift, advice in shifted
        if shift > errors[k]
    ]


def notes(core: _core.Censored, kernels: Sequence[Prepared], groups: Sequence[str]) -> list[str]:
    """The footnotes of a summary."""
    ends = core.closed_ends
    found = [
        f"The {end} time of {name}, {time:.10g}, is censored and is counted as an event."
        for name, times in zip(groups, ends, strict=True)
        for end, time in (("smallest", times.first), ("largest", times.last))
        if time is not None
    ]
    for kernel, cut in zip(kernels, core.cuts, strict=True):
        if cut is not None:
            meaning = _RANKS if kernel.recipe[0] == "mann_whitney" else _MEANS
            found.append(f"{kernel.label} " + meaning.format(f"{cut:.10g}"))
    names = [each.recipe.name for each in kernels if isinstance(each.recipe, Named)]
    if "difference" in names and (lasts := [e.last for e in ends if e.last is not None]):
        found.append(
            "A mean depends on times beyond the end of follow-up, which the data do not show; "
            f"use elrs.kernels.rmst(tau) with tau at most {min(lasts):.10g}."
        )
    return found + [f"{doubt}." for doubt in doubts(core, kernels)]
