"""The columns of a table, each as a series of its own: packed without its gaps, and described."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, chosen, each_of, namespace, seldom
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.single import DescribedSeries

_FEWEST = 6  # values present, below which a column counts as constant


class Packing(NamedTuple):
    """Where the values of one column stand, once they have been moved to its front."""

    n: Int[Values, ""]
    rows: Int[Values, " size"]  # from which each comes
    places: Int[Values, " size"]  # of each row's value, or of the next one present
    present: Bool[Values, " size"]

    @classmethod
    def of(cls, values: Float[Values, " size"], n: Int[Values, ""]) -> "Packing":
        """Take the first ``n`` values, in which NaN is a gap."""
        xp = namespace(values)
        present = ~xp.isnan(values) & (np.arange(len(values)) < n)
        present = present & (present.sum() >= _FEWEST)
        count, before = present.sum(dtype=np.int32), present.cumsum(dtype=np.int32) - present
        places = xp.where(before < count, before, 0)  # at which no segment can be split
        return cls(xp.maximum(count, np.int32(_FEWEST)), xp.argsort(~present, stable=True), places, present)

    def packed(self, values: Float[Values, " size"]) -> Float[Values, " size"]:
        """Return the values present, and then zeros."""
        return namespace(values).where(self.present, values, 0)[self.rows]

    def in_rows(self, values: Values, gap: Any = np.nan) -> Values:
        """Put something that each value has back in its row."""
        return namespace(values).where(self.present, values[..., self.places], gap)

    def cuts(self, cuts: Bool[Values, " size"]) -> Bool[Values, " size"]:
        """Return the cuts among the values present that some cuts of the rows make."""
        xp, numbers = namespace(cuts, self.rows), cuts.cumsum()[self.rows]
        return (xp.diff(numbers, prepend=numbers[:1]) > 0) & self.present[self.rows]

    def series(self, values: Float[Values, " size"], event: Values, table: Series) -> Series:
        """Return a column of a table as a series."""
        times, ones = table.times[self.rows], namespace(values).ones_like(values)
        return Series(self.packed(values), times, self.n, self.cuts(table.known), ones, event=event)


def each_column(function: Callable[..., Any], table: Series, *others: Any) -> Any:
    """Return what a function makes of each column's series, its packing and its rows of some pytrees, stacked."""

    def of_column(column: tuple[Any, ...]) -> Any:
        packing = Packing.of(column[0], table.n)
        return function(packing.series(column[0], column[1], table), packing, *column[2:])

    return each_of(of_column, (table.values, table.event, *others))


def levels_or_lines(series: Series, shapes: Shapes, settings: Settings, oddity: Values) -> DescribedSeries:
    """Describe a series by levels, or by lines if that is briefer. Levels come as lines whose times stand still."""
    shapes, lines = shapes._replace(rivalled=True), shapes._replace(rivalled=False, lines=True)
    levels = DescribedSeries.of(series, shapes, settings, oddity)
    flat = levels.rows._replace(times=0 * series.times), levels.description, levels.length

    def briefer() -> Any:
        sloping = DescribedSeries.of(series, lines, settings, oddity)
        return chosen(sloping.length < levels.length, sloping[:3], flat)

    rows, description, length = seldom(levels.cuts.any() | ~levels.is_quick, briefer, flat)
    return DescribedSeries(rows, description, length, None, lines, settings)
