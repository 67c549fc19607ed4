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

    def clock(self, length: int) -> Float[np.ndarray, " length"]:
        """Return the time of each position."""
        return np.arange(length, dtype=float) if self.times is None else self.times

    def without_season(self, observed: Observed) -> Observed:
        """Return the series less its seasonal component."""
        if self.seasonal is None:
            return observed
        return observed._replace(values=observed.values - observed.present(self.seasonal))
