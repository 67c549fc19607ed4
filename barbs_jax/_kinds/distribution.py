"""A change of any sort in the distribution, of each column or of the columns jointly.

While nothing changes the ranks are uniform, so each of their cosines has a mean of 0. The first cosine follows the
location, the second the spread, and the later ones the shape. Products of two columns' first cosines follow their link.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.quantities import Location, Quartile, Segments
from barbs_jax._kernels.twins import Values, namespace, shifted
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._kinds.mean import columns_themselves
from barbs_jax._method.features import Columns, DescribedColumn, Features
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options

HARMONICS = 4  # cosines of each column's ranks. More would see finer shapes, and cost power on the common, coarse ones.
PAIRS = 120  # of columns, unless there are more columns than that. Each pair adds its time, and its noise to the test.


def _of_ranks(column: DescribedColumn) -> Float[Values, "harmonics+1 size"]:
    """Return the cosines of each value's rank, which equal values share, and then the size of its move.

    Ranks say little of a brief stretch, however wild. If the column wanders, its innovations are ranked.
    """
    xp, series = namespace(column.phi), column.series
    values = xp.where(column.phi > 0, column.innovations, series.values)
    ordered = xp.sort(xp.where(np.arange(len(values)) < series.n, values, np.inf))
    ranks = sum(xp.searchsorted(ordered, values, side=side) for side in ("left", "right")) / (2 * series.n)
    moves = (np.arange(len(values)) < series.n) * (series.values - shifted(series.values))
    sizes = column.sizes(xp.where(np.arange(len(values)) > 0, moves, shifted(moves, -1)))
    return xp.concatenate([xp.cos(np.pi * np.arange(1, HARMONICS + 1)[:, None] * ranks), sizes[None]])


def _cosines(columns: Columns) -> Features:
    """Return each column's cosines and sizes, and the products of the first cosines of two columns."""
    cosines = columns.each(_of_ranks)
    return Features.joined([Features.of_each(cosines), Features.of_pairs(operator.mul, cosines[:, 0], PAIRS)])


def kind(options: Options, columns: int) -> Kind:
    """Return the record. A segment reports its quartiles."""
    quantities = (
        Location("median", partial(Segments.quantile, q=0.5), label="median"),
        Quartile("lower_quartile", partial(Segments.quantile, q=0.25), leads=False),
        Quartile("upper_quartile", partial(Segments.quantile, q=0.75), leads=False),
    )
    shapes = Shapes(features=(columns_themselves, _cosines))
    return Kind("distribution", options, quantities, shapes, takes=("tables",), sets_spikes_aside=False)


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return noise that spreads into two humps."""
    return {"x": noise[:, 0] + size * after * (np.sign(noise[:, 1]) + noise[:, 0] / 3)}
