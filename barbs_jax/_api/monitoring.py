"""`Monitor`: a watch that takes labelled values, describes its alarms and goes on after them."""

import math
import warnings
from collections import deque
from typing import Any

import numpy as np

from barbs_jax._api import history_checks
from barbs_jax._api.alarm import Alarm
from barbs_jax._diagnostics import ModelWarning
from barbs_jax._drivers.devices import refuse_jit
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._inputs.arrivals import Place, Stream
from barbs_jax._inputs.observed import observe
from barbs_jax._monitoring import on_host
from barbs_jax._monitoring.onset import Trace, onset
from barbs_jax._monitoring.scalars import ON_HOST
from barbs_jax._monitoring.settings import Watched, WatchSettings
from barbs_jax._monitoring.watch import centre
from barbs_jax._monitoring.windows import LONGEST
from barbs_jax._options import Options, Season
from barbs_jax._seasons.adjusting import periods_of
from barbs_jax._text import counted
from barbs_jax._time.pace import Pace

# Values after an alarm from which the new level is taken. More would leave the stream unwatched for longer; fewer would
# leave the next watch blunt for longer.
_SETTLING = 20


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
        WatchSettings.of(alpha, horizon, change, None).check_history(len(observed.values), observed.axis.length)
        periods = periods_of(observed, Options(season=season))
        self._settings = settings = WatchSettings.of(alpha, horizon, change, periods)
        pace = Pace.of(observed.axis, float(settings.period)) if periods else Pace()
        self._stream, ticks = Stream(observed.axis, pace), pace.ticks(observed.axis)
        settings.check_history(len(observed.values), ticks[-1] + 1)
        self._first = on_host.begin(observed.values, settings.bins_of(observed.present(ticks)), settings)
        self._now, self._change, self._watched = self._first, change, 0
        self._pattern: list[float] = self._first.pattern.tolist()
        self._latest: deque[tuple[Place, float, float, float]] = deque(maxlen=LONGEST)  # each with its row of a `Trace`
        self._settling: list[float] | None = None  # the values since an alarm
        self.alarms: list[Alarm] = []
        self.model_warning = history_checks.warning(observed, self._first, change, periods, key)
        if self.model_warning:
            warnings.warn(self.model_warning, ModelWarning, stacklevel=2)

    def update(self, new_values: Any, time: Any = None) -> Alarm | None:
        """Take one value or several, and return the first alarm among them, if any. `alarms` has them all.

        NaN and None are skipped. ``time`` gives their labels, by default a pandas index. Values that are refused leave
        the watch as it was.
        """
        arrivals, earlier, watched = self._stream.extend(new_values, time), len(self.alarms), self._watched
        for place, value, tick in arrivals:
            typical = self._pattern[self._settings.bins_of(tick) if len(self._pattern) > 1 else 0]
            if not (math.isnan(value) or math.isnan(typical)):
                self._take(place, centre(ON_HOST, value, typical, self._now.unit))
        if (horizon := self._settings.horizon) and watched <= horizon < self._watched:
            message = (
                f"The horizon of {horizon:,} values has passed. Each further horizon adds alpha to the chance of a "
            )
            warnings.warn(f"{message}false alarm; give no horizon to watch for ever.", RuntimeWarning, stacklevel=2)
        return self.alarms[earlier] if len(self.alarms) > earlier else None

    def _take(self, place: Place, centred: float) -> None:
        """Watch a value; or keep it, if the level after an alarm is still being learned."""
        self._watched += 1
        if self._settling is not None:
            self._settling.append(centred)
            if len(self._settling) == _SETTLING:
                self._now, self._settling = on_host.restart(self._first, self._settling), None
            return
        level, (self._now, run) = self._now.forecast.level, on_host.advance(self._now, centred)
        self._latest.append((place, centred, self._now.forecast.error, level))
        if run:
            self.alarms.append(self._alarm(run))
            self._latest.clear()
            self._settling = []

    def _alarm(self, run: int) -> Alarm:
        """Describe the alarm that the last value raised."""
        places, *columns = zip(*self._latest, strict=True)
        found = onset(Trace(*map(np.array, columns)), run, self._now)
        named = [places[at] for at in (-1, found.first, found.low, found.high)]
        time, first, low, high = (each.position for each in named)
        labels, texts, as_json = zip(*map(self._stream.label, named), strict=True)
        sizes = found.before, found.after, self._change
        return Alarm(time, first, (low, high), *sizes, labels[0], labels[1], labels[2:], texts, as_json)

    def __repr__(self) -> str:
        found = counted(len(self.alarms), "alarm") if self.alarms else "no alarm so far"
        new = counted(self._stream.length - self._stream.history.length, "new value")
        return f"Monitor({self._change}, alpha {self._settings.alpha:g}: {found} in {new})"
