"""From checked data to the answer for one series, by our method or by the published one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from barbs_jax._api import describing, passing, published
from barbs_jax._api.passing import Conclusion
from barbs_jax._drivers import single
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.single import FirstTest
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._method.local import window_of
from barbs_jax._method.records import Settings


def as_asked(conclusion: Conclusion, observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return a conclusion, or its main turns if those are asked for."""
    return describing.with_main_turns(conclusion, observed, kind, key) if kind.options.wants_turns else conclusion


def concluded(observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the answer for one series."""
    method = published if kind.options.is_published else passing
    return as_asked(method.concluded(observed, kind, key), observed, kind, key)


def first_test(
    observed: Observed, kind: Kind, key: Key, devices: Sequence[Any], advance: Callable[[int], None]
) -> FirstTest:
    """Return the test of a whole series."""
    if kind.options.is_published:
        return single.first_test(observed.tested, key, kind.options, devices, advance)
    return passing.first_test(observed, kind, key, advance)


def automatic_window(observed: Observed, kind: Kind) -> int:
    """Return the window that the search would use."""
    if kind.options.is_published:
        return single.automatic_window(observed.tested, kind.options)
    return int(window_of(np.int32(len(observed.values)), Settings.of(kind.options)))
