"""From the changes that a user names, by label or by position, to splits of the values present."""

import datetime
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from barbs_jax._inputs.observed import Observed
from barbs_jax._text import printable
from barbs_jax._time.labels import Axis, period_starts

_OPTION = "known (--known)"


def _by_order(axis: Axis, change: Any) -> int | None:
    """Return the first position at or after a date, a duration or a number; None if it lies outside the labels."""
    import pandas as pd

    from barbs_jax._reading.ranges import bound_of

    labels = pd.Index(period_starts(axis.labels) if axis.kind == "period" else axis.labels)
    if isinstance(labels, pd.DatetimeIndex) and not isinstance(change, str):
        change = change.start_time if isinstance(change, pd.Period) else change
        change = pd.Timestamp(change).isoformat() if isinstance(change, datetime.date | np.datetime64) else str(change)
    bound = bound_of(labels, change, False, None) if isinstance(change, str) else change
    return int(np.argmax(labels >= bound)) if labels.min() <= bound <= labels.max() else None


def _by_label(axis: Axis, change: Any) -> int | None:
    """Return the position that a label names, or None."""
    if axis.kind == "position":
        return None
    if axis.kind == "text":
        texts = axis.text(np.arange(axis.length))
        matches = [at for at, text in enumerate(texts) if text == str(change) or axis.labels[at] == change]
        return matches[0] if matches else None
    from barbs_jax._time.dates import CellError

    try:
        return _by_order(axis, change)
    except CellError as error:
        if not error.flags:
            return None
        raise ValueError(f"{_OPTION} names {printable(str(change))}, which {error} Write it as 2024-06-05.") from None
    except (ValueError, TypeError, OverflowError):
        return None


def _position(axis: Axis, change: Any) -> int:
    """Return the position that a change names, or raise. A number is a label first only if the labels are numbers."""
    is_whole = isinstance(change, numbers.Integral) or (isinstance(change, str) and re.fullmatch(r"\d{1,18}", change))
    position = int(change) if is_whole and 0 <= int(change) < axis.length else None
    if position is not None and not isinstance(change, str) and axis.kind != "number":
        return position
    labelled = _by_label(axis, change)
    if (found := position if labelled is None else labelled) is not None:
        return found
    first, last = map(printable, axis.text([0, axis.length - 1]))
    named, positions = printable(str(change)), f"a position from 1 to {axis.length - 1}"
    if axis.kind == "position":
        raise ValueError(
            f"{_OPTION} names {named}, which is outside the series. It has no labels, so give {positions}."
        )
    raise ValueError(
        f"{_OPTION} names {named}, which is outside the series or not one of its labels. "
        f"Give a label between {first} and {last}, or {positions}."
    )


def splits(observed: Observed, changes: Sequence[Any], margin: int) -> Int[np.ndarray, " k"]:
    """Return the splits that some changes name, in order; or raise unless each has a margin of values on both sides."""
    axis, n = observed.axis, len(observed.values)
    positions = np.unique([_position(axis, change) for change in changes])
    found = observed.among_present(positions)
    for at in np.flatnonzero(np.diff(found, prepend=0, append=n) < margin)[:1]:
        names = list(map(printable, axis.text(positions[max(at - 1, 0) : at + 1])))
        place = "each other" if names[1:] else "the end" if at else "the start"
        raise ValueError(
            f"{_OPTION} names {' and '.join(names)}, too near {place} to be tested: a change needs {margin} values on "
            f"each side. {'Leave one out' if names[1:] else 'Give a longer series, or leave it out'}."
        )
    return found.astype(np.int64)
