"""Compiled programs that are kept between runs."""

import errno
import os

import jax
import numpy as np
import pytest
from helpers import steps

import barbs_jax as bx
from barbs_jax._drivers import cache, compiling
from barbs_jax._drivers.devices import own_settings


@pytest.fixture
def run(tmp_path):
    """Return a function that runs a small program as a new process would, and says whether it had to be traced."""

    def run(factor=2):
        traces = []

        def scale(factor, x):
            traces.append(factor)
            return {"scaled": jax.numpy.sin(x) * factor}

        with own_settings(device := jax.devices()[0]):
            result = compiling.Program(scale)(factor, device, np.arange(3.0))
        np.testing.assert_allclose(result["scaled"], np.sin(np.arange(3.0)) * factor)
        return bool(traces)

    bx.use_cache(tmp_path / "kept")
    yield run
    bx.use_cache(False)


def files(tmp_path):
    return list((tmp_path / "kept").iterdir())


def test_a_program_is_traced_once_and_only_while_the_cache_is_on(run, tmp_path):
    assert [run(), run(), run(3), run()] == [True, False, True, False]
    bx.use_cache(False)
    assert [run(), run(4), len(files(tmp_path))] == [True, True, 2]


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: old[:-900] + bytes(50) + old[-850:]]
)
def test_a_damaged_or_half_written_program_is_replaced(run, tmp_path, damage):
    run()
    (file,) = files(tmp_path)
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [True, False]


def test_a_program_under_another_name_or_from_another_version_is_not_used(run, tmp_path, monkeypatch):
    run(2), run(3)
    first, second = files(tmp_path)
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1]), second.write_bytes(contents[0])
    assert [run(2), run(3), run(2)] == [True, True, False]
    monkeypatch.setattr(cache, "_circumstances", lambda: b"another version")
    assert run(2)


@pytest.mark.parametrize(
    ("source", "matters"),
    [("top.py", True), ("_a/b.py", True), ("_a/b/c/deep.py", True), ("_a/__pycache__/b.cpython-311.pyc", False)],
)
def test_an_edit_at_any_depth_of_the_package_retires_the_programs(run, tmp_path, monkeypatch, source, matters):
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "package")
    monkeypatch.setattr(cache, "_circumstances", cache._circumstances.__wrapped__)
    (file := tmp_path / "package" / source).parent.mkdir(parents=True)
    file.write_text("LIMIT = 1")
    assert [run(), run()] == [True, False]
    file.write_text("LIMIT = 2")
    assert run() == matters


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_costs_only_time(run, tmp_path, monkeypatch, code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    run()
    monkeypatch.setattr(os, "fsync", fail)
    monkeypatch.setattr(os, "utime", fail)
    assert [run(), run(3), run(3), len(files(tmp_path))] == [False, True, True, 1]


def test_a_file_in_the_folders_place_or_a_shared_folder_is_left_alone(run, tmp_path):
    (tmp_path / "kept").write_text("mine")
    assert [run(), run(), (tmp_path / "kept").read_text()] == [True, True, "mine"]
    (tmp_path / "kept").unlink()
    run()
    (tmp_path / "kept").chmod(0o777)
    assert run()


def test_the_least_recently_used_go_first_and_other_files_stay(run, tmp_path):
    run(2)
    (first,) = files(tmp_path)
    (note := tmp_path / "kept" / "note.txt").write_text("mine" * 10**4)
    bx.use_cache(tmp_path / "kept", max_bytes=int(2.5 * first.stat().st_size))
    run(3)
    for file in files(tmp_path):
        os.utime(file, (0, 0))
    assert [run(2), run(4), run(2), run(3), note.exists()] == [False, True, False, True, True]


@pytest.mark.slow
def test_the_command_keeps_its_programs_for_any_short_file_and_the_library_writes_nothing(
    tmp_path, start_python, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(home := tmp_path / "home"))
    for name, n in (("a.csv", 40), ("b.csv", 3000)):
        np.savetxt(tmp_path / name, steps(0, n))

    def finished(*arguments):
        process = start_python(*arguments, cwd=tmp_path)
        output, errors = process.communicate(timeout=300)
        assert process.returncode == 0
        assert all(line.startswith("barbs: read") for line in errors.splitlines())
        return output

    finished("-c", "import barbs_jax as bx; print(bx.detect([0, 1, 0] * 9))")
    expected = finished("-m", "barbs_jax", "detect", "b.csv", "--alpha", "0.01", "--no-cache")
    assert not home.exists()
    finished("-m", "barbs_jax", "detect", "a.csv")
    kept = {file: file.stat().st_ino for file in home.rglob("*.barbs-program")}
    assert kept
    assert finished("-m", "barbs_jax", "detect", "b.csv", "--alpha", "0.01") == expected
    assert kept == {file: file.stat().st_ino for file in home.rglob("*.barbs-program")}


def test_a_mistaken_folder_is_refused():
    with pytest.raises(TypeError, match="must be a path"):
        bx.use_cache(3)
