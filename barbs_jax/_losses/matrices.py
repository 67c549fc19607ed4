"""Symmetric matrices that may be singular, as those of a model are where its rows say nothing of some parameter.

No trace hands LAPACK a stack of them. JAX would split it among XLA's threads and wait on one of those, so that two
programs at once can hang a CPU for good.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from barbs_jax._kernels.twins import Values, on_host, ratio


def transposed(matrices: Float[Values, "... p q"]) -> Float[Values, "... q p"]:
    """Return the transpose of each matrix."""
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Float[Values, "... p p"]) -> Float[Values, "... p"]:
    """Return the diagonal of each matrix."""
    return matrices.diagonal(0, -2, -1)


def applied(matrices: Float[Values, "... p q"], vectors: Float[Values, "... q"]) -> Float[Values, "... p"]:
    """Return each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def precision(like: Values) -> float:
    """Return the relative error of a sum of many numbers of some array's type."""
    return 16 * float(like.__array_namespace__().finfo(like.dtype).eps)


def solved(matrices: Float[Values, "k p p"], right: Float[Values, "k p q"]) -> Float[Values, "k p q"]:
    """Solve some positive definite systems. A trace eliminates in all at once, and they need no pivoting."""
    if on_host(matrices):
        return np.linalg.solve(matrices, right)
    count = matrices.shape[1]

    def eliminate(at: Values, table: Float[Values, "p p+q k"]) -> Float[Values, "p p+q k"]:
        row = table[at] / jnp.where(table[at, at] == 0, jnp.inf, table[at, at])[None]
        return jnp.where((jnp.arange(count) == at)[:, None, None], row[None], table - table[:, at, None] * row[None])

    table = jnp.concatenate([matrices, right], axis=2).transpose(1, 2, 0)
    return jax.lax.fori_loop(0, count, eliminate, table)[:, count:].transpose(2, 0, 1)


def _eigh(matrices: Float[Values, "*k p p"]) -> tuple[Float[Values, "*k p"], Float[Values, "*k p p"]]:
    if on_host(matrices) or matrices.ndim == 2:
        return matrices.__array_namespace__().linalg.eigh(matrices)
    return jax.lax.platform_dependent(matrices, cpu=partial(jax.lax.map, jnp.linalg.eigh), default=jnp.linalg.eigh)


def inverse_root(matrices: Float[Values, "... p p"]) -> Float[Values, "... p p"]:
    """Return a basis in which each matrix is the identity, but for signs. Columns that rounding hides are zeros.

    Its product with its transpose is a generalised inverse, whose Newton steps go downhill also at a saddle.
    """
    xp = matrices.__array_namespace__()
    units = ratio(1, xp.sqrt(xp.abs(diagonal(matrices))))
    values, vectors = _eigh(matrices * units[..., :, None] * units[..., None, :])
    values = xp.abs(values)
    values = xp.where(values > precision(values) * values.sum(-1, keepdims=True), values, 0)
    return units[..., :, None] * vectors * ratio(1, xp.sqrt(values))[..., None, :]


def symmetric_inverse_root(matrix: Float[Values, "p p"]) -> Float[Values, "p p"]:
    """Return the basis that is nearest to the matrix's own coordinates, in which it is the identity."""
    xp = matrix.__array_namespace__()
    units = ratio(1, xp.sqrt(diagonal(matrix)))
    values, vectors = xp.linalg.eigh(matrix * units[:, None] * units)
    values = xp.where(values > precision(values) * values.sum(), values, 0)
    return units[:, None] * composed(ratio(1, xp.sqrt(values)), vectors)


def composed(values: Float[Values, "... p"], vectors: Float[Values, "... p p"]) -> Float[Values, "... p p"]:
    """Return the matrices with some eigenvalues and eigenvectors."""
    return (vectors * values[..., None, :]) @ transposed(vectors)
