"""From what a method found to the study's measures."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from barbs_jax import metrics


def score(arrays: dict[str, np.ndarray], n: int) -> dict[str, Float[np.ndarray, " series"]]:
    """Return each measure for each series of a unit; NaN where it is undefined."""
    found, truth = arrays["found"], arrays["truth"]
    count = metrics.count(found, n)
    if truth.shape[1] == 0:
        return {"found": count, "false_alarm": metrics.false_alarm(found, n)}
    scores = {
        "found": count,
        "right_count": count == metrics.count(truth, n),
        "share_correct": metrics.share_correct(found, truth, n),
        "s": metrics.all_correct(found, truth, n),
        "s_star": metrics.exactly_correct(found, truth, n),
        "mad": metrics.mean_absolute_deviation(found, truth, n),
        "ari": metrics.adjusted_rand_index(found, truth, n),
    }
    if "intervals" in arrays:
        given = found, arrays["intervals"], truth, n
        pairs = zip(metrics.coverage(*given).T, metrics.interval_length(*given).T, strict=True)
        for number, (covered, length) in enumerate(pairs, start=1):
            scores |= {f"coverage_{number}": covered, f"length_{number}": length}
    return scores


def summarise(blocks: list[dict[str, np.ndarray]]) -> Iterator[tuple[str, float, float, int]]:
    """Yield each measure with its mean, its Monte Carlo standard error, and the replications that define it."""
    for measure in blocks[0]:
        values = np.concatenate([block[measure] for block in blocks]).astype(float)
        values = values[~np.isnan(values)]
        error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        yield measure, values.mean() if len(values) else np.nan, error, len(values)
