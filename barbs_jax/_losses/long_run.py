"""The long-run noise of a model's scores: what each row adds to their sum, once their dependence is allowed for.

An AR(1) takes out most of the dependence, and moving sums measure what it leaves. Each stage works along directions of
its own, since a slow hidden term shows in an intercept's score and hardly in that of a quick regressor.
"""

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, ratio, running_sums
from barbs_jax._losses.criterion import Criterion
from barbs_jax._losses.matrices import composed, inverse_root
from barbs_jax._losses.pieces import Pieces

# The limits on the AR(1) coefficient. A lower floor would let an estimate that is low by chance shrink the noise.
MIN_PHI, MAX_PHI = -0.25, 0.98
# Moving sums span this times the root of the number of rows. Longer ones see slower noise, and are noisier.
SPAN = 1.0
# A piece counts in the dependence as if its noise had at least this share of the mean variance, so that one which is
# fitted exactly does not count by its rounding errors.
_QUIETEST = 1e-4
# The fits are taken to leave at least this share of a moving sum's variance. Lower would correct short pieces more.
_LEAST_KEPT = 0.5


def _shrunk(matrix: Float[Values, "p p"], variance: Float[Values, ""]) -> tuple[Values, Values]:
    """Return the eigenvalues and the eigenvectors of an estimate whose diagonal cells have some variance.

    The eigenvalues are pulled towards their mean, as far as chance explains their spread.
    """
    xp, count = matrix.__array_namespace__(), len(matrix)
    values, vectors = xp.linalg.eigh((matrix + matrix.T) / 2)
    spread, by_chance = ((values - values.mean()) ** 2).sum(), variance * ((count - 1) * (count + 2) / 2)
    return values.mean() + xp.maximum(1 - ratio(by_chance, spread), 0) * (values - values.mean()), vectors


def _evened(scores: Float[Values, "rows p"], pieces: Pieces) -> tuple[Float[Values, "rows p"], Float[Values, "rows 1"]]:
    """Return scores that are as loud in every piece, and by what they were divided.

    A piece that holds a further change then raises the dependence by no more than its share of the rows.
    """
    xp = scores.__array_namespace__()
    energies = (scores @ inverse_root(scores.T @ scores)) ** 2
    sums, lengths = pieces.sums(energies.sum(1)), pieces.lengths.astype(scores.dtype)
    scales = xp.sqrt(ratio(sums, lengths) + _QUIETEST * ratio(sums.sum(), lengths.sum()))[pieces.number][:, None]
    return ratio(scores, scales), scales


def long_run(
    scores: Float[Values, "rows p"], pieces: Pieces, criterion: Criterion, window: int | None
) -> Float[Values, "rows p"]:
    """Return independent rows whose sum over any stretch varies as that of the scores that each piece's fit leaves.

    ``window`` overrides the span of the moving sums.
    """
    inside = criterion.inside
    xp, count, places = scores.__array_namespace__(), scores.shape[1], np.arange(len(scores))
    n, fits = (each.astype(scores.dtype) for each in (pieces.bounds[-1], (pieces.lengths > 0).sum()))
    n = xp.maximum(n, 1)
    absorbed = min(count, 2) * fits / n  # as much of the slow noise as a line takes
    even, scales = _evened(scores, pieces)
    covariance = even.T @ even
    white = even @ (basis := inverse_root(covariance))

    follows = (inside & (places != pieces.bounds[pieces.number]))[:, None]
    previous = xp.where(follows, xp.roll(white, 1, axis=0), 0)
    phi, directions = _shrunk(white.T @ previous * ratio(n, n - fits), 1 / n)
    phi = xp.clip(phi + absorbed * (1 + 2 * xp.maximum(phi, 0)), MIN_PHI, MAX_PHI)[None]
    white, previous = white @ directions, previous @ directions
    innovations = xp.where(follows, white - phi * previous, white * xp.sqrt(1 - phi**2))

    width: Int[Values, ""] = xp.round(SPAN * xp.sqrt(n) if window is None else 0 * n + window).astype(np.int32)
    sizes, sums = xp.sqrt((innovations**2).sum(0, keepdims=True)), running_sums(innovations.T).T
    unit, span = ratio(innovations, sizes), xp.maximum(width, 1).astype(n.dtype)
    # The sums wrap round nothing: those that overhang an end are shorter.
    moving = xp.concat([sums[1:] - sums[xp.maximum(places + 1 - width, 0)], sums[-1:] * 0])
    moving = ratio(xp.where(xp.concat([inside, inside[:1]])[:, None], moving, 0), sizes)
    kept = xp.maximum(1 - span * absorbed, _LEAST_KEPT)
    excess, along = _shrunk(moving.T @ moving / (span * kept) - unit.T @ unit, 4 * span / (3 * n))
    excess = xp.maximum(excess, 0)
    unit = unit @ composed(xp.sqrt(1 + excess), along)

    rows = (unit * sizes / (1 - phi)) @ (directions.T @ basis.T @ covariance) * scales
    return rows * xp.sqrt(n / xp.maximum(n - count * fits, n / 4))
