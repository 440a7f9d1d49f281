"""The recipe from which a fit can be made again."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from .. import _core
from .._errors import InputError
from .._formula.hypotheses import Contrasts
from .._input.control import AutoSmooth, Control, CressieRead, Divergence, Smooth
from .._input.row_labels import RowLabels
from .._input.settings import Settings
from .._results.model import Model
from .._results.summary import Report
from .._stored import State
from .._types import Array, Data, Drawing, Equations

#: `"restrict"`, `"at"` or `"control"`, and its arguments. Steps are stored as they are.
Step = tuple[Any, ...]
_STEPS: dict[str, Callable[..., _core.Fit]] = {
    "restrict": lambda core, equations, control: core.restrict(Equations(*equations), control),
    "at": lambda core, params, multipliers, control: core.at(params, multipliers, control),
}


def take_step(core: _core.Fit, step: Step, control: Control | None) -> _core.Fit:
    return _STEPS[step[0]](core, *step[1:], control)


class Census(NamedTuple):
    """What a summary says of the observations."""

    #: What they are, if not rows.
    unit: str
    weighted: bool
    dropped: int


class NewRows(NamedTuple):
    """The rows for which a regression is to predict."""

    x: Array
    offset: Array | None
    labels: pd.Index[Any] | None


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The call that makes a fit, and the steps that derive another from it.

    Each kind of model is a subclass, as in `class Mean(Recipe, kind="mean")`. It needs `estimate`,
    and overrides what else it has. Its `kind` and the keys of its arguments are part of the stored
    format, and its module must load with some name in `elrs.__all__`.

    Attributes:
        arguments: What `estimate` needs, as built-in and NumPy values.
        settings: The keywords of all models.
        steps: The `restrict` and `at` calls that followed, each after a `control` step if it had a
            control of its own.
    """

    arguments: dict[str, Any]
    settings: Settings
    steps: tuple[Step, ...] = ()

    _kinds: ClassVar[dict[str, type[Recipe]]] = {}
    kind: ClassVar[str]
    #: The arguments of which Rust keeps a copy, so that Python need not.
    held: ClassVar[tuple[str, ...]] = ()
    #: Whether the rows are on other processes, so that the fit cannot be sent to an executor.
    is_distributed: ClassVar[bool] = False
    #: Whether it is a regression whose mean response has margins.
    has_margins: ClassVar[bool] = False
    #: Whether the summary tests all parameters together.
    shows_overall: ClassVar[bool] = True

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls.kind = kind
            Recipe._kinds[kind] = cls

    # What a kind of model may define.

    def estimate(self) -> _core.Fit:
        raise NotImplementedError

    @property
    def calibration(self) -> str:
        """The calibration of this kind's tests and intervals, if the user names none."""
        return "chi2"

    def nulls(self, model: Model) -> list[float | None]:
        """The value that `pvalues` tests for each parameter, or `None` for no test."""
        return [0.0] * len(model.exog_names)

    def estimates(self, core: _core.Fit) -> Array:
        """The estimates to report, which need not be where the statistic is least."""
        return core.params

    def bandwidth(self, core: _core.Fit) -> float | None:
        return core.bandwidth

    def doubt(self, core: _core.Fit) -> None:
        """Warns of what is doubtful in a new estimate."""

    def fitted(self, core: _core.Fit, model: Model) -> Any:
        raise InputError("this model has no response, and so no fitted values")

    def residuals(self, core: _core.Fit, model: Model) -> Any:
        raise InputError("this model has no response, and so no residuals")

    def predict(self, core: _core.Fit, model: Model, data: Data, offset: Data) -> Any:
        """The mean response for new rows; NaN for those that are incomplete."""
        raise InputError("this model has no response to predict")

    def new_rows(
        self, core: _core.Fit, model: Model, data: Data, offset: Data, exposure: Data
    ) -> NewRows:
        """A regression's columns for new rows, or with no `data` for its own."""
        raise InputError(
            "alpha and exposure are for the predictions of lm, glm, iv and quantreg; for another "
            "model, give conf_int an expression of the parameters"
        )

    def without(self, core: _core.Fit, columns: list[int], control: Control | None) -> _core.Fit:
        """The regression fitted again without some of its columns."""
        raise InputError("anova needs the terms of a regression's formula; use test instead")

    def pairwise(self, model: Model, factor: str) -> list[Any]:
        if model._terms is None:
            raise InputError(
                "pairwise needs a model fitted from a formula; pass test_many a matrix instead"
            )
        # Some models code their terms with an intercept, and then leave it out.
        rows = model._terms.pairwise(factor)
        return Contrasts({name: row[-len(model.exog_names) :] for name, row in rows.items()})

    def groups(self, calibration: Drawing) -> pd.DataFrame:
        raise InputError("only a fit made by compare has groups")

    def fixed_effects(self, core: _core.Fit) -> dict[str, pd.Series[float]]:
        raise InputError("this model has no absorbed effects; name them as in 'y ~ x | firm'")

    def overall_name(self, model: Model) -> str:
        return "All are 0" if model._intercept is None else "All slopes are 0"

    def refitted(self, core: _core.Fit) -> _core.Fit:
        """A fit of the same rows, estimated again under this recipe's settings."""
        return core.refit(self.settings)

    def relabel(self, rows: RowLabels) -> RowLabels:
        """The labels of a refit, if its weights leave out more than the rows that have none."""
        return rows

    def census(self, model: Model) -> Census:
        rows, clustered = model._rows, self.settings.clusters is not None
        return Census(
            "clusters" if clustered else "trials" if rows.grouped else "",
            self.settings.weights is not None,
            0 if rows.kept is None else int((~rows.kept).sum()) - rows.excluded,
        )

    def describe(self, core: _core.Fit, model: Model, report: Report) -> None:
        """Adds this kind's own facts, tables and notes to a summary."""

    def check_refit(self, options: Mapping[str, Any]) -> None:
        """Refuses options that this kind cannot change."""

    def stored_arguments(self, core: _core.Fit) -> dict[str, Any]:
        """The arguments, with those that Rust holds."""
        columns: Mapping[str, Any] = core.stored() if self.held else {}
        return self.arguments | {name: columns.get(name) for name in self.held}

    # What all kinds share.

    def make(self) -> tuple[_core.Fit, Self]:
        """Fits the model. The recipe comes back without the data that Rust now holds."""
        arguments = {name: value for name, value in self.arguments.items() if name not in self.held}
        return self.derive(self.estimate()), type(self)(arguments, self.settings, self.steps)

    def derive(self, core: _core.Fit) -> _core.Fit:
        own = None
        for step in self.steps:
            if step[0] == "control":
                own = Control(**step[1])
            else:
                core, own = take_step(core, step, own or self.settings.control), None
        return core

    def then(self, step: Step, control: Control | None) -> Self:
        """This recipe with a further step, and the control that was given for that alone."""
        own = [] if control is None else [("control", vars(control) | {"executor": None})]
        return dataclasses.replace(self, steps=(*self.steps, *own, step))

    @property
    def has_given_multipliers(self) -> bool:
        return any(step[0] == "at" and step[2] is not None for step in self.steps)

    def state(self, core: _core.Fit) -> State:
        return {
            "kind": self.kind,
            "arguments": self.stored_arguments(core),
            "settings": _plain(self.settings),
            "steps": self.steps,
        }

    @classmethod
    def restore(cls, state: State) -> Recipe:
        if state["kind"] not in cls._kinds:
            raise InputError("this fit was stored by a later release of elrs; upgrade to open it")
        settings = state["settings"]
        classes = {
            "CressieRead": CressieRead,
            "Divergence": Divergence,
            "Smooth": Smooth,
            "AutoSmooth": AutoSmooth,
            "Control": Control,
        }
        for name in ("method", "smooth", "control"):
            if isinstance(settings[name], tuple):
                settings = settings | {name: classes[settings[name][0]](**settings[name][1])}
        return cls._kinds[state["kind"]](state["arguments"], Settings(**settings), state["steps"])


def _plain(settings: Settings) -> State:
    """The settings with each of our own objects as its class's name and its fields."""
    control = settings.control and dataclasses.replace(settings.control, executor=None)
    state = vars(settings) | {"control": control}
    return {
        name: (type(value).__name__, dict(vars(value)))
        if dataclasses.is_dataclass(value)
        else value
        for name, value in state.items()
    }
