"""``jax.jit`` with the compiler settings that suit the host drivers' programs, and affect no other program."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

# All concern the CPU. Wide vectors speed up the unrolled walks, and a serial schedule spares the many small operations
# of one level their hand-overs between threads.
_FOR_SPEED = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
_FOR_START_UP = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
_ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_wanted = [_FOR_SPEED]


def favour_start_up() -> None:
    """Make this process compile sooner and run slower, for one small job. It has no effect once a program has run."""
    _wanted.insert(0, _FOR_SPEED | _FOR_START_UP)


@cache
def _settings(threaded: bool) -> dict[str, Any] | None:
    """Return the first of the wanted settings that this version of XLA knows."""
    for wanted in _wanted:
        settings = wanted if threaded else wanted | _ONE_THREAD
        try:
            jax.jit(lambda value: value, compiler_options=settings).lower(np.int32(0)).compile()
        except jax.errors.JaxRuntimeError:
            continue
        return settings
    return None


def program(*static: str, threaded: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function on first use, with the named keyword arguments static.

    Unless ``threaded``, a CPU does not split its loops between threads, which for small ones costs more than it saves.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = cache(lambda: jax.jit(function, static_argnames=static, compiler_options=_settings(threaded)))

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            return compiled()(*args, **kwargs)

        return call

    return decorate
