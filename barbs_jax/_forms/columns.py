"""Segments that have a mean and some quantities for each column, or for each feature of a user's function."""

import numpy as np
from jaxtyping import Float

from barbs_jax._diagnostics import of_columns
from barbs_jax._fits.quantities import MEAN, STD, Location, Quartile, Scale, block_errors, measure
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.form import Form, Pen


class ColumnForm(Form):
    """Each column's own quantities, without its own gaps and spikes."""

    def carried(self, segmentation: Segmentation, start: int, stop: int) -> Float[np.ndarray, "rows ..."] | None:
        """Return the earlier means, if those are what may change."""
        return super().carried(segmentation, start, stop) if MEAN in self.kind.quantities else None

    def means(self, cut: Cut) -> Float[np.ndarray, "k+1 ..."]:
        """Return the mean of each segment and column."""
        means = measure([MEAN], cut.values, cut.bounds, self._left_out(cut))[MEAN.name]
        return means.reshape(-1, *cut.values.shape[1:])

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean, deviation and quantities."""
        cut = segmentation.cut
        return measure([MEAN, STD, *self.kind.quantities], cut.values, cut.bounds, self._left_out(cut))

    def warning(self, segmentation: Segmentation) -> str | None:
        """Warn if a location's steps are a staircase on something else, or if a spread's are clusters."""
        checks = ((of_columns.staircase, Location), (of_columns.clusters, Scale | Quartile))
        own = [check for check, sort in checks if any(isinstance(each, sort) for each in self.kind.quantities)]
        return of_columns.warning(segmentation.cut, segmentation.affected, own, self.options)

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw each location as steps, and shade each spread."""
        own = {each: segmentation[each.name][:, pen.column] for each in self.kind.quantities if each.is_in_units}
        if quartiles := [heights for each, heights in own.items() if isinstance(each, Quartile)]:
            pen.band(quartiles[0], quartiles[1], "quartiles")
        for each, heights in own.items():
            if isinstance(each, Location):
                pen.steps(heights, each.label, central=each.is_central)
            elif isinstance(each, Scale):
                pen.envelope(each.reach(heights), each.label)


class FeatureForm(ColumnForm):
    """The mean of each feature."""

    is_of_columns = outliers_are_values = False

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's mean and deviation, and the mean of each feature."""
        cut = segmentation.cut
        means = measure([MEAN], cut.observed.features, cut.bounds, cut.marked)[MEAN.name]
        return super().measure(segmentation) | {"feature": means}

    def _errors(self, segmentation: Segmentation, name: str) -> PerSegment:
        if name == MEAN.name:
            return super()._errors(segmentation, name)
        cut = segmentation.cut
        return block_errors(MEAN, cut.observed.features, cut.observed.among_present(segmentation.bounds), cut.marked)
