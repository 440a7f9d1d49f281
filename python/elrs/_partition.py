"""What runs on a worker: turning one partition of a frame into rows that answer requests."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from . import _arrays, _core, _formula
from ._design import assemble, core_arguments, describe
from ._errors import InputError
from ._formula import Terms
from ._formula_text import is_row_wise
from ._frames import Table
from ._model import HELD_IN_RUST, Model, held_arguments
from ._rows import RowLabels, Rows


@dataclasses.dataclass
class Plan:
    """How every partition becomes rows of one model.

    Attributes:
        terms: The sides of a regression's formula; none for a mean.
        averaged: The columns of a mean.
        vectors: The columns that `offset`, `eta_start` and `mu_start` name.
        shared: The columns that `weights` and `freq_weights` name, and `missing`.
        partitions: How many there are.
    """

    terms: list[Terms]
    averaged: list[Any]
    vectors: dict[str, str | None]
    shared: dict[str, Any]
    formula: str | None = None
    family: str = "gaussian"
    link: str | None = None
    partitions: int = 1

    def read(self, frame: pd.DataFrame) -> tuple[Rows, list[Any], dict[str, Any]]:
        rows = Rows(Table(frame))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read = _formula.read_all(rows, self.terms)
        vectors = {name: rows.optional(column, name) for name, column in self.vectors.items()}
        if self.averaged:
            vectors["x"] = rows.numbers(frame[self.averaged], "x", _arrays.matrix).values
        rows.share(self.shared)
        return rows, read, vectors


def survey(frame: pd.DataFrame, plan: Plan) -> dict[str, list[Any] | None]:
    """For each column of the formula, the complete rows' categories, or `None` for numbers."""
    rows, read, _ = plan.read(frame)
    sides = zip(plan.terms, read, strict=True)
    columns = {name: rows.take(own[name]) for terms, own in sides for name in terms.variables}
    return {
        name: list(column.cat.remove_unused_categories().cat.categories)
        if column.dtype == "category"
        else None
        for name, column in columns.items()
        if len(column)
    }


@dataclasses.dataclass
class Tally:
    """What the client needs to know of a partition."""

    dropped: int
    rows: int = 0
    count: float = 0.0
    weight: float = 0.0
    model: Model | None = None
    instrument_names: list[str] = dataclasses.field(default_factory=list)


class Partition:
    """A partition's complete rows, held in Rust; `core` is `None` if it has none."""

    def __init__(
        self, arguments: dict[str, Any] | None, weights: Any, labels: RowLabels, tally: Tally
    ) -> None:
        self.labels, self.tally, self.core, self._fixed = labels, tally, None, {}
        self._bytes = sum(getattr(value, "nbytes", 0) for value in (arguments or {}).values())
        if arguments is not None:
            self._fixed = {
                name: value for name, value in arguments.items() if name not in HELD_IN_RUST
            }
            self._fixed["mu_start"] = None
            is_mean = "family" not in arguments
            self.core = (
                _core.Partition.of_mean(arguments["x"], weights)
                if is_mean
                else _core.Partition.of_regression(arguments, weights)
            )

    def __sizeof__(self) -> int:
        return self._bytes

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker pickles a partition to move it to another or to spill it to disk."""
        if self.core is None:
            return Partition, (None, None, self.labels, self.tally)
        columns, weights = self.core.stored()
        return Partition, (self._fixed | held_arguments(columns), weights, self.labels, self.tally)

    def reply(self, requests: list[bytes]) -> list[bytes] | None:
        return None if self.core is None else self.core.reply(requests)

    def probabilities(self, request: list[float], factor: float) -> Any:
        if self.core is None:
            return pd.Series(index=self.labels.index, dtype=float, name="probability")
        return self.labels.labelled(self.core.probabilities(request, factor))


def _check_row_wise(terms: Terms, columns: _formula.Columns, built: _formula.Built) -> None:
    """Refuses terms whose value in a row changes when the other rows are taken away."""
    ends = np.array([[0], [-1]])
    alone = (_formula.same(built, row, terms.apply(_formula.take(columns, row), 1)) for row in ends)
    if terms.state or not all(alone):
        raise InputError(
            "terms that use other rows, such as center, splines, x.mean() and x.shift(), would "
            "differ between partitions; compute those columns in the Dask frame first"
        )


def build(frame: pd.DataFrame, plan: Plan) -> Partition:
    """The partition's rows, under the categories in the plan."""
    plan = copy.deepcopy(plan)
    rows, read, vectors = plan.read(frame)
    built = _formula.build(rows, plan.terms, read, agreed=True)
    dropped = 0 if rows.kept is None else int((~rows.kept).sum())
    if dropped == len(frame) and (plan.shared["missing"] == "drop" or not dropped):
        return Partition(None, None, RowLabels(frame.index[:0]), Tally(dropped))
    settings = rows.finish(quietly=True)
    arguments = {name: rows.take(values) for name, values in vectors.items()}
    tally, labels = Tally(dropped), rows.labels
    if plan.terms:
        for terms, columns, made in zip(plan.terms, read, built, strict=True):
            if not is_row_wise(terms.text) and plan.partitions > 1:
                complete = columns if rows.kept is None else _formula.take(columns, rows.kept)
                _check_row_wise(terms, complete, made)
        design = assemble(plan.terms, built, plan.family)
        arguments, settings = core_arguments(
            design, {"eta_start": None, "mu_start": None} | arguments, settings
        )
        arguments |= {"family": plan.family, "link": plan.link, "start": None}
        labels = dataclasses.replace(labels, grouped=design.y.shape[1] == 2)
        tally.model, tally.instrument_names = (
            describe(design, plan.formula, plan.family, plan.link),
            design.instrument_names,
        )
    given = [values for values in (settings.weights, settings.freq_weights) if values is not None]
    if any((values < 0).any() for values in given):
        raise InputError("weights and freq_weights must not be negative")
    weights = np.prod(given, axis=0) if given else None
    tally.rows = len(arguments["x"])
    counts = np.ones(tally.rows) if settings.freq_weights is None else settings.freq_weights
    tally.count = float(counts.sum() if weights is None else counts @ (weights > 0))
    tally.weight = tally.count if weights is None else float(weights.sum())
    return Partition(arguments, weights, labels, tally)
