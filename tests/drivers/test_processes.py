"""Real processes: two that work together over the loopback interface, and one that is killed."""

import json
import socket
import time

import distributed_job
import pandas as pd
import pytest

from barbs_jax import study

STUDY = """
import sys, time
from barbs_jax import baselines, study

def slow(x):
    time.sleep(float(sys.argv[2]))
    return baselines.bai(x)

result = study.run(noises="AR", scenarios=1, lengths=50, methods=[slow], replications=1100, folder=sys.argv[1])
result.to_csv(sys.argv[1] + "/results.csv")
"""


@pytest.mark.slow
def test_two_processes_fail_together_decide_as_one_does_and_write_different_files(tmp_path, start_python):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    processes = [start_python(distributed_job.__file__, tmp_path / "two", port, rank) for rank in (0, 1)]
    expected, written = distributed_job.run(tmp_path / "one", None), []
    for process in processes:
        output, errors = process.communicate(timeout=300)
        assert process.returncode == 0, errors
        raised, answer, files = json.loads(output.splitlines()[-1])
        for cause, message in zip(("alpha must be", "at least 10", "by zero"), raised, strict=True):
            assert cause in message
        assert answer == expected
        assert files
        written += files
    assert len(written) == len(set(written)) == 3


@pytest.mark.slow
def test_a_killed_study_ends_as_an_unbroken_one(tmp_path, start_python):
    (script := tmp_path / "job.py").write_text(STUDY)
    units, process = tmp_path / "study" / "units", start_python(script, tmp_path / "study", 0.005)
    while not list(units.glob("*.npz")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    process.kill()
    process.wait()
    finished = {path: path.stat().st_mtime_ns for path in units.glob("*.npz")}
    assert 1 <= len(finished) < 5

    resumed = start_python(script, tmp_path / "study", 0)
    assert resumed.wait(timeout=300) == 0, resumed.stderr.read()
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    unbroken = study.run(noises="AR", scenarios=1, lengths=50, methods={"slow": "bai"}, replications=1100)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "study" / "results.csv", dtype={"scenario": str}), unbroken.to_frame()
    )
