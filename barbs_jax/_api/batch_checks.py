"""Checking the series of a batch. The ordinary rows of an array are checked in bulk, where the array is."""

from collections.abc import Callable, Iterator, Sized
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from barbs_jax._api.checks import observed_in, prepared
from barbs_jax._api.panels import Panel
from barbs_jax._drivers.bulk import suit_devices
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._inputs.columns import Column
from barbs_jax._inputs.containers import each_series
from barbs_jax._inputs.exposure import exposure_of_each, is_of_each
from barbs_jax._inputs.observed import Missing, Observed, observe
from barbs_jax._inputs.regressors import are_plain
from barbs_jax._inputs.row_matching import MisalignedError, one_for_each
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options

_NONE = np.zeros(0, int)


class Batch(NamedTuple):
    """The series of a batch: some that are searched as they stand, some in panels, and the others one by one."""

    table: Any
    rows: Int[np.ndarray, " k"]  # of the table
    others: dict[int, Observed | Exception]  # which may also be members of a panel that could not search them
    lengths: Int[np.ndarray, " series"]  # with any missing values
    panels: tuple[Panel, ...] = ()
    keys: Any = None  # a frame, or a mapping of columns, that names each series; None if they are only numbered
    source: Callable[[int], Any] | None = None  # gives a row of the table with its labels

    def place(self, index: int) -> tuple[Panel, int] | None:
        """Return the panel that a series is in, and where."""
        places = ((panel, int(panel.members.searchsorted(index))) for panel in self.panels)
        return next(((panel, at) for panel, at in places if index in panel.members[at : at + 1]), None)

    def observed(self, index: int) -> Observed | Exception:
        """Return one series, or why it cannot be analysed."""
        if index in self.others:
            return self.others[index]
        if place := self.place(index):
            return or_error(prepared, place[0].observed(place[1]), place[0].kind)
        with own_settings(default_device()):
            return observe(self.source(index) if self.source else self.table[index], "raise")

    def is_sound(self) -> Bool[np.ndarray, " series"]:
        """Return whether each series can be analysed."""
        sound = np.zeros(len(self.lengths), bool)
        sound[np.concatenate([self.rows, *(panel.members for panel in self.panels)])] = True
        sound[list(self.others)] = [isinstance(each, Observed) for each in self.others.values()]
        return sound

    def among(self, chosen: Int[np.ndarray, " some"]) -> "Batch":
        """Return the batch with only some series left to search. They keep their numbers, and so their keys."""
        others = {index: self.others[index] for index in chosen.tolist() if index in self.others}
        panels = (panel.among(np.isin(panel.members, np.setdiff1d(chosen, list(others)))) for panel in self.panels)
        return self._replace(rows=np.intersect1d(self.rows, chosen), others=others, panels=tuple(panels))


def or_error(check: Callable[..., Observed], *arguments: Any) -> Observed | Exception:
    """Return a checked series, or why it is refused."""
    try:
        return check(*arguments)
    except (TypeError, ValueError) as error:
        return error.with_traceback(None)


def _needs_no_preparing(options: Options, n: int) -> bool:
    """Return whether a finite series of some length can be searched as it is."""
    try:
        options.check_length(n)
        return kind_of(options, 1).searches_raw_values
    except ValueError:
        return False


def _is_real(array: Any, *ranks: int) -> bool:
    """Return whether something is a plain array of real numbers, all of it in this process."""
    on_device = isinstance(array, jax.Array) and not isinstance(array, jax.core.Tracer) and array.is_fully_addressable
    is_array = on_device or type(array) is np.ndarray
    return is_array and array.ndim in ranks and array.size > 0 and getattr(array.dtype, "kind", "") in tuple("biuf")


def _own_copy(array: Any) -> Any:
    """Return an array that the caller cannot change."""
    if isinstance(array, np.ndarray):
        return array.copy()
    first = jax.sharding.make_single_device_sharding(min(array.devices(), key=lambda device: device.id))
    return jax.device_put(array, first, may_alias=False)


def _as_panel(
    table: Any, is_ordinary: Any, columns: Any, exposure: Any, check: Callable[[int], Any], options: Options
) -> tuple[Panel, ...]:
    """Return the ordinary series of an array, if they make a panel. ``check`` gives any one of them on its own.

    The regressors and the exposure are those of each series, or None if all share any.
    """
    with np.errstate(invalid="ignore"):
        is_ordinary = is_ordinary & (True if columns is None else are_plain(columns))
        is_ordinary &= True if exposure is None else ((exposure > 0) & (exposure < np.inf)).all(1)
    members = np.flatnonzero(is_ordinary)
    if not len(members) or not isinstance(like := check(members[0]), Observed) or like.positions is not None:
        return ()
    shared = like.regressors and like.regressors.values, like.exposure
    shared = jax.tree.map(lambda each: np.broadcast_to(each, (len(table), *each.shape)), shared)
    arrays = table, shared[0] if columns is None else columns, shared[1] if exposure is None else exposure
    return (Panel(members, members, arrays, like, kind_of(options, like.width)),)


