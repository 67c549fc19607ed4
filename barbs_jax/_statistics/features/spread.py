"""The evident steps in the spread of some residuals.

Squares have more noise where they are larger, so the pilot, which looks for steps in a mean, does badly on them. It
runs instead on the logarithms of the sums of a few squares, in which a change of scale is a step in even noise.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import cast, indices
from barbs_jax._kernels.marks import WORD, Marks
from barbs_jax._kernels.standardising import standardise
from barbs_jax._kernels.sweep import Block
from barbs_jax._noise import pilot, spikes
from barbs_jax._noise.cells import Cells
from barbs_jax._noise.whitening import previous

# Squares in a sum. With more, its log tells a change of scale almost as well as the likelihood does, but places it more
# coarsely.
GROUP = 4
_FEWEST = 6  # groups; the pilot needs 3 on each side of a step


def steps(residuals: Float[Array, " size"], cells: Cells, extra_penalty: float) -> Marks:
    """Return the evident steps in the logs of the groups' sums of squares, whose own noise is alike at every scale."""
    scaled = jnp.where(cells.inside, residuals, 0)
    scaled /= jnp.abs(scaled).max() + float(jnp.finfo(scaled.dtype).tiny)
    squares, count = (scaled**2).reshape(-1, GROUP).sum(1), cells.n // GROUP
    # Where ties are common, a run of them is no quiet stretch. The fourth power leaves rare ties without effect.
    ties = cast((scaled == previous(scaled)) & cells.inside, scaled).sum() / cast(cells.n, scaled)
    logs = jnp.log(squares + ties**4 * squares.sum() / cast(count, scaled) + 1e-30)
    logs = jnp.pad(jnp.where(count >= _FEWEST, logs, 0), (0, -len(logs) % WORD))
    groups = Cells(jnp.maximum(count, _FEWEST), len(logs))
    standard = standardise(logs, groups.n)[0](Block(0, len(logs)))
    found = marks.unpacked(pilot.find(spikes.clean(standard, groups, wanted=False), groups, extra_penalty).steps)
    return marks.packed(found.repeat(GROUP)[: cells.size] & (indices(cells.size) % GROUP == 0))
