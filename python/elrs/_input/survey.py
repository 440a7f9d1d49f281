"""Survey designs and subsets, and the form in which the Rust side reads them."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, text, unknown, warn
from .._stored import StoredFields
from .._types import Array, Data, Mask
from . import arrays
from .columns import number_labels
from .frames import Table, as_series, is_table
from .misread import unknown_column

_LONELY = ("raise", "remove", "average", "adjust")
#: The forms of calibrated and balancing weights.
_FORMS = ("el", "et", "eel")


def weight_form(method: object) -> str:
    if not isinstance(method, str) or method.lower() not in _FORMS:
        raise InputError(
            "calibrated and balancing weights need method 'el', 'et' (raking, or entropy "
            f"balancing) or 'eel' (linear), not {method!r}"
        )
    return method.lower()


def _own(value: Data) -> Data:
    """A name as it is, and anything else in a copy that pickles."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, pd.Series | pd.DataFrame | np.ndarray):
        return value.copy()
    if is_table(value):
        return arrays.matrix(value, "replicates").values.copy()
    if isinstance(value, list | tuple | pd.Index):
        return [_own(each) if np.ndim(each) else each for each in value]
    return as_series(value).array if np.ndim(value) == 1 else value


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Design(StoredFields, kind="design"):
    """How a survey's rows were sampled, for the `design=` of any model.

    Estimates and `bse` are then the design-based ones, and tests use the design's degrees of
    freedom. Each of the first four is a column's name, or has one value for each row.

    Attributes:
        weights: The number in the population that each row stands for.
        strata: Labels of the strata.
        psu: Labels of the primary sampling units, read within their stratum. By default, the rows.
        fpc: Sampling fractions or, if any is above 1, the strata's PSUs in the population.
        lonely: For a stratum of one PSU: `"raise"`; `"remove"`, so that it adds no variance;
            `"average"`, so that it adds the others' average; or `"adjust"`, which compares it with
            the mean of all PSUs.
        replicates: In place of strata and PSUs: names of columns of replicate weights, or a matrix.
        scale: The factor on each replicate's squared deviation, or one for each: with R columns,
            (R - 1)/R for the jackknife, 1/R for BRR, 1/(R (1 - rho)^2) for Fay's method, and
            1/(R - 1) for the bootstrap.

    Examples:
        >>> import elrs
        >>> data = {"y": [0, 8, 2, 4], "w": [1, 1, 3, 3], "region": ["n", "n", "s", "s"]}
        >>> fit = elrs.mean("y", data=data, design=elrs.Design("w", strata="region"))
        >>> fit.params.round(2).item(), fit.bse.round(2).item(), fit.design_df
        (3.25, 1.25, 2)
    """

    weights: Data
    _: dataclasses.KW_ONLY
    strata: Data = None
    psu: Data = None
    fpc: Data = None
    lonely: str = "raise"
    replicates: Data = None
    scale: Data = None

    def __post_init__(self) -> None:
        if self.weights is None:
            raise InputError("a design needs weights; for equal ones, pass a column of ones")
        if text(self.lonely, "lonely") not in _LONELY:
            raise unknown("rule for lonely PSUs,", self.lonely, _LONELY)
        if (self.replicates is None) != (self.scale is None):
            raise InputError(
                "replicates and scale go together. With R columns the scale is (R - 1)/R for the "
                "jackknife, 1/R for BRR, 1/(R (1 - rho)^2) for Fay's method and 1/(R - 1) for the "
                "bootstrap; the survey's documentation gives it"
            )
        if isinstance(self.replicates, str):
            raise InputError("replicates must be a list of column names, or a matrix")
        if self.replicates is not None and not (self.strata is self.psu is self.fpc is None):
            raise InputError(
                "replicate weights already hold the strata, PSUs and fpc; give either those or "
                "replicates"
            )
        for name, value in vars(self).items():
            object.__setattr__(self, name, _own(value))

    @property
    def _column_names(self) -> list[str]:
        listed = self.replicates if isinstance(self.replicates, list) else []
        given = self.weights, self.strata, self.psu, self.fpc, *listed
        return [each for each in given if isinstance(each, str)]

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value is not None}
        shown = (
            f"{name}={value!r}" if np.ndim(value) == 0 else f"{name}=<{len(value)} entries>"
            for name, value in given.items()
        )
        return f"Design({', '.join(shown)})"


def refuse_design(design: object, name: str) -> None:
    if design is not None:
        raise InputError(
            f"{name} takes no design, as its censored likelihood is one of independent rows; use "
            "cox, which follows a design"
        )


class Prepared(NamedTuple):
    """Known means or a balance that has been read, with the design that goes with a balance."""

    reweighting: dict[str, Any]
    design: dict[str, Any] | None = None


