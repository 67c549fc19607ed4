"""What stages 4 and 5 read of a series or a table that has been described: its profile between any cuts."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Settings, Shapes
from barbs_jax._method.scan import Scan


class Profile(NamedTuple):
    """What a change at each split of some segments would be."""

    part: Partition
    heights: Float[Values, "shapes size"]  # the squared Gaussian z that is as rare as each shape's CUSUM
    rates: Float[Values, "shapes size"]  # at which a null process begins excursions to such heights; 0 if untestable
    shares: Float[Values, "shapes 1"]  # of a test's level
    likelihood: Float[Values, " size"]  # its logarithm
    sudden: Bool[Values, " size"]  # whether it would jump
    moves: Float[Values, "2 size"]  # the jump and the change of slope
    variances: Float[Values, "2 size"]  # of those, if the place were known
    unit: Float[Values, ""]  # the series' units per unit of the moves
    size: Float[Values, " size"]  # in the units of min_jump
    null_heights: Callable[[Float[Values, "b size"]], Float[Values, "shapes b size"]]  # of some multipliers
    scan: Scan | None = None  # if the CUSUMs are linear in the multipliers, so that few resamples will do


class Marks(NamedTuple):
    """What the first three stages saw, besides the changes."""

    spikes: Bool[Values, "... size"]
    wanders: Bool[Values, ""]  # some noise does, and is more than rounding
    imprecise: Bool[Values, ""]  # some noise is lost in the rounding of the values


class Described(Protocol):
    """A series or a table after the first three stages."""

    @property
    def n(self) -> Int[Values, ""]:
        """The number of rows."""

    @property
    def known(self) -> Bool[Values, " size"]:
        """The changes that are held."""

    @property
    def shapes(self) -> Shapes:
        """Those that a change may have."""

    @property
    def settings(self) -> Settings:
        """The options."""

    @property
    def length(self) -> Float[Values, ""]:
        """That of its code in the data's own units, so that the values and their logarithms compare."""

    @property
    def cuts(self) -> Bool[Values, " size"]:
        """The changes that describe it, which are still to be tested."""

    @property
    def is_quick(self) -> Bool[Values, ""]:
        """Whether those may stand in for dependence or for a tail that its noise lacks."""

    @property
    def marks(self) -> Marks:
        """What else was seen."""

    def measured(self, cuts: Bool[Values, " size"]) -> Self:
        """Return it with the noise measured between some cuts, as `profile` needs."""

    def gains(self, part: Partition) -> Float[Values, " size"]:
        """Return what a change at each split would gain, however significant."""

    def profile(self, part: Partition, sides: Partition) -> Profile:
        """Return the profile of some segments. ``sides`` is also cut at the changes that are being tested."""

    def shown(self, cuts: Bool[Values, " size"]) -> Bool[Values, "columns size"]:
        """Return the columns in which each change shows."""