def _checked_array(xs: Any, options: Options, missing: Missing, regressors: Any, exposure: Any) -> Batch | None:
    """Check an array of series or of tables; or return None if what comes with it needs a closer look."""
    has_columns = _is_real(regressors, 3) and regressors.shape[:2] == xs.shape[:2]
    has_exposure = _is_real(exposure, 2) and exposure.shape == xs.shape
    if not has_columns and one_for_each(regressors, xs, len(xs)) is not None:
        return None
    if xs.shape[2:] == (1,) or (not has_exposure and is_of_each(exposure)):
        return None
    table, lengths = _own_copy(xs), np.full(len(xs), xs.shape[1])
    columns, sizes = (
        np.array(each, float) if has else None for each, has in ((regressors, has_columns), (exposure, has_exposure))
    )
    is_ordinary = np.asarray((suit_devices if isinstance(table, np.ndarray) else jax.jit(suit_devices))(table))

    def check(index: int) -> Observed | Exception:
        given = regressors if columns is None else columns[index], exposure if sizes is None else sizes[index]
        return or_error(observed_in, np.asarray(table[index]), options, missing, None, *given)

    if options.is_published and xs.ndim == 2 and _needs_no_preparing(options, xs.shape[1]):
        batch = Batch(table, np.flatnonzero(is_ordinary), {}, lengths)
    else:
        batch = Batch(None, _NONE, {}, lengths, _as_panel(table, is_ordinary, columns, sizes, check, options))
    return batch._replace(others={index: check(index) for index in np.flatnonzero(~batch.is_sound()).tolist()})


def _outcomes(
    series: list[Any], xs: Any, options: Options, missing: Missing, regressors: Any, exposure: Any
) -> Iterator[Observed | Exception]:
    """Check each series with its regressors. Raise if those that all share disagree with labels that all share."""
    own, exposures = one_for_each(regressors, xs, len(series)), exposure_of_each(exposure, xs, series)
    for index, x in enumerate(series):
        given = regressors if own is None else own[index], exposures[index], xs if isinstance(x, Column) else None
        outcome = or_error(observed_in, x, options, missing, None, *given)
        if isinstance(outcome, MisalignedError) and own is None and isinstance(x, Column):
            raise outcome
        yield outcome


def checked_batch(xs: Any, options: Options, missing: Missing, regressors: Any, exposure: Any) -> Batch:
    """Check every series of a batch, short of preparing it. A bad one is recorded, not raised."""
    with own_settings(default_device()):
        if _is_real(xs, 2, 3) and (batch := _checked_array(xs, options, missing, regressors, exposure)):
            return batch
        series = list(each_series(xs))
        lengths = [len(x) if isinstance(x, Sized) and getattr(x, "shape", None) != () else 0 for x in series]
        others = dict(enumerate(_outcomes(series, xs, options, missing, regressors, exposure)))
    names = [getattr(each, "name", None) for each in series]
    return Batch(None, _NONE, others, np.array(lengths, int), keys=None if None in names else {"series": names})


def checked_groups(
    table: Any, names: tuple[Any, Any, Any], options: Options, missing: Missing, regressors: Any, exposure: Any
) -> Batch:
    """Do the same for the groups of a long table, whose by, time and value columns are named."""
    from barbs_jax._inputs.groups import split

    is_column = isinstance(exposure, str) or np.ndim(exposure) > 0
    groups = split(table, *names, regressors, exposure if is_column else None)
    starts, lengths, values = groups.bounds[:-1], np.diff(groups.bounds), groups.values[:, 0]
    is_ordinary = suit_devices(np.maximum.reduceat(np.abs(values), starts)) & (len(groups.names) == 1)
    is_ordinary &= np.logical_and.reduceat(groups.is_timely, starts)

    def observed(group: int) -> Observed:
        own = None if groups.regressors is None else groups.regressors.iloc[groups.rows(group)]
        sizes = groups.exposure[groups.rows(group)] if is_column else exposure
        return observed_in(groups.series(group), options, missing, None, own, sizes)

    batch, is_even = Batch(None, _NONE, {}, lengths, (), groups.keys, groups.series), np.ptp(lengths) == 0
    series = values.reshape(len(starts), -1) if is_even else np.split(values, starts[1:])
    if is_even and not options.is_published and groups.has_plain_regressors:
        ranks, sizes = groups.ranks.reshape(len(starts), -1), groups.exposure.reshape(len(starts), -1)
        is_alike = is_ordinary & (ranks == ranks[is_ordinary.argmax()]).all(1)
        columns = None if groups.regressors is None else groups.regressors.to_numpy(float).reshape(*ranks.shape, -1)
        found = _as_panel(series, is_alike, columns, sizes if is_column else None, partial(or_error, observed), options)
        batch = batch._replace(panels=found)
    is_ordinary &= np.isin(lengths, [n for n in np.unique(lengths).tolist() if _needs_no_preparing(options, n)])
    batch = batch._replace(table=series, rows=np.flatnonzero(is_ordinary & ~batch.is_sound()))
    return batch._replace(others={at: or_error(observed, at) for at in np.flatnonzero(~batch.is_sound()).tolist()})
