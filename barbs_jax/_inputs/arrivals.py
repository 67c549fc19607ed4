"""Values that arrive after a history, singly or in blocks: their checks, positions, labels and steps."""

import math
import sys
from collections.abc import Iterable
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._inputs.containers import unwrap
from barbs_jax._inputs.observed import NotFiniteError, as_floats, axis_of
from barbs_jax._text import printable
from barbs_jax._time.clock import clock_of, meant_times
from barbs_jax._time.labels import Axis
from barbs_jax._time.pace import Pace

_EXAMPLES = 64  # of the history's labels, beside which new text is read, since one date may not show its order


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

    def __init__(self, history: Axis, times: Any, paces: list[Pace], tick: float) -> None:
        self.history, self.length, self._paces = history, history.length, paces
        self._tick, self._elapsed = tick, 0.0  # in the season's steps from the first row, and the trend's from the last
        # Labels that repeat or fall, such as the hours of each day, set no order.
        self._has_order = times is not None and bool(np.mean(times[1:] > times[:-1]) > 0.99)
        self._last: Any = None if times is None else times[-1:]  # the latest time that was given
        self._is_last_row = True  # that time is the last row's

    @classmethod
    def after(
        cls, history: Axis, period: float, *, has_slope: bool
    ) -> tuple["Stream", Int[np.ndarray, " length"], Float[np.ndarray, " length"]]:
        """Return the stream that follows a history, and that history's steps as a season and a trend count them."""
        clock, times = clock_of(history), meant_times(history)
        wanted = (period > 1, clock.ticks(period)), (has_slope, clock.times)
        paces = [Pace.of(times, steps) if is_needed else Pace() for is_needed, steps in wanted]
        ticks, elapsed = (np.append(0, pace.steps(times, history.length - 1).cumsum()) for pace in paces)
        return cls(history, times, paces, ticks[-1]), np.rint(ticks).astype(np.int64), elapsed - elapsed[-1]

    def _times(self, axis: Axis) -> Any:
        """Return the last time and those of some new labels, if they have any; or raise unless they follow it."""
        if self._last is None or axis.labels is None:
            return None
        if axis.kind == self.history.kind == "text":
            known = self.history.labels[:: self.history.length // _EXAMPLES + 1]
            times = meant_times(Axis(len(known) + axis.length, known.append(axis.labels).rename(known.name)))
            times = None if times is None else times[len(known) :]
        else:
            times = meant_times(axis)
        try:
            is_later = times[0] > self._last[0]
        except TypeError:
            raise ValueError(
                f"The new labels, such as {printable(str(axis.labels[0]))}, are not like the history's, such as "
                f"{printable(str(self.history.labels[-1]))}. Give both the same type and time zone."
            ) from None
        if self._has_order and not is_later:
            raise ValueError(
                f"The new values begin at {times[0]}, and the watch has reached {self._last[0]}. Give only later ones."
            )
        if (zone := getattr(self._last, "tz", None)) is not None:
            return self._last.append(times.tz_convert(zone))
        return np.append(np.asarray(self._last), np.asarray(times))

    def extend(self, x: Any, time: Any) -> Iterable[tuple[Place, float, int, float]]:
        """Take some new values, or raise. Return each with its place, and its steps as a season and a trend count."""
        if isinstance(x, float) and time is None and not math.isinf(x):  # the commonest call needs no array
            self.length, self._tick, self._elapsed = self.length + 1, self._tick + 1, self._elapsed + 1
            self._is_last_row = False
            return [(Place(self.length - 1, None, 0), float(x), round(self._tick), self._elapsed)]
        values, axis = _checked(x, time)
        if (infinite := np.isinf(values)).any():
            raise NotFiniteError(
                f"The value at position {self.length + int(infinite.argmax())} is infinite. Correct it, or give NaN."
            )
        if not len(values):
            return []
        times = self._times(axis)
        steps = np.array([pace.steps(times, len(values)) for pace in self._paces])
        steps[:, 0] = steps[:, 0] if self._is_last_row else 1
        ticks, elapsed = np.column_stack([(self._tick, self._elapsed), steps]).cumsum(1)[:, 1:].tolist()
        places = map(Place, count(self.length), repeat(axis), range(len(values)))
        self.length, self._tick, self._elapsed = self.length + len(values), ticks[-1], elapsed[-1]
        self._last, self._is_last_row = self._last if times is None else times[-1:], times is not None
        return zip(places, values.tolist(), map(round, ticks), elapsed, strict=True)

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
