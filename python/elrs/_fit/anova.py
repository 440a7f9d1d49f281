"""A test of each term of a formula."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from .._errors import InputError
from .._input.control import Control
from .._results.tests import Context, HypothesisTest
from .._types import Array, Drawing, Equations, Term
from . import variables
from .estimates import Estimates


def _recoded(design: Array, blocks: list[Array]) -> list[Array]:
    """For each block of another coding of a design, its coefficients in terms of the design's."""
    other = np.column_stack(blocks)
    defined = np.isfinite(other).all(axis=1) & np.isfinite(design).all(axis=1)
    other, design = other[defined], design[defined]
    sizes, own = (np.linalg.norm(each, axis=0) for each in (other, design))
    change = np.linalg.lstsq(other / sizes, design / own)[0]
    if other.shape != design.shape or abs((other / sizes) @ change - design / own).max() > 1e-7:
        raise InputError(
            "type 3 needs every level of each factor to have a coefficient, but this coding has "
            "fewer; use type=2"
        )
    change[abs(change) < 1e-11] = 0
    ends = np.cumsum([block.shape[1] for block in blocks])
    return np.split(change * own / sizes[:, None], ends[:-1])


def table(fit: Estimates, kind: object, plan: Drawing, control: Control | None) -> pd.DataFrame:
    if isinstance(kind, bool) or kind not in (2, 3):
        raise InputError(f"type must be 2 or 3, not {kind!r}")
    terms, names = variables.terms_of(fit, "anova"), fit._model.exog_names
    columns = variables.as_read(variables.variables(fit, terms))
    design, parts = terms.layout(columns, variables.length(fit, columns))
    # A fit without some terms has no recipe that could be sent to an executor.
    control = fit._control(control)
    control = control and dataclasses.replace(control, executor=None)
    recoded = _recoded(design, [part.summed for part in parts]) if kind == 3 else None
    rows = {}
    for at, part in enumerate(parts):
        if not part.factors:
            continue
        core = fit._core
        tested: list[Term]
        if recoded is not None:
            tested = [row[-len(names) :].copy() for row in recoded[at]]
        else:
            lost = [name for other in parts if other.factors > part.factors for name in other.names]
            if lost:
                core = fit._recipe.without(core, [*map(names.index, lost)], control)
            kept = [name for name in names if name not in lost]
            tested = [*map(kept.index, part.names)]
        found = core.test(Equations(tested, [0.0] * len(tested)), plan, control)
        fit._warn_of([found.reference.lack])
        test = HypothesisTest._new(found, Context(f"the term {part.label}", plan.calibration))
        rows[part.label] = test.statistic, test.df, test.pvalue
    if not rows:
        raise InputError("the formula has no terms beside its intercept, so anova has none to test")
    return pd.DataFrame([*rows.values()], index=[*rows], columns=["statistic", "df", "pvalue"])
