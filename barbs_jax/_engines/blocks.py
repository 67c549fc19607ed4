"""A segment's multipliers cut into blocks, which is all that the compressed engine and the tail bounds know of them.

A bootstrap path is a Gaussian process, fixed by how its variance (the energy, or sum of Y^2) and its time accumulate. A
few blocks describe both well if none holds much of either, so the edges are found by bisection on their average.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, indices, materialised
from barbs_jax._kernels.loops import varying_like

# More blocks follow uneven noise more closely. Each costs the compressed engine two random numbers a draw.
BLOCKS = 32


class Blocks(NamedTuple):
    """The edges of the blocks, with running shares that rise from 0 to 1."""

    edges: Int[Array, " blocks+1"]
    energy: Float[Array, " blocks+1"]
    time: Float[Array, " blocks+1"]
    total: Float[Array, ""]  # the sum of Y^2

    def deviations(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """Return the unit-variance path's largest standard deviation at the edges, and a bound on it everywhere."""
        time, energy = self.time, self.energy
        at_edges = (1 - time) ** 2 * energy + time**2 * (1 - energy)
        inside = (1 - time[:-1]) ** 2 * energy[1:] + time[1:] ** 2 * (1 - energy[:-1])
        return jnp.sqrt(at_edges.max()), jnp.sqrt(inside.max())


def cut_blocks(energy_at: Callable[[Array], Array], first: Int[Array, ""], end: Int[Array, ""], size: int) -> Blocks:
    """Cut ``first:end`` into blocks that are equal in the average of their shares of the energy and of the index.

    ``energy_at`` reads the prefix sums of Y^2, and no segment is longer than ``size``.
    """
    base = energy_at(first)
    total = jnp.maximum(energy_at(end) - base, 0)
    per_energy = divide(jnp.ones_like(total), total)
    per_index = divide(jnp.ones_like(total), cast(end - first, total))
    # The small shift keeps exact ties from being settled by rounding.
    targets = 2 * cast(indices(BLOCKS + 1), total) / BLOCKS - 1e-5
    strides = jnp.array([1 << bit for bit in reversed(range(size.bit_length()))], jnp.int32)

    def halve(below: Int[Array, " blocks+1"], stride: Int[Array, ""]) -> tuple[Int[Array, " blocks+1"], None]:
        trial = jnp.minimum(below + stride, end)
        share = (energy_at(trial) - base) * per_energy + cast(trial - first, total) * per_index
        return jnp.where(share < targets, trial, below), None

    below, _ = lax.scan(halve, varying_like(jnp.full(BLOCKS + 1, first - 1), total), strides, unroll=True)
    edges = materialised(jnp.where(indices(BLOCKS + 1) < BLOCKS, jnp.minimum(below + 1, end), end))
    energy = jnp.clip((energy_at(edges) - base) * per_energy, 0, 1)
    passed, length = (cast(stop - first, total) for stop in (edges, end))
    return Blocks(edges, energy, divide(passed, length), total)
