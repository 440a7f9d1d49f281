"""Evaluating terms with formulaic, which takes half a second to import and so is loaded late."""

from __future__ import annotations

import functools
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS, C

from .._errors import InputError
from .._types import Array, Mask
from .factors import Factors
from .layout import Part, parts_of
from .text import reads_neighbours


def _log(values: Any, base: Any = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


#: formulaic's functions and those of R that it lacks. Its own exp10 is the tenth power, and its
#: log would take a base for the array to write to.
_FUNCTIONS = TRANSFORMS | {
    "factor": C,
    "offset": lambda values: values,
    "sqrt": np.sqrt,
    "log": _log,
    "exp10": lambda values: np.power(10.0, values),
}
#: formulaic's complaint of an unknown category, where that is only a missing value.
_ONLY_MISSING = r".*: \{((np\.float64\()?nan\)?|None|<NA>|, )+\}"
#: Warning filters are shared by all threads, and Dask builds partitions in several.
_FILTERS = threading.RLock()
_FAILURES = (FormulaicError, DataMismatchWarning, SyntaxError, RecursionError, StopIteration)
#: What formulaic and NumPy raise on terms that parse but make no matrix.
_MISUSES = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError, RuntimeError)


class Evaluated(NamedTuple):
    """The matrix with its names and offset, and what the transforms and factors learnt."""

    matrix: Array
    offset: Array | None
    names: list[str]
    state: dict[str, Any]
    levels: dict[str, list[Any]]
    #: The terms of the matrix, worked out when they are asked for.
    parts: Callable[[], list[Part]]


class AllRows(NamedTuple):
    """The data with its incomplete rows, and which are the complete ones."""

    frame: pd.DataFrame
    context: dict[str, Any]
    kept: Mask


def _materializer(
    spec: ModelSpec, frame: pd.DataFrame, context: dict[str, Any], learning: bool
) -> Any:
    """formulaic's builder of matrices, with our own evaluation of Python."""
    materializer = spec.get_materializer(frame, context=context)
    extras = {"_spec": spec, "_context": materializer.layered_context}
    factors = Factors(frame, context, _FUNCTIONS, spec.transform_state, learning, extras)
    materializer._evaluate = lambda text, *_: (factors.evaluate(text), set())
    return materializer


def _across_gaps(spec: ModelSpec, whole: AllRows, learning: bool) -> dict[str, Any]:
    """The factors such as `lag(x)`, computed on all rows and then cut to the complete ones."""
    factors = {f for term in spec.formula for f in term.factors if reads_neighbours(f.expr)}
    own = spec.update(formula=[Term([factor]) for factor in factors], encoder_state={})
    materializer = _materializer(own, whole.frame, whole.context, learning)
    materializer.get_model_matrix(own)

    def cut(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: cut(column) for name, column in values.items()}
        if isinstance(values, np.ndarray):
            return values[whole.kept]
        values = values[whole.kept].reset_index(drop=True)
        is_labels = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
        return values.cat.remove_unused_categories() if is_labels else values

    return {
        expr: made.replace(values=FactorValues(cut(made.values.__wrapped__), made.metadata))
        for expr, made in materializer.factor_cache.items()
    }


def _refusal(text: str, error: Exception) -> InputError:
    cause = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    if isinstance(error, StopIteration):
        # formulaic's parser lets this out when an exponent has no terms.
        cause = "a power of terms must be a positive whole number; for arithmetic, write I(x ** -1)"
    if re.search(r"for [&|]|'(invert|bitwise_\w+)'", cause):
        cause += "; True and False are read as 1 and 0, so write (a == 1) & (b == 0)"
    return InputError(f"the formula terms {text!r:.200} cannot be used: {cause}")


def term_names(text: str) -> set[str]:
    try:
        return {str(term) for term in Formula(text)}
    except (*_FAILURES, *_MISUSES) as error:
        raise _refusal(text, error) from error


def evaluate(
    text: str,
    frame: pd.DataFrame,
    context: dict[str, Any],
    state: dict[str, Any],
    levels: dict[str, list[Any]],
    whole: AllRows | None,
    learning: bool,
) -> Evaluated:
    """The terms in every row of the frame, with NaN where one is undefined.

    With `learning` these are the rows being fitted, whose summaries the state is to keep.
    """
    known = {name: (Factor.Kind.CATEGORICAL, {"categories": own}) for name, own in levels.items()}
    try:
        with _FILTERS, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            warnings.filterwarnings("ignore", _ONLY_MISSING, DataMismatchWarning)
            spec = ModelSpec(
                formula=text,
                na_action="ignore",
                output="numpy",
                transform_state=state,
                encoder_state=known,
            )
            materializer = _materializer(spec, frame, context, learning)
            if whole is not None:
                materializer.factor_cache |= _across_gaps(spec, whole, learning)
            matrix = materializer.get_model_matrix(spec)
            values = np.asarray(matrix, dtype=np.float64)
            if len(values) != len(frame):
                raise ValueError(f"they have {len(values)} rows, against {len(frame)} in the data")
    except (*_FAILURES, *_MISUSES) as error:
        raise _refusal(text, error) from error
    spec, offsets = matrix.model_spec, []
    for term, positions in spec.term_indices.items():
        for factor in (materializer.factor_cache[factor.expr] for factor in term.factors):
            # A missing label, as from `cut`, is coded like the reference level.
            if factor.metadata.kind is Factor.Kind.CATEGORICAL:
                absent = np.asarray(pd.isna(factor.values.__wrapped__))
                if absent.any():
                    # A constant has one value, and stands for every row.
                    rows = absent.any(axis=tuple(range(1, absent.ndim)))
                    values[np.ix_(np.broadcast_to(rows, len(frame)), positions)] = np.nan
        if any(factor.expr.startswith("offset(") for factor in term.factors):
            if len(term.factors) > 1 or len(positions) != 1:
                raise InputError(f"an offset must be one numeric term by itself, not {term}")
            offsets += positions
    return Evaluated(
        np.delete(values, offsets, axis=1) if offsets else values,
        values[:, offsets].sum(axis=1) if offsets else None,
        [name for j, name in enumerate(spec.column_names) if j not in offsets],
        state,
        {
            name: list(own["categories"])
            for name, (_, own) in spec.encoder_state.items()
            if "categories" in own
        },
        functools.partial(parts_of, spec, materializer.factor_cache, len(frame)),
    )
