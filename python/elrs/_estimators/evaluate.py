"""Tests that need no model: of a matrix of moments, and of many means."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, Unpack

import numpy as np
import pandas as pd

from .. import _core
from .._errors import level, text, warn_not_converged
from .._formula import hypotheses
from .._input import arrays
from .._input.clusters import names_a_column
from .._input.control import Control, Method, checked
from .._input.draws import MOST_TASKS, call_with, drawing, local, spread
from .._input.frames import Table, is_table
from .._input.function import moment_matrix
from .._input.keywords import SampleKeywords, known
from .._input.rows import Rows
from .._input.settings import Settings
from .._results.inference import OWN
from .._results.lacks import doubt_bandwidth, warn_of
from .._results.model import method_name
from .._results.tests import Context, HypothesisTest
from .._types import Array, Data, Drawing

_PLAIN = Context()


def _evaluate(g: Array, settings: Settings, plan: Drawing, control: Control | None) -> _core.Test:
    return _core.evaluate(g, plan, dataclasses.replace(settings, control=control))


def evaluate(
    g: Data,
    data: Data = None,
    params: Any = None,
    *,
    calibration: str = OWN,
    alpha: float = 0.05,
    draws: int = 10_000,
    seed: Any = None,
    **keywords: Unpack[SampleKeywords],
) -> HypothesisTest:
    """Tests that moments have mean zero. Moments that repeat others lower the degrees of freedom.

    Args:
        g: A matrix with one row for each observation, or a function called as `g(data, params)`.
        calibration: As in `Fit.test`, with `alpha`, `draws` and `seed`.

    Examples:
        >>> import elrs
        >>> points = elrs.datasets.load("synth_tr")[["xs", "ys"]]
        >>> round(elrs.evaluate(points - [0, 0.5]).pvalue, 4)
        0.046
    """
    # Simulations make millions of small calls, so a plain array goes straight to Rust. Whatever
    # that refuses takes the long way, which drops incomplete rows and words the errors.
    if (
        type(g) is np.ndarray
        and not keywords
        and params is None
        and calibration == "chi2"
        and alpha == 0.05
    ):
        result = _core.evaluate_plain(g)
        if result is not None:
            return HypothesisTest(result, _PLAIN)
    alpha = level(alpha)
    rows = Rows(Table(data) if names_a_column(keywords) and is_table(data) else None)
    numbers = rows.numbers(moment_matrix(g, data, params), "g", arrays.matrix)
    rows.share(known(keywords))
    settings = rows.finish()
    has_own_f = isinstance(keywords.get("smooth"), str) or settings.second_clusters is not None
    has_own_f |= settings.design is not None
    plan = drawing("f" if calibration is OWN and has_own_f else calibration, draws, seed)
    values = rows.take(numbers.values)
    if settings.control is None:
        result = _core.evaluate(values, plan, settings)
    else:
        call = functools.partial(_evaluate, values, dataclasses.replace(settings, control=None))
        result = call_with(call, plan, settings.control)
    warn_of([result.reference.lack])
    doubt_bandwidth(result.advised_bandwidth)
    context = Context(
        "E g = 0",
        plan.calibration,
        alpha,
        method_name(settings.method),
        None,
        numbers.names,
        rows.labels,
    )
    return HypothesisTest._new(result, context)


def _screen(*arguments: Any) -> dict[str, Any]:
    return dict(_core.screen(*arguments))


def screen(
    x: Data,
    value: Any = 0,
    *,
    calibration: str = "f",
    adjust: str | None = "bh",
    method: Method = "el",
    draws: int = 10_000,
    seed: Any = None,
    control: Control | None = None,
) -> pd.DataFrame:
    """Tests the mean of each column, in parallel. Missing values are left out column by column.

    Args:
        x: A matrix or frame.
        value: The mean under the hypothesis: one number, or one for each column.
        calibration: As in `Fit.test`, with `draws` and `seed`.
        adjust: `"bh"` (Benjamini and Hochberg), `"holm"`, or `"none"`.

    Returns:
        One row a column, with `statistic`, `pvalue`, `adjusted_pvalue`, `status` and `nobs`. A
        `"constant"` or `"empty"` column has NaN, and does not count in the adjustment.
    """
    numbers, control = arrays.matrix(x, "x"), Settings(method, control=checked(control)).control
    adjust = text("none" if adjust is None else adjust, "adjust")
    _core.adjust(np.empty(0), adjust)
    matrix, plan = numbers.values, drawing(calibration, draws, seed)
    if np.ndim(value) == 0 and not isinstance(value, dict):
        values = np.full(matrix.shape[1], hypotheses.point(value, ["value"], "value")[0])
    else:
        values = np.array(hypotheses.point(value, arrays.column_names(numbers), "value"))
    if control is None or control.executor is None or not matrix.size:
        found = _screen(matrix, values, plan, method, control)
    else:
        size = -(-matrix.shape[1] // MOST_TASKS)
        cuts = [slice(start, start + size) for start in range(0, matrix.shape[1], size)]
        parts = spread(
            control,
            _screen,
            [(matrix[:, cut], values[cut], plan, method, local(control)) for cut in cuts],
        )
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    status = pd.Categorical.from_codes(found["status"], pd.Index(_core.SCREEN_STATUSES))
    if (status == "not_converged").any():
        warn_not_converged("the test of some columns")
    columns = {
        "statistic": found["statistic"],
        "pvalue": found["pvalue"],
        "adjusted_pvalue": _core.adjust(found["pvalue"], adjust),
    }
    index = x.columns if isinstance(x, pd.DataFrame) else numbers.names
    return pd.DataFrame(
        columns | {"status": status, "nobs": found["nobs"].astype(np.int64)}, index=index
    )
