"""A column of text as times. What one cell leaves open, such as the order of day and month, the others may settle."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from barbs_jax._time.calendar import ABSENT, Parts, assemble, full_years
from barbs_jax._time.offsets import named_offset, with_offsets
from barbs_jax._time.spelling import Spelling, spelling_of
from barbs_jax._time.text_cells import CHUNK, shapes_of, tidy

ORDERS = {"dmy": ("day", "month", "year"), "mdy": ("month", "day", "year"), "ymd": ("year", "month", "day")}
LEAP_YEAR = 2000  # stands in where the file gives no year
# The longest step as a multiple of the usual one. Holidays stay under the first; with day and month swapped, the days
# of a few months leave gaps above the second.
_EVEN, _UNEVEN = 7, 18


class RowTimes(NamedTuple):
    """The time of each row."""

    values: pd.Index
    wraps: bool = False  # whether the values may start again, as clock times and weeks do
    labels: bool = True  # whether they are fit to show, and not just to order the rows


class CellError(ValueError):
    """A problem with the time in one row. The message goes on from the cell's text."""

    def __init__(self, row: int, problem: str = "", flags: str = "") -> None:
        super().__init__(problem)
        self.row, self.flags = row, flags  # the command line's remedy


def _fill(parts: Parts, cells: np.ndarray, rows: np.ndarray, spelling: Spelling) -> None:
    """Read the parts of some rows that have one spelling."""
    characters = np.array(cells[rows].tolist())
    digits = characters.view(np.int32).reshape(len(rows), -1) - ord("0")
    numbers = {
        part: digits[:, start:stop]
        @ 10 ** np.arange(stop - start)[::-1]
        * (10 ** (9 - stop + start) if part == "fraction" else 1)
        for part, (start, stop) in spelling.digits.items()
    }
    for part, values in (numbers | spelling.words).items():
        if part not in parts:
            parts[part] = np.full(len(cells), ABSENT, np.int32 if part in ("fraction", "hour", "ordinal") else np.int16)
        parts[part][rows] = values


def text_parts(cells: np.ndarray) -> Parts:
    """Return the parts of the times in a column, and raise at the first cell that spells none."""
    codes, shapes = shapes_of(cells)
    if any(shape != tidy(shape) for shape in shapes):
        cells = np.array(list(map(tidy, cells)), object)
        codes, shapes = shapes_of(cells)
    parts, order = Parts(), np.argsort(codes, kind="stable")
    groups, spellings = np.split(order, np.cumsum(np.bincount(codes))[:-1]), []
    for rows, shape in zip(groups, shapes, strict=True):
        spellings.append(spelling := spelling_of(shape))
        if spelling is None:
            raise CellError(int(rows[0]))
        for start in range(0, len(rows), CHUNK):
            _fill(parts, cells, rows[start : start + CHUNK], spelling)
    return _with_zone_offsets(parts, codes, [spelling.zone for spelling in spellings if spelling])


def _with_zone_offsets(parts: Parts, codes: np.ndarray, zones: list[str]) -> Parts:
    """Add each row's offset in minutes. One name throughout, such as EST, changes no order and is left aside."""
    if "offset_hour" in parts:
        minutes = 60 * parts.value("offset_hour", 0) + parts.value("offset_minute", 0)
        parts["offset"] = np.where(parts["west"] == 1, -minutes, minutes)
    elif len(names := set(zones) - {""}) > 1 or names & {"Z", "UTC", "GMT"}:
        offsets = [named_offset(zone or min(names)) for zone in zones]
        if None not in offsets:
            parts["offset"] = np.array(offsets, np.int16)[codes]
    return parts


def _unevenness(times: np.ndarray, usual: Callable[[np.ndarray], float] = np.median) -> float:
    steps = np.diff(np.unique(times.astype("M8[D]"))).astype(float)
    return steps.max() / usual(steps) if len(steps) > 1 else 1.0


def _in_order(parts: Parts, order: str) -> Parts:
    """Return the parts with three bare numbers taken as day, month and year in some order."""
    bare, year = parts["lead"] != ABSENT, parts["year"]
    if order == "ymd" and (year[bare] > 31).any():
        return _in_order(parts, "mdy")
    settled = Parts(parts)
    for part, values in zip(ORDERS[order], (parts["lead"], parts["middle"], year), strict=True):
        settled[part] = np.where(bare, values, parts.value(part, ABSENT))
    return settled


