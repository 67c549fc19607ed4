"""Timing rivals side by side, and whole processes."""

import itertools
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import barbs_jax as bx

bx.use_cache(False)  # a benchmark neither reads nor fills the user's cache

_FRESH_KEYS = itertools.count(1)


class Timing(NamedTuple):
    """Seconds for the first call, which compiles, and the median of the later ones."""

    first: float
    warm: float


def seconds(function: Callable[[int], Any]) -> float:
    """Time one call with a fresh key, and wait for its result."""
    begin = time.perf_counter()
    jax.block_until_ready(function(next(_FRESH_KEYS)))
    return time.perf_counter() - begin


def peak_of(function: Callable[[int], Any]) -> int:
    """Return the most bytes that Python and NumPy hold for one call."""
    tracemalloc.start()
    function(next(_FRESH_KEYS))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def race(rivals: dict[str, Callable[[int], Any]], rounds: int, calls: int = 1) -> dict[str, Timing]:
    """Time functions of a fresh key in turns, so that a drift in the machine's speed affects all alike."""
    first = {name: seconds(function) for name, function in rivals.items()}
    later: dict[str, list[float]] = {name: [] for name in rivals}
    for _, (name, function) in itertools.product(range(rounds), rivals.items()):
        later[name] += [seconds(function) for _ in range(calls)]
    return {name: Timing(first[name], float(np.median(later[name]))) for name in rivals}


def report(title: str, timings: dict[str, Timing], base: str, per: dict[str, int] | None = None) -> None:
    """Print each warm time, per item if ``per`` counts them, and its ratio to that of ``base``."""
    warm = {name: timing.warm / (per or {}).get(name, 1) for name, timing in timings.items()}
    print(f"\n{title}")
    for name, timing in timings.items():
        ratio = warm[name] / warm[base]
        against = f"{ratio:8.2f} x" if ratio >= 0.1 else f"1/{1 / ratio:.0f} x"
        print(f"  {name:28}{1e3 * warm[name]:12.3f} ms {against:>10} {base}   (first call {timing.first:.1f} s)")


def run_python(*arguments: str, cache: str | None = None, jax_cache: str = "") -> tuple[float, float]:
    """Run Python afresh, and return its seconds and its peak memory in GiB. It has only the caches that are given."""
    # A small go-between starts it, because a child's peak memory begins at its parent's.
    launcher = (
        "import resource, subprocess, sys, time; begin = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL);"
        "print(time.perf_counter() - begin, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *arguments]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": str(bool(jax_cache)), "BARBS_CACHE": cache or "off"}
    environment |= {"JAX_COMPILATION_CACHE_DIR": jax_cache, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    elapsed, peak = subprocess.run(command, check=True, capture_output=True, env=environment).stdout.split()
    return float(elapsed), float(peak) / (2**30 if sys.platform == "darwin" else 2**20)
