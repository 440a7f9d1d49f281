"""Weights that are probably not what their keyword takes them for."""

from __future__ import annotations

import numpy as np

from .._errors import DataWarning, warn
from .._types import Array

#: Kish's (1965) factor on the variance above which weights are taken for sampling ones. At 2, a
#: test at 5% that reads them as counts rejects 17% of true hypotheses.
_UNEQUAL = 2.0
_DESIGN = "for sampling weights, pass design=elrs.Design(weights) instead"


def doubt_spread(count: float, total: float, squares: float) -> None:
    """Warns of very unequal `weights`, from their number, sum and sum of squares."""
    if total > 0 and (factor := count * squares / total**2) > _UNEQUAL:
        warn(
            "weights count as shares of the observations, and are not a survey design. These are "
            f"so unequal that variances may be understated {factor:.1f} times; {_DESIGN}",
            DataWarning,
        )


def doubt_counts(counts: Array) -> None:
    if (abs(counts - counts.round()) > 1e-6 * abs(counts)).any():
        warn(
            "freq_weights are counts of repeated rows, but these are not whole numbers, and tests "
            f"take their sum for the sample size; {_DESIGN}",
            DataWarning,
        )


def doubt_weights(weights: Array | None, counts: Array | None, clustered: bool) -> None:
    """Sums within clusters allow for any weights, so those are not doubted."""
    if clustered:
        return
    if counts is not None:
        doubt_counts(counts)
    if weights is not None and weights.min() >= 0 and weights.max() > 0:
        shares = weights / weights.max()
        rows = (shares > 0) * (1.0 if counts is None else counts)
        doubt_spread(rows.sum(), rows @ shares, rows @ shares**2)


def doubt_trials(y: Array, counts: Array | None) -> None:
    """Warns of binomial proportions whose `freq_weights` look like their numbers of trials."""
    if counts is None or not ((y > 0) & (y < 1)).any():
        return
    successes = y * counts
    if (abs(successes - np.round(successes)) <= 0.00501 * counts).all():
        warn(
            "freq_weights repeat each proportion exactly, which leaves out the variation between "
            "trials; if they are numbers of trials, write 'successes + failures ~ ...' instead",
            DataWarning,
        )
