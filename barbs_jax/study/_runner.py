"""Running a study's grid."""

from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from barbs_jax import simulate
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers.devices import gather, local_devices, mesh_devices, spans_processes, together
from barbs_jax._drivers.keys import Key
from barbs_jax.study._checkpoint import Checkpoint
from barbs_jax.study._grid import Grid, Unit
from barbs_jax.study._methods import Runner
from barbs_jax.study._result import StudyResult
from barbs_jax.study._scoring import Arrays, Measures, joined, rows_in, score

Done = dict[Unit, list[Arrays]]  # the runs of each unit's first replications


def _pooled(done: Done, devices: list[Any]) -> Done:
    """Return the work of all the processes."""
    shares = (each for share in gather(done, devices) for each in share.items())
    return dict(sorted(shares, key=lambda each: rows_in(each[1])))


def _resume(grid: Grid, checkpoint: Checkpoint | None) -> Done:
    """Return what is stored.

    That of an earlier procedure keeps its method's name if it is complete. Otherwise it gets a name of its own.
    """
    if checkpoint is None:
        return {}
    checkpoint.check()

    def stored(method: str, revision: int) -> tuple[Done, bool]:
        found = {unit: checkpoint.load(unit, revision) for unit in grid.units() if unit.method == method}
        is_complete = all(rows_in(runs) >= grid.size(unit) for unit, runs in found.items())
        return {unit: runs for unit, runs in found.items() if runs}, is_complete

    done: Done = {}
    for method, marks in grid.revisions.items():
        done |= stored(method, -1)[0]
        names = (f"{method} (earlier procedure{more})" for more in ("", " 2", " 3"))
        for found, is_complete in (stored(method, revision) for revision in range(len(marks) - 1)):
            name = method if is_complete or not found else next(names)
            done |= {unit._replace(method=name): each for unit, each in found.items()}
    return done


def _complete(grid: Grid, checkpoint: Checkpoint | None, devices: list[Any], progress: bool | None) -> Done:
    """Run this process' share of the replications that are not stored, and return them all."""
    rank, processes = (jax.process_index(), jax.process_count()) if spans_processes(devices) else (0, 1)
    if checkpoint and jax.process_count() > processes:
        raise ValueError(
            "With several processes and a folder, pass a mesh over all of them, so that they share the work."
        )
    done = _pooled(_resume(grid, checkpoint), devices)
    left = {unit: grid.size(unit) - rows_in(done.get(unit, [])) for unit in grid.units()}
    pending = (unit for unit, count in left.items() if count > 0)
    mine = [list(units) for _, units in groupby(pending, lambda unit: unit[:4])][rank::processes]
    mesh, new = Mesh(np.array(local_devices(devices)), "series"), {}
    runners = {name: Runner(name, method, mesh) for name, method in grid.methods.items()}
    if checkpoint and rank == 0:
        checkpoint.create()
    with progress_bar("Study", sum(left[unit] for units in mine for unit in units), progress) as advance:
        for units in mine:
            xs, truth, bootstrap_key = grid.simulate(units[0])
            for unit in units:
                first = len(xs) - left[unit]
                arrays = runners[unit.method].run(xs, first, bootstrap_key) | {"truth": truth[first:]}
                new[unit] = [*done.get(unit, []), arrays]
                if checkpoint:
                    checkpoint.save(unit, first, arrays)
                advance(left[unit])
    return done | _pooled(new, devices)


def run(
    *,
    noises: Any = tuple(simulate.NOISE_MODELS),
    scenarios: Any = ("null", "1", "2", "3"),
    lengths: Iterable[int] | int = (500, 1000),
    methods: Any = ("barbs",),
    measures: Measures | None = None,
    replications: int = 500,
    key: Key = 0,
    folder: str | Path | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> StudyResult:
    """Run every method on the same simulated series, in every cell of noise, scenario and length.

    Args:
        noises: Names in `simulate.NOISE_MODELS`, or traceable functions of ``(key, n)``.
        scenarios: Names in `simulate.SCENARIOS`, or traceable functions of ``(key, noise)`` that return a `Simulated`.
        lengths: The lengths of the series.
        methods: Built-in names, `Barbs` settings, or functions of a series that return its change points, and
            perhaps their intervals. This and the first two may be dicts, whose keys label the results; see `sweep`.
        measures: Further measures by name, as functions of ``(found, truth, n)`` like those of `metrics`.
        replications: Series per cell. Replication i depends only on the key, the cell's labels and i.
        key: An integer seed or a JAX key.
        folder: Where to keep finished work. A study that is run there does only what it lacks.
        mesh: Devices for BARBS. If it spans processes, all call this function and share the work.
        progress: Whether to show a progress bar. By default long runs show one in a terminal or notebook.
    """
    if not all(map(callable, (measures := dict(measures or {})).values())):
        raise TypeError("measures must map names to functions of (found, truth, n).")
    with together(devices := mesh_devices(mesh)), jax.transfer_guard("allow"):
        grid = Grid.of(noises, scenarios, lengths, methods, replications, key)
        checkpoint = None if folder is None else Checkpoint(Path(folder), grid.settings(), grid.revisions)
        done = _complete(grid, checkpoint, devices, progress)
    units = dict.fromkeys([*grid.units(), *sorted(done, key=lambda unit: unit.block)])
    arrays = {unit: joined(done[unit], unit.n, grid.size(unit)) for unit in units}
    return StudyResult._of({unit: (own, score(own, unit.n, measures)) for unit, own in arrays.items()})
