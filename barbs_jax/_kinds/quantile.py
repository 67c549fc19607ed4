"""A change in one quantile, such as the median or the 0.95 quantile.

The feature is the quantile's pseudo-value: the quantile of the value's own stretch, plus the value's influence on it.
Its mean is the quantile, in the data's units, and it depends only on which side of the quantile the value lies.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.quantities import Location, Segments
from barbs_jax._kernels.twins import Values, namespace
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._method.features import Columns, DescribedColumn, Features
from barbs_jax._method.partition import SHORTEST, Partition
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


@dataclass(frozen=True)
class _PseudoValues:
    """The features of a quantile. Those of one quantile are equal, and so share a program."""

    q: float

    def __call__(self, columns: Columns) -> Features:
        return Features.of_each(columns.each(partial(self._of, columns)), in_units=True)

    def _of(self, columns: Columns, column: DescribedColumn) -> Float[Values, " size"]:
        xp, n = namespace(column.phi), column.series.n
        residuals = xp.where(column.phi > 0, column.innovations, column.errors)
        # A quantile moves with the level and with the spread, so a stretch ends at a step in either.
        cuts = column.cuts | columns.steps_in(column, column.sizes(column.residuals()))
        part, inside = Partition.of(cuts, n, len(cuts) * 2 // SHORTEST + 1), np.arange(len(cuts)) < n
        ordered, length = residuals[xp.lexsort((residuals, part.number + ~inside))], xp.maximum(part.length, 1)

        def at(share: Values) -> Float[Values, " segments"]:
            return ordered.take(part.first + (share * (length - 1) + 0.5).astype(np.int32), mode="clip")

        # A reach that took in the extremes would overstate the noise.
        reach = xp.minimum(length ** (-1 / 3), 0.8 * min(self.q, 1 - self.q))
        low, high = self.q - reach, self.q + reach
        gaps = inside * (residuals - part.at_rows(at(self.q)))
        # This is the sparsity, one over the density at the quantile. Among ties the quantiles about q may all be equal.
        sparsity = xp.maximum((at(high) - at(low)) / (high - low), part.sums(xp.abs(gaps)) / length)
        sides = xp.sign(gaps) / 2
        return column.series.values - gaps + part.at_rows(sparsity) * (sides - part.at_rows(part.sums(sides) / length))


def kind(options: Options, columns: int) -> Kind:
    """Return the record. A spike hardly moves a quantile, so none is set aside."""
    noun = f"{options.q:g} quantile"
    return Kind(
        "quantile",
        options,
        (Location("quantile", partial(Segments.quantile, q=options.q), label=noun, is_central=False),),
        Shapes(features=(_PseudoValues(options.q),)),
        takes=("tables", "q", "min_jump", "direction"),
        noun=noun,
        sets_spikes_aside=False,
    )


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return a series whose upper quartile rises, partly with its mean and partly with its spread."""
    return {"x": noise[:, 0] * (1 + after) + size * after, "q": 0.75}
