"""A detection as tables of changes and of segments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from barbs_jax._results.findings import Findings
from barbs_jax._results.moves import affected_names, labels_of, moves


def _moved(result: Findings) -> dict[str, Any]:
    """Return the columns that say what moved, for anything but the mean of one series."""
    columns: dict[str, Any] = (
        {"affected": list(map(", ".join, affected_names(result)))} if result.affected.shape[1] > 1 else {}
    )
    for move in moves(result):
        if len(labels := labels_of(result, move.name)) > 1:
            columns[f"{move.name}_of"] = [labels[at] for at in move.where]
        columns |= {f"{move.name}_before": move.before, f"{move.name}_after": move.after}
    if result.change == "trend":
        columns["slope_change"] = np.diff(result.slopes)
    return columns


def change_columns(result: Findings, label: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the columns of the table of changes, with ``label`` giving the labels of positions."""
    low, high = result._rounded_intervals.T
    jumps = result.jumps[np.arange(len(low)), moves(result, ["mean"])[0].where] if result.columns else result.jumps
    return {
        "changepoint": result.changepoints,
        "label": label(result.changepoints),
        "jump": jumps,
        "pvalue": result.pvalues,
        "refined": result.refined,
        "lower": result.intervals[:, 0],
        "upper": result.intervals[:, 1],
        "lower_label": label(low),
        "upper_label": label(high),
        "flags": list(result.flags),
    } | ({} if result._is_plain else _moved(result))


def segment_columns(result: Findings, label: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the columns of the table of segments."""
    start, stop = result._bounds[:-1], result._bounds[1:]
    columns = {"start": start, "stop": stop, "n": result._counts}
    columns |= {name: table if table.shape[1] > 1 else table[:, 0] for name, table in result._quantities.items()}
    return columns | {"first_label": label(start), "last_label": label(stop - 1)}


def flattened(result: Findings, columns: dict[str, Any]) -> dict[str, Any]:
    """Return the table of segments with a column of its own for each column of a quantity."""
    flat: dict[str, Any] = {}
    for name, values in columns.items():
        if name in result._quantities and np.ndim(values) > 1:
            flat |= {f"{name}_{label}": each for label, each in zip(labels_of(result, name), values.T, strict=True)}
        else:
            flat[name] = values
    return flat
