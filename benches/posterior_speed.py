"""Effective draws a second for a regression: `fit.posterior` beside random-walk Metropolis.

Both sample the RETEL posterior of a wage regression (428 rows, 6 coefficients) under the same
priors, on one thread, with their tuning counted. Metropolis is given every advantage: it calls
`elrs.retel`, starts at the estimate, and proposes from the estimate's covariance at the optimal
scale. ArviZ measures both; the figure is the least bulk effective sample size of a coefficient.
"""

import argparse
import sys
import time

import arviz
import numpy as np
from scipy import stats

import elrs

CHAINS = 4
PRIOR_SD = 10


def metropolis(fit: elrs.Fit, y: np.ndarray, x: np.ndarray, draws: int, seed: int) -> np.ndarray:
    def log_density(theta: np.ndarray) -> float:
        return elrs.retel(x * (y - x @ theta)[:, None]).log_ratio - theta @ theta / 2 / PRIOR_SD**2

    rng, size, burn = np.random.default_rng(seed), x.shape[1], draws // 20
    root = np.linalg.cholesky(fit.cov_params()) * 2.38 / np.sqrt(size)
    chains = np.empty((CHAINS, burn + draws, size))
    for chain in chains:
        theta = fit.params.to_numpy()
        current = log_density(theta)
        moves, slack = rng.normal(size=chain.shape) @ root.T, rng.exponential(size=len(chain))
        for step, move in enumerate(moves):
            proposed = log_density(theta + move)
            if proposed > current - slack[step]:
                theta, current = theta + move, proposed
            chain[step] = theta
    return chains[:, burn:]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1000, help="NUTS draws a chain")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()

    data = elrs.datasets.load("mroz_wage")
    y = np.log(data.pop("wage").to_numpy())
    x = np.asfortranarray(np.column_stack([np.ones(len(y)), data]), dtype=float)
    fit = elrs.lm(y, x, control=elrs.Control(threads=1, progress=False))
    prior = dict.fromkeys(fit.params.index, stats.norm(0, PRIOR_SD))

    def nuts() -> np.ndarray:
        posterior = fit.posterior(prior, draws=arguments.draws, chains=CHAINS, seed=arguments.seed)
        return posterior.draws.to_numpy().reshape(CHAINS, arguments.draws, -1)

    samplers = {
        "`fit.posterior`": nuts,
        "Random-walk Metropolis": lambda: metropolis(
            fit, y, x, 20 * arguments.draws, arguments.seed
        ),
    }
    print("| Sampler | Draws | Seconds | Effective draws | Effective draws a second |")
    print("| --- | --- | --- | --- | --- |")
    means, variances = [], []
    for name, sample in samplers.items():
        began = time.perf_counter()
        chains = sample()
        seconds = time.perf_counter() - began
        sizes = np.array([arviz.ess(each) for each in np.moveaxis(chains, 2, 0)])
        means.append(chains.mean(axis=(0, 1)))
        variances.append(chains.var(axis=(0, 1)) / sizes)
        count, least = chains[..., 0].size, sizes.min()
        print(f"| {name} | {count:,} | {seconds:.2f} | {least:,.0f} | {least / seconds:,.0f} |")
    apart = np.max(np.abs(means[0] - means[1]) / np.sqrt(sum(variances)))
    print(f"\nThe posterior means differ by at most {apart:.1f} Monte Carlo errors.")
    return int(apart > 4)


if __name__ == "__main__":
    sys.exit(main())
