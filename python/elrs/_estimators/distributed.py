"""Fitting on a Dask DataFrame: the solvers stay here, and each pass is a sum over partitions."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import operator
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from .. import _core
from .._errors import DroppedRowsWarning, InputError, warn
from .._fit import Fit
from .._fit.recipe import Census, Recipe
from .._formula import hypotheses
from .._input.misread import unknown_column
from .._input.row_labels import RowLabels
from .._input.settings import Settings
from .._input.weights import doubt_spread
from .._results.model import Model
from .._types import Data
from .call import Call
from .design import parse
from .kinds import Mean, Regression
from .partition import Labels, Partition, Plan, Tally, build, reply_all, survey


class Size(NamedTuple):
    """All partitions together.

    Attributes:
        total: The number of observations, with their counts.
        scale: What makes the weights sum to that.
    """

    rows: int
    regressors: int
    instruments: int | None
    total: float
    scale: float


def _client() -> Any:
    """The client on which Dask would now compute, if it would use one."""
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


class Partitions:
    """A model's rows, persisted on the workers. One that is lost is rebuilt from the frame."""

    def __init__(self, frame: Data, plan: Plan) -> None:
        import dask

        frame, self._client = frame.optimize(), _client()
        self._parts = sources = frame.to_delayed(optimize_graph=False)
        self._divisions = frame.divisions if frame.known_divisions else None
        plan.partitions = len(sources)
        self._meta = pd.Series(index=frame._meta.index, dtype=float, name="probability")
        used = {name for terms in plan.terms for name in terms.variables}
        if any(frame._meta[name].dtype.kind not in "iuf" for name in used):
            _agree_on_columns(plan, self._compute(survey, plan), frame._meta)
        # Only a built partition shows the categories that terms compute, or leave without rows.
        for _ in range(3):
            self._parts = sources
            self._parts = dask.persist(*self._each(build, plan))
            self.tallies: list[Tally] = self._compute(operator.attrgetter("tally"))
            if not _revise(plan, [tally.labels for tally in self.tallies if tally.rows]):
                break
        self._shifts = self._by_thread()
        self.dropped = sum(tally.dropped for tally in self.tallies)
        self.weights = {name: plan.shared[name] for name in ("weights", "freq_weights")}
        self.grouped = any(tally.grouped for tally in self.tallies)
        self.size: Size

    def _each(self, task: Callable[..., Any], *arguments: Any) -> list[Any]:
        import dask

        shared = [dask.delayed(argument, traverse=False) for argument in arguments]
        return [dask.delayed(task, pure=False)(part, *shared) for part in self._parts]

    def _compute(self, task: Callable[..., Any], *arguments: Any) -> list[Any]:
        import dask

        self._check_client()
        return list(dask.compute(*self._each(task, *arguments), scheduler=self._client))

    def _by_thread(self) -> list[dict[int, Any]]:
        """The partitions' futures by position, in one group for each thread of their workers."""
        if not hasattr(self._client, "who_has"):
            return []
        futures = self._client.futures_of(list(self._parts))
        futures = {future.key: future for future in futures}
        homes, threads = self._client.who_has(list(futures.values())), self._client.nthreads()
        held: dict[str | None, list[tuple[int, Any]]] = {}
        for place, part in enumerate(self._parts):
            home = min(homes.get(part.key, ()), default=None)
            held.setdefault(home, []).append((place, futures[part.key]))
        return [
            dict(own[first :: threads.get(home, 1)])
            for home, own in held.items()
            for first in range(min(len(own), threads.get(home, 1)))
        ]

    def _check_client(self) -> None:
        if self._client is not None and self._client.status != "running":
            raise InputError(
                "the Dask client that held this fit's rows has closed; ask for tests and intervals "
                "while it is open, or fit again"
            )

    def exchange(self, requests: list[bytes]) -> list[tuple[bytes, ...]]:
        """One round trip: for each request, the reply of each partition that has rows."""
        if self._shifts:
            # A task costs the scheduler more than a pass costs a partition, so they share tasks.
            self._check_client()
            submit = functools.partial(self._client.submit, reply_all, pure=False)
            found = self._client.gather([submit(shift, requests) for shift in self._shifts])
            replies = [reply for _, reply in sorted(ChainMap(*found).items())]
        else:
            replies = self._compute(Partition.reply, requests)
        return list(zip(*(reply for reply in replies if reply is not None), strict=True))

    def probabilities(self, request: _core.Request) -> Any:
        import dask.dataframe

        self._check_client()
        return dask.dataframe.from_delayed(
            self._each(Partition.probabilities, request), meta=self._meta, divisions=self._divisions
        )


