"""The CUSUM of whitened scores, at every split of every segment at once.

Within a segment the values are whitened by the noise's Kalman filter, and freed of their level or line. The score of a
step at k is the weighted sum of those residuals times the whitened step. In white noise that is the sum from k on: the
paper's CUSUM. In a random walk it is the one difference at k. A kink is a sum of steps, so its score is the sum of
theirs. The square of a score over its variance is what the change would gain in generalised least squares.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, recurrence, shifted, when
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Noise, Rows

_SETTLED = 64  # rows, after which the Kalman gain of any of our noises is constant
# A variance is a difference of sums, and is not trusted below so many of their roundings.
_ROUNDINGS = 16


def whitened(values: Float[Values, "... size"], part: Partition, noise: Noise | None) -> tuple[Values, Values]:
    """Return the innovations of each segment, and their variances where the noise's own have a variance of 1."""
    if noise is None:
        return values, 1.0
    xp, (phi, theta) = namespace(values), noise
    determinants = 1 + noise.start_variance * (1 - xp.exp(np.arange(_SETTLED + 1) * xp.log(theta**2 + 1e-30))) / (
        1 - theta**2
    )
    variances = (determinants[1:] / determinants[:-1])[xp.minimum(part.offset, _SETTLED - 1)]
    gains = xp.where(part.starts, 0, theta * shifted(1 / variances))
    moves = values - xp.where(part.starts, 0, phi) * shifted(values)
    return when(theta != 0, lambda: recurrence(gains, moves), moves), variances


def white_gains(rows: Rows, part: Partition) -> Float[Values, " size"]:
    """Return what a step gains in white noise, from the paper's CUSUM. A `Scan` takes over twice as long."""
    terms = namespace(rows.values).array([rows.weights, rows.weights * part.from_start(rows.values)])
    mass, total = ahead = recurrence(part.goes_on, terms, reverse=True)
    whole = part.at_rows(part.at_starts(ahead))
    before = 1 - (share := over(mass, whole[0]))
    return over((total - share * whole[1]) ** 2, mass * before * (before > _ROUNDINGS * np.finfo(mass.dtype).eps))


