"""The host's search for one kind of change: by the drivers if it has a statistic, and by refits if it has a loss."""

from collections.abc import Callable, Sequence
from typing import Any

from barbs_jax._drivers import single
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.single import FirstTest
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.refitted import RefittedKind
from barbs_jax._refits import on_host


def search(kind: Kind, observed: Observed, key: Key) -> Outcome:
    """Return the changes of a whole series."""
    if not isinstance(kind, RefittedKind):
        return single.analyse(kind.searched(observed), key, kind.analysis())
    host_words(key)  # nothing is drawn, but a bad key is still a mistake
    return on_host.analyse(kind.criterion(observed), kind.margin(observed), kind.options)


def search_part(kind: Kind, observed: Observed, start: int, stop: int, key: Key) -> Outcome:
    """Return the changes of ``start:stop`` in its own positions, after the second look."""
    if isinstance(kind, RefittedKind):
        criterion = kind.criterion(observed).part(start, stop)
        return on_host.analyse(criterion, kind.margin(observed), kind.options)
    whole = kind.searched(observed)
    # A copy, since a table from `blank_table` would be taken whole.
    outcome = single.analyse(whole[start:stop].copy(), key, kind.analysis(), like=whole)
    return kind.reviewed(outcome, observed.among(slice(start, stop)), key)


def first_test(
    kind: Kind, observed: Observed, key: Key, devices: Sequence[Any], advance: Callable[[int], None]
) -> FirstTest:
    """Return the test of a whole series."""
    if not isinstance(kind, RefittedKind):
        return single.first_test(kind.searched(observed), key, kind.analysis(), devices, advance)
    host_words(key)
    record = on_host.first_test(kind.criterion(observed), kind.margin(observed), kind.options)
    return FirstTest(automatic_window(kind, observed), on_host.ENGINE, record, None)


def automatic_window(kind: Kind, observed: Observed) -> int:
    """Return the window that the search would use."""
    if isinstance(kind, RefittedKind):
        return on_host.window(len(observed.values), kind.options)
    return single.automatic_window(kind.searched(observed), kind.analysis())
