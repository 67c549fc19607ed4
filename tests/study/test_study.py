"""The study runner and its checkpoints."""

import errno
import os
import shutil
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from barbs_jax import baselines, simulate, study
from barbs_jax._drivers import batch
from barbs_jax.study import _paper

SMALL = {"noises": "AR", "scenarios": 1, "lengths": 50, "methods": "bai", "replications": 300}


def series_seen(**changes):
    seen = {"first": [], "second": []}

    def recorder(name):
        def record(x):
            seen[name].append(x.copy())
            x[:] = 0
            return []

        return record

    study.run(**SMALL | {"methods": {name: recorder(name) for name in seen}} | changes)
    np.testing.assert_array_equal(seen["first"], seen["second"])
    return np.array(seen["first"])


def test_all_methods_see_series_that_depend_only_on_key_cell_and_number():
    series = series_seen()
    assert len(np.unique(series[:, 0])) == 300
    np.testing.assert_array_equal(series_seen(replications=7), series[:7])
    np.testing.assert_array_equal(series_seen(noises=["IID", "AR"])[300:], series)
    assert not np.array_equal(series_seen(key=1), series)


def test_figures_and_standard_errors_are_those_of_the_replications():
    counts = np.array([len(baselines.bai(x)) for x in series_seen()])
    figures = study.run(**SMALL).to_frame().set_index("measure")
    assert figures.loc["found", "value"] == pytest.approx(counts.mean())
    assert figures.loc["found", "se"] == pytest.approx(counts.std(ddof=1) / np.sqrt(300))
    assert figures.loc["right_count", "value"] == pytest.approx((counts == 1).mean())


def test_the_users_noise_and_scenario_and_the_outputs():
    def uniform(key, n):
        return jax.random.uniform(key, (n,))

    def cliff(_, noise):
        return simulate.add_changes(noise, [60], [9.0])

    methods = {"a|b_%": study.Barbs(window=4, alpha=0.001), "hr": study.Barbs(window=4, intervals="hr")}
    result = study.run(noises=[uniform], scenarios=["null", cliff], lengths=200, methods=methods, replications=1)
    figures = result.to_frame().set_index(["scenario", "method", "measure"])["value"].sort_index()
    assert (figures["cliff", "a|b_%", "s_star"], figures["cliff", "hr", "coverage_1"]) == (1, 1)
    assert r"| 200 | a\|b\_% | 1.00 |" in result.to_markdown()
    assert r"200 & a|b\_\% & 1.00 &" in result.to_latex()
    assert len(result.plot_false_alarms().axes[0].containers) == 2


