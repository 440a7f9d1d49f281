"""Coverage and error rates by simulation, in percent, with one Monte Carlo standard error.

    python benches/simulate.py [--samples N] [calibrations] [families] [specification]

An interval covers exactly when the test of the true value does not reject, so that is what runs.
"""

import argparse
import warnings

import numpy as np
from timing import heading, row

import elrs

CALIBRATIONS = ["chi2", "f", "bartlett", "adjusted", "bootstrap"]
DRAWS = 199


def report(name, samples, trial):
    """Runs `trial`, which gives p-values, and prints how often each is above 5%, or at most 5%."""
    rng = np.random.default_rng(0)
    pvalues = np.array([trial(rng) for _ in range(samples)], dtype=float)
    solved = ~np.isnan(pvalues)
    rejected = (pvalues <= 0.05).sum(axis=0) / solved.sum(axis=0)
    rates = 1 - rejected if name.startswith("Coverage") else rejected
    errors = np.sqrt(rates * (1 - rates) / solved.sum(axis=0))
    failed = f" ({(~solved).sum()} unsolved)" if not solved.all() else ""
    row(
        name.partition(": ")[2] + failed,
        *(f"{100 * r:.1f} ± {100 * e:.1f}" for r, e in zip(rates, errors, strict=True)),
    )


def wald(fit, name, value):
    from scipy.stats import norm

    return 2 * norm.sf(abs(fit.params[name] - value) / fit.bse[name])


def calibrations(samples):
    def pvalues(fit, name, value, rng):
        tests = (
            fit.test({name: value}, calibration=c, draws=DRAWS, seed=rng) for c in CALIBRATIONS
        )
        return [wald(fit, name, value), *(test.pvalue for test in tests)]

    def slope(rng, n):
        x = rng.normal(size=n)
        fit = elrs.lm(1 + x + rng.normal(size=n) * (0.5 + abs(x)), np.column_stack([np.ones(n), x]))
        return pvalues(fit, "x1", 1, rng)

    heading("Coverage of 95% intervals", "Wald", *(f"`{name}`" for name in CALIBRATIONS))
    for n in (20, 50, 200):
        report(
            f"Coverage: Exponential mean, n = {n}",
            samples,
            lambda rng, n=n: pvalues(elrs.mean(rng.exponential(size=n)), "mean", 1, rng),
        )
    report("Coverage: Heteroskedastic slope, n = 30", samples // 4, lambda rng: slope(rng, 30))


def families(samples):
    def trial(rng, size):
        groups = np.repeat(np.arange(4), size)
        fit = elrs.lm((rng.gamma(4, size=4 * size) - 4) * (1 + groups / 3), np.eye(4)[groups])
        pairs = [np.eye(4)[j] - np.eye(4)[i] for j in range(4) for i in range(j)]
        drawn = fit.test_many(pairs, draws=9_999, seed=rng)
        resampled = fit.test_many(pairs, calibration="bootstrap", draws=99, seed=rng)
        return (
            min(test.pvalue for test in drawn.tests),
            drawn.pvalues.min(),
            resampled.pvalues.min(),
        )

    heading("Family-wise error at 5%", "Unadjusted", "`monte_carlo`", "`bootstrap`")
    for size in (15, 50):
        report(
            f"Size: Four skewed groups of {size}",
            samples // 4,
            lambda rng, size=size: trial(rng, size),
        )


def specification(samples):
    def trial(rng, n):
        z, error = np.column_stack([np.ones(n), rng.normal(size=(n, 4))]), rng.normal(size=n)
        x = np.column_stack([np.ones(n), z[:, 1:].sum(axis=1) / 2 + error / 2 + rng.normal(size=n)])
        return elrs.iv(x.sum(axis=1) + error, x, z).spec_test().pvalue

    heading("Size at 5%", "LR", "LM", "J")
    for n in (50, 200, 1000):
        report(f"Size: 3 extra instruments, n = {n}", samples, lambda rng, n=n: trial(rng, n))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calibrations, families, specification)}
    parser = argparse.ArgumentParser()
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("parts", nargs="*")
    options = parser.parse_args()
    # Unsolved tests are counted in the tables.
    warnings.simplefilter("ignore", elrs.ConvergenceWarning)
    for name in options.parts or parts:
        parts[name](options.samples)
        print()
