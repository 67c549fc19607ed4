"""Symmetric matrices that may be singular, as those of a model are where its rows say nothing of some parameter."""

from jaxtyping import Float

from barbs_jax._kernels.twins import Values, ratio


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


def inverse_root(matrices: Float[Values, "... p p"]) -> Float[Values, "... p p"]:
    """Return a basis in which each matrix is the identity, but for signs. Columns that rounding hides are zeros.

    Its product with its transpose is a generalised inverse, whose Newton steps go downhill also at a saddle.
    """
    xp = matrices.__array_namespace__()
    units = ratio(1, xp.sqrt(xp.abs(diagonal(matrices))))
    values, vectors = xp.linalg.eigh(matrices * units[..., :, None] * units[..., None, :])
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
