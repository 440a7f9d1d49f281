"""Linear models, generalised linear models and instrumental variables."""

from __future__ import annotations

import dataclasses
from typing import Any, Unpack

import numpy as np

from .. import _core, _formula
from .._errors import InputError, text
from .._fit import Fit
from .._formula import hypotheses
from .._input import arrays
from .._input.frames import Table, is_table, library
from .._input.keywords import Keywords, known
from .._input.rows import Rows
from .._input.weights import doubt_trials
from .._types import Data
from . import distributed
from .design import Design, array_response, assemble, core_arguments, describe, parse
from .kinds import Regression


def lm(formula: Data, data: Data, *, offset: Data = None, **keywords: Unpack[Keywords]) -> Fit:
    """Linear regression: `lm("y ~ x + g", data)`, or `lm(y, X)` with X used as given.

    The estimates are those of least squares. Tests and intervals assume neither normal errors nor
    constant variance.

    Args:
        offset: A known term of the predictor, or a column's name; `offset()` terms add to it.

    Examples:
        >>> import elrs
        >>> fit = elrs.lm("breaks ~ wool + tension", elrs.datasets.load("warpbreaks"))
        >>> fit.pvalues.round(3)["wool[T.B]"].item()
        0.047
    """
    return _fit(formula, data, None, "gaussian", None, {"offset": offset}, None, keywords)


def glm(
    formula: Data,
    data: Data,
    family: str = "gaussian",
    link: str | None = None,
    *,
    offset: Data = None,
    start: Data = None,
    eta_start: Data = None,
    mu_start: Data = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """A generalised linear model: `glm("y ~ x", data, ...)` or `glm(y, X, ...)`.

    The moments are the quasi-likelihood scores, so only the mean needs to be right. A binomial
    response may be 0/1, boolean, two labels (the second is success), or counts given as
    `"successes + failures ~ ..."`, which equal the 0/1 rows that they stand for.

    Args:
        family: `"gaussian"`, `"binomial"`, `"poisson"`, `"quasipoisson"` or `"gamma"`.
        link: For Gaussian `identity`, `log` or `inverse`; for binomial `logit`, `probit`, `log` or
            `cloglog`; for Poisson `log`, `identity` or `sqrt`; for gamma `inverse`, `log` or
            `identity`. The first of each is the default.
        offset: A known term of the predictor, or a column's name; `offset()` terms add to it.
        start: Starting coefficients. `eta_start` and `mu_start` give a starting predictor or mean.
    """
    if sum(given is not None for given in (start, eta_start, mu_start)) > 1:
        raise InputError("give only one of start, eta_start and mu_start")
    family, link = text(family, "family").lower(), None if link is None else text(link, "link")
    vectors = {"offset": offset, "eta_start": eta_start, "mu_start": mu_start}
    return _fit(
        formula, data, None, family, _core.link_name(family, link), vectors, start, keywords
    )


def iv(
    formula: Data,
    data: Data,
    instruments: Data,
    *,
    offset: Data = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """Linear instrumental variables: `iv("y ~ x + w", data, "w + z1 + z2")` or `iv(y, X, Z)`.

    Args:
        instruments: All instruments, exogenous regressors among them. Terms get an intercept
            unless it is removed; a matrix is used as given.
        offset: A known term of the predictor, or a column's name.
    """
    if instruments is None:
        raise InputError("iv needs instruments; without them, use lm")
    return _fit(formula, data, instruments, "gaussian", None, {"offset": offset}, None, keywords)


def _fit(
    formula: Data,
    data: Data,
    instruments: Data,
    family: str,
    link: str | None,
    vectors: dict[str, Data],
    start: Data,
    keywords: Keywords,
) -> Fit:
    if library(data) == "dask":
        return distributed.regression(
            formula, data, instruments, family, link, vectors, start, known(keywords)
        )
    mentions = formula, instruments, *vectors.values(), *keywords.values()
    table = None
    if isinstance(formula, str) or is_table(data):
        table = Table(data, "data", mentions if isinstance(formula, str) else None)
    rows, all_terms = Rows(table), []
    if table is not None and isinstance(formula, str):
        all_terms = parse(formula, instruments, table.names)
        read = _formula.read_all(rows, all_terms)
    else:
        x = rows.numbers(table or data, "X", arrays.matrix)
        y, response, success = array_response(rows, formula, family)
    z = (
        None
        if instruments is None or len(all_terms) == 3
        else rows.numbers(instruments, "instruments", arrays.matrix)
    )
    given = {name: rows.optional(value, name) for name, value in vectors.items()}
    rows.share(known(keywords))
    if all_terms:
        design = assemble(all_terms, _formula.build(rows, all_terms, read), family)
    else:
        design = Design(
            rows.take(y), rows.take(x.values), arrays.column_names(x), response, success
        )
    settings = rows.finish()
    if z is not None:
        design.z, design.instrument_names = rows.take(z.values), arrays.column_names(z, "z")
    arguments: dict[str, Any] = {"eta_start": None, "mu_start": None} | {
        name: rows.take(values) for name, values in given.items()
    }
    if family == "binomial" and design.y.shape[1] == 1:
        doubt_trials(design.y[:, 0], settings.freq_weights)
    arguments, settings = core_arguments(design, arguments, settings)
    if start is not None:
        start = np.array(hypotheses.point(start, design.names, "start"))
    arguments |= {"family": family, "link": link, "start": start}
    offset = (
        vectors["offset"] if isinstance(vectors["offset"], str) else vectors["offset"] is not None
    )
    labels = dataclasses.replace(rows.labels, grouped=design.y.shape[1] == 2)
    model = dataclasses.replace(
        describe(design, formula, family, link), _rows=labels, _offset=offset
    )
    try:
        return Fit._new(model, Regression(arguments, settings), table)
    except InputError as error:
        if design.terms is not None and "collinear" in str(error):
            columns = read[1] if rows.kept is None else _formula.take(read[1], rows.kept)
            if cell := design.terms.empty_cell(columns):
                raise InputError(
                    f"an interaction has an empty cell: no row has {cell}. Merge categories, leave "
                    "the interaction out, or make one column of the combinations that occur"
                ) from None
        raise
