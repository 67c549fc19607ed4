"""A change in the autocorrelation at lag 1, whatever the mean and the scale do.

Smooth noise has small differences between neighbours and large sums; rough noise has the reverse. The feature is the
balance of the two, in sizes and not in products, so that heavy tails do not rule it.
"""

from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.quantities import Segments, Unitless
from barbs_jax._kernels.twins import Values, over, shifted
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._method.features import Columns, DescribedColumn, Features
from barbs_jax._method.local import sides, span_of
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options

_WALK = 0.95  # the coefficient beyond which the innovations are read. Those of a lesser noise show its changes poorly.


def _smoothnesses(columns: Columns) -> Features:
    def smoothness(column: DescribedColumn) -> Float[Values, " size"]:
        x, positions = columns.standardised(column, _WALK), np.arange(len(column.swings))
        is_pair = (positions > 0) & (positions < column.series.n)
        step, total = (is_pair * abs(x + sign * shifted(x)) for sign in (-1, 1))
        # This is the local balance, to first order. Strongly dependent noise swells and fades, which moves no ratio.
        n = column.series.n
        gap, size = (sides(total + sign * step, n, span_of(n, columns.settings)).mean(0) for sign in (-1, 1))
        return over(gap + total - step - over(gap, size) * (total + step), size)

    return Features.of_each(columns.each(smoothness))


def _autocorrelation(rows: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, " columns"]:
    return np.nanmean(rows[1:] * rows[:-1], 0) / np.nanmean(rows**2, 0) * (1 - 1 / len(rows))


def kind(options: Options, columns: int) -> Kind:
    """Return the record."""
    quantity = Unitless("autocorrelation", partial(Segments.of_residuals, function=_autocorrelation), bound=1)
    return Kind("autocorrelation", options, (quantity,), Shapes(features=(_smoothnesses,)), briefest=100)


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return an autoregression whose coefficient turns from 0.1 to near -1."""
    x = noise[:, 0].copy()
    for row in range(1, len(x)):
        x[row] += (-size / (size + 1) if after[row] else 0.1) * x[row - 1]
    return {"x": x}
