"""Where --history ends in a series. The answer never depends on how far the file has grown beyond that."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import pandas as pd

from barbs_jax._reading.ranges import bound_of
from barbs_jax._time.labels import Axis

_LAST_YEAR = 2200  # a larger number is a count of rows


class HistoryEnd(NamedTuple):
    """The rows of a history, and how a number that might be rows or a year was read."""

    rows: int
    note: str | None = None


def _rows_until(labels: pd.Index, text: str, order: str | None) -> int | None:
    """Return the rows up to a time, or None if the labels do not reach its end."""
    has_labels = not isinstance(labels, pd.RangeIndex)
    try:
        bound = bound_of(labels, text, True, order) if has_labels else None
        rows = int((labels <= bound).sum())
    except (TypeError, ValueError, OverflowError):
        times = f"a time like the file's, such as {Axis(len(labels), labels).text([len(labels) - 1])[0]}"
        raise ValueError(f"--history {text} is not a number of rows{f' or {times}' * has_labels}.") from None
    ends_period = len(labels) > 1 and labels[-1] + (labels[-1] - labels[-2]) > bound
    return rows if rows < len(labels) or labels[-1] == bound or ends_period else None


def history_end(labels: pd.Index, text: str, order: str | None) -> HistoryEnd | None:
    """Return where the history ends, or None if the series does not reach that."""
    if not len(labels):
        return None
    if not (number := re.fullmatch(r"(\d{1,18})( ?rows)?", text)):
        return None if (rows := _rows_until(labels, text, order)) is None else HistoryEnd(rows)
    count, is_dated = int(number[1]), isinstance(labels, pd.DatetimeIndex) or Axis(len(labels), labels).is_years
    if number[2] or not (is_dated and getattr(labels[0], "year", labels[0]) <= count <= _LAST_YEAR):
        return HistoryEnd(count) if count <= len(labels) else None
    rows = _rows_until(labels, text, order)
    # A year that is yet to come is meant only by a series that reaches it within so many rows.
    if count > datetime.now(UTC).year and count <= (len(labels) if rows is None else rows):
        return HistoryEnd(count, f"--history {text} is read as a number of rows. For the year, write {text}-12")
    note = f"--history {text} is read as the year. For so many rows, write {text}rows"
    return None if rows is None else HistoryEnd(rows, note)
