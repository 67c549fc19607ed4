"""Tables as a workbook. Users' words stay words: no cell is ever a formula, and no text an escape."""

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.rich_text import CellRichText

from barbs_jax._text import printable

_MOST_COLUMNS = 16_384  # the format's limit
_INSIDE_ESCAPE = re.compile(r"(?<=_x)(?=[0-9A-Fa-f]{1,4}_)")


def _literal(text: str) -> str | CellRichText:
    """Return text that reads back as it is, although the format takes _x000A_ for the character of that number.

    Such a sequence is cut in two runs of text. The format's own remedy, _x005F_ for the first underscore, would show
    in openpyxl and so in pandas, which do not decode it.
    """
    runs = _INSIDE_ESCAPE.split(printable(text))
    return CellRichText(runs) if runs[1:] else runs[0]


def workbook(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> bytes:
    """Return an .xlsx file with the rows of each named sheet."""
    book, buffer, tables = Workbook(write_only=True), io.BytesIO(), {name: list(rows) for name, rows in sheets.items()}
    if any(len(row) > _MOST_COLUMNS for rows in tables.values() for row in rows):
        raise ValueError(f"A workbook holds at most {_MOST_COLUMNS:,} columns. Save the results as .json instead.")

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return value if value is not None and math.isfinite(value) else None
        text = WriteOnlyCell(sheet, _literal(value))
        text.data_type = "s"
        return text

    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(buffer)
    return buffer.getvalue()
