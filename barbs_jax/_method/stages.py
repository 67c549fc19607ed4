"""The pass over one series, in two halves, so that ``auto`` can compare descriptions before anything is tested."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from barbs_jax._kernels.twins import Values, namespace, over, shifted, while_loop
from barbs_jax._method import selection
from barbs_jax._method.describe import Description, describe
from barbs_jax._method.leftover import leftover
from barbs_jax._method.local import window_of
from barbs_jax._method.noise import wanders
from barbs_jax._method.partition import Partition
from barbs_jax._method.prepare import prepare
from barbs_jax._method.records import Rows, Series, Settings, Shapes
from barbs_jax._method.search import Log, Search, State

# The price of taking logarithms, in twice the log likelihood. It settles a near tie for the values themselves.
_LOGARITHMS = 5.0


class Described(NamedTuple):
    """A series after the first three stages."""

    rows: Rows
    description: Description
    length: Float[Values, ""]  # of its code in the data's own units, so that the values and their logarithms compare


class Answer(NamedTuple):
    """The changes of one series. Entry i is of the segment that starts at ``bounds[i]``, and of the change there."""

    count: Int[Values, ""]
    bounds: Int[Values, " segments"]  # 0, the changes, and in a trace n for the unused slots
    changes: Float[Values, "8 segments"]  # the fields of a `Log`; jumps are in the series' units
    segments: Float[Values, "4 segments"]  # its first four
    likeliest: Float[Values, " segments"]  # the place that each segment's own test points to
    length: Float[Values, ""]  # of the description's code
    spikes: Bool[Values, " size"]
    window: Int[Values, ""]
    wanders: Bool[Values, ""]  # the noise does, and is more than rounding
    imprecise: Bool[Values, ""]  # the noise is lost in the rounding of the values


def described(series: Series, shapes: Shapes, settings: Settings) -> Described:
    """Prepare a series, describe it, and choose its noise."""
    rows = prepare(series, shapes, settings)
    xp, description = namespace(rows.values), describe(rows, shapes, settings)
    # Values that repeat have no density to convert, so the others stand for them.
    moves = rows.inside & (series.values != shifted(series.values))
    jacobian = (
        2 * (rows.n - 1) * over((moves * xp.log(series.units)).sum(), 1.0 * moves.sum())
        + _LOGARITHMS * (series.units != 1).any()
    )
    return Described(rows, description, description.length + rows.scale + jacobian)


def search_of(
    found: Described, key: UInt32[Values, " 2"], shapes: Shapes, settings: Settings, cuts: Values = None
) -> Search:
    """Return the search under the noise of a description, as measured between its changes or between other ``cuts``."""
    description = found.description if cuts is None else found.description._replace(cuts=cuts)
    return Search(
        found.rows, description.noise, leftover(found.rows, description, shapes, settings), key, shapes, settings
    )


def _searched(found: Described, key: UInt32[Values, " 2"], shapes: Shapes, settings: Settings) -> tuple[Values, State]:
    """Return the cuts between which the noise was last measured, and the changes that hold under it.

    If most of a description's changes fail, they stood in for dependence or for a tail that a quick noise lacks, and
    took it out of the residuals. The noise is then measured again between those that are left.
    """
    known, is_quick = found.rows.known, ~wanders(found.description.noise)

    def search(loop: tuple[Values, State, Values]) -> tuple[Values, State, Values]:
        cuts = loop[1].cuts & ~known
        state = search_of(found, key, shapes, settings, cuts).run(cuts, known)
        return cuts, state, is_quick & state.cuts.any() & (2 * (state.cuts & ~known).sum() < cuts.sum())

    start = found.description.cuts, State.of(found.description.cuts, found.rows), np.True_
    return while_loop(lambda loop: loop[2], search, start)[:2]


def _as_reported(rows: Rows, cuts: Values, log: Values, shapes: Shapes, settings: Settings) -> tuple[Values, Values]:
    """Return the changes and their log as their kind counts them."""
    xp, is_kink = namespace(log), Log(*log).jump == 0
    ends = np.isin(Log._fields, ["low", "high"])[:, None]
    if shapes.walk:  # a new drift begins with the step after its kink
        moved = shifted(cuts & is_kink & ~rows.known)
        return cuts & (~is_kink | rows.known) | moved, xp.where(moved, shifted(log) + ends, log)
    if not shapes.joined:
        return cuts, log
    # Lines that meet take a jump as two kinks, one step apart. One at a known date stays a jump.
    doubled = shifted(cuts & ~is_kink & ~rows.known, -1) & (
        settings.n_changes is None and (settings.min_size or 1) == 1
    )
    log = xp.where(doubled, shifted(log, -1) - ends, log)
    return cuts | doubled, xp.where(np.isin(Log._fields, ["jump"])[:, None] & ~rows.known, 0, log)


def answered(found: Described, key: UInt32[Values, " 2"], shapes: Shapes, settings: Settings) -> Answer:
    """Test and measure the changes of a series that has been described."""
    rows, description, xp = found.rows, found.description, namespace(found.rows.values)
    measured, state = _searched(found, key, shapes, settings)
    if settings.min_jump is not None:
        state = selection.large_changes(search_of(found, key, shapes, settings, measured), state)
    if settings.n_changes is not None:
        state = selection.best_changes(search_of(found, key, shapes, settings, measured), state, settings.n_changes)
    cuts, log = _as_reported(rows, state.cuts, state.of_changes, shapes, settings)
    part = Partition.of(cuts, rows.n, len(cuts) // 2 + 1)
    log = Log(*part.at_starts(log))
    return Answer(
        count=cuts.sum(dtype=np.int32),
        bounds=part.first,
        changes=xp.array(log._replace(jump=log.jump * rows.unit)),
        segments=part.at_starts(state.of_segments[:4]),
        likeliest=part.at_starts(state.of_segments[4]),
        length=found.length,
        spikes=rows.spikes,
        window=window_of(rows.n, settings),
        wanders=wanders(description.noise) & (description.variance * rows.n > 2 * (rows.floor * rows.weights).sum()),
        imprecise=rows.imprecise,
    )


def traced(series: Series, key: UInt32[Values, " 2"], shapes: Shapes, settings: Settings) -> Answer:
    """Run the whole pass on JAX arrays. Its lines are also NumPy's, so they promote and broadcast as NumPy does."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        return answered(described(series, shapes, settings), key, shapes, settings)
