"""From what a method found to the study's measures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from barbs_jax import metrics

Arrays: TypeAlias = dict[str, np.ndarray]  # a row for each replication: found, truth, and perhaps intervals
Measures: TypeAlias = Mapping[str, Callable[[np.ndarray, np.ndarray, int], Any]]

_OF_INTERVALS = {
    "paper_": (metrics.paper_coverage, metrics.paper_interval_length),
    "": (metrics.coverage, metrics.interval_length),
}


def rows_in(runs: Sequence[Arrays]) -> int:
    """Return the number of replications."""
    return sum(len(run["found"]) for run in runs)


def joined(runs: Sequence[Arrays], n: int, rows: int) -> Arrays:
    """Return the first so many replications of some runs, padded alike. Those without intervals get NaN."""
    whole, width = {}, max(run["found"].shape[1] for run in runs)
    for name in {name for run in runs for name in run}:
        parts = [run.get(name, np.full((*run["found"].shape, 2), np.nan)) for run in runs]
        ends = [
            [(0, (width - part.shape[1]) * (axis == 1 and name != "truth")) for axis in range(part.ndim)]
            for part in parts
        ]
        whole[name] = np.concatenate([np.pad(*each, constant_values=n) for each in zip(parts, ends, strict=True)])[
            :rows
        ]
    return whole


def score(arrays: Arrays, n: int, measures: Measures) -> dict[str, Float[np.ndarray, " series"]]:
    """Return each measure for each series of a unit; NaN where it is undefined."""
    found, truth = arrays["found"], arrays["truth"]
    scores: dict[str, Any] = {"found": (count := metrics.count(found, n))}
    if truth.shape[1] == 0:
        scores["false_alarm"] = count > 0
    else:
        scores |= {
            "power": count > 0,
            "right_count": count == metrics.count(truth, n),
            "share_correct": metrics.share_correct(found, truth, n),
            "s": metrics.all_correct(found, truth, n),
            "s_star": metrics.exactly_correct(found, truth, n),
            "mad": metrics.mean_absolute_deviation(found, truth, n),
            "ari": metrics.adjusted_rand_index(found, truth, n),
        }
    for prefix, functions in _OF_INTERVALS.items() if "intervals" in arrays else ():
        pairs = zip(*(each(found, arrays["intervals"], truth, n).T for each in functions), strict=True)
        for number, (covered, length) in enumerate(pairs, start=1):
            scores |= {f"{prefix}coverage_{number}": covered, f"{prefix}length_{number}": length}
    for name, measure in measures.items():
        scores[name] = np.asarray(measure(found.copy(), truth.copy(), n), float)
        if scores[name].shape != count.shape:
            raise ValueError(
                f"The measure {name} must return a number for each of the {len(count)} rows of found and truth, "
                f"not the shape {scores[name].shape}."
            )
    return {name: np.asarray(each, float) for name, each in scores.items()}


def summarise(blocks: list[dict[str, np.ndarray]]) -> Iterator[tuple[str, float, float, int]]:
    """Yield each measure with its mean, its Monte Carlo standard error, and the replications that define it."""
    for measure in dict.fromkeys(name for block in blocks for name in block):
        values = np.concatenate([block[measure] for block in blocks if measure in block])
        values = values[~np.isnan(values)]
        error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 and np.isfinite(values).all() else np.nan
        yield measure, values.mean() if len(values) else np.nan, error, len(values)
