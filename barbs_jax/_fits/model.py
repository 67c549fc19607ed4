"""What is fitted to a series beyond its segments' means: a season, and lines or the terms of a regression."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.estimates import Estimates
from barbs_jax._fits.lines import Lines
from barbs_jax._inputs.observed import Observed


class Fit(NamedTuple):
    """The fit beyond the segments' means. Parts that an analysis does not have are None."""

    seasonal: Float[np.ndarray, "length ..."] | None = None
    lines: Lines | None = None
    times: Float[np.ndarray, " length"] | None = None  # of the lines; None if each position is one step
    unit: str | None = None  # of time
    per_unit: float = 1.0  # steps
    terms: tuple[str, ...] = ()  # of a regression
    estimates: Estimates | None = None  # of a kind that is fitted again on every stretch
    parameters: tuple[str, ...] = ()  # the names of those of the user's model
    outline: Lines | None = None  # the fit that is cut at the turns too; None if the segments' own is that
    shift: float | None = None  # if the lines are of logarithms, what was first added to the values
    # Where a fit has no lines: the quantities and the estimates of the pieces between the changes and the turns
    pieces: tuple[dict[str, Float[np.ndarray, "pieces columns"]], Estimates | None] | None = None
    exposure: Float[np.ndarray, " length"] | None = None  # the levels are then per unit of it
    is_counted: bool = False  # and the values were given as counts

    @property
    def counts_per_level(self) -> Float[np.ndarray, " length"] | float:
        """What turns a level into a value as it was given."""
        return self.exposure if self.exposure is not None and self.is_counted else 1.0

    @property
    def is_growth(self) -> bool:
        """Whether the lines are of logarithms."""
        return self.shift is not None

    def on_clock(self, observed: Observed, *, dated: bool) -> "Fit":
        """Return it with the times that its lines follow, and if their slopes are quoted, with the unit of those."""
        clock = observed.clock
        timed = self._replace(times=None if np.array_equal(clock.times, np.arange(len(clock.times))) else clock.times)
        return timed._replace(unit=clock.unit, per_unit=clock.per_unit) if dated else timed

    def clock(self, length: int) -> Float[np.ndarray, " length"]:
        """Return the time of each position."""
        return np.arange(length, dtype=float) if self.times is None else self.times

    def without_season(self, observed: Observed) -> Observed:
        """Return the series less its seasonal component."""
        if self.seasonal is None:
            return observed
        return observed._replace(values=observed.values - observed.present(self.seasonal))
