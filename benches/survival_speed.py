"""Survival analysis beside R's survival package, and two_sample beside SciPy's rank test.

A quarter of the rows are censored, and no times tie. Times run from the frame to the intervals.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from timing import best, best_in_r, duration, has_r, heading, row

import elrs

TIMES = np.linspace(0.1, 2, 10)
ARMS, COVARIATES = "Surv(time, status) ~ arm", "Surv(time, status) ~ ."
#: The megabytes that `work()` needs beyond what `setup` has left. The peak is reset in between.
_MEMORY = """
import re
from survival_speed import *
def held(name): return int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
{}
with open("/proc/self/clear_refs", "w") as file: file.write("5")
before = held("VmRSS")
{}
print((held("VmHWM") - before) / 1000)
"""


def memory(setup, work):
    """In a fresh process, whose freed blocks go back to the system. NaN if that is not Linux."""
    if sys.platform != "linux":
        return np.nan
    command = [sys.executable, "-c", _MEMORY.format(setup, work)]
    own = os.environ | {"MALLOC_MMAP_THRESHOLD_": "65536"}
    return float(subprocess.check_output(command, cwd=Path(__file__).parent, env=own))


def table(rows, width=0):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, width))
    time = rng.exponential(size=rows) * np.exp(x @ np.linspace(-0.3, 0.3, width))
    end = rng.exponential(3, rows)
    columns = {f"x{j}": x[:, j] for j in range(width)} or {"arm": np.arange(rows) % 2}
    return pd.DataFrame({"time": np.minimum(time, end), "status": 1 * (time <= end), **columns})


def curves(data):
    fit = elrs.survival(ARMS, data)
    return fit.at(TIMES), fit.quantile(), fit.compare()


#: The work, its rows and covariates, our call, R's, and the target for R's time over ours.
CASES = {
    "curves": (
        (1_000_000, 0),
        curves,
        f"{{f <- survfit({ARMS}, d); summary(f, times = seq(0.1, 2, length = 10)); "
        f"quantile(f, 0.5); survdiff({ARMS}, d)}}",
        20,
    ),
    "band": (
        (100_000, 0),
        lambda data: elrs.survival("Surv(time, status) ~ 1", data).conf_band(),
        "survfit(Surv(time, status) ~ 1, d)",
        2,
    ),
    "cox": (
        (100_000, 10),
        lambda data: elrs.cox(COVARIATES, data).conf_int(),
        f"confint(coxph({COVARIATES}, d))",
        2,
    ),
    "aft": (
        (100_000, 10),
        lambda data: elrs.aft(COVARIATES, data).conf_int(),
        f"confint(survreg({COVARIATES}, d, dist = 'lognormal'))",
        1,
    ),
}


def beside_r(name):
    (rows, width), call, in_r, target = CASES[name]
    data, tenth = table(rows, width), table(rows // 10, width)
    ours, growth = best(lambda: call(data)), best(lambda: call(tenth))
    theirs = best_in_r("survival", data, "", in_r) if has_r("survival") else np.nan
    setup = f"call = CASES[{name!r}][1]; call(table(1000, {width})); data = table(%d, {width})"
    # Fewer rows than these fit into pages that the process already holds.
    large, small = (memory(setup % size, "call(data)") for size in (10**6, 10**5))
    peer = duration(theirs) if theirs > 0 else "not installed"
    row(
        name,
        f"{rows:,}",
        duration(ours),
        peer,
        f"{theirs / ours:.1f}",
        target,
        f"{ours / growth:.1f}",
        f"{large / small:.1f}",
    )


def samples(rows=1_000_000):
    data = table(2 * rows)
    return *data.time.to_numpy().reshape(2, -1), tuple(data.status.to_numpy().reshape(2, -1))


def ranked(x, y, status):
    return elrs.two_sample(x, y, status=status).test()


def beside_scipy():
    x, y, status = samples()
    ours = best(lambda: ranked(x, y, status))
    theirs = best(lambda: stats.mannwhitneyu(x, y))
    print(
        f"\ntwo_sample on 1,000,000 a group: {duration(ours)}, which is {ours / theirs:.2f}",
        end=" ",
    )
    print(f"of mannwhitneyu's {duration(theirs)} (target 0.5).")
    needed = memory("ranked(*samples(100)); given = samples()", "ranked(*given)")
    print(f"It needs {needed:.0f} MB beyond its input (target 110).")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=[*CASES, "two_sample"])
    work = parser.parse_args().work
    print("Time and Memory are the growth for ten times the rows, whose target is 13.\n")
    heading("Work", "Rows", "elrs", "R", "R over elrs", "Target", "Time", "Memory")
    for name in work:
        beside_scipy() if name == "two_sample" else beside_r(name)


if __name__ == "__main__":
    main()
