"""The pilot: the steps that are plain to see, found before the noise is judged, so that they do not pass for noise.

Steps are proposed as if the noise were white. They are then pruned by the dependence of their own residuals.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Float32, Int

from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import cast, divide, indices, larger, padded, prefix_sums, take
from barbs_jax._kernels.loops import repeat, varying_like
from barbs_jax._kernels.marks import Marks
from barbs_jax._noise.cells import CELL, Cells, Near, at_points, louder
from barbs_jax._noise.spikes import Cleaned

MARGIN = 3  # the shortest segment; anything shorter is a spike
REACHES = (3, 7, 18, 46)  # points on each side of a proposed step
RIVALS = 7  # a proposal must beat the splits within this distance, and within its reach
PROPOSE = 11.0  # the z^2 of a proposal
ROUNDS, LENIENT = 5, 3  # of pruning, and those in which the strongest of adjacent failures is spared
PRICE, PRICE_SLOPE = 5.0, 3.0  # a step is kept if its evidence exceeds PRICE + PRICE_SLOPE log(n / steps)
TAIL = 5.0  # degrees of freedom per point of a step's evidence, which keeps a short excursion from looking certain
TIE_FLOOR = 0.25  # among many ties, the variance is at least this share of the mean square of a deviation
SPIKE_RISK = 3.0  # where spikes are common, a few in a row look like a step, so the jump adds to the variance
FEW = 40  # a shorter series counts as this long, since one spike in it does not make them common
WIDE, MOST_MEMORY = 20, 0.9  # cells on each side over which the autocorrelation is also averaged, and its cap

_CELL_BITS = (np.uint32(2**CELL - 1) << np.arange(0, marks.WORD, CELL, dtype=np.uint32))[None, :]


class Pilot(NamedTuple):
    """The plain steps, the series less the means between them, and the tables that they were found in."""

    steps: Marks
    residuals: Float[Array, " size"]
    prefix: Float[Array, " size"]
    moves: Bool[Array, " size"]  # whether a value differs from the one before it
    rounding: Float[Array, ""]  # a variance below this is rounding error


class _Series(NamedTuple):
    cells: Cells
    prefix: Float[Array, " size"]
    rounding: Float[Array, ""]  # a variance below this is rounding error
    floor: Float[Array, ""]
    risk: Float32[Array, ""]
    surcharge: float

    def floored(self, variance: Float[Array, " k"]) -> Float32[Array, " k"]:
        """Return a variance that is at least the floor."""
        return larger(variance, self.floor).astype(jnp.float32)

    def excess(self, start: Array, at_split: Array, stop: Array, left: Array, right: Array) -> Float32[Array, " k"]:
        """Return left x right x the jump at splits, given their prefix sums. After that, single precision is enough."""
        before, after = at_split - take(self.prefix, start), take(self.prefix, stop) - at_split
        return (after * cast(left, after) - before * cast(right, before)).astype(jnp.float32)


def between(values: Float[Array, " size"], prefix: Float[Array, " size"], steps: Marks, cells: Cells) -> Array:
    """Return the values less the means between some steps."""
    before, after = marks.neighbours(steps, cells.n)
    start = jnp.where(marks.unpacked(steps), indices(cells.size), before)
    mean = divide(take(prefix, after) - take(prefix, start), cast(after - start, prefix))
    return jnp.where(cells.inside, values - mean, 0)


def _propose(series: _Series, moves: Bool[Array, " size"], variance: Float[Array, " cells"]) -> Marks:
    """Mark the peaks of the contrast at each reach in turn. A contrast stops at the steps already marked."""
    split, noise = indices(series.cells.size), at_points(series.floored(variance))

    def at_reach(steps: Marks, reach: Int[Array, ""]) -> tuple[Marks, None]:
        before, after = marks.neighbours(steps, series.cells.n)
        start, stop = jnp.maximum(before, split - reach), jnp.minimum(after, split + reach)
        left, right = split - start, stop - split
        squared = series.excess(start, series.prefix, stop, left, right) ** 2
        product, total = cast(left * right, squared), cast(left + right, squared)
        # This compares z^2, multiplied out: XLA would work the contrast out again for every division.
        is_clear = (
            squared * (product - PROPOSE * series.risk * total)
            > (PROPOSE + series.surcharge / 2) * noise * product**2 * total
        )
        is_free = moves & (jnp.minimum(left, right) >= MARGIN) & ~marks.unpacked(steps)
        gain = jnp.where(is_free & is_clear, divide(squared, product * total), 0)
        around = padded(gain, RIVALS, RIVALS)
        gain = around[RIVALS:-RIVALS]
        peak = gain > 0
        for distance in range(1, RIVALS + 1):
            earlier, later = (around[RIVALS + shift :][: len(gain)] for shift in (-distance, distance))
            peak &= (distance >= reach) | ((gain > earlier) & (gain >= later))
        return steps | marks.packed(peak), None

    none = varying_like(jnp.zeros(len(split) // marks.WORD, jnp.uint32), variance)
    return lax.scan(at_reach, none, jnp.array(REACHES, jnp.int32))[0]


def _long_run_variance(series: _Series, steps: Marks, residuals: Float[Array, " size"]) -> Float[Array, " cells"]:
    """Return the residuals' long-run variance near each cell, as that of an autoregression."""
    cells = series.cells
    differences = residuals - padded(residuals, 1, 0, residuals[0])[:-1]
    means = cast(marks.counts(steps[:, None] & _CELL_BITS).ravel(), residuals)
    columns = cells.sums(residuals**2), cells.sums(differences**2), means, cells.points(residuals)
    squares, swings, fitted, points = map(cells.near, columns)
    # Each fitted mean lowers the autocorrelation, which the last term undoes.
    memory = 1 - swings.about / (2 * squares.about + series.rounding) + fitted.about / points.about
    exists, span = CELL * indices(len(memory)) < cells.n, cast(jnp.minimum(2 * WIDE + 1, cells.filled), memory)
    wide = cells.pooled(jnp.where(exists, memory + 1, 0), WIDE, slide=True) / span - 1
    memory = jnp.clip(larger(memory, wide), 0, MOST_MEMORY)
    return louder(squares, Near(*map(jnp.subtract, points, fitted))) * (1 + memory) / (1 - memory)


