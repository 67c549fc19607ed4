"""Running a study's grid."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from barbs_jax import simulate
from barbs_jax._drivers.devices import gather, mesh_devices, spans_processes
from barbs_jax._drivers.options import Key
from barbs_jax._edges.progress import progress_bar
from barbs_jax.study._checkpoint import Checkpoint
from barbs_jax.study._grid import Grid, Unit
from barbs_jax.study._methods import run_method
from barbs_jax.study._result import StudyResult
from barbs_jax.study._scoring import score, summarise

Scores = dict[Unit, dict[str, np.ndarray]]


def _in_every_process(step: Callable[[], Scores], together: bool) -> Scores:
    """Run a step and pool its scores. A failure in one process is raised in all, so that none is left waiting."""
    if not together:
        return step()
    try:
        scores = step()
    except Exception as error:
        gather(f"Process {jax.process_index()} failed: {error}")
        raise
    shares: list[Any] = gather(scores)
    for failure in (share for share in shares if isinstance(share, str)):
        raise RuntimeError(failure)
    return {unit: scores for share in shares for unit, scores in share.items()}


def _resume(grid: Grid, checkpoint: Checkpoint | None) -> Scores:
    if checkpoint is None:
        return {}
    checkpoint.check()
    return {unit: score(arrays, unit.n) for unit in grid.units() if (arrays := checkpoint.load(unit))}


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
    grid, devices = Grid.of(noises, scenarios, lengths, methods, replications, key), mesh_devices(mesh)
    checkpoint = None if folder is None else Checkpoint(Path(folder), grid.settings())
    together = spans_processes(devices)
    rank, processes = (jax.process_index(), jax.process_count()) if together else (0, 1)
    if folder is not None and jax.process_count() > processes:
        raise ValueError(
            "With several processes and a folder, pass a mesh over all of them, so that they share the work."
        )
    own_mesh = mesh and Mesh(
        np.array([device for device in devices if device.process_index == jax.process_index()]), "series"
    )

    done = _in_every_process(lambda: _resume(grid, checkpoint), together)
    pending = [
        list(units) for _, units in groupby((unit for unit in grid.units() if unit not in done), lambda unit: unit[:4])
    ]
    mine = pending[rank::processes]

    def work() -> Scores:
        scores = {}
        if checkpoint and rank == 0:
            checkpoint.create()
        with progress_bar("Study", sum(grid.size(unit) for units in mine for unit in units), progress) as advance:
            for units in mine:
                xs, truth, bootstrap_key = grid.simulate(units[0])
                for unit in units:
                    arrays = run_method(unit.method, grid.methods[unit.method], xs, bootstrap_key, own_mesh)
                    arrays["truth"] = truth
                    scores[unit] = score(arrays, unit.n)
                    if checkpoint:
                        checkpoint.save(unit, arrays)
                    advance(len(xs))
        return scores

    done |= _in_every_process(work, together)
    cells = defaultdict(list)
    for unit in grid.units():
        cells[unit.noise, unit.scenario, unit.n, unit.method].append(done[unit])
    return StudyResult._from_rows([(*cell, *row) for cell, blocks in cells.items() for row in summarise(blocks)])
