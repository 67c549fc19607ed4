"""Running a study's grid."""

from collections import defaultdict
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
from barbs_jax.study._methods import run_method
from barbs_jax.study._result import StudyResult
from barbs_jax.study._scoring import score, summarise

Scores = dict[Unit, dict[str, np.ndarray]]


def _pooled(scores: Scores, devices: list[Any]) -> Scores:
    """Return the scores of all the processes."""
    return {unit: each for share in gather(scores, devices) for unit, each in share.items()}


def _resume(grid: Grid, checkpoint: Checkpoint | None) -> Scores:
    """Return the scores of the stored units.

    Those of an earlier procedure keep their methods' names if they are complete. Otherwise they get names of their own.
    """
    if checkpoint is None:
        return {}
    checkpoint.check()

    def stored(method: str, revision: int) -> tuple[Scores, bool]:
        units = [unit for unit in grid.units() if unit.method == method]
        found = {unit: score(arrays, unit.n) for unit in units if (arrays := checkpoint.load(unit, revision))}
        return found, len(found) == len(units)

    scores: Scores = {}
    for method, marks in grid.revisions.items():
        scores |= stored(method, -1)[0]
        names = (f"{method} (earlier procedure{more})" for more in ("", " 2", " 3"))
        for found, is_complete in (stored(method, revision) for revision in range(len(marks) - 1)):
            name = method if is_complete or not found else next(names)
            scores |= {unit._replace(method=name): each for unit, each in found.items()}
    return scores


def _complete(grid: Grid, checkpoint: Checkpoint | None, devices: list[Any], progress: bool | None) -> Scores:
    """Run this process' share of the units that are not stored, and return the scores of all."""
    rank, processes = (jax.process_index(), jax.process_count()) if spans_processes(devices) else (0, 1)
    if checkpoint and jax.process_count() > processes:
        raise ValueError(
            "With several processes and a folder, pass a mesh over all of them, so that they share the work."
        )
    done = _pooled(_resume(grid, checkpoint), devices)
    pending = (unit for unit in grid.units() if unit not in done)
    mine = [list(units) for _, units in groupby(pending, lambda unit: unit[:4])][rank::processes]
    mesh, scores = Mesh(np.array(local_devices(devices)), "series"), {}
    if checkpoint and rank == 0:
        checkpoint.create()
    with progress_bar("Study", sum(grid.size(unit) for units in mine for unit in units), progress) as advance:
        for units in mine:
            xs, truth, bootstrap_key = grid.simulate(units[0])
            for unit in units:
                arrays = run_method(unit.method, grid.methods[unit.method], xs, bootstrap_key, mesh)
                arrays["truth"] = truth
                scores[unit] = score(arrays, unit.n)
                if checkpoint:
                    checkpoint.save(unit, arrays)
                advance(len(xs))
    return done | _pooled(scores, devices)


def run(
    *,
    noises: Any = tuple(simulate.NOISE_MODELS),
    scenarios: Any = ("null", "1", "2", "3"),
    lengths: Iterable[int] | int = (500, 1000),
    methods: Any = ("barbs",),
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
        methods: Built-in names, `Barbs` settings, or functions of a series that return its change points.
            This and the first two may be dicts, whose keys label the results.
        replications: Series per cell. Replication i depends only on the key, the cell's labels and i.
        key: An integer seed or a JAX key.
        folder: Where to keep finished work. Running the same study there again resumes it.
        mesh: Devices for BARBS. If it spans processes, all call this function and share the work.
        progress: Whether to show a progress bar. By default long runs show one in a terminal or notebook.
    """
    with together(devices := mesh_devices(mesh)), jax.transfer_guard("allow"):
        grid = Grid.of(noises, scenarios, lengths, methods, replications, key)
        checkpoint = None if folder is None else Checkpoint(Path(folder), grid.settings(), grid.revisions)
        done = _complete(grid, checkpoint, devices, progress)
    cells = defaultdict(list)
    for unit in dict.fromkeys([*grid.units(), *done]):
        cells[unit.noise, unit.scenario, unit.n, unit.method].append(done[unit])
    return StudyResult._from_rows([(*cell, *row) for cell, blocks in cells.items() for row in summarise(blocks)])
