"""A file's bytes, out of any archive and within the size limit.

A small archive can hold more than the memory does, and can misstate its size. So it is unpacked piece by piece, and
refused as soon as it passes the limit.
"""

import io
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO

from barbs_jax._reading.table import SHORTEST_SERIES, choose_part

# Reading takes several times a file's size in memory, so a higher limit would trade this refusal for a crash.
MAX_BYTES = 2**30
ZIP = b"PK\x03\x04"
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_NOT_DATA = re.compile(r"^__MACOSX|(^|/)(\.|read_?me|licen[cs]e|metadata)|\.(pdf|md|html?|xml|png)$", re.IGNORECASE)
# Enough for a compressed file inside a zip archive. A limit is needed because an archive can contain itself.
_DEPTH = 3


class TooLargeError(ValueError):
    """The input is over the size limit."""


def check_bytes(size: int, what: str) -> None:
    """Refuse what is over the size limit."""
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{what} is over the limit of {MAX_BYTES // 2**30} GiB. Cut it down to the columns that you need."
        )


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one line."""
    try:
        yield
    except (TooLargeError, KeyboardInterrupt, MemoryError, ImportError):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise ValueError(
            f"The file is not a sound {what}: it is damaged, cut short or locked with a password. "
            "Fetch it again, or save the table as CSV."
        ) from error


def _drained(stream: IO[bytes], what: str) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(2**24):
        content.write(piece)
        check_bytes(content.tell(), what)
    return content.getvalue()


def _stored_bytes(source: str) -> bytes:
    if source == "-":
        return _drained(sys.stdin.buffer, "The input")
    if Path(source).is_dir() or not Path(source).exists():
        raise ValueError(f"There is no file {source}. Check the path, or try --example nile.")
    check_bytes(Path(source).stat().st_size, "The file")
    with Path(source).open("rb") as stream:
        return _drained(stream, "The input")


def _member(raw: bytes, wanted: str | None, notes: list[str]) -> tuple[bytes, str | None] | None:
    """Return the file of data in a zip archive and the choice left for inside it; None if the archive is a workbook."""
    with reporting_damage("zip archive or .xlsx workbook"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        members = [member for member in archive.infolist() if not member.is_dir()]
    if _WORKBOOK_PARTS & set(archive.namelist()):
        check_bytes(sum(member.file_size for member in members), "The unpacked workbook")
        return None
    sizes = {member.filename: 0 if _NOT_DATA.search(member.filename) else SHORTEST_SERIES for member in members}
    only = sum(map(bool, sizes.values())) == 1 and wanted not in sizes
    name = choose_part(sizes, None if only else wanted, "file")
    check_bytes(archive.getinfo(name).file_size, "The unpacked file")
    notes.append(f"file {PurePosixPath(name).name} of the archive")
    with reporting_damage("zip archive"), archive.open(name) as stream:
        return _drained(stream, "The unpacked file"), wanted if only else None


def read_bytes(source: str | bytes, part: str | None, notes: list[str]) -> tuple[bytes, str | None]:
    """Unpack a file, standard input ("-") or some bytes. Also return ``part``, unless it chose an archived file."""
    raw = source if isinstance(source, bytes) else _stored_bytes(source)
    for _ in range(_DEPTH):
        if module := next((name for start, name in _COMPRESSIONS.items() if re.match(start, raw)), None):
            with reporting_damage(f"{module} file"), import_module(module).open(io.BytesIO(raw)) as stream:
                raw = _drained(stream, "The unpacked file")
        elif raw.startswith(ZIP) and (member := _member(raw, part, notes)):
            raw, part = member
        else:
            return raw, part
    raise ValueError("The file holds archives within archives. Unpack it first.")
