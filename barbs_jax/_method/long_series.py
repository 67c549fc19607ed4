"""The pass over a long series on the host: on the means of its blocks, and value by value where those would not do.

The means of an ARMA(1, 1) noise are another, so the method holds for blocks as it stands. What they hide is anything
that bends within a block: a jump, a kink, a spike or a short segment. Second differences at every scale up to a block
point to those places, and so do the changes that describe the blocks. The pass runs on the values about them first,
and the blocks are then cut at the changes that it found. If such places are everywhere, it runs on the whole series.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from barbs_jax._kernels.twins import on_host
from barbs_jax._method import stages
from barbs_jax._method.profile import Described
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.search import Log
from barbs_jax._method.stages import Answer

# A series is long if it fills so many blocks of 8 values. More blocks place a faint change more finely, and are slower.
BLOCKS = 4096
LONG = 8 * BLOCKS
# A second difference stands out at so many times the root mean square of the 512 about it. Normal noise reaches that
# once in ten million; lower would look closely at more places for nothing.
_STANDING_OUT, _GROUP = 5.3, 512
# The blocks, and the least values, that are searched on each side of such a place.
_REACH, _LEAST_REACH = 2, 128
# Changes that are everywhere do not stand out. So the middle is always searched, over so many values on each side.
_PROBE = 512
_MOST_SHARE = 0.25  # of a series, beyond which it is as quick to search it all


def is_long(series: Series, settings: Settings) -> bool:
    """Return whether a series may be searched in blocks. Regressors, and options that count values, cannot be."""
    counts_values = settings.window or settings.min_size or settings.min_length or settings.n_changes is not None
    is_plain = on_host(series.values) and series.terms is None and series.start is None
    return is_plain and series.n >= LONG and not counts_values


def _among(series: Series, rows: Int[np.ndarray, " some"]) -> Series:
    own = (each if each is None else each[..., rows] for each in series._replace(n=None, event=None))
    return Series(*own)._replace(n=np.int32(len(rows)), event=series.event)


def middle_of(series: Series) -> Series:
    """Return a stretch that is long enough to show the noise."""
    return _among(series, np.arange(BLOCKS) + (series.n - BLOCKS) // 2)


def in_blocks(series: Series, cuts: Int[np.ndarray, " k"]) -> tuple[Series, Int[np.ndarray, " blocks+1"]]:
    """Return the means of blocks that also end at some cuts, which become known changes, and the blocks' edges."""
    width = int(series.n) // BLOCKS
    grid, fixed = np.arange(0, series.n, width), np.concatenate([[0], cuts, [series.n]])
    after = fixed.searchsorted(grid, "right")
    edges = np.sort(np.append(grid[2 * np.minimum(grid - fixed[after - 1], fixed[after] - grid) > width], fixed))
    lengths, unit = np.diff(edges), 2.0 ** -(width.bit_length() + 1)
    means = np.add.reduceat(series.values, edges[:-1], -1) / lengths
    if not np.isfinite(means).all():  # they overflow, or have gaps
        counts = np.add.reduceat(~np.isnan(series.values), edges[:-1], -1, float)
        means = np.add.reduceat(np.nan_to_num(series.values) * unit, edges[:-1], -1) / counts / unit
    times = (series.times[edges[:-1]] + series.times[edges[1:] - 1]) / (2 * width)
    offset = None if series.offset is None else np.logaddexp.reduceat(series.offset, edges[:-1]) - np.log(lengths)
    known, exposure = np.isin(edges[:-1], cuts), None
    if series.exposure is not None:
        exposure = np.add.reduceat(series.exposure, edges[:-1]) / lengths
        means = np.add.reduceat(series.values * series.exposure, edges[:-1]) / lengths / exposure
    units = series.units[..., edges[:-1]]
    return Series(means, times, np.int32(len(known)), known, units, offset, exposure=exposure), edges


