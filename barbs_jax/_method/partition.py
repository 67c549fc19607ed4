"""A series cut into segments, with the sums and maxima of all its segments taken at once."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.segments import Numbering
from barbs_jax._kernels.twins import Values, cumulative, namespace, on_host, once, over, shifted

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
    segments: Numbering | None  # in a trace

    @classmethod
    def of(cls, cuts: Bool[Values, " size"], n: Int[Values, ""], slots: int | None = None) -> "Partition":
        """Cut ``n`` rows before each row at which ``cuts`` is true."""
        xp, positions = namespace(cuts, n), np.arange(len(cuts), dtype=np.int32)
        starts, spans, segments = xp.asarray(cuts | (positions == 0)), None, None
        if on_host(starts):  # where repeating a number is several times quicker than counting or looking up
            first = starts.nonzero()[0]
            spans = np.concatenate([first[1:], [len(cuts)]]) - first
            number, begins = np.arange(len(first), dtype=np.int32).repeat(spans), first.repeat(spans)
        else:
            segments = Numbering.of(number := cumulative(starts) - 1, slots or len(cuts) // SHORTEST + 1)
            begins = segments.at_rows(first := xp.minimum(segments.first, n))
        length, goes_on = xp.concatenate([first[1:], xp.asarray(n)[None]]) - first, shifted(~starts, -1).astype(float)
        return cls(starts, number, first, length, positions - begins, goes_on, spans, segments)

    def _traced(self) -> Numbering:
        return self.segments or Numbering.of(jnp.asarray(self.number), len(self.first))

    def at_rows(self, of_segments: Values) -> Values:
        """Return each row's entry of a table that has one for each segment."""
        if self.spans is not None and on_host(of_segments):
            return of_segments.repeat(self.spans, axis=-1)
        return self._traced().at_rows(of_segments)

    def at_starts(self, values: Values) -> Values:
        """Return each segment's first entry."""
        return values.take(self.first, axis=-1, mode="clip")

    def sums(self, values: Float[Values, "... size"]) -> Float[Values, "... segments"]:
        """Return the sum of each segment."""
        return np.add.reduceat(values, self.first, axis=-1) if on_host(values) else self._traced().sums(values)

    def grams(self, columns: Float[Values, "... p size"], weights: Values) -> Float[Values, "... segments p p"]:
        """Return each segment's weighted products of some columns."""
        weighted = weights * columns
        if not on_host(columns):
            return jnp.moveaxis(self.sums(weighted[..., None, :] * columns[..., None, :, :]), -1, -3)
        rows = map(slice, self.first, self.first + self.length)
        return np.stack([weighted[..., each] @ columns[..., each].swapaxes(-1, -2) for each in rows], axis=-3)

    def maxima(self, values: Float[Values, "... size"]) -> Float[Values, "... segments"]:
        """Return the largest value of each segment."""
        return np.maximum.reduceat(values, self.first, axis=-1) if on_host(values) else self._traced().maxima(values)

    def peaks(self, values: Float[Values, " size"]) -> tuple[Float[Values, " segments"], Int[Values, " segments"]]:
        """Return the largest value of each segment, and the first row that has it."""
        xp, positions, values = namespace(values), np.arange(len(values), dtype=np.int32), once(values)
        largest = self.maxima(values)
        return largest, -self.maxima(xp.where(values == self.at_rows(largest), -positions, -len(values)))

    def is_at(self, places: Int[Values, " segments"]) -> Bool[Values, " size"]:
        """Return whether each row is the place that its segment names."""
        return np.arange(len(self.number), dtype=np.int32) == self.at_rows(places)

    def is_largest(self, values: Float[Values, " size"]) -> Bool[Values, " size"]:
        """Return whether each value is the first of its segment's largest."""
        return self.is_at(self.peaks(values)[1])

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


def alternate(cuts: Bool[Values, " size"], turn: Int[Values, ""]) -> Bool[Values, " size"]:
    """Return none of the cuts, the odd ones or the even ones, by turns. Each then lies alone between two that stay."""
    return cuts & (2 - (cumulative(cuts) & 1) == turn % 3)