def _pruned(series: _Series, steps: Marks, residuals: Float[Array, " size"], lenient: Bool[Array, ""]) -> Marks:
    """Return the steps that stand out from the residuals' noise between their neighbours."""
    n, count = series.cells.n, marks.counts(steps).sum(dtype=jnp.int32)
    variances, width = series.floored(_long_run_variance(series, steps, residuals)), min(len(steps) // 2 + 1, 1024)
    price = (
        PRICE + series.surcharge + PRICE_SLOPE * jnp.log(cast(n, variances) / cast(jnp.maximum(count, 1), variances))
    )

    def prune_some(number: Int[Array, ""], kept: Marks) -> Marks:
        """Judge the next few steps, and one more on each side, since adjacent failures may be halves of one step."""
        bounds = marks.at_ranks(steps, number * width + indices(width + 4) - 2, n)
        start, split, stop = bounds[:-2], bounds[1:-1], bounds[2:]
        left, right = cast(split - start, variances), cast(stop - split, variances)
        points = divide(left * right, left + right)
        jump = divide(series.excess(start, take(series.prefix, split), stop, split - start, stop - split), left * right)
        score = points * jump**2 / (take(variances, split // CELL) + series.risk * jump**2)
        freedom = TAIL * jnp.maximum(points, 1)
        evidence = freedom * jnp.log1p(score / freedom)
        failure = jnp.where((points > 0) & (evidence <= price), evidence, -1)
        own, rival = failure[1:-1], larger(failure[:-2], failure[2:])
        return marks.without(kept, split[1:-1], (own >= 0) & ~(lenient & (rival >= 0) & (own > rival)))

    return repeat((count + width - 1) // width, prune_some, steps)


def find(cleaned: Cleaned, cells: Cells, surcharge: float = 0.0) -> Pilot:
    """Find the plain steps of a cleaned series. A step's evidence must exceed the usual price by ``surcharge``."""
    values, prefix, n = cleaned.values, prefix_sums(cleaned.values), cast(cells.n, cleaned.values)
    moves = jnp.pad(values[1:] != values[:-1], (1, 0)) & cells.inside
    rounding = (2 * float(jnp.finfo(values.dtype).eps) * (1 + jnp.abs(prefix).max())) ** 2
    squares = cells.sums(cleaned.deviations**2)
    events, moved, spikes = (cast(mask, prefix).sum() for mask in (cleaned.deviations > 0, moves, cleaned.spikes))
    floor = TIE_FLOOR * (1 - moved / (n - 1)) * squares.sum() / jnp.maximum(events, 1) + rounding
    risk = SPIKE_RISK * spikes / jnp.maximum(n, FEW)
    series = _Series(cells, prefix, rounding, floor, risk.astype(jnp.float32), surcharge)

    def prune(state: tuple[Array, Marks, Marks, Array]) -> tuple[Array, Marks, Marks, Array]:
        turn, _, steps, _ = state
        residuals = between(values, prefix, steps, cells)
        return turn + 1, steps, _pruned(series, steps, residuals, turn < LENIENT), residuals

    def goes_on(state: tuple[Array, Marks, Marks, Array]) -> Bool[Array, ""]:
        turn, steps, pruned, _ = state
        return (turn <= ROUNDS) & (steps != pruned).any()

    proposed = _propose(series, moves, louder(cells.near(squares), cells.near(cells.points(prefix))))
    initial = jnp.int32(0), 0 * proposed, proposed, jnp.where(cells.inside, values - take(prefix, cells.n) / n, 0)
    _, steps, _, residuals = lax.while_loop(goes_on, prune, varying_like(initial, values))
    return Pilot(steps, residuals, prefix, moves, rounding)
