"""The p-value of a main turn that the search did not find.

It is a Bonferroni bound on the largest F ratio of any split between the turn's neighbours. The long-run variance is
that of AR(1) noise with no change there, so a series that wanders gets large p-values.
"""

import math

import numpy as np
from jaxtyping import Float

from barbs_jax._drivers.keys import Key
from barbs_jax._fits.partition import Bounds, Sums
from barbs_jax._fits.turns import long_run_variance, tamed
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind


def turn_pvalues(observed: Observed, kind: Kind, key: Key, bounds: Bounds) -> Float[np.ndarray, " k"]:
    """Return, for each inner bound, the p-value of a change of some kind between the bounds on its two sides."""
    sums, pvalues = Sums(observed.times, tamed(observed.tested), kind.terms), []
    for start, stop in zip(bounds[:-2].tolist(), bounds[2:].tolist(), strict=True):
        splits = np.arange(start + 1, stop)
        variance = long_run_variance(sums.residuals(np.array([start, stop])), sums.terms)
        half = max(sums.gains(start, stop, splits).max(), 0) / variance / 2 if variance else 0.0
        tail = math.erfc(math.sqrt(half)) if sums.terms == 1 else math.exp(-half)  # chi-squared, on 1 or 2 degrees
        pvalues.append(min(len(splits) * tail, 1.0))
    return np.array(pvalues)
