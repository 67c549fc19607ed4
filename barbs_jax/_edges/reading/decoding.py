"""From a file's bytes to its text."""

import codecs
import csv
import io
import re
import sys
import warnings
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any

MAX_BYTES = 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it, or pipe it: gunzip -c FILE | barbs detect -",
    b"PAR1": "a Parquet file. Load it with pandas and call barbs_jax.detect, or save it as CSV",
    b"%PDF": "a PDF. Save the table as CSV",
}


def _too_large(what: str) -> ValueError:
    return ValueError(
        f"{what} is over the limit of {MAX_BYTES // 2**30} GiB. Cut it down to the columns that you need."
    )


def _read_bytes(source: str) -> bytes:
    if source != "-" and Path(source).is_file():
        if Path(source).stat().st_size > MAX_BYTES:
            raise _too_large("The file")
        return Path(source).read_bytes()
    if source != "-" and (Path(source).is_dir() or not Path(source).exists()):
        raise ValueError(f"There is no file {source}. Check the path, or try --example nile.")
    stream, pieces = sys.stdin.buffer if source == "-" else Path(source).open("rb"), []  # noqa: SIM115
    while piece := stream.read(2**24):
        pieces.append(piece)
        if sum(map(len, pieces)) > MAX_BYTES:
            raise _too_large("The input")
    return b"".join(pieces)


def _legacy_encoding(raw: bytes) -> str:
    """Guess a code page from the lines that are not ASCII. Digits read the same in all, so only names are at stake."""
    from charset_normalizer import from_bytes

    first = re.search(rb"[\x80-\xff]", raw)
    begin = max(0, first.start() - 200) if first else 0
    sample = b"\n".join(line for line in raw[begin : begin + 2**16].splitlines() if not line.isascii())
    # Western text has its accents one or two at a time; other scripts have runs of high bytes.
    best = from_bytes(sample).best() if re.search(rb"[\x80-\xff]{3}", sample) else None
    return best.encoding if best and not best.encoding.startswith("utf") else "cp1252"


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if encoding is None and abs(even - odd) > min(len(raw), 4096) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding} is not an encoding. Give --encoding a name such as utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding and encoding != "utf-8-sig":
            raise ValueError(f"The file is not valid {encoding}. Name its encoding with --encoding.") from None
    guess = encoding or _legacy_encoding(raw)
    notes.append(f"not valid UTF-8, so read as {guess} (--encoding changes that)")
    return raw.decode(guess, errors="replace")


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    # An exponent marks the point as a decimal point beyond doubt.
    return (
        f"{value!r}e0" if isinstance(value, float) and "e" not in repr(value) else "" if value is None else str(value)
    )


def _choose_sheet(book: Any, sheet: str | None) -> Any:
    sheets = book.worksheets
    if sheet is not None:
        named = [each for each in sheets if each.title.casefold() == sheet.casefold()]
        numbered = sheets[int(sheet) - 1 : int(sheet)] if sheet.isdecimal() else []
        if not named + numbered:
            raise ValueError(f"There is no sheet {sheet!r}. Give --sheet one of: {', '.join(book.sheetnames)}.")
        return (named + numbered)[0]

    def holds_data(each: Any) -> bool:
        rows = each.iter_rows(max_row=2000, values_only=True)
        return sum(any(re.fullmatch(r"[-+\d.,e ]*\d", _cell_text(cell)) for cell in row) for row in rows) >= 10

    full = [each for each in sheets if holds_data(each)]
    if len(full) > 1:
        raise ValueError(
            f"Several sheets hold data: {', '.join(each.title for each in full)}. Choose one with --sheet."
        )
    return (full or sheets)[0]


def _workbook_text(raw: bytes, sheet: str | None, notes: list[str]) -> str:
    import openpyxl

    buffer = io.StringIO()
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_BYTES:
            raise _too_large("The unpacked workbook")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            chosen = _choose_sheet(book, sheet)
            chosen.reset_dimensions()  # the size that a sheet declares is often wrong
            rows = (map(_cell_text, row) for row in chosen.iter_rows(values_only=True))
            csv.writer(buffer, delimiter="\t", lineterminator="\n").writerows(rows)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError("The file is a zip archive but not a sound .xlsx workbook. Save the table as CSV.") from error
    notes.append(f"sheet {chosen.title}")
    return buffer.getvalue()


def read_text(source: str, encoding: str | None, sheet: str | None, notes: list[str]) -> tuple[str, str | None]:
    """Return the text of a file or of standard input ("-") with plain line ends, and its delimiter if that is known."""
    raw = _read_bytes(source)
    if raw.startswith(b"PK\x03\x04"):
        return _workbook_text(raw, sheet, notes), "\t"
    for start, description in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise ValueError(f"The file is {description}.")
    text = _decode(raw, encoding, notes).replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"Line {line} holds a NUL byte, so this is not plain text. Save it as CSV, or use --encoding.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), None
