"""Comparisons, absorbed effects, margins and quantile regressions on other libraries' frames."""

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from applied_support import panel

import elrs

DATA = panel().reset_index(drop=True)
IN_MEMORY = {
    "compare": lambda data: elrs.compare("count / time ~ g", data, clusters=["firm", "year"]),
    "absorbed": lambda data: elrs.lm("y ~ x + flag | firm + g^year", data),
    "quantreg": lambda data: elrs.quantreg("y ~ x + g", data),
    "shape": lambda data: elrs.glm("count ~ x", data, "negative_binomial"),
    "margins": lambda data: elrs.glm("hit ~ x + flag", data, "binomial").margins(by="g"),
    "two-way": lambda data: elrs.mean("y", data=data, clusters=["firm", "year"]),
}
SPREAD = {
    "instruments": lambda data: elrs.iv("y ~ x + [d ~ z1 + z2]", data),
    "tweedie": lambda data: elrs.glm("count ~ x", data, "tweedie", power=1.2, exposure="time"),
    "given shape": lambda data: elrs.glm("count ~ x", data, "negative_binomial", shape=2),
}


@pytest.mark.parametrize("name", [*IN_MEMORY, *SPREAD])
def test_polars_and_arrow_equal_pandas(name):
    model = (IN_MEMORY | SPREAD)[name]
    for data in (pl.from_pandas(DATA), pl.from_pandas(DATA).lazy(), pa.table(DATA)):
        pd.testing.assert_frame_equal(model(data).to_frame(), model(DATA).to_frame())


@pytest.mark.parametrize("name", IN_MEMORY)
def test_what_needs_the_rows_in_memory_says_so(name):
    with pytest.raises(elrs.InputError, match=r"compute\(\)|in memory"):
        IN_MEMORY[name](dd.from_pandas(DATA, npartitions=2))


@pytest.mark.parametrize("name", SPREAD)
def test_dask_equals_pandas(name):
    spread, local = SPREAD[name](dd.from_pandas(DATA, npartitions=2)), SPREAD[name](DATA)
    pd.testing.assert_frame_equal(
        spread.predict(DATA[:1], alpha=0.05), local.predict(DATA[:1], alpha=0.05)
    )
    with pytest.raises(elrs.InputError, match="in memory"):
        spread.predict(alpha=0.05)
