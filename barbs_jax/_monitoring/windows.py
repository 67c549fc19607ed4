"""Sums of the latest scores, over lengths that grow geometrically (Moen, 2025).

A window that begins at an odd multiple of 2^j lives for 8 x 2^j values. So a few dozen sums keep a start near any
recent moment, and each is only ever added to or reset.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from barbs_jax._monitoring.scalars import Scalar

_LEVELS = 12
# Windows to a level. A change then lies within an eighth of its age of some start; more would hardly shorten a delay.
_PER_LEVEL = 4
_SPACING = np.repeat(2 ** np.arange(_LEVELS, dtype=np.int32), _PER_LEVEL)
_TURN = np.tile(np.arange(_PER_LEVEL, dtype=np.int32), _LEVELS)
# The last level takes every multiple, since none is above it.
_START = np.where(_SPACING[-1] > _SPACING, (2 * _TURN + 1) * _SPACING, _TURN * _SPACING)
_LIFE = np.where(_SPACING[-1] > _SPACING, 2, 1).astype(np.int32) * _PER_LEVEL * _SPACING
_MASK = _LIFE - 1  # each life is a power of two
_FIRST = (_START + 1) & _MASK  # the counts at which it holds one score

LONGEST = int(_LIFE.max())


def length_of(window: Int[Array, ""], count: Int[Array, ""]) -> Int[Array, ""]:
    """Return how many scores one window holds once ``count`` have come."""
    return jnp.minimum(((count - jnp.asarray(_FIRST)[window]) & jnp.asarray(_MASK)[window]) + 1, count)


class Signatures(NamedTuple):
    """The windows at some count. At first some reach back before the first score, which only lowers their z."""

    lengths: Float[Any, " windows"]
    stays: Float[Any, " windows"]  # 0 for the one that has just begun, and else 1

    @classmethod
    def at(cls, count: Scalar, dtype: Any) -> "Signatures":
        """Return them once ``count`` scores have come."""
        ages = (count - _FIRST) & _MASK
        return cls((ages + 1).astype(dtype), (ages > 0).astype(dtype))


class Windows(NamedTuple):
    """What each window holds, as NumPy or JAX arrays."""

    scores: Float[Any, " windows"]  # their sum
    squares: Float[Any, " windows"]  # half the squared moves between them, which estimate their variance

    @classmethod
    def empty(cls, zero: Float[Any, ""]) -> "Windows":
        """Return windows that hold nothing."""
        return cls(*[zero.__array_namespace__().full(len(_LIFE), zero)] * 2)

    def extended(self, stays: Float[Any, " windows"], score: Scalar, square: Scalar) -> "Windows":
        """Return them with one more score."""
        return Windows(self.scores * stays + score, (self.squares + square) * stays)

    def variance(self, run: Scalar, count: Scalar) -> Scalar:
        """Return the variance of the scores in the window nearest to some length, or 1 if that is more."""
        xp, lengths = self.scores.__array_namespace__(), Signatures.at(count, self.scores.dtype).lengths
        own = xp.maximum(self.squares / xp.maximum(lengths - 1, 1), 1)[abs(lengths - run).argmin()]
        return float(own) if xp is np else own

    def signed_squares(self, lengths: Float[Any, " windows"], tails: tuple[Scalar, Scalar]) -> Float[Any, " windows"]:
        """Return each window's z^2, with the sign of its sum. It is at most the squared sum over the length.

        Its variance is 1 or its own, whichever is larger, since noise that has just grown is not yet known to have.
        Bernstein's term allows for a long tail.
        """
        xp, size = self.scores.__array_namespace__(), abs(self.scores)
        variance = xp.maximum(self.squares / xp.maximum(lengths - 1, 1), 1)
        return self.scores * size / (lengths * variance + size * xp.where(self.scores < 0, *tails))
