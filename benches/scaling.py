"""How time and memory depend on the instruction set, threads, memory order and size.

    python benches/scaling.py [kernels] [growth] [large] [far] [small] [import] [distributed]

Each figure comes from a fresh process. Memory is the peak beyond the input, and needs Linux.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import best, duration, heading, row

import elrs


def fresh(*arguments, **environment):
    command = [sys.executable, __file__, "--child", *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return done.stdout.split()


def memory(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def regression_data(rows, width):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, width))
    x[:, 0] = 1
    eta = x @ np.full(width, 1 / width**0.5)
    return x, eta + rng.standard_normal(rows), 1.0 * (rng.random(rows) < 1 / (1 + np.exp(-eta)))


def moments(rows, width):
    g = np.random.default_rng(0).standard_exponential((rows, width))
    g -= 1 - 2 / rows**0.5
    return g


def child_kernels():
    g, small = moments(10**6, 10), moments(10**4, 5)
    x, _, hit = regression_data(10**4, 10)
    calls = [lambda g=each: elrs.evaluate(g) for each in (small, g, np.asfortranarray(g))]
    calls.append(lambda: elrs.glm(hit, x, "binomial").conf_int())
    print(elrs._core.config()["instruction_set"], *(best(call, 0.4) for call in calls))


def child_growth(model, rows, width):
    rows, width = int(rows), int(width)
    x, y, hit = (
        (moments(rows, width), None, None) if model == "evaluate" else regression_data(rows, width)
    )
    call = {
        "evaluate": lambda: elrs.evaluate(x),
        "lm": lambda: elrs.lm(y, x),
        "logit": lambda: elrs.glm(hit, x, "binomial"),
        "iv": lambda: elrs.iv(
            y - x[:, width // 2 :].sum(axis=1) / width**0.5, x[:, : width // 2], x
        ),
    }[model]
    Path("/proc/self/clear_refs").write_text("5")
    before = memory("VmRSS")
    assert call().status == "converged"
    print(memory("VmHWM") - before, best(call, 0.5))


def kernels():
    heading(
        "Instructions",
        "Threads",
        "`evaluate` 10,000 x 5",
        "1,000,000 x 10, C order",
        "Fortran order",
        "Logit and intervals, 10,000 x 10",
    )
    for name in ("avx512", "avx2", "neon", "scalar"):
        for threads in "12":
            used, *times = fresh("kernels", ELRS_SIMD=name, ELRS_THREADS=threads)
            if used != name:
                break
            row(name, threads, *(duration(float(seconds)) for seconds in times))


def growth():
    models = ["evaluate", "lm", "logit", "iv"]
    heading("Rows x columns", "Input", *(f"`{model}`" for model in models))
    for rows, width in [(10**5, 10), (10**6, 10), (10**7, 10), (10**5, 50), (10**5, 200)]:
        cells = (map(float, fresh("growth", model, rows, width)) for model in models)
        row(
            f"{rows:,} x {width}",
            f"{8 * rows * width / 2**20:.0f} MB",
            *(f"{duration(s)}, {mb:.0f} MB" for mb, s in cells),
        )


def large():
    import statsmodels.api as sm

    x, _, hit = regression_data(10**6, 10)
    ours = best(lambda: elrs.glm(hit, x, "binomial").summary())
    peer = best(lambda: sm.GLM(hit, x, sm.families.Binomial()).fit(cov_type="HC0"))
    frame = elrs.glm(hit, x, "binomial").to_frame()
    print(
        f"logit, 1,000,000 x 10, all tests and intervals: {duration(ours)}; statsmodels' fit "
        f"{duration(peer)}"
    )
    print(
        f"  ratio {ours / peer:.2f}; statuses {set(frame.status)}; least statistic "
        f"{frame.statistic.min():.0f}"
    )
    for rows in (10**6, 10**7):
        times, limits = np.random.default_rng(0).exponential(
            [[[1], [1.01]], [[3], [3]]], (2, 2, rows)
        )
        observed, status = np.minimum(times, limits), tuple(times <= limits)
        Path("/proc/self/clear_refs").write_text("5")
        before = memory("VmRSS")
        seconds = best(lambda o=observed, s=status: elrs.two_sample(*o, status=s).test())
        print(
            f"two_sample test, {rows:,} a group: {duration(seconds)}, "
            f"{memory('VmHWM') - before:.0f} MB"
        )


def far():
    heading("Rows", "Hypothesis", "Standard errors away", "Statistic over n", "Time")
    for rows in (10**5, 10**6):
        x, y, _ = regression_data(rows, 10)
        fit = elrs.lm(y, x)
        for value in (0.2, 0, -3, -20):
            test = fit.test({"x1": value})
            assert test.status == "converged"
            row(
                f"{rows:,}",
                f"`x1 = {value}`",
                f"{(fit.params['x1'] - value) / fit.bse['x1']:,.0f}",
                f"{test.statistic / rows:.2g}",
                duration(best(lambda fit=fit, value=value: fit.test({"x1": value}))),
            )


def small():
    x = np.random.default_rng(0).standard_exponential(100)
    g, fit = x - 1, elrs.mean(x)
    calls = {
        "evaluate(g).pvalue": lambda: elrs.evaluate(g).pvalue,
        "mean(x)": lambda: elrs.mean(x),
        "fit.test(value=1).pvalue": lambda: fit.test(value=1).pvalue,
        "mean(x).conf_int()": lambda: elrs.mean(x).conf_int(),
    }
    heading("100 values", "Time")
    for name, call in calls.items():
        row(f"`{name}`", duration(best(call)))


def imports():
    with tempfile.TemporaryDirectory() as cache:
        # With compiled bytecode at hand, as in an installed package.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        for statement in ("import elrs", "from elrs import *"):
            code = f"import pandas, time; t = time.time(); {statement}; print(time.time() - t)"
            runs = (
                subprocess.check_output([sys.executable, "-c", code], env=environment)
                for _ in range(4)
            )
            print(f"{statement}, after pandas: {duration(min(map(float, runs)))}")


def distributed():
    import dask.dataframe as dd
    import pandas as pd
    from distributed import Client, LocalCluster

    from elrs._estimators.distributed import Partitions

    def partition(seed, rows=125_000):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.standard_normal((rows, 9)), columns=list("abcdefghi"))
        return frame.assign(y=1.0 * (rng.random(rows) < 1 / (1 + np.exp(-frame.sum(axis=1) / 3))))

    trips, exchange = [], Partitions.exchange

    def counted(self, requests):
        replies = exchange(self, requests)
        trips.append(
            (len(requests), sum(map(len, requests)) + sum(len(reply[0]) for reply in replies))
        )
        return replies

    def measure(name, call):
        trips.clear()
        start = time.perf_counter()
        result = call()
        passes, size = np.sum(trips, axis=0)
        row(
            name, len(trips), passes, f"{size / 1000:.0f} kB", duration(time.perf_counter() - start)
        )
        return result

    Partitions.exchange = counted
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
    ):
        frame = dd.from_map(partition, range(8), meta=partition(0, 0))
        heading("Logit, 1,000,000 x 10", "Round trips", "Passes", "Bytes a partition", "Time")
        fit = measure(
            "Load and fit", lambda: elrs.glm("y ~ " + " + ".join("abcdefghi"), frame, "binomial")
        )
        measure("All intervals", fit.conf_int)
        measure("All tests", lambda: fit.statistics)


if __name__ == "__main__":
    # Names load on first use, which must not count as the time or memory of a call.
    for name in elrs.__all__:
        getattr(elrs, name)
    if sys.argv[1:2] == ["--child"]:
        {"kernels": child_kernels, "growth": child_growth}[sys.argv[2]](*sys.argv[3:])
    else:
        parts = {
            "kernels": kernels,
            "growth": growth,
            "large": large,
            "far": far,
            "small": small,
            "import": imports,
            "distributed": distributed,
        }
        for part in sys.argv[1:] or parts:
            parts[part]()
            print()
