"""Tables as text. Users' words stay words: they never become markup, terminal codes or spreadsheet formulas."""

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from barbs_jax._text import printable

_MARKDOWN = re.compile(r"([\\`*_\[\]<>|&$~])")
_LATEX = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", **{mark: "\\" + mark for mark in "&%$#_{}"}}

Rows = Sequence[Sequence[str]]  # the first is the header


def plain_table(rows: Rows, left: Iterable[int] = ()) -> str:
    """Return aligned columns, flush right except for those listed."""
    cells, flush_left = [[printable(cell) for cell in row] for row in rows], set(left)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(f"{cell:{'<' if at in flush_left else '>'}{widths[at]}}" for at, cell in enumerate(row)).rstrip()
        for row in cells
    )


def html_table(rows: Rows) -> str:
    """Return a table, or nothing if it has only its header."""

    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(printable(cell))}</{tag}>" for cell in row) + "</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>" if body else ""


def html_report(before: str, rows: Rows, after: Sequence[str]) -> str:
    """Return a paragraph, a table if it has rows, and further paragraphs."""
    first, *rest = (f"<p>{html.escape(text)}</p>" for text in (before, *after))
    return f'<div class="tex2jax_ignore mathjax_ignore">{first}{html_table(rows)}{"".join(rest)}</div>'


def markdown_text(text: str) -> str:
    """Return text that Markdown shows as it is."""
    return _MARKDOWN.sub(r"\\\1", printable(text))


def markdown_table(rows: Rows) -> str:
    """Return a Markdown table."""
    lines = ["| " + " | ".join(map(markdown_text, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]]) + "\n"


def latex_table(title: str, rows: Rows, left: int) -> str:
    """Return a captioned booktabs table whose first ``left`` columns are flush left."""

    def escaped(text: str) -> str:
        return printable(text).translate(str.maketrans(_LATEX))

    lines = [" & ".join(map(escaped, row)) + r" \\" for row in rows]
    begin = r"\begin{tabular}{" + "l" * left + "r" * (len(rows[0]) - left) + "}"
    tabular = [begin, r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule", r"\end{tabular}"]
    return "\n".join(
        [r"\begin{table}[h]\centering\small", rf"\caption{{{escaped(title)}}}", *tabular, r"\end{table}", ""]
    )


def csv_table(rows: Iterable[Sequence[Any]]) -> str:
    """Return CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(cell: Any) -> Any:
        if isinstance(cell, str):
            return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r") else cell
        return "" if cell != cell else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    return buffer.getvalue()
