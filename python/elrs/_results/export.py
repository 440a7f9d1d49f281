"""The hooks through which table packages read a fit."""

from __future__ import annotations

from typing import Any, cast

import pandas as pd


class TableExport:
    """The plug-in protocol of the maketables package."""

    __slots__ = ()

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        fit = cast(Any, self)
        intervals = fit.conf_int()
        columns = {"b": fit.params, "se": fit.bse, "t": fit.tvalues, "p": fit.pvalues}
        table = pd.DataFrame(columns | {"ci95l": intervals["lower"], "ci95u": intervals["upper"]})
        return table.rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        model = cast(Any, self).model
        return str(model.endog_names)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]

    def __maketables_stat__(self, key: str) -> Any:
        return cast(Any, self).nobs if key == "N" else None
