"""The compressed bootstrap, whose cost does not grow with the segment.

Given the data, the running sum of Y_j G_j is a Wiener process read at the times V_k = sum of Y_j^2. It is drawn at the
ends of 32 blocks, and its extreme inside each block comes from the law of a Brownian bridge's maximum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Float32, Int, UInt32

from barbs_jax._engines.blocks import BLOCKS, Blocks
from barbs_jax._engines.interface import Read
from barbs_jax._kernels.arrays import Index, divide, indices, larger, materialised, take_from
from barbs_jax._kernels.draws import exponentials, normals

_OVERSHOOT = 0.5826  # -zeta(1/2) / sqrt(2 pi): how far, in steps, a continuous maximum exceeds a sampled one
# Blocks that an accelerator crosses between writes. More would write less, and take much longer to compile.
_IN_ONE_KERNEL = 4

_Path = tuple[Array, Array]  # the height of each resample's bridge, and its largest absolute value so far


class PowerSums(NamedTuple):
    """The noise as this engine sees it: the prefix sums of Y^2 and of |Y|^3."""

    energy: Float[Array, " size"]
    cubes: Float[Array, " size"]


class BlockLaw(NamedTuple):
    """A null law, block by block, for a unit total variance."""

    deviation: Float32[Array, " blocks"]
    time: Float32[Array, " blocks+1"]
    overshoot: Float32[Array, " blocks"]


@dataclass(frozen=True)
class Compressed:
    """The engine. Its one strip holds a normal for each block, and then an exponential for each."""

    name: ClassVar[str] = "compressed"
    worth_storing: ClassVar[bool] = True
    strip = 2 * BLOCKS
    profile = PowerSums

    def terms(self, differences: Float[Array, " width"], sizes: Float[Array, " width"]) -> tuple[dict, dict]:
        """Return the fields of a profile that a sweep keeps and those that it sums, from Y and the capped |Y|."""
        return {}, {"energy": sizes**2, "cubes": sizes**3}

    def source(self, profiles: Sequence[PowerSums]) -> None:
        """Return the tables that drawing reads, which are none."""

    def law(
        self, profiles: Sequence[PowerSums], which: Index, blocks: Blocks, origin: Index
    ) -> tuple[BlockLaw, Float[Array, ""]]:
        """Return the law of the blocks of one of the profiles, and the square of its draws' unit."""
        variance = jnp.maximum(jnp.diff(blocks.energy), 0)
        deviation = jnp.sqrt(variance)
        cubes = jnp.diff(take_from([profile.cubes for profile in profiles], which, blocks.edges))
        step = divide(cubes, variance * blocks.total * jnp.sqrt(blocks.total))
        # A block of one point has no inside: an enormous overshoot leaves only its end value.
        overshoot = jnp.where(jnp.diff(blocks.edges) > 1, _OVERSHOOT * jnp.clip(step, 0, deviation), 1e9)
        return BlockLaw(*(term.astype(jnp.float32) for term in (deviation, blocks.time, overshoot))), blocks.total

    def strips(self, n: Index) -> int:
        """Return how many strips the tests of a series may read."""
        return 1

    def generate(self, key: UInt32[Array, " 2"], row: Index, resamples: Int[Array, " b"]) -> Float32[Array, "strip b"]:
        """Return the strip that begins at a row."""
        rows = row + indices(self.strip)  # were the row unused, XLA would draw ahead of a loop that may never run
        # A choice between two whole strips vectorises. Joining two halves does not, and takes many times longer.
        return jnp.where(rows[:, None] < BLOCKS, normals(key, rows, resamples), exponentials(key, rows, resamples))

    def null(self, law: BlockLaw, source: None, origin: Index, read: Read, width: int) -> Float32[Array, " width"]:
        """Return the largest absolute bridge of each resample."""
        strip = read(0)
        normal, exponential = strip[:BLOCKS], strip[BLOCKS:]
        passed = (indices(BLOCKS)[None, :] < indices(BLOCKS + 1)[:, None]).astype(jnp.float32)
        height = jnp.matmul((passed - law.time[:, None]) * law.deviation[None, :], normal, precision="highest")
        return _extreme(height[:-1], height[1:], law.deviation[:, None], law.overshoot[:, None], exponential).max(0)


def _extreme(before: Array, after: Array, deviation: Array, overshoot: Array, exponential: Array) -> Array:
    """Return the largest absolute value of the path in a block, given the values at its ends."""
    excursion = jnp.sqrt((after - before) ** 2 + 2 * deviation**2 * exponential)
    return larger(jnp.abs(after), (jnp.abs(before + after) + excursion) / 2 - overshoot)


def _by_block(law: BlockLaw) -> Float32[Array, "3 blocks"]:
    return jnp.stack([law.deviation, jnp.diff(law.time), law.overshoot])


def _cross(so_far: _Path, end: Array, block: Float32[Array, " 3"], normal: Array, exponential: Array) -> _Path:
    """Follow the bridge of a walk whose end is known across one block."""
    (before, largest), (deviation, duration, overshoot) = so_far, block
    after = before + deviation * normal - duration * end
    return after, larger(largest, _extreme(before, after, deviation, overshoot, exponential))


@dataclass(frozen=True)
class CompressedUnrolled(Compressed):
    """The same draws for a CPU's batches. The path stays in registers, which takes longer to compile."""

    def null(self, law: BlockLaw, source: None, origin: Index, read: Read, width: int) -> Float32[Array, " width"]:
        """Return the largest absolute bridge of each resample."""
        # The product reads for itself, so that the strip is not copied out for both.
        end = materialised(jnp.matmul(law.deviation, read(0)[:BLOCKS], precision="highest"))
        strip, blocks, path = read(0), materialised(_by_block(law)), (0 * end, 0 * end)
        for block in range(BLOCKS):
            path = _cross(path, end, blocks[:, block], strip[block], strip[BLOCKS + block])
        return materialised(path[1])


@dataclass(frozen=True)
class CompressedInPlace(Compressed):
    """The same draws for an accelerator, where making a random number again costs less than writing it out."""

    worth_storing: ClassVar[bool] = False
    strip = 1

    def null(self, law: BlockLaw, source: None, origin: Index, read: Read, width: int) -> Float32[Array, " width"]:
        """Return the largest absolute bridge of each resample."""
        end = (law.deviation[:, None] * jax.vmap(read)(indices(BLOCKS))[:, 0]).sum(0)

        def cross(path: _Path, step: tuple[Array, Array]) -> tuple[_Path, None]:
            row, block = step
            return _cross(path, end, block, read(row)[0], read(BLOCKS + row)[0]), None

        start, steps = (0 * end, 0 * end), (indices(BLOCKS), _by_block(law).T)
        return lax.scan(cross, start, steps, unroll=_IN_ONE_KERNEL)[0][1]
