"""A change in a random walk, such as a price: in its drift, which is the mean of its steps, or a jump that lasts."""

from typing import Any

import numpy as np

from barbs_jax._fits.quantities import Quantity
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


def kind(options: Options, columns: int) -> Kind:
    """Return the record."""
    quantities = Quantity("drift"), Quantity("drift_error"), Quantity("level")
    return Kind(
        "drift",
        options,
        quantities,
        Shapes(lines=True, walk=True),
        form="walk",
        takes=(
            "min_jump",
            "direction",
        ),
    )


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return a random walk that falls, and then rises."""
    return {"x": (noise[:, 0] + np.where(after, size, -size) / 2).cumsum()}
