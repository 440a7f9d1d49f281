"""Stand-ins for modules that have moved, since pickles name classes and functions by module."""

import importlib
import sys
from types import ModuleType

#: Each former module, with its new path and the names in it that a pickle can hold.
_MOVED = {
    "_control": ("_input.control", "Control CressieRead Divergence Smooth show_config"),
    "_distributed": ("_estimators.distributed", "Partitions _LazyRows"),
    "_equations": ("_estimators.equations", "moments nonlinear"),
    "_evaluate": ("_estimators.evaluate", "evaluate screen"),
    "_fit_estimates": ("_fit.estimates", "Estimates"),
    "_fit_intervals": ("_fit.intervals", "Intervals"),
    "_fit_tests": ("_fit.tests", "Hypotheses"),
    "_function": ("_input.function", "Params"),
    "_hypotheses": ("_formula.hypotheses", "Contrasts"),
    "_keywords": ("_input.keywords", "Keywords"),
    "_model": ("_results.model", "Model"),
    "_models": ("_estimators.models", "correlation mean quantile sd"),
    "_multiple": ("_results.multiple", "MultipleTest"),
    "_partition": ("_estimators.partition", "Partition Tally"),
    "_regression": ("_estimators.regression", "glm iv lm"),
    "_rows": ("_input.row_labels", "RowLabels"),
    "_shapes": ("_results.shapes", "ConfidenceRegion Influence Profile"),
    "_summary": ("_results.summary", "Summary"),
    "_tests": ("_results.tests", "HypothesisTest"),
}


class _StandIn(ModuleType):
    """Loads the new module only when one of the listed names is asked for."""

    def __getattr__(self, name: str) -> object:
        home, names = _MOVED[self.__name__.rpartition(".")[2]]
        if name not in names.split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f".{home}", __package__), name)


def install() -> None:
    for former in _MOVED:
        path = f"{__package__}.{former}"
        sys.modules[path] = _StandIn(path)
