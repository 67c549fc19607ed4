"""Spreading independent tasks over the devices of a mesh, and over its processes.

The recursion is ragged, so devices do not run in lockstep: each takes whole tasks, and results meet once at the end.
"""

import os
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.sharding import Mesh

from barbs_jax._drivers.threads import started

Task = TypeVar("Task")
Result = TypeVar("Result")

# Several workers keep a device busy while some of them are in Python. More would contend for the interpreter, unless
# their programs run long, and would hold more chunks in memory.
_THREADS = 4

_eager: list[Any] = []  # the last trace that was seen not to stage anything out


@contextmanager
def own_settings(device: Any) -> Iterator[None]:
    """Work compiled, in 64-bit mode on one device, free to move data there and back, whatever the caller has set."""
    no_mesh = nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
    with no_mesh, jax.disable_jit(False), jax.enable_x64(True), jax.default_device(device), jax.transfer_guard("allow"):
        yield


def default_device() -> Any:
    """Return the device that the caller has made the default, or else JAX's own."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=default)[0] if default is None or isinstance(default, str) else default


def is_staging() -> bool:
    """Return whether a program is being staged out, as under ``jit``."""
    if (state := get_opaque_trace_state()) in _eager:  # the test below takes as long as a short series' tables
        return False
    with jax.transfer_guard("allow"):
        if isinstance(jax.device_put(np.False_), jax.core.Tracer):
            return True
    _eager[:] = [state]
    return False


def refuse_jit(name: str, remedy: str = "use detect_padded, and map it with jax.vmap") -> None:
    """Raise if a host entry point is called while a program is being staged out."""
    if is_staging():
        raise TypeError(f"{name} runs on the host. Inside jit, {remedy}.")


def mesh_devices(mesh: Mesh | None) -> list[Any]:
    """Return the devices to work on: those of the mesh, or the default one."""
    if mesh is None:
        return [default_device()]
    if not isinstance(mesh, Mesh) or mesh.empty:
        raise TypeError(f"mesh must be a jax.sharding.Mesh with devices, as from jax.make_mesh, not {mesh!r}.")
    devices = list(mesh.devices.flat)
    processes = {device.process_index for device in devices}
    if processes != {jax.process_index()} and len(processes) != jax.process_count():
        raise ValueError("The mesh must hold devices of every process, or of this process alone.")
    return devices


def local_devices(devices: Sequence[Any]) -> list[Any]:
    """Return those of the devices that belong to this process."""
    return [device for device in devices if device.process_index == jax.process_index()]


def spans_processes(devices: Sequence[Any]) -> bool:
    """Return whether the devices belong to more than one process."""
    return len({device.process_index for device in devices}) > 1


class _Failure(NamedTuple):
    message: str


class OtherProcessError(RuntimeError):
    """Another process of the mesh raised."""


def _exchange(value: Any) -> list[Any]:
    from jax.experimental.multihost_utils import process_allgather

    payload = np.frombuffer(pickle.dumps(value), np.uint8)
    with jax.enable_x64(False), jax.transfer_guard("allow"):
        sizes = np.ravel(process_allgather(np.array([len(payload)], np.uint32)))
        rows = process_allgather(np.pad(payload, (0, int(sizes.max()) - len(payload))))
    return [pickle.loads(row[:size].tobytes()) for row, size in zip(rows, sizes, strict=True)]


def gather(value: Result, devices: Sequence[Any]) -> list[Result]:
    """Return the value of each of the devices' processes, in order. All must call this, inside `together`."""
    shares = _exchange(value) if spans_processes(devices) else [value]
    for share in shares:
        if isinstance(share, _Failure):
            raise OtherProcessError(share.message)
    return shares


@contextmanager
def together(devices: Sequence[Any]) -> Iterator[None]:
    """Make a failure in one of the devices' processes end all of them, with its cause.

    The failure takes the place of that process' share in the others' next `gather`.
    """
    try:
        yield
    except OtherProcessError:
        raise
    except BaseException as error:
        if spans_processes(devices):
            _exchange(_Failure(f"Process {jax.process_index()} failed: {type(error).__name__}: {error}"))
        raise
    gather(None, devices)


def spread(
    work: Callable[[Any, Iterator[Task]], Result],
    tasks: Sequence[Task],
    devices: Sequence[Any],
    threads: int = _THREADS,
) -> list[Result]:
    """Deal the tasks to the devices, and return what this process' workers made of their shares."""
    per_device = max(2, threads // len(devices))
    workers = [
        (device, own)
        for number, device in enumerate(devices)
        for turn in range(per_device)
        if device.process_index == jax.process_index() and len(own := tasks[number :: len(devices)][turn::per_device])
    ]
    abandoned = threading.Event()

    def run(device: Any, own: Sequence[Task]) -> Result:
        try:
            with own_settings(device):
                return work(device, (task for task in own if not abandoned.is_set()))
        except BaseException:
            abandoned.set()
            raise

    if len(workers) <= 1:
        return [run(*each) for each in workers]
    shares = [started(run, *each) for each in workers]
    try:
        return [share.result() for share in shares]
    finally:
        abandoned.set()
        wait(shares)


def each_done(
    jobs: Sequence[Callable[[Any], Result]], devices: Sequence[Any], *, are_long: bool = False
) -> list[Result]:
    """Call each job with one of the devices, and return the results of all in their order, in every process.

    Jobs whose programs ``are_long`` each keep one core of a CPU busy, so all its cores get one.
    """
    threads = max(_THREADS, os.cpu_count() or 1) if are_long and devices[0].platform == "cpu" else _THREADS
    shares = spread(lambda device, own: {at: jobs[at](device) for at in own}, range(len(jobs)), devices, threads)
    results = {at: result for share in gather(shares, devices) for worker in share for at, result in worker.items()}
    return [results[at] for at in range(len(jobs))]
