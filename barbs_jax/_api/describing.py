"""The turns of a series beside the changes that the one pass proved, and its main turns in their place."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from barbs_jax._api import passing
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.outline import Corners
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.growth import Growth
from barbs_jax._kinds.kind import Conclusion, Kind
from barbs_jax._method import long_series
from barbs_jax._method.describe import margin_of
from barbs_jax._method.partition import Partition
from barbs_jax._method.prepare import prepare
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.search import Log
from barbs_jax._method.turns import main_turns, turns_of

_NEAR = 3  # values by which a turn may miss a change's interval. Two fits of one fall over a few values differ by that.
_FAR = 0.1  # of the series. A wide interval may hold a turn that is another feature altogether.


def _mask(places: Int[np.ndarray, " k"], n: int) -> Bool[np.ndarray, " n"]:
    (mask := np.zeros(n, bool))[places] = True
    return mask


def _by_shape(asked: Kind) -> dict[bool, Kind]:
    """Return a kind's candidates by whether they have lines."""
    return {each.shapes.lines: each for each in asked.candidates()}


def _turns(
    conclusion: Conclusion, observed: Observed, asked: Kind
) -> tuple[Int[np.ndarray, " k"], Bool[np.ndarray, " k"], bool]:
    """Return the cuts of the outline or the main turns, whether the fit jumps at each, and whether it has lines."""
    (outcome, kind), settings, kinds = conclusion, Settings.of(asked.options), _by_shape(asked)
    # Where the noise wanders, levels may have proved what lines describe better.
    shapes = tuple(lines for lines, each in kinds.items() if each.name == kind.name or (lines and outcome.wanders))
    series, widest = passing.task_of(observed, kinds[max(kinds)], in_logarithms=outcome.in_logarithms)
    changes, edges, margin = outcome.location, None, margin_of(widest, settings)
    if long_series.is_long(series, settings) and 4 * len(changes) < long_series.BLOCKS:
        series, edges = long_series.in_blocks(series, changes)
        changes = edges.searchsorted(changes)
    cuts = _mask(changes, series.n)
    rows = prepare(series, widest, settings).about(Partition.of(cuts, series.n), shapes[-1])
    turns = turns_of(rows, series.units, cuts, shapes, margin, outcome.wanders)
    if asked.options.wants_turns:
        turns = main_turns(rows, turns, tuple(kinds), margin, outcome.wanders)
    places = np.flatnonzero(turns.cuts)
    return places if edges is None else edges[places], turns.sudden[places] & (not asked.options.joined), turns.lines


@np.errstate(all="ignore")
def outlined(conclusion: Conclusion, observed: Observed, asked: Kind) -> tuple[Kind, Corners | None]:
    """Return the kind in whose terms a conclusion is given, and the corners of its outline if it has one."""
    (outcome, kind), options = conclusion, asked.options
    if outcome.jumps is None:
        return kind, None
    places, jumps = outcome.location, outcome.jumps
    # These two options say which cuts are wanted, so no turn is put beside them. But where the noise wanders, only
    # turns keep a jump local.
    if options.n_changes is None and (outcome.wanders or not options.min_jump):
        places, sudden, lines = _turns(conclusion, observed, asked)
        # A screened series may have been searched at a stricter level than was asked for.
        asked = asked.with_options(replace(options, alpha=kind.options.alpha))
        kind, jumps = _by_shape(asked)[lines], np.where(sudden, np.nan, 0)
        jumps[places.searchsorted(outcome.location)] = outcome.jumps
    if outcome.in_logarithms and kind.terms > 1:
        return Growth(kind.options), Corners(places, jumps)
    units = observed.values[places] + observed.shift if outcome.in_logarithms else 1
    # Between levels in the data's units, min_jump is held against the jump itself.
    has_levels = kind.shapes._replace(rivalled=False) == Shapes()
    least = options.min_jump if options.min_jump and outcome.wanders and has_levels else 0.0
    return kind, Corners(places, jumps * units, least)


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


@np.errstate(all="ignore")
def with_main_turns(conclusion: Conclusion, observed: Observed, asked: Kind, key: Key) -> Conclusion:
    """Return the main turns in place of the changes. One that lies at a significant change is that change."""
    outcome, n, (found, sudden, lines) = conclusion.outcome, len(observed.values), _turns(conclusion, observed, asked)
    kind = _by_shape(asked)[lines]
    places, matches = _matched(found, outcome, n, margin_of(kind.shapes, Settings.of(asked.options)))
    search = passing.search_of(observed, kind, key, in_logarithms=outcome.in_logarithms)
    cuts, proved = _mask(places, n), matches >= 0
    log = Log(*search.run(cuts, cuts, is_free=False).of_changes[:, places])
    own = {
        "interval": np.stack([np.minimum(log.low, places), np.maximum(log.high, places)], axis=1),
        "pvalue": log.pvalue,
    }
    for name, column in own.items():
        column[proved] = getattr(outcome, name)[matches[proved]]
    bounds, true = np.concatenate([[0], places, [n]]), np.ones(len(places), bool)
    own["interval"] = np.clip(own["interval"], bounds[:-2, None], bounds[2:, None])
    own["jumps"] = np.where(sudden, np.nan, 0)
    return Conclusion(
        outcome._replace(
            location=places, refined=places.copy(), searched=true, significant=proved, affected=true[:, None], **own
        ),
        kind,
    )
