"""A series cut into segments, with the sums and maxima of all its segments taken at once."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, namespace, on_host, once, over, running_count, shifted

# No segment is shorter, since one or two values that stand apart are a spike.
SHORTEST = 3


class Partition(NamedTuple):
    """The segments of a padded series. In a trace there is a slot for as many as could fit, and the last are empty."""

    starts: Bool[Values, " size"]
    number: Int[Values, " size"]  # of each row's segment; the padding belongs to the last
    first: Int[Values, " segments"]
    length: Int[Values, " segments"]
    offset: Int[Values, " size"]  # the number of rows before each in its segment
    goes_on: Float[Values, " size"]  # 1 if the next row is in the same segment, and otherwise 0
    spans: Int[np.ndarray, " segments"] | None  # the lengths with the padding, on the host

    @classmethod
    def of(cls, cuts: Bool[Values, " size"], n: Int[Values, ""], slots: int | None = None) -> "Partition":
        """Cut ``n`` rows before each row at which ``cuts`` is true."""
        xp, positions = namespace(cuts, n), np.arange(len(cuts), dtype=np.int32)
        starts = xp.asarray(cuts | (positions == 0))
        if on_host(starts):  # where repeating a number is several times quicker than counting or looking up
            first = starts.nonzero()[0]
            spans = np.concatenate([first[1:], [len(cuts)]]) - first
            number, begins = np.arange(len(first), dtype=np.int32).repeat(spans), first.repeat(spans)
        else:
            number, spans = running_count(starts) - 1, None
            first = xp.minimum(jax.ops.segment_min(positions, number, slots or len(cuts) // SHORTEST + 1, True), n)
            begins = first[number]
        length = xp.concatenate([first[1:], xp.asarray(n)[None]]) - first
        return cls(starts, number, first, length, positions - begins, shifted(~starts, -1).astype(float), spans)

    def at_rows(self, of_segments: Values) -> Values:
        """Return each row's entry of a table that has one for each segment."""
        if self.spans is not None and on_host(of_segments):
            return of_segments.repeat(self.spans, axis=-1)
        return (
            jax.numpy.asarray(of_segments).at[..., self.number].get(mode="promise_in_bounds", indices_are_sorted=True)
        )

    def at_starts(self, values: Values) -> Values:
        """Return each segment's first entry."""
        return values.take(self.first, axis=-1, mode="clip")

    def sums(self, values: Float[Values, "... size"]) -> Float[Values, "... segments"]:
        """Return the sum of each segment."""
        if on_host(values):
            return np.add.reduceat(values, self.first, axis=-1)
        by_time = jax.numpy.moveaxis(values, -1, 0)
        return jax.numpy.moveaxis(jax.ops.segment_sum(by_time, self.number, len(self.first), True), 0, -1)

    def grams(self, columns: Float[Values, "... p size"], weights: Values) -> Float[Values, "... segments p p"]:
        """Return each segment's weighted products of some columns."""
        weighted = weights * columns
        if not on_host(columns):
            return jax.numpy.moveaxis(self.sums(weighted[..., None, :] * columns[..., None, :, :]), -1, -3)
        rows = map(slice, self.first, self.first + self.length)
        return np.stack([weighted[..., each] @ columns[..., each].swapaxes(-1, -2) for each in rows], axis=-3)

    def maxima(self, values: Float[Values, "... size"]) -> Float[Values, "... segments"]:
        """Return the largest value of each segment."""
        if on_host(values):
            return np.maximum.reduceat(values, self.first, axis=-1)
        by_time = jax.numpy.moveaxis(values, -1, 0)
        return jax.numpy.moveaxis(jax.ops.segment_max(by_time, self.number, len(self.first), True), 0, -1)

    def is_largest(self, values: Float[Values, " size"]) -> Bool[Values, " size"]:
        """Return whether each value is the first of its segment's largest."""
        xp, positions = namespace(values), np.arange(len(values), dtype=np.int32)
        values = once(values)
        tops = xp.where(values == self.at_rows(self.maxima(values)), -positions, -len(values))
        return -positions == self.at_rows(self.maxima(tops))

    def holds(self, marks: Bool[Values, " size"]) -> Bool[Values, " size"]:
        """Return whether each row's segment has a row that is marked."""
        return self.at_rows(self.sums(marks.astype(np.int32)) > 0)

    def from_start(self, values: Float[Values, "... size"]) -> Float[Values, "... size"]:
        """Return values less the first of their segment, which keeps their sums small."""
        return values - self.at_rows(self.at_starts(values))

    def without(self, column: Float[Values, " size"], values: Float[Values, "... size"], weights: Values) -> Values:
        """Return values less their weighted least-squares fit on a column in each segment."""
        weighted = weights * column
        return values - column * self.at_rows(over(self.sums(weighted * values), self.sums(weighted * column)))

    def splits(self, margin: int) -> Bool[Values, " size"]:
        """Return whether a cut before each row would leave a margin on both sides."""
        return (self.offset >= margin) & (self.offset <= self.at_rows(self.length) - margin)

    def beside(self, cuts: Bool[Values, " size"], margin: int) -> Bool[Values, " size"]:
        """Return whether each split is within a margin of an end of its segment that is one of some cuts."""
        is_cut = self.at_starts(cuts) & (self.length > 0)
        after, before = self.at_rows(is_cut), self.at_rows(shifted(is_cut, -1))
        return self.splits(1) & (
            after & (self.offset < margin) | before & (self.at_rows(self.length) - self.offset < margin)
        )


def alternate(cuts: Bool[Values, " size"], turn: Int[Values, ""]) -> Bool[Values, " size"]:
    """Return none of the cuts, the odd ones or the even ones, by turns. Each then lies alone between two that stay."""
    return cuts & (2 - (running_count(cuts) & 1) == turn % 3)
