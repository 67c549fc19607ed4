"""Binary segmentation one test at a time, for tests that fit each stretch anew. It takes NumPy or JAX arrays.

There is one kind of step: test the stretch between two changes, and put what is found in place of whatever lay between
them. Between adjacent changes that searches a segment; around one it confirms, moves or drops that change. A change is
confirmed again whenever a neighbour comes or goes. Each test has its stretch's share of alpha, by length.

A long calm that ends in a collapse and then turmoil looks, whole, like one wandering noise. So the search may be given
a hint: a stretch that is tested first and by itself, and whose change then stays.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, on_host, while_loop

# The share of its level that the hint's test keeps, since the data chose its stretch. More would add to the false
# alarms of a walk.
_HINT_SHARE = 0.25


class Tested(NamedTuple):
    """The best change of a stretch, in its own positions."""

    statistic: Values  # like a z
    pvalue: Values
    chances: Values  # about how many independent z it is the best of
    start: Values  # the first value that has moved
    width: Values
    starts: Values  # the interval of the start
    ends: Values  # the same of a ramp's last value


class Found(NamedTuple):
    """Changes as a result gives them, in order. A trace pads them with places at the series' end."""

    places: Values
    pvalues: Values
    intervals: Values
    sudden: Values  # it is a step that these tests found, or a ramp too short to be a segment

    @classmethod
    def of(cls, places: Values, pvalues: Values, intervals: Values) -> "Found":
        """Return the changes of the CUSUM's search."""
        return cls(places, pvalues, intervals, places < 0)

    def bounded(self, n: int) -> "Found":
        """Return them with intervals that hold their own places, and stop at their neighbours'."""
        xp, places = self.places.__array_namespace__(), self.places.astype(self.intervals.dtype)
        bounds = xp.concat([xp.zeros(1, places.dtype), places, xp.full(1, n, places.dtype)])
        low, high = (
            xp.clip(self.intervals[:, 0], bounds[:-2], places),
            xp.clip(self.intervals[:, 1], places, bounds[2:]),
        )
        return self._replace(intervals=xp.stack([xp.where(places < n, low, n), high], axis=1))


class Changes(NamedTuple):
    """Changes in order. An empty slot starts at the series' end."""

    start: Values
    width: Values  # of a ramp
    pvalue: Values
    starts: Values  # the interval of the start
    ends: Values  # the same of a ramp's last value
    given: Values  # it was found by another test, and stays
    doubtful: Values  # it has yet to be tested between its present neighbours
    unsearched: Values  # of the segment before it

    @classmethod
    def of(cls, found: "Found", n: int, *, given: bool) -> "Changes":
        """Return changes that another test found, and an empty slot after them. Unless given, they are in doubt."""
        xp = found.places.__array_namespace__()
        start = xp.concat([found.places, xp.full(1, n, found.places.dtype)])
        pvalues, intervals = (
            xp.concat([each, xp.ones((1, *each.shape[1:]), each.dtype)]) for each in (found.pvalues, found.intervals)
        )
        is_first = xp.concat([xp.ones(1, bool), found.places < n])
        return cls(
            start, 0 * start, pvalues, intervals, intervals, (start < n) & given, (start < n) & (not given), is_first
        )


class Rules(NamedTuple):
    """How a search decides."""

    n: int
    alpha: float
    shortest: int  # segment that is searched
    hint: Values  # a start and a stop; empty if there is none
    # Of a start, a stop, whether they judge their noise alone, and the change that is in doubt or else the start.
    test: Callable[[Values, Values, Values, Values], Tested]
    record: Callable[[Values, Values, Tested, Values], None]  # is told each test, and its level


def _spliced(changes: Changes, at: Values, removed: Values, new: Changes, added: Values) -> Changes:
    """Return the changes with ``removed`` taken out at some slot, and ``added`` put there. Each is 0 or 1."""
    xp, slots = at.__array_namespace__(), np.arange(len(changes.start) + (int(added - removed) if on_host(at) else 0))
    source = xp.minimum(xp.where(slots < at, slots, slots + removed - added), len(changes.start) - 1)

    def column(old: Values, entry: Values) -> Values:
        is_new = ((slots == at) & (added > 0)).reshape(-1, *[1] * (old.ndim - 1))
        return xp.where(is_new, xp.asarray(entry, old.dtype)[None], old[source])

    return Changes(*map(column, changes, new))


class _State(NamedTuple):
    changes: Changes
    is_first: Values  # the hint is still to be tested
    overflowed: Values


def _next(rules: Rules, changes: Changes, is_first: Values) -> tuple[Values, Values, Values, Values]:
    """Return the slot and the stretch of the next test, and whether it confirms the change in that slot.

    The hint comes first, then the segments in order, and then the changes in doubt, those not yet tested first.
    """
    xp, confirms = changes.start.__array_namespace__(), ~is_first & ~changes.unsearched.any()
    at = xp.where(confirms, xp.where(changes.doubtful, changes.pvalue, -1).argmax(), changes.unsearched.argmax())
    at = xp.where(is_first, (changes.start <= rules.hint[0]).sum(), at)[()]
    start = xp.where(at > 0, changes.start[at - 1] + xp.maximum(changes.width[at - 1] - 1, 0), 0)
    start, stop = xp.where(is_first, rules.hint, xp.stack([start, changes.start[at + confirms]]))
    return at, start, stop, confirms


def _step(rules: Rules, state: _State) -> _State:
    changes, is_first, overflowed = state
    (at, start, stop, confirms), xp = _next(rules, changes, is_first), changes.start.__array_namespace__()
    level = rules.alpha * xp.where(is_first, _HINT_SHARE, 1) * (stop - start) / rules.n
    found = rules.test(start, stop, is_first, xp.where(confirms, changes.start[at], start)[()])
    rules.record(start, stop, found, level)

    rejected = (found.pvalue <= level) & (confirms | (stop - start >= rules.shortest))
    is_full = np.False_ if on_host(at) else ~confirms & (changes.start[-2] < rules.n)
    added, removed = (rejected & ~is_full).astype(at.dtype), confirms.astype(at.dtype)
    new = Changes(found.start, found.width, found.pvalue, found.starts, found.ends, is_first, False, ~confirms)
    slots = np.arange(len(changes.start))
    beside = ((slots == at - 1) | (slots == at + removed)) & (changes.start < rules.n) & ~changes.given
    changes = changes._replace(
        doubtful=changes.doubtful | (beside & (added != removed)),
        unsearched=changes.unsearched & ((slots != at) | (added > 0) | is_first),
    )
    return _State(_spliced(changes, at, removed, new, added), np.False_, overflowed | (rejected & is_full))


def search(rules: Rules, initial: Changes) -> tuple[Changes, Values]:
    """Return the changes, and whether there were more than a trace has slots for."""

    def is_open(state: _State) -> Values:
        return (state.changes.unsearched | state.changes.doubtful).any()

    first = _State(initial, rules.hint[1] > rules.hint[0], np.False_)
    changes, _, overflowed = while_loop(is_open, partial(_step, rules), first)
    return changes, overflowed
