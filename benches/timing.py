"""Timing in Python and in R, and printing tables."""

import functools
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

#: Calls are repeated for this many seconds, and the best batch counts.
BUDGET = 1.0

_R_TIMER = """
best <- function(call) {
  clock <- function(times) {
    start <- Sys.time()
    for (i in seq_len(times)) call()
    as.numeric(Sys.time() - start, units = "secs") / times
  }
  first <- clock(1)
  times <- ceiling(0.02 / first)
  min(first, vapply(seq_len(floor(%g / (first * times))), function(i) clock(times), 0))
}
"""


def best(call, budget=BUDGET):
    """The least time of a call, in seconds, over batches of at least 5 ms."""

    def clock(times):
        start = time.perf_counter()
        for _ in range(times):
            call()
        return (time.perf_counter() - start) / times

    # Let threads that an earlier library left spinning go to sleep.
    time.sleep(0.2)
    least, end = clock(1), time.perf_counter() + budget
    while least < budget and time.perf_counter() < end:
        least = min(least, clock(int(0.005 / least) + 1))
    return least


@functools.cache
def has_r(package):
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def best_in_r(package, data, setup, call):
    """The least time of an R expression. A matrix is passed as `g` and a frame as `d`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data").as_posix()
        if isinstance(data, np.ndarray):
            data.T.tofile(path)
            load = f"g <- matrix(readBin('{path}', 'double', {data.size}), {len(data)})"
        else:
            data.to_csv(path, index=False)
            load = f"d <- read.csv('{path}', stringsAsFactors = TRUE)"
        script = Path(folder, "time.R")
        lines = [
            f"library({package})",
            _R_TIMER % BUDGET,
            load,
            setup,
            f"seconds <- best(function() {call})",
        ]
        script.write_text("\n".join([*lines, "cat('\\n', seconds)"]))
        done = subprocess.run(["Rscript", script], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{package} failed:\n{done.stderr}")
    return float(done.stdout.split()[-1])


def duration(seconds):
    unit, size = next((u, s) for u, s in [("s", 1), ("ms", 1e-3), ("µs", 0)] if seconds >= s)
    return f"{float(f'{seconds / (size or 1e-6):.3g}'):g} {unit}"


def heading(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
