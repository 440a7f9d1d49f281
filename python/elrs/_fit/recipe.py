"""The recipe from which a fit can be made again."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

from .. import _core
from .._errors import InputError
from .._input.control import Control, CressieRead, Divergence, Smooth
from .._input.function import UserFunction
from .._input.rows import Settings
from .._stored import State
from .._types import Array

#: The arguments that Rust keeps for a mean or a regression, so that Python need not.
HELD_IN_RUST = ("x", "y", "z", "offset", "eta_start")


def held_arguments(stored: list[Array | None]) -> dict[str, Any]:
    """The arguments that Rust holds, from its copies of them."""
    pairs = zip(HELD_IN_RUST, stored, strict=True)
    return {
        name: part if part is None or name in ("x", "z") else part[:, 0] for name, part in pairs
    }


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The call that makes a fit, and the steps that derive another from it.

    Attributes:
        kind: The function of the extension module.
        arguments: Its arguments.
        settings: The keywords of all models.
        steps: The names and arguments of the `restrict` and `at` calls that followed,
            each after a `control` step if it had a control of its own.
    """

    kind: str
    arguments: dict[str, Any]
    settings: Settings
    steps: tuple[tuple[Any, ...], ...] = ()

    @property
    def is_distributed(self) -> bool:
        return "partitions" in self.arguments

    def make(self) -> tuple[_core.Fit, Recipe]:
        """Fits the model. The recipe comes back without the data that Rust now holds."""
        arguments, settings = self.arguments, self.settings
        if self.kind == "regression":
            core = _core.regression(arguments, settings)
        elif self.kind == "moments":
            function = UserFunction(**arguments)
            core = _core.moments(function, function.shape, function.start, settings)
        else:
            core = getattr(_core, self.kind)(**arguments, settings=settings)
        if self.kind in ("mean", "regression"):
            arguments = {k: v for k, v in arguments.items() if k not in (*HELD_IN_RUST, "mu_start")}
        return self.derive(core), Recipe(self.kind, arguments, settings, self.steps)

    def derive(self, core: _core.Fit) -> _core.Fit:
        own = None
        for name, *arguments in self.steps:
            if name == "control":
                own = Control(**arguments[0])
            else:
                core, own = getattr(core, name)(*arguments, own or self.settings.control), None
        return core

    def then(self, step: tuple[Any, ...], control: Control | None) -> Recipe:
        """This recipe with a further step, and the control that was given for that alone."""
        own = [] if control is None else [("control", vars(control) | {"executor": None})]
        return dataclasses.replace(self, steps=(*self.steps, *own, step))

    def state(self, core: _core.Fit) -> State:
        arguments = dict(self.arguments)
        if self.kind == "mean":
            arguments["x"] = core.stored()[0]
        elif self.kind == "regression":
            arguments |= held_arguments(core.stored()) | {"mu_start": None}
        elif self.is_distributed:
            raise InputError(
                "a fit on distributed rows cannot be stored or sent, since the rows stay on the "
                "workers; keep its to_frame() or summary()"
            )
        return {
            "kind": self.kind,
            "arguments": arguments,
            "settings": _plain(self.settings),
            "steps": self.steps,
        }

    @classmethod
    def restore(cls, state: State) -> Self:
        settings = state["settings"]
        classes = {
            "CressieRead": CressieRead,
            "Divergence": Divergence,
            "Smooth": Smooth,
            "Control": Control,
        }
        for name in ("method", "smooth", "control"):
            if isinstance(settings[name], tuple):
                settings = settings | {name: classes[settings[name][0]](**settings[name][1])}
        state = state | {"settings": Settings(**settings)}
        return cls(**state)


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
