"""A series' season: its periods, its fit, and the series without it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.shutting import shut_phases
from barbs_jax._kernels.twins import Values, each_of, namespace, on_host, over, shifted
from barbs_jax._options import Options
from barbs_jax._seasons import patterns
from barbs_jax._seasons.periods import LEAST_CYCLES, find_periods, steadier, too_long
from barbs_jax._time.clock import Clock

_ASKED = 12  # columns of a table in which periods are looked for
_ALIKE = 1e-9  # periods that differ by less are the same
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


def _columns(data: Any, values: Float[Values, "n ..."]) -> Float[Values, "columns length"]:
    return (whole := data.with_gaps(values)).reshape(len(whole), -1).T


def _asked(data: Any, values: Float[Values, "n ..."]) -> Float[Values, "some length"]:
    """Return the columns in which cycles are looked for, less what any regressors explain."""
    if data.regressors is not None:
        terms = data.regressors.terms()
        values = values - terms @ namespace(values).linalg.lstsq(terms, values)[0]
    columns = _columns(data, values)
    columns = columns[:: -(-len(columns) // _ASKED)]
    return columns[~np.isnan(columns).all(1)] if on_host(columns) else columns


def _found(data: Any) -> Float[Values, " slots"]:
    """Return the periods of a series, or the commonest among a table's columns."""
    if not len(columns := _asked(data, data.values)):
        return np.zeros(0)
    found = each_of(partial(find_periods, clock=data.clock), columns)
    return found[((abs(found[:, None] - found) < _ALIKE).all(2).sum(1) * found.any(1)).argmax()]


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


def _keeping_ties(season: Float[Values, " length"], values: Float[Values, " length"]) -> Float[Values, " length"]:
    """Return a season, rounded if the values are sparse, so that a run of equal values stays one without it.

    A smooth season would turn the dry days of a rain gauge into faint noise, beside which every wet day is an outlier.
    """
    xp, present = namespace(values), values == values
    earlier = shifted((np.maximum.accumulate if xp is np else jax.lax.cummax)(present * np.arange(len(values))))
    follows = present & present[earlier] & (np.arange(len(values)) > 0)
    moves = xp.where(follows, abs(values - season - (values - season)[earlier]), 0)
    grain = _GRAIN * moves.sum() / xp.maximum(follows.sum(), 1)
    is_sparse = (follows & (values == values[earlier])).sum() > _TIED * present.sum()
    return xp.where(is_sparse & (grain > 1e-9 * abs(season).max()), xp.round(over(season, grain)) * grain, season)


def _meant(options: Options, clock: Clock) -> list[float]:
    """Return a rival for each period that was given. Dated weeks with a season of 52 usually mean the year."""
    meant = {round(each): each for each in clock.suggested if each % 1}
    return [meant.get(round(each), each) if each % 1 == 0 else each for each in options.periods]


def is_open(options: Options, clock: Clock) -> bool:
    """Return whether the values have a say in the periods."""
    return options.season == "auto" or _meant(options, clock) != list(options.periods)


def period_slots(data: Any, options: Options) -> Float[Values, " slots"]:
    """Return the periods that the values choose, and 0 in the slots that are left."""
    return _found(data) if options.season == "auto" else steadiest(data, options.periods, _meant(options, data.clock))


def steadiest(data: Any, periods: tuple[float, ...], rivals: Sequence[float]) -> Float[Values, " slots"]:
    """Return some periods, each replaced by its rival if that one suits the series better."""
    clock, column = data.clock, _asked(data, data.values)[0]
    return namespace(column).stack([steadier(column, clock, *pair) for pair in zip(periods, rivals, strict=True)])


def as_periods(slots: Float[np.ndarray, " slots"], *named: float) -> tuple[float, ...]:
    """Return the periods in some slots. One that was not named loses the digits that a device may have rounded."""
    exact = {each: each for each in named}
    return tuple(sorted({exact.get(each, float(f"{each:.10g}")) for each in slots.tolist() if each}))


def periods_of(observed: Observed, options: Options) -> tuple[float, ...]:
    """Return the periods that were given, or those that the values choose."""
    if observed.settled is not None:
        return observed.settled
    if not options.season or not is_open(options, observed.clock):
        return options.periods
    with np.errstate(all="ignore"):
        return as_periods(period_slots(observed, options), *observed.clock.suggested, *options.periods)


@jax.jit
def _traced(data: TracedSeries) -> TracedSeries:
    """Take the season off each column, inside a trace."""
    x, clock = data.values, data.clock
    table, regressors = jax.lax.stop_gradient(jax.tree.map(data.with_gaps, (x.reshape(len(x), -1), data.columns)))
    cycles = cycles_of(data.periods, clock)

    def fitted(column: Float[Values, " n"], origin: Float[Values, ""]) -> tuple[Values, Values]:
        seasonal, absorbed = patterns.without(column, clock.times, cycles, regressors, origin)
        return seasonal, _keeping_ties(seasonal - absorbed, column)

    seasonal, removed = (
        each.T.reshape(x.shape) for each in each_of(lambda own: fitted(*own), (table.T, data.origin.reshape(-1)))
    )
    return data._replace(values=x - seasonal, adjusted=x - removed, seasonal=seasonal, raw=x)


def shut_rows(data: Any) -> Bool[Values, " n"]:
    """Return the rows at whose phase a series is always 0, if they are so many as to pass for its noise."""
    values, periods = data.values, data.periods
    if not periods or values.ndim > 1 or (cycle := cycles_of(periods, data.clock)[-1]).bins != periods[-1]:
        return np.zeros(len(values), bool)
    is_shut = shut_phases(values, phases := data.present(cycle.places), cycle.bins)[phases]
    return is_shut & (is_shut.mean() >= _MOSTLY_SHUT) & ((~is_shut).sum() >= _FEWEST_OPEN)


def adjusted(data: Any, options: Options) -> Any:
    """Return the series with its periods, and with the values that are tested: those without the season."""
    if not options.periods and options.season != "auto":
        return data
    if isinstance(data, TracedSeries):
        return _traced(data)
    data = data._replace(known_clock=data.clock)
    data = data._replace(periods=periods_of(data, options))
    if (is_shut := shut_rows(data)).any():
        data = data.among(np.flatnonzero(~is_shut))._replace(shut=int(is_shut.sum()))
    return without(data, data.periods)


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
