"""The columns of a frame, and a series' labels, put to the code that reads the times of a file.

That code takes text, so a column is written as a file would show it: only its first rows to find the time, and only
its distinct values to read it.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool

from barbs_jax._time.calendar import Parts, counted_parts
from barbs_jax._time.dates import ORDERS, CellError, RowTimes, is_fiscal, text_parts, times_from_parts
from barbs_jax._time.labels import period_starts
from barbs_jax._time.row_order import as_numbers
from barbs_jax._time.row_times import composite_times, number_times, part_numbers, text_times
from barbs_jax._time.spelling import spelling_of
from barbs_jax._time.text_cells import HEAD, CellType, are_no_days, shapes_of, tidy
from barbs_jax._time.time_columns import ELSEWHERE, find_time_columns

_LAST_YEAR = 2500  # above it, four digits in a label are more likely a serial number


def _typed(index: pd.Index) -> pd.Index:
    """Return periods and intervals by their starts."""
    if isinstance(index, pd.PeriodIndex):
        return pd.Index(period_starts(index), name=index.name)
    return index.left.rename(index.name) if isinstance(index, pd.IntervalIndex) else index


def as_cells(index: pd.Index) -> np.ndarray:
    """Return a column as text, with local times for dates and nothing for what is missing."""
    index = _typed(index)
    if index.dtype.kind == "M":
        texts = index.tz_localize(None).astype(str).tolist()
    else:
        texts = [f"{each:.0f}" if isinstance(each, float) and each % 1 == 0 else str(each) for each in index.tolist()]
    return np.where(index.isna(), "", np.array(texts, object))


def _frequencies(cells: np.ndarray) -> np.ndarray:
    """Return the unit of the time that each cell spells, or "". A version such as 1.2.3 has no year."""
    codes, shapes = shapes_of(cells)
    spellings = (spelling_of(tidy(shape)) for shape in shapes)
    units = [each.frequency if each and np.ptp(each.digits.get("year", (0, 2))) > 1 else "" for each in spellings]
    return np.array(units)[codes]


def kind_of_cells(cells: np.ndarray) -> CellType:
    """Return what a column's first cells hold. Months such as 12.2019, or 2019.10 beside 2019.1, are no numbers."""
    head = cells[cells != ""][:HEAD]
    if not len(head):
        return CellType.MISSING
    with suppress(ValueError):
        numbers = head.astype(float)
        is_months = all(re.fullmatch(r"\d\d?\.(19|20)\d\d|\d{4}\.(1[0-2]|[1-9])", cell) for cell in head)
        if not is_months or (numbers.min() > 13 and len(set(numbers)) == len(set(head))):
            return CellType.NUMBER
    return (
        CellType.DATE if np.mean(_frequencies(head) != "") > 0.5 and not are_no_days(head.tolist()) else CellType.TEXT
    )


def _name(index: pd.Index) -> str:
    return "unnamed" if index.name is None else str(index.name)


@dataclass
class TypedCells:
    """Some typed columns as `TextCells`."""

    columns: list[np.ndarray]
    kinds: list[CellType]
    names: list[str]

    @classmethod
    def of(cls, indexes: Sequence[pd.Index]) -> "TypedCells":
        """Write the columns out."""
        columns = list(map(as_cells, indexes))
        kinds = [
            CellType.DATE if index.dtype.kind in "mM" else kind_of_cells(cells)
            for index, cells in zip(indexes, columns, strict=True)
        ]
        return cls(columns, kinds, list(map(_name, indexes)))

    def header(self, column: int) -> str:
        """Return a column's name."""
        return self.names[column]


def readings(parts: Parts) -> list[RowTimes]:
    """Return the times that labels' parts make, if the order of day and month is clear; or else each possibility."""
    found = []
    for order in (None, *ORDERS) if "lead" in parts else (None,):
        with suppress(CellError):
            found.append(times := times_from_parts(parts, order, [], sorts=False))
            if order is None and (times.values.is_monotonic_increasing or times.values.is_monotonic_decreasing):
                break
    return found


