"""A change in a random walk, such as a price: in its drift, which is the mean of its steps, or a jump that lasts."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.outline import Corners
from barbs_jax._fits.quantities import Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import cast, divide, take
from barbs_jax._kernels.twins import over
from barbs_jax._kinds.kind import After, Normals
from barbs_jax._kinds.sloping import SlopingKind
from barbs_jax._kinds.wording import from_to
from barbs_jax._method.records import Shapes
from barbs_jax._method.spikes import running_median


class Drift(SlopingKind):
    """A path that takes each segment's mean step, and each lasting jump whole. It meets the series at the changes."""

    name = "drift"
    quantities = (Quantity("drift"), Quantity("drift_error"), Quantity("level"))
    shapes = Shapes(lines=True, walk=True)
    wandering = "The steps themselves change gradually, so the changes mark stages of a curve and not sudden turns."

    @staticmethod
    def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
        """Return a random walk that falls, and then rises."""
        return {"x": (noise[:, 0] + np.where(after, size, -size) / 2).cumsum()}

    def lines(self, times: Float[np.ndarray, " n"], cut: Cut, corners: Corners) -> Lines:
        """Return the path. It takes each jump whole, and otherwise the mean step for a unit of time."""
        values, start, whole = cut.values.copy(), np.append(0, corners.places), corners.places[corners.jumps != 0]
        values[cut.outliers] = running_median(values, 0, len(values))[cut.outliers]
        moves, gaps = np.diff(values, prepend=values[0]), np.diff(times, prepend=times[0])
        moves[whole] = gaps[whole] = 0
        slope = over(np.add.reduceat(moves, start), np.add.reduceat(gaps, start))
        before = np.maximum(start - 1, 0)
        return Lines(start, np.where(np.isin(start, whole), values[start], values[before] + slope * gaps[start]), slope)

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return the path, and for each segment its level at the start and its drift."""
        x = jnp.where(kept > 0, series.tested, running_median(series.tested, 0, len(kept)))
        is_whole = (jnp.diff(segments.numbers, prepend=0) > 0) & (jnp.asarray(segments.jumps)[segments.numbers] != 0)
        moves, counts = jnp.diff(x, prepend=x[:1]), cast(~is_whole, x).at[0].set(0)
        slopes = divide(segments.sums(counts * moves), segments.sums(counts))
        level = x - jnp.cumsum(counts * (moves - slopes[segments.numbers]))
        return PaddedFit(level, jnp.stack([take(level, segments.starts), slopes], axis=1), jnp.diff(slopes))

    def noise(self, segmentation: Segmentation) -> Float[np.ndarray, " n"]:
        """Return the steps of the residuals."""
        residuals = super().noise(segmentation)
        return np.diff(residuals, prepend=residuals[0])

    def slope_errors(self, times: Float[np.ndarray, " n"], cut: Cut, std: PerSegment) -> PerSegment:
        """Return the error of a sum of independent steps, over the time that they take."""
        elapsed = np.add.reduceat(np.diff(times, prepend=0), cut.bounds[:-1])
        return std * np.sqrt(np.diff(cut.bounds))[:, None] / np.maximum(elapsed, 1)[:, None]

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return each change in the mean step."""
        sides = self.sides(segmentation)
        return sides.slope_after - sides.slope_before

    def _level_jumps(self, segmentation: Segmentation) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, " k"]]:
        """Return the path's level at each change, and how much of that is a jump: 0 where only the drift changes."""
        places, level = segmentation.bounds[1:-1], self.outline(segmentation)
        with np.errstate(over="ignore", invalid="ignore"):
            return level[places], np.where(np.isin(places, segmentation.steps), level[places] - level[places - 1], 0)

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the drift on each side, and the level too if it jumps anywhere."""
        (after, jumps), drifts = self._level_jumps(segmentation), super().summary_columns(segmentation)
        return (
            {"level": np.where(jumps != 0, from_to(after - jumps, after), "").tolist()} if jumps.any() else {}
        ) | drifts

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the drift on each side, and the jump of the level."""
        return super().frame_columns(segmentation) | {"level_jump": self._level_jumps(segmentation)[1]}


KIND = Drift
