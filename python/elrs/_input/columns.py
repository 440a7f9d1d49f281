"""Reading one column as people really have it: numbers, labels, or numbers held as text."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, warn

_MISSING = {"", ".", "-", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>"}
_SPACE = r"[ \u00a0\u202f']"
# The ways of writing a number, as a pattern, its thousands separator and its decimal mark.
_STYLES = [
    (rf"[-+]?(?:(?:\d{{1,3}}(?:{_SPACE}\d{{3}})+|\d+)\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", "", "."),
    (r"[-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d{1,3})(?:\.\d*)?", ",", "."),
    (rf"[-+]?(?:\d{{1,3}}(?:{_SPACE}\d{{3}})+|\d+)(?:,\d+)?(?:[eE][-+]?\d+)?", "", ","),
    (r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d{1,3})(?:,\d+)?", ".", ","),
]
#: What commas were taken for, by the decimal mark.
_COMMAS = {",": " with decimal commas", ".": " with commas between thousands"}
_NUMBER_LIKE = r"[<>($€£]?\s*[-+\u2212]?[$€£]?[.,]?\d[\d.,\s']*(?:[eE][-+]?\d+)?\s*[%)$€£]?"
_MEASURE = re.compile(r"(\D*?)[-+]?\d+([.,]\d+)?(\D*)")
#: With more distinct values than this, text that looks measured is not taken for labels.
_MANY_LEVELS = 30
_DATE_LIKE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:[ T].*)?"
_CURRENCIES = {"EUR", "USD", "GBP", "CHF", "JPY", "CAD", "AUD", "US$", "R$", "¥", "₹"}
_DATES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def _date_error(name: str) -> InputError:
    return InputError(
        f"{name} holds dates or times, which have no natural unit; convert them to numbers, "
        "such as (dates - dates.min()).dt.days, or to labels with C()"
    )


def read_column(column: pd.Series[Any], name: str, *, labels: bool = False) -> pd.Series[Any]:
    """The column as float64 or as a Categorical. With `labels`, always the latter."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if not labels and (measure := _measured([str(level) for level in dtype.categories])):
            warn(
                f"{name} is categorical, so each of its values, such as {measure!r}, is a label of "
                "its own; convert it to numbers, or use C() to say that this is meant",
                DataWarning,
            )
        return column
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return pd.Series(column.array.__arrow_array__().to_pandas().array, index=column.index)
    if labels:
        return _labels(column, name)
    if dtype == np.float64:
        return column
    kind = "floating" if dtype.kind in "biuf" else pd.api.types.infer_dtype(column, skipna=True)
    if kind in _DATES or dtype.kind in "mM":
        raise _date_error(name)
    if kind == "complex":
        raise InputError(f"{name} holds complex numbers; pass their real and imaginary parts")
    if kind in _NUMBERS:
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan), index=column.index)
    numbers = _from_text(column, name)
    return _labels(column, name) if numbers is None else numbers


def _labels(column: pd.Series[Any], name: str) -> pd.Series[Any]:
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        raise InputError(f"{name} holds values that are neither numbers nor labels") from None
    seen: dict[str, object] = {}
    for level in levels:
        other = seen.setdefault(" ".join(str(level).split()).casefold(), level)
        if other is not level:
            warn(
                f"{name} has labels {other!r} and {level!r}, which differ only by case or spaces "
                "but count as separate categories",
                DataWarning,
            )
            break
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(levels))), index=column.index)


def _measured(texts: list[str]) -> str | None:
    """One of many texts that are mostly decimals, or numbers with one unit or currency."""
    if len(texts) <= _MANY_LEVELS:
        return None
    found = [match for text in texts if (match := _MEASURE.fullmatch(text))]
    affixes = Counter((match[1].strip(), match[3].strip()) for match in found)
    for (before, after), count in affixes.most_common(1):
        alike = [m for m in found if (m[1].strip(), m[3].strip()) == (before, after)]
        decimal = 2 * sum(match[2] is not None for match in alike) > count
        has_unit = before.upper() in _CURRENCIES or (after and not before)
        if 2 * count > len(texts) and (decimal or has_unit):
            return alike[0][0]
    return None


def _from_text(column: pd.Series[Any], name: str) -> pd.Series[Any] | None:
    """The numbers that a column of text holds, or `None` if it holds labels."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        return None
    decoded = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in distinct)
    texts = [str(value).strip().replace("\u2212", "-") for value in decoded]
    present = [text for text in texts if text.lower() not in _MISSING]
    if len(present) > 12 and 2 * sum(bool(re.fullmatch(_DATE_LIKE, t)) for t in present) > len(
        texts
    ):
        raise _date_error(name)
    advice = "convert the column to numbers, or use C() if they are labels"
    # Decimals written "1.200" would not stand beside a bare "950", but thousands would.
    padded = any(re.fullmatch(r".*\.\d\d0", text) for text in present)
    padded &= any("." not in text for text in present)
    alike = [text for text in present if re.fullmatch(_NUMBER_LIKE, text)]
    if not alike or (
        len(alike) < len(present) and (len(alike) < 6 or 2 * len(alike) < len(present))
    ):
        if measure := _measured(present):
            raise InputError(f"{name} holds numbers with a unit, such as {measure!r}; {advice}")
        return None
    readings, marks = [], []
    for pattern, thousands, decimal in _STYLES:
        if all(re.fullmatch(pattern, text) for text in present):
            plain = (re.sub(_SPACE, "", text).replace(thousands, "") for text in present)
            readings.append([float(text.replace(decimal, ".")) for text in plain])
            marks.append(decimal)
            if decimal == "." and not thousands and not padded:
                break
    if not readings:
        pattern = max(_STYLES, key=lambda s: sum(bool(re.fullmatch(s[0], t)) for t in present))[0]
        bad = next(text for text in present if not re.fullmatch(pattern, text))
        row = column.index[int(np.argmax(codes == texts.index(bad)))]
        raise InputError(f"{name} looks like numbers but holds {bad!r} in row {row}; {advice}")
    for text, *values in zip(present, *readings, strict=True):
        if len(set(values)) > 1:
            raise InputError(
                f"{name} holds {text!r}, which may be {values[0]:g} or {values[-1]:g}; {advice}"
            )
    commas = any("," in text for text in present)
    how = _COMMAS[marks[0]] if commas else ""
    warn(
        f"{name} holds numbers as text and was read as numbers{how}; use C() if they are labels",
        DataWarning,
    )
    known = dict(zip(present, readings[0], strict=True))
    numbers = np.array([known.get(text, np.nan) for text in texts] + [np.nan])
    return pd.Series(numbers[codes], index=column.index)
