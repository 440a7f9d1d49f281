"""Average effects of a regression's variables: what they are called, and their recipe."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .. import _core
from .._errors import InputError, text, unknown
from .._formula.terms import MOST_COLUMNS
from .._input.row_labels import RowLabels
from .._results.model import Model
from .._types import Array, Data, Mask
from . import variables
from .counterfactual import Changed, Designs
from .estimates import Estimates
from .recipe import Census, Recipe

_TITLES = {
    "slope": "average marginal effects",
    "difference": "average differences",
    "ratio": "ratios of average predictions",
    "mean": "average predictions",
}
#: A margin's name, its kind, and its one or two designs.
Effect = tuple[str, str, list[Changed]]


class Margins(Recipe, kind="margins"):
    """`stated` holds the margins. The regression is the `kind` and `arguments` of its recipe and,
    until it is stored, its `core`."""

    shows_overall = False

    @property
    def _regression(self) -> Recipe:
        return Recipe._kinds[self.arguments["kind"]](self.arguments["arguments"], self.settings)

    def estimate(self) -> _core.Fit:
        core = self.arguments.get("core") or self._regression.estimate()
        return _core.margins(core, self.arguments["stated"], self.settings.control)

    def stored_arguments(self, core: _core.Fit) -> dict[str, Any]:
        arguments = dict(self.arguments)
        if regression := arguments.pop("core", None):
            arguments["arguments"] = self._regression.stored_arguments(regression)
        return arguments

    def estimates(self, core: _core.Fit) -> Array:
        exact = _core.exact_quantile(core)
        return core.params if exact is None else exact["params"]

    def bandwidth(self, core: _core.Fit) -> float | None:
        exact = _core.exact_quantile(core)
        return core.bandwidth if exact is None else exact["bandwidth"]

    def nulls(self, model: Model) -> list[float | None]:
        return [float(margin["kind"] == "ratio") for margin in self.arguments["stated"]]

    def census(self, model: Model) -> Census:
        return self._regression.census(model)

    def relabel(self, rows: RowLabels) -> RowLabels:
        return self._regression.relabel(rows)

    def pairwise(self, model: Model, factor: str) -> list[Any]:
        raise InputError("margins have no pairwise; give test_many the differences by name")


def _wanted(of: Any, designs: Designs, kind: str) -> list[tuple[str, Any]]:
    """Each column, with its pair of values or `None`."""
    available = designs.regressors()
    wanted: list[tuple[str, Any]] = []
    if of is None:
        of = [] if kind == "mean" else available
    for item in of if isinstance(of, list | tuple) else [of]:
        if not isinstance(item, str | Mapping):
            raise InputError(f"of must be a column's name, a list of names or a dict, not {of!r}")
        wanted += list(item.items()) if isinstance(item, Mapping) else [(item, None)]
    for name, pair in wanted:
        if name not in available:
            raise unknown("column of the regressors,", name, available)
        if pair is not None and (isinstance(pair, str) or np.shape(pair) != (2,)):
            raise InputError(f"of must give {name!r} two values, as in (30, 50), not {pair!r}")
    if not wanted and kind != "mean":
        raise InputError("there is no column to find the effect of; use kind='mean'")
    return wanted


def _effects(
    designs: Designs, name: str, pair: Any, kind: str, settings: dict[str, Any]
) -> Iterator[Effect]:
    def at(value: Any) -> Changed:
        return designs.at(settings | {name: value})

    values = designs.levels(name) if pair is None else [designs.checked(name, v) for v in pair]
    if values is None and kind != "slope" and designs.is_binary(name):
        values = [0, 1]
    if values is None and kind == "mean":
        raise InputError(
            f"{name!r} is a number, so the means need its values, as in at={{{name!r}: [1, 2]}}"
        )
    if values is None and kind == "slope":
        yield name, kind, [designs.at(settings), designs.derivative(name, settings)]
    elif values is None:
        yield f"{name}[+1]", kind, [at(designs.values(name, settings) + 1), designs.at(settings)]
    elif kind == "mean":
        yield from ((f"{name}[{value}]", kind, [at(value)]) for value in values)
    elif len(values) < 2 or values[0] == values[1]:
        raise InputError(f"the values of {name!r} to compare must differ")
    else:
        sign, kind = ("/", kind) if kind == "ratio" else ("-", "difference")
        first = at(values[0])
        yield from ((f"{name}[{v} {sign} {values[0]}]", kind, [at(v), first]) for v in values[1:])


def _settings(at: Any, designs: Designs) -> list[dict[str, Any]]:
    """Every combination of the values in `at`."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"at must be a dict of columns and their values, not {at!r:.100}")
    axes, available = {}, designs.regressors()
    for name, values in (at or {}).items():
        if name not in available:
            raise unknown("column of the regressors,", name, available)
        axes[name] = [designs.checked(name, v) for v in (values if np.ndim(values) else [values])]
        if not axes[name]:
            raise InputError(f"at gives {name!r} no values")
    _check_count(np.prod([len(values) for values in axes.values()], dtype=float))
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _check_count(count: Any) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"there may be {MOST_COLUMNS:,} margins at most; ask for fewer at a time")


def _groups(fit: Estimates, designs: Designs, by: Data) -> list[tuple[list[str], Mask | None]]:
    if by is None:
        return [([], None)]
    name = text(by[0] if isinstance(by, list | tuple) and len(by) == 1 else by, "by")
    column = variables.labels(fit, designs.terms, name)
    codes, levels = column.cat.codes.to_numpy(), column.cat.categories
    _check_count(len(levels))
    if (codes < 0).any():
        raise InputError(f"{name!r} is missing in some of the fit's rows; give those a label")
    return [([f"{name}={level}"], designs.doubled(codes == j)) for j, level in enumerate(levels)]


def describe(fit: Estimates, of: Any, at: Any, by: Data, kind: str) -> tuple[Model, Margins]:
    """The labels and the recipe of a fit's margins."""
    recipe, kind = fit._recipe, text(kind, "kind").lower()
    if kind not in _TITLES:
        raise unknown("kind", kind, _TITLES)
    if not recipe.has_margins:
        raise InputError(
            "margins are those of lm, glm, iv and quantreg; for this fit, give conf_int an "
            "expression of the parameters"
        )
    designs, stated = Designs(fit), {}
    wanted, groups = _wanted(of, designs, kind), _groups(fit, designs, by)
    for settings in _settings(at, designs):
        effects = [e for each in wanted for e in _effects(designs, *each, kind, settings)]
        effects = effects or [("mean", kind, [designs.at(settings)])]
        for (group, rows), (name, own, changed) in itertools.product(groups, effects):
            where = ", ".join([*(f"{n}={value}" for n, value in settings.items()), *group])
            label = f"{name} | {where}" if where else name
            stated[label] = {"kind": own, "designs": changed, "rows": rows}
        _check_count(len(stated))
    model = dataclasses.replace(
        fit._model,
        description=f"{_TITLES[kind]}, {fit._model.description}",
        exog_names=list(stated),
        _intercept=None,
        _terms=None,
    )
    arguments = {"kind": recipe.kind, "arguments": recipe.arguments, "core": fit._core}
    return model, Margins(arguments | {"stated": list(stated.values())}, recipe.settings)
