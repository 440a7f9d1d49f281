"""Telling from a table that its file was read with the wrong arguments, and which are right."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from .._errors import InputError, unknown

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
#: What pandas and Polars call a column with no heading.
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|")


class Names(list[Hashable]):
    """A table's column names, with the way to its first rows: each a list of cells, as text."""

    first_rows: Callable[[], list[list[str]]] = list


def _fields(cells: Iterable[str], separator: str) -> list[str]:
    """A line's fields, if the commas at which it was split were not its separator."""
    return [field.strip("\"' \ufeff") for field in ",".join(cells).split(separator)]


def _separator(cells: list[str], name: str | None) -> str | None:
    """The separator that makes several fields of a line, the name among them."""
    for separator in _SEPARATORS:
        fields = _fields(cells, separator)
        if len(fields) > len(cells) and (name in fields if name else separator != " "):
            return separator
    return None


def _sep(separator: str, rows: list[list[str]]) -> str:
    """The arguments for this separator, and for decimal commas if the rows seem to have them."""
    numbers = (field for row in rows for field in _fields(row, separator))
    commas = separator != "," and any(re.fullmatch(r"-?\d+,\d+", field) for field in numbers)
    return f"sep={_SEPARATORS[separator]}" + (", decimal=','" if commas else "")


def hint(names: Iterable[Any], name: object = None) -> str | None:
    """Why the table lacks this column, or any of numbers, if its file seems to be misread."""
    header = [str(each) for each in names]
    wanted = None if name is None else str(name)
    rows = names.first_rows() if isinstance(names, Names) else []
    named = [cell for cell in header if not _UNNAMED.fullmatch(cell)]
    if declared := re.fullmatch(r"sep=(.?)", "".join(named[:1]).strip('"\ufeff'), re.DOTALL):
        # Where nothing follows the sign, the file was split at the separator that did.
        how = "skiprows=1" + (f", {_sep(declared[1], rows)}" if declared[1] in _SEPARATORS else "")
        return f"The file begins with a spreadsheet's 'sep=' line: use read_csv(..., {how})."
    separator = _separator(header, wanted)
    if separator and (len(header) == 1 or (wanted and separator != " ")):
        how = _sep(separator, rows)
        return f"The file seems to have another separator: use read_csv(..., {how})."
    if wanted and any(cell.removeprefix("\xef\xbb\xbf").strip('"') == wanted for cell in header):
        return "The file begins with a byte-order mark: use read_csv(..., encoding='utf-8-sig')."
    untitled = len(named) < len(header) or len(header) == 1
    for position, row in enumerate(rows, start=1):
        cells = [cell.strip() for cell in row]
        separator = _separator([cell for cell in cells if cell], wanted)
        full = all(cells) and not any(re.fullmatch(r"[-+.\d]+", cell) for cell in cells)
        if untitled and (separator or (wanted in cells if wanted else full and len(cells) > 1)):
            how = f"header={position}" + (f", {_sep(separator, rows)}" if separator else "")
            return f"The file seems to have a title above its header: use read_csv(..., {how})."
    if rows and wanted in rows[0] and all(isinstance(each, int) for each in names):
        return "The headings are in the first row: leave header=None out of read_csv."
    if wanted and 2 * sum(bool(re.fullmatch(r"-?[.\d]+", cell)) for cell in header) > len(header):
        return "The file seems to have no header: use read_csv(..., header=None, names=[...])."
    return None


def unknown_column(name: object, names: Iterable[Any]) -> InputError:
    if cause := hint(names, name):
        shown = ", ".join(map(repr, list(names)[:5]))
        return InputError(f"unknown column {name!r}; the data have {shown:.200}. {cause}")
    return unknown("column", name, names)
