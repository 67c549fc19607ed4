"""The search of stage 4: confirm each change between its neighbours, and test the segments between them.

A sweep lifts every other change, and tests all the segments that this leaves at once. A change is put back at its
likeliest place if its segment's test rejects. Every third sweep lifts none, and so looks for further changes. The
search ends when three sweeps in a row have changed nothing, so that each change passed between its final neighbours.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from barbs_jax._kernels.twins import Values, namespace, when, while_loop
from barbs_jax._method import cusum, measure
from barbs_jax._method.describe import margin_of
from barbs_jax._method.leftover import Leftover
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.records import Noise, Rows, Settings, Shapes
from barbs_jax._method.scan import Gains, Scan

# Of alpha, for the tests. The rest is for a wrong choice of noise.
SHARE = 0.8
# Places may take turns for ever. So changes are only moved for so many sweeps, and for so many with the same number of
# them. They are added for longer, so that one that was moved away from a plain change does not hide it.
_MOVING, _STEADY, _ADDING = 15, 6, 24
# A tangent has lost a change if another gains so many times more. Those of a sharp kink differ by a few times.
_WEIGHTLESS = 10.0


class Log(NamedTuple):
    """The latest test of each change at its row, or of each segment at its first row."""

    pvalue: Float[Values, " size"]
    level: Float[Values, " size"]
    statistic: Float[Values, " size"]
    resampled: Float[Values, " size"]  # 1 or 0
    low: Float[Values, " size"]  # the ends of the interval
    high: Float[Values, " size"]
    jump: Float[Values, " size"]  # as the noise's likelihood measures it; 0 at a kink
    size: Float[Values, " size"]


class State(NamedTuple):
    """The changes so far, the known ones among them, with the logs of their tests and their segments' tests."""

    cuts: Bool[Values, " size"]
    of_changes: Float[Values, "8 size"]
    of_segments: Float[Values, "5 size"]  # the first four fields of a `Log`, and the likeliest place

    @classmethod
    def of(cls, cuts: Bool[Values, " size"], rows: Rows) -> "State":
        """Return some changes that have not been tested."""
        blank = namespace(rows.values).zeros((len(Log._fields), len(cuts)), rows.values.dtype)
        return cls(cuts, blank, blank[:5])


class Search(NamedTuple):
    """All that a sweep reads."""

    rows: Rows
    noise: Noise
    law: Leftover
    key: UInt32[Values, " 2"]
    shapes: Shapes
    settings: Settings

    def scan(self, cuts: Bool[Values, " size"], about: Bool[Values, " size"] | None = None) -> Scan:
        """Return the scan of the segments between some cuts. A link's tangent is at their fits, or ``about`` others."""
        slots, lines = len(cuts) // 2 + 1 if self.settings.n_changes else None, self.shapes.lines
        rows = self.rows._replace(weights=self.law.precisions * self.rows.shares)
        rows = rows if about is None else rows.about(Partition.of(about, rows.n, slots), lines)
        scan = Scan.of(rows, Partition.of(cuts, rows.n, slots), self.noise, lines)
        # A kink's score sums the residuals twice over. Without noise, what rounding left of their line would show.
        return scan._replace(residuals=scan.freed(scan.residuals)) if lines else scan

    def _placing(self, scan: Scan, gains: Gains, splits: Values, cuts: Values) -> tuple[Gains, Float[Values, " size"]]:
        """Return the gains that place each segment's change, and the data's units per unit of its size.

        A link's tangent at one line for both sides bends a sharp kink out of place. So that at the sides' own lines
        is taken, unless it has lost the change: it gives no weight to a side without events.
        """
        if self.rows.link is None or not self.shapes.lines:
            return gains, scan.rows.units
        part, near = scan.part, self.scan(scan.part.starts, cuts)
        pairs = (gains, scan.rows.units), (near.gains(), near.rows.units)
        own, other = (part.maxima(each.best(0) * splits) for each, _ in pairs)
        return jax.tree.map(partial(namespace(own).where, part.at_rows(own > _WEIGHTLESS * other)), *pairs)

    def sweep(self, state: State, turn: Int[Values, ""], fixed: Bool[Values, " size"], is_free: Values) -> State:
        """Test the changes whose turn it is. Those that are fixed stay whatever the result."""
        rows, settings, xp = self.rows, self.settings, namespace(self.rows.values)
        lifted = alternate(state.cuts, turn)
        scan = self.scan(state.cuts & ~lifted)
        part, gains = scan.part, scan.gains()
        holds, holds_fixed = part.sums(xp.array([lifted, lifted & fixed]).astype(np.int32)) > 0
        is_searched = (turn % 3 == 0) & ((part.length >= (settings.min_length or 0)) | (part.length == rows.n))
        level = SHARE * settings.alpha * part.length / rows.n * (holds | is_searched)
        splits = part.splits(margin_of(settings))
        tests = cusum.tests_of(scan, gains, self.law, splits, level, self.key, self.shapes, settings)
        gains, units = self._placing(scan, gains, splits, state.cuts)
        places = measure.places_of(part, gains, self.law, splits, self.shapes, settings)

        passes, median = part.at_rows(xp.array([(tests.pvalue <= level) & ~holds_fixed, places.median]))
        placed = (passes > 0) & xp.where(is_free, rows.positions == median, lifted & splits) | lifted & fixed
        own = part.at_rows(xp.array([tests.pvalue, level, tests.statistic, tests.resampled, *places.interval]))
        log = xp.concatenate([own, xp.array([places.jump, places.size * units])])

        def with_known() -> Float[Values, "8 size"]:
            pvalues, ones = cusum.pvalues_at_places(tests.heights, self.shapes), xp.ones_like(rows.values)
            statistic, at = xp.sqrt(tests.heights.max(0)), rows.positions * ones
            return xp.where(
                rows.known, xp.array([pvalues, settings.alpha * ones, statistic, 0 * at, at, at, *log[6:]]), log
            )

        return State(
            (state.cuts & ~lifted) | placed,
            xp.where(placed, when(rows.known.any(), with_known, log), state.of_changes),
            xp.where(turn % 3 == 0, xp.concatenate([own[:4], median[None]]), state.of_segments),
        )

    def run(self, cuts: Bool[Values, " size"], fixed: Bool[Values, " size"], is_free: bool = True) -> State:
        """Sweep until nothing changes. Unless the search is free, nothing is added or moved."""
        xp = namespace(self.rows.values)

        def advance(loop: tuple[State, Values, Values, Values]) -> tuple[State, Values, Values, Values]:
            state, turn, calm, steady = loop
            may_place = xp.where(turn % 3 == 0, turn < _ADDING, (turn < _MOVING) & (steady < _STEADY))
            after = self.sweep(state, turn, fixed, is_free & may_place)
            # The turns that have no change to lift are skipped.
            skipped = xp.where(after.cuts.sum() <= turn % 3, 2 - turn % 3, 0).astype(np.int32)
            calm = xp.where((after.cuts == state.cuts).all(), calm + 1, 0) + skipped
            return after, turn + 1 + skipped, calm, xp.where(after.cuts.sum() == state.cuts.sum(), steady + 1, 0)

        start = State.of(cuts | fixed, self.rows), (cuts | fixed).any().astype(np.int32), np.int32(0), np.int32(0)
        return while_loop(lambda loop: loop[2] < 3, advance, start)[0]