def test_the_paper_runs_its_three_parts(monkeypatch, tmp_path):
    parts = {
        name: part | {"noises": "AR", "lengths": 200, "scenarios": part["scenarios"][:1]}
        for name, part in _paper.PARTS.items()
    }
    monkeypatch.setattr(_paper, "PARTS", parts)
    frame = study.paper(replications=1, folder=tmp_path).to_frame()
    assert frame.groupby("scenario")["method"].nunique().to_dict() == {"1": 7, "0": 7, "a": 3}
    assert {path.parent.name for path in tmp_path.glob("*/study.json")} == set(parts)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"methods": "magic"}, "no method 'magic'"),
        ({"methods": [lambda _: [0]]}, "from 1 to 49"),
        ({"methods": [lambda _: [], lambda _: [1]]}, "Pass a dict"),
        ({"methods": [study.Barbs(window=40)]}, "too large"),
        ({"noises": [lambda key, n: simulate.iid(key, n) / 0]}, "finite"),
        ({"noises": [lambda key, n: np.asarray(simulate.iid(key, n))]}, "jax.random"),
        ({"replications": 0}, "replications"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        study.run(**SMALL | changes)


def as_stored(result):
    """Return the figures that the stored samples have, under the names that they had."""
    frame = result.to_frame().query("measure != 'power' and not measure.str.match('coverage|length')")
    return frame.assign(measure=frame["measure"].str.removeprefix("paper_")).reset_index(drop=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("changes", [{"key": 1}, {"methods": {"bai": partial(baselines.bai, alpha=0.1)}}])
def test_other_settings_are_refused_and_lose_nothing(tmp_path, changes):
    study.run(**SMALL, folder=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"other {next(iter(changes))}"):
        study.run(**SMALL | changes, folder=tmp_path)
    assert contents(tmp_path) == before
    (tmp_path / "study.json").unlink()
    with pytest.raises(ValueError, match="other settings"):
        study.run(**SMALL | changes, folder=tmp_path)


@pytest.mark.parametrize("pattern", ["study.json", "units/*.npz"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data[:70] + b"\xff" * 9 + data[79:]]
)
def test_a_damaged_file_is_named_and_only_it_is_redone(tmp_path, pattern, damage):
    expected, path = study.run(**SMALL, folder=tmp_path).to_frame(), min(tmp_path.glob(pattern))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=f"{path.name} is damaged"):
        study.run(**SMALL, folder=tmp_path)
    path.unlink()
    pd.testing.assert_frame_equal(study.run(**SMALL, folder=tmp_path).to_frame(), expected)


def test_a_full_disk_keeps_finished_work(tmp_path, monkeypatch):
    room = [True, True]

    def sync(_):
        if not room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        room.pop()

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(OSError, match="No space left"):
            study.run(**SMALL, folder=tmp_path)
    assert sorted(path.suffix for path in contents(tmp_path)) == [".json", ".npz"]
    pd.testing.assert_frame_equal(study.run(**SMALL, folder=tmp_path).to_frame(), study.run(**SMALL).to_frame())


def test_a_checkpoint_in_format_1_still_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / "study-1", tmp_path / "study")
    before = contents(folder)
    frame = as_stored(study.run(**SMALL | {"methods": ["barbs", "bai"], "replications": 20}, folder=folder))
    assert contents(folder) == before
    pd.testing.assert_frame_equal(frame, pd.read_csv(folder / "results.csv", dtype={"scenario": str}))


def test_results_of_the_earlier_calibrated_procedure_open_whole_and_are_never_pooled(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "_WORTH_A_PROGRAM", 1000)  # so that the series take turns in programs that exist
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / "study-1-calibrated", tmp_path / "study")
    grid = {"noises": "AR", "scenarios": 1, "lengths": 50, "methods": ["barbs", "calibrated"], "replications": 260}
    before, stored = contents(folder), pd.read_csv(folder / "results.csv", dtype={"scenario": str})
    pd.testing.assert_frame_equal(as_stored(study.run(**grid, folder=folder)), stored)
    assert contents(folder) == before

    next(path for path in folder.glob("units/*") if '1, "calibrated"' in str(np.load(path)["stamp"])).unlink()
    kept, fresh = contents(folder), as_stored(study.run(**grid))
    assert not fresh.equals(stored)
    for _ in range(2):
        resumed = as_stored(study.run(**grid, folder=folder))
        earlier = resumed["method"] == "calibrated (earlier procedure)"
        pd.testing.assert_frame_equal(resumed[~earlier], fresh)
        assert resumed[earlier]["replications"].max() == 256
    assert kept.items() <= contents(folder).items()


@pytest.mark.parametrize("complete", [True, False])
def test_units_from_before_the_second_look_open_and_are_never_pooled(tmp_path, monkeypatch, complete):
    monkeypatch.setattr(batch, "_WORTH_A_PROGRAM", 1000)
    grid = {"noises": ["IID", "AR"], "scenarios": 1, "lengths": 50, "methods": "calibrated", "replications": 4}
    with monkeypatch.context() as earlier:
        earlier.setattr("barbs_jax.study._grid.Grid.revisions", {"calibrated": ["", "revised"]})
        stored = study.run(**grid, folder=tmp_path).to_frame()
    if not complete:
        min(tmp_path.glob("units/*")).unlink()
    resumed = study.run(**grid, folder=tmp_path).to_frame()
    assert set(resumed["method"]) == {"calibrated"} | (set() if complete else {"calibrated (earlier procedure)"})
    assert len(list(tmp_path.glob("units/*"))) == (2 if complete else 3)
    assert resumed.equals(stored) == complete
