"""Each segment's regression or drift, as differentiable functions of a series whose segments are given."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import divide
from barbs_jax._statistics.regression.matrices import solve


def least_squares(
    regressors: Float[Array, "n columns"],
    x: Float[Array, " n"],
    kept: Float[Array, " n"],
    segment: Int[Array, " n"],
    count: int,
) -> tuple[Float[Array, " n"], Float[Array, "count columns+1"]]:
    """Return the fit at each row, and each segment's intercept and effects."""
    sums = partial(jax.ops.segment_sum, segment_ids=segment, num_segments=count, indices_are_sorted=True)
    columns = jnp.concatenate([regressors, x[:, None]], axis=1)
    means = divide(sums(kept[:, None] * columns), sums(kept)[:, None])
    centred = columns - means[segment]
    moments = jnp.moveaxis(sums(kept[:, None, None] * centred[:, :-1, None] * centred[:, None, :]), 0, 2)
    effects = solve(moments[:, :-1], moments[:, -1]).T
    intercepts = means[:, -1] - (effects * means[:, :-1]).sum(1)
    fit = means[segment, -1] + (effects[segment] * centred[:, :-1]).sum(1)
    return fit, jnp.concatenate([intercepts[:, None], effects], axis=1)


def drift(
    x: Float[Array, " n"], kept: Float[Array, " n"], segment: Int[Array, " n"], count: int
) -> tuple[Float[Array, " n"], Float[Array, " count"]]:
    """Return the path that takes each segment's mean step, and the other steps whole; and those means."""
    sums = partial(jax.ops.segment_sum, segment_ids=segment, num_segments=count, indices_are_sorted=True)
    moves, kept = jnp.diff(x, prepend=x[:1]), kept.at[0].set(0)
    slopes = divide(sums(kept * moves), sums(kept))
    return x - jnp.cumsum(kept * (moves - slopes[segment])), slopes
