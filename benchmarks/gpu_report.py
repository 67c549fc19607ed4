"""What an H100 would be asked to do, in counts: ``make gpu-report``. It needs no GPU, and says nothing of one's speed.

Each job runs on the CPU under the accelerator's schedule, which tells how often each loop turns. The same traced
programs are then compiled for the H100, which tells what a turn launches and writes, and at which the host must wait.
"""

import itertools
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

import h100
import jax
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun

import barbs_jax as bx
from barbs_jax._drivers import compiling, programs, sampling, schedule
from barbs_jax._engines.compressed import CompressedInPlace

SERIES, LENGTH, RESAMPLES = 4096, 1000, 10**7
METHODS = {"published": {"method": "barbs", "bootstrap": "compressed"}, "ours": {"change": "mean"}}
COLUMNS = "calls", "kernels", "launches", "turns", "waits", "MiB written", "peak MiB", "million draws", "bytes a draw"
_turns: Counter[str] = Counter()
_numbers = itertools.count()


def _counted(loop: Callable[..., Any], place: int) -> Callable[..., Any]:
    """Return a kind of loop that has a name, and counts its turns on the CPU. Its body is the argument at a place."""

    def counted(*arguments: Any, **options: Any) -> Any:
        name = f"loop{next(_numbers)}"
        _turns[name] = 0

        def body(*carry: Any) -> Any:
            lax.platform_dependent(cpu=lambda: jax.debug.callback(lambda: _turns.update([name])), default=lambda: None)
            return arguments[place](*carry)

        with jax.named_scope(name):
            return loop(*arguments[:place], body, *arguments[place + 1 :], **options)

    return counted


def _traced_once(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a compiled function whose loops keep their names, whatever it is lowered for."""
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return jax.jit(lambda *given: jax.tree.structure(shapes).unflatten(jaxpr_as_fun(jaxpr)(*jax.tree.leaves(given))))


@dataclass
class Called:
    """A program, and how it was called."""

    function: Any
    arguments: Any
    draws_in_a_turn: int = 0
    calls: int = 0


def _draws_in_a_turn(program: compiling.Program, plan: Any) -> int:
    if program is programs.search:
        return plan.schedule.tests_per_draw * plan.schedule.width
    return plan.width if program is sampling.count_draws else 0


def programs_of(work: Callable[[], Any]) -> dict[str, Called]:
    """Do some work on the host, and return the programs that it called."""
    called: dict[str, Called] = {}
    lock = threading.Lock()

    def call(program: compiling.Program, plan: Any, device: Any, *arguments: Any) -> Any:
        with lock:
            return run(program, plan, *arguments)

    def run(program: compiling.Program, plan: Any, *arguments: Any) -> Any:
        if (name := program.function.__name__) not in called:
            function = _traced_once(partial(program.function, plan), *arguments)
            called[name] = Called(function, arguments, _draws_in_a_turn(program, plan))
        called[name].calls += 1
        return jax.block_until_ready(called[name].function(*arguments))

    def shapes(program: compiling.Program, plan: Any, device: Any, *arguments: Any) -> Any:
        return jax.eval_shape(partial(program.function, plan), *arguments)

    with patch.object(compiling.Program, "__call__", call), patch.object(compiling.Program, "start", shapes):
        work()
    return called


def mapped(xs: np.ndarray, **options: str) -> dict[str, Called]:
    """Run ``vmap(detect_padded)`` with a key for each series, and return it as a program."""
    arguments = xs, np.asarray(jax.random.split(jax.random.PRNGKey(0), len(xs)))
    function = _traced_once(
        jax.vmap(lambda x, key: bx.detect_padded(x, key=key, max_changepoints=8, **options)), *arguments
    )
    jax.block_until_ready(function(*arguments))
    return {"detect_padded": Called(function, arguments, calls=1)}


def _print_row(name: str, *cells: Any) -> None:
    print(
        f"  {name:16}" + "".join(f"{cell:>{len(title) + 3}}" for cell, title in zip(cells, COLUMNS, strict=False)),
        flush=True,
    )


def _counts(costs: Counter[str]) -> list[int]:
    return [*(costs[column] for column in COLUMNS[:5]), round(costs["bytes"] / 2**20)]


def report(title: str, called: dict[str, Called], device: Any, *, x64: bool = True) -> None:
    """Print the counts of each program over all its calls."""
    jax.effects_barrier()
    total, on_device = Counter(), partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(device))
    print(f"\n{title}")
    _print_row("", *COLUMNS)
    for name, each in called.items():
        with jax.enable_x64(x64):
            compiled = each.function.lower(
                *jax.tree.map(lambda a: on_device(a.shape, a.dtype), each.arguments)
            ).compile()
        text, memory = compiled.as_text(), compiled.memory_analysis()
        costs = h100.Listing(text).costs(each.calls, dict(_turns)) + Counter(calls=each.calls)
        peak = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
        cells = [*_counts(costs), round(peak / 2**20)]
        if each.draws_in_a_turn:
            (loop,) = set(re.findall(r'(loop\d+)(?:(?!loop)[^"])*\bdraws\b', text))  # the innermost that draws
            draws = _turns[loop] * each.draws_in_a_turn
            cells += [round(draws / 1e6, 1), round(costs[loop] / draws)]
        _print_row(name, *cells)
        total += costs
    _print_row("in all", *_counts(total))


def main(parts: list[str]) -> None:
    """Report on a massive test, a batch and a mapped trace, or on those that are named."""
    device = h100.device()
    xs = np.random.default_rng(2026).standard_normal((SERIES, LENGTH)) + np.repeat([0, 2, 0, 2, 0], LENGTH // 5)
    print(f"jax {jax.__version__}, for an H100. The series are unit noise with four jumps of 2.")
    if "test" in parts:
        work = partial(bx.cusum_test, xs[0], n_resamples=RESAMPLES, bootstrap="compressed", progress=False)
        report(f"cusum_test, {RESAMPLES:,} compressed resamples", programs_of(work), device)
    for name, options in METHODS.items() if "batch" in parts else ():
        work = partial(bx.detect_batch, xs, progress=False, **options)
        report(f"detect_batch, {SERIES:,} series of {LENGTH}, {name}", programs_of(work), device)
    for name, options in METHODS.items() if "padded" in parts else ():
        report(f"vmap(detect_padded), the same, {name}", mapped(xs.astype(np.float32), **options), device, x64=False)


if __name__ == "__main__":
    bx.use_cache(False)
    with ExitStack() as patches:
        patches.enter_context(patch.object(schedule, "is_accelerator", lambda _: True))
        patches.enter_context(patch.object(CompressedInPlace, "null", jax.named_scope("draws")(CompressedInPlace.null)))
        for kind, body_place in {"while_loop": 1, "fori_loop": 2}.items():
            patches.enter_context(patch.object(lax, kind, _counted(getattr(lax, kind), body_place)))
        main(sys.argv[1:] or ["test", "batch", "padded"])