@dataclasses.dataclass(frozen=True)
class _LazyRows(RowLabels):
    partitions: Partitions | None = None

    def probabilities(self, result: Any, kind: str | None = None, *, adjusted: bool = False) -> Any:
        if kind not in (None, "normalized") or self.partitions is None:
            raise InputError("on distributed rows, only the normalized probabilities are available")
        request = _core.probability_request(result)
        return None if request is None else self.partitions.probabilities(request)


class _Remote(Recipe):
    """A model whose `partitions` stay on the workers."""

    is_distributed = True

    def census(self, model: Model) -> Census:
        partitions = self.arguments["partitions"]
        unit = "trials" if partitions.grouped else ""
        return Census(unit, partitions.weights["weights"] is not None, partitions.dropped)

    def check_refit(self, options: Mapping[str, Any]) -> None:
        weights = self.arguments["partitions"].weights
        if any(n in options and (own or options[n] is not None) for n, own in weights.items()):
            raise InputError("the weights of distributed rows are set as they load; fit them anew")

    def stored_arguments(self, core: _core.Fit) -> dict[str, Any]:
        raise InputError(
            "a fit on distributed rows cannot be stored or sent, since the rows stay on the "
            "workers; keep its to_frame() or summary()"
        )


class RemoteMean(_Remote, Mean):
    def estimate(self) -> _core.Fit:
        return _core.remote_mean(**self.arguments, settings=self.settings)


class RemoteRegression(_Remote, Regression):
    def estimate(self) -> _core.Fit:
        return _core.remote_regression(self.arguments, self.settings)


def _merged(found: list[Labels]) -> list[Any]:
    """The categories in use, sorted unless some partition declares another order."""
    used = set().union(*(own for _, own in found))
    orders = sorted((order for order, _ in found), key=len, reverse=True)
    if all(pd.Index(order).is_monotonic_increasing for order in orders):
        return sorted(used)
    return [level for level in dict.fromkeys(itertools.chain(*orders)) if level in used]


def _agree_on_columns(
    plan: Plan, surveys: list[dict[str, Labels | None]], meta: pd.DataFrame
) -> None:
    """Gives every side of the formula the categories of all partitions together."""
    for terms in plan.terms:
        for name in terms.variables:
            found = [survey[name] for survey in surveys if name in survey]
            labels = [own for own in found if own is not None]
            if labels and len(labels) < len(found):
                raise InputError(
                    f"column {name!r} holds numbers in some partitions and labels in others; "
                    "convert it to numbers, or use C() if they are labels"
                )
            if labels and meta[name].dtype == "category":
                labels.insert(0, (list(meta[name].cat.categories), set()))
            if labels:
                terms.levels[name] = _merged(labels)


def _revise(plan: Plan, built: list[list[dict[str, Labels]]]) -> bool:
    """Agrees on the categories that the built partitions show, and says whether any changed."""
    changed = False
    for terms, sides in zip(plan.terms, zip(*built, strict=True), strict=False):
        merged = {
            name: _merged([side[name] for side in sides if name in side]) for name in sides[0]
        }
        differing = {
            name: levels
            for name, levels in merged.items()
            if any(side.get(name, [None])[0] != levels for side in sides)
        }
        terms.levels |= differing
        changed |= bool(differing)
    return changed


def _plan(
    frame: Data, vectors: Mapping[str, Any], keywords: Mapping[str, Any]
) -> tuple[Plan, Settings]:
    for name in ("clusters", "smooth"):
        if keywords.get(name) is not None:
            raise InputError(
                f"{name} joins rows that may lie in different partitions, so it needs the data in "
                "memory"
            )
    for name in ("design", "known", "subset"):
        if keywords.get(name) is not None:
            fix = "filter the frame first" if name == "subset" else "call .compute() first"
            raise InputError(f"{name} needs the data in memory; with a Dask frame, {fix}")
    shared = {name: keywords.get(name) for name in ("weights", "freq_weights")}
    for name, value in (shared | dict(vectors)).items():
        if value is not None and not isinstance(value, str):
            raise InputError(f"with a Dask frame, {name} must be the name of one of its columns")
        if value is not None and value not in frame.columns:
            raise unknown_column(value, frame.columns)
    plan = Plan([], [], dict(vectors), shared | {"missing": keywords.get("missing", "drop")})
    return plan, Settings(
        keywords.get("method", "el"),
        control=keywords.get("control"),
        calibration=keywords.get("calibration"),
    )


