"""Streams in the shapes of users' reports, and what a watch should say of each."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

import barbs_jax as bx


class WatchCase(NamedTuple):
    """Values as a function of a generator and the times; and whether some alarms are right."""

    length: int
    history: int
    values: Callable[[Generator, np.ndarray], np.ndarray]
    is_right: Callable[[Sequence[bx.Alarm]], bool]
    options: dict[str, Any] = {}  # noqa: RUF012

    def alarms(self, draw: Generator) -> list[bx.Alarm]:
        """Return the alarms of one run."""
        x = self.values(draw, np.arange(self.length))
        watch = bx.Monitor(x[: self.history], **self.options)
        watch.update(x[self.history :])
        return watch.alarms


def _z(draw: Generator, t: np.ndarray) -> np.ndarray:
    return draw.standard_normal(len(t))


def _ar(draw: Generator, t: np.ndarray, phi: float) -> np.ndarray:
    return lfilter([1], [1, -phi], draw.standard_normal(len(t) + 100))[100:]


def _during(t: np.ndarray, start: int, stop: int) -> np.ndarray:
    return (t >= start) & (t < stop)


def _at(*spans: tuple[int, int]) -> Callable[[Sequence[bx.Alarm]], bool]:
    """Return the test that there is one alarm within so many values of each change, and no other."""
    return lambda alarms: (
        len(alarms) == len(spans)
        and all(0 <= each.time - start < delay for each, (start, delay) in zip(alarms, spans, strict=True))
    )


def _traffic(factor: float) -> WatchCase:
    def counts(draw: Generator, t: np.ndarray) -> np.ndarray:
        daily = 2 + 40 * np.maximum(np.sin((t % 24 - 6) * np.pi / 16), 0) ** 2
        return draw.poisson(daily * np.where(t < 840, 1, factor))

    return WatchCase(1344, 504, counts, lambda found: _at((840, 24))(found) and found[0].after >= 0, {"season": 24})


def _faint(history: int) -> WatchCase:
    return WatchCase(history + 1000, history, lambda d, t: _z(d, t) + 0.3 * _ar(d, t, 0.9), _at())


def _trend(values: Callable[[Generator, np.ndarray], np.ndarray], *spans: tuple[int, int], **options: Any) -> WatchCase:
    return WatchCase(600, 200, values, _at(*spans), {"change": "trend"} | options)


def _timings(share: float, *spans: tuple[int, int], **options: Any) -> WatchCase:
    return WatchCase(600, 200, lambda d, t: 100 + 2 * _z(d, t) + share * (t >= 300), _at(*spans), options)


CASES = {
    "a huge jump": WatchCase(100, 40, lambda d, t: _z(d, t) + 20 * (t >= 60), _at((60, 5))),
    "eight bad nights": WatchCase(100, 30, lambda d, t: _z(d, t) + 20 * _during(t, 50, 58), _at((50, 8), (58, 8))),
    "a second jump": WatchCase(
        500, 300, lambda d, t: _z(d, t) + 20 * (t >= 350) + 40 * (t >= 360), _at((350, 5), (360, 5))
    ),
    "after a burst": WatchCase(
        900,
        200,
        lambda d, t: _z(d, t) + 10 * _during(t, 220, 234) + 3 * (t >= 300),
        _at((220, 9), (234, 20), (300, 20)),
    ),
    "traffic doubles": _traffic(2),
    "traffic stops": _traffic(0),
    "first errors": WatchCase(
        800,
        100,
        lambda d, t: 1.0 * ((t < 500) | (d.random(len(t)) < 0.7)),
        lambda found: len(found) > 0 and found[0].time >= 500 and abs(found[0].after - 0.7) <= 0.2,
    ),
    **{f"faint slow noise, history {n}": _faint(n) for n in (30, 60, 100)},
    "noise grows": WatchCase(1000, 300, lambda d, t: _z(d, t) * np.where(t < 500, 1, 5), _at()),
    "changes in the history": WatchCase(
        600, 300, lambda d, t: _z(d, t) + 9 * _during(t, 80, 250) + 2 * (t >= 400), _at((400, 20))
    ),
    "an amount falls to nothing": WatchCase(600, 200, lambda d, t: 100 * (t < 300) + 5 * _z(d, t), _at((300, 5))),
    "an amount grows tenfold": WatchCase(
        600, 200, lambda d, t: np.exp(0.2 * _z(d, t)) * np.where(t < 300, 1, 10), _at((300, 5))
    ),
    "a season that does not scale": WatchCase(
        900,
        300,
        lambda d, t: 100 + 50 * np.sin(t * np.pi / 12) + _z(d, t) + 60 * (t >= 400),
        _at((400, 5)),
        {"season": 24},
    ),
    "a shop that shuts at night": WatchCase(
        1500, 336, lambda d, t: d.poisson(30 * _during(t % 24, 9, 18)), _at(), {"season": 24}
    ),
    "a quiet night": WatchCase(
        1500, 336, lambda d, t: d.poisson(0.2 + 30 * _during(t % 24, 9, 18)), _at(), {"season": 24}
    ),
    "a line goes on": _trend(lambda d, t: 0.1 * t + _ar(d, t, 0.4)),
    "a line stalls": _trend(lambda d, t: 0.1 * np.minimum(t, 400) + _z(d, t), (400, 40)),
    "growth goes on": _trend(lambda d, t: np.exp(0.01 * t + 0.03 * _z(d, t))),
    "growth collapses": _trend(lambda d, t: np.exp(0.01 * t + 0.03 * _z(d, t) - 0.5 * (t >= 400)), (400, 5)),
    "a line with a season drops": _trend(
        lambda d, t: 0.2 * t + 5 * (t % 7 > 4) + _z(d, t) - 3 * (t >= 400), (400, 14), season=7
    ),
    "3% slower, min_jump 5%": _timings(3, min_jump="5%"),
    "7% slower, min_jump 5%": _timings(7, (300, 20), min_jump="5%"),
    "7% quicker, direction up": _timings(-7, direction="up"),
}
