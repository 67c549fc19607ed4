"""Many small matrices at once. Rows and columns come first and the batch last, which is the order that vectorises.

A scan solves the normal equations at every split, so there are thousands of systems of a few terms each. A Cholesky
elimination in elementwise operations handles them all in one pass, and gives zeros, not NaN, for collinear terms.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

# Rounding errors that a sum of products may have gathered. Higher drops terms that are only nearly collinear; lower
# fits rounding error.
ROUNDINGS = 16
_UNROLLED = 2  # rows up to which a loop is written out; more would fuse better, and take longer to compile


class Whitened(NamedTuple):
    """L^-1 B for the Cholesky factor L of a matrix, and the inverse of L's diagonal."""

    rows: Float[Array, "terms columns ..."]
    scales: Float[Array, "terms ..."]


def diagonal(matrix: Float[Array, "terms terms ..."]) -> Float[Array, "terms ..."]:
    """Return the diagonal."""
    return jnp.stack([matrix[row, row] for row in range(len(matrix))])


def total(terms: Float[Array, "terms ..."]) -> Float[Array, "..."]:
    """Sum over the first axis. Written out, a short sum fuses with its neighbours."""
    return sum(terms[1:], terms[0]) if len(terms) <= _UNROLLED else terms.sum(0)


def product(left: Float[Array, "a b ..."], right: Float[Array, "b c ..."]) -> Float[Array, "a c ..."]:
    """Return the matrix product."""
    return total(left.swapaxes(0, 1)[:, :, None] * right[:, None])


def transposed(matrix: Float[Array, "a b ..."]) -> Float[Array, "b a ..."]:
    """Return the transpose."""
    return matrix.swapaxes(0, 1)


def identity(like: Float[Array, "terms terms ..."]) -> Float[Array, "terms terms ..."]:
    """Return identity matrices of the same shape."""
    return jnp.broadcast_to(
        np.eye(len(like), dtype=like.dtype).reshape(like.shape[:2] + (1,) * (like.ndim - 2)), like.shape
    )


def whiten(matrix: Float[Array, "terms terms ..."], right: Float[Array, "terms columns ..."]) -> Whitened:
    """Solve L X = B, where L L' is the matrix. A term that the earlier ones explain, but for rounding, gives zeros."""
    terms, negligible = len(matrix), ROUNDINGS * float(jnp.finfo(matrix.dtype).eps) * diagonal(matrix)

    def eliminate(rest: tuple[Array, Array], least: Array) -> tuple[tuple[Array, Array], Whitened]:
        matrix, right = rest
        is_live = matrix[0, 0] > jnp.maximum(least, float(jnp.finfo(matrix.dtype).tiny))
        scale = jnp.where(is_live, lax.rsqrt(jnp.where(is_live, matrix[0, 0], 1)), 0)
        column, row = matrix[0, 1:] * scale[None], right[0] * scale[None]
        rest = matrix[1:, 1:] - column[:, None] * column[None], right[1:] - column[:, None] * row[None]
        return rest, Whitened(row, scale)

    def in_place(rest: tuple[Array, Array], least: Array) -> tuple[tuple[Array, Array], Whitened]:
        (matrix, right), done = eliminate(rest, least)
        batch = [(0, 0)] * least.ndim
        return (jnp.pad(matrix, [(0, 1), (0, 1), *batch]), jnp.pad(right, [(0, 1), (0, 0), *batch])), done

    if terms > _UNROLLED:
        return lax.scan(in_place, (matrix, right + 0 * matrix[:, :1]), negligible)[1]
    rest, steps = (matrix, right), []
    for least in negligible:
        rest, done = eliminate(rest, least)
        steps.append(done)
    return Whitened(*map(jnp.stack, zip(*steps, strict=True)))


def root(matrix: Float[Array, "terms terms ..."]) -> Float[Array, "terms terms ..."]:
    """Return U with U'U equal to the matrix."""
    return whiten(matrix, matrix).rows


def solve(matrix: Float[Array, "terms terms ..."], right: Float[Array, "terms ..."]) -> Float[Array, "terms ..."]:
    """Return a solution of the normal equations."""
    rows = whiten(matrix, jnp.concatenate([identity(matrix), right[:, None]], axis=1)).rows
    return total(rows[:, :-1] * rows[:, -1:])