def spelled_parts(cells: np.ndarray, name: str) -> tuple[Parts, Bool[np.ndarray, " rows"]] | None:
    """Return the parts of the labels that spell the usual kind of time, and which those are: a "Total" is not."""
    units = _frequencies(cells)
    known, counts = np.unique(units[units != ""], return_counts=True)
    if 2 * counts.max(initial=0) <= len(cells):
        return None
    parts = text_parts(cells[is_read := units == known[counts.argmax()]])
    if set(parts) <= {"year", "last_year", "month"} and (parts.value("year", 0) > _LAST_YEAR).any():
        return None
    if set(parts) == {"year", "month"} and not is_fiscal(parts) and "month" not in name.casefold():
        parts = counted_parts(parts["year"], parts["month"]) or parts
    return parts, is_read


def _in_any_order(read: Callable[[str | None], RowTimes]) -> RowTimes:
    """Return some times, also where the order of day and month is unclear if that of the rows does not hang on it."""
    try:
        return read(None)
    except CellError:
        found = []
        for order in ("dmy", "mdy"):
            with suppress(CellError):
                found.append(read(order))
        if len({as_numbers(each.values).argsort(kind="stable").tobytes() for each in found}) != 1:
            raise
        return found[0]._replace(labels=False)


def ranks_from_the_year(cells: np.ndarray) -> np.ndarray | None:
    """Return the ranks of labels that start with a year and differ only in numbers, as any calendar's ISO dates do."""
    if not re.match(r"\W*\d{4}(?!\d)", cells[0]) or len({re.sub(r"\d{1,9}", "1", cell) for cell in cells}) > 1:
        return None
    rows = np.array([re.findall(r"\d{1,9}", cell) for cell in cells]).astype(np.int64)
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel() if rows[:, 0].max() <= _LAST_YEAR else None


def _text_times(cells: np.ndarray, name: str) -> RowTimes:
    word = re.split(r"\d", cells[0])[0]
    if (
        word and kind_of_cells(cells) is CellType.TEXT and all(cell.startswith(word) for cell in cells)
    ):  # as in "week 3"
        name, cells = word, np.array([cell.removeprefix(word) for cell in cells], object)
    if (kind := kind_of_cells(cells)) is CellType.DATE:
        return _in_any_order(lambda order: text_times(cells, name, order, []))
    if kind is CellType.NUMBER:
        return column_times(pd.Index(pd.to_numeric(cells, errors="coerce"), name=name))
    return column_times(pd.Index(part_numbers(cells), name="month"))


def column_times(index: pd.Index) -> RowTimes:
    """Return the times in a column without missing values, or raise a `CellError`."""
    index, name = _typed(index), _name(index)
    if index.dtype.kind in "mM":
        return RowTimes(index)
    if index.dtype.kind in "iuf":
        if not (is_finite := np.isfinite(index)).all():
            raise CellError(int(is_finite.argmin()))
        return _in_any_order(lambda order: number_times(index.to_numpy(), name, order, [], given=True))
    try:
        return _text_times(cells := as_cells(index), name)
    except CellError:
        if (ranks := ranks_from_the_year(cells)) is None:
            raise
        return RowTimes(pd.Index(ranks), labels=False)


def parts_in(indexes: Sequence[pd.Index]) -> list[int]:
    """Return those of some columns that are known for the parts of one time, from the coarsest."""
    return find_time_columns(TypedCells.of([index[:HEAD] for index in indexes]), ELSEWHERE, [], grouped=True)


def joint_times(indexes: Sequence[pd.Index]) -> RowTimes:
    """Return the times in one column, or in several that `parts_in` has put in order; or raise a `CellError`."""
    if len(indexes) == 1:
        return column_times(indexes[0])
    table = TypedCells.of(indexes)
    return _in_any_order(lambda order: composite_times(table, list(range(len(indexes))), order, []))
