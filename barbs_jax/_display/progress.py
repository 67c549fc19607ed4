"""A progress bar that appears only once a run proves long."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from barbs_jax._drivers.waiting import is_watched

_PATIENCE = 2.0  # seconds


@contextmanager
def progress_bar(description: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar from any thread. With ``show`` None, only watched long runs get one."""
    if not (is_watched() if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm

    lock, delay = threading.Lock(), 0 if show else _PATIENCE
    with tqdm(desc=description, total=total, unit_scale=total > 10**5, leave=bool(show), delay=delay) as bar:

        def advance(steps: int) -> None:
            with lock:
                bar.update(min(steps, total - bar.n))

        yield advance
