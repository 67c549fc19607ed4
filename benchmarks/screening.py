"""The figures of docs/monitoring.md on small p-values and screening: ``python benchmarks/screening.py [PART ...]``."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from measuring import Figure, chosen_parts, write

import barbs_jax as bx

N, SERIES, BATCHES = 300, 2000, 4
LEVELS = (0.05, 0.005, 0.0005)
HEAVY_TAILED = ("PLS", "NL")  # which get four times the series, since they come nearest to the limit


def noise(name: str, key: jax.Array, count: int) -> np.ndarray:
    """Return so many series of one of the paper's noises."""
    return np.asarray(jax.vmap(partial(bx.simulate.NOISE_MODELS[name], n=N))(jax.random.split(key, count)), float)


def screened_batch(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return series of all the paper's noises, and the tenth of them that have a step of 1.5 deviations somewhere."""
    generator, names = np.random.default_rng(seed), list(bx.simulate.NOISE_MODELS)
    keys = jax.random.split(jax.random.key(seed), len(names))
    xs = np.concatenate([noise(*each, -(-SERIES // len(names))) for each in zip(names, keys, strict=True)])
    xs, changed = generator.permutation(xs)[:SERIES], np.arange(SERIES) % 10 == 0
    after = np.arange(N) >= generator.integers(N // 10, N - N // 10, (SERIES, 1))
    return xs + 1.5 * xs.std(1, keepdims=True) * after * changed[:, None], changed


def tails(seed: int) -> Iterator[Figure]:
    """Yield the false alarms over alpha. Each lower level is tried on the series that alarmed at the one before."""
    for name in bx.simulate.NOISE_MODELS:
        batches = BATCHES * (4 if name in HEAVY_TAILED else 1)
        xs = np.concatenate([noise(name, key, SERIES) for key in jax.random.split(jax.random.key(seed), batches)])
        for alpha in LEVELS:
            options: dict[str, Any] = {"change": "mean", "key": seed, "progress": False}
            xs = xs[bx.detect_batch(xs, alpha=alpha, **options).changed] if len(xs) else xs
            expected = alpha * (runs := batches * SERIES)
            yield Figure(name, "ours", f"at {alpha}", len(xs) / expected, max(len(xs), 1) ** 0.5 / expected, runs)


def discoveries(seed: int) -> Iterator[Figure]:
    """Yield the share of false ones among the series reported, and the share of the changed ones that are found."""
    variants: dict[str, dict[str, Any]] = {
        "alpha alone": {"change": "mean"},
        "fdr": {"fdr": 0.05, "change": "mean"},
        "fdr, auto": {"fdr": 0.05},
        "fdr, published": {"fdr": 0.05, "method": "barbs"},
    }
    for name, options in variants.items():
        shares = []
        for own in range(seed, seed + BATCHES):
            xs, changed = screened_batch(own)
            reported = bx.detect_batch(xs, key=own, progress=False, **options).changed
            shares.append(((~changed[reported]).mean(), reported[changed].mean()))
        for measure, each in zip(("false", "found"), np.transpose(shares), strict=True):
            yield Figure("a tenth with a step", name, measure, each.mean(), each.std(ddof=1) / BATCHES**0.5, BATCHES)


PARTS = {part.__name__: part for part in (tails, discoveries)}


def main() -> None:
    """Run the chosen parts, and write a CSV for each."""
    arguments = chosen_parts(__doc__, PARTS)
    for part in arguments.parts:
        frame = pd.DataFrame(PARTS[part](arguments.seed))
        write(frame, arguments.output / f"screening_{part}.csv")
        print(frame.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
