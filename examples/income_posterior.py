"""A Bayesian regression that assumes no distribution for its errors.

    python examples/income_posterior.py [income.csv] [--plot posterior.png]

The census table of median four-person family income by state has standardised columns `mi_1989`,
`mi_1979` and `ami`; the R package retel carries it as `income`. Without a path, the example
regresses log wages from the bundled data instead. The priors need SciPy.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import elrs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", help="the census income table, as CSV")
    parser.add_argument("--plot", help="where to save the density and trace plots")
    arguments = parser.parse_args()

    if arguments.path:
        data, formula = pd.read_csv(arguments.path), "mi_1989 ~ mi_1979 + ami"
    else:
        data = elrs.datasets.load("mroz_wage").assign(log_wage=lambda d: np.log(d["wage"]))
        data, formula = (data - data.mean()) / data.std(), "log_wage ~ educ + exper"
    fit = elrs.lm(formula, data)

    # The columns are standardised, so a coefficient beyond 2 would be a surprise.
    posterior = fit.posterior(dict.fromkeys(fit.params.index, stats.norm(0, 1)), seed=1)
    print(posterior.summary())

    # Any function of the draws has a posterior too.
    first, second = fit.params.index[1:]
    chance = (posterior.draws[second] > posterior.draws[first]).mean()
    print(f"\nP({second} has the larger coefficient) = {chance:.3f}")

    if arguments.plot:
        posterior.plot()[0, 0].figure.savefig(arguments.plot)


if __name__ == "__main__":
    main()
