"""A change in the seasonal pattern: its size or its shape. The level may do as it likes, and is taken out first."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._fits.differentiable import PaddedFit, PaddedSegments
from barbs_jax._fits.estimates import Estimates
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.means import deviations
from barbs_jax._fits.model import Fit
from barbs_jax._fits.quantities import MEAN, STD, Quantity
from barbs_jax._fits.segmentation import Cut, PerSegment, Segmentation
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, quietly, ratio
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._kinds.refitted import estimates_of
from barbs_jax._kinds.sloping import with_lines
from barbs_jax._kinds.wording import from_to
from barbs_jax._method import whole
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.search import Search
from barbs_jax._method.single import DescribedSeries
from barbs_jax._options import Options
from barbs_jax._seasons import waves
from barbs_jax._seasons.adjusting import cycles_of, periods_of, with_rivals
from barbs_jax._seasons.patterns import Cycle
from barbs_jax._seasons.waves import Waves

_FINEST = 2**14  # places in a cycle at which its peak is looked for
# The p-value below which auto calls a change of pattern plain. It is an aside, and so must seldom be wrong.
_PLAIN = 1e-4
_LONGEST_ASIDE = 2**16  # values, beyond which it would take longer than the answer itself
# A pattern counts as proportional to its level if the logarithms have less than this share of its z, or if
# over several segments the level explains this share of its growth.
_PROPORTIONAL = 0.7
_GROWS = (
    "The pattern's size follows the level, so these changes may be those of the level alone. "
    "To look past that, analyse the logarithms (--transform log)."
)


def _cycles(series: Observed | TracedSeries, periods: tuple[float, ...]) -> tuple[list[Cycle], Float[np.ndarray, " n"]]:
    """Return the cycles at the rows present, and those rows' times by the longest."""
    cycles = [cycle._replace(places=series.present(cycle.places)) for cycle in cycles_of(periods, series.clock)]
    return cycles, series.present(series.clock.ticks(periods[-1]))


class _Parts(NamedTuple):
    """A series as a level and patterns."""

    level: Float[Values, " n"]
    swings: Float[Values, " n"]  # the values less the level, with the usual ones in place of events
    events: Bool[Values, " n"]
    starts: Bool[Values, " n"]  # whether a line of the level starts at each row
    waves: Waves
    coefficients: Float[Values, "segments terms"]

    @classmethod
    def of(cls, series: Observed | TracedSeries, periods: tuple[float, ...], places: Int[Values, " k"] | None) -> Self:
        values, (cycles, times) = series.values, _cycles(series, periods)
        unit = abs(values - values[0]).max()
        usual = waves.without_events(own := ratio(values - values[0], unit), times, periods[-1])
        swings, starts, found, coefficients = waves.without_level(usual, times, cycles, places)
        return cls(values[0] + unit * (usual - swings), unit * swings, usual != own, starts, found, unit * coefficients)

    def shapes(self, periods: tuple[float, ...]) -> Float[Values, "segments 2"]:
        """Return each pattern's amplitude, and the step of the longest cycle at which it peaks."""
        xp, dtype = self.swings.__array_namespace__(), self.swings.dtype
        steps = np.arange(0, periods[-1], max(1, periods[-1] / _FINEST))
        patterns = self.coefficients @ self.waves.terms(dtype, steps[:, None] / periods).T
        return xp.stack([xp.ptp(patterns / 2, axis=1), xp.asarray(steps, dtype)[patterns.argmax(1)]], axis=1)


