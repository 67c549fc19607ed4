"""One series after the first three stages, and its profile."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, shifted
from barbs_jax._method import bootstrap, cusum, measure
from barbs_jax._method.describe import Description, describe, margin_of
from barbs_jax._method.design import DesignScan, scan_of
from barbs_jax._method.leftover import leftover
from barbs_jax._method.noise import wanders
from barbs_jax._method.partition import Partition
from barbs_jax._method.pooling import deviance, height_of
from barbs_jax._method.prepare import is_logged, prepare
from barbs_jax._method.profile import Marks, Profile
from barbs_jax._method.records import Rows, Series, Settings, Shapes
from barbs_jax._method.scan import Gains, Scan

# The price of taking logarithms, in twice the log likelihood. It settles a near tie for the values themselves.
_LOGARITHMS = 5.0
# A tangent has lost a change if another gains so many times more. Those of a sharp kink differ by a few times.
_WEIGHTLESS = 10.0


class DescribedSeries(NamedTuple):
    """A `Described` series."""

    rows: Rows
    description: Description
    length: Float[Values, ""]
    law: Any  # a `Leftover`, once it has been measured
    shapes: Shapes
    settings: Settings

    @classmethod
    def of(cls, series: Series, shapes: Shapes, settings: Settings, oddity: Values = 0.0) -> "DescribedSeries":
        """Prepare a series, describe it, and choose its noise."""
        rows = prepare(series, shapes, settings)
        xp, description = namespace(rows.values), describe(rows, shapes, settings, oddity)
        # Values that repeat have no density to convert, so the others stand for them.
        moves = rows.inside & (series.values != shifted(series.values))
        jacobian = 2 * (rows.n - 1) * over((moves * xp.log(series.units)).sum(), 1.0 * moves.sum())
        length = description.length + rows.scale + jacobian + _LOGARITHMS * is_logged(series)
        return cls(rows, description, length, None, shapes, settings)

    @property
    def n(self) -> Int[Values, ""]:
        """The number of rows."""
        return self.rows.n

    @property
    def known(self) -> Bool[Values, " size"]:
        """The changes that are held."""
        return self.rows.known

    @property
    def cuts(self) -> Bool[Values, " size"]:
        """The changes that describe it."""
        return self.description.cuts

    @property
    def is_quick(self) -> Bool[Values, ""]:
        """Whether its noise does not wander."""
        return ~wanders(self.description.noise)

    @property
    def marks(self) -> Marks:
        """What else was seen."""
        rows = self.rows
        is_audible = self.description.variance * rows.n > 2 * (rows.floor * rows.weights).sum()
        return Marks(rows.spikes, ~self.is_quick & is_audible, rows.imprecise)

    def measured(self, cuts: Bool[Values, " size"]) -> "DescribedSeries":
        """Return it with the noise measured between some cuts."""
        return self._replace(law=leftover(self.rows, self.description._replace(cuts=cuts), self.shapes, self.settings))

    def gains(self, part: Partition) -> Float[Values, " size"]:
        """Return the gains in white noise."""
        return scan_of(self.rows, part, None, self.shapes.lines).gains().best(0)

    def scan(self, part: Partition, about: Partition | None = None) -> Scan | DesignScan:
        """Return the scan of some segments. A link's tangent is at their fits, or ``about`` others."""
        rows, lines = self.rows._replace(weights=self.law.precisions * self.rows.shares), self.shapes.lines
        scan = scan_of(rows if about is None else rows.about(about, lines), part, self.description.noise, lines)
        # A kink's score sums the residuals twice over. Without noise, what rounding left of their line would show.
        return scan._replace(residuals=scan.freed(scan.residuals)) if isinstance(scan, Scan) and lines else scan

    def _placing(self, scan: Scan | DesignScan, gains: Gains, sides: Partition) -> tuple[Gains, Float[Values, " size"]]:
        """Return the gains that place each segment's change, and the data's units per unit of its size.

        A link's tangent at one line for both sides bends a sharp kink out of place. So that at the sides' own lines
        is taken, unless it has lost the change: it gives no weight to a side without events.
        """
        if self.rows.link is None or not self.shapes.lines:
            return gains, scan.rows.units
        part, near = scan.part, self.scan(scan.part, sides)
        pairs = (gains, scan.rows.units), (near.gains(), near.rows.units)
        splits = part.splits(margin_of(self.shapes, self.settings))
        own, other = (part.maxima(each.best(0) * splits) for each, _ in pairs)
        return jax.tree.map(partial(namespace(own).where, part.at_rows(own > _WEIGHTLESS * other)), *pairs)

    def _sizes(self, part: Partition, jump: Values, turn: Values, units: Values) -> Float[Values, " size"]:
        """Return the size of a change at each split, in the data's units or as a share of the level before it."""
        xp, rows = namespace(jump), self.rows
        is_level = self.is_quick & (not self.shapes.lines)  # or else only the latest values show the level
        level = measure.before(part, rows.levels, rows.shares, xp.where(is_level, 1, 1 - 1 / (1.0 + self.law.window)))
        sizes = rows.unit * measure.sizes_of(part, jump, turn, self.shapes)
        from_logarithms = level * xp.abs(xp.expm1(xp.minimum(xp.where(jump < 0, -sizes, sizes), 80)))
        sizes = xp.where((rows.units != 1).any() & (rows.link is None), from_logarithms, units * sizes)
        return sizes / xp.maximum(level, 1e-30) if self.settings.is_relative else sizes

    def profile(self, part: Partition, sides: Partition) -> Profile:
        """Return the profile of some segments."""
        scan, is_sized = self.scan(part), self.settings.min_jump is not None
        gains = scan.gains(sized=is_sized)
        heights, widening, rates = cusum.heights_of(scan, gains, self.law)
        gains, units = self._placing(scan, gains, sides)
        if isinstance(scan, DesignScan):  # as far as a gain is chance, so is its rise and fall
            gains = gains._replace(alone=deviance(gains.alone, self.rows.rank))
        likelihood, sudden = measure.likelihood_of(part, gains, self.law, self.known, self.shapes, self.settings)
        xp, linear = namespace(likelihood), scan if isinstance(scan, Scan) else None
        moves = xp.array([gains.jump, xp.where(sudden, gains.turn, gains.kink)])
        widening = widening * (self.rows.shares.sum() / self.law.freedom) ** 2  # the fits hide so much dependence
        variances = 0 * moves if linear is None else measure.variances_of(linear, sudden, widening)
        size = self._sizes(part, sudden * moves[0], moves[1], units) if is_sized else moves[0]

        def null_heights(draws: Float[Values, "b size"]) -> Float[Values, "shapes b size"]:
            if isinstance(scan, Scan):
                return bootstrap.null_cusums(scan, draws) ** 2
            return height_of(scan.null_gains(draws), self.rows.rank)[None]

        sizes = sudden, moves, variances, self.rows.unit, size
        return Profile(part, heights, rates, cusum.shares_of(self.shapes), likelihood, *sizes, null_heights, linear)

    def shown(self, cuts: Bool[Values, " size"]) -> Bool[Values, "1 size"]:
        """Return the changes themselves."""
        return cuts[None]
