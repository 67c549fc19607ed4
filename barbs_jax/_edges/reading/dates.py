"""Text as dates. Months, quarters and weeks become their first day."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from barbs_jax._edges.reading.cells import CLOCK, tidy

_NUMERIC_DAY = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)\b")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = r"(?P<month>[a-z]{3})[a-z]*\.?"
_YEAR, _SHORT_YEAR, _DAY = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)"
_ORDERS = {
    "dmy": rf"{_DAY}[-/.](?P<month>\d\d?)[-/.]{_SHORT_YEAR}",
    "mdy": rf"(?P<month>\d\d?)[-/.]{_DAY}[-/.]{_SHORT_YEAR}",
}
_SPELLINGS = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}",
    rf"{_YEAR}(?:[- /:.]?M|[-/])(?P<month>\d\d?)",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?",
    rf"(?P<month>\d\d?)[-/]{_YEAR}",
    rf"{_YEAR}[- /:.]?Q(?P<quarter>[1-4])",
    rf"Q?(?P<quarter>[1-4])(?:(?<=Q\d)|Q)[- /]?{_YEAR}",
    rf"{_YEAR}[- ]?W(?P<week>\d\d?)",
    rf"{_DAY}\.?[- /]?{_MONTH}[- /,]*{_SHORT_YEAR}",
    rf"{_MONTH}[- ]{_DAY},?[- ]{_YEAR}",
    rf"{_MONTH}[- /]?{_SHORT_YEAR}",
    rf"{_YEAR}[- ]{_MONTH}(?:[- ]{_DAY})?",
    _YEAR,
)


def _iso_clock(clock: str) -> str:
    hour, rest = clock.upper().replace(",", ".").split(":", 1)
    if half := re.search(r" ?([AP])M", rest):
        hour, rest = str(int(hour) % 12 + 12 * (half[1] == "P")), rest.replace(half[0], "")
    return f"T{int(hour):02}:" + re.sub("UTC|GMT", "Z", rest.replace(" ", ""))


def _to_iso(order: str) -> Callable[[str], str]:
    """Return a function that rewrites a date in ISO form, or as "?" if it is none."""
    patterns = [
        re.compile(rf"{day}(?:,?[T ](?P<clock>{CLOCK}))?", re.IGNORECASE) for day in (_ORDERS[order], *_SPELLINGS)
    ]
    latest = date.today().year

    def rewrite(cell: str) -> str:
        text = tidy(cell)
        match = next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)
        if match is None:
            return "?"
        parts = match.groupdict()
        year, month = int(parts["year"]), parts.get("month") or str(3 * int(parts.get("quarter") or 1) - 2)
        if len(parts["year"]) == 2:
            year = latest + 1 - (latest + 1 - year) % 100
        try:
            number = int(month) if month.isdecimal() else _MONTHS.index(month.lower()) + 1
            week = parts.get("week")
            day = date.fromisocalendar(year, int(week), 1) if week else date(year, number, int(parts.get("day") or 1))
        except ValueError:
            return "?"
        return day.isoformat() + (_iso_clock(parts["clock"]) if parts["clock"] else "")

    return rewrite


def _order(cells: np.ndarray, lines: np.ndarray) -> str:
    """Return whether day or month comes first, from the first date that settles it."""
    doubtful = None
    for at, cell in enumerate(cells):
        if match := _NUMERIC_DAY.match(tidy(cell)):
            first, second = int(match[1]), int(match[3])
            if max(first, second) > 12:
                return "dmy" if first > 12 else "mdy"
            doubtful = at if doubtful is None and first != second else doubtful
    if doubtful is not None:
        raise ValueError(
            f"Line {lines[doubtful]}: {cells[doubtful]!r} could have its day or its month first. "
            "Settle it with --date-order dmy or --date-order mdy."
        )
    return "dmy"


def _from_iso(cells: np.ndarray) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(cells, format="ISO8601", errors="coerce")
    except ValueError:  # offsets differ, as across daylight saving time
        return pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)


def parse_dates(cells: np.ndarray, lines: np.ndarray, order: str | None) -> pd.Index:
    """Return the dates in a column, or raise at the first cell that is not one."""
    if re.fullmatch(r"\d\d?:\d\d:\d\d(\.\d+)?|\d\d?:\d\d", tidy(cells[0])):
        times: Any = pd.to_timedelta(
            [cell if cell.count(":") > 1 else cell + ":00" for cell in map(tidy, cells)], errors="coerce"
        )
    else:
        times = _from_iso(cells) if re.match(r"\d{4}-\d\d-\d\d", cells[0]) else None
        if times is None or times.hasnans:
            times = _from_iso(np.array(list(map(_to_iso(order or _order(cells, lines)), cells)), object))
    if times.hasnans:
        at = int(times.isna().argmax())
        raise ValueError(
            f"Line {lines[at]}: {cells[at][:40]!r} is not a date like the others. "
            "Correct it, set --date-order, or keep the file's order with --time none."
        )
    two_digit = re.search(
        r"^\d\d?[-/.]\d\d?[-/.]\d\d\b|[a-z][- /]?\d\d$", cells[0].strip(), re.IGNORECASE
    ) and not re.match(r"\d{4}", cells[0].strip())
    if two_digit and not (times.is_monotonic_increasing or times.is_monotonic_decreasing):
        raise ValueError(
            f"Line {lines[0]}: dates such as {cells[0]!r} have two-digit years and are not in order, so their century "
            "is unclear. Write the years in full, or keep the file's order with --time none."
        )
    return times


def parse_span(text: str, flag: str, order: str | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last instant that a date names: 2023-09 is the whole of September."""
    try:
        start = parse_dates(np.array([text], object), np.array([0]), order)[0]
    except ValueError:
        start = None
    if not isinstance(start, pd.Timestamp):
        raise ValueError(f"{flag} {text} is not a clear date. Write it as 2023, 2023-09, 2023Q3 or 2023-09-30.")
    fields = len(re.findall(r"\d+|[a-z]{3,}", text, re.IGNORECASE))
    if re.search(r"\d:\d\d", text):
        return start, start
    compact = {6: "M", 8: "D"}.get(len(text)) if text.isdecimal() else None
    letter = re.search(r"(?<![a-z])[QW](?![a-z])", text, re.IGNORECASE)
    return start, start.to_period(compact or (letter[0].upper() if letter else "YMD"[min(fields, 3) - 1])).end_time
