"""What runs on a worker: turning one partition of a frame into rows that answer requests."""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .. import _core, _formula
from .._errors import Held, InputError, held_warnings
from .._formula import Terms
from .._formula.text import is_row_wise
from .._input import arrays
from .._input.frames import Table
from .._input.row_labels import RowLabels
from .._input.rows import Rows
from .._input.weights import doubt_counts, doubt_trials
from .._results.model import Model
from .._types import Array
from .design import add_exposure, assemble, constants, core_arguments, describe
from .kinds import Regression

#: The categories that a partition declares, in order, and those that its complete rows use.
Labels = tuple[list[Any], set[Any]]
#: The most rows with which a partition checks that no term looks at other rows.
_PROBES = 24


@dataclasses.dataclass
class Plan:
    """How every partition becomes rows of one model.

    Attributes:
        terms: The sides of a regression's formula; none for a mean.
        averaged: The columns of a mean.
        vectors: The columns that `offset`, `exposure`, `eta_start` and `mu_start` name.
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
        read = _formula.read_all(rows, self.terms)
        vectors = {name: rows.optional(column, name) for name, column in self.vectors.items()}
        add_exposure(vectors, self.family, self.link)
        if self.averaged:
            vectors["x"] = rows.numbers(frame[self.averaged], "x", arrays.matrix).values
        rows.share(self.shared)
        return rows, read, vectors


def survey(frame: pd.DataFrame, plan: Plan) -> dict[str, Labels | None]:
    """For each column of the formula, its categories, or `None` for numbers."""
    with held_warnings():
        rows, read, _ = plan.read(frame)
    sides = zip(plan.terms, read, strict=True)
    columns = {name: rows.take(own[name]) for terms, own in sides for name in terms.variables}
    return {
        name: _labels(column) if column.dtype == "category" else None
        for name, column in columns.items()
        if len(column)
    }


def _labels(column: pd.Series[Any]) -> Labels:
    return list(column.cat.categories), set(column.cat.remove_unused_categories().cat.categories)


@dataclasses.dataclass
class Tally:
    """What the client needs to know of a partition.

    Attributes:
        labels: For each side of the formula, the categories of its columns and computed factors.
        constants: The value of each regressor that is constant here, by position.
    """

    dropped: int
    rows: int = 0
    count: float = 0.0
    weight: float = 0.0
    squares: float = 0.0
    model: Model | None = None
    instrument_names: list[str] = dataclasses.field(default_factory=list)
    labels: list[dict[str, Labels]] = dataclasses.field(default_factory=list)
    constants: dict[int, float] = dataclasses.field(default_factory=dict)
    grouped: bool = False
    warnings: Held = dataclasses.field(default_factory=list)


class Partition:
    """A partition's complete rows, held in Rust; `core` is `None` if it has none."""

    def __init__(
        self,
        arguments: dict[str, Any] | None,
        weights: Any,
        labels: RowLabels,
        tally: Tally,
        counts: Array | None = None,
    ) -> None:
        self.labels, self.tally, self.core, self._fixed = labels, tally, None, {}
        self._counts = counts
        self._bytes = sum(getattr(value, "nbytes", 0) for value in (arguments or {}).values())
        if arguments is not None:
            self._fixed = {
                name: value for name, value in arguments.items() if name not in Regression.held
            }
            self._fixed["mu_start"] = None
            is_mean = "family" not in arguments
            self.core = (
                _core.Partition.of_mean(arguments["x"], weights)
                if is_mean
                else _core.Partition.of_regression(arguments, weights, counts)
            )

    def __sizeof__(self) -> int:
        return self._bytes

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker pickles a partition to move it to another or to spill it to disk."""
        if self.core is None:
            return Partition, (None, None, self.labels, self.tally)
        arguments = {**self._fixed, **self.core.stored()}
        return Partition, (arguments, self.core.weights(), self.labels, self.tally, self._counts)

    def reply(self, requests: list[bytes]) -> list[bytes] | None:
        return None if self.core is None else self.core.reply(requests)

    def probabilities(self, request: _core.Request) -> Any:
        if self.core is None:
            return pd.Series(index=self.labels.index, dtype=float, name="probability")
        return self.labels.labelled(self.core.probabilities(request))


def reply_all(held: dict[int, Partition], requests: list[bytes]) -> dict[int, list[bytes] | None]:
    return {place: partition.reply(requests) for place, partition in held.items()}


def _check_row_wise(terms: Terms, columns: _formula.Columns, built: _formula.Built) -> None:
    """Refuses terms whose value in a row changes when the other rows are taken away."""

    def joined(made: _formula.Built) -> Array:
        return np.column_stack([part for part in made if part is not None])

    def same_alone(row: int) -> bool:
        alone = joined(terms.apply(_formula.take(columns, np.array([row])), 1))
        return np.allclose(alone, values[row], rtol=1e-9, atol=0)

    # A mean, a quantile or a rank shows in a term's extreme rows, and a lag in any.
    values = joined(built)
    extremes = np.column_stack([values.argmax(axis=0), values.argmin(axis=0)])
    rows = list(dict.fromkeys([0, len(values) - 1, *extremes.ravel()]))
    if any(terms.state.values()) or not all(map(same_alone, rows[:: -(-len(rows) // _PROBES)])):
        raise InputError(
            "terms that use other rows, such as center, splines, x.mean() and x.shift(), would "
            "differ between partitions; compute those columns in the Dask frame first"
        )


def build(frame: pd.DataFrame, plan: Plan) -> Partition:
    """The partition's rows, under the categories in the plan."""
    with held_warnings() as held:
        partition = _build(frame, copy.deepcopy(plan))
    partition.tally.warnings = held
    return partition


