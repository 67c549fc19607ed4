"""The outline of a series: the fit that is cut at its changes and at its turns, and so follows the data."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._fits.lines import Lines
from barbs_jax._inputs.observed import Observed
from barbs_jax._method.fit import fitted_lines
from barbs_jax._method.partition import Partition

_CURVE = 500  # points on a curve of growth, beside its corners


class Corners(NamedTuple):
    """The changes and the turns among the values present."""

    places: Int[np.ndarray, " k"]
    jumps: Float[np.ndarray, " k"]  # 0 at a kink; that which a change's test measured; NaN at a turn that jumps
    in_logarithms: bool = False  # the search was, and so the jumps are
    wanders: bool = False  # the noise does

    def among(self, places: Int[np.ndarray, " some"]) -> "Corners":
        """Return those at some places."""
        return self._replace(places=places, jumps=self.jumps[self.places.searchsorted(places)])

    def lines(
        self, values: np.ndarray, times: np.ndarray, outliers: np.ndarray, sloping: bool, least: float = 0
    ) -> Lines:
        """Return the least-squares levels or lines between them, without the outliers. See `fitted_lines`."""
        positions, kept = np.arange(len(values)), np.ones(len(values), bool)
        kept[outliers] = False
        values = np.where(kept, values, np.interp(positions, positions[kept], values[kept]))
        cuts, unit = np.zeros(len(values), bool), np.ldexp(1.0, np.frexp(np.abs(values).max())[1] - 1)
        cuts[self.places] = True
        part, jumps = Partition.of(cuts, len(values)), np.append(0, self.jumps) / unit
        with np.errstate(all="ignore"):
            level, slope = fitted_lines(values / unit, times, kept.astype(float), part, jumps, sloping, least / unit)
            return Lines(part.first, unit * level, unit * slope)


class Sides(NamedTuple):
    """An outline just before and just after each change."""

    before: Float[np.ndarray, " k"]
    after: Float[np.ndarray, " k"]
    slope_before: Float[np.ndarray, " k"]
    slope_after: Float[np.ndarray, " k"]


def sides_of(lines: Lines, times: Float[np.ndarray, " length"], changes: Int[np.ndarray, " k"]) -> Sides:
    """Return where the line before each change would have been there, where the next begins, and their slopes."""
    own = lines.start.searchsorted(changes)
    with np.errstate(all="ignore"):
        rise = lines.slope[own - 1] * (times[changes] - times[lines.start[own - 1]])
        before, after = lines.level[own - 1] + rise, lines.level[own]
        meet = np.abs(after - before) <= 1e-9 * np.abs(rise)
    return Sides(np.where(meet, after, before), after, lines.slope[own - 1], lines.slope[own])


def in_callers_positions(lines: Lines, observed: Observed) -> Lines:
    """Return the lines of the values present as lines of the caller's series, whose first values may be missing."""
    level = lines.level.copy()
    level[0] -= lines.slope[0] and lines.slope[0] * observed.times[0]
    return Lines(observed.in_callers_positions(lines.start), level, lines.slope)


def drawn_at(lines: Lines, observed: Observed, *, curved: bool) -> Int[np.ndarray, " m"]:
    """Return the positions at which an outline is drawn."""
    rows = observed.present(np.arange(observed.axis.length))
    corners = np.concatenate(
        [lines.start, lines.start[1:] - 1, rows[-1:], rows[:: len(rows) // _CURVE + 1][: _CURVE * curved * 2]]
    )
    return np.unique(corners.clip(rows[0], rows[-1]))
