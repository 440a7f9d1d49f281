"""How often tests on panels, margins, groups and quantiles reject a true hypothesis at 5%.

Panels are units by periods. The first rate is under the fit's own calibration, which is chi-square
but for two-way clusters. A p-value of NaN, or a sample that is refused, counts in the last column.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats
from timing import heading, row

import elrs


def both(fit, hypothesis, **options):
    return [
        fit.test(hypothesis, **options, **own).pvalue
        for own in ({}, {"calibration": "small_sample"})
    ]


def skewed(rng, size):
    return rng.exponential(size=size) - 1


def units(rng, count, periods):
    """A regressor that is correlated with the units' effects."""
    unit, period = np.divmod(np.arange(count * periods), periods)
    own = rng.normal(size=count)[unit]
    data = pd.DataFrame(
        {"unit": unit, "period": period, "x": 0.5 * own + rng.normal(size=len(unit))}
    )
    return data, own + rng.normal(size=periods)[period]


def linear(count, periods, variance=lambda x: 0.1 + x**2, clusters=None):
    def pvalues(rng):
        data, effects = units(rng, count, periods)
        data["y"] = data.x + effects + np.sqrt(variance(data.x)) * skewed(rng, len(data))
        return both(elrs.lm("y ~ x | unit + period", data, clusters=clusters), {"x": 1})

    return pvalues


def counts(count, periods, clusters=None):
    def pvalues(rng):
        data, effects = units(rng, count, periods)
        data["y"] = rng.poisson(np.exp(0.3 * data.x + 0.5 * effects) * rng.gamma(2, 0.5, len(data)))
        fit = elrs.glm("y ~ x | unit + period", data, "poisson", clusters=clusters)
        return both(fit, {"x": 0.3})

    return pvalues


def instrumented(rng):
    data, effects = units(rng, 200, 4)
    errors = skewed(rng, len(data))
    data["d"] = data.x + 0.5 * errors + rng.normal(size=len(data))
    data["y"] = data.d + effects + errors
    return both(elrs.iv("y ~ 1 | unit + period | d ~ x", data, clusters="unit"), {"d": 1})


def two_way(count, periods, dependence):
    unit, period = np.divmod(np.arange(count * periods), periods)

    def column(rng):
        a, b = rng.normal(size=count)[unit], rng.normal(size=periods)[period]
        shared = {"none": 0, "unit": a, "both": a + b, "factors": a * b}[dependence]
        return shared + rng.normal(size=len(unit))

    def pvalues(rng):
        data = {"unit": unit, "period": period, "x": column(rng), "y": column(rng)}
        formula = "y ~ x | unit + period" if dependence == "factors" else "y ~ x"
        return both(elrs.lm(formula, data, clusters=["unit", "period"]), {"x": 0})

    return pvalues


def term(name, kind=2):
    def pvalues(rng):
        x, g = rng.normal(size=200), rng.choice(["a", "b", "c"], 200, p=[0.5, 0.3, 0.2])
        y = x + np.sqrt(0.5 + 0.5 * x**2) * skewed(rng, 200)
        fit = elrs.lm("y ~ x * g", {"y": y, "x": x, "g": g})
        return [fit.anova(kind, calibration=c).pvalue[name] for c in ("chi2", "small_sample")]

    return pvalues


NODES, MASSES = np.polynomial.hermite_e.hermegauss(60)
RISKS = [special.expit(NODES - 0.5 + arm) for arm in (0, 1)]


def margin(size, kind):
    def pvalues(rng):
        x, arm = rng.normal(size=size), rng.random(size) < 0.5
        if kind == "difference":
            y = x + arm * (1 + 2 * x) + skewed(rng, size)
            found = elrs.lm("y ~ arm * x", {"y": y, "x": x, "arm": arm}).margins("arm")
            return both(found, None, value=1)
        y = rng.logistic(size=size) < x - 0.5 + arm
        fit = elrs.glm("y ~ x + arm", {"y": y, "x": x, "arm": arm}, "binomial")
        if kind == "ratio":
            true = (MASSES @ RISKS[1]) / (MASSES @ RISKS[0])
            return both(fit.margins("arm", kind=kind), None, value=true)
        true = np.mean([MASSES @ (risk * (1 - risk)) for risk in RISKS]) / MASSES.sum()
        return both(fit.margins("x"), None, value=true)

    return pvalues


