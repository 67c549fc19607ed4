"""Shared settings: strict type promotion, four simulated devices, and repeatable property tests."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from jax.experimental.compilation_cache import compilation_cache

from barbs_jax._drivers import cache

os.environ[cache.VARIABLE] = "off"  # test_cache.py turns it on, for folders of its own
# Most programs here run once, so XLA does not optimise them. The host's programs set their own effort.
jax.config.update("jax_disable_most_optimizations", True)
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
if jax.__version_info__ < (0, 11):  # which still has the older code generator, and that takes less than half as long
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false"
# Tracing is a third of the time. It makes millions of objects that all stay alive, and notes where each was made.
gc.set_threshold(200_000)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_num_cpu_devices", 4)
matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def share_compiled_programs(tmp_path_factory):
    """Compiling is most of the suite's time, so workers and child processes share one cache for this run."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    for name, value in (("jax_compilation_cache_dir", str(folder)), ("jax_persistent_cache_min_compile_time_secs", 0)):
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)
    compilation_cache.reset_cache()


@pytest.fixture(autouse=True)
def leave_the_users_cache_alone(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.setattr(cache, "_chosen", [])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def start_python():
    """Start Python in a process of its own that can import the tests' helpers, and kill it at the end."""
    started = []

    def start(*arguments, **options):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "JAX_PLATFORMS": "cpu"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
