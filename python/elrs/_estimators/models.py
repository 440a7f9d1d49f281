"""Models of one or two variables: means, standard deviations, quantiles and correlations."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .. import _core, _formula
from .._errors import DataWarning, InputError, real, warn
from .._fit import Fit
from .._input import arrays, clusters
from .._input.frames import Table, is_table, library
from .._input.keywords import Keywords, known
from .._input.misread import unknown_column
from .._input.rows import Rows
from .._input.settings import Settings
from .._results.model import Model
from .._types import Array, Data
from . import distributed
from .kinds import Correlation, Mean, Quantile, StandardDeviation

_PLAIN_MEAN = Mean({}, Settings())


def _names(value: Data) -> list[str]:
    """The columns that an argument names, if it does."""
    items = value if isinstance(value, list | tuple) else [value]
    return list(items) if all(isinstance(item, str) for item in items) else []


def mean(x: Data, *, data: Data = None, **keywords: Unpack[Keywords]) -> Fit:
    """The mean of a vector, or of each column of a matrix or frame.

    If `x` is a frame, `weights`, `freq_weights` and `clusters` may name columns of it, which are
    then not averaged. With `data`, `x` is the name of one of its columns, or a list of names.

    Examples:
        >>> import elrs
        >>> elrs.mean([1.2, 0.4, 3.1, 0.9, 2.2, 7.5]).conf_int().round(2)
              lower  upper
        mean   1.22   4.88
    """
    # Simulations fit millions of small arrays, so those go straight to Rust. Whatever it refuses
    # takes the long way, which drops incomplete rows and words the errors.
    plain = type(x) is np.ndarray and not keywords and data is None
    if plain and (core := _core.mean_plain(x)) is not None:
        width = x.size // len(x)
        names = ["mean"] if width == 1 else [f"x{j}" for j in range(width)]
        return Fit(core, Model("mean", names, names), _PLAIN_MEAN)
    named = [keywords.get(name) for name in ("weights", "freq_weights")]
    named = [name for each in named for name in _names(each)]
    named += clusters.named(keywords.get("clusters"))
    named += getattr(keywords.get("design"), "_column_names", [])
    chosen = _names(x)
    if data is None and isinstance(x, str):
        raise InputError(f"x={x!r} names a column, so data= must give its frame")
    if library(data) == "dask" and chosen:
        for name in set(chosen + named) - set(data.columns):
            raise unknown_column(name, data.columns)
        x = data[list(dict.fromkeys(chosen + named))]
    if library(x) == "dask":
        return distributed.mean(x, known(keywords))
    if data is not None:
        table = Table(data, "data", (chosen, *keywords.values()))
        x = {name: Rows(table).lookup(name, "x") for name in chosen} or x
    elif is_table(x):
        x = table = Table(x, "x")
        if named:
            x = {name: table.column(name) for name in table.names if name not in named}
    else:
        table = None
    rows = Rows(table)
    numbers = rows.numbers(x, "x", arrays.matrix)
    _formula.share(rows, known(keywords))
    settings = rows.finish()
    lone = numbers.names is None and numbers.values.shape[1] == 1
    names = ["mean"] if lone else arrays.column_names(numbers)
    model = Model("mean", names, names, _rows=rows.labels)
    return Fit._new(model, Mean({"x": rows.take(numbers.values)}, settings), table)


def _read(
    vectors: dict[str, Data], data: Data, keywords: Keywords
) -> tuple[dict[str, Any], Settings, Rows]:
    """Copies of the vectors' complete rows."""
    mentions = *vectors.values(), *keywords.values()
    rows = Rows(None if data is None else Table(data, "data", mentions))
    read = {
        name: rows.numbers(value, name, arrays.vector).values for name, value in vectors.items()
    }
    _formula.share(rows, known(keywords))
    settings = rows.finish()
    return {name: rows.take(values).copy() for name, values in read.items()}, settings, rows


def _doubt_outlier(name: str, values: Array) -> None:
    """With one value this far out, a variance moment has no digits left for the other rows."""
    distances = abs(values - np.median(values)) if len(values) else values
    if distances.any() and distances.max() > 5_000 * np.median(distances[distances > 0]):
        warn(
            f"{name} holds {values[distances.argmax()]:g}, thousands of times further out than the "
            "rest, so statistics may be too high and interval ends not found; check that value, "
            "transform the variable, or test a slope with lm",
            DataWarning,
        )


def sd(
    x: Data, *, mean: float | None = None, data: Data = None, **keywords: Unpack[Keywords]
) -> Fit:
    """The standard deviation, about a known `mean` or else with the mean profiled out.

    The parameter is called `sd`, and its estimate divides by n. With `data`, `x` and the keywords
    may name its columns, as they may in `quantile` and `correlation`.
    """
    known_mean = None if mean is None else real(mean, "mean")
    arguments, settings, rows = _read({"x": x}, data, keywords)
    moments = ["sd", "mean"] if mean is None else ["sd"]
    model = Model("standard deviation", ["sd"], moments, _rows=rows.labels)
    return Fit._new(
        model, StandardDeviation(arguments | {"mean": known_mean}, settings), rows.table
    )


def quantile(x: Data, q: float = 0.5, *, data: Data = None, **keywords: Unpack[Keywords]) -> Fit:
    """The `q` quantile: a value t with `P(X < t) <= q <= P(X <= t)`, so ties are handled exactly.

    The parameter is called `quantile`. The ends of its interval are observed values, and `bse` is
    the width of the 95% interval over 2 x 1.96.

    Examples:
        >>> import elrs
        >>> elrs.quantile(elrs.datasets.load("veteran")["time"]).conf_int()
                  lower  upper
        quantile   52.0   97.0
    """
    q = real(q, "q")
    arguments, settings, rows = _read({"x": x}, data, keywords)
    model = Model(f"{q:g} quantile", ["quantile"], ["quantile"], _rows=rows.labels)
    return Fit._new(model, Quantile(arguments | {"q": q}, settings), rows.table)


def correlation(x: Data, y: Data, *, data: Data = None, **keywords: Unpack[Keywords]) -> Fit:
    """Pearson's correlation, called `correlation`, with means and variances profiled out."""
    arguments, settings, rows = _read({"x": x, "y": y}, data, keywords)
    moments = ["correlation"]
    counted = [w > 0 for w in (settings.weights, settings.freq_weights) if w is not None]
    for name, values in arguments.items():
        values = values[counted[0] & counted[-1]] if counted else values
        two_values = len(values) and ((values == values.min()) | (values == values.max())).all()
        _doubt_outlier(name, values)
        moments += [f"mean {name}"] if two_values else [f"mean {name}", f"variance {name}"]
    model = Model("correlation", ["correlation"], moments, _rows=rows.labels)
    return Fit._new(model, Correlation(arguments, settings), rows.table)
