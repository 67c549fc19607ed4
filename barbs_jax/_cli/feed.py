"""What ``barbs monitor`` reads: a history, and then new values as they come. JAX is not loaded."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, NamedTuple

from barbs_jax._cli.destinations import check_outputs, picture_format
from barbs_jax._monitoring.settings import LEAST_HISTORY, WatchSettings
from barbs_jax._reading.request import Request

if TYPE_CHECKING:
    import pandas as pd

_LAST_YEAR = 2200  # a larger --history is a count of rows
_GULP = 2**20  # bytes that are taken from a pipe at once, if so many are waiting


class Feed(NamedTuple):
    """A history, and the blocks of values that follow it."""

    history: "pd.Series"
    blocks: Iterator["pd.Series"]


def _series(source: str | bytes, request: Request, notes: list[str]) -> "pd.Series":
    from barbs_jax._reading.series import read_data

    series, *others = read_data(source, request, notes).series.values()
    if others:
        raise ValueError("barbs monitor watches one column. Choose it with --column, and run it once for each.")
    if isinstance(series, ValueError):
        raise series
    return series


def _is_count(text: str) -> bool:
    return bool(re.fullmatch(r"\d{1,18}", text))


def _history_rows(series: "pd.Series", text: str, order: str | None) -> int | None:
    """Return how many rows the history has, or None if the series does not reach its end."""
    import pandas as pd

    from barbs_jax._reading.ranges import bound_of
    from barbs_jax._time.labels import Axis

    labels, has_labels = series.index, not isinstance(series.index, pd.RangeIndex)
    in_years = has_labels and (Axis(len(labels), labels).is_years or isinstance(labels, pd.DatetimeIndex))
    # The rule must not depend on how far the file has grown.
    if _is_count(text) and not (in_years and getattr(labels[0], "year", labels[0]) <= int(text) <= _LAST_YEAR):
        return int(text) if int(text) <= len(series) else None
    try:
        bound = bound_of(labels, text, True, order) if has_labels else None
        rows = int((labels <= bound).sum())
    except (TypeError, ValueError, OverflowError):
        times = f"a time like the file's, such as {Axis(len(labels), labels).text([len(labels) - 1])[0]}"
        raise ValueError(f"--history {text} is not a number of rows{f' or {times}' * has_labels}.") from None
    return rows if rows < len(series) or labels[-1] == bound or _ends_its_period(labels, bound) else None


def _ends_its_period(labels: "pd.Index", bound: object) -> bool:
    """Return whether the next label, at the usual step, would lie past a bound."""
    return len(labels) > 1 and labels[-1] + (labels[-1] - labels[-2]) > bound


def _too_short(series: "pd.Series", text: str) -> ValueError:
    return ValueError(
        f"The data ends after {len(series):,} rows, before --history {text} does. Give a shorter history."
    )


def _batches() -> Iterator[bytes]:
    """Yield the whole lines that have come down standard input, as soon as there are any."""
    rest = b""
    while more := sys.stdin.buffer.read1(_GULP):  # type: ignore[union-attr]
        lines, mark, rest = (rest + more).rpartition(b"\n")
        if mark:
            yield lines + mark
    if rest:
        yield rest


def _following(
    head: bytes, batches: Iterator[bytes], request: Request, said: list[str], say: Callable[[str], None]
) -> Iterator["pd.Series"]:
    """Yield the rows of each batch. It is read after the head and the batch before, which settle its form."""
    before, known, skipped = b"", len(_series(head, request, [])), 0
    in_head = head.count(b"\n")
    pending = b""  # lines that have given no row so far

    def renumbered(message: str) -> str:
        def own(match: re.Match[str]) -> str:
            return f"{match[1]}{int(match[2]) + skipped * (int(match[2]) > in_head)}"

        return re.sub(r"([Ll]ines? )(\d+)", own, message)

    for batch in batches:
        notes: list[str] = []
        pending += batch
        try:
            series = _series(head + before + pending, request, notes)
        except ValueError as error:
            raise ValueError(renumbered(str(error))) from None
        for note in (renumbered(note) for note in notes if not note.startswith("read ")):
            if note not in said:
                said.append(note)
                say(note)
        if len(series) > known:
            yield series.iloc[known:]
            skipped, before, pending = skipped + before.count(b"\n"), pending, b""
            known = len(_series(head + before, request, []))


def _from_pipe(arguments: Namespace, request: Request, say: Callable[[str], None]) -> Feed:
    head, batches, text = b"", _batches(), arguments.history
    least = int(text) if _is_count(text) and not 1000 <= int(text) <= _LAST_YEAR else LEAST_HISTORY
    while True:
        notes: list[str] = []
        head += (batch := next(batches, b""))
        if batch and (head.count(b"\n") < least or b"\0" in head):  # a binary file is read once it is whole
            continue
        series = _series(head, request, notes)
        if (rows := _history_rows(series, text, request.date_order)) is not None:
            break
        if not batch:
            raise _too_short(series, text)
    for note in notes:
        if not note.startswith("read "):
            say(note)
    later = _following(head, batches, request, notes, say)
    return Feed(series.iloc[:rows], (block for blocks in ([series.iloc[rows:]], later) for block in blocks))


def prepare(arguments: Namespace, say: Callable[[str], None]) -> Feed:
    """Return the feed, or raise what is wrong with the command."""
    season = None if arguments.season == "auto" else arguments.season
    WatchSettings.of(arguments.alpha, arguments.horizon, arguments.change, season)
    if not arguments.file and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("Give a FILE, or pipe values in.")
    check_outputs(arguments.file, [arguments.plot])
    if arguments.plot:
        picture_format(arguments.plot)
    given = {field.name: getattr(arguments, field.name) for field in fields(Request) if field.name in arguments}
    request = Request(**given)
    if arguments.file in (None, "-"):
        return _from_pipe(arguments, request, say)
    notes: list[str] = []
    series = _series(arguments.file, request, notes)
    if (rows := _history_rows(series, arguments.history, request.date_order)) is None:
        raise _too_short(series, arguments.history)
    for note in notes:
        say(note)
    return Feed(series.iloc[:rows], iter([series.iloc[rows:]]))