def one_sided(size, side):
    return lambda rng: both(elrs.mean(skewed(rng, size)), None, value=0, alternative=side)


def groups(sizes, draw, statistic="mean", contrast="difference"):
    arm = np.repeat(np.arange(len(sizes)), sizes)

    def pvalues(rng):
        data = {"arm": arm, "y": draw(rng, len(arm))}
        if statistic == "totals":
            views = rng.poisson(5 * rng.lognormal(size=len(arm)))
            data = {"arm": arm, "views": views, "y": rng.binomial(views, data["y"])}
            fit = elrs.compare("y / views ~ arm", data, contrast=contrast)
        else:
            fit = elrs.compare("y ~ arm", data, statistic, contrast)
        return both(fit, None, value=[float(contrast == "ratio")] * (len(sizes) - 1))

    return pvalues


def normal(rng, size):
    return rng.normal(size=size)


def events(expected):
    def pvalues(rng):
        yes = rng.binomial(1000, expected / 1000, 2)
        fit = elrs.compare("yes + no ~ arm", {"arm": [0, 1], "yes": yes, "no": 1000 - yes})
        return both(fit, None, value=0)

    return pvalues


def quantile(size, q, law=stats.norm, spread=0.0, cluster=1, of="x"):
    def pvalues(rng):
        x, labels = rng.uniform(0, 2, size), np.arange(size) // cluster
        shares = special.ndtr((rng.normal(size=size)[labels] + rng.normal(size=size)) / np.sqrt(2))
        data = {"x": x, "y": x + (1 + spread * x) * (law.ppf(shares) - law.ppf(q))}
        fit = elrs.quantreg("y ~ x", data, q, clusters=labels if cluster > 1 else None)
        return both(fit, {of: float(of == "x")})

    return pvalues


def weak(strength, as_set):
    def pvalues(rng):
        z, (errors, own) = rng.normal(size=(3, 200)), rng.normal(size=(2, 200))
        d = strength * z.sum(axis=0) + 0.8 * errors + 0.6 * own
        data = {"y": d + errors, "d": d} | dict(zip("abc", z, strict=True))
        fit = elrs.iv("y ~ [d ~ a + b + c]", data)
        if not as_set:
            return both(fit, {"d": 1})
        pieces = fit.conf_set("d")
        is_found = pieces.notna().all(axis=None)
        return [float(((pieces.lower <= 1) & (pieces.upper >= 1)).any()) if is_found else np.nan]

    return pvalues


def overdispersed(family, size):
    def pvalues(rng):
        x = rng.normal(size=size)
        y = rng.poisson(np.exp(0.5 + 0.5 * x) * rng.gamma(2, 0.5, size))
        return both(elrs.glm("y ~ x", {"y": y, "x": x}, family), {"x": 0.5})

    return pvalues


