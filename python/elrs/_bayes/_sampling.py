"""`Fit.posterior`: from its arguments to chains, here or on an executor."""

from __future__ import annotations

import dataclasses
from typing import Any, cast

import numpy as np

from .. import _core
from .._errors import InputError, real, text, unknown, whole
from .._input.control import Control
from .._input.draws import local, seed_of, spread
from .._results.inference import Inference
from .._results.summary import count, number
from . import _priors
from ._penalty import Parts, Varying, parts
from ._posterior import Posterior

_LIKELIHOODS = {"el": "EL", "etel": "ETEL", "retel": "RETEL", "retel_reduced": "reduced RETEL"}


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that defines a chain but the fit and its index, in the form that the Rust side reads."""

    marginals: list[_priors.Marginal | None]
    joint: _priors.Joint | None
    likelihood: str
    penalty: Parts | Varying
    draws: int
    tune: int
    seed: int
    target_accept: float


def _chains(
    fit: PosteriorMethod, plan: Plan, first: int, chains: int, control: Control | None
) -> _core.Chains:
    return _core.posterior(fit._core, plan, first, chains, control)


def _sample(fit: PosteriorMethod, plan: Plan, chains: int, control: Control | None) -> _core.Chains:
    if control is None or control.executor is None:
        return _chains(fit, plan, 0, chains, control)
    found = spread(control, _chains, [(fit, plan, j, 1, local(control)) for j in range(chains)])
    joined: Any = found[0].copy()
    for name in ("draws", "diverging", "steps", "energy", "step_sizes"):
        joined[name] = np.concatenate([chain[name] for chain in found])
    joined["failures"] = sum(chain["failures"] for chain in found)
    return cast("_core.Chains", joined)


def _penalty_in_words(given: tuple[Any, Any, Any]) -> str:
    def words(part: Any, default: str) -> str:
        if part is None or callable(part):
            return default if part is None else "a function"
        return f"{np.ravel(part)[0]:g}" if np.size(part) == 1 else "given"

    defaults = {"mu": "mean of g", "sigma": "covariance of g", "tau": "log n"}
    pairs = zip(defaults.items(), given, strict=True)
    return ", ".join(f"{name} = {words(part, default)}" for (name, default), part in pairs)


class PosteriorMethod(Inference[_core.Fit]):
    """Gives `Fit` its `posterior`."""

    __slots__ = ()

    def posterior(
        self,
        prior: Any = None,
        *,
        likelihood: str = "retel",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: Any = None,
        mu: Any = None,
        sigma: Any = None,
        tau: Any = None,
        target_accept: float = 0.8,
        control: Control | None = None,
    ) -> Posterior:
        """Samples the posterior by NUTS, and warns if the draws cannot be trusted.

        A restricted fit gives the posterior conditional on its restriction. A quantile, whose
        likelihood has no gradient, is sampled by slices.

        Args:
            prior: A dict of frozen `scipy.stats` distributions by parameter name, or a function of
                the parameters that gives the log density. A parameter without one has a normal
                prior, centred on its estimate and 100 standard errors wide.
            likelihood: `"el"`, `"etel"`, `"retel"` or `"retel_reduced"`, whatever the fit's method.
            draws: The draws kept from each of the `chains`, after `tune` that are not.
            seed: One seed gives one answer, whatever the threads or executor.
            mu: As in `retel`, with `sigma` and `tau`, for the moments in `model.moment_names`.
                Each may be a function of the parameters. `sigma` is by default the moments'
                covariance at the estimate.
            target_accept: The acceptance rate that tuning aims at. Raise it against divergences.

        Examples:
            >>> import elrs
            >>> fit = elrs.lm("ys ~ xs", elrs.datasets.load("synth_tr"))
            >>> posterior = fit.posterior(seed=1)
            >>> posterior.draws.shape
            (4000, 2)
        """
        model = self.model
        likelihood, given = text(likelihood, "likelihood").lower(), (mu, sigma, tau)
        if likelihood not in _LIKELIHOODS:
            raise unknown("likelihood", likelihood, _LIKELIHOODS)
        regularised = likelihood.startswith("retel")
        if not regularised and any(part is not None for part in given):
            raise InputError(
                f"mu, sigma and tau belong to RETEL; likelihood={likelihood!r} has no penalty"
            )
        names, sizes = model.exog_names, (likelihood == "retel_reduced", len(model.moment_names))
        marginals, joint, described = _priors.read(prior, names)
        plan = Plan(
            marginals,
            joint,
            likelihood,
            Varying(given, *sizes, names) if any(map(callable, given)) else parts(*given, *sizes),
            whole(draws, "draws"),
            whole(tune, "tune", 0),
            seed_of(seed),
            real(target_accept, "target_accept"),
        )
        found = _sample(self, plan, whole(chains, "chains"), self._control(control))

        normals = zip(found["default_means"], found["default_sds"], strict=True)
        defaults = dict(zip(names, normals, strict=True))
        limits = zip(names, found["lower_limits"], found["upper_limits"], strict=False)
        within = {name: f", within ({low:g}, {high:g})" for name, low, high in limits}
        priors = {
            name: described.get(name, f"norm(loc={number(mean)}, scale={number(sd)}), the default")
            + within.get(name, "")
            for name, (mean, sd) in defaults.items()
        }
        facts = [("Model", model.description)]
        facts += [("Formula", model.formula)] if model.formula else []
        facts += [*model._facts, ("Observations", count(self.nobs))]
        facts += [("Likelihood", _LIKELIHOODS[likelihood])]
        facts += [("Penalty", _penalty_in_words(given))] if regularised else []
        sds = {name: sd for name, (_, sd) in defaults.items() if name not in described}
        sampler = found["diverging"], found["steps"], found["step_sizes"], found["failures"]
        return Posterior(
            likelihood,
            priors,
            plan.tune,
            plan.seed,
            *sampler,
            found["draws"],
            facts,
            sds,
            found["energy"],
        )._checked()
