"""The pass over a loss that is not least squares: a family's regression, or a user's model.

The rows that are searched are its scores at the fits of the segments so far, so each test is a score test. Those place
a large change only roughly, and leave the others in its noise. So the changes that are found are then placed by the
loss itself, the segments are fitted again, and the search goes on between them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, chosen, namespace, over, recurrence, seldom, shifted, while_loop
from barbs_jax._losses.criterion import NewtonStep, fit
from barbs_jax._losses.families import BINOMIAL, FAMILIES
from barbs_jax._losses.glm import Glm
from barbs_jax._losses.long_run import long_run
from barbs_jax._losses.matrices import symmetric_inverse_root
from barbs_jax._losses.pieces import Pieces
from barbs_jax._method import measure
from barbs_jax._method.counts import CUSHION, QUIETEST
from barbs_jax._method.describe import margin_of
from barbs_jax._method.design import least_squares
from barbs_jax._method.local import span_of
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.pooling import height_of
from barbs_jax._method.profile import Marks
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.search import Log, Proof
from barbs_jax._method.selection import too_small
from barbs_jax._method.settling import grid, settle
from barbs_jax._method.spikes import SPIKE, cleaned

_MOST_ROUNDS, _MOST_SWEEPS, _FIRST = 5, 14, 4
_SLOTS = 128  # of a trace, which fits them all. Segments beyond that many are fitted as one.
# No row counts for more than this in the log likelihood of a place, since a fit can be absurd beyond its own rows.
_PLAINEST = 25.0
# The likelihood of a place is flattened by this times the parameters over the change's gain, since the two fits were
# made for their own split. More gives weak changes wider intervals.
TEMPER = 5
# The loss proposes a change that gains so many times log n. Scores find a lesser one by themselves, and a heavy tail
# or slow noise could make it.
_PLAIN = 9.0
_SKEWED = 3.0  # a spike among scores lies so many times as far out as one among values, since most have a long tail


def _whitened(scores: Float[Values, "p size"], like: Values = None) -> Float[Values, "p size"]:
    """Return scores in a basis in which they, or others that they are ``like``, are orthonormal."""
    xp = namespace(scores)
    units = xp.abs(scores).max(1, keepdims=True)
    scores = over(scores, units)
    # A fit that is exact in some direction still shows its changes there.
    products = xp.matmul(scores, scores.T)
    if like is not None:
        products = xp.matmul(like := over(like, units), like.T) + xp.finfo(scores.dtype).eps ** 0.5 * products
    return xp.matmul(symmetric_inverse_root(products), scores)


class Refits(NamedTuple):
    """A series with a loss."""

    series: Series
    criterion: Any  # a `Criterion` that is also a named tuple
    shapes: Shapes
    settings: Settings
    marks: Marks
    basis: Float[Values, "p p"] = None  # in which the Hessian of the whole series is the identity

    @classmethod
    def of(cls, series: Series, shapes: Shapes, settings: Settings) -> "Refits":
        """Return the loss of a series, without the rows whose scores are spikes."""
        xp, inside = namespace(series.values), np.arange(len(series.times)) < series.n
        if shapes.loss is not None:
            criterion = shapes.loss.criterion(series)
        else:
            assert series.terms is not None
            criterion = Glm.of(
                FAMILIES[shapes.family], series.values, series.terms[1:].T, series.offset, series.exposure
            )
        criterion = criterion._replace(length=series.n, inside=xp.asarray(inside))
        marks = Marks(series.known & False, np.False_, np.False_)
        found = cls(series, criterion.centred() if isinstance(criterion, Glm) else criterion, shapes, settings, marks)
        pieces, parameters = found._fitted(series.known & False)
        basis = NewtonStep.of(
            found.criterion, parameters, found.criterion.derivatives(parameters, pieces), pieces
        ).basis[0]
        return found._replace(criterion=found.criterion._replace(kept=~found._spikes(pieces, parameters)), basis=basis)

    def _spikes(self, pieces: Pieces, parameters: Float[Values, "segments p"]) -> Bool[Values, " size"]:
        """Return the rows whose scores stand alone at some fits."""
        xp, every = namespace(parameters), self.criterion._replace(kept=self.criterion.inside)
        scores, _, event = self._replace(criterion=every)._residuals(pieces, parameters)
        sizes = xp.sqrt(((_whitened(scores) if event is None else scores) ** 2).sum(0))
        own = cleaned(
            over(sizes, unit := sizes.max()), self.n, span_of(self.n, self.settings), 16 * xp.finfo(unit.dtype).eps
        )
        usual = own.typical * unit * _SKEWED if event is None else event
        return own.spikes & own.alone & (own.deviations * unit > SPIKE * usual)

    @property
    def n(self) -> Int[Values, ""]:
        """The number of rows."""
        return self.series.n

    @property
    def known(self) -> Bool[Values, " size"]:
        """The changes that the user named."""
        return self.series.known

    @property
    def length(self) -> Float[Values, ""]:
        """0, since it has no rival description."""
        return 0 * self.series.times[0]

    def shown(self, cuts: Bool[Values, " size"]) -> Bool[Values, "1 size"]:
        """Return the changes themselves."""
        return cuts[None]

    def _fitted(self, cuts: Bool[Values, " size"]) -> tuple[Pieces, Float[Values, "segments p"]]:
        xp, part = namespace(cuts), Partition.of(cuts, self.series.n, min(_SLOTS, len(cuts) // 3 + 1))
        pieces = Pieces(xp.append(part.first, self.series.n), xp.minimum(part.number, len(part.first) - 1))
        return pieces, fit(self.criterion, pieces)

    def _scores(self, pieces: Pieces, parameters: Float[Values, "segments p"]) -> Float[Values, "p size"]:
        scores = self.criterion.derivatives(parameters, pieces).scores.T
        return namespace(scores).nan_to_num(scores, posinf=0, neginf=0)

    def _residuals(self, pieces: Pieces, parameters: Float[Values, "segments p"]) -> tuple[Values, Values, Values]:
        """Return the scores; or a family's residuals, with the scale of their rows and the size of one event.

        Those are Pearson's for small counts, and for large ones those of the link, to which slow noise adds.
        """
        criterion, xp = self.criterion, namespace(parameters)
        if not isinstance(criterion, Glm):
            return self._scores(pieces, parameters), None, None
        family, predictor = criterion.family, criterion.predictor(parameters, pieces)
        variance = xp.maximum(criterion.exposure * family.variance(predictor), (1.0 * self.n) ** -2)
        scale = xp.sqrt(variance / (1 + variance / CUSHION))
        residuals = (
            criterion.kept * criterion.inside * criterion.exposure * (criterion.response - family.mean(predictor))
        )
        has_law = family is not BINOMIAL or self.series.exposure is not None or (criterion.response % 1 == 0).all()
        return (residuals * scale / variance)[None], scale, has_law * scale / variance

    def _proposed(self, held: Bool[Values, " size"], scores: Float[Values, "p size"]) -> Bool[Values, " size"]:
        """Return the held cuts, and any between them that the loss shows plainly if its noise is taken for white."""
        xp, margin = namespace(scores), self.shapes.shortest

        def gains_of(part: Partition, _: Values) -> Float[Values, " size"]:
            sums = recurrence(part.goes_on, part.without(1, scores, self.criterion.inside * 1.0), reverse=True)
            squares = over((sums**2).sum(0) * self.n, part.offset * (1 - part.offset / part.at_rows(part.length)))
            return height_of(squares, 1.0 * len(scores)) * part.splits(margin)

        cuts = grid(held, self.n, margin)
        for price in (1, 3):
            cuts = settle(gains_of, self.n, cuts, held, price * xp.log(1.0 * self.n), margin)[0]
        start = Proof.of(cuts | held, self.length)

        # A change gains little beside a needless one, so the least go first.
        def thinned(loop: tuple[Proof, Values]) -> tuple[Proof, Values]:
            return self._placed(loop[0], held, margin, loop[1], _FIRST * (loop[1] > _PLAIN / 4)), 2 * loop[1]

        state = start, np.float32(_PLAIN / 4)
        return while_loop(lambda loop: (loop[0].cuts != held).any() & (loop[1] <= _PLAIN), thinned, state)[0].cuts

    def rows(self, held: Bool[Values, " size"]) -> Series:
        """Return what is searched beside some changes that are held: the scores at the fits between those.

        Under a plain change those scores are loud with the misfit itself. So they keep only their fit in each segment
        that the loss proposes, and take their noise from that segment's own fit.
        """
        series, xp, fits = self.series, namespace(self.series.values), self._fitted(held)
        cuts = self._proposed(held, _whitened(self._scores(*fits)))
        (rough, scale, event), (own, *_) = self._residuals(*fits), self._residuals(*self._fitted(cuts))
        part, inside = Partition.of(cuts, self.n), self.criterion.inside * 1.0
        base = Series(None, series.times, self.n, self.known | held, xp.ones_like(inside))
        if scale is None:
            values = _whitened(inside * (own + rough - part.without(1, rough, inside)), own)
            usual = (((values**2).sum(0) ** 0.25).sum() / self.n) ** 2 + 0 * values[:, 0]
            if len(values) == 1:
                return base._replace(values=values[0], event=usual[0])
            return base._replace(values=values, units=xp.ones_like(values), event=usual)
        terms = self.criterion.terms.T * scale
        fit = (terms * part.at_rows(least_squares(part, xp.concatenate([terms, rough]), inside))).sum(0)
        return base._replace(values=own[0] + fit, terms=terms, event=event, quietest=xp.sqrt(QUIETEST * event * scale))

    def _sweep(self, state: Proof, turn: Int[Values, ""], fixed: Values, margin: int, price: Values) -> Proof:
        """Place every other change by the loss of its two sides' fits, and drop it if those gain less than a price."""
        xp, criterion, n = namespace(state.cuts), self.criterion, self.series.n
        lifted = alternate(state.cuts, 1 + turn % 2) & ~fixed
        part, (pieces, parameters) = Partition.of(state.cuts & ~lifted, n), self._fitted(state.cuts)
        found = criterion.derivatives(parameters, pieces)
        # The loss over this is a log likelihood.
        noise = long_run(xp.nan_to_num(found.scores), pieces, criterion, self.settings.window)
        spread = part.sums((xp.matmul(noise, self.basis) ** 2).sum(1))
        curvatures = xp.abs(
            xp.nan_to_num((xp.matmul(found.curvature.sums(pieces), self.basis) * self.basis).sum((1, 2)))
        )
        curvature = part.sums(over(curvatures, 1.0 * pieces.lengths)[pieces.number] * criterion.inside)
        one_fit, limits = criterion.derivatives(*self._fitted(part.starts)[::-1]).losses, xp.finfo(spread.dtype)
        dispersion = part.at_rows(over(spread, curvature)) + limits.eps * xp.abs(one_fit).max() + limits.tiny

        is_after = pieces.number > part.at_rows(part.at_starts(pieces.number))
        others = (criterion.derivatives(xp.roll(parameters, by, axis=0), pieces).losses for by in (1, -1))
        costs = xp.nan_to_num((xp.where(is_after, *others) - found.losses) / dispersion, nan=_PLAINEST)
        costs = xp.where(is_after, 1, -1) * costs.clip(-_PLAINEST, _PLAINEST)
        gains = xp.maximum(part.at_rows(part.sums(2 * (one_fit - found.losses) / dispersion)), 0)
        likelihood = recurrence(part.goes_on, costs, reverse=True) * over(gains, gains + TEMPER * criterion.count)
        splits, room = part.splits(margin) | lifted, Partition.of(fixed, n).splits(margin) & ~part.starts
        best = part.is_largest(xp.where(splits | room, likelihood, -np.inf))
        median, low, high = part.at_rows(
            measure.quantiles_of(part, measure.mass_of(part, likelihood, splits), self.settings.tail)
        )

        # One row on the wrong side can spoil a fit, so each change first moves to its very best place.
        stays, is_free = (height_of(gains, 1.0 * criterion.count) >= price) | (turn < _FIRST), turn < _MOST_SWEEPS
        stays = stays & ~(part.holds(best & ~splits) & (price > 0))  # its neighbour then moves there
        placed = xp.where(
            turn < _FIRST, best & splits | lifted & part.holds(best & ~splits), np.arange(len(lifted)) == median
        )
        placed = xp.where(is_free, placed & part.holds(lifted) & stays, lifted)
        log, at = Log(*part.at_rows(part.sums(state.of_changes * lifted))), np.arange(len(lifted))
        log = xp.array(log._replace(low=xp.minimum(low, at), high=xp.maximum(high, at)))
        return state._replace(cuts=state.cuts & ~lifted | placed, of_changes=xp.where(placed, log, state.of_changes))

    def _placed(
        self, state: Proof, fixed: Bool[Values, " size"], margin: int, price: Values, first: Values = 0
    ) -> Proof:
        """Sweep until the changes stay. The last sweeps only measure them."""

        def advance(loop: tuple[Proof, Values, Values]) -> tuple[Proof, Values, Values]:
            after = self._sweep(loop[0], loop[1], fixed, margin, price * namespace(fixed).log(1.0 * self.n))
            calm = namespace(after.cuts).where((after.cuts == loop[0].cuts).all(), loop[2] + 1, 0)
            return after, loop[1] + 1, calm

        return while_loop(
            lambda loop: (loop[2] < 2) | (loop[1] < _FIRST + 2), advance, (state, np.int32(0) + first, np.int32(0))
        )[0]

    def _in_units(self, sizes: Values, levels: Values) -> Values:
        """Return some sizes in those of min_jump."""
        return sizes / namespace(sizes).maximum(abs(levels), 1e-30) if self.settings.is_relative else sizes

    def _sizes(self, cuts: Bool[Values, " size"]) -> Float[Values, " size"]:
        """Return the size of the change that begins each row's segment.

        For a family that is the root mean square gap between the two fits' means, on the side where it is smaller. For
        a user's loss it is the largest move of any parameter.
        """
        xp, criterion, (pieces, parameters) = namespace(cuts), self.criterion, self._fitted(cuts)
        if not isinstance(criterion, Glm):
            before = xp.roll(parameters, 1, axis=0)
            return self._in_units(xp.abs(parameters - before), before).max(1)[pieces.number]
        own, *others = (
            criterion.family.mean(criterion.predictor(xp.roll(parameters, by, axis=0), pieces)) for by in (0, 1, -1)
        )
        after, before = (
            over(pieces.sums(criterion.inside * (own - each) ** 2), 1.0 * pieces.lengths) for each in others
        )
        level = shifted(over(pieces.sums(criterion.inside * own), 1.0 * pieces.lengths))
        return self._in_units(xp.sqrt(xp.minimum(after, shifted(before))), level)[pieces.number]

    def _large(self, cuts: Bool[Values, " size"]) -> Bool[Values, " size"]:
        """Drop the changes under ``min_jump``, the least first."""

        def drop(loop: tuple[Values, Values]) -> tuple[Values, Values]:
            small = too_small(loop[0], self.known, self.n, self.settings.min_jump - self._sizes(loop[0]))
            return loop[0] & ~small, small.any()

        return while_loop(lambda loop: loop[1], drop, (cuts, np.True_))[0]

    def proved(self, search: Callable[[Bool[Values, " size"]], tuple[Proof, Marks]]) -> tuple["Refits", Proof]:
        """Return itself with its marks, and its changes, given the search of the `rows` between any cuts."""
        xp, known, price = namespace(self.series.values), self.known, self.settings.n_changes is None

        def advance(loop: tuple[Proof, Marks, Values, Values]) -> tuple[Proof, Marks, Values, Values]:
            held, _, turn, _ = loop
            more, marks = search(held.cuts)
            marks = marks._replace(spikes=self.marks.spikes)
            more = more._replace(of_changes=xp.where(held.cuts, held.of_changes, more.of_changes))
            # In noise that wanders the loss is no guide to a place, and the scores' own stands.
            is_due = (held.cuts & ~known).any() & ~marks.wanders
            placed = seldom(
                is_due, lambda: self._placed(held, known, margin_of(self.shapes, self.settings), price, 2), held
            )
            more = more._replace(of_changes=xp.where(held.cuts, placed.of_changes, more.of_changes))
            takes_more = (placed.cuts == held.cuts).all() & (turn < _MOST_ROUNDS)
            after = chosen(takes_more & ((turn == 0) | (self.settings.n_changes is None)), more, placed)
            return after, marks, turn + 1, (after.cuts != held.cuts).any() & (turn < _MOST_ROUNDS)

        start = Proof.of(known & False, self.length), self.marks, np.int32(0), np.True_
        state, marks, *_ = while_loop(lambda loop: loop[3], advance, start, is_costly=True)
        spikes = ~self.criterion.kept  # of which the segments' own fits may explain some
        spikes = seldom(spikes.any(), lambda: spikes & self._spikes(*self._fitted(state.cuts | known)), spikes)
        state = state if self.settings.min_jump is None else state._replace(cuts=self._large(state.cuts))
        return self._replace(marks=marks._replace(spikes=spikes)), state
