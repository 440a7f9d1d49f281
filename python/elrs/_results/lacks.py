"""The words for tests and intervals that the data cannot support."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from .._errors import DataWarning, warn


def explain(lack: str, groups: Callable[[], str]) -> str:
    """Why results are NaN, from a reference's `lack`. `groups` names those with no spread."""
    if lack == "variance":
        return (
            f"there is no spread from which to estimate a variance in {groups()}, so the p-values "
            "and intervals that involve it are NaN; the others hold. Merge it with another "
            "group, or leave it out"
        )
    return (
        "too few rows or clusters carry this many restrictions: their variance has fewer degrees "
        "of freedom than the hypothesis, so the p-value is NaN. Test fewer restrictions at once"
    )


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def warn_of(lacks: Iterable[str | None], groups: Callable[[], str] = lambda: "the data") -> None:
    for lack in dict.fromkeys(filter(None, lacks)):
        warn(explain(lack, groups), DataWarning)


def doubt_bandwidth(advised: float | None) -> None:
    if advised:
        warn(
            f"Andrews' bandwidth is under half of the {advised:.3g} that the moments' "
            "autocorrelation calls for, so tests will reject too often; use smooth='auto'",
            DataWarning,
        )
