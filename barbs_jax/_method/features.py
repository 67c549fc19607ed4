"""Features: columns whose means change when the thing of interest does.

The variance changes when the mean size of the residuals does, a quantile when the share of the values below it does,
and so on. Each such kind gives a function from `Columns` to `Features`, and the pass then looks for steps in those.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, each_of, namespace, over, recurrence, seldom, shifted
from barbs_jax._method import long_series
from barbs_jax._method.columns import Packing, each_column
from barbs_jax._method.local import mean, sides, span_of
from barbs_jax._method.noise import white_fit
from barbs_jax._method.partition import SHORTEST, Partition
from barbs_jax._method.prepare import prepare
from barbs_jax._method.records import Rows, Series, Settings, Shapes
from barbs_jax._method.scan import Scan
from barbs_jax._method.settling import grid, settled
from barbs_jax._method.single import DescribedSeries
from barbs_jax._method.spikes import wide_median
from barbs_jax._method.stages import Answer

# The typical sizes at which a residual's square gives way to its logarithm. A higher knee has more power in normal
# noise, and less in heavy tails, and leaves a more skewed feature.
_KNEE = 1.5
# A local mean forgets this share at each step away. More follows a drifting level sooner, and takes dependence with it.
_FORGOTTEN = 1 / 25
_REACH = 16  # values on each side, in the median of the innovations
# A described step is taken out of the swings if its move is so many typical ones, or if both its sides are so long.
# The others may be swells of dependent noise, and are left to the local mean.
_SUDDEN, _LASTING = 5.0, 40
# The typical size is at most so many times that of the quietest moving stretch of so many values. Beside a far louder
# one its changes would otherwise be lost among squares that are all but 0.
_UNEVEN, _STRETCH = 4.0, 24
# A column wanders if its values lie further from those so many rows back than from their neighbours, in this share
# more of the rows than not. That share is 0 in white noise, and 0.4 in AR(0.9).
_FAR, _WANDERS = 8, 0.15


class Features(NamedTuple):
    """Some features, and the two columns that each is made from, which may be the same."""

    values: Float[Values, "features size"]
    origins: Int[np.ndarray, "features 2"]
    in_units: Bool[np.ndarray, " features"]  # whether its mean is in the data's units

    @classmethod
    def of_each(cls, values: Float[Values, "columns ... size"], *, in_units: bool = False) -> "Features":
        """Return features that are each made from one column."""
        flat = values.reshape(-1, values.shape[-1])
        origins = np.arange(len(values)).repeat(len(flat) // len(values))
        return cls(flat, np.stack([origins, origins], axis=1), np.full(len(flat), in_units))

    @classmethod
    def of_pairs(
        cls, combine: Callable[[Values, Values], Values], values: Float[Values, "columns size"], most: float = np.inf
    ) -> "Features":
        """Combine each pair of columns, or if they are more than ``most``, the pairs that lie nearest."""
        pairs = np.transpose(np.triu_indices(len(values), 1))
        pairs = pairs if len(pairs) <= most else pairs[pairs[:, 1] - pairs[:, 0] <= max(most // len(values), 1)]
        return cls(combine(values[pairs[:, 0]], values[pairs[:, 1]]), pairs, np.zeros(len(pairs), bool))

    @classmethod
    def joined(cls, parts: list["Features"]) -> "Features":
        """Return several sets of features as one."""
        values, *rest = zip(*parts, strict=True)
        return cls(namespace(*values).concatenate(values), *map(np.concatenate, rest))


class DescribedColumn(NamedTuple):
    """The values present in one column, and what their own levels and noise leave of them."""

    series: Series
    phi: Float[Values, ""]  # of its noise
    innovations: Float[Values, " size"]
    errors: Float[Values, " size"]  # from the levels that describe it
    swings: Float[Values, " size"]  # from the plain ones, less their own local mean
    cuts: Bool[Values, " size"]
    steps: Bool[Values, " size"]  # between which levels follow it, even where it slopes
    spikes: Bool[Values, " size"]
    imprecise: Bool[Values, ""]

    @classmethod
    def of(cls, series: Series, settings: Settings) -> "DescribedColumn":
        """Describe a column."""
        xp, found = namespace(series.values), _described(series, settings)
        rows, noise, spikes = found.rows, found.description.noise, found.rows.spikes & found.rows.alone
        part, raw = Partition.of(found.cuts | rows.known, rows.n), rows.values + rows.taken
        # Values that all jump about have no level, whatever a short segment fits. So a neighbour stands in.
        moves = xp.abs(raw - shifted(raw))
        lesser = xp.where(rows.positions + 1 < rows.n, xp.minimum(moves, shifted(moves, -1)), moves)
        is_wild = ~rows.alone & (rows.positions > 0)

        def finished(residuals: Float[Values, " size"]) -> Float[Values, " size"]:
            residuals = xp.where(is_wild, lesser * xp.sign(raw - shifted(raw)), residuals + rows.taken * ~spikes)
            return xp.where(rows.inside & (residuals**2 > rows.floor), residuals * rows.unit, 0)

        # A slope gives the innovations a mean, and a kink makes that jump.
        innovations, wanders = Scan.of(rows, part, noise, False).residuals, found.marks.wanders
        reach = xp.minimum(_REACH, (rows.n - 1) // 2)
        innovations = innovations - seldom(wanders, lambda: wide_median(innovations, reach, rows.n), 0 * innovations)
        lasts = part.at_rows(xp.minimum(part.length, shifted(part.length)) >= _LASTING)
        plain = found.cuts & (lasts | (moves > _SUDDEN * rows.typical))
        swings = _swings(rows.values, rows, Partition.of(plain | rows.known, rows.n))
        price, start = 3 * xp.log(1.0 * rows.n), grid(plain, rows.n, SHORTEST)
        slopes = wanders & (noise.theta > 0)
        steps = seldom(slopes, lambda: settled(rows, start, plain, price, None, False, SHORTEST)[0], start & False)
        # A brief burst may be described as a walk, which the rest of the column is not.
        further = rows.inside * xp.sign(xp.abs(raw - shifted(raw, _FAR)) - moves)
        wanders = wanders & (mean(further, rows.n) > _WANDERS)
        innovations, errors, swings = map(finished, (innovations, white_fit(rows, part, False)[0], swings))
        phi = noise.phi * wanders
        return cls(series, phi, innovations, errors, swings, found.cuts, plain | steps, spikes, rows.imprecise)

    def residuals(self, phi: float = 0) -> Float[Values, " size"]:
        """Return its swings; or its innovations if its noise wanders, with a coefficient above ``phi``."""
        return namespace(self.phi).where(self.phi > phi, self.innovations, self.swings)

    def sizes(self, residuals: Float[Values, " size"]) -> Float[Values, " size"]:
        """Return each residual's log likelihood under Student's law: its square while it is small, and then its log."""
        xp = namespace(self.phi)
        roots, n = xp.sqrt(xp.abs(residuals)), self.series.n
        moves = 1.0 * (self.series.values != shifted(self.series.values))
        near, moving = (sides(each, n, xp.minimum(_STRETCH, n // 2))[0] for each in (roots, moves))
        quietest = xp.where((moving > 0.9) & (near > 0), near, np.inf).min()
        return xp.log1p(over(residuals, _KNEE * xp.minimum(mean(roots, n) ** 2, _UNEVEN * quietest**2)) ** 2)


def _swings(values: Float[Values, " size"], rows: Rows, part: Partition) -> Float[Values, " size"]:
    """Return values less their local mean within each segment, in which loud stretches count less."""
    xp, values = namespace(values), part.from_start(values)
    weights = xp.where(rows.alone, rows.shares / xp.maximum(rows.typical, 1e-15) ** 2, 1e-25)
    terms, decay = xp.array([weights * values, weights]), (1 - _FORGOTTEN) * part.goes_on
    sums = recurrence(shifted(decay), terms) + recurrence(decay, terms, reverse=True) - terms
    return values - over(*sums)


def _described(series: Series, settings: Settings) -> DescribedSeries:
    """Describe a column. A long one has the changes that its blocks lead to, and the noise of its middle."""
    shapes, settings = Shapes(), replace(settings, min_jump=None, min_size=None, min_length=None, n_changes=None)
    if long_series.is_long(series, settings):
        rough = long_series.described(series, shapes, settings)
        if answer := long_series.answered(series, rough, np.zeros(2, np.uint32), shapes, settings):
            middle = DescribedSeries.of(long_series.middle_of(series), shapes, settings)
            description = middle.description._replace(cuts=np.isin(np.arange(series.n), answer.bounds[1:]))
            return middle._replace(rows=prepare(series, shapes, settings), description=description)
    return DescribedSeries.of(series, shapes, settings)


@dataclass(frozen=True)
class Columns:
    """A table, of which features are made. A gap is NaN in the table and in all that is made of its cell."""

    table: Series
    settings: Settings

    @cached_property
    def _described(self) -> tuple[DescribedColumn, Packing]:
        return each_column(lambda series, packing: (DescribedColumn.of(series, self.settings), packing), self.table)

    def each(
        self, function: Callable[[DescribedColumn], Values], gap: Any = np.nan
    ) -> Float[Values, "columns ... size"]:
        """Return what a function makes of each described column, in the table's rows."""
        return each_of(lambda own: own[1].in_rows(function(own[0]), gap), self._described)

    def marked(self, answer: Answer) -> Answer:
        """Return an answer with what the descriptions saw in the columns, if some feature has asked for them."""
        if "_described" not in vars(self):
            return answer
        marks = self.each(lambda own: namespace(own.steps).array([own.spikes, own.steps]), False)
        return answer._replace(spikes=marks[:, 0], steps=marks[:, 1], imprecise=self._described[0].imprecise.any())

    def steps_in(self, column: DescribedColumn, values: Float[Values, " size"]) -> Bool[Values, " size"]:
        """Return the steps that describe something that was made of a column."""
        series = column.series._replace(values=values)
        if long_series.is_long(series, self.settings):
            return np.isin(np.arange(series.n), long_series.described(series, Shapes(), self.settings).cuts)
        return DescribedSeries.of(series, Shapes(), self.settings).cuts

    def standardised(self, column: DescribedColumn, phi: float = 0) -> Float[Values, " size"]:
        """Return a column's residuals over their local mean size."""
        n, sizes = column.series.n, abs(residuals := column.residuals(phi))
        sizes = over(sizes, sizes.max())
        return over(namespace(sizes).sign(residuals) * sizes, sides(sizes, n, span_of(n, self.settings)).mean(0))
