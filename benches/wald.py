"""Times a whole likelihood-ratio analysis beside a Wald fit or a Gram matrix, as a Markdown table.

    python benches/wald.py [word ...]

Words choose the rows whose names hold them. Both sides have two threads and the same data, and
every answer is checked before it is timed. A figure is our time over the peer's, so less is better.
"""

import os

os.environ.update(ELRS_THREADS="2", OPENBLAS_NUM_THREADS="2", OMP_NUM_THREADS="2")

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.stats
import statsmodels.api as sm
from timing import best, duration, heading, row

import elrs

ROWS = 10**6


class Case(NamedTuple):
    name: str
    target: float
    ours: Callable
    check: Callable
    beside: str
    peer: Callable


def regression_data(rng, width=10):
    """An intercept and normal columns in C order, a linear response and a binary one."""
    x = rng.standard_normal((ROWS, width))
    x[:, 0] = 1
    eta = x @ np.linspace(-0.3, 0.3, width)
    hit = 1.0 * (rng.random(ROWS) < 1 / (1 + np.exp(-eta)))
    return x, eta + rng.standard_exponential(ROWS) - 1, hit


def like_wald(ends, wald):
    """On so many rows, the two intervals agree to a small share of their length."""
    return np.allclose(ends, wald, rtol=0, atol=0.01 * np.diff(wald).min())


def balances(test, x, y):
    g = x * (y - x @ test.params.to_numpy())[:, None]
    p = test.probabilities
    return abs(p @ g).max() < 1e-7 and np.isclose(-2 * np.log(len(p) * p).sum(), test.statistic)


def regression_cases(rng):
    x, y, hit = regression_data(rng)

    def whole(fit):
        return fit, str(fit.summary())

    def holds(peer):
        def check(result):
            fit = result[0]
            solved = {*fit.to_frame().status, fit.overall.status} == {"converged"}
            return solved and like_wald(fit.conf_int(), peer())

        return check

    def ols():
        return sm.OLS(y, x).fit(cov_type="HC0").conf_int()

    def glm():
        return sm.GLM(hit, x, sm.families.Binomial()).fit(cov_type="HC0")

    gram = "a Gram", lambda: x.T @ x
    name = "`lm`, 1,000,000 x 10, fit and summary"
    yield Case(name, 1, lambda: whole(elrs.lm(y, x)), holds(ols), "`OLS`, HC0", ols)
    yield Case(
        "Logit, the same",
        0.5,
        lambda: whole(elrs.glm(hit, x, "binomial")),
        holds(lambda: glm().conf_int()),
        "`GLM`, HC0",
        glm,
    )
    yield Case(
        "`lm`, the fit alone",
        3,
        lambda: elrs.lm(y, x),
        lambda fit: np.allclose(fit.params, np.linalg.solve(x.T @ x, x.T @ y), rtol=1e-9),
        *gram,
    )
    yield Case(
        "`lm`, fit and all intervals",
        15,
        lambda: elrs.lm(y, x).conf_int(),
        lambda ends: like_wald(ends, ols()),
        *gram,
    )
    for slope in (0, -20):
        yield Case(
            f"`lm`, fit and the test of a slope of {slope}",
            40,
            lambda slope=slope: elrs.lm(y, x).test({"x9": slope}),
            lambda test: balances(test, x, y),
            *gram,
        )


def cluster_cases(rng):
    x, y, _ = regression_data(rng, 5)
    groups = rng.integers(50_000, size=ROWS)
    y += rng.standard_normal(50_000)[groups]

    def ols():
        return sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": groups})

    yield Case(
        "`lm`, 1,000,000 x 5 in 50,000 clusters, fit and intervals",
        0.5,
        lambda: elrs.lm(y, x, clusters=groups).conf_int(),
        lambda ends: like_wald(ends, ols().conf_int()),
        "`OLS`, clustered",
        ols,
    )


def evaluate_cases(rng):
    for rows, width in [(ROWS, 10), (10**5, 50)]:
        for order, name in [("C", "C"), ("F", "Fortran")]:
            g = rng.standard_exponential((rows, width)) - 1 + 2 / rows**0.5
            g = np.asarray(g, order=order)
            yield Case(
                f"`evaluate`, {rows:,} x {width}, {name} order",
                2,
                lambda g=g: elrs.evaluate(g),
                lambda test, g=g: abs(test.probabilities @ g).max() < 1e-8,
                "a Gram",
                lambda g=g: g.T @ g,
            )


def sample_cases(rng):
    times, limits = rng.exponential([[[1], [1.002]], [[3], [3]]], (2, 2, ROWS))
    observed, status = np.minimum(times, limits), tuple(times <= limits)
    yield Case(
        "`two_sample`, 1,000,000 a group, fit and test",
        0.5,
        lambda: elrs.two_sample(*observed, status=status).test(),
        lambda test: test.status == "converged" and test.statistic < 20,
        "`mannwhitneyu`",
        lambda: scipy.stats.mannwhitneyu(*observed),
    )
    x = rng.standard_exponential(100)
    yield Case(
        "`mean(x).conf_int()`, 100 values",
        0.1,
        lambda: elrs.mean(x).conf_int(),
        lambda ends: np.allclose([elrs.evaluate(x - end).pvalue for end in ends.iloc[0]], 0.05),
        "`ttest_1samp`",
        lambda: scipy.stats.ttest_1samp(x, 0).confidence_interval(),
    )


def dask_cases(rng):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster, wait

    x, _, hit = regression_data(rng)
    frame = pd.DataFrame(x[:, 1:], columns=list("abcdefghi")).assign(y=hit)
    formula = "y ~ " + " + ".join("abcdefghi")

    def analyse(data):
        return elrs.glm(formula, data, "binomial").conf_int()

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        parts = [frame[start : start + ROWS // 8] for start in range(0, ROWS, ROWS // 8)]
        spread = dd.from_delayed(client.scatter(parts), meta=frame[:0]).persist()
        wait(spread)
        yield Case(
            "Logit and intervals on Dask, 1,000,000 x 10, two workers",
            3,
            lambda: analyse(spread),
            lambda ends: np.allclose(ends, analyse(frame), rtol=1e-8),
            "the same in memory",
            lambda: analyse(frame),
        )


def main(words):
    elrs.show_config()
    heading("Work", "elrs", "Beside", "Its time", "Ratio", "Target")
    for cases in (regression_cases, cluster_cases, evaluate_cases, sample_cases, dask_cases):
        if cases is dask_cases and words and "Dask" not in words:
            continue
        for case in cases(np.random.default_rng(1)):
            if words and not any(word in case.name for word in words):
                continue
            if not case.check(case.ours()):
                raise SystemExit(f"{case.name}: the answer is wrong, so its time would not count")
            ours, peer = best(case.ours, 2), best(case.peer, 2)
            ratio = f"{float(f'{ours / peer:.2g}'):g}"
            row(case.name, duration(ours), case.beside, duration(peer), ratio, case.target)


if __name__ == "__main__":
    main(sys.argv[1:])
