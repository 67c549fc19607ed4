"""What ``barbs monitor`` reads: the rows of a file at once, or those of a pipe as they come. JAX is not loaded."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import fields
from itertools import chain
from typing import TYPE_CHECKING, TypeAlias

from barbs_jax._cli.destinations import check_outputs, picture_format
from barbs_jax._monitoring.settings import LEAST_HISTORY, WatchSettings
from barbs_jax._reading.request import Request

if TYPE_CHECKING:
    from barbs_jax._reading.growing import GrowingFile, Piece

Feed: TypeAlias = Iterator[dict[str, "Piece"]]

_GULP = 2**20  # bytes that are taken from a pipe at once, if so many are waiting


def _batches() -> Iterator[tuple[bytes, bool]]:
    """Yield the whole lines that have come down standard input, as soon as there are any; and last, what is left."""
    rest = b""
    while more := sys.stdin.buffer.read1(_GULP):  # type: ignore[union-attr]
        lines, mark, rest = (rest + more).rpartition(b"\n")
        if mark:
            yield lines + mark, False
    yield rest, True


def _from_pipe(file: "GrowingFile", say: Callable[[str], None]) -> Feed:
    from barbs_jax._reading.growing import names_later_line

    is_whole, told = False, set[str]()  # a binary file, or one that is out of order, is read once it is whole
    for lines, has_ended in _batches():
        text, line, notes = file.extended(lines), file.line, list[str]()
        is_whole |= not line and b"\0" in lines
        if not has_ended and (is_whole or text.count(b"\n") < LEAST_HISTORY):
            continue
        try:
            pieces = file.read(text, notes, has_ended=has_ended)
        except ValueError as error:
            # Later lines may hold the rows that are asked for, show the order of day and month, or close a bracket.
            has_no_rows = str(error).startswith(("No row", "The file holds no table in the lines"))
            may_mend = not has_ended and (has_no_rows or "--date-order" in str(error) or "JSON" in str(error))
            if not (has_no_rows if line else may_mend):
                raise
            if not (line or told) and "JSON" not in str(error):
                told.add(note := f"waiting for more lines. So far: {error}")
                say(note)
            if has_no_rows:
                file.forget()
            continue
        if is_whole := pieces is None:
            continue
        for note in notes:
            if note not in told and (names_later_line(note, line) if line else not note.startswith(("read ", "kept "))):
                say(note)
        told = set(notes)
        file.forget()
        yield pieces or {}


def prepare(arguments: Namespace, say: Callable[[str], None]) -> Feed:
    """Return the feed with its first rows read, or raise what is wrong with the command."""
    season = None if arguments.season == "auto" else arguments.season
    WatchSettings.of(
        arguments.alpha, arguments.horizon, arguments.change, season, arguments.direction, arguments.min_jump
    )
    if arguments.recent is not None and arguments.recent < 1:
        raise ValueError("--last is a number of rows. Give 1 or more.")
    if not arguments.file and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("Give a FILE, or pipe values in.")
    check_outputs(arguments.file, [arguments.plot])
    if arguments.plot:
        picture_format(arguments.plot)
    from barbs_jax._reading.growing import GrowingFile

    given = {field.name: getattr(arguments, field.name) for field in fields(Request) if field.name in arguments}
    file, notes = GrowingFile(Request(**given)), list[str]()
    if arguments.file in (None, "-"):
        feed = _from_pipe(file, say)
        return chain([next(feed)], feed)
    pieces = file.read(arguments.file, notes) or {}
    for note in notes:
        if len(pieces) == 1 or not note.startswith("read "):
            say(note)
    return iter([pieces])