def _build(frame: pd.DataFrame, plan: Plan) -> Partition:
    rows, read, vectors = plan.read(frame)
    for terms, columns in zip(plan.terms, read, strict=True):
        # A category that was not agreed on occurs only in rows that are incomplete in some way.
        for name in terms.variables.keys() & terms.levels.keys():
            rows.note(repr(name), ~columns[name].isin(terms.levels[name]).to_numpy())
    built = _formula.build(rows, plan.terms, read, agreed=True)
    dropped = 0 if rows.kept is None else int((~rows.kept).sum())
    if dropped == len(frame) and (plan.shared["missing"] == "drop" or not dropped):
        return Partition(None, None, RowLabels(frame.index[:0]), Tally(dropped))
    settings = rows.finish(quietly=True)
    arguments = {name: rows.take(values) for name, values in vectors.items()}
    tally, labels = Tally(dropped), rows.labels
    if settings.freq_weights is not None:
        doubt_counts(settings.freq_weights)
    if plan.terms:
        for terms, columns, made in zip(plan.terms, read, built, strict=True):
            complete = columns if rows.kept is None else _formula.take(columns, rows.kept)
            if not is_row_wise(terms.text) and plan.partitions > 1:
                _check_row_wise(terms, complete, made)
            tally.labels.append(
                {
                    name: (own, _labels(complete[name])[1] if name in terms.variables else set(own))
                    for name, own in terms.levels.items()
                }
            )
        design = assemble(plan.terms, built, plan.family)
        if plan.family == "binomial" and design.y.shape[1] == 1:
            doubt_trials(design.y[:, 0], settings.freq_weights)
        arguments, settings = core_arguments(
            design, {"eta_start": None, "mu_start": None} | arguments, settings
        )
        arguments |= {"family": plan.family, "link": plan.link, "start": None}
        tally.grouped, tally.constants = design.y.shape[1] == 2, constants(design.x)
        labels = dataclasses.replace(labels, grouped=tally.grouped)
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
    if settings.weights is not None:
        tally.squares = float(counts @ settings.weights**2)
    try:
        return Partition(arguments, weights, labels, tally, settings.freq_weights)
    except InputError as error:
        raise InputError(f"in the partition that starts at row {rows.row(0)}, {error}") from None
