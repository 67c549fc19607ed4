"""Finding a time zone that can be stored by name and opened on any machine.

A zone's own description may be a path or a misleading abbreviation, so a name counts only if it gives the same offsets.
"""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError


def zones_named_in(description: str) -> Iterator[datetime.tzinfo]:
    """Yield the zones that a description may mean, such as ``tzfile('/usr/share/zoneinfo/Europe/Paris')``."""
    parts = max(re.findall(r"[\w/+-]+", description.rpartition("(")[2]), key=len, default="").split("/")
    for first in range(len(parts)):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            yield ZoneInfo("/".join(parts[first:]))


def portable_zone(description: str, labels: list[str]) -> datetime.tzinfo:
    """Return the described zone if it gives the ISO labels their offsets; else their one offset; else UTC."""
    times = list(map(datetime.datetime.fromisoformat, labels))
    for zone in zones_named_in(description):
        if all(time.astimezone(zone).utcoffset() == time.utcoffset() for time in times):
            return zone
    offsets = {time.utcoffset() or datetime.timedelta() for time in times}
    return datetime.timezone(offsets.pop()) if len(offsets) == 1 else datetime.UTC
