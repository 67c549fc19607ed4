"""A workbook's sheet as tab-separated text, in which the table is then found like any other.

Sheets have the titles, notes and totals that texts have, so they share those rules. Each format has a small class that
gives its sheets' names, their rows, and the date from which it counts days.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from barbs_jax._reading.cell_types import UNCOMPUTED, CellType, kind_of
from barbs_jax._reading.table import SHORTEST_SERIES, choose_part
from barbs_jax._reading.unpacking import ZIP, check_bytes, reporting_damage

_FORMULA_WITHOUT_VALUE = re.compile(rb"(</f>|<f\b[^<>]*/>)\s*(<v\s*/>|<v></v>|</c>)")
# Rows in which a sheet must show numbers to count as data. More allow a longer preamble, and slow down a workbook with
# long sheets of text.
_ROWS_TO_JUDGE = 2000
# Days. An .xls file stores dates and elapsed times alike: a larger limit would take dates of the early 1900s for
# elapsed times, and a smaller one a long run for dates.
_LONGEST_ELAPSED = 366

Rows = Iterable[Iterable[Any]]


class _OfficeBook:
    """An .xlsx file. It is left to openpyxl, which tells errors and uncomputed formulas from empty cells."""

    def __init__(self, raw: bytes, archive: zipfile.ZipFile) -> None:
        from openpyxl import load_workbook

        self.values = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        uncomputed = any(map(_FORMULA_WITHOUT_VALUE.search, parts))
        self.formulas = load_workbook(io.BytesIO(raw), read_only=True) if uncomputed else None
        self.names = [sheet.title for sheet in self.values.worksheets]
        self.day_zero = self.values.epoch.date().isoformat()

    def rows(self, name: str) -> Rows:
        if self.formulas is None:
            return (map(self._value, row) for row in self._cells(self.values[name]))
        pairs = zip(self._cells(self.values[name]), self._cells(self.formulas[name]), strict=True)
        return (map(self._value, *pair) for pair in pairs)

    def _cells(self, sheet: Any) -> Iterator[Any]:
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
        return sheet.iter_rows()

    def _value(self, cell: Any, formula: Any = None) -> Any:
        if formula is not None and formula.data_type == "f" and cell.value is None and cell.data_type == "n":
            return UNCOMPUTED
        if (
            isinstance(cell.value, datetime)
            and cell.value.year <= 1904
            and re.match(r"\[?h+]?:", cell.number_format, re.I)
        ):
            from openpyxl.utils.datetime import to_excel

            return timedelta(days=to_excel(cell.value, self.values.epoch))  # an elapsed time shown as a time of day
        return cell.value


class _OldBook:
    """An .xls file. It is left to xlrd, because calamine can loop for ever on a damaged one."""

    def __init__(self, raw: bytes) -> None:
        import xlrd

        self.book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
        self.names = self.book.sheet_names()
        self.day_zero = "1904-01-01" if self.book.datemode else "1899-12-30"

    def rows(self, name: str) -> Rows:
        return (map(self._value, row) for row in self.book.sheet_by_name(name).get_rows())

    def _value(self, cell: Any) -> Any:
        import xlrd

        if cell.ctype != xlrd.XL_CELL_DATE:
            return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        if cell.value < _LONGEST_ELAPSED:
            return timedelta(days=cell.value)
        return xlrd.xldate_as_datetime(cell.value, self.book.datemode)


class _OtherBook:
    """An .ods or .xlsb file."""

    day_zero = "1899-12-30"

    def __init__(self, raw: bytes) -> None:
        from python_calamine import CalamineWorkbook

        self.book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        self.names = self.book.sheet_names

    def rows(self, name: str) -> Rows:
        return self.book.get_sheet_by_name(name).to_python(skip_empty_area=False)


def _open(raw: bytes) -> _OfficeBook | _OldBook | _OtherBook:
    if not raw.startswith(ZIP):
        return _OldBook(raw)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    return (
        _OtherBook(raw) if {"content.xml", "xl/workbook.bin"} & set(archive.namelist()) else _OfficeBook(raw, archive)
    )


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, timedelta):
        return str(timedelta(milliseconds=round(value.total_seconds() * 1000)))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else " ".join(str(value).splitlines()).replace("\0", "")


def _numbers_in(rows: Rows) -> int:
    """Return how many rows hold a number, or how many numbers lie along one row if those are more."""
    filled = 0
    for row in islice(rows, _ROWS_TO_JUDGE):
        numbers = sum(kind_of(_cell_text(cell)) is CellType.NUMBER for cell in row)
        filled = max(filled + bool(numbers), numbers)
        if filled >= SHORTEST_SERIES:
            break
    return filled


def sheet_text(raw: bytes, sheet: str | None, notes: list[str]) -> tuple[str, str]:
    """Return a sheet's text, and the date from which the workbook counts days."""
    buffer = io.StringIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with reporting_damage("workbook"):
            book = _open(raw)
            judge = sheet is None and len(book.names) > 1
            sizes = {name: _numbers_in(book.rows(name)) if judge else 0 for name in book.names}
        name, writer = choose_part(sizes, sheet, "sheet"), csv.writer(buffer, delimiter="\t", lineterminator="\n")
        with reporting_damage("workbook"):
            for row in book.rows(name):
                cells = list(map(_cell_text, row))
                writer.writerow(cells if any(cells) else [])
                check_bytes(buffer.tell(), "The sheet")
    notes.append(f"sheet {name}")
    return buffer.getvalue(), book.day_zero
