"""Spreading independent tasks over the devices of a mesh, and over its processes.

The recursion is ragged, so devices do not run in lockstep: each takes whole tasks, and results meet once at the end.
"""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

Task = TypeVar("Task")
Result = TypeVar("Result")


def _default_device() -> Any:
    """Return the device or platform that the caller has made the default, if any."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


@contextmanager
def host_call(device: Any = None) -> Iterator[None]:
    """Run a host driver in 64-bit mode, on one device, without touching the caller's settings."""
    with jax.enable_x64(True), jax.default_device(device or _default_device()):
        yield


def mesh_devices(mesh: Mesh | None) -> list[Any]:
    """Return the devices to work on: those of the mesh, or the default one."""
    if mesh is None:
        default = _default_device()
        return [jax.local_devices(backend=default)[0] if default is None or isinstance(default, str) else default]
    if not isinstance(mesh, Mesh) or mesh.empty:
        raise TypeError(f"mesh must be a jax.sharding.Mesh with devices, as from jax.make_mesh, not {mesh!r}.")
    devices = list(mesh.devices.flat)
    processes = {device.process_index for device in devices}
    if processes != {jax.process_index()} and len(processes) != jax.process_count():
        raise ValueError("The mesh must hold devices of every process, or of this process alone.")
    return devices


def spans_processes(devices: Sequence[Any]) -> bool:
    """Return whether the devices belong to more than one process."""
    return len({device.process_index for device in devices}) > 1


def gather(value: Result) -> list[Result]:
    """Return every process's value, in process order. All processes must call this together."""
    from jax.experimental.multihost_utils import process_allgather

    payload = np.frombuffer(pickle.dumps(value), np.uint8)
    sizes = np.ravel(process_allgather(np.array([len(payload)], np.uint32)))
    rows = process_allgather(np.pad(payload, (0, int(sizes.max()) - len(payload))))
    return [pickle.loads(row[:size].tobytes()) for row, size in zip(rows, sizes, strict=True)]


def spread(work: Callable[[Iterator[Task]], Result], tasks: Sequence[Task], devices: Sequence[Any]) -> list[Result]:
    """Deal the tasks to workers on the devices, and return what each worker made of its share, in every process."""
    # Several workers keep a device busy while some of them are in NumPy.
    per_device = max(2, 4 // len(devices))
    workers = [device for _ in range(per_device) for device in devices][: max(1, len(tasks))]
    mine = [number for number, device in enumerate(workers) if device.process_index == jax.process_index()]
    abandoned = threading.Event()

    def run(number: int) -> Result:
        with host_call(workers[number]):
            return work(task for task in tasks[number :: len(workers)] if not abandoned.is_set())

    with ThreadPoolExecutor(max(1, len(mine))) as pool:
        try:
            results = list(pool.map(run, mine))
        finally:
            abandoned.set()
    return [result for share in gather(results) for result in share] if spans_processes(devices) else results
