"""Which row of the regressors belongs to which value, and which regressors to which series of a batch.

Rows are paired by position, and never reordered. Where both sides have labels, as a pandas index or xarray's
coordinates, the labels must confirm that pairing: a regression on rows in the wrong order runs without complaint,
and finds nothing.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from barbs_jax._inputs.labelled_arrays import time_dimension
from barbs_jax._libraries import is_from
from barbs_jax._text import printable


class MisalignedError(ValueError):
    """The labels of a regressor show that its rows are not those of the series."""


def _is_pandas(x: Any) -> bool:
    return is_from("pandas", "Series", x) or is_from("pandas", "DataFrame", x)


def _is_xarray(x: Any) -> bool:
    return is_from("xarray", "DataArray", x) or is_from("xarray", "Dataset", x)


def _along_time(x: Any) -> Any:
    """Return one series of an xarray container, which has the coordinates of its rows."""
    array = next(iter(x.data_vars.values())) if is_from("xarray", "Dataset", x) else x
    time = time_dimension(array)
    return array.isel({dimension: 0 for dimension in array.dims if dimension != time})


def _shares(regressors: Any, x: Any, dimension: Any) -> bool:
    """Return whether both have a dimension. Its name alone does not tell, since every array has a dim_0 by default."""
    return regressors.sizes.get(dimension) == x.sizes[dimension]


def rows_first(regressors: Any, response: Any) -> Any:
    """Return xarray's regressors with the series' dimension of time as their first, and any others as they are."""
    if not (is_from("xarray", "DataArray", regressors) and _is_xarray(response)):
        return regressors
    (time,) = _along_time(response).dims
    return regressors.transpose(time, ...) if _shares(regressors, response, time) else regressors


def _labels(x: Any) -> dict[Any, Any]:
    """Return the index of the rows under the key None, and any further coordinates along them by name."""
    if not _is_xarray(x):
        return {None: x.index} if _is_pandas(x) else {}
    along = {name: each for name, each in x.coords.items() if each.dims == x.dims[:1] and each.dims}
    return {None if name == x.dims[0] else name: each.to_index() for name, each in along.items()}


def _misaligned(name: str, column: Any, problem: str) -> MisalignedError:
    align = "sortby or reindex_like" if _is_xarray(column) else "reindex"
    return MisalignedError(
        f"The rows of {printable(name)} do not line up with {problem}. "
        f"Align them with {align}, or pass its to_numpy() to go by position."
    )


def check_labels(columns: list[tuple[str, Any]], response: Any) -> None:
    """Raise if a regressor has other labels than a series of the same library, or than a container of several."""
    for name, column in (each for each in columns if _is_pandas(each[1]) and _is_pandas(response)):
        if not column.index.equals(response.index):
            raise _misaligned(name, column, "the series: their indexes differ")
    arrays = [(name, column) for name, column in columns if _is_xarray(column) and _is_xarray(response)]
    wanted = _labels(_along_time(response)) if arrays else {}
    for name, column in arrays:
        for key, own in _labels(column).items():
            if key in wanted and not own.equals(wanted[key]):
                raise _misaligned(name, column, "the series: their coordinates differ")


def _is_reordered(own: Any, other: Any) -> bool:
    """Return whether two indexes hold the same labels in different orders. The row numbers of a sorted frame do not."""
    if own.equals(other) or own.nlevels != other.nlevels:
        return False
    numbers_rows = own.dtype.kind in "iu" and np.array_equal(np.sort(own), np.arange(len(own)))
    return not numbers_rows and bool(own.isin(other).all() and other.isin(own).all())


def check_order(columns: list[tuple[str, Any]], times: Any) -> None:
    """Raise if a regressor has the labels of the series' times, or of another regressor, in a different order.

    Labels that are merely different say nothing here: a lag has them, and so has the frame of another library.
    """
    indexes = [(name, column, index) for name, column in columns if (index := _labels(column).get(None)) is not None]
    if not indexes:
        return
    import pandas as pd

    others = {} if times is None else {"the series": times if isinstance(times, pd.Index) else pd.Index(times)}
    for whose, other in (others | {f"those of {printable(indexes[0][0])}": indexes[0][2]}).items():
        for name, column, own in indexes:
            if _is_reordered(own, other):
                raise _misaligned(name, column, f"{whose}: the same labels come in another order")


def one_for_each(regressors: Any, xs: Any, count: int) -> list[Any] | None:
    """Return each series' own regressors, from a list of tables or a further dimension; None if all share them."""
    if _is_xarray(regressors) and is_from("xarray", "DataArray", xs):
        (time,) = _along_time(xs).dims
        for across in (each for each in xs.dims if each != time and xs.sizes[each] == count):
            if _shares(regressors, xs, time) and _shares(regressors, xs, across):
                named = across in regressors.indexes and across in xs.indexes
                if named and not regressors.indexes[across].equals(xs.indexes[across]):
                    raise ValueError(
                        f"The regressors do not line up with the series: their coordinates {across!r} differ. "
                        "Align them with regressors.reindex_like(xs)."
                    )
                return [regressors.isel({across: index}) for index in range(count)]
    first = regressors[0] if isinstance(regressors, list | tuple) and regressors else None
    if not (hasattr(first, "shape") or isinstance(first, Mapping)) and getattr(regressors, "ndim", 0) != 3:
        return None
    if len(regressors) != count:
        raise ValueError(
            f"There are {count:,} series and regressors for {len(regressors):,}. Give one table, or one for each."
        )
    return list(np.asarray(regressors) if isinstance(regressors, jax.Array) else regressors)