def _settle_order(parts: Parts, notes: list[str]) -> str:
    """Return the one order of day and month that gives dates, or else the one that gives even steps."""
    dates = Parts({part: parts[part] for part in ("lead", "middle", "year", "month", "day") if part in parts})
    orders = ["dmy", "mdy", *(["ymd"] if (parts["year"] <= 31).all() else [])]
    readings = {order: assemble(_in_order(dates, order)) for order in orders}
    failures = {order: int(np.isnat(times).sum()) for order, times in readings.items()}
    sound = {order: _unevenness(readings[order]) for order in orders if not failures[order]}
    if not sound:
        return min(orders[:2], key=failures.__getitem__)
    # Days that are taken for years make steps of a month and of a year, either of which may be the usual one.
    ranges = {order: _unevenness(readings[order], np.min) for order in sound}
    if sound.get("ymd", _UNEVEN) <= _EVEN and all(ranges[each] > 2 * ranges["ymd"] for each in set(sound) - {"ymd"}):
        sound = dict.fromkeys(sound, float(_UNEVEN)) | {"ymd": sound["ymd"]}
    best = min(sound, key=sound.__getitem__)
    rivals = [order for order in sound if not np.array_equal(readings[order], readings[best])]
    if rivals and sound[best] <= _EVEN and all(sound[order] >= _UNEVEN for order in rivals):
        notes.append(f"dates read as {best}, the only order that spaces them evenly (--date-order changes that)")
        return best
    if {"dmy", "mdy"} <= set(sound) and (differ := readings["dmy"] != readings["mdy"]).any():
        remedy = "Settle it with --date-order dmy or --date-order mdy."
        raise CellError(int(differ.argmax()), "could have its day or its month first.", remedy)
    return next(iter(sound))


def _settle_short(parts: Parts) -> None:
    """Take the number beside a month's name as a day if it moves within the month, and as a year if the month does."""
    short, month = parts["short"], parts["month"]
    if (month == month[0]).all():
        is_day = "short_leads" in parts or "hour" in parts
    else:
        is_day = np.mean(month[1:] == month[:-1]) > np.mean(short[1:] == short[:-1]) or "hour" in parts
    part = "day" if is_day and short.max() <= 31 else "year"
    parts[part] = np.where(short == ABSENT, parts.value(part, ABSENT), short)


def is_fiscal(parts: Parts) -> bool:
    """Return whether every "month" is the next year, as in 1980-81."""
    if not {"year", "month"} <= set(parts) <= {"year", "month", "last_year"}:
        return False
    return bool(((parts["month"] == (parts["year"] + 1) % 100) | (parts["month"] == ABSENT)).all())


def _check_century(parts: Parts, times: pd.Index) -> None:
    years = parts["year"]
    if years.max() < 100 and not (times.is_monotonic_increasing or times.is_monotonic_decreasing):
        span = full_years(years)
        if span.max() - span.min() > 50:
            remedy = "Write the years in full, or use --time none if the oldest row is first and --time reverse if not."
            problem = "has a two-digit year and the dates are not in order, so the century is unclear."
            raise CellError(0, problem, remedy)


def times_from_parts(parts: Parts, order: str | None, notes: list[str], *, sorts: bool = True) -> RowTimes:
    """Return the times that some parts add up to, which must be clear if one ``sorts`` by them. Years stay numbers."""
    if is_fiscal(parts) or set(parts) in ({"year"}, {"year", "last_year"}):
        if len(parts) > 1:
            notes.append("each span of years is labelled by its first")
        years = pd.Index(full_years(parts["year"]).astype(np.int64))
        if sorts:
            _check_century(parts, years)
        return RowTimes(years)
    parts = Parts(parts)
    if "short" in parts:
        _settle_short(parts)
    yearless = "year" not in parts and bool({"month", "lead"} & set(parts))
    if yearless:
        parts["year"] = np.full(len(next(iter(parts.values()))), LEAP_YEAR)
    if "lead" in parts:
        parts = _in_order(parts, order or _settle_order(parts, notes))
    times = pd.Index(assemble(parts))
    if times.hasnans:
        raise CellError(int(times.isna().argmax()))
    if isinstance(times, pd.TimedeltaIndex):
        return RowTimes(times, wraps=bool(times.max() <= pd.Timedelta(days=1)))
    if sorts:
        _check_century(parts, times)
    return RowTimes(with_offsets(times, parts["offset"], notes) if "offset" in parts else times, yearless, not yearless)
