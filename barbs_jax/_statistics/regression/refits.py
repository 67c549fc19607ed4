"""What two fits of a segment gain over one, at each of some splits.

The gain is the fall in the weighted sum of squares, as in Chow's test. It is a quadratic form in the scores of the
single fit, summed on each side, so it comes from running moments at a cost that does not grow with the segment. Its
peak is found on grids that grow finer (`zoom`), not by trying every split.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import divide, indices, materialised
from barbs_jax._kernels.loops import varying_like
from barbs_jax._statistics.regression.matrices import ROUNDINGS, diagonal, solve, total, whiten
from barbs_jax._statistics.regression.moments import Moments

# Splits in each grid. More are less likely to step over a narrow peak, and take longer.
_PLACES = 128


class Refits(NamedTuple):
    """The moments of (terms, response) on each side of some splits, and the fit of the whole segment."""

    left: Float[Array, "columns columns splits"]
    right: Float[Array, "columns columns splits"]
    whole: Float[Array, "columns columns"]
    coefficients: Float[Array, " terms"]

    @classmethod
    def of(cls, fits: Moments, start: Int[Array, ""], splits: Int[Array, " splits"], stop: Int[Array, ""]) -> "Refits":
        """Read the moments of ``start:split`` and ``split:stop``."""
        running = fits.along(jnp.concatenate([start[None], splits, stop[None]]))
        first, inner, last = slice(1), slice(1, -1), slice(-1, None)
        whole = running.between(first, last)[..., 0]
        coefficients = solve(whole[:-1, :-1], whole[:-1, -1])
        return cls(running.between(first, inner), running.between(inner, last), whole, coefficients)

    @property
    def _sides(self) -> Float[Array, "2 columns columns splits"]:
        """The left and the right. Mapped over these, a solve is compiled once."""
        return jnp.stack([self.left, self.right])

    def _scores(self, side: Float[Array, "columns columns splits"]) -> Float[Array, "terms splits"]:
        """Return the sum of terms x the whole fit's residuals on one side."""
        return side[:-1, -1] - total(side[:-1, :-1] * self.coefficients[:, None, None])

    def _rounding(self, side: Float[Array, "columns columns splits"]) -> Float[Array, "terms splits"]:
        """Return how far rounding may have moved those scores."""
        sizes = jnp.sqrt(jnp.maximum(diagonal(side), 0))
        fitted = sizes[-1] + total(sizes[:-1] * jnp.abs(self.coefficients)[:, None])
        return ROUNDINGS * float(jnp.finfo(side.dtype).eps) * sizes[:-1] * fitted[None]

    @property
    def gains(self) -> Float[Array, " splits"]:
        """The fall in the weighted sum of squares, as far as it is not rounding error."""

        def of_side(side: Float[Array, "columns columns splits"]) -> Float[Array, " splits"]:
            rows, scales = whiten(side[:-1, :-1], self._scores(side)[:, None])
            return total(jnp.maximum(jnp.abs(rows[:, 0]) - scales * self._rounding(side), 0) ** 2)

        return total(jax.vmap(of_side)(self._sides))

    @property
    def distances(self) -> Float[Array, " splits"]:
        """The root mean square of the gap between the two fits, on the side where it is smaller."""
        before, after = (solve(side[:-1, :-1], self._scores(side)) for side in (self.left, self.right))
        gap = after - before
        left, right = (
            divide(total(gap * total(side[:-1, :-1] * gap[:, None])), side[0, 0]) for side in (self.left, self.right)
        )
        return jnp.sqrt(jnp.maximum(jnp.minimum(left, right), 0))


class Profile(NamedTuple):
    """A function of the split, on an even grid. It is minus infinity past the last split."""

    splits: Int[Array, " places"]
    heights: Float[Array, " places"]

    @property
    def stride(self) -> Int[Array, ""]:
        """The distance between the splits."""
        return self.splits[1] - self.splits[0]


def zoom(
    height: Callable[[Int[Array, " places"]], Float[Array, " places"]],
    first: Int[Array, ""],
    last: Int[Array, ""],
    depth: Float[Array, ""],
) -> Profile:
    """Read a function on ever finer grids within ``first..last``. Each spans what is within a depth of the top."""

    def stride_of(low: Array, high: Array) -> Int[Array, ""]:
        return jnp.maximum(high - low - 1, 0) // (_PLACES - 1) + 1

    def narrow(state: tuple[Profile, Array, Array, Array]) -> tuple[Profile, Array, Array, Array]:
        _, low, high, _ = state
        stride = stride_of(low, high)
        splits = low + stride * indices(_PLACES)
        heights = materialised(jnp.where(splits < high + stride, height(jnp.minimum(splits, high)), -jnp.inf))
        is_high = heights >= heights.max() - depth
        low = jnp.maximum(jnp.where(is_high, splits, high).min() - 2 * stride, first)
        high = jnp.minimum(jnp.where(is_high, splits, low).max() + 2 * stride, last)
        return Profile(splits, heights), low, high, 2 * stride_of(low, high) <= stride

    blank = Profile(indices(_PLACES), jnp.zeros(_PLACES, depth.dtype))
    initial = varying_like((blank, first, last, jnp.ones((), bool)), first, depth)
    return lax.while_loop(lambda state: state[3], narrow, initial)[0]
