"""The watch that follows a history, as `detect` describes it: its last segment is the level, and the rest is noise."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._api.concluding import concluded
from barbs_jax._drivers.keys import Key
from barbs_jax._inputs.observed import Observed
from barbs_jax._kernels.shutting import shut_phases
from barbs_jax._kernels.twins import quietly
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._monitoring import robust, watch
from barbs_jax._monitoring.scalars import ON_ARRAYS
from barbs_jax._monitoring.scale import Transform
from barbs_jax._monitoring.settings import WatchSettings
from barbs_jax._options import Change, Options

_ALPHA = 1e-4  # so that even a faint slow noise is seldom taken for a change, which would make the watch rash

Row = Float[np.ndarray, " n"]


class Beginning(NamedTuple):
    """A watch, and what its history showed."""

    first: watch.Watch
    since: int  # the caller's position from which the level has held
    warning: str | None


def _levelled(observed: Observed, times: Row, parts: list[slice], settings: WatchSettings) -> Row:
    """Return the values as if every segment had had the last one's level, slope and size of season."""
    season, fits = observed.values - observed.tested, []
    for part in parts:
        slope = robust.steepness(observed.tested[part], times[part]) if settings.has_slope else 0
        rest = observed.tested[part] - slope * times[part]
        gain = robust.slope(rest, season[part]) if len(rest) >= 2 * settings.bins else 0
        fits.append((robust.mean(robust.clipped(rest - gain * season[part])[0]), slope, gain))
    terms = np.column_stack([np.ones_like(times), times, season])
    moves = [terms[part] @ np.subtract(fits[-1], fit) for part, fit in zip(parts, fits, strict=True)]
    return observed.values + np.concatenate(moves)


def _evened(observed: Observed, parts: list[slice]) -> Row:
    """Return the values as if every segment had had the last one's variance."""
    rests = [observed.tested[part] - np.median(observed.tested[part]) for part in parts]
    sizes = [np.abs(rest).mean() for rest in rests]
    moves = [rest * (sizes[-1] / size - 1 if size else 0) for rest, size in zip(rests, sizes, strict=True)]
    return observed.values + np.concatenate(moves)


def _warning(searched: Observed, has_lines: bool, first: watch.Watch, settings: WatchSettings) -> str | None:
    """Return what is wrong with a history and what to do about it, if anything is."""
    if np.ptp(searched.values) == 0:
        return "The history is constant, so any few values that differ will alarm. Give one that shows the usual noise."
    if searched.periods and settings.bins == 1:
        period = f"{searched.periods[-1]:g}"
        return f"The history has a season, so alarms may be false or late. Give season={period} (--season {period})."
    if has_lines and not settings.has_slope:
        return 'The history has a trend, so alarms may be false or late. Give change="trend" (--change trend).'
    if not first.shows_level:
        return "The history wanders too slowly to show a level, so a gradual change may not alarm. Give a longer one."
    return None


@quietly()
def begun(
    observed: Observed,
    phases: Int[np.ndarray, " n"],
    times: Row,
    periods: tuple[float, ...],
    settings: WatchSettings,
    key: Key,
) -> Beginning:
    """Return the watch after a history whose last time is 0."""
    scale = Transform.of(observed.values, times, settings)
    values = np.array(scale.applied(ON_ARRAYS, observed.values))
    rows = np.flatnonzero(~shut_phases(values, phases, settings.bins)[phases])
    change: Change = "variance" if settings.watches_moves else "trend" if settings.has_slope else "auto"
    kind = kind_of(Options(change, periods or None, alpha=_ALPHA), 1)
    searched = kind.prepared(observed._replace(values=values).among(rows), kind.options)
    rows = observed.among_present(searched.present(np.arange(observed.axis.length)))
    outcome, chosen, _ = concluded(searched, kind, key)
    bounds = [0, *outcome.location.tolist(), len(rows)]
    parts = [slice(*pair) for pair in pairwise(bounds)]
    values[rows] = (
        _evened(searched, parts) if settings.watches_moves else _levelled(searched, times[rows], parts, settings)
    )
    first = watch.begin(values, phases, times, settings, scale, int(rows[bounds[-2]]))
    since = int(searched.in_callers_positions(np.array(bounds[-2])))
    return Beginning(first, since, _warning(searched, chosen.shapes.lines, first, settings))
