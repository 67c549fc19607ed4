"""The devices find the seasons of a panel's series, and make their rows, by the code that a trace runs.

The host prepares just one of them, which settles all that depends on the labels, and shows the shapes of the tasks.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._api import passing
from barbs_jax._api.panels import Arrays, Panel, arrays_of
from barbs_jax._drivers import bulk, schedule
from barbs_jax._drivers.compiling import Program
from barbs_jax._drivers.devices import default_device, each_done, own_settings
from barbs_jax._fits.estimates import Fault, estimated, of_glm
from barbs_jax._fits.own_loss import fingerprint
from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import Periods, StaticClock, TracedSeries
from barbs_jax._kinds import auto, families, own_model
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._method.entry import as_numpy_does
from barbs_jax._options import Options
from barbs_jax._seasons import adjusting

# The options that only the search reads, so that any values of them share a preparation.
_SEARCHING = "alpha", "confidence", "n_resamples", "min_jump", "n_changes", "known", "direction", "noise"
# The search for a season holds about so many cells for each series, besides 8 for each value, in a program's terms.
_SEASON_CELLS = 2048


@dataclass(frozen=True)
class _Recipe:
    """The static side of a panel's preparation."""

    name: str  # which tells it from any other, in any process
    options: Options = field(compare=False, repr=False)
    timing: StaticClock
    size: int = 0  # to which the series are padded

    @classmethod
    def of(cls, options: Options, like: Observed, rows: int, code: Hashable = None) -> "_Recipe":
        options = replace(options, **{name: getattr(Options, name) for name in _SEARCHING})
        shapes = jax.tree.map(np.shape, arrays_of(like))
        name = repr((options.kinds, list(vars(options).values())[1:], code, rows, shapes))
        return cls(name, options, StaticClock.of(like.clock))

    def each(self, function: Callable[[TracedSeries, Kind], Any], arrays: Arrays) -> Any:
        """Return what a function makes of each series."""

        def one(own: Arrays) -> Any:
            values, columns, exposure = own
            data = TracedSeries(values, 0 * values[0], columns, Periods(self.options.periods), exposure)
            return function(data._replace(timing=self.timing), kind_of(self.options, values[0].size))

        with as_numpy_does():
            is_accelerator = schedule.is_accelerator(default_device().platform)
            return jax.vmap(one)(arrays) if is_accelerator else jax.lax.map(one, arrays)


@Program
def periods_in(recipe: _Recipe, arrays: Arrays) -> Float[Array, "rows slots"]:
    """Return the periods that the values of each series choose."""
    family = recipe.options.family
    return recipe.each(lambda data, kind: adjusting.period_slots(families.on_link(data, family), kind.options), arrays)


def by_season(panel: Panel, devices: Sequence[Any], advance: Callable[[int], None]) -> Iterator[Panel]:
    """Yield the parts of a panel that have the same periods."""
    like, count, options = panel.like._replace(known_clock=panel.like.clock), len(panel.members), panel.kind.options
    if not adjusting.is_open(options, like.clock):
        advance(count)
        yield panel._replace(like=like)
        return
    rows = bulk.rows_for(count, like.values.size * 8 + _SEASON_CELLS, devices)
    recipe = _Recipe.of(options, like, rows)

    def search(chosen: Int[np.ndarray, " some"], device: Any) -> Float[np.ndarray, "some slots"]:
        found = np.asarray(periods_in(recipe, device, panel.taken(np.resize(chosen, rows), device)))
        advance(len(chosen))
        return found[: len(chosen)]

    slots = np.concatenate(
        each_done([partial(search, each) for each in bulk.chunks(count, rows)], devices, are_long=True)
    )
    distinct, which, counts = np.unique(slots, axis=0, return_inverse=True, return_counts=True)
    for own, chosen in zip(distinct, np.split(which.argsort(kind="stable"), counts.cumsum()[:-1]), strict=True):
        periods = adjusting.as_periods(own, *like.clock.suggested, *options.periods)
        yield panel.among(chosen)._replace(like=like._replace(settled=periods))


