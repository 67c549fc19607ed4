"""Check a GPU's answers against the CPU's, and time both: ``make gpu-check``. It exits with 1 if they disagree.

All the jobs compile side by side first. Each is then timed once on each device, with a fresh key, and recorded.
"""

import argparse
import os
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from gpu_jobs import Job, jobs, record

import barbs_jax as bx
from barbs_jax._drivers import schedule
from barbs_jax._drivers.devices import default_device

# Devices round differently, which can move a draw across a statistic or break a tie. So the answers for a few series
# of a batch may differ, and a p-value by a draw or two.
LEAST_ALIKE, DRAWS_APART, RESAMPLES = 0.99, 2, 2000
READ = 16  # series of a batch whose p-values are compared, besides the places and the intervals of all
AT_ONCE = 8  # first calls. More would need more of a GPU's memory.


def alike(first: Any, second: Any) -> np.ndarray:
    """Return whether the two results for each series are equal but for rounding."""

    def are_close(pvalues: Any, others: Any) -> bool:
        return np.shape(pvalues) == np.shape(others) and np.allclose(pvalues, others, 0.01, DRAWS_APART / RESAMPLES)

    if isinstance(first, bx.CusumTest):
        sizes = [(each.location, each.statistic, each.critical_value) for each in (first, second)]
        return np.array([np.allclose(*sizes, rtol=1e-3) and are_close(first.pvalue, second.pvalue)])
    slots, is_batch = min(first.changepoints.shape[1], second.changepoints.shape[1]), isinstance(first, bx.BatchResult)
    counts, places, intervals = zip(
        *(
            map(np.asarray, (each.counts if is_batch else each.count, each.changepoints, each.intervals))
            for each in (first, second)
        ),
        strict=True,
    )
    same = (counts[0] == counts[1]) & (places[0][:, :slots] == places[1][:, :slots]).all(1)
    same &= np.isclose(intervals[0][:, :slots], intervals[1][:, :slots], rtol=1e-3).all((1, 2))
    for index in range(READ):
        same[index] &= are_close(
            *(each[index].pvalues if is_batch else each.pvalues[index] for each in (first, second))
        )
    return same


def timed(device: Any, job: Job, key: int) -> tuple[Any, float]:
    """Return a job's result on a device, and its seconds."""
    with jax.default_device(device):
        begin = time.perf_counter()
        return jax.block_until_ready(job.run(key=key)), time.perf_counter() - begin


def main() -> int:
    """Print and record a row for each job, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help="the names of some; by default all")
    parser.add_argument("--series", type=int, default=65536, help="of the mean; the other jobs grow with it")
    parser.add_argument("--resamples", type=int, default=10**9)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results" / "gpu_check.csv")
    parser.add_argument("--without-gpu", action="store_true", help="let a second CPU device follow a GPU's schedule")
    arguments = parser.parse_args()
    if arguments.without_gpu:
        jax.config.update("jax_num_cpu_devices", 2)
        schedule.is_accelerator = lambda _: default_device().id > 0
    cpu, other = jax.devices("cpu")[0], jax.devices("cpu")[1] if arguments.without_gpu else jax.devices()[0]
    if other == cpu:
        sys.exit("JAX sees no GPU. Check that nvidia-smi does, or try this script with --without-gpu.")
    every = jobs(arguments.series, arguments.resamples)
    if unknown := set(arguments.jobs) - set(every):
        sys.exit(f"There is no job {unknown.pop()!r}. Choose among: {'; '.join(every)}")
    chosen, agree = {name: every[name] for name in arguments.jobs or every}, True

    with ThreadPoolExecutor(min(AT_ONCE, os.cpu_count() or 1)) as pool:
        firsts = {name: [pool.submit(timed, each, job, 0) for each in (cpu, other)] for name, job in chosen.items()}
    for name, job in chosen.items():
        row = {
            "device": other.device_kind,
            "cores": os.cpu_count(),
            "jax": jax.__version__,
            "job": name,
            "size": job.size,
        }
        if error := next(filter(None, (each.exception() for each in firsts[name])), None):
            print(f"{name} FAILED: {error!r}", flush=True)
            agree = False
            continue
        (expected, slow), (found, quick) = (timed(each, job, 1) for each in (cpu, other))
        agree &= (share := alike(expected, found).mean()) >= LEAST_ALIKE
        figures = {"alike": share, "cpu_seconds": slow, "seconds": quick, "speedup": slow / quick}
        row |= {
            key: f"{value:.4g}" for key, value in (figures | {"first_seconds": firsts[name][1].result()[1]}).items()
        }
        print(", ".join(f"{key} {value}" for key, value in list(row.items())[3:]), flush=True)
        record(arguments.output, row, "device", "job")
    print(f"{'The answers agree' if agree else 'Some jobs FAILED or DISAGREE'}. The figures are in {arguments.output}.")
    return 0 if agree else 1


if __name__ == "__main__":
    warnings.simplefilter("ignore", bx.ModelWarning)
    bx.use_cache(False)
    sys.exit(main())
