"""The rows between --from and --to.

A bound is read by the grammar that reads the file, and stands for its whole period: --to 2023 keeps all of that year.
"""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool

from barbs_jax._time.dates import text_parts, times_from_parts
from barbs_jax._time.spelling import spelling_of
from barbs_jax._time.text_cells import tidy

_LENGTHS = {
    "year": {"years": 1},
    "half": {"months": 6},
    "quarter": {"months": 3},
    "month": {"months": 1},
    "week": {"days": 7},
    "day": {"days": 1},
}


def _parsed(text: str, order: str | None) -> object:
    return times_from_parts(text_parts(np.array([text], object)), order, []).values[0]


def _date_bound(text: str, is_end: bool, zone: object, order: str | None) -> pd.Timestamp:
    """Return the first or last instant that a date names: 2023-09 is the whole of September."""
    spelling = spelling_of(tidy(text))
    if spelling is None or not spelling.has("year", "short"):
        raise ValueError(text)
    bound = _parsed(text, order)
    if not isinstance(bound, pd.Timestamp):  # a year; or a month such as 2011-12, which looks like a span of years
        bound = pd.Timestamp(np.datetime64(f"{bound}-{int(text[-2:]) if spelling.has('month') else 1:02}", "us"))
    if is_end and not spelling.has("hour"):
        frequency = "month" if spelling.has("short") else spelling.frequency
        bound += pd.DateOffset(**_LENGTHS[frequency])
        bound -= pd.Timedelta(microseconds=1).as_unit("us")
    if bound.tz is not None and zone is not None:
        return bound
    return bound.tz_localize(zone, ambiguous=not is_end, nonexistent="shift_forward")


def bound_of(times: pd.Index, text: str, is_end: bool, order: str | None) -> object:
    """Return the first time that a text names, or the last, in the terms of some times."""
    if isinstance(times, pd.DatetimeIndex):
        return _date_bound(text, is_end, times.tz, order)
    if not isinstance(times, pd.TimedeltaIndex):
        return float(
            re.sub(r"^(?:FY ?)?(\d{4})(?:[-/]\d\d|[-/]\d{4})?$", r"\1", text) if _are_years(times, text) else text
        )
    spelling = spelling_of(text)
    if spelling is None or not spelling.is_clock:
        return pd.Timedelta(text)
    clock = pd.Timedelta(_parsed(text, order))
    next_day = clock < times[0] and clock + pd.Timedelta(days=1) <= times[-1]
    return clock + pd.Timedelta(days=int(next_day))


def _are_years(times: pd.Index, text: str) -> bool:
    """Return whether a bound such as 1990-91 names a fiscal year."""
    years = re.findall(r"\d+", text)
    return times.dtype.kind == "i" and (
        len(years) == 1 or (len(years) == 2 and (int(years[0]) + 1 - int(years[1])) % 100 == 0)
    )


def within(times: pd.Index, first: str | None, last: str | None, order: str | None) -> Bool[np.ndarray, " rows"]:
    """Return which times lie from ``first`` to ``last``, both included."""
    inside = np.ones(len(times), bool)
    for flag, text in (("--from", first), ("--to", last)):
        if text is None:
            continue
        try:
            bound = bound_of(times, text, flag == "--to", order)
        except (ValueError, OverflowError):
            if isinstance(times, pd.DatetimeIndex):
                message = "is not a clear date. Write it as 2023, 2023-09, 2023Q3 or 2023-09-30."
            else:
                message = f"does not match the times, which run from {times[0]} to {times[-1]}."
            raise ValueError(f"{flag} {text} {message}") from None
        inside &= times <= bound if flag == "--to" else times >= bound
    return inside


def in_iso_form(text: str, order: str) -> str:
    """Return a date whose day and month could be swapped as ISO writes it, and anything else as it is."""
    if not ((spelling := spelling_of(tidy(text))) and spelling.has("lead") and spelling.has("year")):
        return text
    try:
        return pd.Timestamp(_parsed(text, order)).isoformat().removesuffix("T00:00:00")
    except ValueError:
        raise ValueError(f"{text} is no date in the order {order}. Correct it, or --date-order.") from None
