"""How often tests under a design, known means or balancing weights reject a true hypothesis at 5%.

A survey has PSUs of 20 rows and informative weights: a group that is 30% of the population is 60%
of the sample. Errors are exponential. "Wald" is the test from `bse`, with the fit's own critical
value. "Naive" passes the same weights as `weights=`. A sample that is refused is left out, and a
p-value of NaN counts as a rejection.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from timing import heading, row

import elrs

DESIGN = elrs.Design("w", strata="stratum", psu="psu")


def survey(rng, strata, psus, size=20):
    """In the population, x and y have mean 0 and are uncorrelated, and u is uniform."""
    psu = np.repeat(np.arange(strata * psus), size)
    stratum, n = psu // psus, len(psu)
    scale, level = np.exp(np.linspace(-0.5, 0.5, strata)), np.linspace(-1, 1, strata)
    big, shared = rng.random(n) < 0.6, 0.5 * rng.normal(size=(2, strata * psus))[:, psu]
    x = shared[0] + rng.normal(size=n)
    y = (level - np.average(level, weights=scale))[stratum] + shared[1] + (big - 0.3) * (1 + x)
    columns = {
        "stratum": stratum,
        "psu": psu,
        "w": np.where(big, 0.3 / 0.6, 0.7 / 0.4) * scale[stratum],
        "big": 1.0 * big,
        "x": x,
        "y": y + rng.exponential(size=n) - 1,
        "z": rng.normal(size=n),
        "rare": 1.0 * (rng.random(n) < 0.06 * rng.beta(2, 2, strata * psus)[psu]),
        "time": rng.exponential(size=n) * np.exp(shared[1]),
    }
    return pd.DataFrame(columns)


def jackknife(data):
    """Each PSU is left out in turn, and the others of its stratum make up for it."""
    psus = data.psu.nunique() // data.stratum.nunique()
    units = np.arange(data.psu.max() + 1)
    psu, weights = data.psu.to_numpy()[:, None], data.w.to_numpy()[:, None]
    factors = np.where(psu // psus == units // psus, (psu != units) * psus / (psus - 1), 1)
    return elrs.Design("w", replicates=weights * factors, scale=(psus - 1) / psus)


def surveyed(model, hypothesis, strata=15, psus=2, design=lambda _: DESIGN, **more):
    def fits(rng):
        data = survey(rng, strata, psus)
        return model(data, design=design(data), **more), model(data, weights="w"), hypothesis

    return fits


def mean(column, **options):
    return lambda data, **keywords: elrs.mean(column, data=data, **options, **keywords)


def slopes(data, **keywords):
    return elrs.lm("y ~ x + z", data, **keywords)


def logit(data, **keywords):
    return elrs.glm("I(y > 0) ~ x + z", data, "binomial", **keywords)


def median(data, **keywords):
    return elrs.quantile("x", data=data, **keywords)


def hazards(data, **keywords):
    return elrs.cox("Surv(time, y < 1) ~ z", data, **keywords)


def compared(data, **keywords):
    return elrs.compare("y ~ arm", data.assign(arm=data.z > 0), **keywords)


def smoothed(data, **keywords):
    return elrs.quantreg("y ~ z", data, **keywords)


def average(data, **keywords):
    """The mean slope of a model that lets it differ between the groups."""
    return elrs.lm("y ~ x * big", data, **keywords).margins("x")


def known(size):
    def fits(rng):
        x = rng.normal(size=size)
        data = {"x": x, "y": x + rng.exponential(size=size) - 1}
        return elrs.mean("y", data=data, known={"x": 0}), None, {"y": 0}

    return fits


def balanced(size, **options):
    """The effect is 1 in every row, and the outcome is linear in the three covariates."""

    def fits(rng):
        x = rng.normal(size=(size, 3))
        treat = 1 * (x @ [0.5, -0.4, 0.3] - 0.5 > rng.logistic(size=size))
        y = treat + x @ [1, 0.5, -0.5] + rng.exponential(size=size)
        data = pd.DataFrame(x, columns=["a", "b", "c"]).assign(effect=treat, y=y)
        found = elrs.balance("effect ~ a + b + c", data, **options)
        return found.effect("y"), elrs.lm("y ~ effect", data, weights=found.weights), {"effect": 1}

    return fits


SHARES = {"big": 0.3, "x": 0}
DESIGNS = {
    "Mean, 15 strata of 2 PSUs": surveyed(mean("y"), {"y": 0}),
    "Mean, 4 strata of 2": surveyed(mean("y"), {"y": 0}, 4),
    "Mean, 10 strata of 6": surveyed(mean("y"), {"y": 0}, 10, 6),
    "Mean, jackknife weights": surveyed(mean("y"), {"y": 0}, design=jackknife),
    "Mean of a domain, a sixth of the rows": surveyed(mean("y", subset="z > 1"), {"y": 0}),
    "A share of 3%": surveyed(mean("rare"), {"rare": 0.03}),
    "Median": surveyed(median, {"quantile": 0}),
    "A slope": surveyed(slopes, {"x": 0}),
    "Two slopes": surveyed(slopes, {"x": 0, "z": 0}),
    "Logit": surveyed(logit, {"z": 0}),
    "`cox`": surveyed(hazards, {"z": 0}),
    "Mean, two known means": surveyed(mean("y"), {"y": 0}, known=SHARES),
    "Mean, raked to them": surveyed(mean("y"), {"y": 0}, known=SHARES, method="et"),
    "A known mean and no design, 100 rows": known(100),
    "`balance`, 400 rows": balanced(400),
    "`balance`, 400 rows, `ate`": balanced(400, estimand="ate"),
    "`balance`, 400 rows, `el`": balanced(400, method="el"),
    "`balance`, 100 rows": balanced(100),
    "Survey, `compare`": surveyed(compared, {"arm[True - False]": 0}),
    "Survey, `quantreg`": surveyed(smoothed, {"z": 0}),
    "Survey, `margins`": surveyed(average, {"x": 0}),
}


def rejections(fit, naive, hypothesis):
    test, names = fit.test(hypothesis), list(hypothesis)
    gap = fit.params[names] - list(hypothesis.values())
    wald = gap @ np.linalg.solve(fit.cov_params().loc[names, names], gap)
    small = fit.test(hypothesis, calibration="small_sample")
    return [
        not test.pvalue > 0.05,
        not small.pvalue > 0.05,
        not wald <= test.critical_value,
        np.nan if naive is None else not naive.test(hypothesis).pvalue > 0.05,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--only", default="", help="text that a design's name must hold")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", elrs.DataWarning)
    heading("Design", "Samples", "Default", "`small_sample`", "Wald", "Naive")
    for seed, (name, design) in enumerate(DESIGNS.items()):
        if arguments.only not in name:
            continue
        rng, found = np.random.default_rng(seed), []
        for _ in range(arguments.samples):
            try:
                fits = design(rng)
            except elrs.InputError:
                continue
            found.append(rejections(*fits))
        rates = 100 * np.mean(found, axis=0)
        row(name, len(found), *(f"{rate:.1f}" if rate >= 0 else "" for rate in rates))


if __name__ == "__main__":
    main()
