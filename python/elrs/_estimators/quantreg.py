"""Quantile regression."""

from __future__ import annotations

from typing import Any, Unpack

from .. import _core
from .._errors import DataWarning, InputError, real, warn
from .._fit import Fit
from .._input.draws import CHI2
from .._input.keywords import Keywords, known
from .._results.model import Model
from .._results.summary import Report, number
from .._types import Array, Data, Equations
from .call import Call
from .kinds import Regression

#: With fewer rows than this beyond the quantile, tests reject too often.
_FEW = 10


def _exact(core: _core.Fit) -> _core.Exact:
    exact = _core.exact_quantile(core)
    assert exact is not None
    return exact


class QuantileRegression(Regression, kind="quantreg"):
    def estimate(self) -> _core.Fit:
        own = self.arguments
        return _core.quantreg(own, own["q"], own["bandwidth"], self.settings)

    def estimates(self, core: _core.Fit) -> Array:
        return _exact(core)["params"]

    def bandwidth(self, core: _core.Fit) -> float:
        return _exact(core)["bandwidth"]

    def stored_arguments(self, core: _core.Fit) -> dict[str, Any]:
        return super().stored_arguments(core) | {"bandwidth": self.bandwidth(core)}

    def doubt(self, core: _core.Fit) -> None:
        q, counts, params = self.arguments["q"], self.settings.freq_weights, self.estimates(core)
        rows = self.arguments["rows"] if counts is None else counts.sum()
        if (beyond := rows * min(q, 1 - q)) < _FEW - 1e-9:
            warn(
                f"only about {beyond:.2g} rows lie beyond the {q:g} quantile, so tests will reject "
                "too often; choose a quantile nearer the median",
                DataWarning,
            )
        if core.status != "converged":
            return
        point = Equations(range(len(params)), params.tolist())
        test = core.test(point, CHI2, self.settings.control)
        if test.statistic > _core.chi_square(len(params)).critical_value(0.05):
            warn(
                f"the smoothed likelihood rejects the exact estimate ({number(test.statistic)} on "
                f"{len(params)} df), as happens when many responses are tied. Tests and intervals "
                "describe smoothed_params; try a smaller bandwidth, or for groups use compare",
                DataWarning,
            )

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        report.facts.append(("Bandwidth", number(self.bandwidth(core))))


def quantreg(
    formula: Data,
    data: Data,
    q: float = 0.5,
    *,
    bandwidth: float | None = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """Regression of the `q` quantile: `quantreg("y ~ x", data, 0.9)`, or `quantreg(y, X, 0.9)`.

    `params` minimises the check loss exactly. Tests and intervals come from smoothed empirical
    likelihood (Whang, 2006), which needs no estimate of a density; its root is `smoothed_params`.

    Args:
        bandwidth: The width over which the moments' step is smoothed, in the units of the
            response. By default it follows the residuals, and shrinks with the rows' number.

    Examples:
        >>> import elrs
        >>> fit = elrs.quantreg("time ~ karno", elrs.datasets.load("veteran"))
        >>> fit.conf_int().loc["karno", "lower"].item() > 0
        True
    """
    call = Call(formula, data, known(keywords), {"offset": None}).split()
    if call.effects:
        raise InputError(
            "quantreg cannot absorb effects, as a quantile of the residuals from them is not the "
            "response's; with many rows in each level, add them as C() terms"
        )
    width = None if bandwidth is None else real(bandwidth, "bandwidth")
    q = real(q, "q")
    return call.fit(QuantileRegression, f"regression of the {q:g} quantile", q=q, bandwidth=width)
