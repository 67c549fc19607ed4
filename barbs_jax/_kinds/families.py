"""The mean, a trend or a regression of counts or of shares: the same rows, on the scale of a family's link.

A season is no part of such values that could be taken off. It is an offset of the predictor instead.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._fits.estimates import SEPARATED, Fault, of_glm
from barbs_jax._inputs.observed import Observed, Regressors
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import Values, namespace, quietly
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.rows import Data
from barbs_jax._losses.families import FAMILIES, POISSON
from barbs_jax._losses.glm import Glm
from barbs_jax._options import Options
from barbs_jax._seasons import waves
from barbs_jax._seasons.adjusting import cycles_of, periods_of
from barbs_jax._seasons.backlogs import spikes_of
from barbs_jax._seasons.levels import regular_cuts
from barbs_jax._text import listed

# The rows for each term in the windows beside which a season is first fitted. Fewer would follow changes more closely,
# and leave less for the season.
_ROWS_EACH = 8


def in_family(kind: Kind) -> Kind:
    """Return a record on the scale of its family's link."""
    shapes = kind.shapes._replace(family=kind.options.family)
    if not shapes.has_link:
        return kind
    takes = tuple(each for each in kind.takes if each != "barbs")
    return replace(kind, shapes=shapes, takes=takes, prepared=partial(_prepared, shapes.lines))


def glm_of(data: Data, family: str, sloping: bool) -> Glm:
    """Return the model of a whole series: an intercept, and its regressors, or the time if it slopes."""
    terms = data.regressors.values if data.regressors else data.times[:, None][:, : int(sloping)]
    model = Glm.of(FAMILIES[family], data.tested, terms, data.offset, data.exposure)
    return model if data.spikes is None else model._replace(kept=~data.spikes)


def season_of(data: Data, family: str, sloping: bool, places: Int[Values, " k"] | None) -> Float[Values, " length"]:
    """Return the offset at each of the caller's positions, beside segments that by default last a few cycles."""
    cycles, model = cycles_of(data.periods, data.clock), glm_of(data._replace(offset=None), family, sloping)
    rows = data.present(np.arange(len(data.clock.times)))
    if places is None:
        model = model._replace(kept=model.kept & ~spikes_of(model)) if model.family is POISSON else model
        times = data.clock.times[rows] - data.clock.times[rows[0]]
        places = np.flatnonzero(regular_cuts(times, max(data.periods[-1], _ROWS_EACH * model.count / 2)))
    own = [cycle._replace(places=cycle.places[rows]) for cycle in cycles]
    found, coefficients = waves.in_predictor(model.centred(), own, places)
    offset = found._replace(cycles=cycles).terms(coefficients.dtype) @ coefficients
    xp = namespace(offset)
    # The level of counts is their mean over a cycle, even if some day is shut.
    return offset - xp.log(xp.exp(offset).mean()) if model.family is POISSON else offset


_traced_season = jax.jit(season_of, static_argnums=(1, 2))


def _as_rates(data: Any, family: str) -> tuple[Any, Bool[Values, " n"]]:
    """Return the values per unit of any exposure, and whether each is one that the family can have.

    Beside trials, values that are all whole are successes, and others are shares already.
    """
    allows, values = FAMILIES[family].allows, data.values
    if data.exposure is None:
        return data, allows(values)
    is_counted = (values % 1 == 0).all() | (FAMILIES[family] is POISSON)
    rates = namespace(values).where(is_counted, values / data.exposure, values)
    is_valid = allows(values if FAMILIES[family] is POISSON else rates) & (data.exposure > 0)
    return data._replace(values=rates, is_counted=is_counted), is_valid


def _linked(rates: Any, family: str) -> Any:
    return rates._replace(values=FAMILIES[family].first_predictor(rates.values, glm_of(rates, family, False).exposure))


def on_link(data: TracedSeries, family: str) -> TracedSeries:
    """Return some values as they were given on the scale of their link, where their season is looked for."""
    return data if family == Options.family else _linked(_as_rates(data, family)[0], family)


def _refusal(observed: Observed, row: int, family: str) -> ValueError:
    value, where = observed.values[row], observed.where(row)
    if FAMILIES[family] is POISSON:
        problem = "negative" if value < 0 else "fractional"
        need = f"counts, and the value {value:g} at {where} is {problem}. Give whole numbers from 0 up"
    elif observed.exposure is None:
        need = (
            f"outcomes of 0 and 1, or shares between them, and the value at {where} is {value:g}. "
            "For successes, give their trials as exposure (--exposure)"
        )
    else:
        need = (
            f"whole successes or for shares, and the value at {where} is {value:g} of {observed.exposure[row]:g} "
            "trials. Correct it"
        )
    return ValueError(f'family="{family}" (--family {family}) is for {need}, or leave the family out.')


def _check_separation(observed: Observed, regressors: Regressors, options: Options) -> None:
    """Raise if the whole series has no finite estimates, unless it is constant and so has nothing to explain."""
    model = glm_of(observed, options.family, sloping=False)
    terms = regressors.terms()[(observed.values > 0) & (model.family is POISSON or observed.values < 1)]
    if len(terms) >= model.count and np.linalg.matrix_rank(terms) == model.count:
        return  # the values that no effect could fit exactly settle them all
    faults = of_glm(model, np.zeros(0, np.int64), options.window).faults[0]
    if np.ptp(observed.values) and (separating := faults[1:] == Fault.UNCONVERGED).any():
        problem = SEPARATED.format(names=listed(regressors.names, separating))
        raise ValueError(f"Over the whole series {problem}Leave such a regressor out, or merge rare categories.")


@quietly()
def _prepared(sloping: bool, data: Data, options: Options) -> Data:
    """Return checked values with the offset of their season."""
    family = options.family
    if isinstance(data, TracedSeries):
        data, is_valid = _as_rates(data.from_zero(), family)
        offset = _traced_season(jax.lax.stop_gradient(data), family, sloping, None) if data.periods else None
        return data._replace(offset=offset, is_valid=is_valid.all())
    if data.is_counted is None:  # or else it was stored, and has been checked
        given, (data, is_valid) = data, _as_rates(data, family)
        if not is_valid.all():
            raise _refusal(given, int(is_valid.argmin()), family)
    if data.regressors:
        _check_separation(data, data.regressors, options)
    if not (periods := periods_of(_linked(data, family), options)):
        return data
    data = data._replace(periods=periods, known_clock=data.clock)
    return data._replace(offset=data.present(season_of(data, family, sloping, None)))
