"""A fit's summary."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._results.intervals import interval_notes
from .._results.model import method_name
from .._results.summary import Summary, cells, count, interval_headings, number, probability

if TYPE_CHECKING:
    from .fit import Fit


def _facts(fit: Fit) -> list[tuple[str, str]]:
    model, settings = fit.model, fit._recipe.settings
    facts = [("Formula", model.formula)] if model.formula else []
    facts += model._facts
    unit = (
        " clusters" if settings.clusters is not None else " trials" if model._rows.grouped else ""
    )
    dropped = 0 if model._rows.kept is None else int((~model._rows.kept).sum())
    has_weights = settings.weights is not None
    if partitions := fit._recipe.arguments.get("partitions"):
        dropped, has_weights = partitions.dropped, partitions.weights["weights"] is not None
        unit = " trials" if partitions.grouped else ""
    lost = f" ({dropped} incomplete rows dropped)" if dropped else ""
    weighted = ", weighted" if has_weights else ""
    facts.append(("Observations", f"{count(fit.nobs)}{unit}{weighted}{lost}"))
    if settings.smooth is not None:
        facts.append(
            ("Smoothing", f"{settings.smooth.kernel} kernel, bandwidth {fit.bandwidth:.4g}")
        )
    if settings.drop_moments:
        facts.append(
            ("Dropped moments", ", ".join(model.moment_names[j] for j in settings.drop_moments))
        )
    if (
        fit._recipe.arguments.get("family") in ("quasipoisson", "gamma")
        and fit.status == "converged"
    ):
        facts.append(("Dispersion", number(fit.dispersion)))
    return facts


def summary(fit: Fit, alpha: float) -> Summary:
    title = f"{method_name(fit._recipe.settings.method)}: {fit.model.description}"
    facts, notes = _facts(fit), []
    if fit.status != "converged":
        tables = [("", cells(fit.params.to_frame()))]
    else:
        frame = fit.to_frame(alpha)
        marks = frame.pop("status").replace({"converged": "", "not_converged": "NOT CONVERGED"})
        if marks.any():
            frame[""] = marks
        tables = [("", cells(frame, interval_headings(alpha) | {"statistic": "LR chi2"}))]
        notes = interval_notes(frame)
        excluded = (frame["lower"] > 0) | (frame["upper"] < 0)
        if apart := list(frame.index[excluded & (frame["pvalue"] > 1.001 * alpha)]):
            notes.append(
                f"The test of {', '.join(apart)} accepts 0, which the interval excludes: the "
                "moments also balance far from the estimate. See the params of that test."
            )
        if (marks == "infeasible").any():
            notes.append("infeasible: no probabilities on the observed data make that parameter 0.")
        if (marks == "NOT CONVERGED").any():
            notes.append("NOT CONVERGED: the test was not solved, and nothing is reported for it.")
        if (overall := fit.overall) is not None and len(fit._slopes()) > 1:
            mark = "" if overall.status == "converged" else f" ({overall.status.replace('_', ' ')})"
            result = f"{number(overall.statistic)} on {overall.df} df"
            result += f", p-value {probability(overall.pvalue)}{mark}"
            facts.append(
                ("All are 0" if fit.model._intercept is None else "All slopes are 0", result)
            )
    if any(step[0] == "at" and step[2] is not None for step in fit._recipe.steps):
        notes.append(f"The multipliers were not solved for; their residual is {fit.residual:.2g}.")
    specification = fit.spec_test()
    if specification["df"].iloc[0] > 0:
        tables.append(("Specification tests", cells(specification)))
    if fit._recipe.arguments.get("instrument_names"):
        strength = fit.first_stage()
        if len(strength):
            tables.append(("First-stage F of the excluded instruments", cells(strength.to_frame())))
        if (strength < 10).any():
            notes.append(
                "A first-stage F below 10 suggests weak instruments; the intervals may undercover."
            )
    return Summary(title, [*facts, ("Status", fit.status)], tables, notes)
