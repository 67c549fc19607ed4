"""The pass over one series or table, in two halves, so that ``auto`` can compare descriptions before any test."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from barbs_jax._kernels.twins import Values, namespace, shifted, while_loop
from barbs_jax._method import selection
from barbs_jax._method.local import window_of
from barbs_jax._method.partition import Partition
from barbs_jax._method.profile import Described, Marks
from barbs_jax._method.records import Series, Settings, Shapes
from barbs_jax._method.refits import Refits
from barbs_jax._method.search import Log, Proof, Search
from barbs_jax._method.single import DescribedSeries
from barbs_jax._method.table import DescribedTable


class Answer(NamedTuple):
    """The changes of one series. Entry i is of the segment that starts at ``bounds[i]``, and of the change there."""

    n: Int[Values, ""]
    count: Int[Values, ""]
    bounds: Int[Values, " segments"]  # 0, the changes, and in a trace n for the unused slots
    known: Bool[Values, " segments"]
    changes: Float[Values, "fields segments"]  # the fields of a `Log`
    segments: Float[Values, "4 segments"]  # its first four
    likeliest: Float[Values, " segments"]  # the place that each segment's own test points to
    affected: Bool[Values, "columns segments"]
    length: Float[Values, ""]  # of the description's code
    spikes: Bool[Values, "columns size"]
    steps: Bool[Values, "columns size"]  # in the columns' means, which a change in their features looks past
    window: Int[Values, ""]
    wanders: Bool[Values, ""]
    imprecise: Bool[Values, ""]

    def first(self, segments: int) -> "Answer":
        """Return it with so many slots. It may be that of many series."""
        names = "bounds", "known", "changes", "segments", "likeliest", "affected"
        return self._replace(**{name: getattr(self, name)[..., :segments] for name in names})


def _of_rows(series: Series, shapes: Shapes, settings: Settings) -> Described:
    return (DescribedTable if series.values.ndim > 1 else DescribedSeries).of(series, shapes, settings)


def is_refitted(series: Series, shapes: Shapes) -> bool:
    """Return whether the rows are the scores of a loss."""
    return shapes.loss is not None or (series.terms is not None and shapes.has_link)


def described(series: Series, shapes: Shapes, settings: Settings) -> Described | Refits:
    """Run the first three stages. For a loss they are run at each refit, and so are still to come."""
    return (Refits.of if is_refitted(series, shapes) else _of_rows)(series, shapes, settings)


def first_described(found: Described | Refits, cuts: Values = False) -> Described:
    """Return what the tests of a series read. Those of a loss read its scores at the fits between some cuts."""
    if not isinstance(found, Refits):
        return found
    rows, shapes = found.rows(found.known & False | cuts), Shapes(shortest=found.shapes.shortest)
    return _of_rows(rows, shapes, replace(found.settings, min_jump=None))


def _proved(found: Described, key: UInt32[Values, " 2"], is_wanted: Values = np.True_) -> Proof:
    """Return the changes that hold and are wanted.

    If most of a description's changes fail, they stood in for dependence or for a tail that a quick noise lacks, and
    took it out of the residuals. The noise is then measured again between those that are left.
    """
    known, settings = found.known, found.settings

    def search(loop: tuple[Values, Proof, Values]) -> tuple[Values, Proof, Values]:
        cuts = loop[1].cuts & ~known
        state = Search(found.measured(cuts), key).run(cuts, known, is_due=loop[2])
        return cuts, state, found.is_quick & state.cuts.any() & (2 * (state.cuts & ~known).sum() < cuts.sum())

    start = found.cuts, Proof.of(found.cuts, found.length), is_wanted
    measured, state, _ = while_loop(lambda loop: loop[2], search, start)
    if settings.min_jump is not None:
        state = selection.large_changes(Search(found.measured(measured), key), state)
    if settings.n_changes is not None:
        state = selection.best_changes(Search(found.measured(measured), key), state, settings.n_changes)
    return state


def _as_reported(known: Values, cuts: Values, log: Values, shapes: Shapes, settings: Settings) -> tuple[Values, Values]:
    """Return the changes and their log as their kind counts them."""
    xp, is_kink = namespace(log), Log(*log).jump == 0
    ends = np.isin(Log._fields, ["low", "high"])[:, None]
    if shapes.walk:  # a new drift begins with the step after its kink
        moved = shifted(cuts & is_kink & ~known)
        return cuts & (~is_kink | known) | moved, xp.where(moved, shifted(log) + ends, log)
    if not shapes.joined:
        return cuts, log
    # Lines that meet take a jump as two kinks, one step apart. One at a known date stays a jump.
    doubled = shifted(cuts & ~is_kink & ~known, -1) & (settings.n_changes is None and (settings.min_size or 1) == 1)
    own, is_doubled = Log(*log), shifted(doubled)
    second = own._replace(turn=xp.where(is_doubled, own.turn - own.jump, own.turn))
    first = own._replace(turn=own.jump, turn_error=own.jump_error)
    log = xp.where(doubled, shifted(xp.array(first), -1) - ends, xp.array(second))
    return cuts | doubled, xp.where(np.isin(Log._fields, ["jump"])[:, None] & ~known, 0, log)


def answer_of(found: Described | Refits, state: Proof) -> Answer:
    """Return the changes of a search as they are reported."""
    cuts, log = _as_reported(found.known, state.cuts, state.of_changes, found.shapes, found.settings)
    part, spikes = Partition.of(cuts, found.n, len(cuts) // 2 + 1), found.marks.spikes.reshape(-1, len(cuts))
    return Answer(
        n=found.n,
        count=cuts.sum(dtype=np.int32),
        bounds=part.first,
        known=part.at_starts(found.known),
        changes=part.at_starts(log),
        segments=part.at_starts(state.of_segments[:4]),
        likeliest=part.at_starts(state.of_segments[4]),
        affected=part.at_starts(found.shown(cuts)),
        length=found.length,
        spikes=spikes,
        steps=spikes[:0],
        window=window_of(found.n, found.settings),
        wanders=found.marks.wanders,
        imprecise=found.marks.imprecise,
    )


def answered(found: Described | Refits, key: UInt32[Values, " 2"], rival: Values = np.inf) -> Answer:
    """Test and measure the changes of a series that has been described, unless a rival's code is as short."""
    if not isinstance(found, Refits):
        return answer_of(found, _proved(found, key, ~(found.length >= rival) | (rival == np.inf)))

    def search(cuts: Bool[Values, " size"]) -> tuple[Proof, Marks]:
        own = first_described(found, cuts)
        return _proved(own, key), own.marks

    return answer_of(*found.proved(search))
