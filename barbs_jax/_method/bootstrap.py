"""The multiplier bootstrap of the whitened CUSUMs, with importance sampling.

A resample puts a standard normal multiplier times the local block differences' size in place of each innovation, and
takes the same CUSUMs. Few such resamples would reach a significant statistic. So each is given a change that just
reaches it, at splits that are spread evenly over the segment, and is weighted by its likelihood ratio to undo that
(Siegmund, 1976). A few hundred then give a p-value of any size to about an eighth of itself.
"""

import math

import jax
import numpy as np
from jaxtyping import Bool, Float, Float32, Int, UInt32

from barbs_jax._kernels.draws import normals
from barbs_jax._kernels.twins import Values, namespace, on_host, over, while_loop
from barbs_jax._method.scan import Scan

TILE = 32  # resamples at a time
# A trace of up to so many rows takes so many, since a GPU would spend longer launching the narrow tiles than on them.
_SHORT, _WIDE_TILE = 4096, 256
# One weighted resample is drawn for so many that are asked for. At a p-value of 0.04 it is worth about as many.
_WORTH = 8
_ROWS = 1024  # that the host's one program draws
_GOLDEN = 0.6180339887  # whose multiples spread evenly, however many there are


def count_of(n_resamples: int) -> int:
    """Return the number of weighted resamples that stand for so many plain ones."""
    return TILE * -(-n_resamples // (_WORTH * TILE))


@jax.jit
def _strip(key: UInt32[Values, " 2"], rows: Int[Values, " rows"], resamples: Int[Values, " b"]) -> Values:
    return normals(key, rows, resamples).T


def multipliers(
    key: UInt32[Values, " 2"], rows: Int[np.ndarray, " size"], resamples: Values
) -> Float32[Values, "b size"]:
    """Return the multiplier of each resample and row."""
    if not on_host(resamples):
        return _strip(key, rows.astype(np.int32), resamples)
    strips = np.resize(rows.astype(np.int32), (-(-len(rows) // _ROWS), _ROWS))
    with jax.transfer_guard("allow"), jax.disable_jit(False):
        return np.hstack([_strip(key, strip, resamples) for strip in strips])[:, : len(rows)]


def null_cusums(scan: Scan, draws: Float[Values, "b size"], added: Values = 0) -> Float[Values, "shapes b size"]:
    """Return the standardised CUSUMs of some multipliers, to which whitened changes may be added."""
    xp = namespace(scan.weights)
    scores = scan.scores(scan.freed(over(draws, xp.sqrt(scan.weights)) + added))
    return over(scores, xp.sqrt(scan.variances)[:, None])


def pvalues(
    scan: Scan,
    bars: Float[Values, "shapes size"],
    splits: Bool[Values, " size"],
    wanted: Bool[Values, " segments"],
    key: Values,
    n_resamples: int,
) -> Float[Values, " segments"]:
    """Return the chance that any of a segment's CUSUMs passes its bar. One whose bar is 0 does not count."""
    rows = np.arange(len(splits))
    if on_host(bars):  # where shapes may follow the data, the segments that are not wanted cost nothing
        rows = rows[scan.part.at_rows(wanted)]
        scan, bars, splits = scan.among(rows), bars[:, rows], splits[rows]
    xp, part, shapes = namespace(bars), scan.part, np.arange(len(bars))[:, None, None]
    count, total = part.sums(splits * 1), count_of(n_resamples)
    tile = TILE if xp is np or len(rows) > _SHORT else math.gcd(total, _WIDE_TILE)
    margin = (part.length - count + 1) // 2
    amounts, bars = over(bars, xp.sqrt(scan.variances))[:, None], bars[:, None]

    def add_tile(state: tuple[Values, Values]) -> tuple[Values, Values]:
        done, sums = state
        resamples = done + xp.arange(tile, dtype=np.int32)
        spread = ((resamples // len(bars) + 0.5) * _GOLDEN % 1)[:, None]
        is_changed = part.offset == part.at_rows(margin + (spread * count).astype(np.int32))
        added = scan.shaped(amounts * (is_changed & (resamples[:, None] % len(bars) == shapes)))
        cusums = xp.abs(null_cusums(scan, multipliers(key, rows, resamples), added))
        passes = part.sums(((cusums > bars) & (bars > 0)).any(0) * 1.0) > 0
        up, down = (xp.exp(xp.minimum(bars * (sign * cusums - bars / 2), 80)) for sign in (1, -1))
        return done + tile, sums + over(passes * count, part.sums((up + down).mean(0) / 2 * splits)).sum(0)

    sums = while_loop(lambda state: state[0] < total, add_tile, (np.int32(0), 0.0 * count))[1]
    return xp.clip(sums / total, 1e-30, 1)[wanted.cumsum() - 1 if on_host(bars) else ...]
