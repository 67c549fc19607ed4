"""The series of an xarray DataArray or Dataset, along its time dimension.

No place among the dimensions is the time's, so each coordinate is graded by how clearly it tells the time.
"""

from enum import IntEnum, auto
from typing import Any

from barbs_jax._inputs.columns import Column, Labels
from barbs_jax._time.label_times import DATE, DATED, YEAR, label_times
from barbs_jax._time.vocabulary import named_rank


class _TimeClue(IntEnum):
    """Why a coordinate may be the time, from the strongest reason."""

    DATES = auto()
    TIME_NAME = auto()
    UNIT_NAME = auto()
    VALUES = auto()
    NONE = auto()


def _clue(coordinate: Any) -> tuple[_TimeClue, bool]:
    """Grade a coordinate, lowest first. Of equals, the one called "time" wins."""
    from barbs_jax._time.indexes import as_index

    index = as_index(coordinate)
    ranks = {named_rank(name) for name in (coordinate.name, *index.names)} - {None}
    times = None if hasattr(index, "levels") or index.empty else label_times(index)
    holds = {
        _TimeClue.DATES: times and times.rank == DATED,
        _TimeClue.TIME_NAME: ranks & {YEAR, DATE},
        _TimeClue.UNIT_NAME: ranks,
        _TimeClue.VALUES: times and times.sure,
        _TimeClue.NONE: True,
    }
    return next(filter(holds.get, holds)), coordinate.name != "time"


def _time_coordinate(array: Any, dimension: Any) -> Any:
    """Return the coordinate along a dimension that best tells the time, which is its own in case of doubt."""
    own = array[dimension]
    if hasattr(array.indexes.get(dimension), "levels"):
        return own
    others = (each for each in array.coords.values() if each.dims == (dimension,))
    exact = (each for each in others if _clue(each)[0] == _TimeClue.DATES or each.to_index().is_unique)
    return min([own, *exact], key=_clue)


def time_dimension(array: Any) -> Any:
    """Return the dimension that is time by its type or name; failing that, the last that holds several values."""
    dimensions = [dimension for dimension in array.dims if array.sizes[dimension] > 1] or array.dims
    evidence = {dimension: _clue(array[dimension]) for dimension in dimensions}
    if min(evidence.values())[0] > _TimeClue.TIME_NAME:
        evidence = {dimension: _clue(_time_coordinate(array, dimension)) for dimension in dimensions}
    best = [dimension for dimension in dimensions if evidence[dimension] == min(evidence.values())]
    if len(best) > 1 and evidence[best[0]][0] < _TimeClue.NONE:
        raise ValueError(f'Both {best[0]!r} and {best[1]!r} look like time. Rename the one to follow to "time".')
    return best[-1]


def columns(array: Any) -> list[Column]:
    """Return a DataArray's series, with its coordinates as their labels and names."""
    if array.ndim == 0:
        raise TypeError("The DataArray holds one value, not a series. Select less of it.")
    time = time_dimension(array)
    across = [dimension for dimension in array.dims if dimension != time and array.sizes[dimension] != 1]
    if len(across) > 1:
        raise TypeError(
            f"The DataArray has the dimensions {array.dims}. Select one series for detect, or join all but {time!r} "
            f"for detect_batch, with stack(series={across})."
        )
    labels, rows = Labels(_time_coordinate(array, time)), array.transpose(..., time).to_numpy()
    names = array.indexes.get(across[0], [None] * array.sizes[across[0]]) if across else [array.name]
    return [
        Column(row, labels, name) for row, name in zip(rows.reshape(len(names), array.sizes[time]), names, strict=True)
    ]


def dataset_columns(dataset: Any) -> list[Column]:
    """Return the series of a Dataset, one for each variable."""
    for name, variable in dataset.data_vars.items():
        if variable.squeeze().ndim != 1:
            raise ValueError(
                f"The Dataset's variable {name!r} has the dimensions {variable.dims}, and is not one series. "
                "Pass one variable, or select those that are series."
            )
    return [columns(variable)[0] for variable in dataset.data_vars.values()]
