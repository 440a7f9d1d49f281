"""What to tell the user when a censored time at the end of a sample counts as an event."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._fit import CensoredFit


def doubts(fit: CensoredFit) -> list[str]:
    """The kernels whose estimates that convention may have moved by more than a standard error."""
    lasts = [last for _, last in fit._core.closed_ends]
    end = min((last for last in lasts if last is not None), default=None)
    if end is None or fit.status != "converged":
        return []
    left = [float(jumps[times >= end].sum()) for times, jumps in fit._core.curves()]
    unseen = max(mass for mass, last in zip(left, lasts, strict=True) if last == end)
    shifted = []
    for k, kernel in enumerate(fit._kernels):
        name, time = kernel.recipe
        if not isinstance(name, str) or name == "difference":
            continue
        if name == "survival":
            shift, advice = unseen * (time >= end), "choose an earlier time"
        elif name == "rmst":
            shift, advice = unseen * (time - end), "choose a tau no later than that"
        else:
            # Pairs that both outlive the follow-up are fairly treated as ties, and no other way.
            tied = name == "mann_whitney" and lasts[0] == lasts[1]
            shift = 0 if tied else left[0] * left[1] / 2
            advice = (
                f"cut both samples there, as in np.minimum(time, {end:.10g}), so that later times "
                "tie under 'mann_whitney', or use elrs.kernels.rmst"
            )
        if shift > 0:
            shifted.append((k, shift, advice))
    if not shifted:
        return []
    errors = fit._core.standard_errors
    return [
        f"{fit._kernels[k].label} is not reliable here, since it depends on the {unseen:.0%} of a "
        f"sample that outlives its follow-up, which ends at {end:.10g}; {advice}"
        for k, shift, advice in shifted
        if shift > errors[k]
    ]


def notes(fit: CensoredFit) -> list[str]:
    """The footnotes of a summary."""
    ends = fit._core.closed_ends
    found = [
        f"The {end} time of {name}, {time:.10g}, is censored and is counted as an event."
        for name, times in zip(fit.groups, ends, strict=True)
        for end, time in zip(("smallest", "largest"), times, strict=True)
        if time is not None
    ]
    names = [each.recipe[0] for each in fit._kernels if isinstance(each.recipe[0], str)]
    if "difference" in names and (lasts := [last for _, last in ends if last is not None]):
        found.append(
            "A mean depends on times beyond the end of follow-up, which the data do not show; "
            f"use elrs.kernels.rmst(tau) with tau at most {min(lasts):.10g}."
        )
    return found + [f"{doubt}." for doubt in doubts(fit)]
