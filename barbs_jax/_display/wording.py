"""Numbers and periods as people read them: with the digits that mean something, and with units."""

import math
from collections.abc import Sequence

import numpy as np

ARROW = " -> "  # between what was and what is. "to" is kept for intervals.
_SECONDS = {"year": 365.25 * 86400, "month": 365.25 * 86400 / 12, "week": 7 * 86400, "day": 86400, "hour": 3600}
_SECONDS |= {"minute": 60, "second": 1}
_TINY = 1e-16  # a p-value below which its formula means nothing


def _magnitude(value: float) -> int | None:
    return math.floor(math.log10(abs(value))) if value and math.isfinite(value) else None


def last_digit(before: float, after: float, low: float = math.nan, high: float = math.nan) -> int:
    """Return the power of ten of the last digit that matters in a move.

    That is the second of its interval's half-width. Without one it is the third of the move, or of a level that stays.
    """
    change, reach = _magnitude(after / 2 - before / 2), _magnitude(high / 2 - low / 2)
    if reach is not None:
        return reach - 1 if change is None else max(reach - 1, change - 4)
    last = (_magnitude(after) or 0) - 2 if change is None else (_magnitude(after - before) or change) - 2
    return max(last, 0) if before % 1 == after % 1 == 0 else last


def number(value: float, last: int | None = None, *, signed: bool = False, grouped: bool = False) -> str:
    """Return a number up to the digit of some power of ten, which by default is its fourth; nothing for NaN."""
    size, sign = _magnitude(value) or 0, "+" * signed
    if math.isnan(value) or last is None:
        return "" if math.isnan(value) else f"{value:{sign}.0f}" if 4 <= size < 12 else f"{value:{sign}.4g}"
    if size >= 12 or last < -8 or math.isinf(value):
        return f"{value:{sign}.{np.clip(size - last + 1, 1, 15)}g}" if size >= last else "0"
    rounded = round(float(value), -last) + 0.0
    return f"{rounded:{sign if rounded else ''}{',' * grouped}.{max(-last, 0)}f}"


def percent(value: float, *, signed: bool = True) -> str:
    """Return a percentage: whole from 10 on, and otherwise with two digits."""
    return (
        ""
        if math.isnan(value)
        else number(value, min((_magnitude(value) or 1) - 1, 0), signed=signed, grouped=True) + "%"
    )


def pvalue(value: float) -> str:
    """Return a p-value with two digits, or with one if it is very small."""
    return f"<{_TINY:g}" if value < _TINY else f"{value:.0e}".replace("e-0", "e-") if value < 1e-4 else f"{value:.2g}"


def _duration(seconds: float) -> str:
    """Return a length of time in the largest unit of which it is a whole number, or else in which it is over 2."""
    counts = {unit: seconds / length for unit, length in _SECONDS.items()}
    whole = (unit for unit, count in counts.items() if 0.9 < count < 100 and abs(count - round(count)) < 0.005 * count)
    unit = next(whole, None) or next((unit for unit, count in counts.items() if count > 2), "second")
    count = (
        f"{counts[unit]:.3g}"
        if abs(counts[unit] - round(counts[unit])) >= 0.005 * counts[unit]
        else round(counts[unit])
    )
    return f"{'an' if unit == 'hour' else 'a'} {unit}" if count == 1 else f"{count} {unit}s"


def periods(lengths: Sequence[float], step: float | None) -> str:
    """Return some periods as "a day and a week", given a step in seconds; and without one, as numbers of values."""
    if step is None:
        return " and ".join(f"{length:g}" for length in lengths) + " values"
    return " and ".join(_duration(length * step) for length in lengths)