class Scan(NamedTuple):
    """The fits of all segments, and the variances of their scores. The shapes are a step and, for lines, a kink."""

    part: Partition
    noise: Noise | None  # None is white, and takes less work
    rows: Rows  # about the fits
    gaps: Float[Values, " size"]  # the time since the row before
    weights: Float[Values, " size"]
    basis: tuple[Float[Values, " size"], ...]  # the whitened level and line, orthogonal to each other
    residuals: Float[Values, " size"]
    variances: Float[Values, "shapes size"]
    covariance: Float[Values, " size"]  # of the step's score and the kink's

    @classmethod
    def of(cls, rows: Rows, part: Partition, noise: Noise | None, lines: bool) -> "Scan":
        """Fit a level or a line to each segment."""
        xp, rows = namespace(rows.values), rows.about(part, lines)
        columns = [xp.ones_like(rows.values), *[part.from_start(rows.times)] * lines, part.from_start(rows.values)]
        columns, variances = whitened(xp.array(columns), part, noise)
        weights, basis = rows.weights / variances, []
        for _ in range(1 + lines):
            basis.append(columns[0])
            columns = part.without(columns[0], columns[1:], weights)
        scan = cls(part, noise, rows, rows.times - shifted(rows.times), weights, tuple(basis), columns[0], None, None)

        # The squared lengths of the whitened shapes, less their parts along the basis.
        lasting, fading = (weights, weights) if noise is None else scan._step_products()
        own = [scan._ahead(weights)] if noise is None else [noise.lasting * lasting + (1 - noise.lasting) * fading]
        covariance = 0 * own[0]
        if noise is None:
            covariance = scan._later(scan.gaps * own[0]) if lines else covariance
        elif lines:
            faded = noise.theta * scan._later(scan.gaps * fading, noise.theta)
            covariance = noise.lasting * scan._later(scan.gaps * lasting) + (1 - noise.lasting) * faded
        if lines:
            own.append(scan._later(scan.gaps * (scan.gaps * own[0] + 2 * covariance)))
        lengths, left, first = *[xp.array(own)] * 2, [own[0], covariance]
        for column in basis:
            # In white noise the level's own scores are the step's length and its product with the kink.
            along = xp.array(first[: 1 + lines]) if noise is None and column is basis[0] else scan.scores(column)
            length = part.at_rows(part.sums(weights * column**2))
            left, covariance = left - over(along**2, length), covariance - over(along[0] * along[-1], length)
        left = xp.where(left > _ROUNDINGS * xp.finfo(left.dtype).eps * lengths, left, 0)
        return scan._replace(variances=left, covariance=covariance)

    def among(self, rows: Int[np.ndarray, " some"]) -> "Scan":
        """Return the scan of some whole segments, on the host."""
        part = Partition.of(self.part.starts[rows], np.int32(len(rows)))
        return Scan(part, self.noise, self.rows, *jax.tree.map(lambda each: each[..., rows], self[3:]))

    @property
    def precisions(self) -> Float[Values, " size"]:
        """The inverse of each innovation's variance."""
        return over(self.rows.weights, self.rows.shares)

    def _ahead(self, values: Values, decay: Values = None) -> Values:
        """Return the sum from each row to the end of its segment, with weights that decay."""
        if decay is None:
            return recurrence(self.part.goes_on, values, reverse=True)
        return when(decay != 0, lambda: recurrence(decay * self.part.goes_on, values, reverse=True), values)

    def _later(self, values: Values, decay: Values = None) -> Values:
        """Return the same from the next row on."""
        return self.part.goes_on * shifted(self._ahead(values, decay), -1)

    def _step_products(self) -> tuple[Values, Values]:
        """Return the weighted products of each whitened step with its lasting part, and with its fading part."""
        assert self.noise is not None
        share, theta = self.noise.lasting, self.noise.theta
        plain, once, twice = (self._ahead(self.weights, decay) for decay in (None, theta, theta**2))
        return share * plain + (1 - share) * once, share * once + (1 - share) * twice

    def scores(self, residuals: Float[Values, "... size"]) -> Float[Values, "shapes ... size"]:
        """Return the score of each shape at each split."""
        steps = self._ahead(weighted := self.weights * residuals)
        if self.noise is not None:
            steps = self.noise.lasting * steps + (1 - self.noise.lasting) * self._ahead(weighted, self.noise.theta)
        return namespace(steps).array([steps, self._later(self.gaps * steps)]) if self.basis[1:] else steps[None]

    def shaped(self, amounts: Float[Values, "shapes ... size"]) -> Float[Values, "... size"]:
        """Return the sum of some amount of each whitened shape at each split. It is the transpose of `scores`."""
        within = shifted(self.part.goes_on)
        steps = amounts[0] + (self.gaps * within * shifted(recurrence(within, amounts[1])) if self.basis[1:] else 0)
        assert self.noise is not None
        share = self.noise.lasting
        return share * recurrence(within, steps) + (1 - share) * recurrence(self.noise.theta * within, steps)

    def freed(self, values: Float[Values, "... size"]) -> Float[Values, "... size"]:
        """Return whitened values less their fit on each segment's level or line."""
        for column in self.basis:
            values = self.part.without(column, values, self.weights)
        return values

    def gains(self, *, sized: bool = True) -> "Gains":
        """Return what a change at each split would gain, and how far it would jump."""
        scores, variances = self.scores(self.residuals), self.variances
        alone = over(scores**2, variances)
        if not self.basis[1:]:
            return Gains(alone, zeros := 0 * alone[0], over(scores[0], variances[0]), zeros, zeros)
        overlap = over(self.covariance, variances[1])
        score, variance = scores[0] - overlap * scores[1], variances[0] - overlap * self.covariance
        variance = namespace(score).where(variance > 1e-4 * variances[0], variance, 0)
        jump, turn = over(score, variance), over(scores[1], variances[1])
        return Gains(alone, score * jump, jump, turn, turn - overlap * jump)


class Gains(NamedTuple):
    """The gains in twice the log likelihood, if the weights are inverse variances."""

    alone: Float[Values, "shapes size"]
    further: Float[Values, " size"]  # of a jump beside the kink
    jump: Float[Values, " size"]
    kink: Float[Values, " size"]  # the change of slope at a kink alone
    turn: Float[Values, " size"]  # the same beside the jump

    def best(self, jump_price: Values) -> Float[Values, " size"]:
        """Return the gain of the best change, where a second parameter has a price."""
        xp = namespace(self.further)
        return xp.maximum(self.alone[0], self.alone[-1] + xp.maximum(self.further - jump_price, 0))

    def of_bends(self, moves: Float[Values, " size"]) -> "Gains":
        """Return the gains of lines that jump only where the values themselves make half of that move at once."""
        return self._replace(alone=self.alone[1:], further=self.further * (2 * moves * self.jump > self.jump**2))
