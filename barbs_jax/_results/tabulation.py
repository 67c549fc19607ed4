"""A detection as tables of changes and of segments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.quantities import MEAN
from barbs_jax._results.findings import Findings


def _jumps(result: Findings) -> Float[np.ndarray, " k"]:
    """Return each change's jump; for a table, that of the column whose mean moved most."""
    if not result.columns:
        return result.jumps
    segmentation = result._segmentation
    most = MEAN.moved_most(segmentation) if result._kind.affects_columns else MEAN.sizes(segmentation).argmax(1)
    return result.jumps[np.arange(len(most)), most]


def affected_names(result: Findings) -> list[list[str]] | None:
    """Return the names of the columns that each change affects, or None if there is only one column."""
    return result._kind.affected_names(result._segmentation) if result.affected.shape[1] > 1 else None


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
        **result._kind.frame_columns(result._segmentation),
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
