"""A detection as tables of changes and of segments."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._fits.quantities import MEAN
from barbs_jax._kernels.twins import quietly
from barbs_jax._results.findings import Findings


def _jumps(result: Findings) -> Float[np.ndarray, " k"]:
    """Return each change's jump; for a table, that of the column whose mean moved most."""
    if not result.columns:
        return result.jumps
    outline = result._outline
    most = MEAN.moved_most(outline) if result._form.is_of_columns else MEAN.sizes(outline).argmax(1)
    return result.jumps[np.arange(len(result.changepoints)), most[result._is_change]]


def affected_names(result: Findings) -> list[list[str]] | None:
    """Return the names of the columns that each change affects, from the one that moved most; None for one column."""
    if result.affected.shape[1] == 1:
        return None
    quantity, segmentation = result._kind.quantities[0], result._segmentation
    quantity = quantity if quantity.per_column else MEAN
    labels, order = quantity.labels(segmentation), np.argsort(-quantity.sizes(segmentation), axis=1, kind="stable")
    return [[labels[at] for at in row[shows[row]]] for row, shows in zip(order, result.affected, strict=True)]


def chosen_rows(columns: dict[str, Any], chosen: Bool[np.ndarray, " corners"]) -> dict[str, Any]:
    """Return some rows of a table that has one for each change and each turn."""
    return {
        name: list(compress(each, chosen)) if isinstance(each, list) else each[chosen] for name, each in columns.items()
    }


@quietly()
def change_columns(result: Findings, label: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the columns of the table of changes, with ``label`` giving the labels of positions."""
    low, high = result._rounded_intervals.T
    affected = affected_names(result)
    return {
        "changepoint": result.changepoints,
        "label": label(result.changepoints),
        "jump": _jumps(result),
        "pvalue": result.pvalues,
        "refined": result.refined,
        "lower": result.intervals[:, 0],
        "upper": result.intervals[:, 1],
        "lower_label": label(low),
        "upper_label": label(high),
        "flags": list(result.flags),
        **({} if affected is None else {"affected": list(map(", ".join, affected))}),
        **chosen_rows(result._form.frame_columns(result._outline), result._is_change),
    }


def segment_columns(result: Findings, label: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the columns of the table of segments."""
    start, stop = result._bounds[:-1], result._bounds[1:]
    columns = {"start": start, "stop": stop, "n": result._counts}
    columns |= {name: table if table.shape[1] > 1 else table[:, 0] for name, table in result._quantities.items()}
    return columns | {"first_label": label(start), "last_label": label(stop - 1)}


def flattened(result: Findings, columns: dict[str, Any]) -> dict[str, Any]:
    """Return the table of segments with a column of its own for each column of a quantity."""
    flat: dict[str, Any] = {}
    quantities = {each.name: each for each in result._kind.quantities}
    for name, values in columns.items():
        if name in result._quantities and np.ndim(values) > 1:
            labels = quantities.get(name, MEAN).labels(result._segmentation)
            flat |= {f"{name}_{label}": each for label, each in zip(labels, values.T, strict=True)}
        else:
            flat[name] = values
    return flat
