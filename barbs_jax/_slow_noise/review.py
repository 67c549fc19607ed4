"""The second look at one series: from the changes that the CUSUM found to those that hold however it wanders."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, on_host, while_loop
from barbs_jax._options import Options
from barbs_jax._slow_noise import family, pruning, views
from barbs_jax._slow_noise.likelihood import fitted
from barbs_jax._slow_noise.ratio_test import Background, Question, Tested
from barbs_jax._slow_noise.resampling import Draws
from barbs_jax._slow_noise.search import Changes, Found, Rules, search
from barbs_jax._slow_noise.sizes import large_changes
from barbs_jax._slow_noise.views import LONGEST, Series

MARGIN = 3  # the shortest segment; anything shorter is a spike
# The share of alpha that these tests get. The rest is for series whose slow noise goes unnoticed.
SHARE = 0.7
# Changes that the host weighs together. More judge the noise better, at a cost that grows with their cube.
_TOGETHER = 48
# What each change after the first costs more under slow noise, where every place is a chance of its own for a false
# one. Lower would doubt many close steps in white noise, among which slow noise can hardly be ruled out; higher would
# drop real steps in slow noise. An account that keeps
# every change pays once more, since those hold under either noise, and the CUSUM's tests are the sharper.
_SLOW_PRICE = 4.0
_NO_HINT = np.zeros(2, np.int32)


class Look(NamedTuple):
    """The second look that a kind of change asks for."""

    sloping: bool  # each segment has a slope of its own
    given: bool = False  # its changes are of another sort, and stay; only lasting moves of the level are added


class Weighed(NamedTuple):
    """The best account of a series."""

    is_slow: Values
    kept: Values  # whether it has each of the CUSUM's changes
    background: Background


def _weighed_part(
    series: Series, start: Values, stop: Values, places: Values, window: Values, sloping: bool
) -> Weighed:
    xp, dtype = places.__array_namespace__(), series.values.dtype
    stretch, block = series.part(start, stop, len(series.values)), -(-(stop - start) // LONGEST)
    view = views.in_blocks(stretch, block) if len(stretch.values) > LONGEST else stretch
    kept, costs = pruning.path(
        fitted(view, sloping=sloping),
        (places - start).astype(dtype) / block.astype(dtype),
        places < stop,
        sloping=sloping,
    )
    changes, extra = kept.sum(1).astype(dtype)[:, None], family.slow_costs(window, block.astype(dtype), dtype)
    is_quick = xp.isnan(extra)
    priced = costs + family.price(changes, (stop - start).astype(dtype), sloping=sloping)
    priced = priced + xp.where(
        is_quick[None],
        0,
        extra[None] + _SLOW_PRICE * (xp.maximum(changes - 1, 0) + (changes == changes[0]) * (changes > 0)),
    )
    best = priced.min(1).argmin()
    background = Background(costs[best], xp.asarray(stop - start, dtype))
    return Weighed(~is_quick[priced[best].argmin()], kept[best], background)


def weighed(series: Series, places: Values, window: Values, *, sloping: bool) -> Weighed:
    """Weigh the CUSUM's changes against slow noise. The host takes many in groups, and most of the length decides."""
    xp, n = places.__array_namespace__(), len(series.values)
    if not on_host(places) or len(places) <= _TOGETHER:
        whole = _weighed_part(series, xp.asarray(0, places.dtype), xp.asarray(n, places.dtype), places, window, sloping)
        return whole if n <= LONGEST else whole._replace(background=Background.none(series.values))
    groups = np.array_split(places, -(-len(places) // _TOGETHER))
    bounds = np.array([0, *((left[-1] + right[0]) // 2 for left, right in pairwise(groups)), n])
    parts = [
        _weighed_part(series, *ends, own, window, sloping) for ends, own in zip(pairwise(bounds), groups, strict=True)
    ]
    kept = np.concatenate([part.kept | ~part.is_slow for part in parts])
    return Weighed(2 * (np.diff(bounds) @ [part.is_slow for part in parts]) > n, kept, Background.none(series.values))


class Review(NamedTuple):
    """All that the tests of one series need."""

    series: Series
    options: Options
    sloping: bool
    least: Values  # min_jump, in the series' units
    draws: Draws
    record: Callable[[Values, Values, Tested, Values], None] = lambda *_: None

    @property
    def margin(self) -> int:
        """The shortest segment."""
        return max(MARGIN, self.options.min_size or 0)

    def _rules(self, background: Background, hint: Values, *, kinks: bool) -> Rules:
        options, question = self.options, Question(self.sloping, kinks, self.margin, self.options.confidence)

        def test(start: Values, stop: Values, is_alone: Values) -> Tested:
            known = Background(
                *(
                    each * ~is_alone + nothing * is_alone
                    for each, nothing in zip(background, Background.none(self.series.values), strict=True)
                )
            )
            return views.tested(self.series, question, known, self.draws, start, stop)

        shortest = max(2 * self.margin, options.min_length or 0)
        return Rules(len(self.series.values), SHARE * options.alpha, shortest, hint, test, self.record)

    def _searched(self, rules: Rules, initial: Changes) -> tuple[Found, Values]:
        changes, overflowed = search(rules, initial)
        found = changes.found(rules.n, self.margin if self.sloping else rules.n)
        if self.options.min_jump:
            found = large_changes(
                self.series, found, initial.start[:-1] * initial.given[:-1], self.least, sloping=self.sloping
            )
        return found, overflowed

    def changes(self, places: Values, account: Weighed) -> tuple[Found, Values]:
        """Confirm the changes of the best account, and search between them. Also say if a trace's slots overflowed."""
        xp, n, dtype = places.__array_namespace__(), len(self.series.values), self.series.values.dtype
        bounds = xp.concat([xp.zeros(1, places.dtype), places, xp.full(2, n, places.dtype)])
        # The hint is the stretch between the neighbours of the change that has most room, if that is not all.
        roomiest = xp.where(bounds[1:-1] < n, bounds[2:] - bounds[:-2], 0).argmax()
        hint = xp.stack([bounds[roomiest], bounds[roomiest + 2]]) * ((places < n).sum() > 1)
        kept = account.kept & ((np.arange(len(places)) != roomiest) | (hint[1] == 0))
        untested = Found.of(places, xp.ones(len(places), dtype), xp.zeros((len(places), 2), dtype)).among(kept, n)
        return self._searched(
            self._rules(account.background, hint, kinks=self.sloping), Changes.of(untested, n, given=False)
        )

    def with_jumps(self, found: Found) -> tuple[Found, Values]:
        """Add the lasting moves of the level to some changes that stay."""
        rules = self._rules(Background.none(self.series.values), _NO_HINT, kinks=False)
        return self._searched(rules, Changes.of(found, rules.n, given=True))

    def retested(self, places: Values, background: Background) -> tuple[Values, Values]:
        """Return the p-value of a change between each place's neighbours, and whether it is significant."""
        rules, xp = self._rules(background, _NO_HINT, kinks=self.sloping), places.__array_namespace__()
        bounds = xp.concat([xp.zeros(1, places.dtype), places, xp.full(1, rules.n, places.dtype)])
        levels = rules.alpha * (bounds[2:] - bounds[:-2]).astype(background.costs.dtype) / rules.n

        def test_next(state: tuple[Values, Values]) -> tuple[Values, Values]:
            at, pvalues = state
            found = rules.test(bounds[at], bounds[at + 2], np.False_)
            rules.record(bounds[at], bounds[at + 2], found, levels[at])
            return at + 1, xp.where(np.arange(len(places)) == at, found.pvalue, pvalues)

        initial = np.int32(0), xp.ones_like(levels)
        pvalues = while_loop(lambda state: state[0] < (places < rules.n).sum(), test_next, initial)[1]
        return pvalues, pvalues <= levels