def _load(frame: Data, plan: Plan) -> tuple[Partitions, list[Tally]]:
    names = [
        *plan.averaged,
        *plan.vectors.values(),
        plan.shared["weights"],
        plan.shared["freq_weights"],
    ]
    names += [name for terms in plan.terms for name in terms.variables]
    partitions = Partitions(frame[[name for name in frame.columns if name in names]], plan)
    filled = [tally for tally in partitions.tallies if tally.rows]
    if not sum(tally.weight for tally in filled) > 0:
        raise InputError("the data have no complete rows with any weight")
    for held in dict.fromkeys(held for tally in filled for held in tally.warnings):
        warn(*held)
    if plan.shared["weights"] is not None:
        sums = zip(*((t.count, t.weight, t.squares) for t in filled), strict=True)
        doubt_spread(*map(sum, sums))
    if partitions.dropped:
        warn(f"dropped {partitions.dropped} rows with missing values", DroppedRowsWarning)
    model, total = filled[0].model, sum(tally.count for tally in filled)
    partitions.size = Size(
        sum(tally.rows for tally in filled),
        len(model.exog_names) if model else len(plan.averaged),
        len(filled[0].instrument_names) or None,
        total,
        total / sum(tally.weight for tally in filled),
    )
    return partitions, filled


def mean(x: Data, keywords: Mapping[str, Any]) -> Fit:
    if not hasattr(x, "npartitions") or not hasattr(x, "dtypes" if x.ndim == 2 else "to_frame"):
        raise InputError(
            "x must be a Dask DataFrame or Series; convert an array with to_dask_dataframe()"
        )
    frame = x if x.ndim == 2 else x.to_frame(x.name if isinstance(x.name, str) else "mean")
    plan, settings = _plan(frame, {}, keywords)
    plan.averaged = [
        name
        for name in frame.columns
        if name not in (plan.shared["weights"], plan.shared["freq_weights"])
    ]
    partitions, _ = _load(frame, plan)
    names = [name if isinstance(name, str) else f"x{name}" for name in plan.averaged]
    model = Model("mean", names, names, _rows=_LazyRows(partitions=partitions))
    return Fit._new(model, RemoteMean({"partitions": partitions}, settings))


def regression(call: Call) -> Fit:
    formula, frame, instruments, keywords = call.formula, call.data, call.instruments, call.keywords
    family, link, vectors = call.family, call.link, call.vectors
    if call.effects:
        raise InputError(
            "absorbed effects join rows that may lie in different partitions, so they need the "
            "data in memory; compute() the frame first"
        )
    if not isinstance(formula, str) or not hasattr(frame, "columns"):
        raise InputError("a model on a Dask frame is stated by a formula, as in lm('y ~ x', frame)")
    plan, settings = _plan(frame, vectors, keywords)
    plan.terms = parse(formula, instruments, list(frame.columns))
    if instruments is not None and len(plan.terms) < 3:
        raise InputError("with a Dask frame, instruments must be terms of its columns")
    plan.formula, plan.family, plan.link = call.text, family, link
    partitions, (first, *others) = _load(frame, plan)
    assert first.model is not None
    names = (first.model.exog_names, first.instrument_names)
    if any(
        tally.model is None or (tally.model.exog_names, tally.instrument_names) != names
        for tally in others
    ):
        raise InputError(
            "the formula makes categories that differ between partitions; compute that column in "
            "the Dask frame first"
        )
    constant = [
        j
        for j, value in first.constants.items()
        if all(t.constants.get(j) == value for t in others)
    ]
    model = dataclasses.replace(
        first.model,
        _rows=_LazyRows(partitions=partitions),
        _offset=vectors["offset"] or False,
        _intercept=next(iter(constant), None),
    )
    start = None if call.start is None else hypotheses.point(call.start, model.exog_names, "start")
    arguments = {
        "partitions": partitions,
        "family": family,
        "link": link,
        "shape": call.shape,
        "power": call.power,
        "exposure": vectors.get("exposure") or False,
        "start": start,
        "names": model.exog_names,
        "instrument_names": first.instrument_names,
    }
    return Fit._new(model, RemoteRegression(arguments, settings))
