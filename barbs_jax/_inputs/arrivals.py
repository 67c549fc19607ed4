"""Values that arrive after a history, singly or in blocks: their checks, positions, labels and steps."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._inputs.containers import unwrap
from barbs_jax._inputs.observed import NotFiniteError, as_floats, axis_of
from barbs_jax._libraries import is_from
from barbs_jax._text import printable
from barbs_jax._time.labels import Axis
from barbs_jax._time.pace import Pace, ordered_times

_UNLABELLED = Axis(1)


class Arrivals(NamedTuple):
    """The checked values of one update."""

    origin: int  # the position of the first
    values: Float[np.ndarray, " k"]
    axis: Axis
    ticks: Int[np.ndarray, " k"]  # steps from the history's first value


def _checked(x: Any, time: Any) -> tuple[Float[np.ndarray, " k"], Axis]:
    if isinstance(x, float) and time is None:
        return np.array([x]), _UNLABELLED
    if x is None or is_from("pandas", "NAType", x) or (np.ndim(x) == 0 and not isinstance(x, str | bytes)):
        x, time = [x], time if time is None or np.ndim(time) else [time]
    values = as_floats((column := unwrap(x)).values)
    return values, axis_of(column, len(values), time) if len(values) else Axis(0)


class Stream(NamedTuple):
    """Where a stream has got to."""

    history: Axis
    pace: Pace
    length: int
    tick: int  # of the last value
    time: Any  # the same, from `ordered_times`
    instant: Any  # its label itself, if that has an order

    @classmethod
    def after(cls, history: Axis, pace: Pace) -> tuple["Stream", Int[np.ndarray, " n"]]:
        """Return the stream at the end of a history, and the ticks of that history."""
        times, n = ordered_times(history), history.length
        first, later, last = (None, None, None) if times is None else (times[0], times[1:], times[-1])
        ticks = np.append(0, pace.steps(first, later, n - 1).cumsum())
        return cls(history, pace, n, int(ticks[-1]), last, None if times is None else history.labels[-1]), ticks

    def _check_order(self, axis: Axis) -> None:
        try:
            # A history whose labels repeat or fall, such as hours of the day, sets no order.
            if axis.labels[0] > self.instant or not (np.diff(ordered_times(self.history)).astype(float) >= 0).all():
                return
        except TypeError:
            raise ValueError(
                f"The new labels, such as {axis.labels[0]!r}, are not like the history's, such as {self.instant!r}. "
                "Give both the same type and time zone."
            ) from None
        first, last = (printable(str(each)) for each in (axis.labels[0], self.instant))
        raise ValueError(f"The new values begin at {first}, and the watch has reached {last}. Give only later ones.")

    def extended(self, x: Any, time: Any) -> tuple[Arrivals, "Stream"]:
        """Return some new values and the stream after them; or raise."""
        values, axis = _checked(x, time)
        if (infinite := np.isinf(values)).any():
            raise NotFiniteError(
                f"The value at position {self.length + int(infinite.argmax())} is infinite. Correct it, or give NaN."
            )
        times = None if axis.labels is None or self.history.kind in ("position", "text") else ordered_times(axis)
        if times is not None and self.instant is not None:
            self._check_order(axis)
        ticks = self.tick + self.pace.steps(self.time, times, len(values)).cumsum()
        arrivals = Arrivals(self.length, values, axis, ticks)
        if not len(values):
            return arrivals, self
        last = (None, None) if times is None else (times[-1], axis.labels[-1])
        return arrivals, Stream(self.history, self.pace, self.length + len(values), int(ticks[-1]), *last)

    def label(self, axis: Axis, row: int, origin: int) -> tuple[Any, str, Any]:
        """Return a row's label as it is, as text and as JSON. It is written like the history's, whatever its block."""
        if axis.labels is None or (self.history.labels is None and axis.kind == "number"):
            return origin + row, str(origin + row), origin + row
        own = Axis(1, axis.labels[row : row + 1])
        if own.kind != "datetime" or self.history.kind != "datetime":
            return own.labels[0], own.text([0])[0], own.as_json([0])[0]
        import pandas as pd

        beside = Axis(self.history.length + 1, pd.Index(self.history.labels).append(pd.Index(own.labels)))
        last = self.history.length
        return own.labels[0], beside.text([last - 1, last])[1], beside.as_json([last - 1, last])[1]
