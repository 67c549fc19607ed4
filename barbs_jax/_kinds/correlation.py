"""A change in the correlation of any two columns, whatever their means and scales do.

The feature of a pair is the product of its standardised residuals, bounded so that heavy tails do not rule it.
"""

from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from barbs_jax._fits.quantities import Segments, Unitless
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._kernels.twins import Values
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._method.features import Columns, Features
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


def _agreement(a: Values, b: Values) -> Values:
    return 2 * a * b / (1 + a**2 + b**2)


def _agreements(columns: Columns) -> Features:
    return Features.of_pairs(_agreement, columns.each(columns.standardised))


def _correlation(rows: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, " pairs"]:
    present, rows = ~np.isnan(rows), np.nan_to_num(rows)
    squares = (rows**2).T @ present
    return (rows.T @ rows / np.sqrt(squares * squares.T))[np.triu_indices(rows.shape[1], 1)]


class _OfPairs(Unitless):
    """A quantity of each pair of columns."""

    per_column = False

    def labels(self, segmentation: Segmentation) -> list[str]:
        columns = segmentation.columns
        return [f"{columns[a]}_{columns[b]}" for a, b in zip(*np.triu_indices(len(columns), 1), strict=True)]


def kind(options: Options, columns: int) -> Kind:
    """Return the record."""
    quantity = _OfPairs("correlation", partial(Segments.of_residuals, function=_correlation), bound=1)
    return Kind("correlation", options, (quantity,), Shapes(features=(_agreements,)), needs=("tables",), briefest=60)


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return two columns whose correlation turns from negative to positive."""
    return {"x": np.column_stack([noise[:, 0], np.where(after, size, -size) / 2 * noise[:, 0] + noise[:, 1]])}
