"""Rows with regressors: their least squares in every segment, and the gain of a step in all their coefficients.

A step in the coefficients at k adds the terms from k on. Whitened, those are the whitened terms less what the filter
still carries from before k, which fades as the powers of theta. So their products with each other, with the segment's
terms and with its residuals are sums from k on. The gain is Chow's statistic under generalised least squares.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, recurrence, running_sums, shifted
from barbs_jax._losses.matrices import solved
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Noise, Rows
from barbs_jax._method.scan import Gains, Scan, whitened

ROUNDINGS = 256  # of a sum of squares, below which a direction counts as not seen
# The rows of a local fit, and more for each term. Fewer would fit the noise, and more would hold several changes.
_LOCAL, _ROWS_EACH = 16, 4


def _solved(grams: Float[Values, "... p p"], right: Float[Values, "... p q"], sizes: float = 1e-20) -> Values:
    """Solve some systems, with 0 along any direction that is lost in rounding, theirs or that of sums of some size."""
    xp = namespace(grams)
    ridge = ROUNDINGS * xp.finfo(grams.dtype).eps * (xp.abs(grams) + sizes)
    return solved(grams + ridge * xp.eye(grams.shape[-1], dtype=grams.dtype), right)


def least_squares(part: Partition, columns: Float[Values, "p+1 size"], weights: Values) -> Float[Values, "p segments"]:
    """Return each segment's coefficients of the last column on the others."""
    grams = part.grams(columns, weights)
    return _solved(grams[:, :-1, :-1], grams[:, :-1, -1:])[..., 0].T


def orthonormal(part: Partition, columns: Float[Values, "p+1 forms size"], weights: Values) -> tuple[Values, Values]:
    """Return a basis of each segment's terms, by Gram and Schmidt, and what it leaves of the last column.

    The first form of each column counts in the products, and the others follow it.
    """
    xp, basis = namespace(columns), []
    least = (ROUNDINGS * xp.finfo(columns.dtype).eps) ** 2 * part.sums(weights * columns[:, 0] ** 2)
    for number in range(len(columns) - 1):
        along = part.sums(weights * columns[0, 0] * columns[:, 0])
        length = xp.where(along[0] > least[number], along[0], 0)
        basis.append(columns[0] * part.at_rows(over(1, xp.sqrt(length))))
        columns = columns[1:] - columns[0] * part.at_rows(over(along[1:], length))[:, None]
    return xp.array(basis), columns[0, 0]