def _bends(values: Float[np.ndarray, " n"], width: int) -> Int[np.ndarray, " k"]:
    """Return the places at which a second difference of sums of 1, 2, 4, ... values stands out."""
    places, unit = [np.zeros(0, int)], max(values.max(initial=1e-300), -values.min(initial=0))
    sums, stride, lag = values / unit, 1, 1  # each sum is of lag strides, so from the second scale on they overlap
    while stride * lag <= width and len(sums) > _GROUP:
        count = len(sums) - 2 * lag
        squares = np.zeros((-(-count // _GROUP), _GROUP), np.float32)
        moves = sums[lag:] - sums[:-lag]
        np.subtract(moves[lag:], moves[:-lag], out=squares.ravel()[:count], casting="unsafe")
        np.square(squares, out=squares)
        usual = np.append(squares[:-1].mean(1), squares.ravel()[count - _GROUP : count].mean())
        limits = _STANDING_OUT**2 * usual + (1e-14 * stride) ** 2
        loud = np.flatnonzero(squares.max(1) > limits)
        group, at = np.nonzero(squares[loud] > limits[loud, None])
        places.append((loud[group] * _GROUP + at + lag) * stride)
        sums = sums[::lag]
        sums, stride, lag = sums[:-1] + sums[1:], stride * lag, 2
    return np.concatenate(places)


def _near(places: Int[np.ndarray, " k"], reach: int, n: int) -> Bool[np.ndarray, " n"]:
    near = np.zeros(n, bool)
    for cell in np.unique(places // (reach // 2)) * (reach // 2):
        near[max(cell - reach, 0) : cell + reach + reach // 2] = True
    return near


class Rough(NamedTuple):
    """The description of a series' blocks, and where its changes are in the series."""

    found: Described
    cuts: Int[np.ndarray, " k"]


def described(series: Series, shapes: Shapes, settings: Settings) -> Rough:
    """Describe a series' blocks."""
    blocks, edges = in_blocks(series, np.flatnonzero(series.known))
    found = stages.first_described(stages.described(blocks, shapes, settings))
    return Rough(found, edges[:-1][found.cuts])


def answered(
    series: Series, blockwise: Rough, key: UInt32[np.ndarray, " 2"], shapes: Shapes, settings: Settings
) -> Answer | None:
    """Return the changes of a long series, given those of its blocks; or None if it must be searched whole."""
    n, width = int(series.n), int(series.n) // BLOCKS
    table, bends = series.values.reshape(-1, n), [blockwise.cuts]
    for column in table:
        present = np.flatnonzero(~np.isnan(column)) if np.isnan(column.sum()) else None
        bends.append(_bends(column, width) if present is None else present[_bends(column[present], width)])
    near = _near(np.concatenate(bends), max(_REACH * width, _LEAST_REACH), n)
    probe = ~near[n // 2 - _PROBE : n // 2 + _PROBE]
    near[n // 2 - _PROBE : n // 2 + _PROBE] = True
    if len(rows := np.flatnonzero(near)) > _MOST_SHARE * n:
        return None

    # The excerpts are searched as one series, with known changes where they meet.
    joints = (np.diff(rows, prepend=rows[0]) > 1) | series.known[rows]
    shared = replace(settings, alpha=settings.alpha * len(rows) / n)
    fine = stages.answered(stages.described(_among(series, rows)._replace(known=joints), shapes, shared), key)
    is_own = ~joints[fine.bounds] & (fine.bounds > 0)
    places, log = rows[fine.bounds[is_own]], Log(*fine.changes[:, is_own])
    if np.isin(places, np.flatnonzero(probe) + n // 2 - _PROBE).sum() > 1:
        return None
    log = log._replace(low=rows[log.low.astype(int)], high=rows[log.high.astype(int)])

    table, spikes = table.copy() if fine.spikes.any() else table, np.zeros(table.shape, bool)
    for column, own in zip(table, fine.spikes, strict=True):
        if own.any():
            column[rows[own]] = column[rows[~own][np.maximum(np.cumsum(~own)[own] - 1, 0)]]
    series, spikes[:, rows] = series._replace(values=table.reshape(series.values.shape)), fine.spikes
    blocks, edges = in_blocks(series, np.union1d(places, np.flatnonzero(series.known)))
    is_new = len(places) or fine.spikes.any()
    coarse = stages.answered(stages.described(blocks, shapes, settings) if is_new else blockwise.found, key)
    bounds, rough = edges[coarse.bounds], Log(*coarse.changes)
    # A faint change lies anywhere in the blocks beside its interval.
    slack = width // 2 * ~series.known[bounds]
    low, high = edges[rough.low.astype(int)] - slack, edges[rough.high.astype(int)] + slack
    changes = np.array(rough._replace(low=low, high=high, turn=rough.turn / width, turn_error=rough.turn_error / width))
    changes[:, np.isin(bounds, places)] = np.array(log)
    coarse.affected[:, np.isin(bounds, places)] |= fine.affected[:, is_own]
    window, likeliest = round(n ** (1 / 3)), edges[coarse.likeliest.astype(int).clip(0, blocks.n)]
    coarse = coarse._replace(spikes=spikes, steps=spikes[:0], window=np.int32(window))
    return coarse._replace(n=series.n, bounds=bounds, known=series.known[bounds], changes=changes, likeliest=likeliest)
