"""A change in the mean of the features that a user's function makes of the data.

The function runs before any of the detector's programs. So it sees no padding, and a new one compiles nothing.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._fits.quantities import MEAN, Unitless, measure
from barbs_jax._fits.segmentation import PerSegment, Segmentation
from barbs_jax._inputs.observed import NotFiniteError, Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.features import FeatureKind
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.mean import Mean
from barbs_jax._method.entry import Task
from barbs_jax._options import Options


class _Numbered(Unitless):
    """A quantity of each feature."""

    def labels(self, segmentation: Segmentation) -> list[str]:
        return list(map(str, range(segmentation[self.name].shape[1])))


class _GivenFeatures(FeatureKind):
    """Features that have been made already."""

    name = "features"
    takes = ("min_jump",)
    outliers_are_values = False
    affects_columns = False
    shapes = Mean.shapes
    quantities = (_Numbered("feature"),)

    def task(self, data: Observed | TracedSeries) -> Task:
        """Return the features as a table."""
        assert data.features is not None
        series, shapes = super().task(data)
        return Task(series._replace(values=data.features.T), shapes)


class Function(_GivenFeatures):
    """The function that was given as ``change``."""

    def _apply(self, x: Float[Array, "n ..."]) -> Float[Array, "n features"]:
        made = self.options.change(x)  # type: ignore[operator]
        shape = getattr(made, "shape", None)
        wanted = f"an array of real numbers with {len(x)} rows, one for each of the data's"
        if shape is None or jnp.iscomplexobj(made):
            raise TypeError(f"The function given as change must return {wanted}, not {made!r:.60}.")
        if shape[:1] != (len(x),) or 0 in shape:
            raise ValueError(f"The function given as change must return {wanted}, not the shape {shape}. Pad any lags.")
        features = jnp.asarray(made).astype(x.dtype).reshape(len(x), -1)
        self.check_cells(*features.shape)
        return features

    def prepared(self, observed: Observed) -> Observed:
        """Add the features of the values present, or raise unless they are finite."""
        with own_settings(default_device()):
            features = np.asarray(self._apply(jnp.asarray(observed.tested)))
        has_gap = np.isnan(observed.values.reshape(len(features), -1)).any(1, keepdims=True)
        if (bad := np.isinf(features) | (np.isnan(features) & ~has_gap)).any():
            row, column = divmod(int(bad.argmax()), features.shape[1])
            raise NotFiniteError(
                f"The function given as change makes feature {column} {features[row, column]} at row "
                f"{row if observed.positions is None else observed.positions[row]}. Make it finite everywhere."
            )
        return observed._replace(features=features)

    def traceable(self, series: TracedSeries, shift: Array) -> tuple[Kind, TracedSeries, Array]:
        """Add the features, and return a record without the function, so that all functions share a program."""
        kind = _GivenFeatures(replace(self.options, change=Options.change))
        return kind, series._replace(features=self._apply(series.tested + shift[None])), shift

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean and deviation, and the mean of each feature."""
        cut = segmentation.cut()
        means = measure([MEAN], cut.observed.features, cut.bounds, cut.marked)[MEAN.name]
        return super().measure(segmentation) | {"feature": means}
