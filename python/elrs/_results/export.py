"""The hooks through which table packages read a fit."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .inference import Inference
from .outcome import Core


class TableExport(Inference[Core]):
    """The plug-in protocol of the maketables package."""

    __slots__ = ()

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        intervals = self.conf_int()
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        table = pd.DataFrame(columns | {"ci95l": intervals["lower"], "ci95u": intervals["upper"]})
        return table.rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return self.model.endog_names

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]

    def __maketables_stat__(self, key: str) -> Any:
        return self.nobs if key == "N" else None
