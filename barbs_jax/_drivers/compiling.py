"""Programs that are compiled ahead of their first call, side by side, and kept between runs if a store is set.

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
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
from jax.experimental import serialize_executable

from barbs_jax._drivers.devices import own_settings

# These concern the CPU alone. Wide vectors speed up the draws. A serial schedule on one thread spares the many small
# operations of a step their hand-overs. Without the barrier expander, `arrays.materialised` lasts through fusion.
_SKIPPED_PASSES = "cpu-parallel-task-assigner,cse_barrier_expander"
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_parallel_codegen_split_count": 1,  # programs compile side by side already, and splitting one has a cost
    "xla_disable_hlo_passes": _SKIPPED_PASSES,
}
# The older code generator, where XLA still has it, takes half as long but vectorises less. Sums in one stage are fewer.
_QUICKER: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": f"{_SKIPPED_PASSES},tree_reduction_rewriter",
}


class Effort(IntEnum):
    """How hard a CPU's compiler works. It is fixed for each program, since it can change the last digit of a result."""

    LEAST = 0  # a third of the wait of the next, for code that takes three times as long
    SOME = 1
    FULL = 2

    @property
    def options(self) -> dict[str, Any]:
        """The compiler's options."""
        return _CPU_OPTIONS | ({} if self is Effort.FULL else _QUICKER) | {"xla_backend_optimization_level": int(self)}


class Store(Protocol):
    """Somewhere to keep compiled programs. No method raises."""

    def holds(self, name: str) -> bool:
        """Return whether something was saved under a name."""

    def load(self, name: str) -> bytes | None:
        """Return exactly what was saved under a name, or None."""

    def save(self, name: str, content: bytes) -> None:
        """Keep the content, if that is possible."""


store: Store | None = None
_workers = ThreadPoolExecutor(8, thread_name_prefix="barbs-compile")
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


class Program:
    """A function of a static plan and of arrays whose shapes the plan fixes. It is compiled once for each device."""

    def __init__(self, function: Callable[..., Any], effort: Callable[[Any], Effort] = lambda _: Effort.FULL) -> None:
        self.function, self._effort = function, effort
        self._started: dict[tuple[Any, Any], _Started] = {}

    def __call__(self, plan: Any, device: Any, *arguments: Any) -> Any:
        """Run the program, without waiting for its results. Call it in 64-bit mode."""
        return self._start(plan, device, arguments).compiled.result()(*arguments)

    def start(self, plan: Any, device: Any, *arguments: Any) -> Any:
        """Begin to compile for arguments of these shapes, and return the shapes of the results."""
        return self._start(plan, device, arguments).outputs

    def keep(self, plan: Any, device: Any, *arguments: Any) -> None:
        """Begin to compile for the store alone, unless it has the program."""
        if store and (plan, device) not in self._started and not store.holds(self._name(plan, device)):
            self._start(plan, device, arguments)

    def _name(self, plan: Any, device: Any) -> str:
        return repr((self.function.__name__, plan, device, device.device_kind))

    def _start(self, plan: Any, device: Any, arguments: Any) -> _Started:
        if started := self._started.get((plan, device)):
            return started
        with _starting:
            if (plan, device) not in self._started:
                # Another thread is outside the caller's mesh and any trace.
                self._started[plan, device] = _workers.submit(self._prepare, plan, device, arguments).result()
        return self._started[plan, device]

    def _prepare(self, plan: Any, device: Any, arguments: Any) -> _Started:
        name, kept = self._name(plan, device), store
        if kept and (content := kept.load(name)) and (compiled := _restored(content, device)):
            return _Started(compiled.out_info, _workers.submit(lambda: compiled))

        def function(*arguments: Any) -> Any:
            return self.function(plan, *arguments)

        # A program that came from JAX's own cache is saved without its kernels. A new name keeps it from coming so.
        function.__name__ = self.function.__name__ + (f"_{uuid.uuid4().hex}" if kept else "")
        on_device = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.make_single_device_sharding(device))
        with own_settings(device), _no_collection():
            shapes = jax.tree.map(lambda leaf: on_device(leaf.shape, leaf.dtype), arguments)
            lowered = jax.jit(function).lower(*shapes)

        def finish() -> jax.stages.Compiled:
            compiled = compile_for(device, lowered, self._effort(plan))
            if kept and (content := _serialised(compiled)):
                kept.save(name, content)
            return compiled

        return _Started(lowered.out_info, _workers.submit(finish))


def _serialised(compiled: jax.stages.Compiled) -> bytes | None:
    try:
        return pickle.dumps(serialize_executable.serialize(compiled))
    except Exception:  # Not every backend can do this, and a program that is not kept only costs time.
        return None


def _restored(content: bytes, device: Any) -> jax.stages.Compiled | None:
    try:
        executable, inputs, outputs = pickle.loads(content)
        return serialize_executable.deserialize_and_load(executable, inputs, outputs, device.client, [device])
    except Exception:  # Whatever made a kept program unusable, it is compiled again.
        return None
