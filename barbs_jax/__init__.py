"""Change points in time series, with error control under dependent, nonstationary noise."""

import concurrent.futures.thread  # noqa: F401  # SciPy loads this, which fails once the main thread has ended
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from barbs_jax import adapters, baselines, datasets, metrics, monitor, simulate, study
    from barbs_jax._api.alarm import Alarm
    from barbs_jax._api.batch_result import BatchResult
    from barbs_jax._api.building_blocks import (
        argmax_quantiles,
        block_differences,
        bootstrap_draws,
        cusum_path,
        local_long_run_variance,
        select_window,
    )
    from barbs_jax._api.cusum_result import CusumTest
    from barbs_jax._api.detecting import cusum_test, detect, detect_batch, scan_windows
    from barbs_jax._api.detection import Detection
    from barbs_jax._api.monitoring import Monitor
    from barbs_jax._api.padded import detect_padded
    from barbs_jax._api.padded_result import PaddedResult
    from barbs_jax._api.window_scan import WindowScan
    from barbs_jax._diagnostics import ModelWarning
    from barbs_jax._drivers.cache import use_cache
    from barbs_jax._own_model import Model
    from barbs_jax._status import Status

__version__ = "0.1.0"

__all__ = [
    "Alarm",
    "BatchResult",
    "CusumTest",
    "Detection",
    "Model",
    "ModelWarning",
    "Monitor",
    "PaddedResult",
    "Status",
    "WindowScan",
    "adapters",
    "argmax_quantiles",
    "baselines",
    "block_differences",
    "bootstrap_draws",
    "cusum_path",
    "cusum_test",
    "datasets",
    "detect",
    "detect_batch",
    "detect_padded",
    "local_long_run_variance",
    "metrics",
    "monitor",
    "scan_windows",
    "select_window",
    "simulate",
    "study",
    "use_cache",
]

# Names load on first use, so that `barbs --help` needs no JAX and `detect` needs no equinox or pandas.
_SUBMODULES = ("adapters", "baselines", "datasets", "metrics", "monitor", "simulate", "study")
_HOMES = (
    "_own_model",
    "_api.detecting",
    "_api.batch_result",
    "_api.cusum_result",
    "_api.detection",
    "_diagnostics",
    "_api.window_scan",
    "_status",
    "_drivers.cache",
    "_api.building_blocks",
    "_api.monitoring",
    "_api.padded",
)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"{__name__}.{home}")
        if hasattr(module, name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
