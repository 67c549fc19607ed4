"""The options that say which changes are wanted: ``min_jump`` and ``n_changes``."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, namespace, shifted, while_loop
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.search import Log, Proof, Search


def too_small(cuts: Values, known: Values, n: Values, shortfall: Float[Values, " size"]) -> Bool[Values, " size"]:
    """Return the changes that fall short of ``min_jump``, and by more than their neighbours do."""
    part = Partition.of(cuts, n)
    own = part.at_starts(namespace(shortfall).where(cuts & ~known, shortfall, 0)) * (part.length > 0)
    return cuts & part.at_rows((own > 0) & (own > shifted(own)) & (own >= shifted(own, -1)))


def large_changes(search: Search, state: Proof) -> Proof:
    """Drop the changes under ``min_jump`` that are smaller than their neighbours, and measure the rest again."""
    rows, xp = search.found, namespace(state.of_changes)

    def smallest(state: Proof) -> Bool[Values, " size"]:
        return too_small(state.cuts, rows.known, rows.n, rows.settings.min_jump - Log(*state.of_changes).size)

    def drop(state: Proof) -> Proof:
        kept = state.cuts & ~smallest(state)
        # A change that stays keeps the test that it passed.
        after = search.run(kept, kept, is_free=False).of_changes
        return state._replace(cuts=kept, of_changes=xp.concatenate([state.of_changes[:4], after[4:]]))

    return while_loop(lambda state: smallest(state).any(), drop, state)


def best_changes(search: Search, state: Proof, count: int) -> Proof:
    """Add the best splits until there are over twice as many as are wanted, and drop those that matter least."""
    rows, xp, positions = search.found, namespace(state.of_changes), np.arange(len(state.cuts), dtype=np.int32)
    margin = max(rows.settings.min_size or 0, rows.shapes.shortest - 1 + rows.shapes.lines)

    def gains_beside(cuts: Bool[Values, " size"]) -> tuple[Partition, Float[Values, " size"]]:
        part = Partition.of(cuts, rows.n, len(cuts) // 2 + 1)
        return part, xp.where(part.splits(margin), rows.gains(part), -1)

    def add(loop: tuple[Values, Values]) -> tuple[Values, Values]:
        gains = gains_beside(loop[0])[1]
        cuts = loop[0] | (positions == gains.argmax()) & (gains >= 0)
        return cuts, (gains.max() >= 0) & (cuts.sum() <= 2 * count)

    def drop(loop: tuple[Values, Values, Values]) -> tuple[Values, Values, Values]:
        """Take turns to move the odd cuts, to move the even ones, and to drop the weakest."""
        cuts, worths, turn = loop
        lifted = alternate(cuts, turn)
        part, gains = gains_beside(cuts & ~lifted)
        placed = xp.where(state.cuts & lifted, True, part.is_largest(gains) & part.holds(lifted & ~state.cuts))
        weakest = (positions == xp.where(cuts, worths, xp.inf).argmin()) & (turn % 3 == 0)
        return (cuts & ~lifted & ~weakest) | placed, xp.where(placed, gains, worths), turn + 1

    cuts = while_loop(lambda loop: loop[1], add, (state.cuts, state.cuts.sum() < count))[0]
    # Greedy splits may leave no room for so many, while even ones do.
    even = (positions % xp.maximum(rows.n // (count + 1), 1) == 0) & (positions > 0)
    cuts = xp.where(cuts.sum() < count, even & (even.cumsum() <= count), cuts)
    cuts = while_loop(lambda loop: loop[0].sum() > count, drop, (cuts, 0 * state.of_changes[0], np.int32(1)))[0]
    after = search.run(cuts, cuts, is_free=False)
    # A change that the search proved stays so, whatever has been put beside it.
    return after._replace(of_changes=xp.where(state.cuts, state.of_changes, after.of_changes))
