"""Where the tests' random numbers come from: a store that tests with one key share, or straight from their keys.

Generating random numbers can cost more than using them, and all tests with one key use the same ones. So they are kept
where they fit. Resamples are taken a tile of ``width`` at a time, and both ways give the same numbers.
"""

from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Float32, Int, UInt32

from barbs_jax._engines.interface import Engine, Read
from barbs_jax._kernels.arrays import Index, indices, stretch, take
from barbs_jax._kernels.loops import repeat, write_rows

# The tiles that a store holds. More would spare tests with many resamples from generating again, and take more memory.
MOST_TILES = 8


@register_dataclass
@dataclass(frozen=True)
class Fresh:
    """Numbers that are generated where they are used, each series from its own key or all from one."""

    keys: UInt32[Array, "series 2"]
    engine: Engine = field(metadata={"static": True})
    width: int = field(metadata={"static": True})

    def holding(self, tile: Int[Array, ""], wanted: Array) -> Self:
        """Return the numbers, ready for a tile to be read."""
        return self

    def reader(self, series: Index, tile: Int[Array, ""]) -> Read:
        """Return a function for a series' numbers in a tile."""
        return lambda row: self.engine.generate(take(self.keys, series), row, tile * self.width + indices(self.width))


@register_dataclass
@dataclass(frozen=True)
class Stored:
    """The numbers of one key. Each tile is generated when it is first read, and kept until another needs its place."""

    fresh: Fresh
    strips: Int[Array, ""]  # in each tile
    held: Int[Array, " places"]  # the tile in each place
    store: Float32[Array, "rows width"]

    @property
    def width(self) -> int:
        """The resamples in a tile."""
        return self.fresh.width

    def _place(self, tile: Int[Array, ""]) -> Int[Array, ""]:
        places = len(self.store) // self.fresh.engine.strip // self.strips
        return jnp.minimum(tile, jnp.minimum(places, MOST_TILES) - 1)

    def holding(self, tile: Int[Array, ""], wanted: Array) -> Self:
        """Return the numbers with a tile in its place, if it is ``wanted``."""
        place, generate, strip = self._place(tile), self.fresh.reader(0, tile), self.fresh.engine.strip

        def fill(number: Int[Array, ""], store: Array) -> Array:
            return write_rows(store, generate(number * strip), (place * self.strips + number) * strip)

        missing = wanted & (take(self.held, place) != tile)
        store = repeat(jnp.where(missing, self.strips, 0), fill, self.store)
        return replace(self, held=jnp.where(missing & (indices(MOST_TILES) == place), tile, self.held), store=store)

    def reader(self, series: Index, tile: Int[Array, ""]) -> Read:
        """Return a function for the numbers of a tile that is held."""
        strip = self.fresh.engine.strip
        first = self._place(tile) * self.strips * strip
        return lambda row: stretch(self.store, first + row, strip)


Numbers: TypeAlias = Fresh | Stored


def numbers_for(
    engine: Engine, keys: UInt32[Array, "series 2"], n: Index, size: int, width: int, store_size: int
) -> Numbers:
    """Return the numbers of series of up to ``n < size`` values: in a store, if there is one key and they fit."""
    fresh, rows = Fresh(keys, engine, width), int(engine.strips(size)) * engine.strip
    if len(keys) > 1 or not engine.worth_storing or rows * width > store_size:
        return fresh
    store = jnp.zeros((min(MOST_TILES * rows, store_size // width), width), jnp.float32)
    return Stored(fresh, jnp.asarray(engine.strips(n), jnp.int32), jnp.full(MOST_TILES, -1, jnp.int32), store)
