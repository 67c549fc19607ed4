"""The rows of a stretch, cut into adjacent pieces that are summed or fitted apart."""

from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, on_host


class Pieces(NamedTuple):
    """Pieces of which any may be empty. The rows that pad a trace's stretch fall in the last, and must hold zeros."""

    bounds: Int[Values, " pieces+1"]
    number: Int[Values, " rows"]  # of each row's piece

    @classmethod
    def of(cls, cuts: Int[Values, " pieces-1"], length: Int[Values, ""], size: int) -> "Pieces":
        """Cut a stretch of some length, which a trace pads to a size."""
        xp = cuts.__array_namespace__()
        bounds = xp.concat([xp.zeros(1, cuts.dtype), cuts, xp.asarray(length, cuts.dtype)[None]])
        if on_host(cuts):
            return cls(bounds, np.arange(len(cuts) + 1).repeat(bounds[1:] - bounds[:-1]))
        return cls(bounds, (cuts[None] <= xp.arange(size, dtype=cuts.dtype)[:, None]).sum(1, dtype=np.int32))

    @property
    def lengths(self) -> Int[Values, " pieces"]:
        """The number of rows in each."""
        return self.bounds[1:] - self.bounds[:-1]

    def sums(self, values: Float[Values, "rows ..."]) -> Float[Values, "pieces ..."]:
        """Return the sum of each piece."""
        if not on_host(values):
            return jax.ops.segment_sum(values, self.number, len(self.bounds) - 1, indices_are_sorted=True)
        if (filled := self.lengths > 0).all():
            return np.add.reduceat(values, self.bounds[:-1])
        sums = np.zeros((len(filled), *values.shape[1:]))
        sums[filled] = np.add.reduceat(values, self.bounds[:-1][filled])
        return sums

    def grams(self, left: Float[Values, "rows p"], right: Float[Values, "rows q"]) -> Float[Values, "pieces p q"]:
        """Return each piece's sum of the rows' outer products."""
        if not on_host(left):
            return self.sums(left[:, :, None] * right[:, None, :])
        return np.array([left[start:stop].T @ right[start:stop] for start, stop in pairwise(self.bounds.tolist())])

    def mapped(self, rows: Float[Values, "rows p"], matrices: Float[Values, "pieces p q"]) -> Float[Values, "rows q"]:
        """Return each row times the matrix of its piece."""
        if not on_host(rows):
            return (rows[:, :, None] * matrices[self.number]).sum(1)
        ends = pairwise(self.bounds.tolist())
        return np.concatenate([rows[start:stop] @ each for (start, stop), each in zip(ends, matrices, strict=True)])
