"""What moved at each change: which columns, and from what to what."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._fits import quantities
from barbs_jax._results.findings import Findings

_CLEAR = 3  # standard errors


class Move(NamedTuple):
    """One quantity at each change, in the column or the pair of columns where it moved most."""

    name: str
    where: Int[np.ndarray, " k"]
    before: Float[np.ndarray, " k"]
    after: Float[np.ndarray, " k"]


def labels_of(result: Findings, name: str) -> list[str]:
    """Return what a quantity is measured on: the columns, their pairs, or the features' numbers."""
    columns, count = result.columns or (result.name or "",), result._quantities[name].shape[1]
    if name == "feature":
        return list(map(str, range(count)))
    if name in quantities.OF_KIND["regression"]:
        return list(result._model.terms)
    if name == "correlation":
        return [f"{columns[a]}_{columns[b]}" for a, b in zip(*np.triu_indices(len(columns), 1), strict=True)]
    return list(columns)


def sizes(result: Findings, name: str) -> Float[np.ndarray, "k columns"]:
    """Return how far a quantity moved at each change, on a scale that all columns share."""
    table, noise = result._quantities[name], np.nan_to_num(result._quantities["std"])
    noise = result._quantities["error"] if name == "coefficient" else noise
    with np.errstate(all="ignore"):
        moved = np.abs(np.diff(np.log(table) if name == "variance" else table, axis=0))
        if name not in ("variance", "autocorrelation", "correlation", "feature"):
            moved /= np.hypot(noise[:-1], noise[1:])
    return np.nan_to_num(moved, posinf=1e30)


def moves(result: Findings, names: list[str] | None = None) -> list[Move]:
    """Return the move of each named quantity; by default, of the first of each kind of change."""
    found, rows = [], np.arange(len(result.changepoints))
    for name in names or [quantities.OF_KIND[kind][0] for kind in result._options.kinds] or ["feature"]:
        table, size = result._quantities[name], sizes(result, name)
        if name != "correlation" and callable(result.change) == (name == "feature"):
            size = np.where(result.affected | ~result.affected.any(1, keepdims=True), size, -1)
        if name == "coefficient":  # an intercept moves with any effect whose regressor is not centred
            size[:, 0] = np.where(size[:, 1:].max(1) > _CLEAR, 0, size[:, 0])
        where = size.argmax(1)
        found.append(Move(name, where, table[rows, where], table[rows + 1, where]))
    return found


def affected_names(result: Findings) -> list[list[str]]:
    """Return the names of the columns that each change affects, from the one that moved most."""
    name = quantities.names_for(result._options)[0]
    name = "mean" if name == "correlation" else name
    labels, order = labels_of(result, name), np.argsort(-sizes(result, name), axis=1, kind="stable")
    return [[labels[at] for at in row[shows[row]]] for row, shows in zip(order, result.affected, strict=True)]
