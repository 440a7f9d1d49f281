"""How time and memory depend on the instruction set, threads, memory order and size.

    python benches/scaling.py [kernels] [growth] [large] [far] [summaries] [small] [import]

Each figure comes from a fresh process. Memory is the peak beyond the input, and needs Linux.
"""

import os
import re
import subprocess
import sys
import tempfile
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
    for rows, width in [(10**6, 6), (10**7, 6), (10**6, 10), (10**5, 50), (10**5, 200)]:
        cells = (map(float, fresh("growth", model, rows, width)) for model in models)
        row(
            f"{rows:,} x {width}",
            f"{8 * rows * width / 2**20:.0f} MB",
            *(f"{duration(s)}, {mb:.0f} MB" for mb, s in cells),
        )


def large():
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


def summaries():
    """The cost of the small-sample calibration, and of the note that points to it."""
    heading("Summary of `lm`, 10 columns", "Without the note", "`chi2`", "`small_sample`")
    for rows, clusters in [(1_000, None), (10**5, None), (10**6, None), (10**5, 1_000)]:
        x, y, _ = regression_data(rows, 10)
        labels = clusters and np.arange(rows) % clusters

        def summary(name, x=x, y=y, labels=labels):
            return str(elrs.lm(y, x, clusters=labels, calibration=name).summary())

        # The F calibration has the same tests and intervals as the chi-square, and no note.
        times = (best(lambda name=name: summary(name)) for name in ("f", "chi2", "small_sample"))
        row(
            f"{rows:,} rows" + f" in {clusters or 0:,} clusters" * bool(clusters),
            *map(duration, times),
        )


def small():
    x = np.random.default_rng(0).standard_exponential(100)
    g, fit = x - 1, elrs.mean(x)
    calls = {
        "evaluate(g).pvalue": lambda: elrs.evaluate(g).pvalue,
        "mean(x)": lambda: elrs.mean(x),
        "fit.test(value=1).pvalue": lambda: fit.test(value=1).pvalue,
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
            "summaries": summaries,
            "small": small,
            "import": imports,
        }
        for part in sys.argv[1:] or parts:
            parts[part]()
            print()
