"""Turning what a user passes into one checked series or table."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from barbs_jax._inputs.columns import Column
from barbs_jax._inputs.containers import table_columns
from barbs_jax._inputs.observed import MISSING, Missing, NotFiniteError, Observed, as_floats, axis_of, observe
from barbs_jax._options import MIN_LENGTH, check_choice
from barbs_jax._text import printable


def _is_numeric(x: Any) -> bool:
    return (type(x) is np.ndarray or isinstance(x, jax.Array)) and getattr(x.dtype, "kind", "") in tuple("bf")


def _names(columns: list[Column]) -> tuple[str, ...]:
    """Return a name for each column that no other has. One without a name has its number."""
    names: dict[str, None] = {}
    for number, column in enumerate(columns):
        name = str(number if column.name is None else column.name)
        names[f"{name} ({number})" if name in names else name] = None
    return tuple(names)


def _fill(values: Float[np.ndarray, "n columns"], columns: list[Column], names: tuple[str, ...]) -> None:
    for number, (column, name) in enumerate(zip(columns, names, strict=True)):
        try:
            if len(column) != len(values):
                raise ValueError(f"It has {len(column)} values, and the first has {len(values)}. Align them.")
            values[:, number] = as_floats(column.values)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Column {printable(name)}: {error}") from None


def _without_empty_rows(table: Observed, missing: Missing) -> Observed:
    """Raise at the first bad cell. With ``missing="drop"`` a gap stays as NaN, and only a row of nothing else goes."""
    values, axis = table.values, table.axis
    if np.isfinite([values.min(), values.max()]).all():
        return table
    bad = np.isinf(values) if missing == "drop" else ~np.isfinite(values)
    if bad.any():
        row, column = divmod(int(bad.argmax()), values.shape[1])
        subject = f"Column {printable(table.names[column])}"
        where = f"row {row}" + (f" ({axis.text([row])[0]})" if axis.labels is not None else "")
        if np.isinf(values[row, column]):
            raise NotFiniteError(f"{subject} is infinite at {where}. Correct that value, or set it to NaN and drop it.")
        raise NotFiniteError(
            f"{subject} has a missing value (NaN) at {where}, and the table has {np.isnan(values).sum():,} in all. "
            'Fill them in, or pass missing="drop" to analyse the values present.'
        )
    kept = ~np.isnan(values).all(1)
    return table if kept.all() else table._replace(values=values[kept], positions=np.flatnonzero(kept))


def observe_table(x: Any, missing: Missing, time: Any, check_cells: Callable[[int, int], None]) -> Observed:
    """Check one series or a table. ``check_cells`` may refuse so many rows and columns before they are copied."""
    columns = table_columns(x)
    if columns is None or len(columns) == 1:
        return observe(x if columns is None else columns[0], missing, time)
    check_choice("missing", missing, MISSING)
    rows, names = len(columns[0]), _names(columns)
    if rows < MIN_LENGTH:
        raise ValueError(
            f"The table has {rows} rows and {len(columns):,} columns, and at least {MIN_LENGTH} rows are needed. Rows "
            "are times: transpose it if its rows are series, or use detect_batch to analyse each on its own."
        )
    check_cells(rows, len(columns))
    values = np.empty((rows, len(columns)), order="F")
    if _is_numeric(x):
        values[:] = x
    else:
        _fill(values, columns, names)
    return _without_empty_rows(Observed(values, None, axis_of(columns[0], rows, time), None, names), missing)
