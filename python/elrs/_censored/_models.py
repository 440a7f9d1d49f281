"""`two_sample` and `one_sample`."""

from __future__ import annotations

from typing import Any

from .._errors import InputError, real, text, unknown
from .._input.control import Control, checked
from .._input.frames import is_table
from .._input.survey import refuse_design
from .._types import Data
from ._estimate import Horizon
from ._fit import CensoredFit
from ._kernels import prepare
from ._samples import Group, Sample, check_coding, from_frame, from_vectors

_CALIBRATIONS = ("chi2", "small_sample", "bootstrap", "bartlett")


def _pair(value: Data, name: str) -> tuple[Data, Data]:
    if value is None:
        return None, None
    paired = isinstance(value, tuple | list) and len(value) == 2
    if not paired or not all(each is None or hasattr(each, "__len__") for each in value):
        raise InputError(f"with two vectors, {name} must be a pair: one vector for x and one for y")
    return value[0], value[1]


def _fit(
    samples: list[Sample],
    time: str,
    kernel: Any,
    horizon: Horizon,
    calibration: str | None,
    control: Control | None,
) -> CensoredFit:
    if calibration is not None and text(calibration, "calibration").lower() not in _CALIBRATIONS:
        raise unknown("calibration for censored samples,", calibration, _CALIBRATIONS)
    if isinstance(horizon, str) and horizon != "auto":
        raise InputError(f"horizon must be 'auto', a time or None, not {horizon!r}")
    if not (horizon is None or isinstance(horizon, str)):
        horizon = real(horizon, "horizon")
    check_coding(samples)
    groups = [Group(sample.name, sample.times, sample.codes, sample.counts) for sample in samples]
    kernels, calibration = prepare(kernel, samples), calibration and calibration.lower()
    return CensoredFit._new(groups, kernels, time, horizon, calibration, checked(control))


def two_sample(
    x: Data,
    y: Data = None,
    kernel: Any = "mann_whitney",
    *,
    status: Data = None,
    freq_weights: Data = None,
    data: Data = None,
    horizon: Horizon = "auto",
    calibration: str | None = None,
    design: None = None,
    missing: str = "drop",
    control: Control | None = None,
) -> CensoredFit:
    """Estimates E g(X, Y) from two independent samples, which may be censored on either side.

    Each distribution is estimated by jumps at its event times: Kaplan-Meier's under right
    censoring. Nothing is assumed about how the two differ, such as proportional hazards.

    Args:
        x: A vector of times, a `scipy.stats.CensoredData`, or a formula such as `"time ~ trt"`
            or `"Surv(time, status) ~ trt"`, in which x is the group that sorts first (for a
            Categorical, its first category).
        y: The other sample, or the frame for a formula.
        kernel: The function g. `"mann_whitney"` is [x > y] + [x = y] / 2; the others by name are
            `"greater"`, `"greater_equal"` and `"difference"`. Or one of `elrs.kernels`, a
            vectorised function of x and y, a matrix with one row for each x and one column for
            each y, or a list of these. Functions and matrices can have 25 million values at most.
        status: A pair of vectors, or with a formula a column. 0, `False` or `"right"` says that
            the true time is later; 1, `True` or `"event"` that it is exact; 2 or `"left"` that it
            is earlier. By default nothing is censored.
        freq_weights: How often each row counts, in the same form. They need not be whole.
        data: The frame for a formula, if it is not given as `y`.
        horizon: For right-censored samples whose last times are censored. `"auto"` estimates what
            the follow-up shows: Mann-Whitney ties the times beyond a horizon, and a mean is
            restricted to it. A number sets it. `None` counts the last times as events, as emplik2
            does, and as is done with left censoring and for kernels other than `"mann_whitney"`,
            `"difference"`, `rmst` and `survival`.
        calibration: The default of the tests, intervals and summary, as in `CensoredFit.test`.
        design: Refused, as the rows must be independent; `cox` takes one.
        missing: `"drop"` leaves out incomplete rows with a warning; `"raise"` refuses them.
        control: Limits, tolerances and resources.

    Examples:
        >>> import elrs
        >>> fit = elrs.two_sample("time ~ trt", elrs.datasets.load("veteran"), status="status")
        >>> round(fit.test().pvalue, 4)
        0.3848
        >>> fit.conf_int().round(3)
                      lower  upper
        mann_whitney  0.445   0.64
    """
    refuse_design(design, "two_sample")
    choices = kernel, horizon, calibration, control
    if (y is None) == (data is None) or not (isinstance(x, str) or data is None):
        raise InputError("two_sample takes two samples, or a formula and one frame")
    if isinstance(x, str):
        frame = y if data is None else data
        samples, time = from_frame(x, frame, status, freq_weights, missing, paired=True)
        return _fit(samples, time, *choices)
    each = zip(
        "xy", (x, y), _pair(status, "status"), _pair(freq_weights, "freq_weights"), strict=True
    )
    return _fit([from_vectors(*own, missing) for own in each], "time", *choices)


def one_sample(
    x: Data,
    kernel: Any = "mean",
    *,
    status: Data = None,
    freq_weights: Data = None,
    data: Data = None,
    horizon: Horizon = "auto",
    calibration: str | None = None,
    design: None = None,
    missing: str = "drop",
    control: Control | None = None,
) -> CensoredFit:
    """Estimates E g(X) from one sample, which may be censored on either side.

    Args:
        x: A vector of times, a `scipy.stats.CensoredData`, a column of `data`, or
            `"Surv(time, status)"`.
        kernel: The function g: `"mean"`, one of `elrs.kernels`, a vectorised function, a vector
            with one value for each time, or a list of these.
        status: A vector or a column, coded as in `two_sample`.
        freq_weights: How often each row counts: a vector or a column.
        data: A frame that holds the named columns.
        horizon: As in `two_sample`: if the last time is censored, the mean is restricted to it.
        calibration: The default of the tests, intervals and summary, as in `CensoredFit.test`.
        design: Refused, as the rows must be independent; `cox` takes one.
        missing: `"drop"` leaves out incomplete rows with a warning; `"raise"` refuses them.
        control: Limits, tolerances and resources.

    Examples:
        >>> import elrs
        >>> standard = elrs.datasets.load("veteran").query("trt == 1")
        >>> fit = elrs.one_sample(standard["time"], status=standard["status"])
        >>> round(fit.test(value=100).statistic, 4)
        3.2209
    """
    refuse_design(design, "one_sample")
    if isinstance(x, str) and data is None and is_table(kernel):
        data, kernel = kernel, "mean"
    choices = kernel, horizon, calibration, control
    if isinstance(x, str):
        samples, time = from_frame(x, data, status, freq_weights, missing, paired=False)
        return _fit(samples, time, *choices)
    if data is not None:
        raise InputError("with data=, x must name the column of times")
    return _fit([from_vectors("x", x, status, freq_weights, missing)], "time", *choices)
