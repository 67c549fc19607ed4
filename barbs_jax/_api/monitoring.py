"""`Monitor`: a watch that takes labelled values, describes its alarms and goes on after them."""

import math
import warnings
from typing import Any

from barbs_jax._api.alarm import Alarm
from barbs_jax._api.history import begun
from barbs_jax._diagnostics import ModelWarning
from barbs_jax._drivers.devices import refuse_jit
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._inputs.arrivals import Place, Stream
from barbs_jax._inputs.observed import observe
from barbs_jax._monitoring.on_host import Reported, Watcher
from barbs_jax._monitoring.settings import Watched, WatchSettings
from barbs_jax._options import Direction, MinJump, Options, Season
from barbs_jax._seasons.adjusting import periods_of
from barbs_jax._text import counted, worded


class Monitor:
    """Watches new values for a change from a history, and alarms as soon as the evidence allows.

    After an alarm it goes on at once from the new level, with an alpha of its own.

    Args:
        history: One series: 30 values or more, and three cycles of any season. If it holds changes, the level is that
            since the last.
        alpha: The chance of any false alarm in the whole watch.
        horizon: The number of new values that alpha covers; None for all that will ever come.
        change: ``"mean"``; ``"trend"``, for a departure from a line or from steady growth; or ``"variance"``.
        season: The steps in a cycle, or ``"auto"`` to look for one in the history.
        key: For the search for changes in the history. The watch itself draws nothing.
        time: A label for each value of the history. By default a pandas index.
        direction: ``"up"`` or ``"down"`` to hear only of rises, or only of falls.
        min_jump: The least change to hear of, in the data's units or as a percentage such as ``"5%"``.

    Attributes:
        alarms: Every `Alarm` so far.
        model_warning: What is wrong with the history, if anything.

    Warns:
        ModelWarning: If the history has a trend or a season that is not allowed for, or shows no level.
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
        direction: Direction = "both",
        min_jump: MinJump = None,
    ) -> None:
        refuse_jit("Monitor", "use bx.monitor.init and bx.monitor.step")
        host_words(key)
        observed = observe(history, "drop", time)
        count = len(observed.values)
        WatchSettings.of(alpha, horizon, change, None, direction, min_jump).check_history(count, observed.axis.length)
        periods = periods_of(observed, Options(season=season))
        self._settings = settings = WatchSettings.of(alpha, horizon, change, periods, direction, min_jump)
        self._stream, ticks, times = Stream.after(observed.axis, float(settings.period), has_slope=settings.has_slope)
        settings.check_history(count, ticks[-1] + 1)
        phases = settings.bins_of(observed.present(ticks))
        first, self._since, self._warning = begun(observed, phases, observed.present(times), periods, settings, key)
        self._watcher = Watcher(first, settings, observed.values.min(), observed.values.max())
        self._change, self._watched = change, 0
        self._bands: list[tuple[float, float]] | None = None  # of each value watched, if they are to be plotted
        self.alarms: list[Alarm] = []
        self.model_warning = self._warning and worded(self._warning, flags=False)
        if self.model_warning:
            warnings.warn(self.model_warning, ModelWarning, stacklevel=2)

    def update(self, new_values: Any, time: Any = None) -> Alarm | None:
        """Take one value or several, and return the first alarm among them, if any. `alarms` has them all.

        NaN and None are skipped. ``time`` gives their labels, by default a pandas index. Values that are refused leave
        the watch as it was.
        """
        arrivals, earlier, watched = self._stream.extend(new_values, time), len(self.alarms), self._watched
        for place, value, tick, elapsed in arrivals:
            if not math.isnan(value):
                phase = 0 if self._settings.period == 1 else self._settings.bins_of(tick)
                if self._bands is not None:
                    self._bands.append(self._watcher.band(phase, elapsed))
                if found := self._watcher.take(place, value, phase, elapsed):
                    self.alarms.append(self._alarm(place, found))
                self._watched += 1
        if (horizon := self._settings.horizon) and watched <= horizon < self._watched:
            message = (
                f"The horizon of {horizon:,} values has passed. Each further horizon adds alpha to the chance of a "
            )
            warnings.warn(f"{message}false alarm; give no horizon to watch for ever.", RuntimeWarning, stacklevel=2)
        return self.alarms[earlier] if len(self.alarms) > earlier else None

    def _alarm(self, place: Place, found: Reported) -> Alarm:
        """Describe the alarm that a value raised."""
        time, first, low, high = (each.position for each in (place, *found.places))
        labels, texts, as_json = zip(*map(self._stream.label, (place, *found.places)), strict=True)
        sizes = found.before, found.after, self._change
        return Alarm(time, first, (low, high), *sizes, labels[0], labels[1], labels[2:], found.expected, texts, as_json)

    def __repr__(self) -> str:
        found = counted(len(self.alarms), "alarm") if self.alarms else "no alarm so far"
        new = counted(self._stream.length - self._stream.history.length, "new value")
        return f"Monitor({self._change}, alpha {self._settings.alpha:g}: {found} in {new})"
