"""Putting labels such as "Dec 2004", "2019Q3" or "31/12/99 4:00 PM" in order. They are compared, never converted."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "pl", "ru")
_MARKS = re.compile(r"[qhswmtz]|fy|cy|kw|wk|qtr|quarter|week|year|st|nd|rd|th|er|de|of|at|utc|gmt|[年月日년월일]")
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?!\d)\s*(?:([ap])\.?m\b\.?)?\s*(?:utc|gmt)?"
    r"(?:([+-])(\d\d):?(\d\d)?(?![\d/.-]))?"
)
_PACKED_CLOCK = re.compile(r"(?<=\d{8})[t_ ](\d\d)(\d\d)(\d\d)")
_DIGITS_ONLY = re.compile(r"(?<!\d)(1[5-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)?(?!\d)")
_THREE_FIELDS = re.compile(r"\d\d?([-/.])\d\d?\1\d\d(?!\d)")
_ONE_PART = re.compile(r"(q|h|m|w|wk|kw|fy) ?\d\d?|(year|quarter|month|week|day|hour|period)[ _]?\d+|\d\d?[q月월]")
_DAY = 86400


class _Spelling(NamedTuple):
    roles: str  # one letter for each number: y for a year, m for a named month, ? for any other
    numbers: list[int]
    seconds: float
    understood: bool  # whether every word is a word of the calendar


@cache
def _calendar_words() -> dict[str, int]:
    """Return the names of the months with their numbers, and those of the weekdays with 0."""
    from babel import dates

    words: dict[str, int] = {"sept": 9}
    for names_of, is_month in ((dates.get_month_names, True), (dates.get_day_names, False)):
        for language, width, context in product(_LANGUAGES, ("wide", "abbreviated"), ("format", "stand-alone")):
            for number, name in names_of(width, context, language).items():  # type: ignore[arg-type]
                words.setdefault(name.casefold().rstrip("."), number * is_month)
    return words


def _seconds(clock: re.Match[str]) -> float:
    hour, minute, second, half, sign, offset_hours, offset_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = (3600 * int(offset_hours or 0) + 60 * int(offset_minutes or 0)) * (-1 if sign == "-" else 1)
    return 3600 * hours + 60 * int(minute) + float(second or 0) - offset


def _spelling(label: Any) -> _Spelling | None:
    """Split a label into its numbers, or return None if nothing in it speaks of time."""
    if not isinstance(label, str) or len(label) > 80:
        return None
    clock = _CLOCK.search(text := _PACKED_CLOCK.sub(r" \1:\2:\3", label.casefold()))
    text = _DIGITS_ONLY.sub(r"\1 \2 \3", text.replace(clock[0], " ") if clock else text)
    words = re.findall(r"[^\W\d_]+", text)
    unmarked = [word for word in words if not _MARKS.fullmatch(word)]
    # A weekday comes first, and in some languages it is spelled like a month.
    month = [number for word in unmarked if (number := _calendar_words().get(word))][-1:]
    digits = re.findall(r"\d+", text)
    if any(len(part) > 4 for part in digits):
        return None
    roles = "".join("y" if len(part) == 4 and 1000 <= int(part) <= 2500 else "?" for part in digits) + "m" * len(month)
    understood = all(word in _calendar_words() for word in unmarked)
    marked = _ONE_PART.fullmatch(text) or (understood and len(words) > len(unmarked) and len(digits) > 1)
    if clock or roles.strip("?") or marked or _THREE_FIELDS.match(text):
        return _Spelling(roles, [*map(int, digits), *month], _seconds(clock) if clock else 0, understood)
    return None


def _dates(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the dates in days, if they are dates."""
    if month.min() >= 1 and month.max() <= 12 and day.min() >= 1 and day.max() <= 31:
        year = (1900 if year[0] > 68 else 2000) + np.unwrap(year, period=100) if year.max() < 100 else year
        yield (12 * (year - 1970) + month - 1).astype("M8[M]").astype("M8[D]").astype(np.int64) + day


def _readings(roles: str, columns: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the days, or numbers that rise with them, for each possible meaning of the labels' numbers."""
    if len(roles) == 3:
        for order in ("dym", "ydm") if "m" in roles else ("ymd", "dmy", "mdy"):
            if all(role in ("?", meaning) for role, meaning in zip(roles, order, strict=True)):
                yield from _dates(*(columns[order.index(meaning)] for meaning in "ymd"))
    if len(roles) < 3 or roles in ("y??", "y???"):
        places = 10_000.0 ** np.arange(len(roles))
        if roles.startswith("y") or "y" not in roles:
            yield places[::-1] @ columns
        if not roles.startswith("y"):
            yield places @ columns


def spelled_times(labels: Sequence[Any]) -> tuple[list[Float[np.ndarray, " n"]], bool]:
    """Return the labels' possible readings as numbers, with NaN for a label unlike the rest, such as "Total".

    Also return whether they are surely dates. Without a year, or with unknown words, they may repeat or wrap round.
    """
    if not any(map(_spelling, labels[:3])):
        return [], False
    spellings = list(map(_spelling, labels))
    roles, count = Counter(each.roles for each in spellings if each).most_common(1)[0]
    alike = {position: each for position, each in enumerate(spellings) if each and each.roles == roles}
    if 2 * count <= len(labels):
        return [], False
    columns = np.array([each.numbers for each in alike.values()], np.int64).T
    readings = []
    for days in _readings(roles, columns):
        readings.append(np.full(len(labels), np.nan))
        readings[-1][list(alike)] = _DAY * days + np.array([each.seconds for each in alike.values()])
    return readings, ("y" in roles or len(roles) == 3) and all(each.understood for each in alike.values())
