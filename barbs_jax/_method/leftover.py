"""What whitening leaves: the innovations' local variance, their dependence, their tail, and how well those are known.

The dependence comes from the paper's block differences Y of the residual innovations. So the tests allow for whatever
the one fitted noise does not describe, such as dependence that drifts or switches.
"""

from typing import NamedTuple

from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, running_sums, shifted
from barbs_jax._method.describe import Description
from barbs_jax._method.local import larger_side, local_variance, mean, sides, span_of, window_of
from barbs_jax._method.noise import wanders
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Noise, Rows, Settings, Shapes
from barbs_jax._method.scan import Scan

# Windows over which the lag-1 autocorrelation is averaged. The first sees it switch, and the second sees it drift.
_SPANS = 2, 7
# It is raised by this factor, since a description's false changes have taken some of it out of the residuals.
RAISED = 1.2
# Y^2 counts at least this much, and fully once that autocorrelation has a variance near 1 / UNEVEN. Where the noise is
# even, the fitted one is the better estimate, and Y^2 only costs degrees of freedom.
_LEAST_TRUST, UNEVEN = 0.2, 100.0
# The least trust is also at most this over n, since a long series that is uneven shows it.
_SHOWS = 100
# A mean of Y^2 over L values has L / (this x window) degrees of freedom. Fewer guard against brief spells of strong
# dependence; more find weak changes in noise whose dependence drifts.
VAGUE = 4.2
# Where the fitted noise wanders already, such spells add little, and there are this many times more.
_IF_WANDERING = 3
# The tail is taken as so many times as heavy as its kurtosis says, since a sample seldom shows the worst of it.
TAIL = 2.0


class Leftover(NamedTuple):
    """The law of the whitened scores."""

    weights: Float[Values, " size"]  # the inverse of the innovations' local variance
    blocks: Float[Values, " size"]  # Y^2 over that variance: unbiased for the dependence's effect, but rough
    near: Float[Values, " size"]  # a smooth estimate of the same, which errs on the large side
    window: Int[Values, ""]
    vagueness: Float[Values, ""]  # a mean of L blocks has L / this degrees of freedom
    freedom: Float[Values, "shapes 1"]  # those of the fitted noise
    skew: Float[Values, ""]  # half the innovations' skewness
    tail: Float[Values, ""]  # the inverse degrees of freedom of a Student law with as heavy a tail


def _block_differences(units: Float[Values, " size"], rows: Rows, window: Int[Values, ""]) -> Float[Values, " size"]:
    """Return Y^2 without its bias, which is in 1 / window, and so is known from a window of a third the length."""
    xp, sums, fine = namespace(units), running_sums(units), window // 3

    def energy(width: Int[Values, ""]) -> Float[Values, " size"]:
        middle = xp.clip(rows.positions, width, rows.n - width)
        return (2 * sums[middle] - sums[middle - width] - sums[middle + width]) ** 2 / 2

    return (energy(window) - energy(fine)) / (window - fine)


def _freedom(noise: Noise, left: Values, lines: bool) -> Float[Values, "shapes 1"]:
    """Return the degrees of freedom of a step's variance and of a kink's, given so many residuals."""
    xp, (phi, theta) = namespace(noise.phi), noise
    # These are about the independent stretches in a stationary noise. A walk's variance needs only its innovations.
    stretches = xp.where(phi == 1, left, 2 * left * xp.minimum((1 - phi) / (1 + phi) * (1 + theta) / (1 - theta), 1))
    # In noise that wanders, a step's score is mostly one innovation, while a kink's rests on the slow part.
    step = xp.maximum(stretches, wanders(noise) * left / 4)
    kink = xp.maximum(stretches / (1 + (wanders(noise) & (phi < 1))), 3)
    return xp.array([step, kink][: 1 + lines])[:, None]


def leftover(rows: Rows, description: Description, shapes: Shapes, settings: Settings) -> Leftover:
    """Measure the noise on the residuals of a description."""
    xp, n, window = namespace(rows.values), rows.n, window_of(rows.n, settings)
    cuts, span = description.cuts | rows.known, span_of(n, settings)
    scan = Scan.of(rows, Partition.of(cuts, n), description.noise, shapes.lines)
    residuals = scan.residuals * xp.sqrt(scan.weights)
    left = xp.maximum(n - (1 + cuts.sum()) * (1 + shapes.lines) - description.cuts.sum(), 2)
    variance = local_variance(residuals**2, n, span) * n / left + rows.floor * rows.weights + 1e-30
    units = residuals / xp.sqrt(variance)
    # The floor counts as normal noise, or the one flicker of a rounded line would be a very heavy tail.
    units = over(units, xp.sqrt(mean(units**2 + rows.floor * rows.weights / variance, n)))

    products = xp.clip(units * shifted(units), -4, 4)
    rho = xp.clip(RAISED * xp.maximum(*(larger_side(products, n, each * window) for each in _SPANS)), 0, 0.7)
    blocks = _block_differences(units, rows, window) - 1
    # Y^2 is shrunk to 1 as far as chance explains its local means, whose variance in white noise is 2.6 window / span.
    uneven = mean((sides(blocks, n, span) ** 2).mean(0) + UNEVEN * (rho - mean(rho, n)) ** 2, n)
    trust = xp.clip(1 - over(2.6 * window / span, uneven), xp.minimum(_LEAST_TRUST, _SHOWS / n), 1) * (uneven > 0)

    kurtosis = xp.maximum(mean((units**2) ** 2, n) - 3 - xp.sqrt(24 / n), rows.kurtosis)
    return Leftover(
        weights=rows.weights / variance,
        blocks=rows.inside * (1 + trust * blocks),
        near=(1 + rho) / (1 - rho),
        window=window,
        vagueness=VAGUE * trust * window / (1 + _IF_WANDERING * wanders(description.noise)),
        freedom=_freedom(description.noise, left, shapes.lines),
        skew=xp.abs(mean(units**2 * units, n)) / 2,
        tail=TAIL * kurtosis / (6 + 4 * kurtosis),
    )
