"""Check a GPU's answers against the CPU's, and time both: ``make gpu-check``. It exits with 1 if they disagree."""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from timing import race

import barbs_jax as bx
from barbs_jax._drivers import schedule

# Devices round differently, which can move a draw across a statistic or break a tie. So the answers for a few series
# of a batch may differ, and a p-value by a draw or two.
LEAST_ALIKE, DRAWS_APART, RESAMPLES = 0.99, 2, 2000


class Answer(NamedTuple):
    """What is compared for each series."""

    changepoints: np.ndarray
    pvalues: np.ndarray
    sizes: np.ndarray  # intervals, or a statistic and its critical value

    def is_like(self, other: "Answer") -> bool:
        """Return whether two answers are equal but for rounding."""
        return (
            np.array_equal(self.changepoints, other.changepoints)
            and np.allclose(self.pvalues, other.pvalues, rtol=0.01, atol=DRAWS_APART / RESAMPLES)
            and np.allclose(self.sizes, other.sizes, rtol=1e-3)
        )


class Job(NamedTuple):
    """Some work for a key, and how to read its result."""

    run: Callable[..., Any]
    answers: Callable[[Any], list[Answer]]


def _of_each(results: Any) -> list[Answer]:
    return [Answer(each.changepoints, each.pvalues, each.intervals) for each in results]


def _of_padded(result: Any) -> list[Answer]:
    return list(map(Answer, *map(np.asarray, (result.changepoints, result.pvalues, result.intervals))))


def _of_test(test: Any) -> list[Answer]:
    return [Answer(np.array(test.location), np.array(test.pvalue), np.array([test.statistic, test.critical_value]))]


def jobs(count: int) -> dict[str, Job]:
    """Return the work to compare, whose size is in proportion to a number of series."""
    generator, best = np.random.default_rng(2026), {"change": "mean"}
    xs = generator.standard_normal((count, 1000)) + np.repeat([0, 2, 0, 2, 0], 200)
    long = generator.standard_normal(250 * count) + np.repeat([0, 2, 0, 2, 0], 50 * count)
    batch, few = partial(bx.detect_batch, progress=False), xs[: count // 8]
    padded = jax.jit(jax.vmap(lambda x, key: bx.detect_padded(x, key=key, max_changepoints=8, **best), (0, None)))
    test = partial(bx.cusum_test, xs[0, :200], n_resamples=2500 * count, bootstrap="compressed", progress=False)
    return {
        "batch, published, compressed": Job(partial(batch, xs, method="barbs", bootstrap="compressed"), _of_each),
        "batch, our mean": Job(partial(batch, xs, **best), _of_each),
        "an eighth of it, published, direct": Job(partial(batch, few, method="barbs"), _of_each),
        "the same, variance": Job(partial(batch, few, change="variance"), _of_each),
        "the same, trend": Job(partial(batch, few, change="trend"), _of_each),
        "vmap(detect_padded)": Job(lambda key: padded(xs.astype(np.float32), jax.random.key(key)), _of_padded),
        f"one series of {len(long):,}": Job(lambda key: [bx.detect(long, key=key, **best)], _of_each),
        f"{2500 * count:,} resamples": Job(test, _of_test),
    }


def main() -> int:
    """Print a row for each job, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=4096, help="in a batch; the other jobs grow with it")
    parser.add_argument("--without-gpu", action="store_true", help="let a second CPU device follow a GPU's schedule")
    arguments = parser.parse_args()
    if arguments.without_gpu:
        jax.config.update("jax_num_cpu_devices", 2)
    cpu, other = jax.devices("cpu")[0], jax.devices("cpu")[1] if arguments.without_gpu else jax.devices()[0]
    if other == cpu:
        sys.exit("JAX sees no GPU. Check that nvidia-smi does, or try this script with --without-gpu.")

    def on(device: Any, job: Job, key: int) -> Any:
        with jax.default_device(device), patch.object(schedule, "is_accelerator", lambda _: device != cpu):
            return job.run(key=key)

    print(f"{other} ({other.device_kind}) against {cpu}, jax {jax.__version__}")
    print(f"{'':30}{'alike':>12}{'CPU, s':>10}{'other, s':>10}{'CPU / other':>13}{'first calls, s':>17}")
    agree = True
    for name, job in jobs(arguments.series).items():
        ours, theirs = race({str(device): partial(on, device, job) for device in (cpu, other)}, rounds=3).values()
        alike = list(map(Answer.is_like, *(job.answers(on(device, job, 0)) for device in (cpu, other))))
        agree &= np.mean(alike) >= LEAST_ALIKE
        print(
            f"{name:30}{f'{sum(alike)}/{len(alike)}':>12}{ours.warm:10.3f}{theirs.warm:10.3f}"
            f"{ours.warm / theirs.warm:13.2f}{ours.first:9.1f}{theirs.first:8.1f}",
            flush=True,
        )
    print("The answers agree." if agree else "The answers DISAGREE. Please report this table.")
    return 0 if agree else 1


if __name__ == "__main__":
    warnings.simplefilter("ignore", bx.ModelWarning)
    sys.exit(main())
