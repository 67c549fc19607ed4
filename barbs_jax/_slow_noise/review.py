"""The second look at one series: from the changes that the CUSUM found to those that hold however it wanders."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, while_loop
from barbs_jax._options import Options
from barbs_jax._procedure.stepwise import Changes, Found, Rules, Tested, search
from barbs_jax._slow_noise import views
from barbs_jax._slow_noise.ratio_test import Background, Question
from barbs_jax._slow_noise.resampling import Draws
from barbs_jax._slow_noise.sizes import large_changes
from barbs_jax._slow_noise.views import Series
from barbs_jax._slow_noise.weighing import Weighed

MARGIN = 3  # the shortest segment; anything shorter is a spike
# The share of alpha that these tests get. The rest is for series whose slow noise goes unnoticed.
SHARE = 0.7
_NO_HINT = np.zeros(2, np.int32)


class Look(NamedTuple):
    """The second look that a kind of change asks for."""

    sloping: bool  # each segment has a slope of its own
    given: bool = False  # its changes are of another sort, and stay; only lasting moves of the level are added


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

        def test(start: Values, stop: Values, is_alone: Values, _: Values) -> Tested:
            known = Background(background.costs * ~is_alone, background.length * ~is_alone + is_alone)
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
            found = rules.test(bounds[at], bounds[at + 2], np.False_, bounds[at + 1])
            rules.record(bounds[at], bounds[at + 2], found, levels[at])
            return at + 1, xp.where(np.arange(len(places)) == at, found.pvalue, pvalues)

        initial = np.int32(0), xp.ones_like(levels)
        pvalues = while_loop(lambda state: state[0] < (places < rules.n).sum(), test_next, initial)[1]
        return pvalues, pvalues <= levels
