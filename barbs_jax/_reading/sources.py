"""From a file in any format to its table.

The first bytes tell the format, since names are often wrong and standard input has none. Formats that carry their own
columns give a table at once. A text or a workbook's sheet goes on to `splitting`, which has to find it.
"""

from dataclasses import replace

from barbs_jax._reading import binary_tables, json_records
from barbs_jax._reading.decoding import decode
from barbs_jax._reading.request import Request
from barbs_jax._reading.splitting import split_table, wanted_lines
from barbs_jax._reading.table import Table, missing_marks, table_of
from barbs_jax._reading.unpacking import ZIP, read_bytes
from barbs_jax._reading.workbooks import sheet_text

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ARRAY_FORMATS = {b"\x93NUMPY": binary_tables.npy_columns, b"PAR1": binary_tables.parquet_columns}
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"ARROW1": "a Feather file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"SQLite format": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}


def _from_columns(columns: binary_tables.Columns, request: Request) -> Table:
    table = table_of(*columns, missing_marks(request.na_value))
    if request.rows:
        table = table.rows(wanted_lines(table.lines, request.rows))
        if not len(table.lines):
            raise ValueError(f"--rows selects none of the file's {len(columns[1][0]):,} rows. Change it.")
    return table


def _whole_lines(text: str, notes: list[str]) -> str:
    """Return a text without a last line that has no end. A bracket ends a line of JSON."""
    whole, mark, last = text.rpartition("\n")
    if not (mark and last.strip()) or (json_records.is_json(text) and last.rstrip().endswith(("}", "]"))):
        return text
    number = whole.count("\n") + 2
    notes.append(f"left line {number} ({last[:40]!r}) for the next run: it has no line end, and may be half written")
    return whole + mark


def read_table(source: str | bytes, request: Request, notes: list[str], *, is_growing: bool = False) -> Table:
    """Return the table in a file or in standard input ("-"). The format is told from the content, not the name."""
    raw, part = read_bytes(source, request.sheet, notes)
    if raw.startswith((ZIP, _OLD_WORKBOOK)):
        text, day_zero = sheet_text(raw, part, notes)
        return replace(split_table(text, replace(request, delimiter="\t"), notes), day_zero=day_zero)
    for start, read_columns in _ARRAY_FORMATS.items():
        if raw.startswith(start):
            return _from_columns(read_columns(raw), request)
    for start, description in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise ValueError(f"The file is {description}, which is not read. Save the table as CSV.")
    text = decode(raw, request.encoding, notes)
    del raw
    text = _whole_lines(text, notes) if is_growing else text
    if request.delimiter is None and json_records.is_json(text):
        return _from_columns(json_records.json_columns(text, part, notes), request)
    return split_table(text, request, notes)
