"""Lining up everything that has one entry a row, and leaving out incomplete rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt
import pandas as pd

from .. import _core
from .._errors import DroppedRowsWarning, InputError, warn
from .._types import Array, Data, Mask
from . import arrays
from .clusters import dimensions
from .columns import number_labels
from .frames import Table, as_series
from .row_labels import RowLabels
from .settings import Settings, outnumbered
from .survey import Prepared, Reader, weight_form
from .weights import doubt_weights

Column = TypeVar("Column", bound="npt.NDArray[Any] | pd.Series[Any] | None")


class Rows:
    """Collects row-wise inputs, checks that they line up, and finds the incomplete rows."""

    def __init__(self, table: Table | None = None) -> None:
        self.table = table
        self.index = None if table is None else table.index
        self.length = None if table is None else table.length
        self._first = "the data"
        self._missing: Mask | None = None
        self._excluded: Mask | None = None
        self._causes: list[tuple[str, Mask]] = []
        self._shared: dict[str, Any] = {}
        self.labels = RowLabels()
        self.cluster_names: pd.Index[Any] | None = None

    def align(self, name: str, length: int, index: pd.Index[Any] | None) -> None:
        if self.length is None:
            self.length, self._first = length, name
        if length != self.length:
            raise InputError(f"{name} has {length} rows, against {self.length} in {self._first}")
        if self.index is None:
            self.index = index
        elif index is not None and not index.equals(self.index):
            raise InputError(
                f"the index of {name} differs from that of {self._first}; "
                "align them, or pass plain arrays to match rows by position"
            )

    def row(self, position: int) -> object:
        return position if self.index is None else self.index[position]

    def note(self, name: str, missing: Mask) -> None:
        if missing.any():
            self._causes.append((name, missing))
            self._missing = missing if self._missing is None else self._missing | missing

    def exclude(self, unwanted: Mask) -> None:
        """Leaves rows out without a word, whether or not they are complete."""
        if unwanted.any():
            self._excluded = unwanted if self._excluded is None else self._excluded | unwanted
            self._missing = unwanted if self._missing is None else self._missing | unwanted

    def check(
        self, name: str, values: Array, names: Sequence[str] | None = None, at: Mask | None = None
    ) -> None:
        """Refuses infinities and notes NaN, in values for all rows or for those in `at`."""
        if values.flags.aligned and _core.all_finite(values):
            return
        columns = values.reshape(len(values), -1).T
        for j, column in enumerate(columns):
            label = (
                repr(names[j]) if names else name if len(columns) == 1 else f"column {j} of {name}"
            )
            if at is not None:
                whole = np.zeros(len(at))
                whole[at] = column
                column = whole
            infinite = np.isinf(column)
            if infinite.any():
                raise InputError(
                    f"{label} is infinite in row {self.row(int(infinite.argmax()))}; "
                    "every value must be finite, so correct that row or drop it"
                )
            self.note(label, np.isnan(column))

    def lookup(self, value: Data, name: str) -> Data:
        if not isinstance(value, str):
            return value
        if self.table is None:
            raise InputError(
                f"{name}={value!r} names a column, but there is no data frame to take it from"
            )
        column = self.table.column(value)
        return column if self.table.index is not None else column.array

    def numbers(
        self, value: Data, name: str, read: Callable[[Data, str], arrays.Numbers]
    ) -> arrays.Numbers:
        numbers = read(self.lookup(value, name), name)
        self.align(name, len(numbers.values), numbers.rows)
        self.check(name, numbers.values, numbers.names)
        return numbers

    def optional(self, value: Data, name: str) -> Array | None:
        return None if value is None else self.numbers(value, name, arrays.vector).values

    def share(self, keywords: Mapping[str, Any]) -> None:
        """Takes in the keywords of all models."""
        self._shared = dict(keywords)
        self._share_sampling()
        for name in ("weights", "freq_weights"):
            self._shared[name] = self.optional(keywords.get(name), name)
        self._shared["clusters"] = [
            self.row_labels(each, "clusters")
            for each in dimensions(keywords.get("clusters"), self.length)
        ]

    def row_labels(self, value: Data, name: str) -> pd.Series[Any]:
        """One label for each row, with those that are missing noted."""
        value = self.lookup(value, name)
        if np.ndim(value) != 1:
            raise InputError(f"{name} must be a column name, or one label for each row")
        labels = as_series(value)
        self.align(name, len(labels), labels.index if isinstance(value, pd.Series) else None)
        self.note(name, labels.isna().to_numpy())
        return labels

    def weighting(self) -> Settings:
        """The weights alone, of the rows that are complete so far."""
        weights, counts = (self.take(self._shared[name]) for name in ("weights", "freq_weights"))
        return Settings(weights=weights, freq_weights=counts)

    def _share_sampling(self) -> None:
        shared, reader = self._shared, Reader(self.lookup, self.align, self.row)
        subset, prepared = shared.pop("subset", None), shared.pop("known", None)
        if shared.get("design") is not None:
            shared["design"] = reader.design(shared["design"])
        if prepared is not None:
            if not isinstance(prepared, Prepared):
                raise InputError("known means cannot be used here; fit a model, such as mean")
            self.reweight(prepared)
        if subset is not None:
            self.exclude(~reader.subset(subset, self.table))

    def reweight(self, prepared: Prepared) -> None:
        """Takes in known means or a balance, after the other keywords."""
        self._shared["reweighting"] = own = prepared.reweighting
        self._shared["design"] = self._shared.get("design") or prepared.design
        if not own["known"] and own["included"] is not None:
            self.exclude(~own["included"])

    def _sampling_settings(self) -> bool:
        """Fits a design and a reweighting to the rows in use. Returns whether they have more."""
        shared = self._shared
        design, own = shared.get("design"), shared.get("reweighting")
        if own is not None and own["known"] and design is None:
            columns = [self.take(column) for column in own["columns"]]
            index = None if self.index is None or self.kept is None else self.index[self.kept]
            whole = {} if self.kept is None else {"columns": columns, "index": index}
            shared["reweighting"] = own | whole | {"included": None}
            return False
        if own is not None and own["known"]:
            # The method is the form of the weights. The tests are empirical likelihood.
            shared["reweighting"] = own | {"method": weight_form(shared.pop("method", "el"))}
        if design is not None or own is not None:
            shared["domain"] = self.kept
        return design is not None or (own is not None and self.kept is not None)

    @property
    def kept(self) -> Mask | None:
        return None if self._missing is None else ~self._missing

    def take(self, values: Column) -> Column:
        """The complete rows of an input."""
        return values if values is None or self._missing is None else values[~self._missing]  # type: ignore[return-value]

    def finish(self, *, quietly: bool = False) -> Settings:
        """Deals with the incomplete rows as `missing=` says, and returns the settings."""
        missing = self._shared.pop("missing", "drop")
        if missing not in ("drop", "raise"):
            raise InputError(f"missing must be 'drop' or 'raise', not {missing!r}")
        if self.length == 0:
            raise InputError("the data have no rows")
        if self._missing is not None and not (quietly and missing == "drop"):
            self._drop(self._missing, missing)
        settings = self._settings()
        if not quietly:
            doubt_weights(settings.weights, settings.freq_weights, settings.clusters is not None)
        return settings

    def finish_within(self, earlier: RowLabels) -> Settings:
        """The settings over the rows that an earlier fit used, none of which may be incomplete."""
        del self._shared["missing"]
        if earlier.kept is not None:
            self.align("the data", len(earlier.kept), None)
            self._check_unbroken(~earlier.kept)
        if self._missing is not None and (
            earlier.kept is None or self._missing[earlier.kept].any()
        ):
            self._drop(self._missing, "raise")
        self._missing = None if earlier.kept is None else ~earlier.kept
        return self._settings()

    def _settings(self) -> Settings:
        shared = self._shared
        for name in ("weights", "freq_weights"):
            values = self.take(shared.get(name))
            shared[name] = None if values is None else values.copy()
        coded = [number_labels(self.take(each), "clusters") for each in shared.pop("clusters", ())]
        for name, (codes, _) in zip(("clusters", "second_clusters"), coded, strict=False):
            shared[name] = codes.view(np.uintp)
        index = self.index
        if index is not None and self.kept is not None:
            index = index[self.kept]
        pseudo, excluded = self._sampling_settings(), self._excluded
        settings = Settings(**shared)
        if outnumbered(settings):
            coded.reverse()
            settings = dataclasses.replace(
                settings, clusters=settings.second_clusters, second_clusters=settings.clusters
            )
        self.cluster_names = coded[0][1] if coded else None
        chosen = 0 if excluded is None else int(excluded.sum())
        self.labels = RowLabels(index, self.kept, excluded=chosen, pseudo=pseudo)
        if self.cluster_names is not None:
            self.labels = self.labels.with_clusters(settings, self.cluster_names)
        return settings

    def _drop(self, incomplete: Mask, missing: str) -> None:
        wanted = np.ones_like(incomplete) if self._excluded is None else ~self._excluded
        count, total = int((incomplete & wanted).sum()), int(wanted.sum())
        if count == 0:
            return self._check_unbroken(incomplete)
        causes = ((name, missing & wanted) for name, missing in self._causes)
        firsts = [f"{n} (first in row {self.row(int(m.argmax()))})" for n, m in causes if m.any()]
        where = ", ".join(dict.fromkeys(firsts[:5]))
        if missing == "raise":
            raise InputError(
                f"values are missing (NaN) in {where}; fill them, or pass missing='drop'"
            )
        if count == total:
            raise InputError(f"no rows are left: each has a missing value, in {where}")
        self._check_unbroken(incomplete)
        warn(
            f"dropped {count} of {total} rows with missing or undefined values in {where}",
            DroppedRowsWarning,
        )

    def _check_unbroken(self, incomplete: Mask) -> None:
        kept = np.flatnonzero(~incomplete)
        if self._shared.get("smooth") is not None and kept[-1] - kept[0] >= len(kept):
            gap = kept[0] + int(incomplete[kept[0] :].argmax())
            raise InputError(
                f"row {self.row(int(gap))} has a missing value inside a smoothed series; dropping "
                "it would join periods that are not neighbours, so fill it or use an unbroken "
                "stretch"
            )
