"""A series' season: its periods, its fit, and the series without it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.shutting import shut_phases
from barbs_jax._options import Options
from barbs_jax._seasons import patterns
from barbs_jax._seasons.periods import LEAST_CYCLES, find_periods, steadier, too_long
from barbs_jax._time.clock import Clock

_ASKED = 12  # columns of a table in which periods are looked for
# Values are sparse if this share repeat the one before, as counts with a mean of about 1 or less do.
_TIED = 0.25
# Their season is rounded to this share of the mean step. Finer breaks more runs; coarser leaves more of the season.
_GRAIN = 0.2
# The share of values from which those of shut hours are dropped, and how many must be left. Weekends do no harm.
_MOSTLY_SHUT, _FEWEST_OPEN = 0.4, 30
_NAMES = {"minute": 60, "hour": 3600, "day": 86400, "week": 7 * 86400, "year": 365.25 * 86400}  # in seconds


def cycles_of(periods: Sequence[float], clock: Clock) -> list[patterns.Cycle]:
    """Return the cycles of some rising periods, or raise unless the series holds two of each."""
    for period in periods:
        if (span := clock.ticks(period)[-1] + 1) < LEAST_CYCLES * period:
            raise ValueError(
                f"A season of {period:g} needs two whole cycles, and the series spans {span:,.0f} steps. "
                "Give a shorter period, counted in the usual step between values, or a longer series."
            )
    return [patterns.Cycle.of(period, clock.ticks(period), periods[:at]) for at, period in enumerate(periods)]


def _columns(observed: Observed, values: Float[np.ndarray, "n ..."]) -> Float[np.ndarray, "columns length"]:
    return observed.with_gaps(values).reshape(observed.axis.length, -1).T


def _asked(observed: Observed, values: Float[np.ndarray, "n ..."]) -> list[Float[np.ndarray, " length"]]:
    """Return the columns in which cycles are looked for, less what any regressors explain."""
    if observed.regressors is not None:
        terms = observed.regressors.terms()
        values = values - terms @ np.linalg.lstsq(terms, values)[0]
    columns = _columns(observed, values)
    return [column for column in columns[:: -(-len(columns) // _ASKED)] if not np.isnan(column).all()]


def _found(observed: Observed, clock: Clock) -> tuple[float, ...]:
    """Return the periods of a series, or the commonest among a table's columns."""
    votes = Counter(filter(None, (find_periods(column, clock) for column in _asked(observed, observed.values))))
    return votes.most_common(1)[0][0] if votes else ()


def long_cycle_note(observed: Observed) -> str | None:
    """Return a sentence if the series swings with a cycle of the calendar that it holds too few times for a season."""
    clock, columns = observed.clock, _asked(observed, observed.tested)
    swings = [found for column in columns if (found := too_long(column, clock))]
    if 2 * len(swings) <= len(columns):
        return None
    period, cycles = swings[0]
    name = min(_NAMES, key=lambda name: abs(math.log(period * clock.step / _NAMES[name])))
    return (
        f"The values swing as if with the {name}, but span only {math.floor(10 * cycles + 0.2) / 10:g} of its cycles. "
        "It takes two to tell a season from a trend, so a change may be part of that swing."
    )


def _each(observed: Observed, values: np.ndarray, fit: Any) -> Float[np.ndarray, "length ..."]:
    with np.errstate(all="ignore"):  # a column may be empty
        return np.stack(list(map(fit, _columns(observed, values))), axis=1).reshape(-1, *values.shape[1:])


def _keeping_ties(
    season: Float[np.ndarray, " length"], values: Float[np.ndarray, " length"]
) -> Float[np.ndarray, " length"]:
    """Return a season, rounded if the values are sparse, so that a run of equal values stays one without it.

    A smooth season would turn the dry days of a rain gauge into faint noise, beside which every wet day is an outlier.
    """
    present = ~np.isnan(values)
    if (np.diff(values[present]) == 0).sum() <= _TIED * present.sum():
        return season
    grain = _GRAIN * np.abs(np.diff((values - season)[present])).mean()
    return np.round(season / grain) * grain if grain > 1e-9 * np.abs(season).max() else season


