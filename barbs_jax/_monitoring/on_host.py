"""A watch on the host, whose numbers are Python's. It describes each change and goes on. Nothing is compiled."""

import math
from collections import deque
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from barbs_jax._monitoring import watch
from barbs_jax._monitoring.onset import Trace, onset
from barbs_jax._monitoring.reporting import Pending, restarted
from barbs_jax._monitoring.scalars import ON_HOST, dot
from barbs_jax._monitoring.settings import WatchSettings
from barbs_jax._monitoring.watch import CONFIRMING, Watch
from barbs_jax._monitoring.windows import LONGEST, Signatures

_BAND = 1.96  # deviations on each side of an expected value


class Reported(NamedTuple):
    """A change to report."""

    places: list[Any]  # of its first value, and of the ends of its interval
    before: float
    after: float
    expected: float


@cache
def _shapes(count: int) -> Signatures:
    return Signatures.at(count, float)


class Watcher:
    """Takes values one at a time, with their times in steps from the end of the history."""

    def __init__(self, first: Watch, settings: WatchSettings, low: float, high: float) -> None:
        self.now: Watch = jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else np.asarray(leaf).item(), first)
        self._pending, self._origin, self._range = Pending.none(self.now, settings), 0.0, (low, high)
        self._season = list(zip(*(each.tolist() for each in first.baseline[:3]), strict=True))
        self._latest: deque[tuple[Any, ...]] = deque(maxlen=LONGEST)  # each a place, and its row of a `Trace`
        self._shape = [0.0] * len(self._season)  # what has been learned of the season since, in centred values
        self._found: Reported | None = None
        self._room = 0.0  # that is certainly left below the threshold, and spares most values a look at the windows

    def band(self, phase: int, time: float) -> tuple[float, float]:
        """Return the range in which 95% of values should lie, if nothing has changed."""
        now, (typical, deviation, is_shut), season = self.now, self._season[phase], self.now.baseline
        regression, terms = now.forecast.regression, now.watched(season.terms(typical, deviation, time - self._origin))
        fit, lasting = dot(regression.coefficients, terms), now.forecast.lasting(now.noise)
        if now.previous is None:
            fit += self._shape[phase] + lasting * now.forecast.distance
            reach = _BAND * math.sqrt(now.forecast.noise_variance(now.noise) * (1 - lasting**2))
        else:
            fit, reach = 0.0, _BAND * fit * math.sqrt(math.pi) / 2
        low, high = (season.scale.undone(ON_HOST, typical + deviation * (fit + each)) for each in (-reach, reach))
        return (0.0, 0.0) if is_shut else (low, high)

    def _run(self, shapes: Signatures) -> int:
        """Return the length of the run that passes the threshold, negative for a fall; or 0 if none does."""
        now = self.now
        self._room -= now.forecast.error**2  # which is the most that a value can add to any z^2
        if self._room >= 0:
            return 0
        threshold, plain = now.budget.threshold(ON_HOST, now.count), now.windows.scores**2 / shapes.lengths
        self._room = threshold - float(plain[plain.argmax()])
        if self._room >= 0:
            return 0
        squares = watch.judged(ON_HOST, now, now.count, shapes.lengths, threshold)
        best = abs(squares).argmax()
        run = min(max(int(shapes.lengths[best]), CONFIRMING), now.count) if abs(squares[best]) > threshold else 0
        return run if squares[best] > 0 else -run

    def take(self, place: Any, value: float, phase: int, time: float) -> Reported | None:
        """Watch a value, and return the change that is to be reported at it, if there is one."""
        old, (typical, deviation, is_shut), age = self.now, self._season[phase], time - self._origin
        if not old.baseline.is_watched(value, typical, is_shut):
            return None
        if not self._range[0] <= value <= self._range[1]:
            self._range = min(self._range[0], value), max(self._range[1], value)
        centred = old.baseline.centred(ON_HOST, value, typical, deviation) - self._shape[phase]
        terms, shapes = old.watched(old.baseline.terms(typical, deviation, age)), _shapes((old.count + 1) % LONGEST)
        self.now = now = watch.advance(ON_HOST, old, centred, terms, shapes)
        if len(self._shape) > 1:
            self.now, nudge = watch.reshaped(ON_HOST, now, terms, now.count)
            self._shape[phase] += nudge
        before = old.forecast.regression.coefficients, old.forecast.distance, old.forecast.spread.variance
        self._latest.append((place, centred, now.forecast.error, age, terms, *before))
        if run := self._run(shapes):
            places, *columns = zip(*self._latest, strict=True)
            first, low, high, *levels = onset(Trace(*map(np.array, columns)), run, now)
            self._found = Reported([places[first], places[low], places[high]], *map(float, levels))
            self.now, self._pending = restarted(ON_HOST, self.now, self._pending, run, terms, age)
            self._origin, age = time, 0.0
            self._latest.clear()
        return self._due(age) if self._pending.sign else None

    def _due(self, age: float) -> Reported | None:
        """Return the latest change if it is known to be large enough, with levels that the values have reached."""
        now, pending, found = self.now, self._pending, self._found
        if found is None or not pending.is_due(ON_HOST, now, age):
            return None
        self._pending = pending._replace(sign=0.0)
        if now.previous is not None:
            return found
        if pending.least or pending.share:
            noise = now.forecast.noise_variance(now.noise)
            after = now.baseline.level(ON_HOST, now.forecast.regression.coefficients, age, noise)
            expected = now.baseline.level(ON_HOST, pending.before, age, pending.noise)
            found = found._replace(after=after, expected=expected)
        before, after = np.clip([found.before, found.after], *self._range).tolist()
        return Reported(found.places, before, after, found.expected if now.baseline.has_slope else before)
