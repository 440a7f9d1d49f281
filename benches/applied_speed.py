"""Panels, quantile regression and margins beside the programs that applied users run.

There are five normal regressors. Times run from the formula to all intervals, which for every peer
but the rank inversion are Wald ones. pyfixest, marginaleffects and R's quantreg are timed if they
are installed.
"""

import argparse
import functools
import importlib
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best, best_in_r, duration, has_r, heading, row

import elrs

NAMES = [f"x{j}" for j in range(5)]
RIGHT = " + ".join(NAMES)
_MEMORY = """
import re, applied_speed as bench
def held(name): return int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
bench.absorbed(bench.table(2_000))
data = bench.table(1_000_000)
open("/proc/self/clear_refs", "w").write("5")
before = held("VmRSS")
bench.absorbed(data)
print((held("VmHWM") - before) * 1024 / (8 * len(data) * 8))
"""


@functools.cache
def table(rows):
    rng = np.random.default_rng(1)
    firm, year = rng.integers(rows // 20, size=rows), rng.integers(20, size=rows)
    effect = 0.3 * rng.normal(size=rows // 20)[firm] + 0.02 * year
    x = rng.normal(size=(rows, 5))
    linear = x @ np.linspace(-0.3, 0.3, 5) + effect
    columns = {"y": linear + rng.normal(size=rows), "count": rng.poisson(np.exp(linear))}
    columns |= {"hit": 1 * (rng.logistic(size=rows) < linear), "firm": firm, "year": year}
    return pd.DataFrame(columns | dict(zip(NAMES, x.T, strict=True)))


def absorbed(data):
    return elrs.lm(f"y ~ {RIGHT} | firm + year", data, clusters="firm").conf_int()


def poisson(data):
    return elrs.glm(f"count ~ {RIGHT} | firm + year", data, "poisson", clusters="firm").conf_int()


def median(data):
    return elrs.quantreg(f"y ~ {RIGHT}", data).conf_int()


def in_python(module, call):
    def seconds(data):
        try:
            peer = importlib.import_module(module)
        except ImportError:
            return np.nan
        call(peer, table(2_000))
        return best(lambda: call(peer, data))

    return seconds


def in_r(package, call):
    return lambda data: best_in_r(package, data, "", call) if has_r(package) else np.nan


def fixest(function, left):
    formula = f"{left} ~ {RIGHT} | firm + year"
    return in_python(
        "pyfixest",
        lambda pf, data: getattr(pf, function)(formula, data, vcov={"CRV1": "firm"}).confint(),
    )


def clustered_ols(sm, data):
    model = sm.OLS(data.y.to_numpy(), sm.add_constant(data[NAMES].to_numpy()))
    return model.fit(cov_type="cluster", cov_kwds={"groups": data.firm.to_numpy()}).conf_int()


def average_slopes(marginaleffects, data):
    from statsmodels.formula.api import logit

    return marginaleffects.avg_slopes(logit(f"hit ~ {RIGHT}", data).fit(disp=0))


#: The rows, our call, the peer and its timer, and the target for its time over ours.
CASES = {
    "absorbed": (1_000_000, absorbed, "pyfixest `feols`", fixest("feols", "y"), 5),
    "poisson": (1_000_000, poisson, "pyfixest `fepois`", fixest("fepois", "count"), 3),
    "clustered": (
        1_000_000,
        lambda data: elrs.lm(f"y ~ {RIGHT}", data, clusters="firm").conf_int(),
        "statsmodels `OLS`",
        in_python("statsmodels.api", clustered_ols),
        2,
    ),
    "quantreg": (
        100_000,
        median,
        "statsmodels `quantreg`",
        in_python(
            "statsmodels.formula.api",
            lambda smf, data: smf.quantreg(f"y ~ {RIGHT}", data).fit().conf_int(),
        ),
        2,
    ),
    "ranks": (
        10_000,
        median,
        "quantreg's rank inversion",
        in_r("quantreg", f"summary(rq(y ~ {RIGHT}, data = d), se = 'rank', alpha = 0.05)"),
        75,
    ),
    "margins": (
        100_000,
        lambda data: elrs.glm(f"hit ~ {RIGHT}", data, "binomial").margins().conf_int(),
        "marginaleffects `avg_slopes`",
        in_python("marginaleffects", average_slopes),
        25,
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=[*CASES, "memory"])
    work = parser.parse_args().work
    warnings.simplefilter("ignore")
    heading("Work", "Rows", "elrs", "Peer", "Its time", "Peer over elrs", "Target")
    for name in (name for name in work if name != "memory"):
        rows, call, peer, timer, target = CASES[name]
        ours, theirs = best(functools.partial(call, table(rows))), timer(table(rows))
        shown = duration(theirs) if theirs > 0 else "not installed"
        row(name, f"{rows:,}", duration(ours), peer, shown, f"{theirs / ours:.1f}", target)
    if "memory" in work and sys.platform == "linux":
        found = subprocess.check_output([sys.executable, "-c", _MEMORY], cwd=Path(__file__).parent)
        print(
            f"\nAbsorbing needs {float(found):.1f} times the memory of the response, the five "
            "regressors and the two columns of labels (target 3)."
        )


if __name__ == "__main__":
    main()
