"""Segments of a random walk: a path that takes each one's mean step, and each lasting jump whole."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.outline import Corners, Sides
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._forms.lines import LineForm
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast, divide, take
from barbs_jax._kernels.twins import over, shifted
from barbs_jax._method.spikes import running_median


class WalkForm(LineForm):
    """Lines that meet the series itself at the changes."""

    jump = "drift"
    wandering = "The steps themselves change gradually, so the changes mark stages of a curve and not sudden turns."

    def _lines(self, cut: Cut, corners: Corners) -> Lines:
        values, start, whole = cut.values.copy(), np.append(0, corners.places), corners.places[corners.jumps != 0]
        values[cut.outliers], times = running_median(values, 0, len(values))[cut.outliers], cut.observed.times
        moves, gaps = np.diff(values, prepend=values[0]), np.diff(times, prepend=times[0])
        moves[whole] = gaps[whole] = 0
        slope = over(np.add.reduceat(moves, start), np.add.reduceat(gaps, start))
        before = np.maximum(start - 1, 0)
        return Lines(start, np.where(np.isin(start, whole), values[start], values[before] + slope * gaps[start]), slope)

    def padded(self, data: TracedSeries, segments: PaddedSegments) -> PaddedFit:
        """Return the path, and for each segment its level at the start and its drift."""
        x = jnp.where(
            data.kept > 0 if data.mask is None else (data.kept > 0) | ~data.mask,
            data.values,
            running_median(data.values, 0, len(data.values)),
        )
        is_whole = (jnp.diff(segments.numbers, prepend=0) > 0) & segments.is_sudden[segments.numbers]
        moves, counts = jnp.diff(x, prepend=x[:1]), cast(~is_whole, x).at[0].set(0)
        if data.mask is not None:  # no time passes before the first value or after the last
            counts *= (shifted(data.mask.cumsum()) > 0) & (data.mask[::-1].cumsum()[::-1] > 0)
        slopes = divide(segments.sums(counts * moves), segments.sums(counts))
        level = x - jnp.cumsum(counts * (moves - slopes[segments.numbers]))
        squares = segments.sums(counts * jax.lax.stop_gradient(moves - slopes[segments.numbers]) ** 2)
        errors = divide(jnp.sqrt(squares), segments.sums(counts))[:, None] * jnp.array([[jnp.nan, 1]], x.dtype)
        return PaddedFit(level, jnp.stack([take(level, segments.starts), slopes], 1), jnp.diff(slopes), errors=errors)

    def _residuals(self, segmentation: Segmentation) -> Float[np.ndarray, " n"]:
        residuals = super()._residuals(segmentation)
        return np.diff(residuals, prepend=residuals[0])

    def _slope_errors(self, segmentation: Segmentation, std: PerSegment) -> PerSegment:
        """Return the error of a sum of independent steps, over the time that they take."""
        cut = segmentation.cut
        elapsed = np.add.reduceat(np.diff(cut.observed.present(segmentation.times), prepend=0), cut.bounds[:-1])
        return std * np.sqrt(np.diff(cut.bounds))[:, None] / np.maximum(elapsed, 1)[:, None]

    def _sides(self, segmentation: Segmentation) -> Sides:
        """Return the path's level on each side, which is one level where only the drift changes."""
        places, level = segmentation.bounds[1:-1], np.maximum(self.level(segmentation), segmentation.floor)
        before = np.where(np.isin(places, segmentation.steps), level[places - 1], level[places])
        return super()._sides(segmentation)._replace(before=before, after=level[places])

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the drift on each side, and the jump of the level."""
        sides = self._sides(segmentation)
        return {"drift_before": sides[2], "drift_after": sides[3], "level_jump": sides.after - sides.before}
