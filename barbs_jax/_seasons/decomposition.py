"""A series as one level that slopes and steps, and a seasonal pattern for each segment."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, ratio
from barbs_jax._seasons import waves
from barbs_jax._seasons.adjusting import cycles_of
from barbs_jax._seasons.patterns import Cycle

_FINEST = 2**14  # places in a cycle at which its peak is looked for


def cycles_present(data: Observed | TracedSeries) -> tuple[list[Cycle], Float[np.ndarray, " n"]]:
    """Return the cycles at the rows present, and those rows' times by the longest."""
    cycles = [cycle._replace(places=data.present(cycle.places)) for cycle in cycles_of(data.periods, data.clock)]
    return cycles, data.present(data.clock.ticks(data.periods[-1]))


class Decomposition(NamedTuple):
    """A series as a level and patterns."""

    level: Float[Values, " n"]
    swings: Float[Values, " n"]  # the values less the level, with the usual ones in place of events
    events: Bool[Values, " n"]
    starts: Bool[Values, " n"]  # whether a line of the level starts at each row
    waves: waves.Waves
    coefficients: Float[Values, "segments terms"]

    @classmethod
    def of(cls, data: Observed | TracedSeries, places: Int[Values, " k"] | None) -> Self:
        """Fit a pattern between each two places, or if those are not known yet, to every few cycles."""
        values, (cycles, times) = data.values, cycles_present(data)
        unit = abs(values - values[0]).max()
        usual = waves.without_events(own := ratio(values - values[0], unit), times, data.periods[-1])
        swings, starts, found, coefficients = waves.without_level(usual, times, cycles, places)
        return cls(values[0] + unit * (usual - swings), unit * swings, usual != own, starts, found, unit * coefficients)

    def shapes(self, periods: tuple[float, ...]) -> Float[Values, "segments 2"]:
        """Return each pattern's amplitude, and the step of the longest cycle at which it peaks."""
        xp, dtype = self.swings.__array_namespace__(), self.swings.dtype
        steps = np.arange(0, periods[-1], max(1, periods[-1] / _FINEST))
        patterns = self.coefficients @ self.waves.terms(dtype, steps[:, None] / periods).T
        return xp.stack([xp.ptp(patterns / 2, axis=1), xp.asarray(steps, dtype)[patterns.argmax(1)]], axis=1)
