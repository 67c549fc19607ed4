"""Turning what a user passes as regressors into checked columns of numbers."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._inputs.observed import Missing, NotFiniteError, Observed, Regressors, as_floats
from barbs_jax._libraries import is_from
from barbs_jax._options import MAX_TERMS, check_terms
from barbs_jax._text import printable

_COLLINEAR = 1e-6  # of its size, that is left of a regressor after the earlier ones


def _named(regressors: Any) -> list[tuple[str, Any]]:
    """Return each column with its name."""
    if is_from("polars", "DataFrame", regressors):
        return [(column.name, column) for column in regressors.get_columns()]
    if is_from("pandas", "DataFrame", regressors) or isinstance(regressors, Mapping):
        return [(str(name), column) for name, column in regressors.items()]
    if is_from("pandas", "Series", regressors) or is_from("polars", "Series", regressors):
        return [("x" if regressors.name in (None, "") else str(regressors.name), regressors)]
    if is_from("pyarrow", "Table", regressors):
        return _named(regressors.to_pandas())
    table = np.asanyarray(regressors)
    if table.ndim not in (1, 2):
        raise TypeError("regressors must be a frame, or an array with one row for each value and a column for each.")
    return [("x", table)] if table.ndim == 1 else [(f"x{number}", column) for number, column in enumerate(table.T)]


def _check_rows(name: str, column: Any, response: Any, length: int) -> None:
    if len(column) != length:
        raise ValueError(
            f"The regressor {name} has {len(column):,} rows, and the series has {length:,}. "
            "Give one row for each value, in the same order."
        )
    is_pandas = is_from("pandas", "Series", response) or is_from("pandas", "DataFrame", response)
    if is_pandas and is_from("pandas", "Series", column) and not column.index.equals(response.index):
        raise ValueError(
            f"The rows of the regressor {name} do not line up with the series: their indexes differ. "
            "Align them with regressors.reindex(x.index), or pass regressors.to_numpy() to go by position."
        )


def _indicators(name: str, column: Any) -> Iterator[tuple[str, Float[np.ndarray, " length"]]]:
    """Yield a column of 0 and 1 for each category but the first."""
    import pandas as pd

    categories = pd.Categorical(column.to_list() if is_from("polars", "Series", column) else column)
    codes, levels = (categories := categories.remove_unused_categories()).codes, categories.categories
    if len(levels) > MAX_TERMS:
        raise ValueError(
            f"It is not numeric, and has {len(levels):,} categories. Convert it to numbers, or merge some."
        )
    for code in range(min(1, len(levels) - 1), len(levels)):
        yield f"{name}={levels[code]}", np.where(codes < 0, np.nan, codes == code)


def _numeric(name: str, column: Any) -> list[tuple[str, Float[np.ndarray, " length"]]]:
    is_category = str(getattr(column, "dtype", "")).lower().startswith(("categor", "enum"))
    try:
        if is_category or any(isinstance(cell, str) for cell in np.asarray(column)[:1000].tolist()):
            return list(_indicators(name, column))
        return [(name, as_floats(column))]
    except (TypeError, ValueError) as error:
        raise type(error)(f"Regressor {printable(name)}: {error}") from None


def _check_rank(regressors: Regressors) -> None:
    names = list(map(printable, regressors.names))
    for name, column in zip(names, regressors.values.T, strict=True):
        if column.min() == column.max():
            raise ValueError(f"The regressor {name} is constant, and the intercept is fitted already. Leave it out.")
    upper = np.asarray(np.linalg.qr(terms := regressors.terms(), mode="r"))
    for term in np.flatnonzero(np.abs(np.diag(upper)) < _COLLINEAR * np.linalg.norm(terms, axis=0))[:1]:
        weights = np.linalg.solve(upper[:term, :term], upper[:term, term])[1:]
        others = ", ".join(name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-4)
        raise ValueError(f"The regressor {names[term - 1]} is collinear with {others}. Leave one of them out.")


def with_regressors(observed: Observed, response: Any, regressors: Any, missing: Missing) -> Observed:
    """Return the series with its regressors, without the rows that lack one if that is asked for; or raise."""
    columns, axis = [], observed.axis
    for name, column in _named(regressors):
        _check_rows(printable(name), column, response, axis.length)
        columns += _numeric(name, column)
    if not columns:
        raise ValueError('regressors has no columns. For the intercept alone, use change="mean".')
    names, values = [name for name, _ in columns], observed.present(np.column_stack([each for _, each in columns]))
    rows = observed.present(np.arange(axis.length))
    if (bad := np.isinf(values) if missing == "drop" else ~np.isfinite(values)).any():
        row, column = divmod(int(bad.argmax()), len(names))
        where = f"row {rows[row]}" + (f" ({axis.text([rows[row]])[0]})" if axis.labels is not None else "")
        remedy = 'or pass missing="drop" to leave out such rows, as a lag needs'
        problem = "is infinite" if np.isinf(values[row, column]) else "has a missing value (NaN)"
        raise NotFiniteError(f"The regressor {printable(names[column])} {problem} at {where}. Correct it, {remedy}.")
    if not (kept := ~np.isnan(values).any(1)).all():
        observed, values = observed._replace(values=observed.values[kept], positions=rows[kept]), values[kept]
    check_terms(len(values), len(names))
    unique = (f"{name} ({at})" if name in ("intercept", *names[:at]) else name for at, name in enumerate(names))
    _check_rank(found := Regressors(values, tuple(unique)))
    return observed._replace(regressors=found)