class Season(Kind):
    """A pattern for each segment, beside one level that slopes and steps."""

    name = "season"
    fits_its_season = needs_season = True
    quantities = (Quantity("amplitude"), Quantity("peak"))
    briefest = 36
    curve = "with the season"

    @staticmethod
    def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
        """Return a wave whose peak and trough change places."""
        return {
            "x": noise[:, 0] + np.where(after, size, -size) / 2 * np.cos(np.pi * np.arange(len(after)) / 6),
            "season": 12,
        }

    @property
    def noun(self) -> str:
        """What may change."""
        return "seasonal pattern"

    def subject(self, data: str) -> str:
        """Return the data with its periods, which are here more than allowed for."""
        return super().subject(data.replace(", allowing for a season of", ", with a period of"))

    def for_columns(self, columns: int) -> Kind:
        """Return the record for one series. It looks for the period, unless that was given."""
        options = super().for_columns(columns).options
        return Season(replace(options, season="auto") if options.season is None else options)

    def adjusted(self, observed: Observed) -> Observed:
        """Return the series with its periods, and with the values that are tested: those without their level."""
        if not (periods := periods_of(observed, self.options)):
            raise ValueError(
                'change="season" needs a cycle, and none was given or found. Give its period, as in season=12 '
                "(--season 12)."
            )
        if self.options.season == "auto":  # a peak that moves makes a whole period look like a fraction
            own = observed.clock.suggested
            periods = with_rivals(observed, periods, [each if each in own else round(each) for each in periods])
        observed = observed._replace(periods=periods, known_clock=observed.clock)
        with quietly():
            parts = _Parts.of(observed, periods, None)
        return observed._replace(adjusted=parts.swings, spikes=parts.events)

    def traced(self, series: TracedSeries) -> TracedSeries:
        """Take out the level."""
        parts = _Parts.of(lax.stop_gradient(series), self.options.periods, None)
        return series._replace(tested=parts.swings, spikes=parts.events, untested=series.values)

    def _periods(self, series: Observed | TracedSeries) -> tuple[float, ...]:
        return series.periods if isinstance(series, Observed) else self.options.periods

    def task(self, data: Observed | TracedSeries) -> Task:
        """Return the regression on the strongest harmonics. What else the whole series' pattern has is taken off."""
        xp, (cycles, times) = data.tested.__array_namespace__(), _cycles(data, periods := self._periods(data))
        # The level's fit leaves rounding errors in the size of the values, which must not count as a pattern.
        rounding = xp.abs(data.values).max() * 256 * xp.finfo(data.tested.dtype).eps
        swings = ratio(data.tested, unit := xp.maximum(xp.abs(data.tested).max(), rounding))
        tested, every = (
            Waves.strongest(swings, cycles, most).terms(swings.dtype) for most in (waves.TESTED, waves.FITTED)
        )
        series = super().task(data).series._replace(values=swings - waves.pattern_of(swings, every), terms=tested.T)
        cycle = round(periods[-1] * len(times) / (times[-1] - times[0] + 1))  # in rows
        shortest = max(cycle, min(2 * waves.TESTED, math.ceil(sum(periods))) + 2)
        quietest = ratio(rounding, unit) + waves.leak(swings, times, periods[-1])
        return Task(series._replace(quietest=quietest), Shapes(shortest=shortest))

    def fitted(self, cut: Cut) -> tuple[Cut, Fit]:
        """Fit each segment's pattern, and the level beside them."""
        observed, periods, times = cut.observed, cut.observed.periods, cut.observed.times
        with quietly():
            parts = _Parts.of(observed, periods, cut.bounds[1:-1])
            terms = parts.waves._replace(cycles=cycles_of(periods, observed.clock)).terms(times.dtype)
            lengths, shapes = np.diff(observed.in_callers_positions(cut.bounds)), parts.shapes(periods)
            model = Fit(
                (terms * parts.coefficients.repeat(lengths, axis=0)).sum(1),
                estimates=Estimates(shapes, np.nan * shapes, np.zeros(shapes.shape, np.int32)),
            )
            starts = np.union1d(0, np.flatnonzero(parts.starts))
            ends = np.append(starts[1:], len(times)) - 1
            slopes = ratio(parts.level[ends] - parts.level[starts], times[ends] - times[starts])
        model = with_lines(model, Lines(starts, parts.level[starts], slopes), observed)._replace(
            unit=None, per_unit=1.0
        )
        return cut._replace(observed=model.without_season(observed)), model

    def padded_fit(self, series: TracedSeries, kept: Float[Array, " n"], segments: PaddedSegments) -> PaddedFit:
        """Return the level and the patterns, and each segment's amplitude and peak."""
        parts = _Parts.of(lax.stop_gradient(series), self.options.periods, segments.starts[1:])
        seasonal = (parts.waves.terms(parts.level.dtype) * parts.coefficients[segments.numbers]).sum(1)
        shapes = parts.shapes(self.options.periods)
        return PaddedFit(parts.level, shapes, shapes[1:, 0] - shapes[:-1, 0], seasonal)

    def level(self, segmentation: Segmentation) -> Float[np.ndarray, " length"]:
        """Return the level's lines at each position."""
        return segmentation.lines.at(segmentation.times)

    def slopes(self, segmentation: Segmentation) -> Float[np.ndarray, " k+1"]:
        """Return zeros: the level's lines are not those of the segments."""
        return np.zeros(len(segmentation.means))

    def jumps(self, segmentation: Segmentation) -> Float[np.ndarray, " k"]:
        """Return each change in the amplitude."""
        return np.diff(estimates_of(segmentation).values[:, 0])

    def measure(self, segmentation: Segmentation) -> dict[str, PerSegment]:
        """Return each pattern's amplitude, which is half its range, and the step of the cycle at which it peaks."""
        cut, values = segmentation.cut(), estimates_of(segmentation).values
        with quietly():
            std = deviations(cut.values - cut.observed.present(self.level(segmentation)), cut.bounds, cut.outliers, 1)
        return {
            MEAN.name: segmentation.means[:, None],
            STD.name: std,
            "amplitude": values[:, :1],
            "peak": values[:, 1:],
        }

    def warning(self, segmentation: Segmentation) -> str | None:
        """Return the warning on a pattern that is proportional to its level."""
        observed, seasonal = segmentation.cut().observed, segmentation.model.seasonal
        assert seasonal is not None
        values = observed.values + observed.present(seasonal)
        if len(segmentation.means) < 2 or values.min() <= 0:
            return None
        plain, logged = (
            self.first_test(observed._replace(values=each))[0].statistic for each in (values, np.log(values))
        )
        sizes = np.log(segmentation["amplitude"][:, 0])
        keeps_pace = len(sizes) > 2 and np.ptp(sizes - np.log(segmentation.means)) < (1 - _PROPORTIONAL) * np.ptp(sizes)
        return _GROWS if keeps_pace or logged < _PROPORTIONAL * plain else None

    def first_test(self, observed: Observed, residuals: Float[np.ndarray, " n"] | None = None) -> tuple[Any, int]:
        """Return the test of a whole series, or of what a fit of it leaves, and its likeliest place."""
        series = self.adjusted(
            observed._replace(values=observed.values if residuals is None else residuals, adjusted=None)
        )
        with quietly():
            found = DescribedSeries.of(*self.task(series._replace(values=observed.values)), Settings.of(self.options))
            return whole.tested(Search(found.measured(found.cuts), np.zeros(2, np.uint32)), 0, found.n)[:2]

    def summary_columns(self, segmentation: Segmentation) -> dict[str, list[str]]:
        """Return the amplitude and the peak on each side."""
        sizes, peaks = segmentation["amplitude"][:, 0], [f"{peak:g}" for peak in segmentation["peak"][:, 0]]
        return {
            "amplitude": from_to(sizes[:-1], sizes[1:]),
            "peak at step": list(map("{} to {}".format, peaks, peaks[1:])),
        }

    def frame_columns(self, segmentation: Segmentation) -> dict[str, Any]:
        """Return the same as numbers."""
        peaks = segmentation["peak"][:, 0]
        return super().frame_columns(segmentation) | {"peak_before": peaks[:-1], "peak_after": peaks[1:]}


def plain_change(observed: Observed, residuals: Float[np.ndarray, " n"]) -> int | None:
    """Return the row at which the pattern plainly changes, from the residuals of a fit with one pattern; or None."""
    if len(residuals) > _LONGEST_ASIDE:
        return None
    test, place = Season(Options(change="season", season=observed.periods)).first_test(observed, residuals)
    return place if test.pvalue < _PLAIN else None


KIND = Season
