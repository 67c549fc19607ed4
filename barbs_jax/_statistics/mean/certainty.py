"""How well the calibrated method knows the noise's long-run variance, as degrees of freedom.

Nearly all the error is in the factor for dependence. Noise that shows none needs no factor, and its test can be sharp.
Skewed noise, and dependent noise from which steps were taken out, leave more doubt, and that matters most in the tail.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from barbs_jax._kernels.arrays import cast, divide, padded
from barbs_jax._kernels.window import fine_window
from barbs_jax._noise.pooling import POOL_SPAN

# Degrees of freedom per window of data in the factor for dependence. More trust it further, which gives more power and
# more false alarms.
FREEDOM = 0.65
# The sum of three squared z at which noise is as likely dependent as white; white noise passes it in 1 series of 40.
# Higher gives white noise more power, and takes more weakly dependent noise for white.
_EVEN_ODDS = 7.5
# So many values cannot yet show that noise is white. Fewer give false alarms where a short series' dependence drifts.
_TOO_FEW = 100
# How far an interval's dependence may be from the pooled one, if the pilot's steps may have been its excursions. More
# guards the tail where the dependence switches.
_STEP_DOUBT = 15.0
_MOST_STEP_DOUBT = 0.06  # that this adds to one over the freedom; more would lose short, plain segments
# The gain that an excursion of such noise seldom passes. Steps that explain much more are real, and leave no doubt.
_CHANCE_GAIN = 100.0
# The doubt in each unit of squared skewness, since a quiet stretch of skewed noise is also a low one.
_SKEW_DOUBT = 4.0
_MOST_SKEW = 2.0  # that of the exponential law. Beyond it the sample's skewness only tells of a few spikes.


class Doubt(NamedTuple):
    """What makes the variance of a series' noise less sure."""

    dependence: Float[Array, "..."]  # the chance that the noise is not white
    steps: Float[Array, "..."]  # that the pilot's steps were excursions of dependent noise
    skew: Float[Array, "..."]

    def freedom(self, length: Float[Array, "..."], n: Int[Array, "..."], window: Int[Array, "..."]) -> Array:
        """Return the degrees of freedom of an interval's variance."""
        pool = jnp.maximum(length, cast(jnp.minimum(POOL_SPAN * window, n), length))
        # Mean Y^2 over N points has 1.5 N / window degrees of freedom.
        of_scale, windows = cast(fine_window(window), length) / 1.5, jnp.maximum(pool / cast(window, pool) - 1, 1)
        pooled = self.dependence / (FREEDOM * windows) + (1 - self.dependence) * of_scale / pool
        apart = 1 / length - 1 / pool
        of_steps = self.steps * jnp.minimum(_STEP_DOUBT * apart, _MOST_STEP_DOUBT)
        return 1 / (pooled + apart * of_scale + of_steps + self.skew / pool)


def doubt_of(
    noise: Float[Array, " size"],
    ratio: Float[Array, ""],
    n: Int[Array, ""],
    window: Int[Array, ""],
    gain: Float[Array, ""],
) -> Doubt:
    """Judge weighted residuals that are zero past the end.

    ``ratio`` is their mean Y^2 over that at the fine window, and ``gain`` is the sum of squares that the pilot's steps
    explain, in variances of the residuals; 0 if there are none.
    """
    earlier, count = padded(noise, 2, 0), cast(n, noise)
    squares, cubes, *products = ((noise * each).sum() for each in (noise, noise**2, earlier[1:-1], earlier[:-2]))
    first, second = (divide(each, squares) for each in products)
    # Lag 2 shows a dependence that switches sign, and the ratio one that is faint and long.
    spread = 4 / 3 * cast(jnp.maximum(window - fine_window(window), 1), noise)
    evidence = count * (first**2 + jnp.maximum(second, 0) ** 2 + jnp.log(jnp.maximum(ratio, 1)) ** 2 / spread)
    dependence = 1 - jnp.maximum(1 - (_TOO_FEW / count) ** 2, 0) * jax.nn.sigmoid((_EVEN_ODDS - evidence) / 2)
    skewness = divide(divide(jnp.abs(cubes), squares), jnp.sqrt(squares / count))
    skew = _SKEW_DOUBT * jnp.minimum(skewness, _MOST_SKEW) ** 2
    return Doubt(dependence, dependence * jnp.minimum(divide(jnp.full_like(gain, _CHANCE_GAIN), gain), 1) ** 2, skew)
