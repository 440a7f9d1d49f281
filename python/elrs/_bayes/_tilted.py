"""The ETEL and RETEL likelihoods of a matrix of moments."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._errors import ConvergenceWarning, InputError, warn
from .._input import arrays
from .._input.control import Control
from .._input.frames import Table, is_table
from .._input.function import moment_matrix, start_values
from .._input.row_labels import RowLabels
from .._input.rows import Rows
from .._results.outcome import Outcome
from .._stored import State, Stored
from .._types import Array, Data
from ._penalty import Varying, parts

_UNLABELLED = RowLabels()
_FIELDS = ("log_ratio", "multipliers", "probabilities", "penalty_probability", "gradient")


@dataclasses.dataclass(frozen=True)
class _StoredTilted:
    """The fields of a likelihood from Rust, as a stored one keeps them."""

    status: str
    iterations: int
    residual: float
    log_ratio: float
    multipliers: Array | None
    probabilities: Array | None
    penalty_probability: float | None
    gradient: Array | None


class TiltedLikelihood(Outcome[_core.Tilted | _StoredTilted], Stored, kind="tilted_likelihood"):
    """The result of `etel` or `retel`. Its arrays are `None` unless the solve converged.

    They are pandas objects where `g` had labels, and otherwise NumPy arrays.
    """

    __slots__ = ("_name", "_names", "_rows")

    def __init__(
        self,
        core: _core.Tilted | _StoredTilted,
        name: str,
        names: list[str] | None = None,
        rows: RowLabels = _UNLABELLED,
    ) -> None:
        self._core, self._name, self._names, self._rows = core, name, names, rows

    @property
    def log_ratio(self) -> float:
        """The log likelihood ratio: `-inf` if infeasible, and NaN if not converged."""
        return self._core.log_ratio

    @property
    def multipliers(self) -> Any:
        """The multipliers: the probabilities are proportional to `exp(g @ multipliers)`."""
        values = self._core.multipliers
        if values is None or self._names is None:
            return values
        return pd.Series(values, index=self._names, name="multiplier")

    @property
    def probabilities(self) -> Any:
        """The probability of each row, weights included. With the penalty's they sum to 1."""
        values = self._core.probabilities
        return None if values is None else self._rows.by_row(values, "probability")

    @property
    def penalty_probability(self) -> float | None:
        """The probability `p_c` of RETEL's pseudo-data; 0 for ETEL."""
        return self._core.penalty_probability

    @property
    def gradient(self) -> Any:
        """The derivative of `log_ratio` in each entry of `g`, as a matrix.

        It follows the default `mu` and `sigma` as they move with `g`, and holds given ones fixed.
        Rows that were dropped as incomplete are left out.
        """
        values = self._core.gradient
        if values is None or self._rows.index is None:
            return values
        return pd.DataFrame(values, index=self._rows.index, columns=self._names)

    def __repr__(self) -> str:
        return f"<TiltedLikelihood: {self._name}, log ratio {self.log_ratio:.6g}, {self.status}>"

    def _state(self) -> State:
        fields = {field: getattr(self._core, field) for field in _FIELDS}
        fields["outcome"] = self.status, self.iterations, self.residual
        return {"core": fields, "name": self._name, "names": self._names, "rows": vars(self._rows)}

    @classmethod
    def _restore(cls, state: State) -> Self:
        core = _StoredTilted(*state["core"]["outcome"], **{k: state["core"][k] for k in _FIELDS})
        return cls(core, state["name"], state["names"], RowLabels(**state["rows"]))


def _solve(
    name: str,
    call: tuple[Data, Data, Any],
    penalty: tuple[Any, Any, Any, bool] | None,
    keywords: dict[str, Any],
) -> TiltedLikelihood:
    """The long way, which drops incomplete rows, keeps labels and words the errors."""
    _, data, params = call
    names_column = any(isinstance(keywords[key], str) for key in ("weights", "freq_weights"))
    rows = Rows(Table(data) if names_column and is_table(data) else None)
    numbers = rows.numbers(moment_matrix(*call), "g", arrays.matrix)
    rows.share(keywords)
    settings, g = rows.finish(), rows.take(numbers.values)
    given = None
    if penalty is not None and any(map(callable, penalty)):
        if params is None:
            raise InputError("mu, sigma and tau can be functions only where g is one, with params")
        names, values = start_values(params)
        given = Varying(penalty[:3], penalty[3], g.shape[1], names)(values)
    elif penalty is not None:
        given = parts(*penalty, g.shape[1])
    result = TiltedLikelihood(_core.tilted(g, given, settings), name, numbers.names, rows.labels)
    if result.status == "not_converged":
        advice = "" if penalty is None else ", or give sigma the scale of the moments"
        warn(
            f"{name} did not converge and is reported as NaN. Raise max_inner_iterations in "
            f"control=elrs.Control(...){advice}",
            ConvergenceWarning,
        )
    return result


