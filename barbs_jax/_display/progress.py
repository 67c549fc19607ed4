"""A progress bar that appears only once a run proves long."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from barbs_jax._drivers.waiting import is_watched

_PATIENCE = 2.0  # seconds


@contextmanager
def progress_bar(description: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar from any thread. With ``show`` None, only watched long runs get one."""
    wanted = is_watched() if show is None else show
    due, lock = time.monotonic() + (0 if show else _PATIENCE), threading.Lock()
    bar: Any = None
    done = 0

    def advance(steps: int) -> None:
        nonlocal bar, done
        with lock:
            steps, done = min(steps, total - done), min(done + steps, total)
            if bar is not None:
                bar.update(steps)
            elif wanted and time.monotonic() >= due:
                from tqdm import tqdm

                bar = tqdm(desc=description, total=total, initial=done, unit_scale=total > 10**5, leave=bool(show))

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
