"""A change of any sort in the distribution, of each column or of the columns jointly.

While nothing changes the ranks are uniform, so each of their cosines has a mean of 0. The first cosine follows the
location, the second the spread, and the later ones the shape. Products of two columns' first cosines follow their link.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._diagnostics import of_columns
from barbs_jax._fits.quantities import Quantity, Segments
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._kernels.arrays import cast
from barbs_jax._kinds.features import FeatureKind
from barbs_jax._kinds.kind import After, Noise, Pen
from barbs_jax._kinds.mean import columns_and_average
from barbs_jax._statistics.features.columnwise import PackedColumn
from barbs_jax._statistics.features.making import Columns, FeatureMap, Features

HARMONICS = 4  # cosines of each column's ranks. More would see finer shapes, and cost power on the common, coarse ones.
PAIRS = 120  # of columns, unless there are more columns than that. Each pair adds its time, and its noise to the test.


def _ranks(column: PackedColumn) -> Float[Array, " size"]:
    """Return each value's rank in (0, 1). Equal values share theirs."""
    ordered = jnp.sort(jnp.where(column.cells.inside, column.values, jnp.inf))
    below, through = (jnp.searchsorted(ordered, column.values, side=side) for side in ("left", "right"))
    return cast(below + through, ordered) / cast(2 * column.cells.n, ordered)


def _cosines(columns: Columns) -> Features:
    """Return each column, the cosines of its ranks, and the products of the first cosines of two columns."""
    frequencies = cast(np.pi * np.arange(1, HARMONICS + 1), columns.x)
    cosines = jnp.cos(frequencies[None, :, None] * columns.each(_ranks, columns.x)[:, None, :])
    parts = [columns_and_average(columns), Features.of_each(cosines)]
    return Features.joined([*parts, Features.of_pairs(jnp.multiply, cosines[:, 0], PAIRS)])


class Distribution(FeatureKind):
    """The whole distribution, of which a segment reports the quartiles."""

    name = "distribution"
    features = FeatureMap(_cosines)
    quantities = tuple(
        Quantity(name, partial(Segments.quantile, q=q))
        for name, q in (("median", 0.5), ("lower_quartile", 0.25), ("upper_quartile", 0.75))
    )
    checks = (of_columns.staircase, of_columns.clusters)

    @staticmethod
    def example(noise: Noise, after: After) -> dict[str, Any]:
        """Return noise that splits into two humps."""
        return {"x": noise[:, 0] + 5 * after * np.sign(noise[:, 1])}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw each segment's median between its quartiles."""
        median, lower, upper = (segmentation[each.name][:, pen.column] for each in self.quantities)
        pen.band(lower, upper, "quartiles")
        pen.steps(median, "median")


KIND = Distribution
