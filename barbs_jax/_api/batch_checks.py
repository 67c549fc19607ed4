"""Checking the series of a batch. The ordinary rows of a 2-D array are checked in bulk, where the array is."""

from collections.abc import Callable, Iterator, Sized
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from barbs_jax._api.checks import checked
from barbs_jax._drivers.chunk import LARGEST_EXPONENT
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._inputs.columns import Column
from barbs_jax._inputs.containers import each_series
from barbs_jax._inputs.exposure import exposure_of_each
from barbs_jax._inputs.observed import Missing, Observed, observe
from barbs_jax._inputs.row_matching import MisalignedError, one_for_each
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options


class Batch(NamedTuple):
    """The series of a batch: some rows of a table, and the others one by one."""

    table: Any
    rows: Int[np.ndarray, " k"]
    others: dict[int, Observed | Exception]
    lengths: Int[np.ndarray, " series"]  # with any missing values
    keys: Any = None  # a frame, or a mapping of columns, that names each series; None if they are only numbered
    source: Callable[[int], Any] | None = None  # gives a row of the table with its labels

    def observed(self, index: int) -> Observed | Exception:
        """Return one series, or why it cannot be analysed."""
        if index in self.others:
            return self.others[index]
        with own_settings(default_device()):
            return observe(self.source(index) if self.source else self.table[index], "raise")

    def is_sound(self) -> Bool[np.ndarray, " series"]:
        """Return whether each series can be analysed."""
        sound = np.zeros(len(self.lengths), bool)
        sound[self.rows] = sound[[index for index, each in self.others.items() if isinstance(each, Observed)]] = True
        return sound

    def among(self, chosen: Int[np.ndarray, " some"]) -> "Batch":
        """Return the batch with only some series left to search. They keep their numbers, and so their keys."""
        others = {index: self.others[index] for index in chosen.tolist() if index in self.others}
        return self._replace(rows=np.intersect1d(self.rows, chosen), others=others)


def _outcome(x: Any, options: Options, missing: Missing, *given: Any) -> Observed | Exception:
    try:
        return checked(x, options, missing, None, *given)[0]
    except (TypeError, ValueError) as error:
        return error.with_traceback(None)


def _is_ordinary(table: Any) -> Bool[Any, " series"]:
    """Return whether each row is finite, and of a size that float64 arithmetic on a device keeps exactly."""
    xp = table.__array_namespace__()
    size = xp.maximum(xp.abs(table.max(1).astype(xp.float64)), xp.abs(table.min(1).astype(xp.float64)))
    largest = 2.0**53 if table.dtype.kind in "iu" else 2.0**LARGEST_EXPONENT
    return xp.isfinite(table).all(1) & (size > 2.0**-LARGEST_EXPONENT) & (size <= largest)


def _needs_no_preparing(options: Options, n: int) -> bool:
    """Return whether a finite series of some length can be searched as it is."""
    try:
        options.check_length(n)
        return kind_of(options, 1).searches_raw_values
    except ValueError:
        return False


def _own_table(xs: Any, options: Options) -> Any:
    """Return a 2-D array of real numbers that the caller cannot change, or None if the series need a closer look."""
    on_device = isinstance(xs, jax.Array) and not isinstance(xs, jax.core.Tracer) and xs.is_fully_addressable
    if not (on_device or type(xs) is np.ndarray) or xs.ndim != 2 or getattr(xs.dtype, "kind", "") not in tuple("biuf"):
        return None
    if not _needs_no_preparing(options, xs.shape[1]):
        return None
    if not on_device:
        return xs.copy()
    first = jax.sharding.make_single_device_sharding(min(xs.devices(), key=lambda device: device.id))
    return jax.device_put(xs, first, may_alias=False)


def _outcomes(
    series: list[Any], xs: Any, options: Options, missing: Missing, regressors: Any, exposure: Any
) -> Iterator[Observed | Exception]:
    """Check each series with its regressors. Raise if those that all share disagree with labels that all share."""
    own, exposures = one_for_each(regressors, xs, len(series)), exposure_of_each(exposure, xs, series)
    for index, x in enumerate(series):
        container = xs if isinstance(x, Column) else None
        outcome = _outcome(x, options, missing, regressors if own is None else own[index], exposures[index], container)
        if isinstance(outcome, MisalignedError) and own is None and container is not None:
            raise outcome
        yield outcome


def checked_batch(xs: Any, options: Options, missing: Missing, regressors: Any, exposure: Any) -> Batch:
    """Check every series of a batch. A bad one is recorded, not raised."""
    with own_settings(default_device()):
        table = _own_table(xs, options)
        if table is None:
            series = list(each_series(xs))
            lengths = [len(x) if isinstance(x, Sized) and getattr(x, "shape", None) != () else 0 for x in series]
            others = dict(enumerate(_outcomes(series, xs, options, missing, regressors, exposure)))
            names = [getattr(each, "name", None) for each in series]
            return Batch(
                None, np.zeros(0, int), others, np.array(lengths, int), None if None in names else {"series": names}
            )
        ordinary = np.asarray((_is_ordinary if isinstance(table, np.ndarray) else jax.jit(_is_ordinary))(table))
        unusual = np.flatnonzero(~ordinary)
        rows = np.asarray(table[unusual]) if len(unusual) else ()
    others = {index: _outcome(x, options, missing) for index, x in zip(unusual.tolist(), rows, strict=True)}
    return Batch(table, np.flatnonzero(ordinary), others, np.full(len(table), table.shape[1]))


def checked_groups(
    table: Any, names: tuple[Any, Any, Any], options: Options, missing: Missing, regressors: Any, exposure: Any
) -> Batch:
    """Check every group of a long table, whose by, time and value columns are named. The ordinary go in bulk."""
    from barbs_jax._inputs.groups import split

    is_column = isinstance(exposure, str) or np.ndim(exposure) > 0
    groups = split(table, *names, regressors, exposure if is_column else None)
    starts, lengths, values = groups.bounds[:-1], np.diff(groups.bounds), groups.values[:, 0]
    ordinary = np.isin(lengths, [n for n in np.unique(lengths).tolist() if _needs_no_preparing(options, n)])
    ordinary &= _is_ordinary(np.maximum.reduceat(np.abs(values), starts)[:, None]) & (len(groups.names) == 1)
    ordinary &= np.logical_and.reduceat(groups.is_timely, starts)

    def outcome(group: int) -> Observed | Exception:
        own = None if groups.regressors is None else groups.regressors.iloc[groups.rows(group)]
        try:
            return _outcome(
                groups.series(group),
                options,
                missing,
                own,
                groups.exposure[groups.rows(group)] if is_column else exposure,
            )
        except ValueError as error:
            return error.with_traceback(None)

    series = values.reshape(len(starts), -1) if lengths.min() == lengths.max() else np.split(values, starts[1:])
    others = {group: outcome(group) for group in np.flatnonzero(~ordinary).tolist()}
    return Batch(series, np.flatnonzero(ordinary), others, lengths, groups.keys, groups.series)
