"""The paper's multiplier bootstrap: one Gaussian multiplier per point and resample.

A draw is the largest absolute bridge of the Y_j G_j, with G_j standard normal. The block differences Y carry the local
long-run variance, so the draws mimic the CUSUM under noise that is dependent and not stationary. The cost is points x
resamples; the path is made a strip of points at a time, so memory does not grow with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Float32, Int, UInt32

from barbs_jax._engines.blocks import Blocks
from barbs_jax._engines.interface import Read
from barbs_jax._kernels.arrays import Index, cast, divide, indices, larger, take_from
from barbs_jax._kernels.draws import normals
from barbs_jax._kernels.loops import repeat

# A strip of up to so many points is unrolled into one fused pass, and a longer one takes a cumulative sum. More would
# mean fewer turns of the loop, and a longer compilation.
UNROLLED = 32

PointSource: TypeAlias = tuple[Float32[Array, " size"], ...]  # what a draw reads: the Y of each profile


class Points(NamedTuple):
    """The noise as this engine sees it: the prefix sums of Y^2, and Y itself."""

    energy: Float[Array, " size"]
    differences: Float32[Array, " size"]


class PointLaw(NamedTuple):
    """A null law: the profile, and the range of its multipliers."""

    which: Int[Array, ""]
    first: Int[Array, ""]
    end: Int[Array, ""]


@dataclass(frozen=True)
class Direct:
    """The engine. Row j of its random numbers multiplies Y_j."""

    name: ClassVar[str] = "direct"
    worth_storing: ClassVar[bool] = True
    strip: int = UNROLLED
    profile = Points

    def terms(self, differences: Float[Array, " width"], sizes: Float[Array, " width"]) -> tuple[dict, dict]:
        """Return the fields of a profile that a sweep keeps and those that it sums, from Y and the capped |Y|."""
        return {"differences": differences.astype(jnp.float32)}, {"energy": sizes**2}

    def source(self, profiles: Sequence[Points]) -> PointSource:
        """Return the tables that drawing reads."""
        return tuple(profile.differences for profile in profiles)

    def law(
        self, profiles: Sequence[Points], which: Index, blocks: Blocks, origin: Index
    ) -> tuple[PointLaw, Float[Array, ""]]:
        """Return the law of the blocks of one of the profiles, and the square of its draws' unit."""
        law = PointLaw(jnp.asarray(which), blocks.edges[0] - origin, blocks.edges[-1] - origin)
        return law, jnp.ones_like(blocks.total)

    def strips(self, n: Index) -> Index:
        """Return how many strips the tests of a series may read. A path can begin at any row."""
        return n // self.strip + 2

    def generate(self, key: UInt32[Array, " 2"], row: Index, resamples: Int[Array, " b"]) -> Float32[Array, "strip b"]:
        """Return the multipliers from a row on."""
        return normals(key, row + indices(self.strip), resamples)

    def null(self, law: PointLaw, source: PointSource, origin: Index, read: Read, width: int) -> Float32[Array, " b"]:
        """Return the largest absolute bridge of Y_j G_j for each resample.

        It takes two passes, for the totals and for the bridge, so that no more than one strip of the path exists.
        """
        strips = lax.div(law.end - law.first + (self.strip - 1), jnp.int32(self.strip))

        def load(number: Int[Array, ""]) -> tuple[Array, Array, Array]:
            row = law.first + number * self.strip
            rows = row + indices(self.strip)
            return (
                rows,
                jnp.where(rows < law.end, take_from(source, law.which, origin + rows), 0),
                read(row),
            )

        def add_up(number: Int[Array, ""], total: Float32[Array, " b"]) -> Float32[Array, " b"]:
            _, values, gaussian = load(number)
            return total + jnp.matmul(values, gaussian, precision="highest")

        def track_maximum(number: Int[Array, ""], state: tuple[Array, Array]) -> tuple[Array, Array]:
            (running, best), (rows, values, gaussian) = state, load(number)
            share = divide(cast(jnp.minimum(rows + 1, law.end) - law.first, total), cast(law.end - law.first, total))
            if self.strip > UNROLLED:
                path = running[None, :] + jnp.cumsum(values[:, None] * gaussian, axis=0)
                return path[-1], larger(best, jnp.abs(path - share[:, None] * total[None, :]).max(0))
            for value, row, passed in zip(*map(jnp.unstack, (values, gaussian, share)), strict=True):
                running += value * row
                best = larger(best, lax.abs(running - passed * total))
            return running, best

        zeros = jnp.zeros(width, jnp.float32)
        total = repeat(strips, add_up, zeros)
        return repeat(strips, track_maximum, (zeros, zeros))[1]
