"""A change in the mean of the features that a user's function makes of the data.

The function runs before any of the detector's programs. So it sees no padding, and a new one compiles nothing.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._fits.quantities import Unitless
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._inputs.observed import NotFiniteError
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.mean import columns_themselves
from barbs_jax._kinds.rows import Data, rows_of
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Shapes
from barbs_jax._options import MAX_CELLS, Options
from barbs_jax._seasons import adjusting


class _Numbered(Unitless):
    """A quantity of each feature."""

    def labels(self, segmentation: Segmentation) -> list[str]:
        return list(map(str, range(segmentation[self.name].shape[1])))


def _applied(function: Any, x: Float[Array, "n ..."]) -> Float[Array, "n features"]:
    made = function(x)
    shape = getattr(made, "shape", None)
    wanted = f"an array of real numbers with {len(x)} rows, one for each of the data's"
    if shape is None or jnp.iscomplexobj(made):
        raise TypeError(f"The function given as change must return {wanted}, not {made!r:.60}.")
    if shape[:1] != (len(x),) or 0 in shape:
        raise ValueError(f"The function given as change must return {wanted}, not the shape {shape}. Pad any lags.")
    if made.size > MAX_CELLS:
        raise ValueError(f"The function given as change makes {made.size:,} numbers; the limit is {MAX_CELLS:,}.")
    return jnp.asarray(made).astype(x.dtype).reshape(len(x), -1)


def _with_features(data: Data, options: Options) -> Data:
    """Add the features of the values present. On the host, raise unless they are finite."""
    data = adjusting.adjusted(data, options)
    if isinstance(data, TracedSeries):
        return data._replace(features=_applied(options.change, data.from_zero().tested))
    with own_settings(default_device()):
        features = np.asarray(_applied(options.change, jnp.asarray(data.tested)))
    has_gap = np.isnan(data.values.reshape(len(features), -1)).any(1, keepdims=True)
    if (bad := np.isinf(features) | (np.isnan(features) & ~has_gap)).any():
        row, column = divmod(int(bad.argmax()), features.shape[1])
        raise NotFiniteError(
            f"The function given as change makes feature {column} {features[row, column]} at row "
            f"{row if data.positions is None else data.positions[row]}. Make it finite everywhere."
        )
    return data._replace(features=features)


def _task(data: Any, shapes: Shapes) -> Task:
    return rows_of(data._replace(adjusted=data.features), shapes)


def kind(options: Options) -> Kind:
    """Return the record."""
    return Kind(
        "features",
        options,
        (_Numbered("feature"),),
        Shapes(features=(columns_themselves,)),
        form="features",
        takes=("tables", "min_jump", "direction"),
        prepared=_with_features,
        task=_task,
    )
