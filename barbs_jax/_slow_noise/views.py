"""Testing any part of a series at a bounded cost.

The ratio test fits every noise and scans every shape, which is too much work for a very long stretch. Such a stretch is
seen twice instead: whole, as means of blocks, and in detail about its sharpest move. The family of noises holds the
block means of its members too, so the same test serves both.
"""

from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, group_sums, on_host, ratio, running_sums
from barbs_jax._procedure.stepwise import Tested
from barbs_jax._slow_noise.likelihood import Stretch
from barbs_jax._slow_noise.ratio_test import Background, Question, test
from barbs_jax._slow_noise.resampling import Draws

# The most values in a view. More would judge the noise better, at a cost in proportion.
LONGEST = 2048
_LAGS = (1, 4, 16, 64)  # over which a move may be sharp
_NEAR = 256  # values whose moves a sharp one is compared with; more would miss one in a quiet patch


class Series(NamedTuple):
    """A whole series, without its spikes."""

    values: Values
    times: Values

    def part(self, start: Values, stop: Values, size: int) -> Stretch:
        """Return ``start:stop``, which a trace pads to a size."""
        if on_host(self.values):
            return Stretch(self.values[start:stop], self.times[start:stop], stop - start)
        rows = self.values.__array_namespace__().minimum(start + np.arange(min(size, len(self.values))), stop - 1)
        return Stretch(self.values[rows], self.times[rows], stop - start)


def _sharpest(stretch: Stretch) -> Values:
    """Return the middle of the move that stands out most from those of its length nearby."""
    xp, places = stretch.values.__array_namespace__(), np.arange(len(stretch.values))
    groups, heights = places // _NEAR, []

    def nearby(terms: Values) -> Values:
        sums, counts = (group_sums(each * stretch.inside, groups, groups[-1] + 1) for each in (terms, 0 * terms + 1))
        return ratio(sums, counts)[groups]

    for lag in _LAGS:
        moves = (
            stretch.values[np.minimum(places + lag // 2, places[-1])]
            - stretch.values[np.maximum(places - (lag + 1) // 2, 0)]
        )
        roots = xp.sqrt(xp.abs(moves - nearby(moves)))
        heights.append(ratio(roots, nearby(roots)) * stretch.inside)
    return xp.stack(heights).max(0).argmax()


def in_blocks(stretch: Stretch, block: Values) -> Stretch:
    """Return the means of whole blocks."""
    xp, count = stretch.values.__array_namespace__(), stretch.length // block
    size = int(count) if on_host(count) else LONGEST
    groups = xp.minimum(np.arange(len(stretch.values)) // block, size)
    values, times = (
        group_sums(each - each[0], groups, size + 1)[:size] / block.astype(each.dtype) for each in stretch[:2]
    )
    return Stretch(values, times / block.astype(times.dtype), count)


def _best_split(stretch: Stretch) -> Values:
    """Return the least-squares place of one step."""
    xp, left = stretch.values.__array_namespace__(), np.arange(len(stretch.values))
    sums, right = running_sums(stretch.inside * (stretch.values - stretch.values[0])), stretch.length - left
    left, right, length = (xp.asarray(each, sums.dtype) for each in (left, right, stretch.length))
    return ratio((sums[:-1] - left / length * sums[-1]) ** 2, left * right).argmax()


def _placed(found: Tested, origin: Values, block: Values) -> Tested:
    """Return a view's change in the series' positions. Its intervals reach half a block further each way."""
    xp, dtype = found.pvalue.__array_namespace__(), found.pvalue.dtype
    starts, ends = (
        (origin + block * each).astype(dtype) + block.astype(dtype) * xp.asarray([-0.5, 0.5], dtype)
        for each in (found.starts, found.ends)
    )
    return found._replace(start=origin + block * found.start, width=block * found.width, starts=starts, ends=ends)


def _sharpened(found: Tested, series: Series, block: Values, first: Values, last: Values) -> Tested:
    """Place a step among the values of its blocks, from ``first`` to ``last``. In their means it looks like a ramp."""
    xp, n = series.values.__array_namespace__(), len(series.values)
    start = xp.maximum(found.start - block, 0)
    about = series.part(start, xp.minimum(found.start + 2 * block, n), 3 * -(-n // LONGEST))
    is_step = (found.width > 0) & (found.width <= 2 * block)
    return found._replace(
        start=xp.where(is_step, xp.clip(start + _best_split(about), first, last), found.start),
        width=xp.where(is_step, 1, found.width),
        starts=(found.starts + is_step * block * np.array([0, 1])).astype(found.starts.dtype),
    )


def tested(
    series: Series, question: Question, background: Background, draws: Draws, start: Values, stop: Values
) -> Tested:
    """Test ``start:stop``, and give the answer in the series' positions."""
    xp, length = series.values.__array_namespace__(), stop - start
    if (length if on_host(length) else len(series.values)) <= LONGEST:
        return _placed(test(series.part(start, stop, LONGEST), question, background, draws), start, 0 * start + 1)

    whole, block = series.part(start, stop, len(series.values)), -(-length // LONGEST)
    first = start + xp.clip(_sharpest(whole) - LONGEST // 2, 0, xp.maximum(length - LONGEST, 0))
    near = series.part(first, xp.minimum(first + LONGEST, stop), LONGEST)
    fine = _placed(test(near, question, background, draws), first, 0 * start + 1)
    margin = xp.maximum(-(-question.margin // block), 2)
    coarse = _placed(test(in_blocks(whole, block), question._replace(margin=margin), background, draws), start, block)
    coarse = _sharpened(coarse, series, block, start + question.margin, stop - question.margin)
    # The two views share the test's level, and the detailed one was the best of so many.
    windows = xp.maximum(length.astype(fine.pvalue.dtype) / LONGEST, 1)
    is_fine = (length <= LONGEST) | (fine.pvalue * windows <= coarse.pvalue)
    best = Tested(*(xp.where(is_fine, *pair)[()] for pair in zip(fine, coarse, strict=True)))
    return best._replace(
        pvalue=xp.minimum(best.pvalue * xp.where(is_fine, windows, 1) * xp.where(length > LONGEST, 2, 1), 1)
    )
