"""A progress bar that appears only once a run proves long."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from barbs_jax._drivers.waiting import is_watched

_PATIENCE = 2.0  # seconds


@contextmanager
def progress_bar(
    description: str, total: int | None, show: bool | None, *, is_minor: bool = False
) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar from any thread.

    With ``show`` None, only watched long runs get one. A minor stage gets one only if it proves long.
    Without a total, it counts the terms that are summed.
    """
    if not (is_watched() if show is None else show):
        yield lambda _: None
        return
    from tqdm import tqdm

    lock, stays = threading.Lock(), bool(show) and not is_minor
    delay = 0 if stays else _PATIENCE
    units: dict[str, Any] = {"unit_scale": total is None or total > 10**5, "unit": "it" if total else " terms"}
    with tqdm(desc=description, total=total, miniters=1, leave=stays, delay=delay, **units) as bar:

        def advance(steps: int) -> None:
            with lock:
                bar.update(steps if total is None else min(steps, total - bar.n))

        yield advance
