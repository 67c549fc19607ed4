"""A change in the variance, whatever the mean does.

The feature is the log likelihood of a residual under Student's law: its square while it is small, and its logarithm
when it is large. Squares alone would let a few large values decide the test.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.quantities import Scale, Segments
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._method.features import Columns, Features
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


def _sizes(columns: Columns) -> Features:
    """Return the size of each residual."""
    return Features.of_each(columns.each(lambda column: column.sizes(column.residuals())))


def _deviations(columns: Columns) -> Features:
    """Return what min_jump is held against. Its mean is the standard deviation, if the noise is normal."""
    return Features.of_each(columns.each(lambda column: abs(column.residuals()) * (np.pi / 2) ** 0.5), in_units=True)


def _two_deviations(variances: Float[np.ndarray, " segments"]) -> Float[np.ndarray, " segments"]:
    return 2 * np.sqrt(variances)


def kind(options: Options, columns: int) -> Kind:
    """Return the record."""
    variance = Scale("variance", Segments.variance, label="2 standard deviations", reach=_two_deviations)
    features = (_sizes, _deviations) if options.min_jump else (_sizes,)
    return Kind("variance", options, (variance,), Shapes(features=features), takes=("tables", "min_jump", "direction"))


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return noise that grows."""
    return {"x": noise[:, 0] * (1 + size * after)}
