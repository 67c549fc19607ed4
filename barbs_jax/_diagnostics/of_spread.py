"""A plain change in the spread of a fit's residuals, which a search for changes of level does not report.

The residuals may wander, so their innovations are judged. Each size is mapped into [0, 1), which leaves no tail, and
the CUSUM of those scores is set against their long-run variance, which allows for volatility that comes in clusters.
This is a remark and not a test: it is strict, and it names the option that tests.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# The ratio of spreads that is plain to the eye. Lower would remark on chance, and on the clusters of GARCH noise.
RATIO = 2.0
# The z that a change must reach in the whole series, and in a half, where a cluster more easily fills one side. Lower
# would remark on stochastic volatility; higher misses changes in short series.
THRESHOLD, HALF_THRESHOLD = 4.5, 8.0
# The fewest values on each side, and their least share of the interval. Fewer would let a cluster pass for a change.
_MARGIN, _SHARE = 15, 0.1
# Splits on the first grid, and windows in a long-run variance. More would add time and little precision.
_PLACES = 512
# Values from which a filter is chosen. More would add time; any of two close filters will do.
_SAMPLE = 8192
# The filters that may whiten: for white noise, an AR(1), a random walk, and a smooth walk.
_FILTERS = np.array([[1, 0, 0], [1, -0.5, 0], [1, -1, 0], [1, -1.8, 0.8]])
_ROUNDING = 1e-12  # of the values' magnitude: what a fit to a noiseless series leaves

ADVICE = 'The spread {verb} at {place}{how}; change="variance" (--change variance) tests that.'


class SpreadChange(NamedTuple):
    """The position of the first value with the new spread, and that spread over the old; 0 or infinite from none."""

    position: int
    ratio: float


def _innovation_sizes(residuals: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n-2"]:
    """Return the sizes that the best filter leaves, from the third residual on."""
    at = np.arange(2, len(residuals), -(-len(residuals) // _SAMPLE))
    costs = np.sqrt(np.abs(_FILTERS @ residuals[at - np.arange(3)[:, None]])).sum(1)
    return np.abs(np.convolve(residuals, _FILTERS[costs.argmin()], "valid"))


def _intervals(n: int) -> Iterator[tuple[int, int]]:
    """Yield the whole and three halves. A spread that changes back hides from a split of the whole."""
    yield 0, n
    if n >= 8 * _MARGIN:
        yield from ((quarter * n // 4, (quarter + 2) * n // 4) for quarter in range(3))


def _best_split(sums: Float[np.ndarray, " length+1"], squares: float) -> tuple[float, int]:
    """Return the z and the split of the largest gain, from the scores' prefix sums and their sum of squares."""
    n, total = len(sums) - 1, sums[-1] - sums[0]

    def best(first: int, last: int, stride: int) -> tuple[float, int]:
        splits = np.arange(first, last + 1, stride)
        gains = (sums[splits] - sums[0] - total * splits / n) ** 2 * n / splits / (n - splits)
        return gains.max(), int(splits[gains.argmax()])

    margin, stride = max(_MARGIN, int(_SHARE * n)), -(-n // _PLACES)
    _, rough = best(margin, n - margin, stride)
    gain, split = best(max(rough - 2 * stride, _MARGIN), min(rough + 2 * stride, n - _MARGIN), 1)

    width = int(1.5 * np.sqrt(n))
    ends = np.arange(0, n - width + 1, stride) + np.array([[0], [width]])
    low, high = sums[ends] - np.interp(ends, [0, split, n], sums[[0, split, n]])
    # Each of the two means takes about a window's share of the variance out of the windows' sums.
    long_run = np.mean((high - low) ** 2) / width / (1 - 2 * width / n)
    variance = max(long_run, (squares - total**2 / n - gain) / (n - 2), np.finfo(float).eps)
    return float(np.sqrt(gain / variance)), split


def change_of_spread(
    residuals: Float[np.ndarray, " n"], outliers: Int[np.ndarray, " spikes"], magnitude: float = 0.0
) -> SpreadChange | None:
    """Return the plainest change in the spread of some residuals, or None. Outliers and NaN are passed over.

    ``magnitude`` is the largest size of the values that were fitted. Residuals within their rounding count as 0.
    """
    is_kept = np.isfinite(residuals)
    is_kept[outliers] = False
    kept = residuals[is_kept]
    if len(kept) < 2 * _MARGIN + 2 or not (unit := np.abs(kept).max()) > _ROUNDING * magnitude:
        return None
    sizes = _innovation_sizes(kept / unit)
    sizes[sizes < _ROUNDING * max(magnitude / unit, 1)] = 0
    roots = np.sqrt(sizes)
    if not roots.any():
        return None
    scores = sizes / (sizes + roots.mean() ** 2)
    sums, found = np.concatenate([[0], scores.cumsum()]), []
    for start, stop in _intervals(len(scores)):
        z, split = _best_split(sums[start : stop + 1], scores[start:stop] @ scores[start:stop])
        if z > (THRESHOLD if stop - start == len(scores) else HALF_THRESHOLD):
            # The squared mean root is a scale that neither a heavy tail nor many ties upset.
            before, after = (float(side.mean()) ** 2 for side in np.split(roots[start:stop], [split]))
            if max(before, after) >= RATIO * min(before, after):
                found.append((z, start + split + 2, after / before if before else np.inf))
    if not found:
        return None
    _, place, ratio = max(found)
    return SpreadChange(int(np.flatnonzero(is_kept)[place]), ratio)


def remark(change: SpreadChange, place: Callable[[int], str]) -> str:
    """Return the sentence on a change of spread. ``place`` gives the label of a position."""
    factor = max(change.ratio, 1 / change.ratio) if change.ratio else np.inf
    how = f", by a factor of about {float(f'{factor:.2g}'):,g}" if factor < np.inf else ""
    return ADVICE.format(verb="grows" if change.ratio > 1 else "shrinks", place=place(change.position), how=how)
