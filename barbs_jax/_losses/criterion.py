"""What a model must give to be searched, and how each piece of a stretch is then fitted."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, while_loop
from barbs_jax._losses.matrices import applied, diagonal, inverse_root, precision, transposed
from barbs_jax._losses.pieces import Pieces

# The most turns of Newton's method. A piece without events gains a factor of e in each, and needs about 20 of them.
_TURNS = 50
# A fit stops within this share of a standard error, squared. Its last step is still taken, which gains far more.
_TOLERANCE = 1e-2
_SHRINK = 0.25  # of a step that made the loss worse


class Curvature(Protocol):
    """The Hessian of each row's loss."""

    def sums(self, pieces: Pieces) -> Float[Values, "pieces p p"]:
        """Return that of each piece."""


class Derivatives(NamedTuple):
    """Each row's loss, its gradient and its Hessian. All are 0 in the rows that pad a stretch."""

    losses: Float[Values, " rows"]
    scores: Float[Values, "rows p"]
    curvature: Curvature


class Criterion(Protocol):
    """A loss, and the rows of a stretch."""

    @property
    def length(self) -> Int[Values, ""]:
        """The number of its rows."""

    @property
    def inside(self) -> Bool[Values, " rows"]:
        """Whether each row is one of them, and not padding."""

    @property
    def count(self) -> int:
        """The number of parameters."""

    @property
    def negligible(self) -> float:
        """A gain in the loss of one row that is too small to matter, if the loss has a scale of its own; or 0."""

    @property
    def kept(self) -> Bool[Values, " rows"]:
        """Whether each row counts, and is no spike."""

    def guess(self, pieces: Pieces) -> Float[Values, "pieces p"]:
        """Return where the fit of each piece starts."""

    def derivatives(self, parameters: Float[Values, "pieces p"], pieces: Pieces) -> Derivatives:
        """Return the derivatives of each row at the parameters of its piece."""


def cut(criterion: Criterion, cuts: Int[Values, " pieces-1"]) -> Pieces:
    """Return the pieces of a criterion's rows."""
    inside = criterion.inside
    return Pieces.of(inside.__array_namespace__().asarray(cuts, np.int32), criterion.length, len(inside))


def whole(criterion: Criterion) -> Pieces:
    """Return its rows as one piece."""
    return cut(criterion, np.zeros(0, np.int32))


class NewtonStep(NamedTuple):
    """The derivatives of each piece, and the Newton step that they give."""

    loss: Float[Values, " pieces"]
    basis: Float[Values, "pieces p p"]  # in which the Hessian is the identity
    step: Float[Values, "pieces p"]
    decrement: Float[Values, " pieces"]  # twice the gain that the step promises
    rounding: Float[Values, " pieces"]  # the error of a gain
    resolution: Float[Values, " pieces"]  # the least gain that counts

    @classmethod
    def of(
        cls, criterion: Criterion, at: Float[Values, "pieces p"], found: Derivatives, pieces: Pieces
    ) -> "NewtonStep":
        """Sum the derivatives that were found at some parameters. The loss is infinite unless all are finite."""
        xp, error = at.__array_namespace__(), precision(at)
        loss, size, score = map(pieces.sums, (found.losses, xp.abs(found.losses), found.scores))
        hessian = found.curvature.sums(pieces)
        is_finite = xp.isfinite(size + score.sum(1) + hessian.sum((1, 2)))
        basis = inverse_root(xp.where(is_finite[:, None, None], hessian, 0))
        along = applied(transposed(basis), xp.where(is_finite[:, None], score, 0))
        # A loss with a scale of its own rounds parameters near 0 as it does those near 1.
        sizes = at**2 + float(criterion.negligible > 0)
        rounding = xp.where(is_finite, error * size + error**2 * (xp.abs(diagonal(hessian)) * sizes).sum(1), 0)
        resolution = rounding + criterion.negligible * pieces.lengths.astype(at.dtype)
        return cls(
            xp.where(is_finite, loss, xp.inf), basis, -applied(basis, along), (along**2).sum(1), rounding, resolution
        )


class _Progress(NamedTuple):
    parameters: Float[Values, "pieces p"]
    loss: Float[Values, " pieces"]
    step: Float[Values, "pieces p"]
    promise: Float[Values, " pieces"]  # the decrement, as far as the step has shrunk
    resolution: Float[Values, " pieces"]  # at the parameters. That of a trial which overshot may be vast.
    is_done: Bool[Values, " pieces"]
    turn: Int[Values, ""]


def fit(
    criterion: Criterion, pieces: Pieces, first: Float[Values, "pieces p"] | None = None
) -> Float[Values, "pieces p"]:
    """Return the parameters of each piece, by Newton's method with steps that shrink until they gain."""
    first = criterion.guess(pieces) if first is None else first
    xp = first.__array_namespace__()

    def improve(now: _Progress) -> _Progress:
        trial = xp.where(now.is_done[:, None], now.parameters, now.parameters + now.step)
        found = criterion.derivatives(trial, pieces)
        sums = NewtonStep.of(criterion, trial, found, pieces)
        gains = ~now.is_done & xp.isfinite(sums.loss) & (sums.loss <= now.loss + now.resolution)
        # The scores along the step give its standard error, so the rule for stopping has no units.
        spread = pieces.sums(pieces.mapped(found.scores, sums.step[:, :, None])[:, 0] ** 2)
        promise = xp.where(gains, sums.decrement, _SHRINK * now.promise)
        resolution = xp.where(gains, sums.resolution, now.resolution)
        is_done = now.is_done | (promise <= resolution) | (gains & (promise**2 <= _TOLERANCE * spread))
        return _Progress(
            xp.where(gains[:, None], trial, now.parameters),
            xp.where(gains, sums.loss, now.loss),
            xp.where(gains[:, None], sums.step, xp.where(now.is_done[:, None], now.step, _SHRINK * now.step)),
            promise,
            resolution,
            is_done,
            now.turn + 1,
        )

    zeros = 0 * first[:, 0]
    initial = _Progress(first, zeros + xp.inf, 0 * first, zeros, zeros, zeros > 0, np.int32(0))
    last = while_loop(lambda now: ~now.is_done.all() & (now.turn < _TURNS), improve, initial)
    # Along a flat direction a step that promises nothing may be long, and leave the loss's domain.
    is_short = ((last.step**2).sum(1) <= _TOLERANCE * (1 + (last.parameters**2).sum(1))) & last.is_done
    return last.parameters + xp.where(is_short[:, None], last.step, 0)
