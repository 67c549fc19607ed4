"""Tables as a workbook. Users' words stay words: no cell is ever a formula."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell

from barbs_jax._text import printable

_MOST_COLUMNS = 16_384


def workbook(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> bytes:
    """Return an .xlsx file with the rows of each named sheet."""
    book, buffer, tables = Workbook(write_only=True), io.BytesIO(), {name: list(rows) for name, rows in sheets.items()}
    if any(len(row) > _MOST_COLUMNS for rows in tables.values() for row in rows):
        raise ValueError(f"A workbook holds at most {_MOST_COLUMNS:,} columns. Save the results as .json instead.")

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return value if value is not None and math.isfinite(value) else None
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"
        return text

    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(buffer)
    return buffer.getvalue()
