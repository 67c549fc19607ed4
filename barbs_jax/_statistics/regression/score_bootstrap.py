"""The bootstrap of a regression: each block of a segment gets a normal vector with the covariance of its scores.

Under the null, the gain at a split is a quadratic form in the bridge of the scores. Their sums over blocks are nearly
normal and independent, so a draw needs only one normal vector for each block, and no refit. Each block has its own
covariance, which allows for noise and regressors that change along the segment.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Float32, Int, UInt32

from barbs_jax._engines.interface import Read
from barbs_jax._kernels.arrays import Index, divide, indices
from barbs_jax._kernels.draws import normals
from barbs_jax._statistics.regression.matrices import diagonal, identity, product, root, total, transposed, whiten

# A test's splits are the ends of its blocks. More put a split nearer to any change, and make each draw dearer.
BLOCKS = 32
SPLITS = BLOCKS - 1
_BEFORE = np.tri(BLOCKS, dtype=np.float32)


class ScoreLaw(NamedTuple):
    """A null law, in terms that are orthonormal over the segment."""

    factors: Float[Array, "terms terms blocks"]  # a block's score is its factor x a normal vector
    shares: Float[Array, "terms terms splits"]  # of the whole score, that the fit takes from the left of a split
    readers: Float[Array, "terms terms splits"]  # a gain is the squared length of its reader x the bridge

    @classmethod
    def of(cls, whole: Array, left: Array, right: Array, noise: Float[Array, "terms terms blocks"]) -> "ScoreLaw":
        """Return the law of the gains, from the moments of the terms and those of each block's scores."""
        into, back = (whiten(whole, each).rows[..., None] for each in (identity(whole), whole))
        back = jnp.broadcast_to(transposed(back), left.shape)
        before, after = jax.vmap(lambda side: whiten(side, back).rows)(jnp.stack([left, right]))
        form = product(transposed(before), before) + product(transposed(after), after)
        return cls(product(into, transposed(root(noise))), product(product(into, left), transposed(into)), root(form))

    @property
    def covariances(self) -> Float[Array, "terms terms splits"]:
        """The covariance of the vector whose squared length is each split's gain."""
        blocks = product(self.factors, transposed(self.factors))
        earlier = _BEFORE[:-1].astype(blocks.dtype)
        before, after = (jnp.matmul(blocks, each.T, precision="highest") for each in (earlier, 1 - earlier))
        taken = product(self.readers, self.shares)
        kept = self.readers - taken
        return product(product(kept, before), transposed(kept)) + product(product(taken, after), transposed(taken))


@dataclass(frozen=True)
class Scores:
    """The engine. Its one strip holds a normal for each term and block."""

    name: ClassVar[str] = "scores"
    worth_storing: ClassVar[bool] = True
    terms: int

    @property
    def strip(self) -> int:
        """The number of rows in the strip."""
        return self.terms * BLOCKS

    def strips(self, n: Index) -> Index:
        """Return 1, since every segment has the same number of blocks."""
        return 1

    def generate(self, key: UInt32[Array, " 2"], row: Index, resamples: Int[Array, " b"]) -> Float32[Array, "strip b"]:
        """Return the normals of some resamples."""
        return normals(key, row + indices(self.strip), resamples)

    def null(self, law: ScoreLaw, source: None, origin: Index, read: Read, width: int) -> Float32[Array, " width"]:
        """Return the root of the largest gain of each resample."""
        factors, shares, readers = (each[..., None] for each in law)
        scores = product(factors, read(0).reshape(self.terms, 1, BLOCKS, width))
        running = jax.vmap(lambda blocks: jnp.matmul(_BEFORE, blocks[0], precision="highest")[None])(scores)
        bridges = running[:, :, :-1] - product(shares, running[:, :, -1:])
        return jnp.sqrt(total(product(readers, bridges)[:, 0] ** 2).max(0))


def tail_bounds(covariances: Float[Array, "terms terms splits"], gain: Float[Array, ""]) -> tuple[Array, Array]:
    """Bound the chance that a draw reaches a gain: by one direction of one split, and by Chernoff's bound on all."""
    terms, power = len(covariances), covariances
    # The Frobenius norm of the fourth power bounds the largest eigenvalue closely, without a decomposition.
    for _ in range(2):
        power = product(power, power)
    largest = (power**2).sum((0, 1)) ** (1 / 8)  # no eigenvalue is larger
    ratio = jnp.maximum(divide(gain[None], largest, 1e6), terms) / terms
    lower = lax.erfc(jnp.sqrt(divide(gain, 2 * diagonal(covariances).max(), 1e6)))
    return lower, jnp.exp(terms / 2 * (jnp.log(ratio) + 1 - ratio)).sum()
