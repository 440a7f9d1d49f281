"""How often the survival tests reject a true hypothesis at the 5% level.

Times are exponential, or log-normal for `aft`. Censoring times are exponential unless a design says
that follow-up ends on one day. A sample that is refused, as when its follow-up is too short for the
measure, is left out; a p-value of NaN is counted in the last column.
"""

import argparse
import functools
import warnings

import numpy as np
import pandas as pd
from scipy import optimize
from timing import heading, row

import elrs
from elrs import kernels

ARMS, REGRESSION = "Surv(time, status) ~ arm", "Surv(time, status) ~ arm + x"
CALIBRATIONS = "chi2", "small_sample"


def arms(rng, sizes, share):
    """Equal curves. A `share` of `None` ends follow-up when half are alive."""
    n = sum(sizes)
    end = np.log(2) if share is None else rng.exponential((1 - share) / share, n)
    time = rng.exponential(size=n)
    arm = np.repeat(np.arange(len(sizes)), sizes)
    return {"time": np.minimum(time, end), "status": time <= end, "arm": arm}


def two_samples(kernel, sizes, share, horizon="auto"):
    def pvalues(rng):
        fit = elrs.two_sample(ARMS, arms(rng, sizes, share), kernel, horizon=horizon)
        return [fit.test(calibration=name).pvalue for name in CALIBRATIONS]

    return pvalues


def one_sample(size, share):
    def pvalues(rng):
        data = arms(rng, [size], share)
        fit = elrs.one_sample(data["time"], kernels.rmst(1), status=data["status"])
        return [fit.test(-np.expm1(-1), calibration=name).pvalue for name in CALIBRATIONS]

    return pvalues


def compared(sizes, share, **measure):
    def pvalues(rng):
        curves = elrs.survival(ARMS, arms(rng, sizes, share))
        names = CALIBRATIONS[: 1 if measure else 2]
        return [curves.compare(**measure, calibration=name).pvalue for name in names]

    return pvalues


def band(rng):
    """0 if the band misses the curve, and otherwise 1."""
    found = elrs.survival(ARMS, arms(rng, [100], 1 / 3)).conf_band()
    true = np.exp(-found.index.get_level_values(1).to_numpy())
    return [float(((found.lower <= true) & (true <= found.upper)).all())]


def subjects(rng, size, model):
    """Both coefficients are 0.5."""
    data = pd.DataFrame({"arm": rng.random(size) < 0.5, "x": rng.normal(size=size)})
    linear = 0.5 * (data.arm + data.x)
    if model is elrs.cox:
        return data, rng.exponential(size=size) * np.exp(-linear)
    return data, np.exp(linear + rng.normal(size=size))


@functools.cache
def mean_follow_up(model, share):
    time = subjects(np.random.default_rng(0), 100_000, model)[1]
    return optimize.brentq(lambda mean: -np.expm1(-time / mean).mean() - share, 0.01, 1e3)


def regression(model, size, share, hypothesis):
    def pvalues(rng):
        data, time = subjects(rng, size, model)
        end = rng.exponential(mean_follow_up(model, share), size)
        fit = model(REGRESSION, data.assign(time=np.minimum(time, end), status=time <= end))
        return [fit.test(hypothesis, calibration=name).pvalue for name in CALIBRATIONS]

    return pvalues


BINARY, NORMAL, RMST = {"arm": 0.5}, {"x": 0.5}, kernels.rmst(0.7)
DESIGNS = {
    "Mann-Whitney, 50 a group, half alive on the last day": two_samples(
        "mann_whitney", [50, 50], None
    ),
    "Mann-Whitney, 50 a group, 60% censored": two_samples("mann_whitney", [50, 50], 0.6),
    "Mann-Whitney, 200 a group, 60% censored": two_samples("mann_whitney", [200, 200], 0.6),
    "Mann-Whitney, 10 and 40, 30% censored": two_samples("mann_whitney", [10, 40], 0.3),
    "Mann-Whitney, 15 a group, 60% censored": two_samples("mann_whitney", [15, 15], 0.6),
    "`difference`, 30 a group, 30% censored": two_samples("difference", [30, 30], 0.3),
    "`rmst`, 30 a group, 60% censored": two_samples(RMST, [30, 30], 0.6),
    "`rmst` and `survival` jointly, the same": two_samples(
        [RMST, kernels.survival(0.3)], [30, 30], 0.6
    ),
    "`rmst` of one sample of 30, 60% censored": one_sample(30, 0.6),
    "Log-rank, 30 a group, a third censored": compared([30, 30], 1 / 3),
    "`at`, the same": compared([30, 30], 1 / 3, at=0.7),
    "`rmst`, the same": compared([30, 30], 1 / 3, rmst=1),
    "Median, the same": compared([30, 30], 1 / 3, quantile=0.5),
    "Log-rank, groups of 10, 20, 30 and 60": compared([10, 20, 30, 60], 1 / 3),
    "`at`, the same four groups": compared([10, 20, 30, 60], 1 / 3, at=0.7),
    "`rmst`, the same four groups": compared([10, 20, 30, 60], 1 / 3, rmst=1),
    "Log-rank, eight groups of 10": compared([10] * 8, 0.2),
    "The band misses the curve, 100 rows": band,
    "`cox`, 100 rows, 30% censored: binary": regression(elrs.cox, 100, 0.3, BINARY),
    "`cox`, the same: normal": regression(elrs.cox, 100, 0.3, NORMAL),
    "`cox`, 40 rows, 60% censored: both": regression(elrs.cox, 40, 0.6, BINARY | NORMAL),
    "`aft`, 100 rows, 30% censored: binary": regression(elrs.aft, 100, 0.3, BINARY),
    "`aft`, the same: normal": regression(elrs.aft, 100, 0.3, NORMAL),
    "`aft`, the same: both": regression(elrs.aft, 100, 0.3, BINARY | NORMAL),
    "`aft`, 400 rows, 30% censored: binary": regression(elrs.aft, 400, 0.3, BINARY),
    "`aft`, 100 rows, 60% censored: normal": regression(elrs.aft, 100, 0.6, NORMAL),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--only", default="", help="text that a design's name must hold")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", elrs.DataWarning)
    heading("Design", "Samples", "`chi2`", "`small_sample`", "NaN")
    for seed, (name, design) in enumerate(DESIGNS.items()):
        if arguments.only not in name:
            continue
        rng, found = np.random.default_rng(seed), []
        for _ in range(arguments.samples):
            try:
                found.append(design(rng))
            except elrs.InputError:
                continue
        rates = [f"{100 * rate:.1f}" for rate in (np.array(found) <= 0.05).mean(axis=0)]
        row(name, len(found), *[*rates, ""][:2], np.isnan(found).any(axis=1).sum())


if __name__ == "__main__":
    main()
