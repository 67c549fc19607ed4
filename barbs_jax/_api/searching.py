"""The host's search for one kind of change: by the drivers if it has a statistic, and by refits if it has a loss."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from barbs_jax._api import passing
from barbs_jax._drivers import single
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.single import FirstTest
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.refitted import RefittedKind
from barbs_jax._method.local import window_of
from barbs_jax._method.records import Settings
from barbs_jax._refits import on_host


def search(kind: Kind, observed: Observed, key: Key) -> Outcome:
    """Return the changes of a whole series."""
    if not isinstance(kind, RefittedKind):
        return single.analyse(kind.searched(observed), key, kind.analysis())
    host_words(key)  # nothing is drawn, but a bad key is still a mistake
    return on_host.analyse(kind.criterion(observed), kind.margin(observed), kind.options)


def search_part(kind: Kind, observed: Observed, start: int, stop: int, key: Key) -> Outcome:
    """Return the changes of ``start:stop`` in its own positions."""
    if isinstance(kind, RefittedKind):
        criterion = kind.criterion(observed).part(start, stop)
        return on_host.analyse(criterion, kind.margin(observed), kind.options)
    whole = kind.searched(observed)
    # A copy, since a table from `blank_table` would be taken whole.
    return single.analyse(whole[start:stop].copy(), key, kind.analysis(), like=whole)


def first_test(
    kind: Kind, observed: Observed, key: Key, devices: Sequence[Any], advance: Callable[[int], None]
) -> FirstTest:
    """Return the test of a whole series."""
    if kind.is_passed:
        return passing.first_test(observed, kind, key, advance)
    if not isinstance(kind, RefittedKind):
        return single.first_test(kind.searched(observed), key, kind.analysis(), devices, advance)
    host_words(key)
    record = on_host.first_test(kind.criterion(observed), kind.margin(observed), kind.options)
    return FirstTest(automatic_window(kind, observed), on_host.ENGINE, record, None)


def automatic_window(kind: Kind, observed: Observed) -> int:
    """Return the window that the search would use."""
    if kind.is_passed:
        return int(window_of(np.int32(len(observed.values)), Settings.of(kind.options)))
    if isinstance(kind, RefittedKind):
        return on_host.window(len(observed.values), kind.options)
    (searched,) = kind.candidates()
    return single.automatic_window(searched.searched(observed), searched.analysis())
