"""A change in one quantile, such as the median or the 0.95 quantile.

The feature is the quantile's pseudo-value: the quantile of the value's own stretch, plus the value's influence on it.
Its mean is the quantile, in the data's units, and it depends only on which side of the quantile the value lies.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from barbs_jax._diagnostics import of_columns
from barbs_jax._fits.quantities import Quantity, Segments
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import cast, indices, prefix_sums, take
from barbs_jax._kernels.standardising import standardise
from barbs_jax._kernels.sweep import Block
from barbs_jax._kinds.features import FeatureKind
from barbs_jax._kinds.kind import After, Noise, Pen
from barbs_jax._noise import pilot, spikes
from barbs_jax._noise.whitening import previous
from barbs_jax._options import Options
from barbs_jax._statistics.features.columnwise import PackedColumn
from barbs_jax._statistics.features.making import Columns, FeatureMap, Features

# The values beside an evident step that have no influence. Influences can be as large as the step and would blur its
# place; leaving out more would waste values that the test could use.
_EDGE = 3


def _pseudo_value(q: float, column: PackedColumn) -> Float[Array, " size"]:
    x, cells = column.values, column.cells
    standard = standardise(x, cells.n)[0](Block(0, len(x)))
    swings = jnp.where(cells.inside & (indices(len(x)) > 0), jnp.sqrt(jnp.abs(standard - previous(standard)) / 2), 0)
    # A quantile moves with the mean and with the spread, so a stretch ends at an evident step in either.
    in_mean, in_spread = lax.map(
        lambda each: pilot.find(spikes.clean(each, cells), cells).steps, jnp.stack([standard, swings])
    )
    steps = in_mean | in_spread
    before, stop = marks.neighbours(steps, cells.n)
    start = jnp.where(marks.unpacked(steps), indices(len(x)), before)
    _, ordered = lax.sort((jnp.where(cells.inside, start, len(x)), x), num_keys=2)
    length = cast(jnp.maximum(stop - start, 1), x)

    def at(share: Array | float) -> Float[Array, " size"]:
        return take(ordered, start + (share * (length - 1) + 0.5).astype(jnp.int32))

    def stretch_mean(values: Float[Array, " size"]) -> Float[Array, " size"]:
        prefix = prefix_sums(jnp.where(cells.inside, values, 0))
        return (take(prefix, stop) - take(prefix, start)) / length

    low, high, quantile = jnp.maximum(q - length ** (-1 / 3), 0), jnp.minimum(q + length ** (-1 / 3), 1), at(q)
    # This is the sparsity, one over the density at the quantile. Among ties the quantiles about q may all be equal.
    sparsity = jnp.maximum((at(high) - at(low)) / (high - low), stretch_mean(jnp.abs(x - quantile)))
    side = jnp.sign(x - quantile) / 2
    at_step = ((indices(len(x)) - start < _EDGE) & (start > 0)) | ((stop - indices(len(x)) <= _EDGE) & (stop < cells.n))
    return quantile + jnp.where(at_step, 0, sparsity * (side - stretch_mean(side)))


def _pseudo_values(columns: Columns, q: float) -> Features:
    return Features.of_each(columns.each(partial(_pseudo_value, q), columns.x), in_units=True)


class Quantile(FeatureKind):
    """The quantile ``q``. A spike hardly moves it, so none is set aside."""

    name = "quantile"
    takes = ("q", "min_jump")
    checks = (of_columns.staircase,)

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.features = FeatureMap(_pseudo_values, (options.q,))
        self.quantities = (Quantity("quantile", partial(Segments.quantile, q=options.q)),)

    @staticmethod
    def example(noise: Noise, after: After) -> dict[str, Any]:
        """Return a series whose upper quartile rises, partly with its mean and partly with its spread."""
        return {"x": noise[:, 0] * (1 + after) + 6 * after, "q": 0.75}

    @property
    def noun(self) -> str:
        """Such as '0.9 quantile'."""
        return f"{self.options.q:g} quantile"

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw each segment's quantile."""
        pen.steps(segmentation["quantile"][:, pen.column], self.noun, central=False)


KIND = Quantile
