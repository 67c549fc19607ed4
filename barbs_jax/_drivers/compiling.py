"""``jax.jit`` with the compiler settings that suit the host drivers' programs, and affect no other program."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

# Both concern the CPU alone. Wide vectors speed up the unrolled walks, and a serial schedule spares the many small
# operations of one level their hand-overs between threads.
_SETTINGS = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}


@cache
def _settings() -> dict[str, Any] | None:
    """Return the settings, or None if this version of XLA does not know them."""
    try:
        jax.jit(lambda value: value, compiler_options=_SETTINGS).lower(np.int32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _SETTINGS


def program(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function on first use, with the named keyword arguments static."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = cache(lambda: jax.jit(function, static_argnames=static, compiler_options=_settings()))

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            return compiled()(*args, **kwargs)

        return call

    return decorate
