"""Work in other threads. Python's own pools refuse any once the main thread has ended, which a caller's may outlive."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")


def started(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Call a function in a thread of its own."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:  # whoever waits for it gets this
            future.set_exception(error)

    try:
        threading.Thread(target=run, name="barbs").start()
    except RuntimeError:  # nor do Python 3.12.0 to 3.12.2 start any thread then
        run()
    return future
