"""How often tests at 5% reject a true hypothesis, and a false one, in percent.

    python benches/levels.py [--samples N] [regressions] [instruments] [moments] [quantiles] ...

"Default" is the fit's own calibration: chi-square, or F under `smooth="auto"`. "Wald" is the
sandwich test against the same small-sample critical value. The false hypothesis is 2.8 of the
estimate's true standard deviations away, on alternate sides, where an exact test of one parameter
would have a power of 80%. A test that gives no p-value counts as a false rejection, and
as no power.
"""

import argparse
import itertools
import warnings

import numpy as np
from designs import KINDS
from timing import heading, row

import elrs

DISTANCE = 2.8
PILOT = 300


def equations(design, fit):
    rows = np.eye(len(fit.params))[design.tested]
    return np.array([b - a for a, b in itertools.combinations(rows, 2)]) if design.family else rows


def excesses(design, fit, lhs, values, calibration):
    """By how much the likelihood ratio and the Wald statistic pass their critical value."""
    gap, covariance = lhs @ fit.params - values, lhs @ fit.cov_params().to_numpy() @ lhs.T
    if design.family:
        name = {"chi2": "monte_carlo"}.get(calibration, calibration)
        many = fit.test_many(lhs, values, calibration=name, draws=9_999, seed=0)
        statistics = np.array([many.statistics, gap**2 / np.diag(covariance)])
        return (statistics - many.critical_values.to_numpy()).max(axis=1)
    test = fit.test(lhs, values, calibration=calibration)
    return np.array([test.statistic, gap @ np.linalg.solve(covariance, gap)]) - test.critical_value


def fits(design, count, seed):
    """Fits of samples; one that cannot be fitted, as under separation, is drawn again."""
    rng = np.random.default_rng(seed)
    while count:
        try:
            yield design.fit(rng)
        except elrs.InputError:
            continue
        count -= 1


def rates(design, samples):
    spread = np.std([equations(design, fit)[0] @ fit.params for fit in fits(design, PILOT, 0)])
    true, false = [], []
    for index, fit in enumerate(fits(design, samples, 1)):
        lhs = equations(design, fit)
        values = np.full(len(lhs), float(design.truth))
        own = excesses(design, fit, lhs, values, fit.calibration)[0]
        true.append([own, *excesses(design, fit, lhs, values, "small_sample")])
        values[0] += (-1) ** index * DISTANCE * spread
        false.append(excesses(design, fit, lhs, values, "small_sample"))
    return (
        100 * np.r_[np.mean(~(np.array(true) <= 0), axis=0), np.mean(np.array(false) > 0, axis=0)]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("kinds", nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    heading("Design", "Default", "`small_sample`", "Wald", "Power", "Wald's power")
    for kind in options.kinds or KINDS:
        for name, design in KINDS[kind]().items():
            found = rates(design, options.samples)
            row(
                name, *(f"{rate:.1f}" for rate in found[:3]), *(f"{rate:.0f}" for rate in found[3:])
            )
