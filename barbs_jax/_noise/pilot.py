"""The pilot: a quick, rough segmentation, made before the noise is judged so that steps do not pass for noise.

What it finds are the evident steps: those that stand out without a bootstrap. They are proposed wherever a local
two-sample contrast peaks, as if the noise were white. Dependent noise gives false proposals, so each must then beat a
penalty against the local long-run variance of the residuals, and this repeats as the residuals change.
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
from barbs_jax._noise.cells import CELL, Cells, Near, at_points, noisier_side
from barbs_jax._noise.spikes import Cleaned
from barbs_jax._noise.whitening import MAX_PHI

# The shortest segment. Anything shorter is a spike, which the median of 5 in `spikes` removes.
MARGIN = 3
# Points on each side of a proposed step, in turn. Short reaches separate close steps and long ones find small steps;
# each costs a pass over the series.
REACHES = (3, 7, 18, 46)
# A proposal must beat the splits within this distance, and within its reach. Further would merge close steps; nearer
# would propose one step several times.
RIVALS = 7
# The z^2 of a proposal. Higher leaves small steps in the residuals; lower fits means to the noise, which then looks
# smaller and less dependent than it is.
PROPOSE = 11.0
# Rounds of pruning at most. More would clear long runs of false proposals, at a pass over the series each.
ROUNDS = 5
# The first rounds, which spare the strongest of adjacent failures, since they may be parts of one real step. More would
# leave fewer rounds to drop the false ones.
LENIENT = 3
# A step is kept if its evidence exceeds PENALTY + PENALTY_SLOPE log(n / steps), which eases where steps are many.
# Higher counts real steps as noise and loses power; lower takes dependent noise for steps and gives false alarms.
PENALTY, PENALTY_SLOPE = 5.0, 3.0
# Degrees of freedom per point of a step's evidence. Fewer keep a short excursion from looking certain, and lose short
# real segments.
TAIL = 5.0
# Among many ties, the variance is at least this share of the mean square of a deviation. Lower takes a chance run of
# equal counts for a segment; higher misses small steps in discrete data.
TIE_FLOOR = 0.25
# Where spikes are common, a few in a row look like a step. So this times their rate, times the squared jump, is added
# to the variance. Higher ignores more such runs, and more short real segments.
SPIKE_RISK = 3.0
# A shorter series counts as this long in that rate, since one spike does not make them common. Higher would understate
# the rate in short series that do have many.
FEW = 40
# Cells on each side over which phi is also averaged; the larger of the two estimates counts. More would steady it, and
# dilute a stretch of strong dependence.
WIDE = 20
_MAX_AT_A_TIME = 1024  # steps that are pruned side by side; more would mean fewer turns and more idle work

_CELL_BITS = (np.uint32(2**CELL - 1) << np.arange(0, marks.WORD, CELL, dtype=np.uint32))[None, :]


class Pilot(NamedTuple):
    """The evident steps, the series less the means between them, and the tables that they were found in."""

    steps: Marks
    residuals: Float[Array, " size"]
    prefix: Float[Array, " size"]
    differs: Bool[Array, " size"]  # whether a value differs from the one before it
    rounding: Float[Array, ""]  # a variance below this is rounding error


class _Tables(NamedTuple):
    cells: Cells
    prefix: Float[Array, " size"]
    rounding: Float[Array, ""]  # a variance below this is rounding error
    floor: Float[Array, ""]  # the least variance, from ties and rounding
    risk: Float32[Array, ""]  # the share of a squared jump that is added to the variance
    extra_penalty: float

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


def _propose(tables: _Tables, differs: Bool[Array, " size"], variance: Float[Array, " cells"]) -> Marks:
    """Mark the peaks of the contrast at each reach in turn. A contrast stops at the steps already marked."""
    split, noise = indices(tables.cells.size), at_points(tables.floored(variance))

    def at_reach(steps: Marks, reach: Int[Array, ""]) -> tuple[Marks, None]:
        before, after = marks.neighbours(steps, tables.cells.n)
        start, stop = jnp.maximum(before, split - reach), jnp.minimum(after, split + reach)
        left, right = split - start, stop - split
        squared = tables.excess(start, tables.prefix, stop, left, right) ** 2
        product, total = cast(left * right, squared), cast(left + right, squared)
        # This compares z^2, multiplied out: XLA would work the contrast out again for every division.
        is_clear = (
            squared * (product - PROPOSE * tables.risk * total)
            > (PROPOSE + tables.extra_penalty / 2) * noise * product**2 * total
        )
        is_free = differs & (jnp.minimum(left, right) >= MARGIN) & ~marks.unpacked(steps)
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


def _long_run_variance(tables: _Tables, steps: Marks, residuals: Float[Array, " size"]) -> Float[Array, " cells"]:
    """Return the residuals' long-run variance near each cell, as that of an autoregression."""
    cells = tables.cells
    differences = residuals - padded(residuals, 1, 0, residuals[0])[:-1]
    means = cast(marks.counts(steps[:, None] & _CELL_BITS).ravel(), residuals)
    columns = cells.sums(residuals**2), cells.sums(differences**2), means, cells.points(residuals)
    squares, roughness, fitted, points = map(cells.near, columns)
    # Each fitted mean lowers the autocorrelation, which the last term undoes.
    phi = 1 - roughness.about / (2 * squares.about + tables.rounding) + fitted.about / points.about
    exists, span = CELL * indices(len(phi)) < cells.n, cast(jnp.minimum(2 * WIDE + 1, cells.filled), phi)
    wide = cells.pooled(jnp.where(exists, phi + 1, 0), WIDE, slide=True) / span - 1
    phi = jnp.clip(larger(phi, wide), 0, MAX_PHI)
    return noisier_side(squares, Near(*map(jnp.subtract, points, fitted))) * (1 + phi) / (1 - phi)


