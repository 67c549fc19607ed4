"""What the procedure needs of a bootstrap engine.

A statistic describes each test's null law by a few numbers (`Law`), and an engine turns those and some random numbers
into draws. The random numbers are addressed by row and resample, and are read a strip of rows at a time. Making them is
kept apart from using them, so that tests can share them.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, TypeAlias

from jaxtyping import Array, Float32, Int, UInt32

from barbs_jax._kernels.arrays import Index

Law: TypeAlias = Any  # a pytree of the few numbers that describe one test's null law, in its series' own positions
Source: TypeAlias = Any  # a pytree of the tables that drawing reads besides
Read: TypeAlias = Callable[[Index], Float32[Array, "strip b"]]  # the random numbers from a row on, for some resamples


class Engine(Protocol):
    """A way to draw from null laws. Its random numbers form a table with a column for each resample."""

    name: ClassVar[str]  # as results report it
    worth_storing: ClassVar[bool]  # whether its random numbers are quicker to read again than to generate again

    @property
    def strip(self) -> int:
        """The number of rows that are generated and read at a time."""

    def strips(self, n: Index) -> Index:
        """Return how many strips the tests of a series of ``n`` values may read."""

    def generate(self, key: UInt32[Array, " 2"], row: Index, resamples: Int[Array, " b"]) -> Float32[Array, "strip b"]:
        """Return the random numbers from a row on."""

    def null(self, law: Law, source: Source, origin: Index, read: Read, width: int) -> Float32[Array, " width"]:
        """Return one test's bootstrap statistics. Its series begins at ``origin`` in the source."""
