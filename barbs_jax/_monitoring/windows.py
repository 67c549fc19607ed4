"""Sums of the latest scores, over lengths that grow geometrically (Moen, 2025).

A window that begins at an odd multiple of 2^j lives for 8 x 2^j values. So a few dozen sums keep a start near any
recent moment, and each is only ever added to or reset. Their lengths follow from the count of values alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

_LEVELS = 12
# Windows to a level. A change then lies within an eighth of its age of some start; more would hardly shorten a delay.
_PER_LEVEL = 4
_SPACING = np.repeat(2 ** np.arange(_LEVELS, dtype=np.int32), _PER_LEVEL)
_TURN = np.tile(np.arange(_PER_LEVEL, dtype=np.int32), _LEVELS)
# The last level takes every multiple, since none is above it.
_FIRST = np.where(_SPACING[-1] > _SPACING, (2 * _TURN + 1) * _SPACING, _TURN * _SPACING)
_LIFE = np.where(_SPACING[-1] > _SPACING, 2, 1).astype(np.int32) * _PER_LEVEL * _SPACING

LONGEST = int(_LIFE.max())


def lengths(count: Int[Array, ""]) -> Int[Array, " windows"]:
    """Return how many scores each window holds once ``count`` have come. None reaches before the first."""
    return jnp.minimum(((count - 1 - _FIRST) & (_LIFE - 1)) + 1, count)


class Windows(NamedTuple):
    """Two sums for each window."""

    scores: Float[Array, " windows"]
    squares: Float[Array, " windows"]  # one for each move within it, which estimates the scores' variance there

    @classmethod
    def empty(cls, zero: Float[Array, ""]) -> "Windows":
        """Return windows that hold nothing."""
        return cls(jnp.full(len(_LIFE), zero), jnp.full(len(_LIFE), zero))

    def extended(self, count: Int[Array, ""], score: Float[Array, ""], square: Float[Array, ""]) -> "Windows":
        """Return them with the score that makes ``count``."""
        is_new = lengths(count) == 1
        return Windows(jnp.where(is_new, 0, self.scores) + score, jnp.where(is_new, 0, self.squares + square))

    def signed_squares(self, count: Int[Array, ""], tails: Float[Array, " 2"]) -> Float[Array, " windows"]:
        """Return each window's z^2, with the sign of its sum.

        Its variance is 1 or its own, whichever is larger, since noise that has just grown is not yet known to have.
        Bernstein's term allows for a long tail.
        """
        length, size = jnp.maximum(lengths(count), 1).astype(self.scores.dtype), jnp.abs(self.scores)
        variance = jnp.maximum(self.squares / jnp.maximum(length - 1, 1), 1)
        return self.scores * size / (length * variance + size * jnp.where(self.scores < 0, tails[0], tails[1]))
