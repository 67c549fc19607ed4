"""Compiled programs that are kept between runs."""

import errno
import os
import zipfile

import jax
import numpy as np
import pytest
from helpers import steps

import barbs_jax as bx
from barbs_jax._drivers import cache, compiling, waiting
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
    (file := tmp_path / "package" / source).parent.mkdir(parents=True)
    (tmp_path / "package" / "__init__.py").write_text("VERSION = 1")

    def run_with(text):
        file.write_text(text)
        monkeypatch.setattr(cache, "_SOURCE", cache._hash_of_source(tmp_path / "package"))
        return run()

    assert [run_with("LIMIT = 1"), run_with("LIMIT = 1"), run_with("LIMIT = 2")] == [True, False, matters]


def test_the_environment_chooses_until_use_cache_is_called(run, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_chosen", [])
    monkeypatch.setenv("XDG_CACHE_HOME", str(home := tmp_path / "home"))
    monkeypatch.setenv("BARBS_CACHE", "OFF")
    assert [run(), run(), home.exists()] == [True, True, False]
    monkeypatch.delenv("BARBS_CACHE")
    assert [run(), run(), len(list(home.glob("barbs-jax/*")))] == [True, False, 1]
    monkeypatch.setenv("BARBS_CACHE", str(tmp_path / "kept"))
    assert [run(), run(), len(files(tmp_path))] == [True, False, 1]
    bx.use_cache(False)
    assert run()
    monkeypatch.setenv("BARBS_CACHE", "0")
    bx.use_cache()
    assert not run()


def test_a_user_without_a_home_gets_no_folder_named_for_one(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bx.use_cache("~nobody-of-this-name/kept")
    assert [run(), run(), list(tmp_path.iterdir())] == [True, True, []]


def test_a_kept_program_that_cannot_be_loaded_is_compiled_again(run, monkeypatch):
    run()
    monkeypatch.setattr(compiling.serialize_executable, "deserialize_and_load", lambda *_: 1 / 0)
    assert run()


@pytest.fixture
def watched(monkeypatch):
    """Be on a terminal, where the first wait is announced at once."""
    for name, value in {"is_watched": lambda: True, "_PATIENCE": 0, "_PAUSE": 1e6, "_wait": waiting._Wait()}.items():
        monkeypatch.setattr(waiting, name, value)


def test_compiling_is_announced_once_and_loading_is_not(run, watched, capsys, monkeypatch):
    run(2), run(3)
    notice = "barbs: compiling for this kind of analysis. This happens once: later runs reuse it.\n"
    assert capsys.readouterr() == ("", notice)
    monkeypatch.setattr(waiting, "_PAUSE", 0)
    run(2)
    assert capsys.readouterr() == ("", "")
    run(4)
    assert notice in capsys.readouterr().err


@pytest.mark.parametrize(("name", "value"), [("is_watched", lambda: False), ("_PATIENCE", 1e3)])
def test_a_short_or_unwatched_wait_is_not_announced(run, watched, capsys, monkeypatch, name, value):
    monkeypatch.setattr(waiting, name, value)
    run()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("folder", "words"), [(False, "the cache is off"), ("/dev/null/kept", "until BARBS_CACHE")])
def test_the_notice_promises_no_reuse_if_nothing_can_be_kept(run, watched, capsys, folder, words):
    bx.use_cache(folder)
    run()
    assert words in capsys.readouterr().err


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


def test_a_folder_that_cannot_be_used_leaves_programs_to_jaxs_own_cache(run, tmp_path, monkeypatch):
    texts, compile_for = set(), compiling.compile_for
    monkeypatch.setattr(compiling, "compile_for", lambda *given: texts.add(given[1].as_text()) or compile_for(*given))
    (tmp_path / "kept").write_text("in the way")
    assert [run(), run(), len(texts)] == [True, True, 1]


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
def test_the_library_and_the_command_share_their_programs_unasked(tmp_path, start_python, monkeypatch):
    monkeypatch.delenv("BARBS_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(home := tmp_path / "home"))
    for name, n in (("a.csv", 40), ("b.csv", 1000), ("c.csv", 3000)):
        np.savetxt(tmp_path / name, steps(0, n))

    def finished(*arguments):
        process = start_python(*arguments, cwd=tmp_path)
        output, errors = process.communicate(timeout=300)
        assert process.returncode == 0
        assert all(line.startswith("barbs: read") for line in errors.splitlines())
        return output

    expected = finished("-m", "barbs_jax", "detect", "b.csv", "--method", "barbs", "--alpha", "0.01", "--no-cache")
    assert not home.exists()
    finished("-c", "import barbs_jax as bx, numpy as np; print(bx.detect(np.loadtxt('a.csv'), method='barbs'))")
    kept = {file: file.stat().st_ino for file in home.rglob("*.barbs-program")}
    assert kept
    assert finished("-m", "barbs_jax", "detect", "b.csv", "--method", "barbs", "--alpha", "0.01") == expected
    assert kept == {file: file.stat().st_ino for file in home.rglob("*.barbs-program")}
    finished("-m", "barbs_jax", "detect", "c.csv", "--method", "barbs")  # too long for the smaller tables alone
    more = {file: file.stat().st_ino for file in home.rglob("*.barbs-program")}
    assert (len(more), more | kept) == (len(kept) + 1, more)


def test_a_mistaken_folder_is_refused():
    with pytest.raises(TypeError, match="must be a path"):
        bx.use_cache(3)


def test_a_zipped_package_is_known_by_its_source(tmp_path):
    hashes = []
    for name, source in ("a.py", "one"), ("a.py", "two"), ("a.txt", "none"):
        with zipfile.ZipFile(tmp_path / f"{source}.zip", "w") as archive:
            archive.writestr(f"package/inner/{name}", source)
        hashes.append(cache._hash_of_source(zipfile.Path(tmp_path / f"{source}.zip", "package/")))
    assert len(set(hashes)) == 3
    assert hashes[2] is None


@pytest.mark.slow
def test_a_thread_that_outlives_the_main_one_can_compile(start_python):
    work = "threading.main_thread().join(); bx.detect(np.sin(range(30))); "
    work += "print(bx.cusum_test(np.arange(100) // 50 + np.sin(range(100)) / 9).location)"
    code = f"import threading, numpy as np, barbs_jax as bx\ndef work(): {work}\nthreading.Thread(target=work).start()"
    assert start_python("-c", code).communicate()[0] == "50\n"
