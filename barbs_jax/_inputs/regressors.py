"""Turning what a user passes as regressors into checked columns of numbers.

Each column is read by itself, as numbers or as categories. The rows to analyse are settled next, and only then does a
category become columns of 0 and 1, so that the model is that of the rows which it is fitted to.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._inputs.observed import Missing, NotFiniteError, Observed, Regressors, as_floats
from barbs_jax._inputs.row_matching import check_labels, check_order, rows_first
from barbs_jax._libraries import is_from
from barbs_jax._options import MAX_TERMS, check_terms
from barbs_jax._text import printable

# The share of its size that must be left of a regressor after the earlier ones. A smaller one lets through columns that
# differ only by float32 rounding, whose coefficients are noise; a larger one refuses the powers of a polynomial.
_COLLINEAR = 1e-6


class _Variable(NamedTuple):
    """One column as the user gave it."""

    name: str
    values: Float[np.ndarray, " length"]  # numbers, or each row's place among the categories; NaN where missing
    categories: Sequence[Any] | None = None


def _as_array(cells: Any) -> np.ndarray:
    """Return an array in which the numbers of a list stay numbers, also beside text."""
    array = np.asanyarray(cells)
    return np.array(cells, object) if array.dtype.kind == "U" and isinstance(cells, list | tuple) else array


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _check_text_array(table: np.ndarray) -> None:
    """Raise if some columns may be numbers that became text beside the words of another."""
    numeric = [all(map(_is_number, np.unique(column))) for column in table.T]
    if any(numeric) and not all(numeric):
        raise TypeError(
            f"Regressor x{numeric.index(True)} holds numbers as text, as NumPy makes them in an array that has words. "
            "Pass a frame, a list of rows or an array of dtype object."
        )


def _named(regressors: Any) -> list[tuple[str, Any]]:
    """Return each column with its name, and with its labels if it has any."""
    if is_from("polars", "DataFrame", regressors):
        return [(column.name, column) for column in regressors.get_columns()]
    if is_from("pandas", "DataFrame", regressors) or isinstance(regressors, Mapping):
        return [(str(name), column) for name, column in regressors.items()]
    if is_from("pandas", "Series", regressors) or is_from("polars", "Series", regressors):
        return [("x" if regressors.name in (None, "") else str(regressors.name), regressors)]
    if is_from("pyarrow", "Table", regressors):
        return _named(regressors.to_pandas())
    is_labelled = is_from("xarray", "DataArray", regressors) or is_from("pandas", "Categorical", regressors)
    table = regressors if is_labelled else _as_array(regressors)
    if table.ndim not in (1, 2):
        raise TypeError("regressors must be a frame, or an array with one row for each value and a column for each.")
    if table.ndim == 1:
        return [("x", table)]
    if table.dtype.kind == "U":
        _check_text_array(np.asarray(table))
    return [(f"x{number}", column) for number, column in enumerate(table.T)]


def _cells(column: Any) -> list[Any] | None:
    """Return the cells of a column that may hold text, and None for a column of any other type."""
    array = _as_array(column)
    if array.dtype.kind == "U":  # in which NumPy spells out a NaN
        return [None if cell == "nan" else cell for cell in array.tolist()]
    return array.tolist() if array.dtype.kind in "OT" else None


def _categories(column: Any) -> Any:
    """Return a column as a pandas Categorical if it is one or holds text, and otherwise None."""
    is_category = str(getattr(column, "dtype", "")).lower().startswith(("categor", "enum"))
    if not is_category:
        column = _cells(column) or []
        word = next((cell for cell in column if isinstance(cell, str)), None)
        if word is None:
            return None
        if any(isinstance(cell, float | np.floating) and not np.isnan(cell) for cell in column):
            raise TypeError(
                f"It mixes numbers with text such as {word[:40]!r}. Write NaN for what is missing, or make all of it "
                "text if it holds categories."
            )
    import pandas as pd

    return pd.Categorical(column.to_list() if is_from("polars", "Series", column) else column)


def _variable(name: str, column: Any, length: int) -> _Variable:
    if len(column) != length:
        raise ValueError(
            f"The regressor {printable(name)} has {len(column):,} rows, and the series has {length:,}. "
            "Give one row for each value, in the same order."
        )
    try:
        if (found := _categories(column)) is None:
            return _Variable(name, as_floats(column))
    except (TypeError, ValueError) as error:
        raise type(error)(f"Regressor {printable(name)}: {error}") from None
    return _Variable(name, np.where(found.codes < 0, np.nan, found.codes), found.categories)


def _terms(variable: _Variable, values: Float[np.ndarray, " n"]) -> Iterator[tuple[str, Float[np.ndarray, " n"]]]:
    """Yield the numbers at the rows to analyse, or a column of 0 and 1 for each category in them but the first."""
    if variable.categories is None:
        yield variable.name, values
        return
    codes = np.unique(values).astype(int)
    if len(codes) > MAX_TERMS:
        raise ValueError(
            f"Regressor {printable(variable.name)}: It is not numeric, and has {len(codes):,} categories. "
            "Convert it to numbers, or merge some."
        )
    for code in codes[1:] if len(codes) > 1 else codes:  # a lone category is then refused as constant
        yield f"{variable.name}={variable.categories[code]}", (values == code).astype(float)


def are_plain(tables: Float[np.ndarray, "series n columns"]) -> Bool[np.ndarray, " series"]:
    """Return whether each of some tables of regressors is finite, and well clear of being constant or collinear."""
    with np.errstate(all="ignore"):
        centred = tables - tables.mean(1, keepdims=True)
        units = np.nan_to_num(centred / np.linalg.norm(centred, axis=1, keepdims=True), posinf=0, neginf=0)
    return (np.linalg.eigvalsh(units.mT @ units)[:, 0] > _COLLINEAR) & (tables != tables[:, :1]).any(1).all(1)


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


def with_regressors(
    observed: Observed, response: Any, regressors: Any, missing: Missing, *, has_intercept: bool = True
) -> Observed:
    """Return the series with its regressors, without the rows that lack one if that is asked for; or raise.

    Only a model that ``has_intercept`` is known to be linear in them, so that a constant or collinear one is a mistake.
    """
    columns, axis = _named(rows_first(regressors, response)), observed.axis
    if not columns:
        raise ValueError('regressors has no columns. For the intercept alone, use change="mean".')
    variables = [_variable(name, column, axis.length) for name, column in columns]
    check_labels(columns, response)
    check_order(columns, axis.labels)

    values = observed.present(np.column_stack([variable.values for variable in variables]))
    rows = observed.present(np.arange(axis.length))
    if (bad := np.isinf(values) if missing == "drop" else ~np.isfinite(values)).any():
        row, column = divmod(int(bad.argmax()), len(variables))
        where = f"row {rows[row]}" + (f" ({axis.text([rows[row]])[0]})" if axis.labels is not None else "")
        remedy = 'or pass missing="drop" to leave out such rows, as a lag needs'
        problem = "is infinite" if np.isinf(values[row, column]) else "has a missing value (NaN)"
        name = printable(variables[column].name)
        raise NotFiniteError(f"The regressor {name} {problem} at {where}. Correct it, {remedy}.")
    if not (kept := ~np.isnan(values).any(1)).all():
        observed, values = observed.among(np.flatnonzero(kept)), values[kept]

    terms = [term for variable, each in zip(variables, values.T, strict=True) for term in _terms(variable, each)]
    check_terms(len(values), max(len(terms), 1))
    names = [name for name, _ in terms]
    unique = (f"{name} ({at})" if name in ("intercept", *names[:at]) else name for at, name in enumerate(names))
    found = Regressors(np.column_stack([each for _, each in terms]), tuple(unique))
    if has_intercept:
        _check_rank(found)
    return observed._replace(regressors=found)
