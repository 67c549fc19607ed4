"""A file that grows, read as its lines come, with the answers that it would give if it were read whole.

Each batch of lines is read beside the file's first lines and its latest ones, which settle its form. What depends on
all earlier rows is carried for each series: their number, the last value present and the last time.
"""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from barbs_jax._reading.filtering import named_columns
from barbs_jax._reading.grouping import group_keys, groups_in_order
from barbs_jax._reading.numbers import parse_numbers
from barbs_jax._reading.request import Request
from barbs_jax._reading.series import Earlier, naming_encoding, ordered, selected, series_of
from barbs_jax._reading.sources import read_table
from barbs_jax._reading.table import Table

_CONTEXT = 500  # lines at each end. Fewer might not show the order of day and month; more take longer for each line.
_LINE = re.compile(r"([Ll]ines? )(\d+)")
_IN_ORDER = 0.9  # the share of rows that must follow the one before, for a file to be read before it has ended


class Piece(NamedTuple):
    """The new rows of one series."""

    values: pd.Series
    ranks: Int[np.ndarray, " rows"]  # their places in time among the new rows of all the series


class GrowingFile:
    """What has been read of a file."""

    def __init__(self, request: Request) -> None:
        self._request, self._text, self._head, self._dropped = request, b"", _CONTEXT, 0  # the last two count lines
        self.line = 0  # of the last row that was read
        self._anchor: tuple[int, Any] | None = None  # a recent line, and its time
        self._earlier: dict[str, Earlier] = {}
        self._latest: dict[str, Any] = {}
        self._titles: dict[int, str] = {}  # of the columns, as they were first read

    def _renumbered(self, message: str) -> str:
        return _LINE.sub(lambda at: f"{at[1]}{int(at[2]) + self._dropped * (int(at[2]) > self._head)}", message)

    def _table(self, source: str | bytes, notes: list[str]) -> Table:
        """Return the table of the lines that are kept, with their numbers in the whole file."""

        def kept(line: int) -> int:
            return min(line, max(line - self._dropped, self._head + 1))

        rows = [range(kept(span.start), kept(span.stop)) for span in self._request.rows]
        try:
            table = read_table(source, replace(self._request, rows=rows), notes, is_growing=True)
        except ValueError as error:
            raise ValueError(self._renumbered(str(error))) from None
        notes[:] = map(self._renumbered, notes)
        return replace(table, lines=table.lines + self._dropped * (table.lines > self._head))

    def _timely(self, name: str, table: Table, times: pd.Index, notes: list[str]) -> Any:
        """Return whether each row of a series follows those that were read; or raise if one repeats a time."""
        latest = self._latest.get(name)
        if (is_repeat := times.duplicated() | (times == latest)).any():
            at = int(is_repeat.argmax())
            raise ValueError(
                f"Line {table.lines[at]} repeats the time {times[at]} of {name}. Combine those rows, or add the column "
                "that tells them apart to --by."
            )
        is_late = np.zeros(len(times), bool) if latest is None else times < latest
        for at in np.flatnonzero(is_late)[:1]:
            more = f" and {is_late.sum() - 1:,} more" if is_late.sum() > 1 else ""
            notes.append(
                f"warning: left out line {table.lines[at]}{more}, "
                f"since its time {times[at]} came after {name} had reached {latest}"
            )
        self._latest[name] = latest if is_late.all() else times[-1]
        return ~is_late

    def _anchored(self, table: Table, times: pd.Index) -> pd.Index:
        """Return times that run on from those read before, as a clock's must when it has passed midnight."""
        if self._anchor is not None and (at := np.flatnonzero(table.lines == self._anchor[0])).size == 1:
            times += self._anchor[1] - times[at[0]]
        self._anchor = table.lines.max(), times[table.lines.argmax()]
        return times

    def read(self, source: str | bytes, notes: list[str], *, has_ended: bool = True) -> dict[str, Piece] | None:
        """Return the rows of a file that are new; or None if its order needs it whole, and it has not ended."""
        request = self._request
        with naming_encoding(notes):
            table, time_columns, columns = selected(whole := self._table(source, notes), request, notes)
        if request.by:
            order, times = groups_in_order(table, time_columns, request, notes)
            table = table.rows(order)
            keys = pd.DataFrame({at: group_keys(table, at) for at in named_columns(table, request.by, "--by")})
            groups = keys.groupby(list(keys), observed=True).indices
        else:
            (table, times), groups = ordered(table, time_columns, request, notes), {(): np.arange(len(table.lines))}
        steps = np.concatenate([np.diff(table.lines[rows]) for rows in groups.values()])
        if not (has_ended or self.line) and (steps >= 0).sum() < _IN_ORDER * len(steps):
            return None
        if not (
            self._dropped or isinstance(times, pd.DatetimeIndex)
        ):  # a clock must have no gap, or it would lose days
            self._head = min(int(whole.lines[0]) - 1, _CONTEXT)
        times, pieces = None if times is None else self._anchored(table, times), {}
        for column in columns:
            raw, title = parse_numbers(table, column, request, notes), table.name(column)
            title = self._titles.setdefault(column, title + f" ({column + 1})" * (table.names.count(title) > 1))
            for key, every in groups.items():
                name = ", ".join([*([key] if isinstance(key, str) else key), *[title] * (len(columns) > 1)]) or title
                rows = every[table.lines[every] > self.line]
                if len(rows) and times is not None:
                    rows = rows[self._timely(name, table.rows(rows), times[rows], notes)]
                if len(rows):
                    earlier, own = self._earlier.get(name, Earlier()), None if times is None else times[rows]
                    values, kept = series_of(table.rows(rows), column, raw[rows], own, request, notes, earlier)
                    pieces[name], self._earlier[name] = Piece(values, rows[kept]), earlier.after(raw[rows])
        self.line = max(self.line, int(table.lines.max()))
        self._request = (
            replace(request, column=[str(column + 1) for column in columns]) if request.frequency is None else request
        )
        return pieces

    def extended(self, lines: bytes) -> bytes:
        """Return some new lines, after those that are kept."""
        self._text += lines
        return self._text

    def forget(self) -> None:
        """Drop all but the first lines and the latest, now that they have been read."""
        lines = self._text.split(b"\n")
        if (excess := len(lines) - self._head - _CONTEXT) > 0:
            self._text, self._dropped = b"\n".join(lines[: self._head] + lines[-_CONTEXT:]), self._dropped + excess


def names_later_line(note: str, line: int) -> bool:
    """Return whether a note is about a line after some line."""
    return any(int(number) > line for _, number in _LINE.findall(note))
