"""Each segment's mean or regression in JAX, as differentiable functions of a series whose changes are given."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._fits.estimates import Estimates
from barbs_jax._kernels.arrays import divide, indices
from barbs_jax._kernels.twins import recurrence, shifted
from barbs_jax._losses.matrices import applied, inverse_root, transposed
from barbs_jax._method.partition import Partition


def segment_numbers(changepoints: Int[Array, " slots"], n: int) -> Int[Array, " n"]:
    """Return the number of each row's segment."""
    return (changepoints[None, :] <= indices(n)[:, None]).sum(1, dtype=jnp.int32)


class PaddedFit(NamedTuple):
    """A fit with more to it than a mean for each segment."""

    level: Float[Array, " n"] | None  # None if it is that of the means
    coefficients: Float[Array, "slots+1 terms"]
    jumps: Float[Array, " slots"] | None = None  # None if they are those of the means
    seasonal: Float[Array, " n"] | None = None  # if the kind fits its own
    estimates: Estimates | None = None
    affected: Bool[Array, "slots parameters"] | None = None
    excused: Bool[Array, " slots+1"] | None = None  # the segments in which an unsettled estimate is no fault
    errors: Float[Array, "slots+1 terms"] | None = None  # if it has no estimates
    has_intercept: bool = True  # as its first coefficient


class PaddedSegments(NamedTuple):
    """A fixed number of segments, of which the last may be empty."""

    starts: Int[Array, " slots+1"]
    numbers: Int[Array, " n"]  # of each row's segment
    jumps: Float[Array, " slots+1"] | None = None  # at each start, as the one pass measures them

    @classmethod
    def of(cls, changepoints: Int[Array, " slots"], n: int) -> "PaddedSegments":
        """Cut ``n`` rows at some change points, which are padded with ``n``."""
        return cls(jnp.pad(changepoints, (1, 0)), segment_numbers(changepoints, n))

    @property
    def partition(self) -> Partition:
        """The same segments, as the method holds them."""
        return Partition.of(jnp.diff(self.numbers, prepend=0) > 0, jnp.int32(len(self.numbers)), len(self.starts))

    @property
    def is_sudden(self) -> Bool[Array, " slots+1"]:
        """Whether the fit jumps at each start."""
        return jnp.asarray(self.jumps) != 0

    def sums(self, values: Float[Array, "n ..."]) -> Float[Array, "slots+1 ..."]:
        """Return the sum of each segment."""
        return jax.ops.segment_sum(values, self.numbers, len(self.starts), indices_are_sorted=True)

    def means(self, x: Float[Array, " n"], outliers: Bool[Array, " n"]) -> Float[Array, " slots+1"]:
        """Return the mean of each segment, without its outliers."""
        # Summing deviations from each segment's least value keeps float32 accurate.
        anchors = jax.ops.segment_min(
            jnp.where(outliers, jnp.inf, lax.stop_gradient(x)), self.numbers, len(self.starts)
        )
        anchors = jnp.where(jnp.isfinite(anchors), anchors, 0)
        sums, counts = (
            self.sums(jnp.where(outliers, 0, terms)) for terms in (x - anchors[self.numbers], jnp.ones_like(x))
        )
        return anchors + divide(sums, counts)

    def line_errors(self, residuals: Float[Array, " n"], kept: Float[Array, " n"]) -> Float[Array, "slots+1 2"]:
        """Return the errors of each line's starting level and slope, for AR(1) noise and what that leaves."""
        part, counts = self.partition, self.sums(kept)
        unit = jnp.abs(kept * residuals).max()
        errors, centre = divide(kept * residuals, unit), divide(self.sums(kept * part.offset), counts)
        offsets, previous = kept * (part.offset - centre[self.numbers]), shifted(errors * part.goes_on)
        of_slope = divide(offsets, self.sums(offsets**2)[self.numbers])
        weights = jnp.stack([divide(kept, counts[self.numbers]) - centre[self.numbers] * of_slope, of_slope])
        # The fit biases the coefficient downward, which this undoes. Its limits keep the errors finite.
        phi = divide(self.sums(errors * previous), self.sums(errors**2))
        phi = jnp.clip(phi + divide(2 + 4 * jnp.maximum(phi, 0), counts), -0.5, 0.97)[self.numbers]
        innovations = jnp.where(part.starts, errors * jnp.sqrt(1 - phi**2), errors - phi * previous)
        scores = recurrence(phi * part.goes_on, weights, reverse=True) * innovations
        width, near = jnp.maximum(jnp.round(jnp.cbrt(counts) / 2), 1)[self.numbers], scores
        for lag in range(1, round(len(kept) ** (1 / 3) / 2)):  # Bartlett's weights
            near += 2 * jnp.maximum(1 - lag / width, 0) * (part.offset >= lag) * shifted(scores, lag)
        variances = (
            jnp.abs(self.sums((scores * near).T)) * jnp.where(counts > 2, counts / (counts - 2), jnp.nan)[:, None]
        )
        return unit * jnp.sqrt(variances)

    def least_squares(
        self, regressors: Float[Array, "n columns"], x: Float[Array, " n"], kept: Float[Array, " n"]
    ) -> PaddedFit:
        """Return the fit at each row, and each segment's intercept and effects. Rows count where ``kept`` is 1."""
        columns, segment = jnp.concatenate([regressors, x[:, None]], axis=1), self.numbers
        means = divide(self.sums(kept[:, None] * columns), self.sums(kept)[:, None])
        centred = columns - means[segment]
        moments = self.sums(kept[:, None, None] * centred[:, :-1, None] * centred[:, None, :])
        # One of Newton's steps from the solution changes nothing, but carries its gradient.
        basis = inverse_root(lax.stop_gradient(moments[..., :-1]))
        effects = lax.stop_gradient(applied(inverse := basis @ transposed(basis), moments[..., -1]))
        effects = effects + applied(inverse, moments[..., -1] - applied(moments[..., :-1], effects))
        intercepts = means[:, -1] - (effects * means[:, :-1]).sum(1)
        fit = means[segment, -1] + (effects[segment] * centred[:, :-1]).sum(1)
        return PaddedFit(fit, jnp.concatenate([intercepts[:, None], effects], axis=1))
