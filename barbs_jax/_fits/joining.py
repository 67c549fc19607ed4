"""The standard errors of the slopes of lines that meet, given where they turn."""

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, ratio
from barbs_jax._losses.criterion import cut
from barbs_jax._losses.glm import Glm
from barbs_jax._losses.long_run import long_run
from barbs_jax._losses.matrices import inverse_root


def slope_errors(model: Glm, predictor: Float[Values, " n"], places: Int[Values, " k"]) -> Float[Values, " k+1"]:
    """Return the sandwich errors of a fit whose last term is the time. Its unknowns are the heights at the turns."""
    xp, times, segments = namespace(predictor), model.terms[:, -1], cut(model, places)
    nodes = times[xp.minimum(segments.bounds, len(times) - 1)]
    along = ratio(times - nodes[segments.number], xp.diff(nodes)[segments.number])
    hats, whole = xp.stack([1 - along, along], axis=1), predictor + model.offset

    def moments(weights: Float[Values, " n"]) -> Float[Values, "nodes nodes"]:
        grams = segments.grams(hats * weights[:, None], hats)
        diagonal = xp.pad(grams[:, 0, 0], (0, 1)) + xp.pad(grams[:, 1, 1], (1, 0))
        return xp.diag(diagonal) + xp.diag(grams[:, 0, 1], 1) + xp.diag(grams[:, 0, 1], -1)

    errors = xp.where(model.kept, model.exposure * (model.response - model.family.mean(whole)), 0)
    noise = long_run(errors[:, None], segments, model, None)[:, 0]
    basis = inverse_root(moments(xp.where(model.kept, model.exposure * model.family.variance(whole), np.float32(0))))
    rises = xp.diff(basis @ basis.T, axis=0)
    return ratio(xp.sqrt(xp.abs(((rises @ moments(noise**2)) * rises).sum(1))), xp.diff(nodes))
