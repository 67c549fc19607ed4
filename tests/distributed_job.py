"""The job of test_processes.py. As a script it is one of two processes: ``distributed_job.py FOLDER PORT RANK``."""

import json
import sys

import jax
from helpers import paper, steps

import barbs_jax as bx


def run(folder, mesh):
    batch = paper.detect_batch([steps(seed) for seed in range(3)], bootstrap="compressed", mesh=mesh)
    test = bx.cusum_test(steps(0, means=[0]), n_resamples=300_001, bootstrap="compressed", mesh=mesh)
    study = bx.study.run(noises=["IID", "AR"], scenarios=1, lengths=200, replications=1, folder=folder, mesh=mesh)
    figures = study.to_frame()["value"].round(6).fillna(-1).tolist()
    return [
        batch.changepoints.tolist(),
        [each.pvalues.tolist() for each in batch],
        test.pvalue,
        test.critical_value,
        figures,
    ]


def failures(mesh, rank):
    """Return what each entry point raises here, when only process 1 has been given something wrong."""
    x, raised = steps(0), []
    for call in (
        lambda: paper.detect_batch([x, x], alpha=0.05 + rank, bootstrap="compressed", mesh=mesh),
        lambda: bx.cusum_test(x[: 240 - 235 * rank], bootstrap="compressed", mesh=mesh),
        lambda: bx.study.run(
            noises=["IID", "AR"],
            scenarios=1,
            lengths=200,
            replications=1,
            methods=lambda x: [1 // (1 - rank)],
            mesh=mesh,
        ),
    ):
        try:
            call()
        except Exception as error:
            raised.append(str(error))
    return raised


if __name__ == "__main__":
    from barbs_jax.study import _checkpoint

    folder, port, rank = sys.argv[1:]
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
    written, write = [], _checkpoint.write_atomically
    _checkpoint.write_atomically = lambda path, *args, **options: (
        written.append(path.name) or write(path, *args, **options)
    )
    mesh = jax.sharding.Mesh(jax.devices(), "work")
    print(json.dumps([failures(mesh, int(rank)), run(folder, mesh), written]))
