"""Instruction sets, threads, forks, signals, progress and imports."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import elrs

DATA = "import elrs, numpy as np; g = np.random.default_rng(0).normal(size=(100_000, 6))\n"


def run(code, **environment):
    command = [sys.executable, "-c", DATA + textwrap.dedent(code)]
    return subprocess.run(
        command,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )


def test_the_environment_forces_a_lower_instruction_set_with_the_same_answers():
    code = """
        elrs.show_config()
        fit = elrs.glm(g[:, 0] > 0, g[:, 1:], "binomial", method="et")
        print(elrs.evaluate(g).statistic, fit.statistics.sum())
    """
    best, scalar = (
        run(code).stdout.splitlines(),
        run(code, ELRS_SIMD="scalar", ELRS_THREADS="1").stdout.splitlines(),
    )
    assert scalar[1:3] == ["instruction set: scalar", "threads: 1"]
    assert list(map(float, scalar[3].split())) == pytest.approx(
        list(map(float, best[3].split())), rel=1e-9
    )


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the platform cannot fork")
def test_the_pool_survives_a_fork():
    code = """
        import multiprocessing
        def statistic(_):
            return elrs.evaluate(g).statistic
        before = statistic(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(statistic, range(4)) == [before] * 4)
    """
    assert run(code).stdout.strip() == "True"


@pytest.mark.skipif(sys.platform == "win32", reason="the signal is sent the POSIX way")
def test_the_gil_is_released_and_ctrl_c_stops_long_work():
    # The timer's thread can only send its signal while the bootstrap, hours long, lets it run.
    code = """
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        elrs.evaluate(g)  # The signal must not arrive while a module is loading.
        threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            elrs.evaluate(g, calibration="bootstrap", draws=10**7)
        except KeyboardInterrupt:
            print(elrs.evaluate(g).status)
    """
    result = run(code)
    assert (result.stdout.strip(), result.stderr) == ("converged", "")


def test_progress_shows_when_asked_and_never_in_a_log(capsys):
    from elrs._progress import open_bar

    assert open_bar(None) is None
    elrs.mean(range(50)).test(
        value=20, calibration="bootstrap", control=elrs.Control(progress=True)
    )
    assert "elrs" in capsys.readouterr().err


def test_importing_loads_no_optional_or_slow_package():
    slow = {"formulaic", "narwhals", "scipy", "matplotlib", "tqdm", "dask", "arviz"}
    code = f"import sys; from elrs import *; print(sorted({slow} & set(sys.modules)))"
    assert run(code).stdout.strip() == "[]"


def test_a_stored_fit_opens_before_anything_is_loaded():
    path = Path(__file__).parents[1] / "stored" / "format-1" / "censored_fit.pickle"
    code = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')).status)"
    assert run(code).stdout.strip() == "converged"
