"""A change in a random walk, such as a price: in its drift, which is the mean of its steps, or a jump that lasts."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.quantities import Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.arrays import divide, take
from barbs_jax._kinds.kind import After, Contrast, Noise, Pen
from barbs_jax._kinds.sloping import SlopingKind
from barbs_jax._kinds.wording import from_to
from barbs_jax._slow_noise.review import Look
from barbs_jax._statistics.interface import Analysis
from barbs_jax._statistics.mean.calibrated import CalibratedMean


def _taken_whole(cut: Cut) -> Int[np.ndarray, " k"]:
    """Return the steps that are no part of a drift: lasting jumps, and extreme steps at the ends."""
    return np.union1d(cut.marked.steps[:, 0], np.intersect1d(cut.outliers, [1, len(cut.values) - 1]))


def _rates(times: Float[np.ndarray, " n"], cut: Cut) -> Float[np.ndarray, " segments"]:
    """Return each segment's mean step for a unit of time."""
    moves, gaps, whole = np.diff(cut.values, prepend=cut.values[0]), np.diff(times, prepend=times[0]), _taken_whole(cut)
    moves[whole] = gaps[whole] = 0
    moves, gaps = (np.add.reduceat(each, cut.bounds[:-1]) for each in (moves, gaps))
    return moves / np.where(gaps > 0, gaps, np.inf)


class Drift(SlopingKind):
    """A path that takes each segment's mean step, and each lasting jump whole. It meets the series at the changes."""

    name = "drift"
    quantities = (Quantity("drift"), Quantity("drift_error"), Quantity("level"))
    look = Look(sloping=True, given=True)
    outlier = outlier_label = "extreme step"
    outliers_left_by = "the tests of the drift"
    outliers_are_values = False
    wandering = "The steps themselves change gradually, so the changes mark stages of a curve and not sudden turns."

    @staticmethod
    def example(noise: Noise, after: After) -> dict[str, Any]:
        """Return a random walk that falls, and then rises."""
        return {"x": (noise[:, 0] + np.where(after, 2, -2)).cumsum()}

    def searched(self, series: Observed | TracedSeries) -> Float[Any, " n"]:
        """Return the step that leads to each value, scaled to one unit of time. The first is the median of the next.

        A step over less than a unit is not scaled up, which would magnify its noise, but filled up at the overall rate.
        """
        values, times = series.tested, series.times
        xp: Any = values.__array_namespace__()
        moves, gaps = values[1:] - values[:-1], times[1:] - times[:-1]
        rate = (values[-1] - values[0]) / gaps.sum()
        moves = xp.where(gaps >= 1, moves / xp.maximum(gaps, 1), moves + rate * (1 - gaps))
        return xp.concat([xp.sort(moves[:5])[2:3], moves])

    def analysis(self) -> Analysis:
        """Return the calibrated test of a mean."""
        return Analysis(CalibratedMean, self.options)

    def contrasts(self, observed: Observed, outliers: np.ndarray) -> Iterator[Contrast]:
        """Yield the mean of the steps. That into a known change may be a jump, and the first is no step."""
        yield Contrast.of(self.searched(observed), None, np.concatenate([[0], outliers, observed.known]))

    def lines(self, times: Float[np.ndarray, " n"], cut: Cut) -> Lines:
        """Return the path, with a new line at each change and at each step that is taken whole."""
        values, start = cut.values, np.union1d(cut.bounds[:-1], whole := _taken_whole(cut))
        slope, before = _rates(times, cut)[cut.bounds.searchsorted(start, "right") - 1], np.maximum(start - 1, 0)
        usual = slope * (times[start] - times[before])
        first_step = np.where(np.isin(start, whole), values[start] - values[before], usual)
        within = np.append(0, slope[:-1] * (times[before[1:]] - times[start[:-1]]))
        return Lines(start, values[0] + (first_step + within).cumsum(), slope)

    def left_out(self, spikes: Bool[Array, " n"], jumps: Bool[Array, " n"]) -> Bool[Array, " n"]:
        """Return the steps that are taken whole."""
        return jumps | (spikes & np.isin(np.arange(len(spikes)), [1, len(spikes) - 1]))

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return the path, and for each segment its level at the start and its drift."""
        x = series.tested
        moves, kept = jnp.diff(x, prepend=x[:1]), kept.at[0].set(0)
        slopes = divide(segments.sums(kept * moves), segments.sums(kept))
        level = x - jnp.cumsum(kept * (moves - slopes[segments.numbers]))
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
        return np.diff(segmentation.slopes)

    def _level_jumps(self, segmentation: Segmentation) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, " k"]]:
        """Return the path's level at each change, and how much of that is a jump: 0 where only the drift changes."""
        places, level = segmentation.bounds[1:-1], self.level(segmentation)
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

    def draw(self, pen: Pen, segmentation: Segmentation) -> None:
        """Draw the path."""
        corners = self._corners(segmentation).ravel()
        pen.path(corners, self.level(segmentation)[corners], self.name)


KIND = Drift
