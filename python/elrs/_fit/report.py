"""A fit's summary."""

from __future__ import annotations

import contextlib

import numpy as np
import pandas as pd

from .._errors import InputError
from .._input.settings import in_use
from .._results.intervals import interval_notes
from .._results.lacks import explain, sentence
from .._results.model import method_name
from .._results.summary import Report, Summary, cells, count, interval_headings, number, probability
from .._results.tests import describe
from . import sampling
from .tests import Hypotheses


def _facts(fit: Hypotheses) -> list[tuple[str, str]]:
    model, settings = fit.model, fit._recipe.settings
    facts = [("Formula", model.formula)] if model.formula else []
    facts += model._facts
    census = fit._recipe.census(model)
    observations = f"{count(fit.nobs)} {census.unit}".strip()
    observations += ", weighted" if census.weighted else ""
    observations += f" ({census.dropped} incomplete rows dropped)" if census.dropped else ""
    if model._rows.excluded:
        observations += f" ({model._rows.excluded} other rows left out)"
    facts += [("Observations", observations), *sampling.facts(settings, fit._design_size)]
    if settings.second_clusters is not None:
        others = len(in_use(settings, settings.second_clusters))
        facts.append(("Second dimension", f"{others} clusters"))
    if settings.smooth is not None:
        kernel = "automatic" if settings.smooth._automatic else f"{settings.smooth.kernel} kernel"
        facts.append(("Smoothing", f"{kernel}, bandwidth {fit._core.bandwidth:.4g}"))
    if settings.drop_moments:
        facts.append(
            ("Dropped moments", ", ".join(model.moment_names[j] for j in settings.drop_moments))
        )
    return facts


def _null(fit: Hypotheses) -> str:
    return f"{max(filter(None, fit._nulls()), default=0):g}"


def _add_estimates(report: Report, frame: pd.DataFrame, calibration: str, null: str) -> None:
    shown, alpha, notes = frame.drop(columns="status"), report.alpha, report.notes
    marks = frame["status"].replace({"converged": "", "not_converged": "NOT CONVERGED"})
    if marks.any():
        shown[""] = marks
    heading = {"statistic": "LR chi2" if calibration == "chi2" else "LR"}
    report.tables.append(("", cells(shown, interval_headings(alpha) | heading)))
    notes += interval_notes(frame[frame["pvalue"].notna() | frame["statistic"].isna()])
    if (marks == "infeasible").any():
        notes.append(
            f"infeasible: no probabilities on the observed data make that parameter {null}."
        )
    if (marks == "NOT CONVERGED").any():
        notes.append("NOT CONVERGED: the test was not solved, and nothing is reported for it.")


def _add_disagreements(report: Report, frame: pd.DataFrame, fit: Hypotheses) -> None:
    nulls = np.array(fit._nulls(), dtype=float)
    excluded = (frame["lower"] > nulls) | (frame["upper"] < nulls)
    if apart := list(frame.index[excluded & (frame["pvalue"] > 1.001 * report.alpha)]):
        report.notes.append(
            f"The test of {', '.join(apart)} accepts {_null(fit)}, which the interval excludes: "
            "the moments also balance far from the estimate. See the params of that test."
        )


def _add_doubts(report: Report, fit: Hypotheses) -> None:
    """Names the chi-square tests that would reject a true null too often."""
    names = [*fit.model.exog_names, "the overall test"]
    rows = zip(names, fit._stated_nulls(), fit._null_tests("chi2"), strict=False)
    tested = [(name, h.equations, test) for name, h, test in rows if h and test]
    try:
        doubts = fit._core.doubts([row[1] for row in tested], report.alpha, fit._control(None))
    except InputError:
        # This fit has no small-sample calibration to point to.
        return
    doubtful = [
        f"{name} ({probability(doubt.pvalue(test.statistic))})"
        for (name, _, test), doubt in zip(tested, doubts, strict=True)
        if doubt is not None
    ]
    if doubtful:
        unit = "rows" if fit._recipe.settings.clusters is None else "clusters"
        report.notes.append(
            f"Too few {unit} carry these chi-square tests, so their p-values are too small and "
            f"their intervals too short; in brackets, the small-sample p-values: "
            f'{", ".join(doubtful)}. Fit with calibration="small_sample".'
        )


def _add_calibration(report: Report, fit: Hypotheses, calibration: str) -> None:
    if calibration == "chi2":
        _add_doubts(report, fit)
    else:
        report.facts.append(("Calibration", describe(calibration, 0, 0, 0, None)))
    lacks = dict.fromkeys(test._lack for test in fit._null_tests(calibration) if test)
    report.notes += [sentence(explain(lack, fit._flat_groups)) for lack in lacks if lack]


def _add_overall(report: Report, fit: Hypotheses, calibration: str) -> None:
    if len(fit._slopes()) < 2 or not fit._recipe.shows_overall:
        return
    if (overall := fit._overall(calibration)) is not None:
        mark = "" if overall.status == "converged" else f" ({overall.status.replace('_', ' ')})"
        result = f"{number(overall.statistic)} on {overall.df} df"
        result += f", p-value {probability(overall.pvalue)}{mark}"
        report.findings.append((fit._recipe.overall_name(fit.model), result))


def summary(fit: Hypotheses, alpha: float, calibration: str) -> Summary:
    recipe, calibration = fit._recipe, fit._plan(calibration).calibration
    frame = fit.to_frame(alpha, calibration=calibration) if fit.status == "converged" else None
    title = f"{method_name(recipe.settings.method)}: {fit.model.description}"
    report = Report(alpha, frame, title, _facts(fit))
    if frame is None:
        report.tables.append(("", cells(fit.params.to_frame())))
    else:
        _add_estimates(report, frame, calibration, _null(fit))
        _add_calibration(report, fit, calibration)
        _add_disagreements(report, frame, fit)
        _add_overall(report, fit, calibration)
    if recipe.has_given_multipliers:
        report.notes.append(
            f"The multipliers were not solved for; their residual is {fit.residual:.2g}."
        )
    # A fit whose statistics are rescaled one at a time has no test of the model itself.
    with contextlib.suppress(InputError):
        if (specification := fit.spec_test())["df"].iloc[0] > 0:
            report.tables.append(("Specification tests", cells(specification)))
    recipe.describe(fit._core, fit.model, report)
    return report.finish(fit.status)
