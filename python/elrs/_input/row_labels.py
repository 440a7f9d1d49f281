"""What the rows of row-wise results are called."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Mask
from .settings import Settings, in_use, outnumbered


@dataclasses.dataclass(frozen=True)
class RowLabels:
    """What the rows of row-wise results are called.

    Attributes:
        index: The labels of the rows in use; `None` if the input had none.
        kept: Which of the input's rows those are, if not all.
        clusters: The labels of the clusters that have weight, in the order of their codes.
        grouped: Whether each row became two, for its successes and its failures.
        all_clusters: The label of every code, if some clusters have no weight.
        excluded: How many of the rows that are not kept were left out by choice.
        pseudo: Whether the observations are not the rows in use, and have no labels.
    """

    index: pd.Index[Any] | None = None
    kept: Mask | None = None
    clusters: pd.Index[Any] | None = None
    grouped: bool = False
    all_clusters: pd.Index[Any] | None = None
    excluded: int = 0
    pseudo: bool = False

    def with_clusters(self, settings: Settings, names: pd.Index[Any] | None = None) -> RowLabels:
        """These labels under other weights and, if the codes have new `names`, other clusters."""
        if settings.clusters is None:
            return dataclasses.replace(self, clusters=None, all_clusters=None)
        if outnumbered(settings):
            # New weights have made the other dimension the observations, and it has no labels.
            codes = in_use(settings, settings.second_clusters)
            every = self.clusters if self.all_clusters is None else self.all_clusters
            return dataclasses.replace(self, clusters=pd.Index(codes), all_clusters=every)
        if names is None:
            names = self.clusters if self.all_clusters is None else self.all_clusters
        assert names is not None
        weights = [w for w in (settings.weights, settings.freq_weights) if w is not None]
        if all(w.all() for w in weights) and len(names) > settings.clusters.max():
            return dataclasses.replace(self, clusters=names, all_clusters=None)
        codes = settings.clusters.astype(np.intp)
        # Stored format 1 kept only the labels of clusters with weight.
        names = names if len(names) > codes.max() else pd.RangeIndex(codes.max() + 1)
        counted = codes[np.all([w > 0 for w in weights], axis=0)] if weights else codes
        has_weight = np.bincount(counted, minlength=len(names)) > 0
        return dataclasses.replace(self, clusters=names[has_weight], all_clusters=names)

    def by_row(self, values: Array, name: str) -> Any:
        """Labels one value for each row of the data."""
        return values if self.index is None else pd.Series(values, index=self.index, name=name)

    def observations(self, count: int) -> pd.Index[Any] | None:
        """The labels of `count` observations: clusters, outcomes of groups, or smoothed rows."""
        if self.clusters is not None or self.pseudo:
            return self.clusters
        if self.grouped:
            rows = pd.RangeIndex(count // 2) if self.index is None else self.index.to_flat_index()
            return pd.MultiIndex.from_product([["success", "failure"], rows]).swaplevel()
        if self.index is None:
            return None
        lost = (len(self.index) - count) // 2
        return self.index[lost : lost + count]

    def probabilities(self, result: Any, kind: str | None = None, *, adjusted: bool = False) -> Any:
        """The labelled probabilities of a test or, if their `kind` is given, of a fit."""
        values = result.probabilities if kind is None else result.probabilities(kind)
        return None if values is None else self.labelled(values, adjusted)

    def labelled(self, values: Array, adjusted: bool = False) -> Any:
        own, extra = (values[:-1], values[-1:]) if adjusted else (values, values[:0])
        if self.grouped and self.clusters is None:
            own, index = own.reshape(2, -1).sum(axis=0), self.index
            values = np.concatenate([own, extra])
        else:
            index = self.observations(len(own))
        if index is None:
            return values
        index = pd.Index([*index, "adjustment"], tupleize_cols=False) if adjusted else index
        return pd.Series(values, index=index, name="probability")
