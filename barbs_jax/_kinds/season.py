"""A change in the seasonal pattern: its size or its shape. The level may do as it likes, and is taken out first."""

import math
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from barbs_jax._fits.quantities import Quantity
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, quietly, ratio
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._kinds.rows import Data, rows_of
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options
from barbs_jax._seasons import waves
from barbs_jax._seasons.adjusting import as_periods, periods_of, steadiest
from barbs_jax._seasons.decomposition import Decomposition, cycles_present
from barbs_jax._seasons.waves import Waves


def _swings(data: Data) -> tuple[Values, Values]:
    parts = Decomposition.of(data, None)
    return parts.swings, parts.events


_traced_swings = jax.jit(_swings)


@quietly()
def _without_level(data: Data, options: Options) -> Data:
    """Return the series with its periods, and with the values that are tested: those without their level."""
    if isinstance(data, TracedSeries):
        swings, events = _traced_swings(jax.lax.stop_gradient(data))
        return data._replace(adjusted=swings, spikes=events)
    if not (periods := periods_of(data, options)):
        raise ValueError(
            'change="season" needs a cycle, and none was given or found. Give its period, as in season=12 '
            "(--season 12)."
        )
    if options.season == "auto":  # a peak that moves makes a whole period look like a fraction
        own = data.clock.suggested
        periods = as_periods(steadiest(data, periods, [each if each in own else round(each) for each in periods]), *own)
    swings, events = _swings(data := data._replace(periods=periods, known_clock=data.clock))
    return data._replace(adjusted=swings, spikes=events)


def _task(data: Data, shapes: Shapes) -> Task:
    """Return the regression on the strongest harmonics. What else the whole series' pattern has is taken off."""
    xp, (cycles, times), periods = data.tested.__array_namespace__(), cycles_present(data), data.periods
    # The level's fit leaves rounding errors in the size of the values, which must not count as a pattern.
    rounding = xp.abs(data.values).max() * 256 * xp.finfo(data.tested.dtype).eps
    swings = ratio(data.tested, unit := xp.maximum(xp.abs(data.tested).max(), rounding))
    tested, every = (Waves.strongest(swings, cycles, most).terms(swings.dtype) for most in (waves.TESTED, waves.FITTED))
    series = rows_of(data, shapes).series._replace(
        values=unit * (swings - waves.pattern_of(swings, every)),
        terms=tested.T,
        quietest=rounding + unit * waves.leak(swings, times, periods[-1]),
    )
    cycle = round(periods[-1] * len(times) / (times[-1] - times[0] + 1))  # in rows
    return Task(series, Shapes(shortest=max(cycle, min(2 * waves.TESTED, math.ceil(sum(periods))) + 2)))


def kind(options: Options, columns: int) -> Kind:
    """Return the record. It looks for the period, unless that was given."""
    if options.is_relative:
        raise ValueError("A seasonal pattern has no level, so give min_jump (--min-jump) in the data's units.")
    return Kind(
        "season",
        replace(options, season="auto") if options.season is None else options,
        (Quantity("amplitude"), Quantity("peak")),
        form="patterns",
        takes=("min_jump",),
        noun="seasonal pattern",
        briefest=36,
        prepared=_without_level,
        task=_task,
    )


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return a wave whose peak and trough change places."""
    return {
        "x": noise[:, 0] + np.where(after, size, -size) / 2 * np.cos(np.pi * np.arange(len(after)) / 6),
        "season": 12,
    }