def periods_of(observed: Observed, options: Options) -> tuple[float, ...]:
    """Return the periods that were given, or those that are found if the season is "auto".

    Dated weeks with a season of 52 usually mean the year, which is a little longer. The values say which it is.
    """
    if options.season == "auto":
        return _found(observed, observed.clock)
    meant = {round(each): each for each in observed.clock.suggested if each % 1} if options.periods else {}
    return with_rivals(
        observed, options.periods, [meant.get(round(each), each) if each % 1 == 0 else each for each in options.periods]
    )


def with_rivals(observed: Observed, periods: tuple[float, ...], rivals: Sequence[float]) -> tuple[float, ...]:
    """Return some periods, each replaced by its rival if that one suits the series better."""
    if list(periods) == list(rivals):
        return periods
    clock, column = observed.clock, _asked(observed, observed.values)[0]
    return tuple(sorted({steadier(column, clock, *pair) for pair in zip(periods, rivals, strict=True)}))


@jax.jit
def _traced(data: TracedSeries) -> TracedSeries:
    """Take the season off each column, inside a trace."""
    x, clock = data.values, data.clock
    table, regressors = jax.lax.stop_gradient(jax.tree.map(data.with_gaps, (x.reshape(len(x), -1), data.columns)))
    cycles = cycles_of(data.periods, clock)
    each = jax.vmap(lambda column, at: patterns.without(column, clock.times, cycles, regressors, at), (1, 0), 1)
    seasonal, absorbed = (own.reshape(x.shape) for own in each(table, data.origin.reshape(-1)))
    return data._replace(values=x - seasonal, adjusted=x - seasonal + absorbed, seasonal=seasonal, raw=x)


def _while_open(observed: Observed, periods: tuple[float, ...]) -> Observed:
    """Return a series without the phases at which it is always 0, if they are so many as to pass for its noise."""
    if not periods or observed.names or periods[-1] % 1:
        return observed
    cycle = cycles_of(periods, observed.clock)[-1]
    phases = observed.present(cycle.places)
    is_shut = shut_phases(observed.values, phases, cycle.bins)[phases]
    if cycle.bins != periods[-1] or is_shut.mean() < _MOSTLY_SHUT or (~is_shut).sum() < _FEWEST_OPEN:
        return observed
    return observed.among(np.flatnonzero(~is_shut))._replace(shut=int(is_shut.sum()))


def adjusted(data: Any, options: Options) -> Any:
    """Return the series with its periods, and with the values that are tested: those without the season."""
    if not options.periods and options.season != "auto":
        return data
    if isinstance(data, TracedSeries):
        return _traced(data)
    data = data._replace(known_clock=data.clock)
    periods = periods_of(data, options)
    return without(_while_open(data, periods), periods)


def without(observed: Observed, periods: tuple[float, ...]) -> Observed:
    """Do the same for some periods."""
    if not periods:
        return observed
    clock = observed.clock
    cycles, regressors = (
        cycles_of(periods, clock),
        observed.regressors and observed.with_gaps(observed.regressors.values),
    )

    def removed(column: Float[np.ndarray, " length"]) -> Float[np.ndarray, " length"]:
        return _keeping_ties(np.subtract(*patterns.without(column, clock.times, cycles, regressors)), column)

    values = observed.values - observed.present(_each(observed, observed.values, removed))
    return observed._replace(periods=periods, adjusted=values)


def seasonal(
    observed: Observed, changes: Int[np.ndarray, " k"], explained: Float[np.ndarray, " n"] | float
) -> Float[np.ndarray, "length ..."]:
    """Return the seasonal component of the values less what is explained, now that their changes are known."""
    clock, known = observed.clock, np.zeros(observed.axis.length, bool)
    cycles, known[changes] = cycles_of(observed.periods, clock), True
    return _each(observed, observed.values - explained, lambda x: patterns.fit(x, clock.times, cycles, known).seasonal)