class Reader(NamedTuple):
    """What reading needs of the rows."""

    lookup: Callable[[Data, str], Data]
    align: Callable[[str, int, Any], None]
    row: Callable[[int], object]

    def _check(self, name: str, wrong: Mask, found: str) -> None:
        if wrong.any():
            raise InputError(
                f"the design's {name} {found} in row {self.row(int(wrong.argmax()))}; a design "
                "must describe every row, so correct it, or remove the row from the data"
            )

    def numbers(self, given: Data, name: str, read: Any = arrays.vector) -> Array:
        found = read(self.lookup(given, name), name)
        self.align(name, len(found.values), found.rows)
        name += f" {given!r}" if isinstance(given, str) else ""
        if found.values.size and not (found.values.min() >= 0 and found.values.max() < np.inf):
            by_row = found.values.reshape(len(found.values), -1)
            self._check(name, np.isnan(by_row).any(axis=1), "is missing")
            self._check(name, (by_row < 0).any(axis=1), "is negative")
            self._check(name, np.isinf(by_row).any(axis=1), "is infinite")
        return np.array(found.values)

    def labels(self, given: Data, name: str) -> tuple[Any, pd.Index[Any]]:
        given = self.lookup(given, name)
        if np.ndim(given) != 1 or (isinstance(given, list) and len(given) == 1):
            raise InputError(f"{name} must be one column's name, or one label for each row")
        column = as_series(given)
        self.align(name, len(column), column.index if isinstance(given, pd.Series) else None)
        codes, levels = number_labels(column, name)
        self._check(name, codes < 0, "is missing")
        return codes.view(np.uintp), levels

    def design(self, given: Design) -> dict[str, Any]:
        """The design's columns, over all rows."""
        if not isinstance(given, Design):
            raise InputError(f"design must be an elrs.Design(weights, ...), not {given!r:.60}")
        weights = self.numbers(given.weights, "weight")
        strata, names = (
            (None, pd.Index([])) if given.strata is None else self.labels(given.strata, "strata")
        )
        replicates, scale = given.replicates, []
        if replicates is not None:
            if isinstance(replicates, list) and all(isinstance(own, str) for own in replicates):
                replicates = np.array([self.numbers(own, "replicate") for own in replicates]).T
            replicates = self.numbers(replicates, "replicates", arrays.matrix)
            scale = arrays.vector(np.atleast_1d(given.scale), "scale").values.tolist()
            _doubt_factors(weights, replicates)
        return {
            "weights": weights,
            "strata": strata,
            "names": [str(name) for name in names],
            "psu": None if given.psu is None else self.labels(given.psu, "psu")[0],
            "fpc": None if given.fpc is None else self.numbers(given.fpc, "fpc"),
            "lonely": given.lonely,
            "replicates": replicates,
            "scale": scale,
        }

    def subset(self, given: Data, table: Table | None) -> Mask:
        """The rows that are chosen. One for which the answer is missing is not."""
        if isinstance(given, str) and table is not None and given not in table.names:
            given = _evaluate(given, table)
        given = self.lookup(given, "subset")
        if np.ndim(given) != 1:
            raise InputError("subset must be a condition on the columns, or one boolean a row")
        column = as_series(given)
        self.align("subset", len(column), column.index if isinstance(given, pd.Series) else None)
        if column.dtype != bool and not column.dropna().isin([0, 1]).all():
            raise InputError(
                "subset must hold True and False, but holds other values; write a condition such "
                'as subset="age >= 65"'
            )
        chosen: Mask = column.eq(True).to_numpy(dtype=bool, na_value=False)
        if not chosen.any():
            raise InputError("subset chooses no row; check the condition and its labels")
        return chosen


def _doubt_factors(weights: Array, replicates: Array) -> None:
    if replicates.size and not 0.5 * weights.mean() <= replicates.mean() <= 2 * weights.mean():
        warn(
            f"the replicate weights average {replicates.mean():.3g}, but the weights "
            f"{weights.mean():.3g}; if they are factors, multiply them by the weights first",
            DataWarning,
        )


def _evaluate(condition: str, table: Table) -> Any:
    """A condition in the language of `DataFrame.query`, on the table's columns alone."""
    unquoted = re.sub("'[^']*'|\"[^\"]*\"", "", condition)
    words = [word.strip("`") for word in re.findall(r"`[^`]+`|(?<![\w.])[^\W\d]\w*", unquoted)]
    columns = {name: table.column(name).array for name in words if name in table.names}
    try:
        found: Any = pd.DataFrame(columns).eval(
            condition, engine="python", local_dict={}, global_dict={}
        )
    except Exception as error:
        if isinstance(error, NameError) and (name := re.search(r"name '(.+)' is not", str(error))):
            raise unknown_column(name[1], table.names) from None
        raise InputError(
            f"subset={condition!r:.200} cannot be used: {error}; write it as for DataFrame.query, "
            "or pass a boolean array"
        ) from None
    return found.array if isinstance(found, pd.Series) else found
