"""Calls and traffic under the accelerator's schedule, forced on any device: ``python benchmarks/accelerator.py``."""

import argparse
import resource
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import barbs_jax as bx
from barbs_jax._drivers import compiling, host, schedule


def counted(title: str, work: Callable[[], Any], series: int = 0) -> None:
    """Print the calls that some work makes to the device, and the bytes of the answers that it fetches."""
    counts: Counter[str] = Counter()
    call, fetch = compiling.Program.__call__, host.fetch

    def counting_call(*arguments: Any) -> Any:
        counts["calls"] += 1
        return call(*arguments)

    def counting_fetch(tree: Any) -> Any:
        counts["bytes"] += sum(leaf.nbytes for leaf in jax.tree.leaves(tree))
        return fetch(tree)

    with (
        patch.object(schedule, "is_accelerator", lambda _: True),
        patch.object(compiling.Program, "__call__", counting_call),
        patch.object(host, "fetch", counting_fetch),
    ):
        work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    cost = f"{counts['bytes'] / series:.0f} bytes a series" if series else f"peak memory so far {peak:.2f} GiB"
    print(f"{title}: {counts['calls']} calls, {cost}", flush=True)


def main() -> None:
    """Count for many resamples, and for a large batch."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10**5)
    count, generator = parser.parse_args().series, np.random.default_rng(2026)
    x = generator.standard_normal(1000)
    for power in (7, 9):
        options = {"n_resamples": 10**power, "bootstrap": "compressed", "progress": False}
        counted(f"10^{power} resamples", lambda options=options: bx.cusum_test(x, **options))

    xs = jax.numpy.asarray(generator.standard_normal((count, 1000), np.float32) + np.repeat([0, 2, 0, 2, 0], 200))
    for options in ({"group_size": 1}, {"group_size": 32, "method": "calibrated", "search": "seeded"}):
        counted(
            f"{count:,} series, {options}",
            lambda options=options: bx.detect_batch(xs, bootstrap="compressed", progress=False, **options),
            count,
        )


if __name__ == "__main__":
    bx.use_cache(False)
    main()
