"""Size and coverage of the two-sample tests under right censoring.

Times are exponential, and so are the censoring times, at the rate that censors the stated share of
each group. Size is the rejection rate at the 5% level when both groups have hazard 1. Coverage is
that of the 95% interval when y has hazard 1.5.
"""

import argparse

import numpy as np

import elrs

TAU, HAZARD = 1.0, 1.5
KERNELS = ["mann_whitney", elrs.kernels.rmst(TAU)]
TRUTH = np.array([HAZARD / (1 + HAZARD), -np.expm1(-TAU) + np.expm1(-HAZARD * TAU) / HAZARD])


def fit(rng, size, share, hazard):
    times = rng.exponential([[1], [1 / hazard]], (2, size))
    ends = rng.exponential([[1], [1 / hazard]], (2, size)) * (
        (1 - share) / share if share else np.inf
    )
    return elrs.two_sample(*np.minimum(times, ends), KERNELS, status=tuple(times <= ends))


def replicate(rng, size, share):
    """For each kernel, whether it rejects and whether it covers; and the solves that failed."""
    null = fit(rng, size, share, 1.0)
    pvalues = np.array([null.test({0: 0.5}).pvalue, null.test({1: 0.0}).pvalue])
    lower, upper = fit(rng, size, share, HAZARD).conf_int().to_numpy().T
    failed = np.isnan([pvalues, lower, upper]).sum()
    return [*(pvalues < 0.05), *((lower <= TRUTH) & (upper >= TRUTH)), failed]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    print("| Each group | Censored | Size, Mann-Whitney | Size, RMST", end="")
    print(" | Coverage, Mann-Whitney | Coverage, RMST | Failed solves |")
    print("| ---: " * 7 + "|")
    for size in (30, 200):
        for share in (0.0, 0.3, 0.6):
            found = np.array([replicate(rng, size, share) for _ in range(arguments.replicates)])
            rates = " | ".join(f"{rate:.1%}" for rate in found[:, :4].mean(axis=0))
            print(f"| {size} | {share:.0%} | {rates} | {found[:, 4].sum()} |", flush=True)
    error = (0.05 * 0.95 / arguments.replicates) ** 0.5
    print(f"\nA rate near 5% or 95% has a standard error of {error:.1%}.")


if __name__ == "__main__":
    main()
