"""A table as columns, with the line that each row came from.

Every format is brought to this one form. Cells stay as they were written until a column is chosen, so that a fault in
another column does no harm, and a message can quote the cell and its line. The numbers and dates of a binary
file stay typed, and are written as text only where their look is asked for.
"""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from barbs_jax._reading.cell_types import MISSING_MARKS, CellType, same_name, usual_kind
from barbs_jax._text import closest, counted, did_you_mean
from barbs_jax._time.text_cells import HEAD
from barbs_jax._time.typed_columns import as_cells

# Each cell is a Python string of 50 bytes or more. A larger table is refused at once, before it exhausts the memory.
MAX_CELLS = 10**8
# Rows from which a sheet, list or block of lines counts as a series. With fewer, blocks of metadata would have to be
# chosen among; with more, a short series would be passed over for a longer one.
SHORTEST_SERIES = 10


@dataclass
class Table:
    """Cells as they were written."""

    columns: list[Any]  # arrays of text, or typed pandas indexes
    lines: Int[np.ndarray, " rows"]  # counted from 1
    kinds: list[CellType]
    names: list[str]
    marks: frozenset[str]  # of missing values
    aliases: list[list[str]] = field(default_factory=list)  # other rows that name the columns
    delimiter: str | None = None
    day_zero: str = "1899-12-30"  # of spreadsheet day numbers

    def is_typed(self, column: int) -> bool:
        """Return whether a column holds numbers or dates, and not their text."""
        return isinstance(self.columns[column], pd.Index)

    def text(self, column: int) -> np.ndarray:
        """Return a column's cells as text."""
        return as_cells(self.columns[column]) if self.is_typed(column) else self.columns[column]

    def written(self, columns: Container[int]) -> "Table":
        """Return the table with some columns as text."""
        return replace(self, columns=[self.text(at) if at in columns else each for at, each in enumerate(self.columns)])

    @cached_property
    def head(self) -> "Table":
        """Its first rows as text, which show what each column holds."""
        return self.rows(slice(HEAD)).written(range(len(self.columns)))

    def header(self, column: int) -> str:
        """Return a column's header, which may be empty."""
        return self.names[column] if column < len(self.names) else ""

    def name(self, column: int) -> str:
        """Return a column's header, or its number."""
        return self.header(column) or f"column {column + 1}"

    def address(self, column: int) -> str:
        """Return what a flag should call a column."""
        name = self.header(column)
        return name if name and self.names.count(name) == 1 and not set(name) & set('="') else str(column + 1)

    def of_kind(self, kind: CellType) -> list[int]:
        """Return the columns of one kind."""
        return [column for column, found in enumerate(self.kinds) if found is kind]

    def find(self, wanted: str, flag: str) -> int:
        """Return the column with a name, in any case, or else with a number counted from 1."""
        width = len(self.columns)
        numbered = wanted.isdecimal() and 1 <= int(wanted) <= width
        for row in (self.names, *([] if numbered else self.aliases)):
            exact = [at for at, name in enumerate(row[:width]) if name == wanted]
            matches = exact or [at for at, name in enumerate(row[:width]) if same_name(name) == same_name(wanted)]
            if len(matches) > 1:
                numbers = " or ".join(str(at + 1) for at in matches)
                raise ValueError(f"Several columns are called {wanted!r}. Give {flag} a number: {numbers}.")
            if matches:
                return matches[0]
        if numbered:
            return int(wanted) - 1
        known = self.listing(list(range(width)))
        meant = closest(wanted, self.names[:width])
        raise ValueError(
            f"There is no column {wanted!r}.{did_you_mean(meant and repr(meant))} "
            f"Give {flag} a number from 1 to {width} or one of: {known}."
        )

    def listing(self, columns: list[int]) -> str:
        """Return the names of some columns for a message."""
        return ", ".join(self.name(column)[:60] for column in columns[:20]) + (", ..." if len(columns) > 20 else "")

    def row(self, at: int) -> list[str]:
        """Return the cells of one row."""
        return [column[0].strip() for column in self.rows(np.array([at])).head.columns]

    def rows(self, chosen: np.ndarray | slice) -> "Table":
        """Return the chosen rows."""
        return replace(self, columns=[column[chosen] for column in self.columns], lines=self.lines[chosen])

    def without(self, dropped: Bool[np.ndarray, " rows"], what: str, notes: list[str]) -> "Table":
        """Leave out some rows, and say so."""
        if not dropped.any():
            return self
        first = int(dropped.argmax())
        text = " ".join(filter(None, self.row(first)))[:40]
        where = f"from line {self.lines[first]}" + (f" ({text!r})" if text else "")
        notes.append(f"skipped {counted(int(dropped.sum()), 'line')} {what}, {where}")
        return self.rows(~dropped)


def missing_marks(further: list[str]) -> frozenset[str]:
    """Return the usual spellings of a missing value with the user's own."""
    return MISSING_MARKS | {mark.casefold() for mark in further}


def check_size(cells: int) -> None:
    """Refuse a table that is too large."""
    if cells > MAX_CELLS:
        raise ValueError(f"The table has over {MAX_CELLS:,} cells. Cut it down to the columns that you need.")


def table_of(names: list[str], columns: list[Any], marks: frozenset[str]) -> Table:
    """Return a table whose cells and names are known already. Its lines are its rows."""
    if not columns or not len(columns[0]):
        raise ValueError("The file holds no table: it has no rows. Check the file.")
    table = Table(columns, np.arange(1, len(columns[0]) + 1), [], names, marks)
    sample = table.rows(slice(None, None, len(columns[0]) // HEAD + 1)).head
    return replace(table, kinds=[usual_kind(column.tolist(), marks) for column in sample.columns])


def choose_part(sizes: dict[str, int], wanted: str | None, noun: str) -> str:
    """Return the sheet, file or list that the user wants, or else the only one that is long enough for a series."""
    names, listed = list(sizes), ", ".join(list(sizes)[:20])
    if not names:
        raise ValueError(f"The file holds no {noun} with data. Check the file.")
    if wanted is not None:
        named = [name for name in names if name.casefold() == wanted.casefold()]
        numbered = names[int(wanted) - 1 : int(wanted)] if wanted.isdecimal() else []
        if not named + numbered:
            raise ValueError(f"There is no {noun} {wanted!r}. Give --sheet one of: {listed}.")
        return (named + numbered)[0]
    full = [name for name in names if sizes[name] >= SHORTEST_SERIES]
    if len(full) > 1:
        raise ValueError(f"Several {noun}s hold data: {', '.join(full[:20])}. Choose one with --sheet.")
    return max(names, key=sizes.__getitem__)
