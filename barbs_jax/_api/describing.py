"""The turns of a series beside the changes that the one pass proved, and its main turns in their place."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._api import passing
from barbs_jax._api.passing import Conclusion
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.outline import Corners
from barbs_jax._forms.fitting import form_of
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._method.records import Settings
from barbs_jax._method.search import Log
from barbs_jax._method.turns import Sketch, Turns
from barbs_jax._options import Options

# A main turn stands for a change that is the outline's nearest corner, if that lies within this share of the series.
_FAR = 0.1


def _mask(places: Int[np.ndarray, " k"], n: int) -> Bool[np.ndarray, " n"]:
    (mask := np.zeros(n, bool))[places] = True
    return mask


def _by_shape(asked: Kind) -> dict[bool, Kind]:
    """Return a kind's candidates by whether they have lines."""
    return {each.shapes.lines: each for each in asked.candidates}


def _proved(outcome: Outcome) -> tuple[Int[np.ndarray, " k"], Float[np.ndarray, " k"]]:
    """Return the places and the jumps of all the changes, whichever way they go."""
    parts = [each for each in (outcome, outcome.hidden) if each is not None]
    places, jumps = np.hstack([each.location for each in parts]), np.hstack([each.sizes.jump for each in parts])
    return np.sort(places), jumps[places.argsort()]


def _sketched(conclusion: Conclusion, observed: Observed, asked: Kind) -> tuple[Sketch, Turns]:
    """Return the rows about the changes of a conclusion, and the cuts of their outline."""
    (outcome, kind, rows), settings, kinds = conclusion, Settings.of(asked.options), _by_shape(asked)
    # Where the noise wanders, levels may have proved what lines describe better.
    shapes = tuple(lines for lines, each in kinds.items() if each.name == kind.name or (lines and outcome.wanders))
    task = passing.task_of(observed, kinds[max(kinds)], in_logarithms=outcome.in_logarithms)
    sketch = Sketch.of(task, settings, _proved(outcome)[0], shapes[-1], outcome.wanders, rows)
    return sketch, sketch.turns(shapes)


def outlined(conclusion: Conclusion, observed: Observed, asked: Kind) -> tuple[Options, Corners]:
    """Return the options of the kind in whose terms a conclusion is given, and the corners of its outline."""
    (outcome, kind, _), options = conclusion, asked.options
    proved = places, jumps = _proved(outcome)
    # In quick noise only a curve needs turns, and the rows of other forms are too costly to make again for nothing.
    may_turn = outcome.wanders or (form_of(kind).has_lines and not options.min_jump and not options.is_published)
    if may_turn and options.n_changes is None:
        sketch, (cuts, sudden, lines, _) = _sketched(conclusion, observed, asked)
        # A screened series may have been searched at a stricter level than was asked for.
        kind = replace(kind, options=replace(_by_shape(asked)[lines].options, alpha=kind.options.alpha))
        places, jumps = sketch.edges[cuts], np.where(sudden[cuts] & (not options.joined), np.nan, 0)
        jumps[places.searchsorted(proved[0])] = proved[1]
    return kind.options, Corners(places, jumps, outcome.in_logarithms, outcome.wanders)


def _matched(turns: np.ndarray, corners: np.ndarray, outcome: Outcome, n: int, size: int) -> tuple[np.ndarray, ...]:
    """Move main turns to the significant changes that they stand for, the nearest first. Return them, and those."""
    bounds, matches = np.concatenate([[0], turns, [n]]), np.full(len(turns), -1)
    distances, nearest = np.abs(turns[:, None] - outcome.location), np.abs(turns[:, None] - corners).min(1, initial=n)
    pairs = np.argwhere((distances <= np.minimum(nearest, max(_FAR * n, size))[:, None]) & outcome.significant)
    for turn, change in pairs[np.argsort(distances[tuple(pairs.T)], kind="stable")]:
        place = outcome.location[change]
        if matches[turn] < 0 and bounds[turn] + size <= place <= bounds[turn + 2] - size:
            bounds[turn + 1], matches[turn] = place, change
    return bounds[1:-1], matches


@np.errstate(all="ignore")
def with_main_turns(conclusion: Conclusion, observed: Observed, asked: Kind, key: Key) -> Conclusion:
    """Return the main turns in place of the changes. One that lies at a significant change is that change."""
    outcome, n, (sketch, outline) = conclusion.outcome, len(observed.values), _sketched(conclusion, observed, asked)
    found, sudden, lines, _ = sketch.main_turns(outline, tuple(_by_shape(asked)))
    search = passing.search_of(observed, kind := _by_shape(asked)[lines], key, in_logarithms=outcome.in_logarithms)
    places, matches = _matched(sketch.edges[found], sketch.edges[outline.cuts], outcome, n, sketch.margin)
    cuts, proved = _mask(places, n), matches >= 0
    log = Log(*search.run(cuts, cuts, is_free=False).of_changes[:, places])
    own = {
        "interval": np.stack([np.minimum(log.low, places), np.maximum(log.high, places)], axis=1),
        "pvalue": log.adjusted(asked.options.alpha),
    }
    for name, column in own.items():
        column[proved] = getattr(outcome, name)[matches[proved]]
    bounds, true = np.concatenate([[0], places, [n]]), np.ones(len(places), bool)
    own["interval"] = np.clip(own["interval"], bounds[:-2, None], bounds[2:, None])
    is_sudden = sudden[found] & (not asked.options.joined)
    is_sudden[proved] |= outcome.sizes.jump[matches[proved]] != 0
    own["measured"] = log._replace(jump=np.where(is_sudden, np.nan, 0)).sizes
    own["affected"] = np.full((len(places), outcome.affected.shape[1]), outcome.affected.shape[1] == 1)
    own["affected"][proved] = outcome.affected[matches[proved]]
    return Conclusion(
        outcome._replace(location=places, refined=places.copy(), searched=true, significant=proved, **own), kind
    )