EXPONENTIAL, T3 = stats.expon, stats.t(3)
DESIGNS = {
    **{
        f"`lm`, {n} x {t}, variance 0.1 + x²": linear(n, t)
        for n, t in [(200, 2), (50, 5), (200, 4)]
    },
    "`lm`, 1000 x 4, the same": linear(1000, 4),
    "`lm`, 15 x 4, the same": linear(15, 4),
    "`lm`, 200 x 4, constant variance": linear(200, 4, np.ones_like),
    "`lm`, 200 x 4, variance 1 / (0.1 + x²)": linear(200, 4, lambda x: 1 / (0.1 + x**2)),
    "Poisson, 100 x 10": counts(100, 10),
    **{
        f"`lm`, {n} x {t}, unit clusters": linear(n, t, clusters="unit")
        for n, t in [(1000, 4), (200, 4), (50, 5), (15, 6)]
    },
    "`iv`, 200 x 4, unit clusters": instrumented,
    "Poisson, 200 x 4, unit clusters": counts(200, 4, "unit"),
    "Poisson, 50 x 10, unit clusters": counts(50, 10, "unit"),
    **{
        f"Two-way, {n} x {t}, dependence: {dependence}": two_way(n, t, dependence)
        for n, t in [(20, 20), (200, 10)]
        for dependence in ["unit", "both", "factors", "none"]
    },
    "`anova`, 200 rows: factor": term("g"),
    "`anova`, the same, type 3": term("g", 3),
    "`anova`, the same: interaction": term("x:g"),
    **{
        f"`margins`, {size} rows: {name}": margin(size, kind)
        for size in (200, 60)
        for name, kind in [
            ("logit slope", "slope"),
            ("risk ratio", "ratio"),
            ("effect with an interaction", "difference"),
        ]
    },
    **{
        f"Exponential mean, {size} rows, `{side}`": one_sided(size, side)
        for size in (50, 200)
        for side in ("greater", "less")
    },
    "`compare`, skewed means, 50 a group": groups([50, 50], skewed),
    "`compare`, skewed means, 10 and 40": groups([10, 40], skewed),
    "`compare`, skewed means, 10, 20, 30 and 60": groups([10, 20, 30, 60], skewed),
    "`compare`, ratio metric, 100 a group": groups(
        [100, 100], lambda rng, size: rng.beta(2, 8, size), "totals", "ratio"
    ),
    "`compare`, sd, 100 normal": groups([100, 100], normal, "sd", "ratio"),
    "`compare`, sd, 100 exponential": groups([100, 100], skewed, "sd", "ratio"),
    "`compare`, median, 30 a group": groups([30, 30], skewed, "median"),
    "`compare`, median, 200 a group": groups([200, 200], skewed, "median"),
    "`compare`, 0.9 quantile, 200 a group": groups([200, 200], skewed, 0.9),
    **{f"`compare`, arms of 1,000 that expect {k} events": events(k) for k in (1, 2, 5, 10)},
    "`quantreg`, 100 rows, median": quantile(100, 0.5),
    "`quantreg`, the same: intercept": quantile(100, 0.5, of="Intercept"),
    "`quantreg`, 40 rows, median, exponential": quantile(40, 0.5, EXPONENTIAL),
    "`quantreg`, 200 rows, 0.1, exponential": quantile(200, 0.1, EXPONENTIAL),
    "`quantreg`, the same, intercept": quantile(200, 0.1, EXPONENTIAL, of="Intercept"),
    "`quantreg`, 500 rows, 0.9, t(3) with growing spread": quantile(500, 0.9, T3, 1),
    "`quantreg`, 60 clusters of 5, median": quantile(300, 0.5, cluster=5),
    "`quantreg`, 100 rows, 0.95": quantile(100, 0.95),
    "`conf_set`, 200 rows, 3 weak instruments": weak(0.05, True),
    "`conf_set`, 3 strong instruments": weak(0.5, True),
    "The test of `conf_int`, 3 weak instruments": weak(0.05, False),
    "Negative binomial, 200 rows": overdispersed("negative_binomial", 200),
    "Negative binomial, 40 rows": overdispersed("negative_binomial", 40),
    "Tweedie, 200 rows": overdispersed("tweedie", 200),
}


def attempt(design, rng):
    try:
        return design(rng)
    except elrs.InputError:
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--only", default="", help="text that a design's name must hold")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    heading("Design", "Default", "`small_sample`", "No answer")
    for seed, (name, design) in enumerate(DESIGNS.items()):
        if arguments.only not in name:
            continue
        rng = np.random.default_rng(seed)
        found = [attempt(design, rng) for _ in range(arguments.samples)]
        found = np.array([own for own in found if own is not None])
        rates = [f"{100 * rate:.1f}" for rate in (found <= 0.05).mean(axis=0)]
        row(name, *[*rates, ""][:2], arguments.samples - (~np.isnan(found).any(axis=1)).sum())


if __name__ == "__main__":
    main()
