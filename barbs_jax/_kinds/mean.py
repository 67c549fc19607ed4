"""A change in the mean: of one series, which is the paper's subject; of counts or shares; or of a table's columns."""

from typing import Any

from barbs_jax._fits.quantities import MEAN
from barbs_jax._kinds.families import in_family
from barbs_jax._kinds.kind import After, Kind, Normals
from barbs_jax._method.features import Columns, Features
from barbs_jax._method.records import Shapes
from barbs_jax._options import Options


def columns_themselves(columns: Columns) -> Features:
    """Return the features of the mean."""
    return Features.of_each(columns.table.values, in_units=True)


def kind(options: Options, columns: int) -> Kind:
    """Return the record."""
    if columns > 1:
        return Kind(
            "mean", options, (MEAN,), Shapes(features=(columns_themselves,)), takes=("tables", "min_jump", "direction")
        )
    return in_family(
        Kind("mean", options, (MEAN,), form="levels", takes=("tables", "min_jump", "direction", "family", "barbs"))
    )


def example(noise: Normals, after: After, size: float = 5) -> dict[str, Any]:
    """Return a series that steps up."""
    return {"x": noise[:, 0] + size * after}
