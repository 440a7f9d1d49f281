"""Summaries as text, HTML and LaTeX."""

from __future__ import annotations

import dataclasses
import decimal
import html
import math
import re
import textwrap
from collections.abc import Iterable

import pandas as pd

from .._stored import StoredFields

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}


def number(value: float) -> str:
    """Four significant digits, or more for a whole number."""
    if math.isnan(value):
        return "NaN"
    if value == 0:
        return "0"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:#.4g}".removesuffix(".")


def probability(value: float) -> str:
    return f"{value:.2e}" if 0 < value < 1e-4 else f"{value:.4f}".replace("nan", "NaN")


def count(value: float) -> str:
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.6g}"


def percent(share: float, *, rest: bool = False) -> str:
    """A share, or what it leaves of the whole, with the digits that keep it short of 100%."""
    if share < 1e-12:
        return f"{'100% - ' if rest else ''}{100 * share:g}%"
    exact = 100 * decimal.Decimal(f"{share:.4g}")
    return f"{(100 - exact if rest else exact).normalize():f}%"


def interval_headings(alpha: float) -> dict[str, str]:
    return {"lower": f"[{percent(alpha / 2)}", "upper": f"{percent(alpha / 2, rest=True)}]"}


def cells(frame: pd.DataFrame, headings: dict[str, str] | None = None) -> list[list[str]]:
    """A frame as rows of text, with the headings first and the labels on the left."""

    def cell(column: str, value: object) -> str:
        if isinstance(value, float):
            return probability(value) if "pvalue" in column else number(value)
        return str(value)

    names = {"pvalue": "p-value", "std_error": "std err"} | (headings or {})
    rows = [["", *(names.get(column, column) for column in frame.columns)]]
    for label, *values in frame.itertuples():
        rows.append([str(label), *map(cell, frame.columns, values)])
    return rows


def _latex(text: str) -> str:
    return re.sub(r"[\\~^<>|\[\]&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), text)


@dataclasses.dataclass(frozen=True, repr=False)
class Summary(StoredFields, kind="summary"):
    """A report that prints as text, shows as HTML in a notebook, and converts to LaTeX.

    Attributes:
        title: The heading.
        facts: Pairs of a name and a value.
        tables: Pairs of a caption and rows of text, of which the first holds the headings.
        notes: Remarks that follow the tables.
    """

    title: str
    facts: list[tuple[str, str]]
    tables: list[tuple[str, list[list[str]]]] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)

    def as_text(self) -> str:
        """The summary as plain text."""
        width = max((len(name) for name, _ in self.facts), default=0) + 2
        blocks = [[self.title, *(f"{name + ':':<{width}}{value}" for name, value in self.facts)]]
        for caption, rows in self.tables:
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = [
                "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
                for row in rows
            ]
            blocks.append([caption, *lines] if caption else lines)
        blocks.append([textwrap.fill(note, 88) for note in self.notes])
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def as_html(self) -> str:
        """The summary as HTML, with every label escaped."""

        def row(tags: Iterable[str], texts: Iterable[str]) -> str:
            pairs = zip(tags, texts, strict=False)
            return "<tr>" + "".join(f"<{t}>{html.escape(x)}</{t[:2]}>" for t, x in pairs) + "</tr>"

        def table(caption: str, rows: Iterable[str]) -> str:
            heading = f"<caption><b>{html.escape(caption)}</b></caption>" if caption else ""
            return f"<table>{heading}{''.join(rows)}</table>"

        label = 'th style="text-align: left"'
        parts = [
            table(self.title, (row([label, 'td style="text-align: left"'], f) for f in self.facts))
        ]
        for caption, (head, *body) in self.tables:
            tags = [label] + ["td"] * len(head)
            parts.append(
                table(caption, [row(["th"] * len(head), head), *(row(tags, r) for r in body)])
            )
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "<div>" + "\n".join(parts) + "</div>"

    def as_latex(self) -> str:
        """The summary as LaTeX tables that need no package, with every label escaped."""

        def row(texts: Iterable[str]) -> str:
            return " & ".join(map(_latex, texts)) + r" \\"

        lines = [r"\begin{center}", rf"\textbf{{{_latex(self.title)}}}", "", r"\begin{tabular}{ll}"]
        lines += [*map(row, self.facts), r"\end{tabular}"]
        for caption, (head, *body) in self.tables:
            lines += [
                "",
                rf"\medskip {_latex(caption)}",
                "",
                rf"\begin{{tabular}}{{l{'r' * (len(head) - 1)}}}",
            ]
            lines += [r"\hline", row(head), r"\hline", *map(row, body), r"\hline", r"\end{tabular}"]
        return "\n".join([*lines, r"\end{center}", *(f"\n{_latex(note)}" for note in self.notes)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


@dataclasses.dataclass
class Report:
    """A fit's summary in the making, to which its kind of model may add.

    Attributes:
        frame: The fit's `to_frame(alpha)`, or `None` if it did not converge.
        facts: What describes the model and the data.
        findings: The facts that follow those: overall tests.
    """

    alpha: float
    frame: pd.DataFrame | None
    title: str
    facts: list[tuple[str, str]]
    findings: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    tables: list[tuple[str, list[list[str]]]] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)

    def finish(self, status: str) -> Summary:
        facts = [*self.facts, *self.findings, ("Status", status)]
        return Summary(self.title, facts, self.tables, self.notes)
