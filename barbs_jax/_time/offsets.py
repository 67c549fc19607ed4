"""Time zones and offsets in text.

Labels keep the local date and time that the text shows. Where its offsets change, a zone is found that has them all.
"""

from datetime import datetime, timedelta, timezone
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

# One zone for each common rule of daylight saving. Where two share an abbreviation, the earlier has it.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Lisbon", "Europe/Athens", "Europe/Moscow"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage"),
    *("America/Halifax", "America/St_Johns", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
)


@cache
def _offsets_by_name() -> dict[str | None, timedelta | None]:
    seasons = (datetime(2020, month, 1, tzinfo=ZoneInfo(zone)) for zone in reversed(_ZONES) for month in (1, 7))
    return {time.tzname(): time.utcoffset() for time in seasons} | {
        "MEZ": timedelta(hours=1),
        "MESZ": timedelta(hours=2),
    }


def named_offset(name: str) -> int | None:
    """Return the minutes by which a zone such as EST is ahead of UTC, if it is known."""
    offset = timedelta(0) if name in ("Z", "UTC", "GMT") else _offsets_by_name().get(name)
    return None if offset is None else offset // timedelta(minutes=1)


def _runs_one_way(times: pd.DatetimeIndex) -> bool:
    return (times.is_monotonic_increasing or times.is_monotonic_decreasing) and times.is_unique


def with_offsets(local: pd.DatetimeIndex, minutes: np.ndarray, notes: list[str]) -> pd.DatetimeIndex:
    """Return local times in a zone that has their offsets, or without one if that loses nothing of their order."""
    if minutes.min() == minutes.max() and abs(minutes[0]) < 24 * 60:
        return local.tz_localize(timezone(timedelta(minutes=int(minutes[0]))))
    instants = (local - minutes.astype("m8[m]")).tz_localize("UTC")
    for zone in _ZONES:
        if all(
            (instants[rows].tz_convert(zone).tz_localize(None) == local[rows]).all() for rows in (slice(9), slice(None))
        ):
            return instants.tz_convert(zone)
    if _runs_one_way(local) or _runs_one_way(local[instants.argsort()]):
        return local
    notes.append("the offsets differ, so times are given in UTC (--time-zone changes that)")
    return instants


def in_zone(times: pd.DatetimeIndex, name: str) -> pd.DatetimeIndex:
    """Return times in a named zone. The file's order tells the two passes through a repeated hour apart."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name} is not a time zone. Give --time-zone a name such as Europe/Paris.") from None
    if times.tz is not None:
        return times.tz_convert(name)
    step = -1 if times[0] > times[-1] else 1
    local = times[::step]
    second_pass = np.r_[False, local.to_numpy()[1:] <= np.maximum.accumulate(local.to_numpy())[:-1]]
    placed = local.tz_localize(name, ambiguous=~second_pass, nonexistent="NaT")
    if placed.hasnans:
        raise ValueError(f"The clocks of {name} skip {local[placed.isna().argmax()]}. Change --time-zone.")
    return placed[::step]


def zone_that_repeats(times: pd.DatetimeIndex, repeated: pd.Timestamp) -> str | None:
    """Return a zone whose clocks, by going back, account for all the repeats."""
    for zone in _ZONES:
        if repeated.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward") is pd.NaT:
            try:
                if in_zone(times, zone).is_unique:
                    return zone
            except ValueError:
                continue
    return None
