"""Many columns as one table for each dtype.

Every array that a loop writes costs a kernel, and every array that comes to the host a hand-over. For a short series
those take longer than the work itself.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Shaped

from barbs_jax._kernels.arrays import Tree


class _Place(NamedTuple):
    table: int
    begin: int
    shape: tuple[int, ...]  # of one row


@register_dataclass
@dataclass(frozen=True)
class Packed(Generic[Tree]):
    """A pytree of arrays that have the same number of rows, side by side."""

    tables: tuple[Shaped[Any, "rows width"], ...]
    structure: Any = field(metadata={"static": True})
    places: tuple[_Place, ...] = field(metadata={"static": True})

    @staticmethod
    def of(tree: Tree) -> "Packed[Tree]":
        """Pack a pytree on the device."""
        leaves, structure = jax.tree.flatten(tree)
        parts: dict[Any, list[Any]] = {leaf.dtype: [] for leaf in leaves}
        places = []
        for leaf in leaves:
            own = parts[leaf.dtype]
            places.append(_Place(list(parts).index(leaf.dtype), sum(part.shape[1] for part in own), leaf.shape[1:]))
            own.append(leaf.reshape(len(leaf), math.prod(leaf.shape[1:])))
        return Packed(tuple(jnp.concatenate(own, axis=1) for own in parts.values()), structure, tuple(places))

    def unpacked(self) -> Tree:
        """Return the pytree. Its arrays are views, if the tables are NumPy's."""
        rows = len(self.tables[0])
        return self.structure.unflatten(
            self.tables[table][:, begin : begin + math.prod(shape)].reshape(rows, *shape)
            for table, begin, shape in self.places
        )
