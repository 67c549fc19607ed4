"""The labels of a series' positions: checking their order, looking them up, and writing them as JSON."""

import re
import sys
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

_TIME_NAME = re.compile(r"year|date|time|period", re.IGNORECASE)
_DATE_TEXT = re.compile(r"\d{4}[-/]\d{1,2}|\d{4}-?Q\d|\d{1,2}[-/.]\d{1,2}[-/.]\d{4}")


def _text_as_times(labels: Any) -> Any:
    """Return the dates that labels spell, in whichever reading puts them in order; None if they are not dates."""
    import warnings

    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        readings = [pd.to_datetime(labels, errors="coerce", dayfirst=first, utc=True) for first in (False, True)]
    whole = [reading for reading in readings if not reading.hasnans]
    return next((reading for reading in whole if reading.is_monotonic_increasing), whole[0] if whole else None)


def _as_times(labels: Any, given: bool) -> Any:
    """Return the labels as times that must rise, or None if they need not be times."""
    kind = getattr(labels.dtype, "kind", "O")
    if kind in "Mm" or hasattr(labels, "to_timestamp"):
        return labels
    if kind in "iuf":
        # A frame that was sorted or reversed keeps its old row numbers, and those say nothing about time.
        years = labels.min() >= 1500 and labels.max() <= 2200 and kind != "b"
        return labels if given or years or _TIME_NAME.search(str(labels.name)) else None
    return _text_as_times(labels) if isinstance(labels[0], str) and _DATE_TEXT.match(labels[0]) else None


def _check_order(times: Any, labels: Any) -> None:
    unknown = np.asarray(times != times)
    if unknown.any():
        raise ValueError(f"The date at position {unknown.argmax()} is missing. Fill it in or remove that row.")
    rising = np.asarray(times[1:] > times[:-1])
    if rising.all():
        return
    first = int(rising.argmin()) + 1
    if times[first] == times[first - 1]:
        raise ValueError(
            f"The date {labels[first]} is repeated at position {first}. Select one series, or combine the repeats, "
            "for example with groupby(level=0).mean()."
        )
    problem = f"out of order at position {first} ({labels[first]})" if rising.any() else "in descending order"
    raise ValueError(f"The dates are {problem}. Sort the series into time order first, for example with sort_index().")


def checked_labels(labels: Any, length: int, *, given: bool) -> Any:
    """Return labels as a NumPy array or a pandas Index, or None if they only count. Dates must rise."""
    if labels is None:
        return None
    if not hasattr(labels, "__len__") or len(labels) != length or np.ndim(labels) != 1:
        raise ValueError(f"time must hold one label for each of the {length} values.")
    if not (given and isinstance(labels, np.ndarray) and labels.dtype.kind in "iufM"):
        import pandas as pd

        if "polars" in sys.modules and isinstance(labels, sys.modules["polars"].Series):
            labels = labels.to_numpy()
        labels = labels if isinstance(labels, pd.Index) else pd.Index(labels)
        if labels.dtype.kind == "i" and labels.equals(pd.RangeIndex(length)):
            return None
        if isinstance(labels, pd.MultiIndex):
            varying = [level for level in range(labels.nlevels) if labels.get_level_values(level).nunique() > 1]
            dated = [level for level in varying if _as_times(labels.get_level_values(level), given=False) is not None]
            if dated and labels.get_level_values(dated[0]).dtype.kind not in "iuf":
                return checked_labels(labels.get_level_values(dated[0]), length, given=False)
            return labels.to_flat_index()
        if labels.inferred_type in ("date", "datetime"):
            labels = pd.DatetimeIndex(labels)
    else:
        labels = labels.copy()
    times = _as_times(labels, given) if length else None
    if times is not None:
        _check_order(times, labels)
    return labels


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

    def at(self, positions: Any) -> Any:
        """Return the labels at the positions; one past the end gives the last."""
        positions = np.minimum(np.asarray(positions, np.int64), self.length - 1)
        if self.labels is None:
            return positions
        return self.labels[positions if self.known is None else np.searchsorted(self.known, positions)]

    def plain(self, positions: Any) -> list[Any]:
        """Return labels as JSON values: numbers, or text with dates in ISO form."""
        labels, kind = self.at(positions), self.kind
        if kind in ("position", "number"):
            return [label if np.isfinite(label) else None for label in np.asarray(labels, object).tolist()]
        if kind == "period":
            in_iso_form = labels.freqstr in ("M", "D", "Y-DEC")
            starts = Axis(len(labels), labels.to_timestamp())
            return list(map(str, labels)) if in_iso_form else starts.plain(np.arange(len(labels)))
        if kind == "timedelta" or getattr(labels, "tz", None) is not None:
            return [label.isoformat() for label in labels]
        if kind == "datetime":
            times = np.asarray(labels)
            unit: Any = next(unit for unit in ("D", "s", "us", "ns") if (times.astype(f"M8[{unit}]") == times).all())
            return np.datetime_as_string(times, unit=unit).tolist()
        return list(map(str, labels))

    def text(self, positions: Any) -> list[str]:
        """Return labels as people read them."""
        return list(map(str, self.at(positions) if self.kind in ("period", "timedelta") else self.plain(positions)))

    def to_dict(self, positions: Int[np.ndarray, " k"] | None) -> dict[str, Any]:
        """Describe the axis, with the labels of the given positions or of all."""
        if self.labels is None:
            return {"kind": "position"}
        kept = np.arange(self.length) if positions is None else np.unique(np.minimum(positions, self.length - 1))
        zone = getattr(self.labels, "tz", None)
        return {
            "kind": self.kind,
            "positions": None if positions is None else kept.tolist(),
            "labels": self.plain(kept),
            "frequency": self.labels.freqstr if self.kind == "period" else None,
            "time_zone": None if zone is None else str(zone),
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
            labels = pd.to_datetime(labels, format="ISO8601", utc=stored["time_zone"] is not None)
            labels = labels.tz_convert(stored["time_zone"]) if stored["time_zone"] else labels
        return cls(length, labels, None if stored["positions"] is None else np.array(stored["positions"], np.int64))