def _is_ordinary(given: TracedSeries, data: TracedSeries, options: Options) -> Bool[Array, ""]:
    """Return whether the host would only have passed a series on. It refuses some, and leaves rows out of others."""
    holds = [data.is_valid, *(jnp.isfinite(each).all() for each in jax.tree.leaves(data.features))]
    if data.loss is not None:
        faults = estimated(own_model.criterion_of(data), np.zeros(0, np.int64), options.window).faults
        holds += [(faults != int(Fault.UNCONVERGED)).all(), (faults == int(Fault.NONE)).any()]
    elif options.family != Options.family and data.columns is not None:
        model = families.glm_of(data._replace(offset=None), options.family, sloping=False)
        holds.append((of_glm(model, np.zeros(0, np.int64), options.window).faults != int(Fault.UNCONVERGED)).all())
    if data.seasonal is not None:
        holds.append(~adjusting.shut_rows(given).any())
    return jnp.array(holds).all()


@Program
def tables_of(recipe: _Recipe, arrays: Arrays, known: Bool[Array, " size"]) -> bulk.Tables:
    """Return each of a kind's candidates on the values, and then on their logarithms if it may take those."""

    def tasks(given: TracedSeries, kind: Kind) -> bulk.Tables:
        data = kind.prepared(given, kind.options)
        scales = [(data, is_ordinary := _is_ordinary(given, data, kind.options))]
        if auto.tries_logarithms(kind):
            _, logarithms, _, has_any = auto.traced_logarithms(data)
            scales.append((logarithms, is_ordinary & has_any))
        tables = []
        for (own, is_wanted), candidate in ((scale, each) for scale in scales for each in kind.candidates):
            series = candidate.task(own, candidate.shapes).series
            series = series if own.units is None else series._replace(units=own.units)
            tables.append((series.padded(recipe.size)._replace(known=known), is_wanted))
        return tables

    return recipe.each(tasks, arrays)


class _Frozen:
    """A user's function as it was when it was traced. A series' features are made again when its result is read."""

    def __init__(self, function: Callable[..., Any], like: Float[np.ndarray, "n ..."]) -> None:
        with own_settings(default_device()):
            self._function, self._program = function, jax.make_jaxpr(partial(function))(like)  # as in `fingerprint`

    def __call__(self, values: Float[Array, "n ..."]) -> Array:
        return jaxpr_as_fun(self._program)(values)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (self._function,)


def with_example(panel: Panel, example: Observed) -> Panel | None:
    """Return a panel with a prepared example and a user's code as it is now; or None if that cannot be traced."""
    panel, options = panel._replace(example=example, like=panel.like._replace(loss=example.loss)), panel.kind.options
    if example.features is None:
        return panel
    try:
        frozen = _Frozen(cast(Callable[..., Any], options.change), example.values)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # its shapes or its branches follow the data
        return None
    return panel._replace(kind=kind_of(replace(options, change=frozen), example.width))


def _users_code(example: Observed, change: Any) -> Hashable:
    with own_settings(default_device()):
        if example.loss is not None:
            return example.loss, np.asarray(change._vector()).tobytes()
        return None if example.features is None else fingerprint(change, example.values)


def stacked(panel: Panel) -> bulk.Stack:
    """Return a panel that has its example, as the driver takes it."""
    example, kind = panel.example, panel.kind
    assert example is not None
    options, code = replace(kind.options, season=example.periods), _users_code(example, kind.options.change)

    def tables(rows: Int[np.ndarray, " k"], size: int, device: Any) -> bulk.Tables:
        recipe = replace(_Recipe.of(options, panel.like, len(rows), code), size=size)
        return tables_of(recipe, device, panel.taken(rows, device), np.isin(np.arange(size), example.known))

    like = [passing.task_of(example, each) for each in kind.candidates] * (1 + auto.tries_logarithms(kind))
    return bulk.Stack(panel.members, like, tables)
