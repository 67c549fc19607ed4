"""Tables whose times run across the columns, with a series in each row.

A table is wide if times name most of its columns of numbers, and no time runs down it. It is then transposed, with each
row's label as the name of a column, and read like any other.
"""

import re
from dataclasses import replace

import numpy as np

from barbs_jax._reading.cell_types import YEAR, CellType, kind_of, same_name, usual_kind
from barbs_jax._reading.grids import find_grid, grid_advice
from barbs_jax._reading.request import Request
from barbs_jax._reading.table import SHORTEST_SERIES, Table
from barbs_jax._time.vocabulary import names_time

_PREFIX = re.compile(r"^(?:[XYF_]|YR|year[_ ]?)(?=\d{4})|(?<=\d) \[\w+\]$", re.IGNORECASE)  # as in X1990, 1990 [YR1990]


def _times_across(table: Table) -> dict[int, str]:
    """Return the columns that a time names, with that time."""
    names = {at: _PREFIX.sub("", name) for at, name in enumerate(table.names[: len(table.columns)])}
    years = {at for at, name in names.items() if re.fullmatch(rf"{YEAR.pattern}(\d\d){{0,2}}\D{{0,5}}", name)}
    return {at: name for at, name in names.items() if at in years or kind_of(name) is CellType.DATE}


def _has_time_down(table: Table, labels: list[int]) -> bool:
    timed = (at for at in labels if table.kinds[at] is CellType.DATE or (at == 0 and names_time(table.header(at))))
    return any(len(set(table.text(at))) > 1 and table.kinds[at] is not CellType.TEXT for at in timed)


def turned(table: Table, request: Request, notes: list[str]) -> Table | None:
    """Return a wide table with its rows as columns; None if it is not wide, or if the user wants one of its columns."""
    across = _times_across(table)
    labels = [at for at in range(len(table.columns)) if at not in across]
    if len(across) < max(SHORTEST_SERIES, len(table.of_kind(CellType.NUMBER)) / 2) or _has_time_down(table, labels):
        return None
    known = set(map(same_name, table.names))
    if any(same_name(name) in known or name.isdecimal() for name in request.column):
        return None
    label = max(labels, key=lambda at: (table.kinds[at] is CellType.TEXT, len(set(table.text(at)))), default=None)
    names = [""] * len(table.lines) if label is None else [cell.strip() for cell in table.text(label)]
    times, series = list(across.values()), np.stack([table.text(at) for at in across], axis=1)
    upright = replace(
        table,
        columns=[np.array(times, object), *series],
        lines=np.array(list(across)) + 1,
        kinds=[usual_kind(times, table.marks), *[CellType.NUMBER] * len(series)],
        names=["time", *names],
        aliases=[["time", *table.text(at)] for at in labels],
    )
    if len(names) > 1 and not (request.column or request.joint or (request.frequency and find_grid(upright, request))):
        choice = f"--rows {table.lines[0]}" if label is None else f'--where "{table.address(label)}={names[0]}"'
        raise ValueError(
            f"The times run across the columns, and each of {len(names):,} rows is a series. "
            f"Choose one, as with {choice}, or use --column all.{grid_advice(upright, request)}"
        )
    notes.append("the times run across the columns, so a line number below counts columns")
    return upright
