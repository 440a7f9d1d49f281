"""The settings of a fit, changed by the keywords of `refit`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError, unknown, whole
from .._formula.targets import read_known
from .._input.frames import Table
from .._input.row_labels import RowLabels
from .._input.rows import Rows
from .._input.settings import Settings
from .._input.survey import weight_form
from .._input.weights import doubt_weights
from .._results.model import Model

_ROW_WISE = ("weights", "freq_weights", "clusters")


def _positions(moments: Any, names: list[str]) -> list[int]:
    positions = []
    for moment in [] if moments is None else [moments] if np.ndim(moments) == 0 else moments:
        if isinstance(moment, str) and moment not in names:
            raise unknown("moment", moment, names)
        positions.append(
            names.index(moment) if isinstance(moment, str) else whole(moment, "drop_moments", 0)
        )
    return positions


def _sampling(
    settings: Settings, options: Mapping[str, Any], labels: RowLabels, table: Table | None
) -> tuple[dict[str, Any], RowLabels]:
    """The changes for another design, or other known means."""
    own = settings.reweighting
    if own is not None and not (own["known"] and "known" in options):
        raise InputError(
            "the weights were found under the old design; give known= again with the new one, or "
            "for an effect, balance again"
        )
    rows, method = Rows(table), options.get("method", settings.method)
    given = {"design": options.get("design"), "method": method, "missing": "raise"}
    rows.share(given)
    if options.get("known") is not None:
        design = settings.design if "design" not in options else None
        surveyed = design is not None or options.get("design") is not None
        rows.reweight(read_known(rows, options["known"], surveyed)._replace(design=design))
    read = rows.finish_within(labels)
    if "design" not in options and read.reweighting is None:
        return {"reweighting": None}, labels
    changes = {name: getattr(read, name) for name in ("design", "reweighting", "domain", "method")}
    return changes, dataclasses.replace(labels, pseudo=rows.labels.pseudo)


def changed_settings(
    settings: Settings,
    options: Mapping[str, Any],
    model: Model,
    table: Table | None,
    bandwidth: float | None,
) -> tuple[Settings, RowLabels]:
    """The new settings and row labels. Row-wise options have one entry for each original row."""
    if "subset" in options:
        raise InputError("refit keeps the rows of the fit; for another subset, fit the model again")
    fields = [*(field.name for field in dataclasses.fields(Settings)), "missing", "known"]
    known = [name for name in fields if name not in ("second_clusters", "reweighting", "domain")]
    for name in options.keys() - known:
        raise unknown("option", name, known)
    labels, changes = (
        model._rows,
        {k: v for k, v in options.items() if k not in (*_ROW_WISE, "missing", "design", "known")},
    )
    if "drop_moments" in changes:
        changes["drop_moments"] = _positions(changes["drop_moments"], model.moment_names)
    if settings.smooth is not None and bandwidth is not None and "smooth" not in changes:
        changes["smooth"] = dataclasses.replace(settings.smooth, bandwidth=bandwidth)
    given = {name: options[name] for name in _ROW_WISE if name in options}
    names = None
    if given or changes.get("smooth"):
        rows = Rows(table)
        rows.share(given | {"missing": "raise", "smooth": changes.get("smooth")})
        read = rows.finish_within(labels)
        for name in [*given, *["second_clusters"] * ("clusters" in given)]:
            values = getattr(read, name)
            if labels.grouped and values is not None:
                values = np.tile(values, 2)
            changes[name] = values
        if labels.grouped and "freq_weights" in given:
            raise unknown(
                "option for grouped counts,", "freq_weights", set(known) - {"freq_weights"}
            )
        names = rows.cluster_names
    own = settings.reweighting
    if options.keys() & {"design", "known"}:
        sampled, labels = _sampling(settings, options, labels, table)
        changes |= sampled
    elif "method" in changes and own is not None and own["known"] and settings.design is not None:
        changes["reweighting"] = own | {"method": weight_form(changes.pop("method"))}
    changed = dataclasses.replace(settings, **changes)
    if given:
        labels = labels.with_clusters(changed, names)
        clustered = changed.clusters is not None
        doubt_weights(changes.get("weights"), changes.get("freq_weights"), clustered)
    return changed, labels
