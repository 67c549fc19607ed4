"""The search of stage 4: confirm each change between its neighbours, and test the segments between them.

A sweep lifts every other change, and tests all the segments that this leaves at once. A change is put back at its
likeliest place if its segment's test rejects. Every third sweep lifts none, and so looks for further changes. The
search ends when three sweeps in a row have changed nothing, so that each change passed between its final neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from barbs_jax._kernels.twins import Values, namespace, once, when, while_loop
from barbs_jax._method import cusum, measure
from barbs_jax._method.describe import margin_of
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.profile import Described, Profile
from barbs_jax._method.records import SHARE

# Places may take turns for ever. So changes are only moved for so many sweeps, and for so many with the same number of
# them. They are added for longer, so that one that was moved away from a plain change does not hide it.
_MOVING, _STEADY, _ADDING = 15, 6, 24


class Log(NamedTuple):
    """The latest test of each change at its row, or of each segment at its first row."""

    pvalue: Float[Values, " size"]
    level: Float[Values, " size"]
    statistic: Float[Values, " size"]
    resampled: Float[Values, " size"]  # 1 or 0
    low: Float[Values, " size"]  # the ends of the interval
    high: Float[Values, " size"]
    jump: Float[Values, " size"]  # as the noise's likelihood measures it; 0 at a kink
    turn: Float[Values, " size"]  # the change of slope
    jump_error: Float[Values, " size"]  # these allow for the uncertain place
    turn_error: Float[Values, " size"]
    size: Float[Values, " size"]

    @property
    def sizes(self) -> Float[Values, "size 4"]:
        """The jump, the turn and their errors."""
        return namespace(self.jump).stack([self.jump, self.turn, self.jump_error, self.turn_error], axis=1)

    def adjusted(self, alpha: float) -> Float[Values, " size"]:
        """Return the least alpha at which each test would reject."""
        return namespace(self.pvalue).minimum(self.pvalue * alpha / (self.level + 1e-30), 1)


class Proof(NamedTuple):
    """The changes so far, the known ones among them, with the logs of their tests and their segments' tests."""

    cuts: Bool[Values, " size"]
    of_changes: Float[Values, "fields size"]
    of_segments: Float[Values, "5 size"]  # the first four fields of a `Log`, and the likeliest place

    @classmethod
    def of(cls, cuts: Bool[Values, " size"], like: Values) -> "Proof":
        """Return some changes that have not been tested."""
        blank = namespace(cuts, like).zeros((len(Log._fields), len(cuts)), like.dtype)
        return cls(cuts, blank, blank[:5])


class Search(NamedTuple):
    """A series whose noise has been measured, and the key of its resamples."""

    found: Described
    key: UInt32[Values, " 2"]

    def _log(self, profile: Profile, mass: Float[Values, " size"], tests: Float[Values, "6 size"]) -> Values:
        """Return the log of a change at each split, given the first fields: those of its segment's test."""
        found, xp, positions = self.found, namespace(mass), np.arange(len(mass), dtype=np.int32)
        likely = mass * (positions >= tests[4]) * (positions <= tests[5])
        errors = xp.sqrt(profile.variances + ~found.known * measure.scatter_of(profile.part, likely, profile.moves))
        sizes = once([profile.unit * each for each in (profile.sudden * profile.moves[0], profile.moves[1], *errors)])

        def with_known() -> Float[Values, "6 size"]:
            pvalues, ones = cusum.pvalues_at_places(profile), xp.ones_like(profile.size)
            statistic, at = xp.sqrt(profile.heights.max(0)), positions * ones
            return xp.where(
                found.known, xp.array([pvalues, found.settings.alpha * ones, statistic, 0 * at, at, at]), tests
            )

        return xp.array([*when(found.known.any(), with_known, tests), *sizes, once(profile.size)])

    def sweep(self, state: Proof, turn: Int[Values, ""], fixed: Bool[Values, " size"], is_free: Values) -> Proof:
        """Test the changes whose turn it is. Those that are fixed stay whatever the result."""
        found, settings, xp = self.found, self.found.settings, namespace(self.found.length)
        lifted, positions = alternate(state.cuts, turn), np.arange(len(fixed), dtype=np.int32)
        slots = len(fixed) // 2 + 1 if settings.n_changes else None
        part, sides = (Partition.of(each, found.n, slots) for each in (state.cuts & ~lifted, state.cuts))
        holds, holds_fixed = part.sums(xp.array([lifted, lifted & fixed]).astype(np.int32)) > 0
        is_searched = (turn % 3 == 0) & ((part.length >= (settings.min_length or 0)) | (part.length == found.n))
        level = SHARE * settings.alpha * part.length / found.n * (holds | is_searched)
        profile, splits = found.profile(part, sides), part.splits(margin_of(found.shapes, settings))
        tests = cusum.tests_of(profile, splits, level, self.key, settings)
        mass = measure.mass_of(part, profile.likelihood, splits)
        median, *interval = measure.quantiles_of(part, mass, settings.tail)

        passes, median = part.at_rows(xp.array([(tests.pvalue <= level) & ~holds_fixed, median]))
        placed = (passes > 0) & xp.where(is_free, positions == median, lifted & splits) | lifted & fixed
        own = part.at_rows(xp.array([tests.pvalue, level, tests.statistic, tests.resampled, *interval]))
        return Proof(
            (state.cuts & ~lifted) | placed,
            when(
                placed.any(),
                lambda: xp.where(placed, self._log(profile, mass, own), state.of_changes),
                state.of_changes,
            ),
            when(turn % 3 == 0, lambda: xp.concatenate([own[:4], median[None]]), state.of_segments),
        )

    def run(
        self, cuts: Bool[Values, " size"], fixed: Bool[Values, " size"], is_free: bool = True, is_due: Values = True
    ) -> Proof:
        """Sweep until nothing changes. Unless the search is free, nothing is added or moved.

        Under ``vmap``, a series that ``is_due`` no further search would otherwise repeat its last beside the others.
        """
        xp = namespace(self.found.length)

        def advance(loop: tuple[Proof, Values, Values, Values]) -> tuple[Proof, Values, Values, Values]:
            state, turn, calm, steady = loop
            may_place = xp.where(turn % 3 == 0, turn < _ADDING, (turn < _MOVING) & (steady < _STEADY))
            after = self.sweep(state, turn, fixed, is_free & may_place)
            # The turns that have no change to lift are skipped.
            skipped = xp.where(after.cuts.sum() <= turn % 3, 2 - turn % 3, 0).astype(np.int32)
            calm = xp.where((after.cuts == state.cuts).all(), calm + 1, 0) + skipped
            return after, turn + 1 + skipped, calm, xp.where(after.cuts.sum() == state.cuts.sum(), steady + 1, 0)

        start = (
            Proof.of(cuts | fixed, self.found.length),
            (cuts | fixed).any().astype(np.int32),
            xp.where(is_due, np.int32(0), np.int32(3)),
            np.int32(0),
        )
        return while_loop(lambda loop: loop[2] < 3, advance, start, is_costly=True)[0]
