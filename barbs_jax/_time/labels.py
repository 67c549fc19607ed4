"""The labels of a series' positions: looking them up, and writing them for people and as JSON.

The search knows only positions. An `Axis` keeps the caller's labels as they came, so that results speak in them.
"""

import datetime
import numbers
import re
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from barbs_jax._time.calendar import seconds_from_first
from barbs_jax._time.numbered import are_years
from barbs_jax._time.zones import portable_zone


class Axis(NamedTuple):
    """The labels of a caller's series. Without labels, a position is its own."""

    length: int
    labels: Any = None
    known: Int[np.ndarray, " k"] | None = None  # the labelled positions, if a stored result kept only some

    @property
    def kind(self) -> str:
        """One of position, datetime, period, timedelta, number and text."""
        if self.labels is None:
            return "position"
        if hasattr(self.labels, "to_timestamp"):
            return "period"
        return {"M": "datetime", "m": "timedelta", **dict.fromkeys("iuf", "number")}.get(self.labels.dtype.kind, "text")

    @property
    def is_years(self) -> bool:
        """Whether the labels are numbers that look like years."""
        return self.kind == "number" and are_years(np.asarray(self.at([0, self.length])))

    def at(self, positions: Any) -> Any:
        """Return the labels at the positions; one past the end gives the last."""
        positions = np.minimum(np.asarray(positions, np.int64), self.length - 1)
        if self.labels is None:
            return positions
        return self.labels[positions if self.known is None else np.searchsorted(self.known, positions)]

    def as_json(self, positions: Any) -> list[Any]:
        """Return labels as JSON values: numbers, or text with dates in ISO form."""
        labels, kind = self.at(positions), self.kind
        if kind in ("position", "number"):
            return [label if np.isfinite(label) else None for label in np.asarray(labels, object).tolist()]
        if kind == "period":
            in_iso_form = labels.freqstr in ("M", "D", "Y-DEC")
            if in_iso_form:
                return list(map(str, labels))
            return Axis(len(labels), period_starts(labels)).as_json(np.arange(len(labels)))
        if kind == "timedelta" or getattr(labels, "tz", None) is not None:
            return [label.isoformat() for label in labels]
        if kind == "datetime":
            times = np.asarray(labels)
            unit: Any = next(unit for unit in ("D", "s", "us", "ns") if (times.astype(f"M8[{unit}]") == times).all())
            return np.datetime_as_string(times, unit=unit).tolist()
        return list(map(_label_text, labels))

    def text(self, positions: Any) -> list[str]:
        """Return labels as people read them, with dates as precise as the data, or else as positions."""
        positions = np.minimum(np.asarray(positions, np.int64), self.length - 1)
        if self.known is not None and not (is_known := np.isin(positions, self.known)).all():
            known = iter(self.text(positions[is_known]))
            return [next(known) if each else f"position {at}" for at, each in zip(positions, is_known, strict=True)]
        if self.kind == "datetime":
            return _date_texts(self.at(np.append([0, self.length - 1], positions)), self.length)[2:]
        return list(map(str, self.at(positions) if self.kind in ("period", "timedelta") else self.as_json(positions)))

    def to_dict(self, positions: Int[np.ndarray, " k"] | None) -> dict[str, Any]:
        """Describe the axis, with the labels of the given positions or of all."""
        if self.labels is None:
            return {"kind": "position"}
        kept = np.arange(self.length) if positions is None else np.unique(np.minimum(positions, self.length - 1))
        zone, labels = getattr(self.labels, "tz", None), self.as_json(kept)
        return {
            "kind": self.kind,
            "positions": None if positions is None else kept.tolist(),
            "labels": labels,
            "frequency": self.labels.freqstr if self.kind == "period" else None,
            "time_zone": None if zone is None else str(portable_zone(str(zone), labels)),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any], length: int) -> "Axis":
        """Undo `to_dict`."""
        if stored["kind"] == "position":
            return cls(length)
        import pandas as pd

        labels: Any = pd.Index(stored["labels"])
        if stored["kind"] == "period":
            labels = pd.PeriodIndex(labels, freq=stored["frequency"])
        elif stored["kind"] == "timedelta":
            labels = pd.to_timedelta(labels)
        elif stored["kind"] == "datetime":
            labels = _stored_dates(stored["labels"], stored["time_zone"])
        return cls(length, labels, None if stored["positions"] is None else np.array(stored["positions"], np.int64))


def period_starts(periods: Any) -> np.ndarray:
    """Return the time at which each period starts."""
    try:
        return np.asarray(periods.to_timestamp())
    except ValueError:  # pandas 2 converts to nanoseconds, which do not reach before 1677
        return periods.asfreq("s", "start").asi8.astype("M8[s]")


def _date_texts(dates: Any, length: int) -> list[str]:
    """Return dates to the year, month, day, minute or finer. The first two are the ends of a series of some length."""
    is_zoned = getattr(dates, "tz", None) is not None
    times = np.asarray(dates.tz_localize(None) if is_zoned else dates)
    step = seconds_from_first(times[:2])[1] / 86400 / max(length - 1, 1)

    def is_whole(unit: str, shift: int = 0) -> bool:
        shifted = times + np.timedelta64(shift, "D")
        return bool((shifted.astype(f"M8[{unit}]").astype(times.dtype) == shifted).all())

    coarse = (unit for unit, days in (("Y", 365), ("M", 28)) if step >= days and (is_whole(unit) or is_whole(unit, 1)))
    fine = (
        unit
        for unit, days in (("D", 0.9), ("m", 6e-4), ("s", 0), ("ms", 0), ("us", 0))
        if abs(step) >= days and is_whole(unit)
    )
    unit: Any = next(coarse, None) or next(fine, "ns")
    texts = [text.replace("T", " ") for text in np.datetime_as_string(times, unit=unit).tolist()]
    if is_zoned and unit not in ("Y", "M", "D"):
        return [text + re.sub(r".*T[\d:.]+", "", date.isoformat()) for text, date in zip(texts, dates, strict=True)]
    return texts


def _label_text(label: Any) -> str:
    """Return a label as text, with the dates in a tuple as people write them."""
    if not isinstance(label, tuple) or all(isinstance(part, str | numbers.Number) for part in label):
        return str(label)
    return "({})".format(", ".join(str(part).removesuffix(" 00:00:00") for part in label))


def _stored_dates(labels: list[str], zone: str | None) -> Any:
    import pandas as pd

    from barbs_jax._time.indexes import date_index

    try:
        dates = pd.to_datetime(labels, format="ISO8601", utc=zone is not None)
    except ValueError:  # an offset with seconds, or a year that pandas 2 cannot parse
        dates = date_index(
            np.array(labels, "M8") if zone is None else list(map(datetime.datetime.fromisoformat, labels))
        )
    return dates if zone is None else dates.tz_convert(portable_zone(zone, labels))
