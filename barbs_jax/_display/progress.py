"""A progress bar that appears only once a run proves long."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from barbs_jax._drivers.waiting import is_watched

_PATIENCE = 2.0  # seconds


@contextmanager
def progress_bar(
    description: str, total: int, show: bool | None, *, is_minor: bool = False
) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar from any thread.

    With ``show`` None, only watched long runs get one. A minor stage gets one only if it proves long.
    """
    if not (is_watched() if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm

    lock, stays = threading.Lock(), bool(show) and not is_minor
    delay = 0 if stays else _PATIENCE
    with tqdm(desc=description, total=total, unit_scale=total > 10**5, leave=stays, delay=delay) as bar:

        def advance(steps: int) -> None:
            with lock:
                bar.update(min(steps, total - bar.n))

        yield advance
