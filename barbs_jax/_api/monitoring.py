"""`Monitor`: a watch that takes labelled values, describes its alarms and goes on after them."""

import warnings
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._api import history_checks
from barbs_jax._api.alarm import Alarm
from barbs_jax._diagnostics import ModelWarning
from barbs_jax._drivers.devices import refuse_jit
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._inputs.arrivals import Arrivals, Stream
from barbs_jax._inputs.observed import observe
from barbs_jax._monitoring import on_host
from barbs_jax._monitoring.on_host import BLOCK, Trace
from barbs_jax._monitoring.onset import onset
from barbs_jax._monitoring.settings import Settings, Watched
from barbs_jax._monitoring.windows import LONGEST
from barbs_jax._options import Options, Season
from barbs_jax._seasons.adjusting import periods_of
from barbs_jax._text import counted
from barbs_jax._time.labels import Axis
from barbs_jax._time.pace import Pace

# Values after an alarm from which the new level is taken. More would leave the stream unwatched for longer; fewer would
# leave the next watch blunt for longer.
_SETTLING = 20


class _Taken(NamedTuple):
    """Some values present that were watched."""

    origin: int  # the position of the first value of their update
    rows: Int[np.ndarray, " k"]  # in that update
    axis: Axis
    values: Float[np.ndarray, " k"]
    phases: Int[np.ndarray, " k"]
    trace: Float[np.ndarray, "k fields"]


class Monitor:
    """Watches new values for a change from a quiet history, and alarms as soon as the evidence allows.

    After an alarm it takes the new level from the next 20 values, and begins a new watch with an alpha of its own.

    Args:
        history: One series in which nothing changed: 30 values or more, and three cycles of any season.
        alpha: The chance of any false alarm in the whole watch.
        horizon: The number of new values that alpha covers; None for all that will ever come.
        change: ``"mean"`` or ``"variance"``.
        season: The steps in a cycle, or ``"auto"`` to look for one in the history.
        key: For the search for changes in the history. The watch itself draws nothing.
        time: A label for each value of the history. By default a pandas index.

    Attributes:
        alarms: Every `Alarm` so far.
        model_warning: What is wrong with the history, if anything.

    Warns:
        ModelWarning: If the history holds a change or a trend.
    """

    def __init__(
        self,
        history: Any,
        alpha: float = Options.alpha,
        horizon: int | None = None,
        change: Watched = "mean",
        season: Season = None,
        key: Key = 0,
        *,
        time: Any = None,
    ) -> None:
        refuse_jit("Monitor", "use bx.monitor.init and bx.monitor.step")
        host_words(key)
        observed = observe(history, "drop", time)
        Settings.of(alpha, horizon, change, None).check_history(len(observed.values), observed.axis.length)
        periods = periods_of(observed, Options(season=season))
        self._settings = settings = Settings.of(alpha, horizon, change, periods)
        pace = Pace.of(observed.axis, float(settings.period)) if periods else Pace()
        self._stream, ticks = Stream.after(observed.axis, pace)
        settings.check_history(len(observed.values), ticks[-1] + 1)
        self._first = on_host.begin(observed.values, settings.bins_of(observed.present(ticks)), settings)
        self._flat, self._change, self._watched = self._first, change, 0
        self._latest: deque[_Taken] = deque()
        self._held = 0  # values in those
        self._settling: list[tuple[float, int]] | None = None  # the values since an alarm, with their phases
        self.alarms: list[Alarm] = []
        watch = on_host.unflattened(self._first, settings.bins)
        self._has_pattern = ~np.isnan(watch.pattern)
        self.model_warning = history_checks.doubt(observed, watch, change, periods, key)
        if self.model_warning:
            warnings.warn(self.model_warning, ModelWarning, stacklevel=2)

    def update(self, new_values: Any, time: Any = None) -> Alarm | None:
        """Take one value or several, and return the first alarm among them, if any. `alarms` has them all.

        NaN and None are skipped. ``time`` gives their labels, by default a pandas index. Values that are refused leave
        the watch as it was.
        """
        arrivals, self._stream = self._stream.extended(new_values, time)
        phases, earlier, watched = self._settings.bins_of(arrivals.ticks), len(self.alarms), self._watched
        rows = np.flatnonzero(~np.isnan(arrivals.values) & self._has_pattern[phases])
        while len(rows):
            take = self._watch if self._settling is None else self._settle
            rows = rows[take(arrivals, phases, rows[:BLOCK]) :]
        if (horizon := self._settings.horizon) and watched <= horizon < self._watched:
            message = f"The horizon of {horizon:,} values has passed. Each further one adds alpha to the chance of a "
            warnings.warn(f"{message}false alarm; give no horizon to watch for ever.", RuntimeWarning, stacklevel=2)
        return self.alarms[earlier] if len(self.alarms) > earlier else None

    def _watch(self, arrivals: Arrivals, phases: Int[np.ndarray, " k"], rows: Int[np.ndarray, " some"]) -> int:
        """Watch some rows until one alarms, and return how many were taken."""
        self._flat, trace = on_host.advance(self._flat, arrivals.values[rows], phases[rows], self._settings.bins)
        rows = rows[: len(trace)].copy()
        self._latest.append(
            _Taken(arrivals.origin, rows, arrivals.axis, arrivals.values[rows], phases[rows], trace.copy())
        )
        self._held, self._watched = self._held + len(rows), self._watched + len(rows)
        while self._held - len(self._latest[0].rows) >= LONGEST:
            self._held -= len(self._latest.popleft().rows)
        if on_host.has_alarmed(self._flat):
            self.alarms.append(self._alarm())
            self._latest, self._held, self._settling = deque(), 0, []
        return len(rows)

    def _settle(self, arrivals: Arrivals, phases: Int[np.ndarray, " k"], rows: Int[np.ndarray, " some"]) -> int:
        """Keep some rows that follow an alarm, begin the next watch once there are enough, and return how many."""
        kept = self._settling or []
        rows = rows[: _SETTLING - len(kept)]
        self._settling = kept = [*kept, *zip(arrivals.values[rows], phases[rows], strict=True)]
        if len(kept) == _SETTLING:
            self._flat = on_host.restart(self._first, np.transpose(kept), self._settings.bins)
            self._settling = None
        return len(rows)

    def _alarm(self) -> Alarm:
        """Describe the alarm that the last value raised."""
        watch, latest = on_host.unflattened(self._flat, self._settings.bins), self._latest
        values, phases, trace = (
            np.concatenate([getattr(each, name) for each in latest])[-LONGEST:]
            for name in ("values", "phases", "trace")
        )
        found = onset(values - watch.pattern[phases], Trace(*trace.T), watch)
        places = [(each, row) for each in latest for row in each.rows.tolist()][-LONGEST:]
        named = [places[at] for at in (-1, found.first, found.low, found.high)]
        time, first, low, high = (each.origin + row for each, row in named)
        labels, texts, as_json = zip(
            *(self._stream.label(each.axis, row, each.origin) for each, row in named), strict=True
        )
        sizes = found.before, found.after, self._change
        return Alarm(time, first, (low, high), *sizes, labels[0], labels[1], labels[2:], texts, as_json)

    def __repr__(self) -> str:
        found = counted(len(self.alarms), "alarm") if self.alarms else "no alarm so far"
        new = counted(self._stream.length - self._stream.history.length, "new value")
        return f"Monitor({self._change}, alpha {self._settings.alpha:g}: {found} in {new})"
