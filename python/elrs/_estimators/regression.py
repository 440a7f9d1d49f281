"""Linear models, generalised linear models and instrumental variables."""

from __future__ import annotations

from typing import Unpack

from .. import _core
from .._errors import InputError, real, text
from .._fit import Fit
from .._input.frames import library
from .._input.keywords import Keywords, known
from .._types import Data
from . import distributed
from .absorbed import Absorbed
from .call import Call
from .kinds import Regression


def lm(formula: Data, data: Data, *, offset: Data = None, **keywords: Unpack[Keywords]) -> Fit:
    """Linear regression: `lm("y ~ x + g", data)`, or `lm(y, X)` with X used as given.

    The estimates are those of least squares. Tests and intervals assume neither normal errors nor
    constant variance. Columns after a `|` are absorbed as fixed effects, as in
    `"y ~ x | firm + year"`; `a^b` is the combination of two.

    Args:
        offset: A known term of the predictor, or a column's name; `offset()` terms add to it.

    Examples:
        >>> import elrs
        >>> fit = elrs.lm("breaks ~ wool + tension", elrs.datasets.load("warpbreaks"))
        >>> fit.pvalues.round(3)["wool[T.B]"].item()
        0.047
    """
    return _fit(Call(formula, data, known(keywords), {"offset": offset}).split())


def glm(
    formula: Data,
    data: Data,
    family: str = "gaussian",
    link: str | None = None,
    *,
    offset: Data = None,
    exposure: Data = None,
    shape: float | None = None,
    power: float | None = None,
    start: Data = None,
    eta_start: Data = None,
    mu_start: Data = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """A generalised linear model: `glm("y ~ x", data, ...)` or `glm(y, X, ...)`.

    The moments are the quasi-likelihood scores, so only the mean needs to be right. A binomial
    response may be 0/1, boolean, two labels (the second is success), or counts given as
    `"successes + failures ~ ..."`, which equal the 0/1 rows that they stand for. A Poisson
    model may absorb effects, as `lm` does.

    Args:
        family: `"gaussian"`, `"binomial"`, `"poisson"`, `"quasipoisson"`, `"gamma"`,
            `"negative_binomial"` or `"tweedie"`. The last two have Poisson's links.
        link: For Gaussian `identity`, `log` or `inverse`; for binomial `logit`, `probit`, `log` or
            `cloglog`; for Poisson `log`, `identity` or `sqrt`; for gamma `inverse`, `log` or
            `identity`. The first of each is the default.
        offset: A known term of the predictor, or a column's name; `offset()` terms add to it.
        exposure: Each row's time or size at risk, or a column's name. It needs the log link.
        shape: The negative binomial's variance is `mu + mu**2 / shape`. By default the shape is
            estimated; tests hold it fixed, and are valid at any.
        power: The Tweedie variance is `mu**power`; by default 1.5.
        start: Starting coefficients. `eta_start` and `mu_start` give a starting predictor or mean.
    """
    if sum(given is not None for given in (start, eta_start, mu_start)) > 1:
        raise InputError("give only one of start, eta_start and mu_start")
    family, link = text(family, "family").lower(), None if link is None else text(link, "link")
    vectors = {"offset": offset, "exposure": exposure, "eta_start": eta_start, "mu_start": mu_start}
    call = Call(
        formula, data, known(keywords), vectors, None, family, _core.link_name(family, link)
    )
    call.start = start
    call.shape = None if shape is None else real(shape, "shape")
    call.power = None if power is None else real(power, "power")
    return _fit(call.split())


def iv(
    formula: Data,
    data: Data,
    instruments: Data = None,
    *,
    offset: Data = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """Linear instrumental variables: `iv("y ~ w + [x ~ z1 + z2]", data)` or `iv(y, X, Z)`.

    The formula may also be `"y ~ w | x ~ z1 + z2"`, or `"y ~ w | firm | x ~ z1 + z2"` to absorb
    effects. In these, `w` instruments itself.

    Args:
        instruments: If the formula has none: all instruments, exogenous regressors among them.
            Terms get an intercept unless it is removed; a matrix is used as given.
        offset: A known term of the predictor, or a column's name.
    """
    call = Call(formula, data, known(keywords), {"offset": offset}, instruments)
    call = call.split(instrumented=True)
    if call.instruments is None:
        raise InputError(
            "iv needs instruments, as in 'y ~ x + [d ~ z]' or in instruments=; without them, use lm"
        )
    return _fit(call)


def _fit(call: Call) -> Fit:
    if library(call.data) == "dask":
        return distributed.regression(call)
    return call.fit(Absorbed if call.effects else Regression)
