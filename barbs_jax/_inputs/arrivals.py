"""Values that arrive after a history, singly or in blocks: their checks, positions, labels and steps."""

import math
import sys
from collections.abc import Iterable
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._inputs.containers import unwrap
from barbs_jax._inputs.observed import NotFiniteError, as_floats, axis_of
from barbs_jax._text import printable
from barbs_jax._time.labels import Axis
from barbs_jax._time.pace import Pace, ordered_times


class Place(NamedTuple):
    """Where a value stands in the stream, and among the labels that came with it."""

    position: int
    axis: Axis | None
    row: int


def _checked(x: Any, time: Any) -> tuple[Float[np.ndarray, " k"], Axis]:
    if (
        np.isscalar(x)
        or getattr(x, "ndim", None) == 0
        or x is None
        or x is getattr(sys.modules.get("pandas"), "NA", None)
    ):
        x, time = np.reshape(x, 1), time if time is None or np.ndim(time) else [time]
    values = as_floats((column := unwrap(x)).values)
    return values, axis_of(column, len(values), time) if len(values) else Axis(0)


class Stream:
    """A history, and how far the values after it have come."""

    def __init__(self, history: Axis, pace: Pace) -> None:
        times = ordered_times(history)
        self.history, self.length, self._pace, self._tick = history, history.length, pace, int(pace.ticks(history)[-1])
        # Labels that repeat or fall, such as the hours of each day, set no order.
        self._has_order = times is not None and bool((np.diff(times).astype(float) > 0).mean() > 0.99)
        self._time: Any = None if times is None else times[-1]  # of the last value, for its pace
        self._label: Any = None if times is None else history.labels[-1]

    def _check_order(self, first: Any) -> None:
        try:
            is_later = first > self._label
        except TypeError:
            raise ValueError(
                f"The new labels, such as {printable(str(first))}, are not like the history's, such as {self._label}. "
                "Give both the same type and time zone."
            ) from None
        if self._has_order and not is_later:
            raise ValueError(
                f"The new values begin at {first}, and the watch has reached {self._label}. Give only later ones."
            )

    def extend(self, x: Any, time: Any) -> Iterable[tuple[Place, float, int]]:
        """Take some new values, or raise. Return each with its place, and its steps from the history's first."""
        if isinstance(x, float) and time is None and not math.isinf(x):  # the commonest call needs no array
            self.length, self._tick, self._time = self.length + 1, self._tick + 1, None
            return [(Place(self.length - 1, None, 0), float(x), self._tick)]
        values, axis = _checked(x, time)
        if (infinite := np.isinf(values)).any():
            raise NotFiniteError(
                f"The value at position {self.length + int(infinite.argmax())} is infinite. Correct it, or give NaN."
            )
        times = None if self._label is None else ordered_times(axis)
        if times is not None:
            self._check_order(axis.labels[0])
        ticks = (self._tick + self._pace.steps(self._time, times, len(values)).cumsum()).tolist()
        places = map(Place, count(self.length), repeat(axis), range(len(values)))
        if ticks:
            self.length, self._tick = self.length + len(values), ticks[-1]
            self._time, self._label = (None, self._label) if times is None else (times[-1], axis.labels[-1])
        return zip(places, values.tolist(), ticks, strict=True)

    def label(self, place: Place) -> tuple[Any, str, Any]:
        """Return a value's label as it is, as text and as JSON. It reads like the history's, whatever its block."""
        position, axis, row = place
        if axis is None or axis.labels is None or (self.history.labels is None and axis.kind == "number"):
            return position, str(position), position
        own = Axis(1, axis.labels[row : row + 1])
        if own.kind != "datetime" or self.history.kind != "datetime":
            return own.labels[0], own.text([0])[0], own.as_json([0])[0]
        import pandas as pd

        beside = Axis(self.history.length + 1, pd.Index(self.history.labels).append(pd.Index(own.labels)))
        last = self.history.length
        return own.labels[0], beside.text([last - 1, last])[1], beside.as_json([last - 1, last])[1]
