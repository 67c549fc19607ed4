"""What the stages are given: the shapes that a change may have, the settings, the rows and the noise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from jax.tree_util import register_dataclass
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, namespace
from barbs_jax._method.partition import SHORTEST, Partition
from barbs_jax._options import Options

# Of alpha, for the tests, and of the chance that an interval misses. The rest is for a wrong choice of noise.
SHARE = 0.8


class UsersLoss(Protocol):
    """A user's loss. It is static."""

    def criterion(self, series: "Series") -> Any:
        """Return the `Criterion` of a series."""


class Shapes(NamedTuple):
    """All that the method knows of a kind of change. It is static."""

    lines: bool = False  # each segment has a slope, so that a change is a step, a kink or both
    joined: bool = False  # a kink is expected, and only a plain jump is taken for one
    rivalled: bool = False  # levels compete with lines, so a staircase must not pass for a slope
    walk: bool = False  # the noise is held at a random walk
    family: str = "gaussian"  # on whose link's scale the levels and the lines are
    features: tuple[Callable[..., Any], ...] = ()  # which make the rows of the `Columns`
    loss: UsersLoss | None = None  # whose scores are the rows
    shortest: int = SHORTEST  # segment
    columns: int = 1  # among which the series is one, and so is less likely to be one that changes

    @property
    def has_link(self) -> bool:
        """Whether the values are counts or shares."""
        return self.family != "gaussian"


def _static() -> Any:
    return field(metadata={"static": True})


@register_dataclass
@dataclass(frozen=True)
class Settings:
    """The options that the stages read. The first four are values, so that a program serves any of them."""

    alpha: float
    confidence: float
    min_jump: float | None
    window: int | None
    is_relative: bool = _static()  # min_jump is a share of the level before a change
    n_resamples: int = _static()
    short_noise: bool = _static()
    min_size: int | None = _static()
    min_length: int | None = _static()
    n_changes: int | None = _static()

    @classmethod
    def of(cls, options: Options) -> "Settings":
        """Take them from a user's options."""
        return cls(
            options.alpha,
            options.confidence,
            options.least_jump or None,
            options.window,
            options.is_relative,
            options.n_resamples,
            options.noise == "short",
            options.min_size,
            options.min_length,
            options.fixed_count,
        )

    @property
    def tail(self) -> float:
        """The chance that is left beyond each end of an interval."""
        return SHARE * (1 - self.confidence) / 2


class Series(NamedTuple):
    """One series or table, padded after its first ``n`` rows with anything finite. A table has NaN in its gaps."""

    values: Float[Values, "*columns size"]
    times: Float[Values, " size"]  # in steps
    n: Int[Values, ""]
    known: Bool[Values, " size"]  # true at each change that the user named
    units: Float[
        Values, "*columns size"
    ]  # the data's units per unit of each value: 1, unless the values are logarithms
    offset: Float[Values, " size"] | None = None  # a family's season, on the scale of its link
    terms: Float[Values, "p size"] | None = None  # of a regression, with any intercept first; or a loss's regressors
    start: Float[Values, " p"] | None = None  # the parameters from which the fits of a loss begin
    event: Float[Values, "*size"] | None = None  # the size of a move that is usual, however rare; 0 if it is a spike
    quietest: Float[Values, "*size"] | None = None  # the least deviation that the noise is believed to have
    exposure: Float[Values, " size"] | None = None  # of a family's values, which are then rates or shares

    def in_rows(self, function: Callable[[Values, int], Values]) -> "Series":
        """Apply a function to each field that has an entry for each row, and to the value that its padding holds."""
        own = {
            name: each for name, each in self._asdict().items() if each is not None and each.ndim and name != "start"
        }
        return self._replace(**{name: function(each, int(name in ("units", "exposure"))) for name, each in own.items()})

    def padded(self, size: int) -> "Series":
        """Return it in so many rows."""
        xp = namespace(self.values)
        return self.in_rows(
            lambda each, fill: xp.concatenate(
                [each, xp.full((*each.shape[:-1], size - each.shape[-1]), fill, each.dtype)], -1
            )
        )