def _pruned(tables: _Tables, steps: Marks, residuals: Float[Array, " size"], lenient: Bool[Array, ""]) -> Marks:
    """Return the steps that stand out from the residuals' noise between their neighbours."""
    n, count = tables.cells.n, marks.counts(steps).sum(dtype=jnp.int32)
    variances = tables.floored(_long_run_variance(tables, steps, residuals))
    width = min(len(steps) // 2 + 1, _MAX_AT_A_TIME)
    penalty = (
        PENALTY
        + tables.extra_penalty
        + PENALTY_SLOPE * jnp.log(cast(n, variances) / cast(jnp.maximum(count, 1), variances))
    )

    def prune_some(number: Int[Array, ""], kept: Marks) -> Marks:
        """Judge the next few steps, and one more on each side, since adjacent failures may be halves of one step."""
        bounds = marks.at_ranks(steps, number * width + indices(width + 4) - 2, n)
        start, split, stop = bounds[:-2], bounds[1:-1], bounds[2:]
        left, right = cast(split - start, variances), cast(stop - split, variances)
        points = divide(left * right, left + right)
        jump = divide(tables.excess(start, take(tables.prefix, split), stop, split - start, stop - split), left * right)
        z_squared = points * jump**2 / (take(variances, split // CELL) + tables.risk * jump**2)
        freedom = TAIL * jnp.maximum(points, 1)
        evidence = freedom * jnp.log1p(z_squared / freedom)
        failure = jnp.where((points > 0) & (evidence <= penalty), evidence, -1)
        own, rival = failure[1:-1], larger(failure[:-2], failure[2:])
        return marks.without(kept, split[1:-1], (own >= 0) & ~(lenient & (rival >= 0) & (own > rival)))

    return repeat((count + width - 1) // width, prune_some, steps)


def find(cleaned: Cleaned, cells: Cells, extra_penalty: float = 0.0) -> Pilot:
    """Find the evident steps of a cleaned series. ``extra_penalty`` is added to the penalty of each."""
    values, prefix, n = cleaned.values, prefix_sums(cleaned.values), cast(cells.n, cleaned.values)
    differs = jnp.pad(values[1:] != values[:-1], (1, 0)) & cells.inside
    rounding = (2 * float(jnp.finfo(values.dtype).eps) * (1 + jnp.abs(prefix).max())) ** 2
    squares = cells.sums(cleaned.deviations**2)
    events, moved, spikes = (cast(mask, prefix).sum() for mask in (cleaned.deviations > 0, differs, cleaned.spikes))
    floor = TIE_FLOOR * (1 - moved / (n - 1)) * squares.sum() / jnp.maximum(events, 1) + rounding
    risk = SPIKE_RISK * spikes / jnp.maximum(n, FEW)
    tables = _Tables(cells, prefix, rounding, floor, risk.astype(jnp.float32), extra_penalty)

    def prune(state: tuple[Array, Marks, Marks, Array]) -> tuple[Array, Marks, Marks, Array]:
        turn, _, steps, _ = state
        residuals = between(values, prefix, steps, cells)
        return turn + 1, steps, _pruned(tables, steps, residuals, turn < LENIENT), residuals

    def goes_on(state: tuple[Array, Marks, Marks, Array]) -> Bool[Array, ""]:
        turn, steps, pruned, _ = state
        return (turn <= ROUNDS) & (steps != pruned).any()

    proposed = _propose(tables, differs, noisier_side(cells.near(squares), cells.near(cells.points(prefix))))
    initial = jnp.int32(0), 0 * proposed, proposed, jnp.where(cells.inside, values - take(prefix, cells.n) / n, 0)
    _, steps, _, residuals = lax.while_loop(goes_on, prune, varying_like(initial, values))
    return Pilot(steps, residuals, prefix, differs, rounding)
