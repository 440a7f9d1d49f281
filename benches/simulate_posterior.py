"""Coverage and length of 95% credible intervals for a normal mean, beside the published ones.

The design and the published figures (10,000 samples each) are those of Kim, MacEachern and
Peruggia (2023): x ~ N(0, 1), g = x - theta, a logistic(0, 1) prior, mu = mean(x) - theta,
sigma = 1 and tau = log n. The exit status is 1 if a figure is over 3.5 Monte Carlo errors away.
"""

import argparse
import sys
import warnings

import numpy as np
from scipy import stats

import elrs

PUBLISHED_SAMPLES = 10_000
PUBLISHED = {
    (5, "etel"): (0.7778, 1.1997),
    (5, "retel"): (0.9409, 1.5810),
    (5, "retel_reduced"): (0.9240, 1.5046),
    (20, "etel"): (0.9243, 0.8146),
    (20, "retel"): (0.9360, 0.8297),
    (20, "retel_reduced"): (0.9340, 0.8277),
}


def intervals(n: int, likelihood: str, samples: int, draws: int, seed: int) -> np.ndarray:
    rng, prior = np.random.default_rng([seed, n]), stats.logistic(0, 1)
    # The design's mu and tau are the defaults.
    options = {"draws": draws, "tune": 150, "chains": 1, "likelihood": likelihood}
    options |= {} if likelihood == "etel" else {"sigma": 1}
    fits = [elrs.mean(x) for x in rng.normal(size=(samples, n))]
    draws_of = (fit.posterior(prior, seed=rng, **options).draws for fit in fits)
    return np.array([np.quantile(each, [0.025, 0.975]) for each in draws_of])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--draws", type=int, default=1500)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    # ETEL's trajectories often reach the edge of five points, which each call would report.
    warnings.simplefilter("ignore", elrs.ConvergenceWarning)

    print("| n | Likelihood | Coverage | Published | Mean length | Published |")
    print("| --- | --- | --- | --- | --- | --- |")
    worst, samples = 0.0, arguments.samples
    for (n, likelihood), (coverage, length) in PUBLISHED.items():
        lower, upper = intervals(n, likelihood, samples, arguments.draws, arguments.seed).T
        figures = [
            (np.mean((lower < 0) & (upper > 0)), np.sqrt(coverage * (1 - coverage)), coverage),
            (np.mean(upper - lower), np.std(upper - lower, ddof=1), length),
        ]
        row = [str(n), f"`{likelihood}`"]
        for found, sd, published in figures:
            error = sd * np.sqrt(1 / samples + 1 / PUBLISHED_SAMPLES)
            worst = max(worst, abs(found - published) / error)
            row += [f"{found:.3f} ± {error:.3f}", f"{published:.3f}"]
        print("|", " | ".join(row), "|", flush=True)
    print(f"\nThe largest difference is {worst:.1f} Monte Carlo errors.")
    return int(worst > 3.5)


if __name__ == "__main__":
    sys.exit(main())
