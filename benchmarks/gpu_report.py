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
from pathlib import Path
from typing import Any
from unittest.mock import patch

import h100
import jax
from gpu_jobs import Job, jobs, record
from jax import lax
from jax.extend.core import jaxpr_as_fun

import barbs_jax as bx
from barbs_jax._drivers import bulk, compiling, programs, sampling, schedule
from barbs_jax._engines.compressed import CompressedInPlace

SERIES, RESAMPLES = 4096, 10**7
OUTPUT = Path(__file__).parent / "results" / "gpu_counts.csv"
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


def programs_of(work: Callable[[], Any]) -> list[Called]:
    """Do some work on the host, and return the programs that it called."""
    called: dict[Any, Called] = {}
    lock = threading.Lock()

    def call(program: compiling.Program, plan: Any, device: Any, *arguments: Any) -> Any:
        with lock:
            return run(program, plan, *arguments)

    def run(program: compiling.Program, plan: Any, *arguments: Any) -> Any:
        if (name := (program, plan)) not in called:
            function = _traced_once(partial(program.function, plan), *arguments)
            called[name] = Called(function, arguments, _draws_in_a_turn(program, plan))
        called[name].calls += 1
        return jax.block_until_ready(called[name].function(*arguments))

    def shapes(program: compiling.Program, plan: Any, device: Any, *arguments: Any) -> Any:
        is_read = program is not bulk.pass_over  # whose trace is long
        return is_read and jax.eval_shape(partial(program.function, plan), *arguments)

    with patch.object(compiling.Program, "__call__", call), patch.object(compiling.Program, "start", shapes):
        work()
    return list(called.values())


def counts(job: Job, device: Any) -> dict[str, Any]:
    """Return the counts of a job's programs over all their calls."""
    if job.traced:
        function, arguments = job.traced()
        called = [Called(_traced_once(function, *arguments), arguments, calls=1)]
        jax.block_until_ready(called[0].function(*arguments))
    else:
        called = programs_of(partial(job.run, key=0))
    jax.effects_barrier()
    on_device = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(device))
    total, peak, per_draw = Counter[str](), 0, ""
    for each in called:
        with jax.enable_x64(not job.traced):
            compiled = each.function.lower(
                *jax.tree.map(lambda a: on_device(a.shape, a.dtype), each.arguments)
            ).compile()
        text, memory = compiled.as_text(), compiled.memory_analysis()
        total += (costs := h100.Listing(text).costs(each.calls, dict(_turns)))
        peak = max(peak, memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes)
        loops = set(re.findall(r'(loop\d+)(?:(?!loop)[^"])*\bdraws\b', text))  # the innermost that draws
        if each.draws_in_a_turn and loops:
            (loop,) = loops
            per_draw = round(costs[loop] / (_turns[loop] * each.draws_in_a_turn))
    sizes = {"mib_written": round(total["bytes"] / 2**20), "peak_mib": round(peak / 2**20), "bytes_a_draw": per_draw}
    return {column: total[column] for column in ("kernels", "launches", "waits")} | sizes


def main(names: list[str]) -> None:
    """Print and record the counts of the jobs that are named, or of all."""
    device, every = h100.device(), jobs(SERIES, RESAMPLES)
    for name in names or every:
        row = {"job": name, "size": every[name].size} | counts(every[name], device) | {"jax": jax.__version__}
        print(", ".join(f"{key} {value}" for key, value in row.items()), flush=True)
        record(OUTPUT, row, "job")
        jax.clear_caches()


if __name__ == "__main__":
    bx.use_cache(False)
    with ExitStack() as patches:
        patches.enter_context(patch.object(schedule, "is_accelerator", lambda _: True))
        patches.enter_context(patch.object(schedule, "_ASSUMED_MEMORY", 60 * 2**30))  # what JAX takes of an H100's
        patches.enter_context(patch.object(CompressedInPlace, "null", jax.named_scope("draws")(CompressedInPlace.null)))
        for kind, body_place in {"while_loop": 1, "fori_loop": 2}.items():
            patches.enter_context(patch.object(lax, kind, _counted(getattr(lax, kind), body_place)))
        main(sys.argv[1:])
