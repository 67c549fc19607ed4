"""A change in the coefficients of a regression on the user's regressors."""

from typing import Any

import numpy as np

from barbs_jax._fits.quantities import OfTerms
from barbs_jax._kinds.families import in_family
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._options import Options


def kind(options: Options, columns: int) -> Kind:
    """Return the record."""
    return in_family(
        Kind(
            "regression",
            options,
            (OfTerms("coefficient"), OfTerms("error", leads=False)),
            form="effects",
            takes=("regressors", "min_jump", "family"),
            needs=("regressors",),
        )
    )


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return a response to a regressor and its lag, of which the first's effect turns over."""
    now, before = noise[:, 1], np.roll(noise[:, 1], 1)
    return {
        "x": noise[:, 0] + np.where(after, size, -size) / 2 * now + before,
        "regressors": np.column_stack([now, before]),
    }
