"""The main turns of a series beside the changes that its search proved.

A turn that lies at a significant change is that change. Any other is reported as not significant.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.partition import Sums
from barbs_jax._fits.turns import SHARE, SHORTEST, Turns, main_turns, profile_interval, tamed
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._slow_noise.on_host import pvalues_between
from barbs_jax._slow_noise.review import Look

_NEAR = 3  # values by which a turn may miss a change's interval. Two fits of one fall over a few values differ by that.
_FAR = 0.1  # of the series. A wide interval may hold a turn that is another feature altogether.


class Description(NamedTuple):
    """The main turns, in the positions of the values present."""

    turns: Turns
    matches: Int[np.ndarray, " k"]  # the number of the search's change that each is, or -1
    outliers: Int[np.ndarray, " spikes"]
    sums: Sums  # of the values that are not outliers


def _matched(turns: np.ndarray, outcome: Outcome, n: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Move turns to the significant changes that they lie at, the nearest first. Return them, and their matches."""
    bounds, matches = np.concatenate([[0], turns, [n]]), np.full(len(turns), -1)
    distances, (low, high) = np.abs(turns[:, None] - outcome.location), outcome.interval.T
    within = (np.floor(low) <= turns[:, None]) & (turns[:, None] <= np.ceil(high))
    pairs = np.argwhere(((within & (distances <= _FAR * n)) | (distances <= _NEAR)) & outcome.significant)
    for turn, change in pairs[np.argsort(distances[tuple(pairs.T)], kind="stable")]:
        place = outcome.location[change]
        if matches[turn] < 0 and bounds[turn] + size <= place <= bounds[turn + 2] - size:
            bounds[turn + 1], matches[turn] = place, change
    return bounds[1:-1], matches


def describe(outcome: Outcome, observed: Observed, searched: Kind, shapes: Sequence[Kind]) -> Description:
    """Return the main turns in the best of some shapes, given the outcome of a search for one kind of change."""
    n, min_size = len(observed.values), searched.options.min_size
    outliers = outcome.outliers if searched.outliers_are_values else outcome.outliers[:0]
    kept = np.delete(np.arange(n), outliers)
    times, values = observed.times[kept], tamed(observed.tested[kept])
    sums = {shape.terms: Sums(times, values, shape.terms) for shape in shapes if shape.has_turns}
    proved = Turns(kept.searchsorted(outcome.location[outcome.significant & searched.has_turns]), searched.terms)
    changes, terms = main_turns(sums, max(SHORTEST, min_size or 0), proved)
    changes, matches = _matched(kept[changes], outcome, n, min_size or terms)
    return Description(Turns(changes, terms), matches, outliers, sums[terms])


def worth_showing(outcome: Outcome, observed: Observed, searched: Kind, shapes: Sequence[Kind]) -> Turns:
    """Return the main turns, without those that are not proved if the proved changes describe the series as well."""
    turns, matches, outliers, sums = describe(outcome, observed, searched, shapes)
    kept = np.delete(np.arange(len(observed.values)), outliers)
    own, described = (np.union1d(kept.searchsorted(each), [0, sums.n]) for each in (outcome.location, turns.changes))
    left = Sums(observed.times[kept], sums.values, searched.terms).unexplained(own)
    is_enough = len(outcome.location) and left < sums.unexplained(described) + SHARE * sums.total
    return turns._replace(changes=turns.changes[matches >= 0]) if is_enough else turns


def as_outcome(description: Description, outcome: Outcome, observed: Observed, kind: Kind, key: Key) -> Outcome:
    """Return the search's outcome with the main turns, in the shape of ``kind``, in place of its changes."""
    (turns, _), matches, outliers, sums = description
    n, proved = len(observed.values), matches >= 0
    bounds, kept = np.concatenate([[0], turns, [n]]), np.delete(np.arange(n + 1), outliers)
    refined, interval = turns.copy(), np.stack([turns, turns], axis=1).astype(float)
    pvalue, searched = np.ones(len(turns)), np.ones(len(turns), bool)
    if not proved.all():
        look = Look(sloping=kind.terms > 1)
        pvalue = pvalues_between(
            observed.tested, observed.times if look.sloping else None, turns, kind.options, look, key
        )
    for turn in np.flatnonzero(~proved):
        if np.diff(around := kept.searchsorted(bounds[turn : turn + 3])).all():
            interval[turn] = kept[list(profile_interval(sums, around, kind.options.confidence))]
    own = {"refined": refined, "interval": interval, "pvalue": pvalue, "searched": searched}
    for name, column in own.items():
        column[proved] = getattr(outcome, name)[matches[proved]]
    return outcome._replace(
        location=turns,
        refined=refined,
        interval=np.clip(interval, bounds[:-2, None], bounds[2:, None]),
        pvalue=pvalue,
        searched=searched,
        significant=proved,
        affected=np.ones((len(turns), 1), bool),
        outliers=outliers,
    )
