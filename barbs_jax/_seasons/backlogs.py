"""Counts that stand alone, such as a backlog reported on one day. One would bend the season that is fitted to them."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool

from barbs_jax._kernels.twins import Values, running_sums, when
from barbs_jax._losses.criterion import fit, whole
from barbs_jax._losses.glm import Glm

# A spike lies so many mean deviations from its neighbours. Fewer would cut the tail off counts that are only wild.
_FAR = 12.0
_NEIGHBOURS, _REACH = 3, 24  # rows on each side that give its level, and its deviation
_LEAST_DEVIATION = 0.4  # that of the root of a Poisson count
# Spikes are at most one in so many of the rows with events. More are how the counts are reported, as once a month.
_RARE = 10


def spikes_of(model: Glm) -> Bool[Values, " n"]:
    """Return the rows whose counts neither their neighbours nor the model's terms explain."""
    xp, n = model.response.__array_namespace__(), len(model.response)
    usual = xp.minimum(model.exposure, model.exposure.mean())  # the rate of a small exposure is wild by chance
    roots, rows = xp.sqrt(model.response * usual), np.arange(n)
    around = np.pad(rows, _NEIGHBOURS, "reflect")[rows[:, None] + np.arange(2 * _NEIGHBOURS + 1)]
    gaps = xp.abs(roots - xp.sort(roots[around], axis=1)[:, _NEIGHBOURS])
    sums, first, stop = running_sums(gaps), np.maximum(rows - _REACH, 0), np.minimum(rows + _REACH + 1, n)
    far = _FAR * xp.maximum((sums[stop] - sums[first] - gaps) / (stop - first - 1).astype(gaps.dtype), _LEAST_DEVIATION)

    def unexplained() -> Bool[Values, " n"]:
        centred = model.centred()
        means = model.family.mean(centred.predictor(fit(centred, pieces := whole(centred)), pieces))
        found = (gaps > far) & (xp.abs(roots - xp.sqrt(means * usual)) > far)
        return found & (_RARE * found.sum() <= (model.response > 0).sum())

    return when((gaps > far).any(), unexplained, gaps < 0)
