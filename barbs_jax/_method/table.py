"""A table after the first three stages, and its profile.

Each column has its own spikes, description and noise. Their CUSUMs are taken between cuts that all share, and pooled.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, each_of, namespace, on_host, over, when, while_loop
from barbs_jax._method import bootstrap, cusum
from barbs_jax._method.columns import Packing, each_column, levels_or_lines
from barbs_jax._method.local import window_of
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.pooling import Pooling, height_of, quickening
from barbs_jax._method.profile import Marks, Profile
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.scan import Scan
from barbs_jax._method.settling import grid, settle
from barbs_jax._method.single import DescribedSeries

# A row that is loud in the other columns counts less. Its loudness is judged as if so many more columns had been
# usual there. Fewer would let a narrow table's values weigh themselves, and more would trust a wide one's shared tail.
_USUAL = 20
# The changes that describe a table gain so many times log n. Less finds fainter short segments, and more false ones.
_PRICE = 2.25
# A further column adds to the highest once it passes it by this. The chance of that is then too small to allow for.
_FURTHER = 3.0
# The likelihood of a place is flattened by this. The columns that show a change were picked at that place, and are
# often more alike than the rest.
_TEMPER = 1.7


def _described(table: Series, shapes: Shapes, settings: Settings) -> tuple[Packing, Any, Values, Marks]:
    """Return each column's packing, the arrays of its `DescribedSeries`, its innovations and its marks.

    A faint step and a noise that wanders look alike, and the other columns show which is likelier. So a column whose
    reading is the odd one is described again, at a price for wandering that their number sets.
    """
    xp, count = namespace(table.values), len(table.values)
    describe, own = levels_or_lines if shapes.rivalled else DescribedSeries.of, Shapes(columns=count)

    def described(oddity: Values, series: Series, packing: Packing) -> Any:
        found = describe(series, own, settings, oddity)
        found, marks = found.measured(found.cuts), found.marks
        innovations, spikes = packing.in_rows(found.law.innovations, 0), packing.in_rows(marks.spikes, False)
        return packing, found[:4], innovations, marks._replace(spikes=spikes)

    def advance(state: tuple[Any, Values, Values]) -> tuple[Any, Values, Values]:
        def if_due(series: Series, packing: Packing, last: Any, is_due: Values) -> Any:
            return when(is_due, lambda: described(state[1], series, packing), last)

        columns = each_column(if_due, table, state[0], state[2])
        wanders, has_cuts = columns[3].wanders, columns[1][1].cuts.any(1)
        oddity = 2 * xp.log((count + 1.0 - wanders.sum()) / (1 + wanders.sum()))
        return columns, oddity, (state[1] == 0) & (oddity != 0) & xp.where(oddity > 0, wanders, has_cuts & ~wanders)

    zero, blank = 0 * table.times[0], np.zeros(count)
    if not on_host(table.values):  # a loop needs the shapes of its state beforehand
        blank = jax.eval_shape(lambda: each_column(partial(described, zero), table))
        blank = jax.tree.map(lambda each: xp.zeros(each.shape, each.dtype), blank)
    return while_loop(lambda state: state[2].any(), advance, (blank, zero, np.ones(count, bool)))[0]


class DescribedTable(NamedTuple):
    """A `Described` table. ``columns`` stacks each one's packing and the arrays of its `DescribedSeries`."""

    columns: tuple[Packing, Any]
    live: Bool[Values, " columns"]  # not constant
    units: Float[Values, " columns"]  # the data's units per unit of each; 0 for a feature that has none
    loudness: Float[Values, "columns size"]  # of the other columns, at each one's values
    pooling: Pooling
    n: Int[Values, ""]
    known: Bool[Values, " size"]
    cuts: Bool[Values, " size"]
    marks: Marks
    shapes: Shapes
    settings: Settings
    length: Float[Values, ""]
    is_quick: np.bool_ = np.False_

    @classmethod
    def of(cls, table: Series, shapes: Shapes, settings: Settings) -> "DescribedTable":
        """Describe each column, and then the table."""
        xp, (packing, (rows, *rest, law), innovations, marks) = (
            namespace(table.values),
            _described(table, shapes, settings),
        )
        live = (rows.values != 0).any(1)
        others = (innovations != 0).sum(0) + _USUAL - 1
        loudness = ((innovations**2).sum(0) - innovations**2 + _USUAL) / others
        loudness = xp.maximum(loudness - xp.sqrt(2 / others), 1)
        own = xp.take_along_axis(loudness, packing.rows, 1)
        law = law._replace(precisions=law.precisions / own)
        found = cls(
            (packing, (rows, *rest, law)),
            live,
            table.units[:, 0],
            own,
            Pooling.of(innovations / xp.sqrt(loudness), table.n, window_of(table.n, settings)),
            table.n,
            table.known,
            table.known & False,
            Marks(marks.spikes, marks.wanders.any(), marks.imprecise.any()),
            Shapes(lines=shapes.rivalled, shortest=shapes.shortest),
            settings,
            0 * table.times[0],
        )

        def coarsen(state: tuple[Values, Values]) -> tuple[Values, Values]:
            cuts = settle(lambda part, _: found.gains(part), table.n, state[0], table.known, state[1] * unit, margin)
            return cuts[0], state[1] * _PRICE

        unit, margin = xp.log(table.n.astype(table.values.dtype)), shapes.shortest
        start = (grid(table.known, table.n, margin), np.float32(1))
        return found._replace(cuts=while_loop(lambda state: state[1] <= _PRICE, coarsen, start)[0])

    def _column(self, arrays: Any) -> DescribedSeries:
        return DescribedSeries._make((*arrays, self.shapes, self.settings))

    def _each(self, function: Callable[[DescribedSeries, Partition, Packing], Any], part: Partition) -> Any:
        """Return what a function makes of each column between the table's cuts, at the table's splits."""

        def of_column(column: tuple[Packing, Any]) -> Any:
            packing, found = column[0], self._column(column[1])
            own = Partition.of(packing.cuts(part.starts), packing.n, len(part.first))
            return jax.tree.map(lambda each: each[..., packing.places], function(found, own, packing))

        return each_of(of_column, self.columns)

    def measured(self, cuts: Bool[Values, " size"]) -> "DescribedTable":
        """Return it with each column's noise measured between some cuts as well as its own."""

        def of_column(column: tuple[Packing, Any, Values]) -> Any:
            packing, found = column[0], self._column(column[1])
            law = found.measured(found.cuts | packing.cuts(cuts)).law
            return packing, (*found[:3], law._replace(precisions=law.precisions / column[2]))

        return self._replace(
            columns=when(cuts.any(), lambda: each_of(of_column, (*self.columns, self.loudness)), self.columns)
        )

    def gains(self, part: Partition) -> Float[Values, " size"]:
        """Return the pooled gains under the columns' noises."""
        gains = self._each(lambda found, own, _: found.scan(own).gains().alone.max(0) / found.law.near, part)
        return self.pooling.gain(gains, self.live.sum(), part)

    def _profiles(self, part: Partition) -> tuple[Values, ...]:
        def of_column(found: DescribedSeries, own: Partition, _: Packing) -> tuple[Values, ...]:
            xp, each = namespace(self.live), found.profile(own, own)
            return each.heights, each.rates, each.likelihood, each.size, xp.sign(xp.where(each.sudden, *each.moves))

        return self._each(of_column, part)

    def _pooled(self, heights: Float[Values, "columns shapes ... size"], counts: Values) -> Values:
        """Return the heights of each shape's sum, and then those of its largest."""
        xp = namespace(heights)
        sparse = self.pooling.sparse(heights, counts, _FURTHER)
        return xp.concatenate(
            [
                height_of(*self.pooling.chi_squared(heights.sum(0) / (1 + self.columns[1][3].bias.mean()), counts)),
                sparse,
            ]
        )

    def profile(self, part: Partition, sides: Partition) -> Profile:
        """Return the pooled profile of some segments."""
        xp, (heights, rates, likelihoods, sizes, signs) = namespace(self.live), self._profiles(part)
        is_tested = (rates > 0) & self.live[:, None, None]
        counts = 1.0 * is_tested.sum(0)
        rates = over((is_tested * rates).sum(0), counts)
        rates = xp.concatenate([rates * quickening(self.pooling.chi_squared(counts, counts)[1]), rates])
        # The sum and the largest of a few columns are often high together.
        share = (1 + 1 / xp.maximum(self.live.sum(), 1)) / 2 / (counts > 0).any(1).sum().clip(1)
        likelihood = self.pooling.gain(2 * xp.maximum(likelihoods, 0), self.live.sum(), part) / (2 * _TEMPER)

        def null_heights(draws: Float[Values, "b size"]) -> Float[Values, "shapes b size"]:
            def of_column(found: DescribedSeries, own: Partition, packing: Packing) -> Values:
                scan, signs = found.scan(own), xp.sign(draws)[:, packing.rows // found.law.window]
                assert isinstance(scan, Scan)
                return bootstrap.null_cusums(scan, signs * found.law.innovations) ** 2

            return self._pooled(self._each(of_column, part), counts[:, None])

        pooled, size = self._pooled(is_tested * heights, counts), (sizes * self.units[:, None]).max(0)
        # A change goes the way of the column in which it shows most.
        way = xp.take_along_axis(signs, (is_tested * heights).max(1).argmax(0)[None], 0).repeat(2, axis=0)
        moves = size == size, way, 0 * way, 1 + self.length, size
        return Profile(part, pooled, rates, share + 0 * rates[:, :1], likelihood, *moves, null_heights)

    def shown(self, cuts: Bool[Values, " size"]) -> Bool[Values, "columns size"]:
        """Return the columns whose own test at each change rejects.

        The i-th least p-value of d is held to alpha max(1 / d, (i / d)^2). That is Bonferroni's rule while few columns
        change, and never looser than Benjamini and Hochberg's.
        """
        xp, count = namespace(cuts), len(self.live)

        def lift(state: tuple[Values, Values]) -> tuple[Values, Values]:
            lifted = alternate(cuts, state[1])
            heights = self._profiles(Partition.of(cuts & ~lifted, self.n, len(cuts) // 2 + 1))[0]
            return xp.where(lifted, cusum.tail_of(heights.max(1)), state[0]), state[1] + 1

        start = xp.ones_like(self.columns[1][0].values), np.int32(1)
        pvalues = while_loop(lambda state: state[1] <= xp.minimum(cuts.sum(), 2), lift, start)[0]
        ordered, ranks = xp.sort(pvalues, axis=0), np.arange(1, count + 1)[:, None] / count
        passed = xp.where(ordered <= self.settings.alpha * np.maximum(1 / count, ranks**2), ordered, 0)
        return cuts & (pvalues <= passed.max(0))
