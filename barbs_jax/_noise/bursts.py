"""Bursts: frequent short runs of values that leave the level abruptly, go far, and return.

Each burst is two significant changes to a search, and frequent ones inflate the scale by which `spikes` judges. So they
are found first, on the host, against running medians and a robust local scale.

The far values of skewed or heavy-tailed noise look the same one by one, but they are part of its mean. Two things tell
them apart. A tail thins out gradually, so it has a shoulder of values that are almost as far, whereas between noise and
bursts there is a gap. And a thin tail has its far values singly, not in runs. Without either nothing is set aside.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

Series: TypeAlias = Float[np.ndarray, " n"]
Blocks: TypeAlias = Float[np.ndarray, "blocks width"]
Chosen: TypeAlias = Bool[np.ndarray, "blocks width"]
PerBlock: TypeAlias = Float[np.ndarray, " blocks"]

# Values in the longest burst. What lasts longer is a level of its own.
LONGEST = 14
# Bursts that count as frequent. Fewer are each worth reporting as changes.
FEWEST = 3
# In deviations of the noise: a run is the values beyond EDGE, and it is far if it reaches FAR. A higher FAR would miss
# bursts of 8 deviations; a lower one puts normal noise in the shoulder, which starts at the share SHOULDER of it.
EDGE, FAR, SHOULDER = 3.0, 5.5, 0.64
# The most far values that a tail has for each in its shoulder. The lognormal has about 1, and Cauchy's 1.8.
TAIL_ODDS = 2.0
# A tail is thin if less than this share of the values lie beyond EDGE. The lognormal and rain have twice as much.
THIN = 0.025
# The deviations that a run must reach if there is no gap. Lower would take runs of dependent, heavy-tailed noise.
VERY_FAR = 8.0
# The share of its height that a burst covers in its largest step. Lower would take the top of a hill for one.
ABRUPT = 1 / 3
# The largest share of a series that lies beyond EDGE. With more, it switches between two levels.
MOST = 1 / 3
# Values in the running medians. The wide one withstands bursts that crowd together; the narrow one follows a level
# that wanders, and any that lasts longer than a burst.
_WIDE, _NARROW = 73, 25
# Values that share a slope and a scale. More give steadier ones, which follow the series less closely.
_BLOCK = 64
# The lag of the differences that give a slope. Longer is more precise, but more of them straddle a step.
_LAG = 8
# Values over which the line that leads to a run is read. More give a steadier line, and reach the burst before.
_LEAD = 4
# Values on each side whose median replaces a burst. Fewer would repeat their own noise over its length.
_BESIDE = 11
# Rough deviations beyond which a value is left out of the noise's. Lower would understate a heavy tail.
_TRIM = 4.0
# The most values, ties included, that share the square of each untied one. At this, rounded noise has its true
# deviation while up to 0.6 of it ties; higher would make rare events far.
_TIES = 2.5
_MEDIAN_SIZE = 0.6745  # of a standard normal


class Bursts(NamedTuple):
    """The positions of the values in bursts, and the series with the level in their place."""

    positions: Int[np.ndarray, " k"]
    cleaned: Series


class _Runs(NamedTuple):
    start: Int[np.ndarray, " runs"]
    length: Int[np.ndarray, " runs"]
    height: Float[np.ndarray, " runs"]  # in deviations

    def where(self, chosen: Bool[np.ndarray, " runs"]) -> "_Runs":
        """Return some of the runs."""
        return _Runs(*(each[chosen] for each in self))

    @property
    def others_before(self) -> Int[np.ndarray, " runs"]:
        """The number of values before each run that are in none."""
        return self.start - self.length.cumsum() + self.length

    @property
    def positions(self) -> Int[np.ndarray, " k"]:
        """The positions of all their values."""
        return self.others_before.repeat(self.length) + np.arange(self.length.sum())


def _medians(rows: Float[np.ndarray, "rows width"]) -> Float[np.ndarray, " rows"]:
    """Return each row's middle value. Sorting short rows is several times faster than `np.median`."""
    return np.sort(rows)[:, rows.shape[1] // 2]


def _blocks(x: np.ndarray) -> np.ndarray:
    """Return the series in rows of a block. The last row reaches back to be whole."""
    whole = len(x) - len(x) % _BLOCK
    return (np.concatenate([x[:whole], x[-_BLOCK:]]) if 0 < whole < len(x) else x).reshape(-1, min(len(x), _BLOCK))


def _trend(x: Series) -> Series:
    """Return the sum of each block's median slope. On a steep slope a running median would follow the bursts."""
    rows = _blocks(x)
    return (_medians(rows[:, _LAG:] - rows[:, :-_LAG]) / _LAG).repeat(_BLOCK)[: len(x)].cumsum()


class _Ties(NamedTuple):
    """What equal values mean for the noise. Without this, rain would be a burst for falling on few days."""

    others: Chosen  # those that differ from their block's resting value, and so say how large the noise is
    floor: float  # no deviation is smaller

    @classmethod
    def of(cls, recorded: Series, unit: float) -> "_Ties":
        """Read the ties. A block rests at its least value if a quarter of it is there, and otherwise at its median."""
        rows = _blocks(recorded)
        least, quartile, median = np.sort(rows).T[[0, rows.shape[1] // 4, rows.shape[1] // 2], :, None]
        resting = np.where(least == quartile, least, median)
        others = rows != resting
        # Half the resolution, as far as values tie.
        floor = np.abs(rows - resting).min(initial=unit, where=others) * min(1 - others.mean(), 0.5)
        return cls(others, floor / unit + np.finfo(float).eps)


def _nearby(own: PerBlock, counts: Int[np.ndarray, " blocks"], reach: int) -> Float[np.ndarray, "blocks nearby"]:
    """Return each block's scale beside its neighbours'. One that counts few values leans on the whole series."""
    own = np.maximum(own, (1 - counts / _BLOCK) * (own @ counts) / max(counts.sum(), 1))
    width = min(2 * reach + 1, len(own))
    first = np.minimum(np.maximum(np.arange(len(own)) - reach, 0), len(own) - width)
    return own[first[:, None] + np.arange(width)]


def _rough_deviation(sizes: Blocks, ties: _Ties) -> PerBlock:
    """Return each block's deviation from median sizes, which crowded bursts can spoil only in a block or two."""
    counts = ties.others.sum(1)
    own = np.sort(sizes * ties.others)[np.arange(len(sizes)), -1 - counts // 2] / _MEDIAN_SIZE
    return np.maximum(_medians(_nearby(own, counts, 2)), ties.floor)


def _deviation(sizes: Blocks, ties: _Ties) -> PerBlock:
    """Return each block's deviation without the far values. It is the largest nearby, since the spread may change."""
    is_near = sizes < _TRIM * _rough_deviation(sizes, ties)[:, None]
    used = ties.others & is_near
    kept, counts = sizes * used, used.sum(1)
    among = np.minimum(is_near.sum(1), _TIES * counts)
    own = np.sqrt(np.einsum("ij,ij->i", kept, kept) / np.maximum(among, 1))
    return np.maximum(_nearby(own, counts, 1).max(1), ties.floor)


class _Departures(NamedTuple):
    """Where the values lie against the running medians just before and after them, which differ at a step."""

    offsets: Series  # from the middle of the two
    beyond: Series  # the distance from the nearer; negative between them

    @classmethod
    def of(cls, x: Series, calm: Series, width: int) -> "_Departures":
        """Measure ``x`` against the medians of ``calm``, which are taken four times to a width."""
        n, width = len(x), min(width, len(x))
        hop = width // 4
        starts = np.minimum(np.maximum(np.arange(0, n + hop, hop) - width // 2, 0), n - width)
        halves = _medians(sliding_window_view(calm, width)[starts]) / 2
        offsets = x - (halves[1:] + halves[:-1]).repeat(hop)[:n]
        return cls(offsets, np.abs(offsets) - np.abs(halves[1:] - halves[:-1]).repeat(hop)[:n])

    @property
    def sizes(self) -> Blocks:
        """The distances from the nearer median."""
        return _blocks(np.abs(self.beyond))

    def scores(self, deviation: PerBlock) -> Series:
        """Return the deviations by which each value lies beyond both medians."""
        return self.beyond / deviation.repeat(_BLOCK)[: len(self.beyond)]

    def runs(self, x: Series, scores: Series) -> _Runs:
        """Return the runs to one side that are short and abrupt, and have values before and after them."""
        at = np.flatnonzero(scores > EDGE)
        first = np.flatnonzero(np.diff(2 * (at - np.arange(len(at))) + (self.offsets[at] > 0), prepend=-1))
        start, length, own = at[first], np.diff(first, append=len(at)), x[at]
        steps = np.maximum(*(np.abs(own - x.take(at + side, mode="clip")) for side in (-1, 1)))
        step, peak, height = (np.maximum.reduceat(each, first) for each in (steps, self.beyond[at], scores[at]))
        is_inside = (start > 0) & (start + length < len(x))
        return _Runs(start, length, height).where((step >= ABRUPT * peak) & (length <= LONGEST) & is_inside)

    def plain(self, x: Series, runs: _Runs) -> _Runs:
        """Return the runs whose middle is far from the lines that lead to it from both sides, unlike a corner's."""
        middle, misses = runs.start + (runs.length - 1) // 2, []
        for edge, outward in (runs.start - 1, -_LEAD), (runs.start + runs.length, _LEAD):
            slope = (x.take(edge + outward, mode="clip") - x[edge]) / outward
            misses.append((x[middle] - x[edge] - slope * (middle - edge)) * np.sign(self.offsets[middle]))
        return runs.where(np.minimum(*misses) > self.beyond[middle] / 2)


def _calmed(x: Series, ties: _Ties) -> Series:
    """Return the series with whatever may be a burst brought back to a wide median."""
    wide, calm = _Departures.of(x, x, _WIDE), x.copy()
    at = wide.runs(x, wide.scores(_rough_deviation(wide.sizes, ties))).positions
    calm[at] -= np.copysign(wide.beyond[at], wide.offsets[at])
    return calm


def _frequent(runs: _Runs, plain: _Runs) -> _Runs:
    """Return the runs for which enough plain ones are half as long, so that spikes do not excuse a lone plateau."""
    return runs.where(runs.length <= (2 * np.sort(plain.length)[-FEWEST] if len(plain.length) >= FEWEST else 0))


def _not_noise(runs: _Runs, plain: _Runs, scores: Series) -> _Runs:
    """Return the runs beyond the lowest gap in the scores; or without a gap, those too long and far for a thin tail."""
    tail, in_runs = scores[scores > EDGE], scores[plain.positions]
    if len(tail) <= MOST * len(scores):
        for far in FAR * 2.0 ** np.arange(4):
            beyond, shoulder = (in_runs > far).sum(), ((tail > SHOULDER * far) & (tail <= far)).sum()
            # A binomial test of the odds, at two standard errors.
            if beyond - TAIL_ODDS * shoulder > 2 * np.sqrt(TAIL_ODDS * (beyond + shoulder)):
                return _frequent(runs.where(runs.height > far), plain.where(plain.height > far))
    long = plain.where((plain.height > VERY_FAR) & (plain.length > 2))
    is_thin = len(tail) - long.length.sum() < THIN * len(scores)
    return _frequent(long, long.where(np.full(len(long.start), is_thin)))


def _levels(x: Series, runs: _Runs, deviation: PerBlock) -> Float[np.ndarray, " runs"]:
    """Return the level about each run: the mean of those on its two sides, or at a step the nearer."""
    windows = sliding_window_view(np.pad(np.delete(x, runs.positions), _BESIDE, mode="symmetric"), _BESIDE)
    before, after = (_medians(windows[runs.others_before + shift]) for shift in (0, _BESIDE))
    nearer = np.where(np.abs(x[runs.start] - before) < np.abs(x[runs.start] - after), before, after)
    return np.where(np.abs(after - before) > EDGE * deviation[runs.start // _BLOCK], nearer, (before + after) / 2)


def set_aside_bursts(x: Series, recorded: Series | None = None) -> Bursts:
    """Return the bursts of a series that has no missing value, and the series without them. With none it is ``x``.

    If a season was taken out of ``x``, give the values as ``recorded`` too, since a season hides their ties.
    """
    nothing = Bursts(np.zeros(0, np.int64), x)
    if len(x) < _NARROW or not 0 < (unit := float(x.max()) - float(x.min())) < np.inf:
        return nothing
    scaled, ties = (x - np.float64(x[0])) / unit, _Ties.of(np.asarray(x if recorded is None else recorded, float), unit)
    trend = _trend(scaled)
    flat = scaled - trend
    calm = _calmed(flat, ties)
    departures = _Departures.of(flat, calm, _NARROW)
    deviation = _deviation(departures.sizes, ties._replace(others=ties.others & _blocks(calm == flat)))
    scores = departures.scores(deviation)
    runs = departures.runs(flat, scores)
    runs = _not_noise(runs, departures.plain(scaled, runs), scores)
    if not len(runs.start):
        return nothing
    positions, cleaned = runs.positions, x.astype(np.float64)
    cleaned[positions] = x[0] + unit * (_levels(flat, runs, deviation).repeat(runs.length) + trend[positions])
    return Bursts(positions, cleaned)
