"""The base of the kinds that are a change in the mean of some features. They take tables, and can be joined.

Such a kind needs only a name, a feature map, a quantity and an example. `_statistics/features` does the testing.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_columns
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._drivers.schedule import bucket
from barbs_jax._fits.quantities import MEAN, STD, measure
from barbs_jax._fits.segmentation import UNMARKED, Cut, Marked, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.kind import Contrast, Kind
from barbs_jax._statistics.features.making import FeatureMap, features_of
from barbs_jax._statistics.features.statistic import FeatureMeans
from barbs_jax._statistics.interface import Analysis


class FeatureKind(Kind):
    """A kind of change that shows in the means of its `features`."""

    takes_tables = True
    features: FeatureMap
    checks: tuple[of_columns.Check, ...] = ()  # for what else can look like such a change

    def searched(self, series: Observed | TracedSeries) -> Float[Any, "n columns"]:
        """Return the data as a table, of which the statistic makes the features."""
        return series.tested.reshape(len(series.tested), -1)

    def analysis(self) -> Analysis:
        """Return the test of its features' means."""
        return Analysis(FeatureMeans, self.options, (self.features,))

    def searched_columns(self, observed: Observed) -> int:
        """Return the width of the table that is searched."""
        return self.searched(observed).shape[1]

    def contrasts(self, observed: Observed, outliers: np.ndarray) -> Iterator[Contrast]:
        """Yield the mean of each feature. Only one in the data's units has the data's spikes."""
        table, window = self.searched(observed), self.options.window or 0
        with own_settings(default_device()):
            features, origins = features_of(table, self.analysis().subject, window, bucket(len(table)))
        rows, columns = np.divmod(outliers, width := table.shape[1])
        for feature, (first, second, in_units) in zip(features.T, origins, strict=True):
            spikes = rows[(columns == first) & bool(in_units) | (first == width)]
            yield Contrast.of(feature, None, spikes)._replace(columns=np.isin(np.arange(width), [first, second]))

    def _left_out(self, cut: Cut) -> Marked:
        return cut.marked if self.outliers_are_values else UNMARKED

    def means(self, cut: Cut) -> Float[np.ndarray, "k+1 ..."]:
        """Return the mean of each segment and column, each without its own gaps and spikes."""
        return measure([MEAN], cut.values, cut.bounds, self._left_out(cut))[MEAN.name].reshape(
            -1, *cut.values.shape[1:]
        )

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean, deviation and quantities."""
        cut = segmentation.cut()
        return measure([MEAN, STD, *self.quantities], cut.values, cut.bounds, self._left_out(cut))

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning of the first of its checks that has one."""
        return of_columns.warning(segmentation.cut(), segmentation.affected, self.checks, self.options)
