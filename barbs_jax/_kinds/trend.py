"""A change in a linear trend: a jump in its level, a turn in its slope, or both."""

from typing import Any

import numpy as np

from barbs_jax._fits.quantities import Quantity
from barbs_jax._kinds.families import in_family
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


def kind(options: Options, columns: int) -> Kind:
    """Return the record."""
    return in_family(
        Kind(
            "trend",
            options,
            (Quantity("slope"), Quantity("slope_error"), Quantity("level")),
            Shapes(lines=True, joined=options.joined),
            form="lines",
            takes=("min_jump", "direction", "family", "joined"),
            noun="joined trend" if options.joined else None,
            terms=2,
        )
    )


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return a rising line that drops, and then falls."""
    return {"x": noise[:, 0] + np.where(after, -0.1, 0.1).cumsum() - size * after}