def etel(
    g: Data,
    data: Data = None,
    params: Any = None,
    *,
    weights: Data = None,
    freq_weights: Data = None,
    missing: str = "drop",
    control: Control | None = None,
) -> TiltedLikelihood:
    """The exponentially tilted empirical likelihood (Schennach, 2005), with its gradient.

    The multipliers minimise `sum(exp(g @ multipliers))`, the probabilities `p` are proportional to
    its terms, and the log ratio is `sum(log(n p))`. It is `-inf` outside the hull of the rows.

    Args:
        g: A matrix with one row for each observation, or a function called as `g(data, params)`.
        weights: As for all models, with `freq_weights`, `missing` and `control`.

    Examples:
        >>> import elrs
        >>> points = elrs.datasets.load("synth_tr")[["xs", "ys"]]
        >>> round(elrs.etel(points - [0, 0.5]).log_ratio, 4)
        -3.0915
    """
    # Samplers make millions of small calls, so a plain array goes straight to Rust.
    plain = params is weights is freq_weights is control is None and missing == "drop"
    if plain and type(g) is np.ndarray and (found := _core.tilted_plain(g, None)) is not None:
        return TiltedLikelihood(found, "ETEL")
    keywords = _keywords(weights, freq_weights, missing, control)
    return _solve("ETEL", (g, data, params), None, keywords)


def retel(
    g: Data,
    data: Data = None,
    params: Any = None,
    *,
    mu: Any = None,
    sigma: Any = None,
    tau: Any = None,
    reduced: bool = False,
    weights: Data = None,
    freq_weights: Data = None,
    missing: str = "drop",
    control: Control | None = None,
) -> TiltedLikelihood:
    """The regularised ETEL (Kim, MacEachern and Peruggia, 2023), which is finite everywhere.

    The multipliers `l` minimise `C = sum(exp(g @ l)) + P`, with the penalty
    `P = tau exp(l @ mu + l @ sigma @ l / 2)`. With `p = exp(g @ l) / C` and `p_c = P / C`, the log
    ratio is `sum(log((n + tau) p)) + log((n + tau) p_c / tau)`.

    Args:
        g: A matrix with one row for each observation, or a function called as `g(data, params)`.
            With a function, `mu`, `sigma` and `tau` may be functions of `params` too.
        mu: One value for each moment; by default the mean of the rows.
        sigma: A covariance matrix, or a number that multiplies the identity; by default the
            covariance of the rows, dividing by `n - 1`.
        tau: The weight of the penalty, in observations; by default `log(n)`.
        reduced: Whether to leave out the term in `p_c`.
        weights: As for all models, with `freq_weights`, `missing` and `control`.

    Examples:
        >>> import elrs
        >>> points = elrs.datasets.load("synth_tr")[["xs", "ys"]]
        >>> round(elrs.retel(points - [1, 0.5], sigma=1).log_ratio, 2)
        -246.41
    """
    name = "reduced RETEL" if reduced is True else "RETEL"
    plain = params is weights is freq_weights is control is None and missing == "drop"
    if (
        plain
        and type(g) is np.ndarray
        and not (callable(mu) or callable(sigma) or callable(tau))
        and (found := _plain(g, mu, sigma, tau, reduced)) is not None
    ):
        return TiltedLikelihood(found, name)
    keywords = _keywords(weights, freq_weights, missing, control)
    return _solve(name, (g, data, params), (mu, sigma, tau, reduced), keywords)


def _plain(g: Array, mu: Any, sigma: Any, tau: Any, reduced: bool) -> _core.Tilted | None:
    return _core.tilted_plain(g, parts(mu, sigma, tau, reduced, g.shape[1] if g.ndim > 1 else 1))


def _keywords(*values: Any) -> dict[str, Any]:
    return dict(zip(("weights", "freq_weights", "missing", "control"), values, strict=True))
