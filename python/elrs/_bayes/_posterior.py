"""Draws from a posterior, and what they say."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np
import numpy.typing as npt
import pandas as pd

from .. import _core
from .._errors import ConvergenceWarning, level, warn
from .._results.summary import Summary, cells, interval_headings
from .._stored import StoredFields
from .._types import Array, Mask
from . import _plots

#: The limits that Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021) advise.
_HIGHEST_R_HAT = 1.01
_LEAST_ESS_A_CHAIN = 100


def _arviz_names(names: list[str]) -> list[str]:
    """Distinct names that ArviZ keeps: it drops one that is also a dimension's."""
    taken, kept = {"chain", "draw"}, []
    for name in names:
        name = name.replace("/", "\u2215")
        while name in taken:
            name += "_"
        taken.add(name)
        kept.append(name)
    return kept


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(StoredFields, kind="posterior"):
    """Draws from a posterior, as made by `Fit.posterior`.

    Attributes:
        likelihood: `"el"`, `"etel"`, `"retel"` or `"retel_reduced"`.
        priors: Each parameter's prior, in words.
        tune: The draws of each chain that tuned the sampler and were not kept.
        seed: The seed that gives these draws again.
        diverging: By chain and draw, whether the trajectory lost its accuracy or reached a point
            where the density is zero.
        steps: By chain and draw, the number of leapfrog steps, each of which takes one gradient.
            For a quantile, the number of evaluations.
        step_sizes: The step that tuning found for each chain, in about posterior standard
            deviations.
        failures: The points that were rejected because their solve did not converge.
    """

    likelihood: str
    priors: dict[str, str]
    tune: int
    seed: int
    diverging: Mask
    steps: npt.NDArray[np.uint64]
    step_sizes: Array
    failures: int
    _values: Array
    _facts: list[tuple[str, str]]
    #: The standard deviation of each default prior in use.
    _default_sds: dict[str, float]
    #: By chain and draw, the Hamiltonian; NaN for a quantile, and `None` in stored format 1.
    _energy: Array | None = None

    @property
    def draws(self) -> pd.DataFrame:
        """One column for each parameter, and one row for each `chain` and `draw`."""
        chains, draws, count = self._values.shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        return pd.DataFrame(self._values.reshape(-1, count), index, list(self.priors), copy=True)

    @property
    def divergences(self) -> int:
        """The number of draws whose trajectory diverged."""
        return int(self.diverging.sum())

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The summary's numbers, one row a parameter.

        Returns:
            `mean`, `sd` and `median`; the `lower` and `upper` ends of the equal-tailed credible
            interval; `mcse`, the Monte Carlo error of the mean; the effective sample sizes
            `ess_bulk` and `ess_tail`; and the rank-normalised split `r_hat`. The last four are
            NaN for a parameter that a restriction fixes.
        """
        rows = _core.diagnose(self._values, level(alpha))
        return pd.DataFrame(rows, index=list(self.priors))

    def _doubts(self, table: pd.DataFrame) -> list[str]:
        """The reasons not to trust the draws, each with what to try."""
        (chains, draws), doubts = self.diverging.shape, []
        r_hat, ess = table["r_hat"], table[["ess_bulk", "ess_tail"]].min(axis=1)
        if ess.isna().all():
            doubts.append("The chains are too short to check, or never moved; ask for more draws.")
        if r_hat.max() > _HIGHEST_R_HAT:
            doubts.append(
                f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()!r}, above "
                f"{_HIGHEST_R_HAT}. Raise tune and draws; if it stays high, the posterior has "
                "several modes or a far plateau, and needs a narrower prior."
            )
        if ess.min() < _LEAST_ESS_A_CHAIN * chains:
            doubts.append(
                f"The effective sample size is only {ess.min():.0f} for {ess.idxmin()!r}, below "
                f"{_LEAST_ESS_A_CHAIN} a chain; ask for more draws."
            )
        spreads = table["sd"].to_dict()
        if vague := [name for name, sd in self._default_sds.items() if spreads[name] > 0.1 * sd]:
            doubts.append(
                f"The default prior, not the data, sets the spread of {vague[0]!r}, because the "
                "likelihood levels off far from the estimate. Give a prior of your own, or "
                "use likelihood='etel'."
            )
        if self.divergences:
            edge = self.likelihood in ("el", "etel")
            doubts.append(
                f"{self.divergences} of {chains * draws} trajectories diverged, so the tails may "
                "be under-sampled. Raise target_accept towards 1"
                + (", or use likelihood='retel', which has no edge." if edge else ".")
            )
        if self.failures:
            doubts.append(
                f"The likelihood did not converge at {self.failures} points, which were rejected; "
                "raise max_inner_iterations in control=elrs.Control(...)."
            )
        return doubts

    def _checked(self) -> Self:
        if doubts := self._doubts(self.to_frame()):
            warn(" ".join(["These draws may be unreliable.", *doubts]), ConvergenceWarning)
        return self

    def summary(self, alpha: float = 0.05) -> Summary:
        """Means, quantiles, diagnostics and the priors, as text, HTML or LaTeX."""
        table, (chains, draws) = self.to_frame(alpha), self.diverging.shape
        formats = {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}
        shown = table.assign(
            **{
                name: table[name].map(form.format).replace("nan", "NaN")
                for name, form in formats.items()
            }
        )
        headings = {"ess_bulk": "ESS bulk", "ess_tail": "ESS tail", "r_hat": "R-hat"}
        facts = [
            *self._facts,
            ("Draws", f"{chains} x {draws}, after {self.tune} of tuning; seed {self.seed}"),
            ("Divergences", str(self.divergences)),
        ]
        tables = [
            ("", cells(shown, headings | interval_headings(alpha))),
            ("", [["", "prior"], *map(list, self.priors.items())]),
        ]
        return Summary("Posterior", facts, tables, self._doubts(table))

    def plot(self, ax: Any = None, *, of: Any = None, kind: str = "both") -> Any:
        """Each parameter's density and trace, with one line for each chain.

        Args:
            ax: Axes to draw on, one for each panel.
            of: The parameters' names; by default all that vary.
            kind: `"density"`, `"trace"` or `"both"`.

        Returns:
            The axes, as an array with one row for each parameter.
        """
        chains = dict(zip(self.priors, np.moveaxis(self._values, 2, 0), strict=True))
        return _plots.panels(chains, self.diverging, ax, of, kind)

    def to_arviz(self) -> Any:
        """The draws and the sampler's statistics as ArviZ's `InferenceData` or `DataTree`.

        A `/` in a name, which a tree would read as a path, becomes a division slash (U+2215).
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError(
                "to_arviz needs ArviZ; install the 'bayes' extra, elrs-stats[bayes], or arviz"
            ) from error
        names = _arviz_names(list(self.priors))
        groups = {
            "posterior": dict(zip(names, np.moveaxis(self._values, 2, 0).copy(), strict=True)),
            "sample_stats": {
                "diverging": self.diverging.copy(),
                "n_steps": self.steps.astype(np.int64),
                "step_size": np.repeat(self.step_sizes[:, None], self.steps.shape[1], axis=1),
            },
        }
        if self._energy is not None and np.isfinite(self._energy).all():
            groups["sample_stats"]["energy"] = self._energy.copy()
        older = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if older else arviz.from_dict(groups)

    def __repr__(self) -> str:
        chains, draws = self.diverging.shape
        names = ", ".join(list(self.priors)[:5]) + (", ..." if len(self.priors) > 5 else "")
        return f"<Posterior: {chains} x {draws} draws of {names}, {self.divergences} divergences>"
