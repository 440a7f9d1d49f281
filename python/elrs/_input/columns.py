"""Reading one column as people really have it: numbers, labels, or numbers held as text."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from .._errors import DataWarning, InputError, warn
from .frames import EXACT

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
#: With more than this, labels are taken for identifiers that a program made.
_IDENTIFIERS = 500
_DATE_LIKE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:[ T].*)?"
_CURRENCIES = {"EUR", "USD", "GBP", "CHF", "JPY", "CAD", "AUD", "US$", "R$", "¥", "₹"}
_DATES = {"date", "datetime", "datetime64", "time", "period"}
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
        if _alike(dtype.categories):
            doubt_alike(column.cat.remove_unused_categories().cat.categories, name)
        return column
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        column = pd.Series(column.array.__arrow_array__().to_pandas().array, index=column.index)
        return read_column(column, name, labels=labels)
    if labels:
        return _labels(column, name)
    if dtype == np.float64:
        return column
    kind = "floating" if dtype.kind in "biuf" else pd.api.types.infer_dtype(column, skipna=True)
    if kind.startswith("timedelta") or dtype.kind == "m":
        raise InputError(
            f"{name} holds durations; choose a unit, as in durations / pd.Timedelta(days=1) or "
            "durations.dt.total_seconds()"
        )
    if kind in _DATES or dtype.kind == "M":
        raise _date_error(name)
    if kind == "complex":
        raise InputError(f"{name} holds complex numbers; pass their real and imaginary parts")
    if kind in _NUMBERS:
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan), index=column.index)
    numbers = _from_text(column, name)
    return _labels(column, name) if numbers is None else numbers


def _plain(label: str) -> str:
    """A label without what a reader would not notice, or not count."""
    if not (label.isascii() and label.isprintable()):
        seen = (c for c in label if c.isspace() or unicodedata.category(c) not in ("Cc", "Cf"))
        label = unicodedata.normalize("NFKC", "".join(seen))
    return " ".join(label.split()).rstrip(".\u3002 ") or label.strip()


def _alike(levels: pd.Index[Any]) -> tuple[object, object] | None:
    """Two labels that are probably one. Among very many, case may tell identifiers apart."""
    if levels.dtype.kind in "biufmM":
        return None
    texts, fold = [str(level) for level in levels.tolist()], len(levels) <= _IDENTIFIERS
    if not fold and re.fullmatch(r"[-\w]*", "".join(texts), re.ASCII):
        return None
    seen: dict[str, int] = {}
    for position, plain in enumerate(map(_plain, texts)):
        if (other := seen.setdefault(plain.casefold() if fold else plain, position)) != position:
            return levels[other], levels[position]
    return None


def doubt_alike(levels: pd.Index[Any], name: str) -> None:
    if pair := _alike(levels):
        warn(
            f"{name} has labels {pair[0]!a} and {pair[1]!a}, which differ only by case or spaces, "
            "a final full stop, an invisible character or their Unicode form, but count as "
            "separate; give them one spelling",
            DataWarning,
        )


def number_labels(column: pd.Series[Any], name: str) -> tuple[npt.NDArray[np.intp], pd.Index[Any]]:
    """Each row's position among the sorted labels that occur, or -1 if it has none; and those."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        # Identifiers are often small whole numbers, which can be counted rather than hashed.
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < len(values):
            places = np.subtract(values, low, dtype=np.intp)
            occurs = np.bincount(places) > 0
            codes = places if occurs.all() else (occurs.cumsum() - 1)[places]
            return codes, pd.Index(np.flatnonzero(occurs) + low, dtype=column.dtype)
    try:
        codes, found = pd.factorize(column, sort=True)
    except TypeError:
        raise InputError(f"{name} holds values that are neither numbers nor labels") from None
    levels = pd.Index(found)
    doubt_alike(
        levels.astype(levels.categories.dtype) if hasattr(levels, "categories") else levels, name
    )
    if levels.dtype.kind == "f" and EXACT <= abs(levels.to_numpy(float)).max(initial=0) < np.inf:
        warn(
            f"{name} holds labels as floats above 2**53, which have lost their last digits and may "
            "have merged; read them as text, or with dtype='Int64'",
            DataWarning,
        )
    return codes, levels


def _labels(column: pd.Series[Any], name: str) -> pd.Series[Any]:
    codes, levels = number_labels(column, name)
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
