"""A change in a linear trend: a jump in its level, a turn in its slope, or both."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.joining import slope_errors
from barbs_jax._fits.lines import Lines, least_squares
from barbs_jax._fits.outline import Corners
from barbs_jax._fits.quantities import Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast
from barbs_jax._kinds.count_trend import CountTrend
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._kinds.sloping import SlopingKind
from barbs_jax._kinds.wording import levels_at
from barbs_jax._losses.families import GAUSSIAN
from barbs_jax._losses.glm import Glm
from barbs_jax._method.fit import fitted_lines
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


class Trend(SlopingKind):
    """A line for each segment, which meets its neighbours unless the series jumps there."""

    name = "trend"
    takes = ("min_jump", "family", "joined")
    terms = 2
    shapes = Shapes(lines=True)
    has_turns = True
    quantities = (Quantity("slope"), Quantity("slope_error"), Quantity("level"))
    wandering = 'The series wanders from its lines, so some changes may be false. Try change="drift" (--change drift).'

    @staticmethod
    def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
        """Return a rising line that drops, and then falls."""
        return {"x": noise[:, 0] + np.where(after, -0.1, 0.1).cumsum() - size * after}

    def for_columns(self, columns: int) -> Kind:
        """Return the record for the family, and for lines that meet."""
        options = super().for_columns(columns).options
        if options.family != Options.family:
            return CountTrend(options).checked()
        return JoinedTrend(options) if options.joined else Trend(options)

    def lines(self, times: Float[np.ndarray, " n"], cut: Cut, corners: Corners) -> Lines:
        """Return the least-squares lines."""
        return corners.lines(cut.values, times, cut.outliers, sloping=True)

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return each segment's line, as its level at the start and its slope."""
        x, times = series.tested, series.times
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            part = Partition.of(jnp.diff(segments.numbers, prepend=0) > 0, jnp.int32(len(x)), len(segments.starts))
            level, slope = (cast(each, x) for each in fitted_lines(x, times, kept, part, segments.jumps, sloping=True))
            fit = part.at_rows(level) + part.at_rows(slope) * part.from_start(times)
        jumps = level[1:] - (level[:-1] + slope[:-1] * cast(part.length[:-1], x))
        return PaddedFit(
            fit, jnp.stack([level, slope], axis=1), jnp.where(jnp.asarray(segments.jumps)[1:] == 0, 0, jumps)
        )

    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the errors of least squares, which allow for dependence."""
        errors = least_squares(times[:, None], cut.values, cut.bounds, cut.outliers, with_errors=True).errors
        return np.asarray(errors)[:, 1:]

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return how far each line starts from where the one before it would have been."""
        sides = self.sides(segmentation)
        return sides.after - sides.before

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the level and the slope on each side. A kink has one level."""
        return {"level": levels_at(*self.sides(segmentation)[:2])} | super().summary_columns(segmentation)

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the slope on each side, and its change."""
        sides = self.sides(segmentation)
        return super().frame_columns(segmentation) | {"slope_change": sides.slope_after - sides.slope_before}


class JoinedTrend(Trend):
    """Lines that meet at every change."""

    shapes = Shapes(lines=True, joined=True)

    @property
    def noun(self) -> str:
        """What may change."""
        return "joined trend"

    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the errors of lines that meet, given where they turn."""
        places, kept = cut.bounds[1:-1], ~np.isin(np.arange(len(times)), cut.outliers)
        residuals = cut.values - self.lines(times, cut, Corners(places, 0.0 * places)).at(times)
        unit = np.abs(residuals[kept]).max() or 1.0
        model = Glm.of(GAUSSIAN, residuals / unit, times[:, None])._replace(kept=kept)
        return unit * slope_errors(model, 0 * times, places)[:, None]


KIND = Trend
