"""Waiting for the compiler, and telling whoever watches why nothing happens.

A first answer needs several programs, none of which takes long by itself. So waits that follow closely on each other
count as one, which is announced once.
"""

import contextlib
import math
import sys
import threading
import time
from concurrent import futures
from dataclasses import dataclass

from barbs_jax._drivers import cache
from barbs_jax._drivers.devices import Result

# Seconds of waiting before it is announced. Hardly any wait that lasts so long ends within two seconds.
_PATIENCE = 1.5
_PAUSE = 2.0  # seconds without waiting, after which the next wait is a new one


def is_watched() -> bool:
    """Return whether this is a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _notice() -> str:
    if (folder := cache.in_use()) is None:
        return "This happens once in each process, since the cache is off."
    if not folder.is_writable():
        return f"This happens once in each process, until {cache.VARIABLE} names a folder that only you can write to."
    return "This happens once: later runs reuse it."


@dataclass
class _Wait:
    due: float = math.inf  # when it is to be announced
    ended: float = -math.inf
    waiters: int = 0


_wait, _lock = _Wait(), threading.Lock()


def result_of(compiling: futures.Future[Result]) -> Result:
    """Wait for some of the compiler's work. The notice comes from this thread, so a notebook shows it in its cell."""
    with _lock:
        if not _wait.waiters and time.monotonic() > _wait.ended + _PAUSE:
            _wait.due = time.monotonic() + _PATIENCE if is_watched() else math.inf
        _wait.waiters += 1
    try:
        if (due := _wait.due) < math.inf and futures.wait([compiling], max(due - time.monotonic(), 0)).not_done:
            with _lock, contextlib.suppress(OSError):
                if _wait.due < math.inf:
                    _wait.due = math.inf
                    print(f"barbs: compiling for this kind of analysis. {_notice()}", file=sys.stderr, flush=True)
        return compiling.result()
    finally:
        with _lock:
            _wait.waiters, _wait.ended = _wait.waiters - 1, time.monotonic()
