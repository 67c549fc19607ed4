"""The base of the kinds that are a change in the mean of some features. They take tables, and can be joined.

Such a kind needs only a name, its features, a quantity and an example.
"""

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_columns
from barbs_jax._fits.quantities import MEAN, STD, measure
from barbs_jax._fits.segmentation import UNMARKED, Cut, Marked, PerSegment, Segmentation
from barbs_jax._kinds.kind import Kind
from barbs_jax._method.features import Columns, Features


def columns_themselves(columns: Columns) -> Features:
    """Return the features of the mean."""
    return Features.of_each(columns.table.values, in_units=True)


class FeatureKind(Kind):
    """A kind of change that shows in the means of the features of its `shapes`."""

    takes_tables = True
    checks: tuple[of_columns.Check, ...] = ()  # for what else can look like such a change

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