class Link(Protocol):
    """What makes the levels or the lines of a series curves in the values that are searched."""

    def linearised(self, rows: "Rows", part: Partition, lines: bool) -> "Rows":
        """Return the rows on the link's scale, about the fit of each segment."""


class Rows(NamedTuple):
    """A series as it is searched: within [-1, 1], without its spikes, and with a weight for each value."""

    values: Float[Values, " size"]
    times: Float[Values, " size"]
    n: Int[Values, ""]
    known: Bool[Values, " size"]
    weights: Float[Values, " size"]  # inverse variances; 0 in the padding
    shares: Float[Values, " size"]  # by which each row counts: next to nothing for a spike, and 0 in the padding
    told: Float[Values, ""]  # n, less the rows that a season shuts
    spikes: Bool[Values, " size"]
    taken: Float[Values, " size"]  # off those, and off the values that were pulled in
    alone: Bool[Values, " size"]  # whether a spike there would not be one of a brief burst
    typical: Float[Values, " size"]  # the size of a move
    unit: Float[Values, ""]  # the series' units per unit of the values
    units: Float[Values, " size"]  # the data's units per unit of the series
    scale: Float[Values, ""]  # what the weights and the unit add to the length of a code
    floor: Float[Values, "*size"]  # the least variance that the values' rounding allows
    grain: Float[Values, "*size"]  # the variance of the error of values that are rounded more coarsely than their noise
    sparseness: Float[Values, ""]  # the same over the noise's variance, for values that are lone events instead
    kurtosis: Float[Values, ""]  # of the moves, beyond that of normal noise
    imprecise: Bool[Values, ""]  # most moves are lost in the rounding of float32
    quietest: Float[Values, "*size"]  # the least variance that is believed
    terms: Float[Values, "p size"] | None  # orthogonal, with a mean square of 1 or 0
    link: Link | None = None
    levels: Float[Values, " size"] | None = None  # the size of each value in the data's units, if min_jump is given
    law: Float[Values, " size"] | None = None  # the variance that a family's own law gives each value

    def about(self, part: Partition, lines: bool) -> "Rows":
        """Return the rows in which each segment's level or line is a least-squares fit."""
        return self if self.link is None else self.link.linearised(self, part, lines)

    def parameters(self, lines: bool) -> Values:
        """Return the number that each segment's fit takes."""
        return 1 + lines if self.terms is None else self.rank

    @property
    def rank(self) -> Float[Values, ""]:
        """The number of terms that are not redundant."""
        return namespace(self.values).maximum(1.0 * namespace(self.values).any(self.terms != 0, axis=1).sum(), 1)

    @property
    def positions(self) -> Int[Values, " size"]:
        """The position of each row."""
        return namespace(self.values).arange(len(self.values), dtype="int32")

    @property
    def inside(self) -> Bool[Values, " size"]:
        """Whether each row is one of the series' own."""
        return self.positions < self.n


class Noise(NamedTuple):
    """The noise (1 - phi B) x = (1 - theta B) e, where B is the lag and the innovations e have a local scale."""

    phi: Float[Values, "..."]
    theta: Float[Values, "..."]

    @property
    def lasting(self) -> Float[Values, "..."]:
        """The share of a step that is left for good once it is whitened. The rest fades as the powers of theta."""
        return (1 - self.phi) / (1 - self.theta)

    @property
    def impulse(self) -> Float[Values, "..."]:
        """The squared length of one value, once it is whitened."""
        return 1 + (self.phi - self.theta) ** 2 / (1 - self.theta**2)

    @property
    def start_variance(self) -> Float[Values, "..."]:
        """The variance of what the values before a segment add to its first innovation, in that of an innovation."""
        # A walk's is infinite, but its level absorbs it, so that any value will do. A larger one would round worse.
        return (self.phi - self.theta) ** 2 / namespace(self.phi).maximum(1 - self.phi**2, 0.01)