def unexplained(values: Float[Values, " size"], terms: Float[Values, "p size"], n: Int[Values, ""]) -> Values:
    """Return a series with the spikes and the scale of a regression's errors, whatever its coefficients do.

    It sums the moves that local fits leave. A change or a spike spoils the fit of its own block, so each row takes the
    fit of that block or of one beside it, whichever suits the row and its neighbours best.
    """
    xp, positions, length = namespace(values), np.arange(len(values)), _LOCAL + _ROWS_EACH * len(terms)
    part = Partition.of((positions % length == 0) & (positions <= n - length), n, len(values) // length + 1)
    columns = xp.concatenate([terms, values[None]])
    moves = (columns - shifted(columns)) * ((positions > 0) & (positions < n))
    fits = least_squares(part, moves, 1)
    left = xp.array([moves[-1] - (moves[:-1] * part.at_rows(each)).sum(0) for each in (fits, *_beside(fits))])
    costs = xp.log(xp.abs(left) + xp.abs(left).min(0) + 1e-30)
    sums = running_sums(costs)
    costs = 2 * costs + sums[:, np.minimum(positions + 3, len(values))] - sums[:, np.maximum(positions - 2, 0)]
    return xp.take_along_axis(left, costs.argmin(0)[None], 0)[0].cumsum()


def _beside(values: Values) -> tuple[Values, Values]:
    return shifted(values), shifted(values, -1)


class DesignScan(NamedTuple):
    """What a `Scan` is for levels and lines. It has one shape, whose gain has a degree of freedom for each term."""

    part: Partition
    noise: Noise | None
    rows: Rows
    weights: Float[Values, " size"]
    basis: Float[Values, "p size"]  # of the whitened terms
    carried: Float[Values, "p size"]  # what whitening added to them
    residuals: Float[Values, " size"]
    covariances: Float[Values, "size p p"]  # of the scores

    @classmethod
    def of(cls, rows: Rows, part: Partition, noise: Noise | None) -> "DesignScan":
        """Fit the terms to each segment."""
        xp = namespace(rows.values)
        plain = xp.concatenate([rows.terms, rows.values[None]])
        columns, variances = whitened(plain, part, noise)
        weights = rows.weights / variances
        basis, residuals = orthonormal(part, xp.stack([columns, columns - plain], axis=1), weights)
        scan = cls(part, noise, rows, weights, basis[:, 0], basis[:, 1], residuals, None)
        own = shared = scan._ahead(weights * scan.basis[:, None] * scan.basis)
        if noise is not None:
            fading = scan.carried[:, None] * scan._ahead(weights * scan.basis, noise.theta)
            shared = own - fading
            own = shared - fading.swapaxes(0, 1)
            own = own + scan._ahead(weights, noise.theta**2) * scan.carried[:, None] * scan.carried
        own, shared = (xp.moveaxis(each, -1, 0) for each in (own, shared))
        return scan._replace(covariances=own - xp.matmul(shared, shared.swapaxes(1, 2)))

    def _ahead(self, values: Values, decay: Values = 1) -> Values:
        return recurrence(decay * self.part.goes_on, values, reverse=True)

    @property
    def precisions(self) -> Float[Values, " size"]:
        """The inverse of each innovation's variance."""
        return over(self.rows.weights, self.rows.shares)

    @property
    def variances(self) -> Float[Values, "1 size"]:
        """That of the score of a step in a level that rests on as few rows as a step in the terms does."""
        xp, part = namespace(self.weights), self.part
        count = part.offset * (1 - part.offset / part.at_rows(part.length)) / self.rows.rank
        row = (self.basis - self.carried).T[..., None]
        leverage = self.precisions * (row * _solved(self.covariances, row, 1)).sum((1, 2))
        return (self.precisions * xp.minimum(count, 1 / xp.clip(leverage, 1e-30, 1)))[None]

    def _scores(self, residuals: Float[Values, "b size"]) -> Float[Values, "size p b"]:
        weighted = self.weights * residuals[:, None]
        scores = self._ahead(weighted * self.basis)
        return (scores if self.noise is None else scores - self.carried * self._ahead(weighted, self.noise.theta)).T

    def null_gains(self, draws: Float[Values, "b size"]) -> Float[Values, "b size"]:
        """Return the gains of some standard normal innovations."""
        residuals = over(draws, namespace(draws).sqrt(self.weights))
        for column in self.basis:
            residuals = self.part.without(column, residuals, self.weights)
        scores = self._scores(residuals)
        return (scores * _solved(self.covariances, scores, 1)).sum(1).T

    def gains(self, *, sized: bool = False) -> Gains:
        """Return the gain at each split. The jump is the root mean square gap between the fits, on its smaller side."""
        xp, scores = namespace(self.weights), self._scores(self.residuals[None])
        steps = _solved(self.covariances, scores, 1)[..., 0].T
        gains = jump = xp.maximum((scores[..., 0].T * steps).sum(0), 0)
        if sized:
            part, terms = self.part, self.basis - self.carried
            products = xp.concatenate([(terms[:, None] * terms).reshape(-1, len(gains)), xp.ones_like(terms[:1])])
            after = self._ahead(self.rows.shares * products)
            sides = xp.array([after, part.at_rows(part.at_starts(after)) - after])
            squares = (sides[:, :-1] * (steps[:, None] * steps).reshape(-1, len(gains))).sum(1)
            jump = xp.sqrt(xp.maximum(over(squares, sides[:, -1]).min(0), 0))
        return Gains(gains[None], zeros := 0 * gains, jump, zeros, zeros)


def scan_of(rows: Rows, part: Partition, noise: Noise | None, lines: bool) -> Scan | DesignScan:
    """Fit each segment's terms, or else its level or its line."""
    return Scan.of(rows, part, noise, lines) if rows.terms is None else DesignScan.of(rows, part, noise)
