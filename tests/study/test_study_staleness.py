"""A study never answers for a model other than the one that it was given."""

import dataclasses
import json
import shutil
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from test_study import SMALL, as_stored, contents, series_seen

from barbs_jax import simulate, study
from barbs_jax._options import Options
from barbs_jax.study import _methods
from barbs_jax.study._fingerprint import fingerprint

STORED = Path(__file__).parents[1] / "stored"
SCALE, CALLS = 1.0, 0


def scaled(key, n, scale):
    return scale * simulate.iid(key, n)


def scale_one(carry, value):
    return carry, SCALE * value


def scanned(key, n):
    return jax.lax.scan(scale_one, 0, simulate.iid(key, n))[1]


class Module(eqx.Module):
    scale: jax.Array

    def __call__(self, key, n):
        return scaled(key, n, self.scale)


@dataclasses.dataclass(slots=True)
class Model:
    scale: float

    def rescale(self, scale):
        self.scale = scale

    def draw(self, key, n):
        return scaled(key, n, self.scale)


def closing_over(value):
    return lambda key, n: scaled(key, n, value.scale)


def module_with(scale):
    module = ModuleType("config")
    module.scale = scale
    return module


def without_source(scale):
    namespace = {"scaled": scaled}
    exec(f"def noise(key, n): return (lambda: scaled(key, n, {scale}))()", namespace)
    return namespace["noise"]


def updated(scale):
    scales = {"all": jnp.full(50, scale)}
    return lambda key, n: scaled(key, n, scales["all"].at[0].add(1))


HOLDERS = {
    "partial": lambda scale: partial(scaled, scale=jnp.array(scale)),
    "pytree partial": lambda scale: jax.tree_util.Partial(scaled, scale=jnp.array(scale)),
    "default": lambda scale: lambda key, n, scale=scale: scaled(key, n, scale),
    "long array": lambda scale: closing_over(jnp.ones(5000).at[2500].set(scale)),
    "nested": lambda scale: closing_over({"a": [{"b": ([scale],)}]}),
    "key": lambda scale: closing_over(jax.random.key(int(scale))),
    "frame": lambda scale: closing_over(pd.DataFrame({"scale": [scale]})),
    "namespace": lambda scale: closing_over(SimpleNamespace(scale=scale)),
    "class": lambda scale: closing_over(type("Settings", (), {"scale": scale})),
    "module": lambda scale: closing_over(module_with(scale)),
    "jit": lambda scale: jax.jit(closing_over(scale), static_argnums=1),
    "filter_jit": lambda scale: eqx.filter_jit(closing_over(scale)),
    "vmap": lambda scale: closing_over(jax.vmap(closing_over(scale))),
    "equinox": lambda scale: Module(jnp.array(scale)),
    "method": lambda scale: Model(scale).draw,
    "no source": without_source,
    "updated copy": updated,
}


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_a_parameter_counts_wherever_it_is_held(holder):
    assert fingerprint(holder(1.0)) == fingerprint(holder(1.0)) != fingerprint(holder(2.0))


def test_what_a_function_logs_is_not_a_setting():
    seen, counts, total = [], {"calls": 0}, 0

    class Counter:
        def __init__(self):
            self.log, self.count = [], 0

        def __call__(self, x):
            global CALLS
            nonlocal total
            seen.append(x)
            self.log.append(x)
            self.count += 1
            counts["calls"] += 1
            CALLS, total = CALLS + 1, total + 1

    method = Counter()
    before = fingerprint(method)
    method(1)
    assert fingerprint(method) == before


def test_a_changed_global_reaches_the_next_run_and_is_refused_by_the_folder(monkeypatch, tmp_path):
    settings = {"noises": [scanned], "scenarios": 0, "replications": 3}
    first = series_seen(**settings, folder=tmp_path)
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    np.testing.assert_array_equal(series_seen(**settings), 2 * first)
    with pytest.raises(ValueError, match="other noises"):
        series_seen(**settings, folder=tmp_path)


def test_an_equinox_module_is_a_noise_model(tmp_path):
    settings = {"scenarios": 0, "replications": 3}
    series = series_seen(noises={"IID": Module(jnp.array(2.0))}, **settings, folder=tmp_path)
    np.testing.assert_allclose(series, 2 * series_seen(noises="IID", **settings), rtol=1e-6)


def test_another_stream_of_random_bits_is_refused(tmp_path):
    study.run(**SMALL, folder=tmp_path)
    with jax.threefry_partitionable(False), pytest.raises(ValueError, match="other jax_threefry_partitionable"):
        study.run(**SMALL, folder=tmp_path)


def test_a_new_option_left_at_none_changes_no_fingerprint(monkeypatch):
    before = fingerprint(study.Barbs())
    later = dataclasses.make_dataclass("Later", [("unheard_of", int, None)], bases=(Options,), frozen=True)
    monkeypatch.setattr(_methods, "Options", later)
    assert fingerprint(study.Barbs()) == before


def own_study(shift=0.0):
    """Return the settings of the stored samples, which hold hashes of the source of these three functions."""
    offset, place = jnp.float32(shift), 20

    def noise(key, n):
        return offset + simulate.iid(key, n)

    def cliff(_, values):
        return simulate.add_changes(values, [place], [2.0])

    def steepest(x, least=1):
        return [least + np.abs(np.diff(x)).argmax()]

    return SMALL | {"noises": [noise], "scenarios": [cliff], "methods": [steepest, "bai"], "replications": 20}


@pytest.mark.parametrize(("sample", "version"), [("study-1-own", 1), ("study-2", 2)])
def test_a_stored_study_of_the_users_functions_opens_and_resumes(tmp_path, sample, version):
    folder = shutil.copytree(STORED / sample, tmp_path / "study")
    expected, before = pd.read_csv(folder / "results.csv"), contents(folder)
    pd.testing.assert_frame_equal(as_stored(study.run(**own_study(), folder=folder)), expected)
    assert contents(folder) == before
    min(folder.glob("units/*")).unlink()
    pd.testing.assert_frame_equal(as_stored(study.run(**own_study(), folder=folder)), expected)
    assert json.loads((folder / "study.json").read_text())["format_version"] == version
    with pytest.raises(ValueError, match="a study with other"):
        study.run(**own_study(shift=1.0), folder=folder)
