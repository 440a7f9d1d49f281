"""Small bundled data sets."""

from __future__ import annotations

import io

import pandas as pd

from . import _core
from ._errors import unknown

__all__ = ["load"]

_LEVELS = {
    "mroz": {"lfp": ["no", "yes"], "wc": ["no", "yes"], "hc": ["no", "yes"]},
    "veteran": {"celltype": ["squamous", "smallcell", "adeno", "large"]},
    "warpbreaks": {"wool": ["A", "B"], "tension": ["L", "M", "H"]},
}


def load(name: str) -> pd.DataFrame:
    """A fresh copy of a bundled table, with labels as Categoricals in their natural order.

    Args:
        name: One of

            - `"mroz"`: labour-force participation of 753 married women (Mroz, 1987);
            - `"mroz_wage"`: wages and schooling of the 428 who worked (Mroz, 1987);
            - `"synth_tr"`: synthetic points in two classes (Ripley, 1994);
            - `"veteran"`: a Veterans Administration lung-cancer trial
              (Kalbfleisch and Prentice, 1980);
            - `"warpbreaks"`: breaks in yarn during weaving (Tippett, 1950).
    """
    tables = dict(_core.TABLES)
    if not isinstance(name, str) or name not in tables:
        raise unknown("data set", name, tables)
    dtypes = {
        column: pd.CategoricalDtype(levels) for column, levels in _LEVELS.get(name, {}).items()
    }
    return pd.read_csv(io.StringIO(tables[name]), dtype=dtypes)
