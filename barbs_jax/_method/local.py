"""Local averages of a padded series, for its scale and its long-run variance."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, running_sums, shifted
from barbs_jax._method.records import Settings

# Local means are pulled together until their spread is this many times what chance gives. Lower would chase chance, and
# higher would miss a variance that drifts.
_CHANCE = 1.25
# Windows over which a variance is averaged. More would be steadier, and follow a break in the scale less well.
_SPAN = 5


class Local(NamedTuple):
    """A quantity near each value."""

    values: Float[Values, " size"]
    kept: Float[Values, ""]  # the share of its variation that was kept, from 0 for none to 1


def window_of(n: Int[Values, ""], settings: Settings) -> Int[Values, ""]:
    """Return the block length: n^(1/3) unless one was given. It ignores the data, so that no change can shrink it."""
    xp = namespace(n)
    return xp.asarray(xp.round(xp.cbrt(n * np.float32(1))) if settings.window is None else settings.window).astype(
        np.int32
    )


def span_of(n: Int[Values, ""], settings: Settings) -> Int[Values, ""]:
    """Return the number of values in a local variance. Even a short series has several such spans."""
    return namespace(n).minimum(_SPAN * window_of(n, settings), n // 7 + 3)


def mean(values: Float[Values, " size"], n: Int[Values, ""]) -> Float[Values, ""]:
    """Return the mean of the first ``n`` values."""
    return namespace(values).where(np.arange(len(values)) < n, values, 0).sum() / n


def sides(values: Float[Values, " size"], n: Int[Values, ""], span: Int[Values, ""]) -> Float[Values, "2 size"]:
    """Return the means of the ``span`` values up to each and from it on. Near an end, a span is moved inside."""
    xp, positions = namespace(values), np.arange(len(values))
    sums = running_sums(values)
    first = xp.minimum(xp.array([xp.maximum(positions - span + 1, 0), positions + 0 * span]), n - span)
    return (sums[first + span] - sums[first]) / span


def _beyond_chance(values: Float[Values, " size"], n: Int[Values, ""], span: Int[Values, ""]) -> Float[Values, ""]:
    """Return the share of the spread of some local means that chance does not explain."""
    near = ((values - shifted(values)) ** 2 + (values - shifted(values, 2)) ** 2) * (np.arange(len(values)) > 1)
    spread = mean((sides(values - mean(values, n), n, span) ** 2).mean(0), n)
    return namespace(values).clip(1 - _CHANCE * over(mean(near, n) / 4 / span, spread), 0, 1)


def larger_side(values: Float[Values, " size"], n: Int[Values, ""], span: Int[Values, ""]) -> Local:
    """Return the larger of the means before and after each value, shrunk as far as chance explains their spread."""
    span, overall = namespace(values).minimum(span, n // 2), mean(values, n)
    kept = _beyond_chance(values, n, span)
    return Local(overall + kept * sides(values - overall, n, span).max(0), kept)


def local_variance(squares: Float[Values, " size"], n: Int[Values, ""], span: Int[Values, ""]) -> Local:
    """Do the same for squares. Beside a break in the scale the louder side is the safe one.

    Chance is judged on their fourth roots, which are nearly normal. The loudest squares would otherwise hide a break.
    """
    xp, overall = namespace(squares), mean(squares, n)
    kept = _beyond_chance(xp.sqrt(xp.sqrt(squares)), n, span)
    return Local(xp.maximum(overall + kept * sides(squares - overall, n, span).max(0), 0), kept)
