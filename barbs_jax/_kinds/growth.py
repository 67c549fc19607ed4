"""A trend in the logarithms, which ``change="auto"`` chooses where a series grows or shrinks by percentages."""

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Sides
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.trend import Trend
from barbs_jax._kinds.wording import growth_rates
from barbs_jax._seasons import adjusting

# Logarithms are tried if the ninth decile is this many times the first. Over less, a line fits growth as well.
_LEAST_RATIO = 1.5
_SAMPLE = 10_000  # values from which the deciles are taken


def with_logarithms(observed: Observed) -> Observed:
    """Return a series with its logarithms, if it has them and they differ enough in shape.

    Where some values are 0 the least of the others is added first, which for counts is 1.
    """
    values = observed.values
    if not values.min() >= 0 < values.max() < 1e300:
        return observed
    shift = 0.0 if values.min() else float(values[values > 0].min())
    low, high = np.quantile(values[:: len(values) // _SAMPLE + 1], [0.1, 0.9]) + shift
    if high < _LEAST_RATIO * low:
        return observed
    logarithms = observed._replace(values=np.log(values + shift), adjusted=None)
    return observed._replace(logarithms=adjusting.without(logarithms, observed.periods), shift=shift)


def _values(logarithms: np.ndarray, model: Fit) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.exp(logarithms) - model.shift


class Growth(Trend):
    """Lines in the logarithms. Their slopes are rates of growth, and their levels are in the data's units."""

    def fitted(self, cut: Cut) -> tuple[Cut, Fit]:
        """Fit the season and the lines to the logarithms, and give the season in the data's units."""
        observed = cut.observed
        assert observed.logarithms is not None
        model = super().fitted(cut._replace(observed=observed.logarithms))[1]._replace(shift=observed.shift)
        if model.seasonal is not None and model.outline is not None:
            level = model.outline.at(model.clock(observed.axis.length))
            model = model._replace(seasonal=_values(level + model.seasonal, model) - _values(level, model))
        return cut._replace(observed=model.without_season(observed)), model

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the curve of each segment."""
        return _values(super().level(segmentation), segmentation.model)

    def outline(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the curves between the changes and the turns."""
        return _values(super().outline(segmentation), segmentation.model)

    def sides(self, segmentation: Segmentation) -> Sides:
        """Return the level and the rate on each side of each change."""
        sides, model = super().sides(segmentation), segmentation.model
        return sides._replace(before=_values(sides.before, model), after=_values(sides.after, model))

    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the errors of the rates."""
        assert cut.observed.logarithms is not None
        return super().slope_errors(
            times, cut._replace(observed=cut.observed._replace(values=cut.observed.logarithms.tested)), std
        )

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each segment's quantities, with its level in the data's units."""
        measured = super().measure(segmentation)
        return measured | {"level": _values(measured["level"], segmentation.model)}

    def rates(self, slopes: Float[np.ndarray, " k"], model: Fit) -> tuple[str, list[str]]:
        """Return rates of growth in percent."""
        return growth_rates(slopes, model.unit, model.per_unit)
