"""Segments that each have a seasonal pattern, beside one level that slopes and steps."""

import numpy as np
from jax import lax
from jaxtyping import Float

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Estimates
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import in_callers_positions
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.form import Form, Move
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import ratio
from barbs_jax._kinds.kind import Kind
from barbs_jax._method import whole
from barbs_jax._method.cusum import Tests
from barbs_jax._method.records import Settings
from barbs_jax._method.search import Search
from barbs_jax._method.single import DescribedSeries
from barbs_jax._seasons.adjusting import cycles_of
from barbs_jax._seasons.decomposition import Decomposition
from barbs_jax._seasons.waves import TESTED

# A pattern counts as proportional to its level if the logarithms have less than this share of its z, or if
# over several segments the level explains this share of its growth.
_PROPORTIONAL = 0.7
_GROWS = (
    "The pattern's size follows the level, so these changes may be those of the level alone. "
    "To look past that, analyse the logarithms (--transform log)."
)


def first_test(kind: Kind, observed: Observed, values: Float[np.ndarray, " n"]) -> tuple[Tests, int]:
    """Return the test of one pattern in other values, such as what a fit leaves, and its likeliest place."""
    data = kind.prepared(observed._replace(values=values, adjusted=None), kind.options)
    task = kind.task(data._replace(values=observed.values), kind.shapes)
    found = DescribedSeries.of(*task, Settings.of(kind.options))
    return whole.tested(Search(found.measured(found.cuts), np.zeros(2, np.uint32)), 0, found.n)[:2]


class PatternForm(Form):
    """Each pattern reports its amplitude, which is half its range, and the step of the cycle at which it peaks."""

    curve, jump = "with the season", "amplitude"

    def fitted(self, cut: Cut) -> Fit:
        """Fit each segment's pattern, and the level beside them."""
        observed, periods, times = cut.observed, cut.observed.periods, cut.observed.times
        parts = Decomposition.of(observed, cut.bounds[1:-1])
        terms = parts.waves._replace(cycles=cycles_of(periods, observed.clock)).terms(times.dtype)
        lengths, shapes = np.diff(observed.in_callers_positions(cut.bounds)), parts.shapes(periods)
        starts = np.union1d(0, np.flatnonzero(parts.starts))
        ends = np.append(starts[1:], len(times)) - 1
        slopes = ratio(parts.level[ends] - parts.level[starts], times[ends] - times[starts])
        return Fit(
            (terms * parts.coefficients.repeat(lengths, axis=0)).sum(1),
            in_callers_positions(Lines(starts, parts.level[starts], slopes), observed),
            estimates=Estimates(shapes, np.nan * shapes, np.zeros(shapes.shape, np.int32)),
        ).on_clock(observed, dated=False)

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit:
        """Return the level and the patterns, and each segment's amplitude and peak."""
        parts = Decomposition.of(lax.stop_gradient(data), segments.starts[1:])
        seasonal = (parts.waves.terms(parts.level.dtype) * parts.coefficients[segments.numbers]).sum(1)
        shapes = parts.shapes(data.periods)
        return PaddedFit(parts.level, shapes, shapes[1:, 0] - shapes[:-1, 0], seasonal, has_intercept=False)

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the level's lines at each position."""
        return segmentation.lines.at(segmentation.times)

    def carried(self, segmentation: Segmentation, start: int, stop: int) -> None:
        """Return None, since the level is no part of such a change."""

    def moves(self, segmentation: Segmentation) -> dict[str, Move]:
        """Return the amplitude and the peak."""
        sizes, peaks = segmentation.estimates.values.T
        return {
            "amplitude": Move(sizes[:-1], sizes[1:], "amplitude", sign="positive"),
            "peak": Move(peaks[:-1], peaks[1:], "peak at step"),
        }

    def _errors(self, segmentation: Segmentation, name: str) -> PerSegment:
        """Return the error of half the gap between two places in a pattern of the fewest terms. A peak has none."""
        terms, counts = min(self.options.periods[-1], 2 * TESTED), np.diff(segmentation.bounds)[:, None]
        return segmentation["std"] * np.sqrt(terms / 2 / counts) * (np.nan if name == "peak" else 1)

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each pattern's amplitude and peak."""
        values = segmentation.estimates.values
        return super().measure(segmentation) | {"amplitude": values[:, :1], "peak": values[:, 1:]}

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a pattern that is proportional to its level."""
        observed, seasonal = segmentation.cut.observed, segmentation.model.seasonal
        assert seasonal is not None
        values = observed.values + observed.present(seasonal)
        if len(segmentation.means) < 2 or values.min() <= 0:
            return None
        plain, logged = (
            first_test(self.kind, observed._replace(values=each), each)[0].statistic
            for each in (values, np.log(values))
        )
        sizes = np.log(segmentation["amplitude"][:, 0])
        keeps_pace = len(sizes) > 2 and np.ptp(sizes - np.log(segmentation.means)) < (1 - _PROPORTIONAL) * np.ptp(sizes)
        return _GROWS if keeps_pace or logged < _PROPORTIONAL * plain else None

    def subject(self, data: str) -> str:
        """Return the data with its periods, which are here more than allowed for."""
        return super().subject(data.replace(", allowing for a season of", ", with a period of"))
