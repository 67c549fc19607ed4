"""Programs that are compiled ahead of their first call, side by side, and kept between runs.

``jax.jit`` compiles each function when it is first called, one after another. A `Program` is lowered from shapes alone
and compiled on a worker thread, so one compiles while the next is traced. It also takes its own compiler options, which
trade the wait for a first answer against the speed of later ones.
"""

import gc
import pickle
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from enum import IntEnum
from functools import partial
from types import FunctionType
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable

from barbs_jax._drivers import cache, threads, waiting
from barbs_jax._drivers.devices import own_settings

# These concern the CPU alone. Wide vectors speed up the draws. A serial schedule on one thread spares the many small
# operations of a step their hand-overs. Without the barrier expander, `arrays.materialised` lasts through fusion.
# Sums in one stage make fewer kernels.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_parallel_codegen_split_count": 1,  # programs compile side by side already, and splitting one has a cost
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander,tree_reduction_rewriter",
}
# The older code generator, where XLA still has it, takes half as long but vectorises less.
_QUICKER: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


class Effort(IntEnum):
    """How hard a CPU's compiler works. It is fixed for each program, since it can change the last digit of a result."""

    LEAST = 0  # a third of the wait of the next, for code that takes three times as long
    SOME = 1
    FULL = 2

    @property
    def options(self) -> dict[str, Any]:
        """The compiler's options."""
        own = _QUICKER if self < Effort.FULL else {}
        return _CPU_OPTIONS | own | {"xla_backend_optimization_level": int(self)}


_starting = threading.Lock()


def compile_for(device: Any, lowered: jax.stages.Lowered, effort: Effort) -> jax.stages.Compiled:
    """Compile with those of the device's options that this version of XLA knows."""
    options = effort.options if device.platform == "cpu" else {}
    while True:
        try:
            return lowered.compile(options or None)
        except jax.errors.JaxRuntimeError as error:
            unknown = options.keys() & set(re.findall(r"\w+", str(error)))
            if not unknown:
                raise
            options = {name: value for name, value in options.items() if name not in unknown}


@contextmanager
def _no_collection() -> Iterator[None]:
    """Put off garbage collection, which would take a quarter of the time of a trace and free next to nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Started(NamedTuple):
    outputs: Any  # their shapes
    compiled: Future[jax.stages.Compiled]
    is_kept: bool  # so it only has to be loaded


class Program:
    """A function of a static plan and of arrays whose shapes the plan fixes. It is compiled once for each device."""

    def __init__(self, function: Callable[..., Any], effort: Callable[[Any], Effort] = lambda _: Effort.FULL) -> None:
        self.function, self._effort = function, effort
        self._started: dict[tuple[Any, Any], _Started] = {}

    def __call__(self, plan: Any, device: Any, *arguments: Any) -> Any:
        """Run the program, without waiting for its results. Call it in 64-bit mode."""
        _, compiled, is_kept = self._start(plan, device, arguments)
        return (compiled.result() if is_kept or compiled.done() else waiting.result_of(compiled))(*arguments)

    def start(self, plan: Any, device: Any, *arguments: Any) -> Any:
        """Begin to compile for arguments of these shapes, and return the shapes of the results."""
        return self._start(plan, device, arguments).outputs

    def is_started(self, plan: Any, device: Any) -> bool:
        """Return whether the program is compiled, or being so."""
        return (plan, device) in self._started

    def _start(self, plan: Any, device: Any, arguments: Any) -> _Started:
        if started := self._started.get((plan, device)):
            return started
        with _starting:
            if (plan, device) not in self._started:
                self._started[plan, device] = self._load_or_compile(plan, device, _shapes(arguments))
        return self._started[plan, device]

    def _load_or_compile(self, plan: Any, device: Any, shapes: Any) -> _Started:
        name, folder = _name_of(self.function.__name__, plan, device, device.device_kind), cache.in_use()

        def function(*arguments: Any) -> Any:
            return self.function(plan, *arguments)

        # A program that came from JAX's own cache is saved without its kernels. A new name keeps it from coming so.
        function.__name__ = self.function.__name__ + (f"_{uuid.uuid4().hex}" if folder and folder.is_writable() else "")

        def finish(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
            compiled = compile_for(device, lowered, self._effort(plan))
            if folder and (content := _Kept.serialised(compiled)):
                folder.save(name, content)
            return compiled

        lower = partial(_lowered, function, device, shapes)
        if folder and (kept := _Kept.read(folder.load(name))):
            return _Started(kept.outputs, threads.started(lambda: kept.loaded(device) or finish(lower())), True)
        lowered = waiting.result_of(threads.started(lower))  # another thread is outside the caller's mesh and any trace
        return _Started(_shapes(lowered.out_info), threads.started(finish, lowered), False)


def _name_of(*parts: Any) -> str:
    """Return what tells programs apart in any process. A function's address would differ in each."""

    def lasting(leaf: Any) -> Any:
        is_named = isinstance(leaf, FunctionType) and "<" not in leaf.__qualname__
        return f"{leaf.__module__}.{leaf.__qualname__}" if is_named else leaf

    return repr(jax.tree.map(lasting, parts))


def _shapes(tree: Any, sharding: Any = None) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), tree)


def _lowered(function: Callable[..., Any], device: Any, shapes: Any) -> jax.stages.Lowered:
    with own_settings(device), _no_collection():
        return jax.jit(function).lower(*_shapes(shapes, jax.sharding.make_single_device_sharding(device)))


class _Kept(NamedTuple):
    """A program as the cache holds it. The shapes are at hand at once, so the next program can load beside it."""

    outputs: Any
    executable: tuple[bytes, Any, Any]

    @classmethod
    def serialised(cls, compiled: jax.stages.Compiled) -> bytes | None:
        try:
            return pickle.dumps(cls(_shapes(compiled.out_info), serialize_executable.serialize(compiled)))
        except Exception:  # Not every backend can do this, and a program that is not kept only costs time.
            return None

    @staticmethod
    def read(content: bytes | None) -> "_Kept | None":
        with suppress(Exception):  # Whatever made a kept program unusable, it is compiled again.
            return pickle.loads(content) if content else None
        return None

    def loaded(self, device: Any) -> jax.stages.Compiled | None:
        with suppress(Exception):
            return serialize_executable.deserialize_and_load(*self.executable, device.client, [device])
        return None
