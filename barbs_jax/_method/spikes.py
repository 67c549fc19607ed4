"""The one rule for spikes: a value that lies many typical moves off the running median is replaced by it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, cumulative, namespace, over, recurrence, running_sums, seldom, shifted
from barbs_jax._method.local import mean, sides

# A spike lies so many typical moves off the median, which is about 8 deviations of normal noise. Lower would trim the
# tails of skewed noise, and so shift its mean; higher leaves spikes in to hide changes.
SPIKE = 9.0
# For the search, other values are pulled in to so many, about 4 deviations, so that two large ones make no segment.
_PULLED_IN = 3.5
_LESSER = 0.56  # the geometric mean of the lesser of two normal sizes, over that of one
# The median is of 5 values, or of up to this many on each side if large values are so frequent that they would fill
# half of a window somewhere with more than that chance. A wider one also takes out short segments that are real.
_WIDEST, _CHANCE = 16, 0.02
_MOST = 0.25  # the share of large values in a stretch at which even the widest median begins to be outvoted
# A mean of the sizes' logarithms varies so many times more than one of independent terms, since moves share values.
_CHANCE_SPREAD = 3.0


class Cleaned(NamedTuple):
    """A series without its spikes."""

    values: Float[Values, " size"]
    spikes: Bool[Values, " size"]
    deviations: Float[Values, " size"]  # from the running median, in size
    excess: Float[Values, " size"]  # by which a value still stands apart, with its sign
    slopes: Float[Values, " size"]  # near each value; 0 unless the moves agree on one
    typical: Float[Values, " size"]  # the size of a move beside that slope
    alone: Bool[Values, " size"]  # not in a brief stretch of another law, whose values all jump about


def running_median(values: Float[Values, " size"], first: int, n: Int[Values, ""]) -> Float[Values, " size"]:
    """Return the median of five among ``values[first:n]``. Those at the ends take the nearest whole window."""
    xp = namespace(values)
    a, b, d, e = (shifted(values, by) for by in (2, 1, -1, -2))
    low, high = xp.maximum(xp.minimum(a, b), xp.minimum(d, e)), xp.minimum(xp.maximum(a, b), xp.maximum(d, e))
    medians = xp.maximum(xp.minimum(values, low), xp.minimum(xp.maximum(values, low), high))
    return medians[xp.clip(np.arange(len(values)), first + 2, n - 3)]


def wide_median(values: Float[Values, " size"], reach: Int[Values, ""], n: Int[Values, ""]) -> Float[Values, " size"]:
    """Return the median of the values within some reach. Those beyond it count as very low or very high by turns."""
    xp, offsets = namespace(values), np.arange(-_WIDEST, _WIDEST + 1)
    if xp is np:  # which can leave those out
        medians = np.sort(np.lib.stride_tricks.sliding_window_view(values[:n], 2 * reach + 1))[:, reach]
        return medians.take(np.arange(len(values)) - reach, mode="clip")
    near = values[xp.clip(xp.clip(np.arange(len(values)), reach, n - 1 - reach)[:, None] + offsets, 0, n - 1)]
    return xp.sort(xp.where(abs(offsets) <= reach, near, np.where(offsets < 0, -np.inf, np.inf)), axis=1)[:, _WIDEST]


def _reach(large: Bool[Values, " size"], n: Int[Values, ""]) -> Int[Values, ""]:
    """Return the least reach of a median that bursts of large values would not outvote, were they placed at random."""
    xp, reaches, bursts = namespace(large), np.arange(2, _WIDEST // 2), (large & ~shifted(large)).sum()
    length = xp.maximum(over(1.0 * large.sum(), 1.0 * bursts), 1)
    ways, share = np.array([math.comb(2 * reach + 1, reach + 1) for reach in reaches]), length * (bursts - 1) / n
    further = (n / length * ways * xp.maximum(share, 0) ** (reaches + 1) > _CHANCE).sum()
    reach = xp.round((2 + further) * xp.where(further > 0, length, 1)).astype(np.int32)
    return xp.minimum(reach, xp.clip((n + 7) // 8, 2, _WIDEST))


def _typical(sizes: Float[Values, " size"], n: Int[Values, ""], least: Values, span: Values) -> Float[Values, " size"]:
    """Return the typical move on each value's louder side, without the moves that the value takes part in.

    It is the geometric mean of the lesser of each two moves that are two apart, which frequent spikes hardly sway.
    Moves of zero do not count, so that rare events are not spikes for being rare. A value that is the only one to move
    has nothing to be judged by, and gets 0.
    """
    xp, positions, moves = namespace(sizes), np.arange(len(sizes)), sizes > least
    earlier = shifted(recurrence(~moves * xp.ones_like(sizes), moves * sizes), 2)
    sizes = xp.where(earlier > least, xp.minimum(sizes, earlier) / _LESSER, sizes)
    own = xp.log(xp.where(moves, sizes, 1))
    sums = running_sums(xp.array([own, moves]))
    far_left, left, right, far_right = (sums[:, xp.clip(positions + by, 0, n)] for by in (-1 - span, -1, 3, 3 + span))
    logs, count = sums[:, -1:] - (right - left)
    # Each side also has one move of the whole series' size, in case it has none.
    overall = over(logs, count)
    sides = xp.array([(side[0] + overall) / (side[1] + 1) - overall for side in (left - far_left, far_right - right)])
    # A threshold that varied by chance would trim skewed noise unevenly, and so make changes in its mean.
    pairs = moves & shifted(moves, 4)  # which share no value
    chance = _CHANCE_SPREAD * over((pairs * (own - shifted(own, 4)) ** 2).sum() / 2, 1.0 * span * pairs.sum())
    kept = xp.clip(1 - over(chance, mean((sides**2).mean(0), n)), 0, 1)
    return xp.where(count > 0, xp.exp(overall + kept * sides.max(0) + (1 - kept) * xp.sqrt(chance / np.pi)), 0)


def slopes_of(values: Float[Values, " size"], n: Int[Values, ""]) -> Float[Values, " size"]:
    """Return the lesser of the median moves on each side, if they agree in sign. A jump or a bump is no part of it."""
    xp, positions = namespace(values), np.arange(len(values))
    medians = running_median(values - shifted(values), 1, n)
    before, after = (medians[xp.clip(positions + by, 0, n - 1)] for by in (-2, 2))
    lesser = xp.where(abs(before) < abs(after), before, after)
    return xp.where((before * after > 0) & (positions > 0) & (positions < n), lesser, 0)


def sizes_of(values: Float[Values, " size"], slopes: Float[Values, " size"], n: Values) -> Float[Values, " size"]:
    """Return the size of each move beside the local slope."""
    positions = np.arange(len(values))
    return ((positions > 0) & (positions < n)) * abs(values - shifted(values) - slopes)


def _alone(is_large: Bool[Values, " size"]) -> Bool[Values, " size"]:
    """Return whether at most three moves near each value are large, as those of one or two spikes are."""
    sums, positions = running_sums(is_large), np.arange(len(is_large))
    return sums[np.minimum(positions + 6, len(is_large))] - sums[np.maximum(positions - 4, 0)] <= 3


def cleaned(values: Float[Values, " size"], n: Int[Values, ""], span: Values, rounding: Values) -> Cleaned:
    """Set aside the spikes of a series within [-1, 1]. Sizes below ``rounding`` count as 0."""
    xp, slopes, inside = namespace(values), slopes_of(values, n), np.arange(len(values)) < n
    line, sizes = cumulative(slopes), sizes_of(values, slopes, n)
    typical = _typical(sizes, n, rounding, span)
    level = values - line
    near = xp.array([level, *(shifted(level, by) for by in (-2, -1, 1, 2))])
    lowest, highest = (each[xp.clip(np.arange(len(values)), 2, n - 3)] for each in (near.min(0), near.max(0)))

    def beyond(median: Float[Values, " size"]) -> Float[Values, " size"]:
        # The top of a sharp peak is off the median too, but no further than its foot is.
        return inside * xp.where(
            level > median,
            level - 2 * median + xp.minimum(lowest, median),
            2 * median - level - xp.maximum(highest, median),
        )

    def reach_for(median: Float[Values, " size"], moves: float) -> Int[Values, ""]:
        return _reach(beyond(median) > moves * typical + rounding, n)

    def widened() -> Float[Values, " size"]:
        # A wider median also sees the longer bursts, so the spikes are counted under it.
        return wide_median(level, xp.maximum(reach, reach_for(wide_median(level, reach, n), SPIKE)), n)

    reach = reach_for(median := running_median(level, 0, n), _PULLED_IN)
    median = seldom(reach > 2, widened, median)
    excess, deviations = beyond(median), inside * (level - median)
    spikes = excess > SPIKE * typical + rounding
    # Where large values are that frequent they are the noise itself, and their median would flip between its humps.
    stretch = xp.minimum(xp.maximum(n // 4, 4 * _WIDEST), n)
    is_noise = sides(1.0 * (excess > _PULLED_IN * typical + rounding), n, stretch).max() > _MOST
    excess, spikes = ~is_noise * excess, ~is_noise & spikes
    typical = xp.maximum(typical, is_noise * sides(sizes, n, span).max(0))
    over_limit = xp.maximum(excess - _PULLED_IN * typical - rounding, 0)
    # Among frequent spikes, the lesser bursts would be pulled in to one height, and so make segments.
    spikes = spikes | (_reach(spikes, n) > 2) & (over_limit > 0)
    taken = xp.where(spikes, deviations, xp.sign(deviations) * over_limit)
    left = ~spikes * (xp.sign(deviations) * xp.maximum(excess, 0) - taken)
    alone = _alone(sizes > SPIKE * typical + rounding)
    return Cleaned(values - taken, spikes, abs(deviations), left, slopes, typical, alone)
