"""A change in the variance, whatever the mean does.

The feature is the log likelihood of a residual under Student's law: its square while it is small, and its logarithm
when it is large. Squares alone would let a few large values decide the test.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._diagnostics import of_columns
from barbs_jax._fits.quantities import Quantity
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._kernels.arrays import cast, divide, padded, smaller
from barbs_jax._kinds.features import FeatureKind
from barbs_jax._kinds.kind import After, Noise, Pen
from barbs_jax._noise.whitening import previous
from barbs_jax._options import Options
from barbs_jax._statistics.features.columnwise import PackedColumn
from barbs_jax._statistics.features.making import Columns, FeatureMap, Features

# The typical sizes at which a residual's square gives way to its logarithm. A higher knee has more power in normal
# noise, and less in heavy tails.
KNEE = 3.0
# The weight of the logarithm of the steps between residuals. It tells a stretch that is stuck from one that is only
# quiet, whose squares are both near 0. More weight would add noise to every other test.
FAINT = 0.01


def _size(column: PackedColumn) -> Float[Array, " size"]:
    x, inside = column.values, column.cells.inside
    typical = (jnp.where(inside, jnp.sqrt(jnp.abs(x)), 0).sum() / cast(column.cells.n, x)) ** 2
    ratio = divide(x, KNEE * typical)
    slopes = jnp.where(inside, ratio / (1 + ratio**2), 0)
    # With the lean taken off, an error in the local mean leaves the feature's mean alone even if the noise is skewed.
    lean = divide(slopes.sum(), jnp.abs(slopes).sum())
    steps = jnp.abs(ratio - previous(ratio)).astype(jnp.float32)  # whose logarithm is much the faster
    steps = smaller(steps, padded(steps, 0, 1, jnp.inf)[1:])  # the first value of a stuck stretch belongs to it
    return jnp.log1p(ratio**2) * (1 - lean * jnp.sign(x)) + FAINT * cast(jnp.log(steps + 1e-12), x)


def _sizes(columns: Columns, in_units: bool) -> Features:
    """Return the size of each residual; and for min_jump, a second feature in the data's units."""
    sizes = Features.of_each(columns.each(_size, columns.residuals))._replace(spreads=columns.residuals)
    if not in_units:
        return sizes
    # The mean of this is the standard deviation, if the noise is normal.
    absolute = Features.of_each(jnp.abs(columns.residuals) * (np.pi / 2) ** 0.5, in_units=True)
    return Features.joined([sizes, absolute])._replace(spreads=jnp.tile(columns.residuals, (1, 2)))


class _Ratio(Quantity):
    """A quantity whose moves are compared as ratios."""

    def _moved(self, segmentation: Segmentation) -> Float[np.ndarray, "k columns"]:
        return np.diff(np.log(segmentation[self.name]), axis=0)


class Variance(FeatureKind):
    """The variance about the mean's own steps."""

    name = "variance"
    takes = ("min_jump",)
    quantities = (_Ratio("variance", lambda part: part.spread(part.residuals) ** 2),)
    checks = (of_columns.clusters,)

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.features = FeatureMap(_sizes, (bool(options.min_jump),))

    @staticmethod
    def example(noise: Noise, after: After) -> dict[str, Any]:
        """Return noise that grows sixfold."""
        return {"x": noise[:, 0] * (1 + 5 * after)}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Shade two standard deviations."""
        pen.envelope(2 * np.sqrt(segmentation["variance"][:, pen.column]), "2 standard deviations")


KIND = Variance
