"""What the procedure needs of a statistic. It knows nothing else about what may change.

A statistic builds tables from the data once, and then answers questions about segments of them: how strong is the
evidence of a change, what is its null law, where is the change, and how sure is that place. A change is passed as a row
of three positions: its left neighbour, itself and its right neighbour.
"""

from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._engines.interface import Engine, Law, Source
from barbs_jax._kernels.cusum import Peak, Tiling
from barbs_jax._kernels.intervals import Estimates
from barbs_jax._kernels.marks import Marks
from barbs_jax._kernels.standardising import Header
from barbs_jax._options import Options

SMALLEST_BOUND = 1e-30  # keeps a bound on a p-value from underflowing to zero, also in float32


class Shape(NamedTuple):
    """The data and the device that a statistic is about to be compiled for."""

    n: int
    size: int  # that it is padded to
    rows: int  # series that are built side by side
    columns: int | None  # None for one series, which has no axis of columns
    gaps: bool  # whether some cells are NaN
    accelerator: bool


class Recipe(NamedTuple):
    """The static choices that a statistic is built with. Their repr is part of a cached program's name."""

    engine: Engine
    settings: Any  # the statistic's own, from `Statistic.choose`
    seeded: bool  # whether short intervals will be tested
    tiling: Tiling


class Analysis(NamedTuple):
    """What the drivers are asked to run."""

    statistic: type["Statistic"]
    options: Options  # with the method and the search settled
    subject: Any = None  # what may change, in the statistic's own terms


class Evidence(NamedTuple):
    """What the data alone say about each test, in the units of the tables."""

    statistic: Float[Array, " k"]
    location: Int[Array, " k"]
    testable: Bool[Array, " k"]  # a degenerate test never rejects
    unit: Float[Array, " k"]  # puts the engine's draws on the statistic's scale
    points: Int[Array, " k"]  # on the bootstrap path
    spread: Float[Array, " k"]  # none of them has a larger standard deviation
    lower_bound: Float[Array, " k"]  # bounds on the p-value that endless resampling would give
    upper_bound: Float[Array, " k"]
    prefers_bound: Bool[Array, " k"]  # an upper bound below 1 / (resamples + 1) is the p-value, at any level
    unresolved: Float[Array, " k"]  # if the noise is lost in the rounding of the tables, a ceiling on it; otherwise 0
    imprecise: Bool[Array, " k"]  # a change may be hidden by the rounding of the input


class Statistic(Protocol):
    """The tables of several series, end to end, and the tests that read them. It is a pytree.

    Methods take arrays with one entry for each segment or change. Segments may be empty.
    """

    in_data_units: ClassVar[bool]  # whether the test statistic is in the data's units, or like a z in none

    @classmethod
    def choose(cls, analysis: Analysis, shape: Shape) -> tuple[Engine, Any]:
        """Return the engine that draws from its null law, and any static settings of its own, which must hash."""

    @classmethod
    def build(
        cls,
        x: Float[Array, "size ..."],
        n: Int[Array, ""],
        window: Int[Array, ""],
        ceiling: Float[Array, ""],
        recipe: Recipe,
    ) -> Self:
        """Build the tables of ``x[:n]``, where ``n < size``.

        A window of 0 is chosen by the statistic's rule. The noise is capped at ``ceiling`` in any running sum, which
        is infinite unless `Evidence.unresolved` asked for less.
        """

    @property
    def header(self) -> Header:
        """The constants of each series."""

    @property
    def source(self) -> Source:
        """The tables that the engine reads."""

    @property
    def marked(self) -> Bool[Array, "size marks columns"]:
        """The values that were set aside as spikes, if it does that; then the steps that it looks past, if any."""

    def measure(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], short: Bool[Array, " k"]
    ) -> tuple[Evidence, Law]:
        """Measure the test of each segment, or of each ``short`` interval of the seeded search."""

    def best_interval(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], alpha: Float[Array, ""]
    ) -> tuple[Int[Array, " k"], Int[Array, " k"], Float[Array, " k"]]:
        """Return the start, stop and level of each segment's most promising seeded interval, which may be empty."""

    def locate(self, start: Int[Array, " k"], stop: Int[Array, " k"], margin: Int[Array, "..."]) -> Peak:
        """Find the best split of each segment that leaves a margin on both sides."""

    def gain(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return how much each change improves the fit. A change's row has its neighbours on either side."""

    def jump(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return the size of each change, in the units of the tables."""

    def estimate(
        self, changes: Int[Array, "all 3"], chosen: Int[Array, " k"], confidence: Float[Array, ""], *, exact: bool
    ) -> Estimates:
        """Refine the chosen changes and give each an interval."""

    def affected(self, changes: Int[Array, "k 3"], alpha: Float[Array, ""]) -> Bool[Array, "k columns"]:
        """Return the columns in which each change shows."""

    def path(self, start: Int[Array, ""], stop: Int[Array, ""], short: Bool[Array, ""]) -> Float[Array, " size"]:
        """Return, for a plot, the path whose maximum a test of one series takes. It is NaN off the test's splits."""


class Confirming(Statistic, Protocol):
    """A statistic that proposes changes before the search. All are located and tested again after it."""

    @property
    def proposed(self) -> Marks:
        """The positions at which changes are proposed."""

    def relocate(self, changes: Int[Array, "k 3"]) -> Int[Array, " k"]:
        """Return a new location for each change, given as its left neighbour, itself and its right neighbour."""


def relocation_range(changes: Int[Array, "k 3"], margin: Int[Array, " k"]) -> tuple[Int[Array, " k"], Int[Array, " k"]]:
    """Return the first and the last place to which each change may move.

    Going at most half way keeps a change from leaving its own place for that of a neighbour just dropped.
    """
    before, location, after = changes.T
    first = jnp.maximum(before + margin, before + (location - before >> 1))
    return first, jnp.minimum(after - margin, after - (after - location >> 1))
