"""A change in the variance, whatever the mean does.

The feature is the log likelihood of a residual under Student's law: its square while it is small, and its logarithm
when it is large. Squares alone would let a few large values decide the test.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_columns
from barbs_jax._fits.quantities import Quantity
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._kinds.features import FeatureKind
from barbs_jax._kinds.kind import After, Normals, Pen
from barbs_jax._method.features import Columns, Features
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


def _sizes(columns: Columns) -> Features:
    """Return the size of each residual."""
    return Features.of_each(columns.each(lambda column: column.sizes(column.residuals())))


def _deviations(columns: Columns) -> Features:
    """Return what min_jump is held against. Its mean is the standard deviation, if the noise is normal."""
    return Features.of_each(columns.each(lambda column: abs(column.residuals()) * (np.pi / 2) ** 0.5), in_units=True)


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
        self.shapes = Shapes(features=(_sizes, _deviations) if options.min_jump else (_sizes,))

    @staticmethod
    def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
        """Return noise that grows."""
        return {"x": noise[:, 0] * (1 + size * after)}

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Shade two standard deviations."""
        pen.envelope(2 * np.sqrt(segmentation["variance"][:, pen.column]), "2 standard deviations")


KIND = Variance
