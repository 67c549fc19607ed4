"""A detection as tables of changes and of segments."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from jaxtyping import Bool

from barbs_jax._fits.quantities import MEAN
from barbs_jax._kernels.twins import quietly
from barbs_jax._results.findings import Findings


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
    affected, jump, is_change = affected_names(result), result._moves[result._form.jump], result._is_change
    percents, ratios = result._percents(result._form.jump)
    others = (name for name, move in result._moves.items() if move.heading and name != result._form.jump)
    sizes = {"jump": result.jump_intervals, "percent": ratios} | {
        f"{name}_change": result._intervals_of(name) for name in others
    }
    ends = {f"{name}_{end}": each[:, at] for name, each in sizes.items() for at, end in enumerate(("low", "high"))}
    return {
        "changepoint": result.changepoints,
        "label": label(result.changepoints),
        "jump": (jump.after - jump.before)[is_change],
        "pvalue": result.pvalues,
        "refined": result.refined,
        "lower": result.intervals[:, 0],
        "upper": result.intervals[:, 1],
        "lower_label": label(low),
        "upper_label": label(high),
        "flags": list(result.flags),
        **({} if affected is None else {"affected": list(map(", ".join, affected))}),
        **chosen_rows(result._form.frame_columns(result._outline), is_change),
        "percent": percents[is_change],
        **ends,
        **({"excess": result._sizes.get("excess", np.nan * result.pvalues)} if result._options.known else {}),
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
