"""How well rival answers fit one series, each under the noise that suits it best."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from barbs_jax._slow_noise import family, views
from barbs_jax._slow_noise.likelihood import FREEDOMS, Stretch, fitted
from barbs_jax._slow_noise.views import LONGEST


class Misfit(NamedTuple):
    """Minus twice the log likelihood of some residuals, and the phi, for one value, of the noise that gives it."""

    cost: float
    memory: float


def _view(values: Float[np.ndarray, " n"]) -> Stretch:
    stretch = Stretch(values, np.arange(len(values), dtype=float), np.int64(len(values)))
    return views.in_blocks(stretch, -(-stretch.length // LONGEST))


def misfit(
    residuals: Float[np.ndarray, " n"], places: np.ndarray, like: Float[np.ndarray, " n"], window: int
) -> Misfit:
    """Return how well an answer's residuals fit. Rivals must take their scale from one ``like``.

    Least squares sizes a jump by the two segments' means. In slow noise the values beside it size it better, so the
    residuals are also tried with their own jumps closed.
    """
    steps = np.diff(residuals, prepend=0)
    steps[places], costs = 0, []
    block = -(-len(like) // LONGEST)
    assumed = np.nan_to_num(family.slow_costs(np.asarray(window), block, like.dtype))
    for each in (residuals, steps.cumsum())[: 1 + bool(len(places))]:
        whole = fitted(_view(each), sloping=False, like=_view(like))
        fit = whole.fits.under(noise := (whole.costs(whole.fits.residuals) + assumed).argmin())
        student = whole.student_costs(fit.residuals[None], np.arange(len(FREEDOMS))).min()
        costs.append(Misfit(student + fit.determinant + assumed[noise], max(family.PHI[noise], 0) ** (1 / block)))
    return min(costs)
