"""Making features: columns whose means change when the thing of interest does.

The variance changes when the mean of the squared residuals does, a quantile when the share of the values below it
does, and so on. So one test of many means serves all such kinds of change. Each kind gives a `FeatureMap`, a function
from the `Columns` of a series to its `Features`; what several of them need, such as the residuals, is worked out once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import divide
from barbs_jax._kernels.standardising import standardise
from barbs_jax._kernels.sweep import Block
from barbs_jax._kernels.window import cube_root_window
from barbs_jax._noise import pilot, spikes
from barbs_jax._noise.cells import CELL, Cells, at_points
from barbs_jax._statistics.features import centring
from barbs_jax._statistics.features.columnwise import PackedColumn, map_columns
from barbs_jax._statistics.features.feature_tables import FeatureGroup

# The windows on each side over which a residual's scale is taken. Fewer would follow a change of scale sooner, so that
# it is less likely to pass for a change of dependence, and would make the scale itself noisier.
SCALE_REACH = 4


class Origin(NamedTuple):
    """The one or two columns that a feature is made from; one past the last if it is made from all."""

    first: int
    second: int
    in_units: bool = False  # whether its mean is in the data's units


class Features(NamedTuple):
    """Some features, and what each is made from."""

    values: Float[Array, "size features"]
    origins: tuple[Origin, ...]
    spreads: Float[Array, "size features"] | None = None  # the residuals whose spread they measure, if they do

    @classmethod
    def of_each(cls, values: Float[Array, "size ... columns"], *, in_units: bool = False) -> "Features":
        """Return features that are each made from one column."""
        columns, values = values.shape[-1], values.reshape(len(values), -1)
        return cls(values, tuple(Origin(at % columns, at % columns, in_units) for at in range(values.shape[1])))

    @classmethod
    def of_pairs(
        cls, combine: Callable[[Array, Array], Array], values: Float[Array, "size columns"], most: float = np.inf
    ) -> "Features":
        """Combine each pair of columns, or if they are more than ``most``, the pairs that lie nearest."""
        count = values.shape[1]
        distances = range(1, count if count * (count - 1) / 2 <= most else 1 + max(int(most // count), 1))
        pairs = tuple(Origin(at, at + far) for far in distances for at in range(count - far))
        first, second, _ = np.array(pairs, np.int32).reshape(-1, 3).T
        return cls(combine(values[:, first], values[:, second]), pairs)

    @classmethod
    def joined(cls, parts: list["Features"]) -> "Features":
        """Return several sets of features side by side."""
        return cls(jnp.concatenate([part.values for part in parts], axis=1), sum((part.origins for part in parts), ()))


class FeatureMap(NamedTuple):
    """A function of `Columns` and of some static arguments, which returns `Features`."""

    function: Callable[..., Features]
    arguments: tuple[Any, ...] = ()
    reports_spikes: bool = False  # whether its first features are the columns, whose spikes are then the outliers

    def __repr__(self) -> str:
        """Leave out the function's address, so that a cached program has the same name in every process."""
        return f"{self.function.__module__}.{self.function.__qualname__}{self[1:]}"


class FeatureSettings(NamedTuple):
    """The static settings of a test of features."""

    maps: tuple[FeatureMap, ...]
    gaps: bool  # whether some cells are NaN
    together: int  # columns that are worked on at a time


def _local_mean(values: Float[Array, " size"], cells: Cells, window: Int[Array, ""]) -> Float[Array, " size"]:
    """Return the mean near each of some values that are not negative."""
    reach = jnp.maximum(SCALE_REACH * window // CELL, 2)
    sums, points = cells.each_pooled((cells.sums(values), cells.points(values)), reach, slide=True)
    return at_points(divide(sums, points))


@dataclass(frozen=True)
class Columns:
    """The first ``n`` rows of a padded table. A gap is NaN throughout."""

    x: Float[Array, "size columns"]
    n: Int[Array, ""]
    window: Int[Array, ""]
    settings: FeatureSettings

    def each(self, function: Callable[[PackedColumn], Array], table: Array) -> Float[Array, "size columns"]:
        """Apply a function to the values present in each column of a table."""

        def of_column(x: Float[Array, " size"]) -> Float[Array, " size"]:
            column = PackedColumn.of(x, self.n, self.settings.gaps)
            return column.in_rows(function(column))

        return map_columns(of_column, table, self.settings.together)

    @cached_property
    def _centred(self) -> tuple[Float[Array, "size columns"], Bool[Array, "size 2 columns"]]:
        """The residuals, and the spikes and the steps that they leave out."""

        def of_column(x: Float[Array, " size"]) -> tuple[Array, Array]:
            column = PackedColumn.of(x, self.n, self.settings.gaps)
            standard, scale, _ = standardise(column.values, column.cells.n)
            cleaned = spikes.clean(standard(Block(0, len(x))), column.cells)
            found = pilot.find(cleaned, column.cells)
            residuals = centring.residuals(cleaned.values, found, column.cells)
            marked = [column.in_rows(each, False) for each in (cleaned.spikes, marks.unpacked(found.steps))]
            return column.in_rows(scale * residuals), jnp.stack(marked, axis=1)

        return map_columns(of_column, self.x, self.settings.together)

    @property
    def residuals(self) -> Float[Array, "size columns"]:
        """The values without their spikes, less their evident steps and their local mean."""
        return self._centred[0]

    @cached_property
    def standardised(self) -> Float[Array, "size columns"]:
        """The residuals over their local mean size."""

        def scaled(column: PackedColumn) -> Float[Array, " size"]:
            return divide(column.values, _local_mean(jnp.abs(column.values), column.cells, self.window))

        return self.each(scaled, self.residuals)

    def features(self) -> tuple[list[FeatureGroup], tuple[Origin, ...]]:
        """Return the features of all the maps, in the groups whose tables are built alike, and their origins."""
        parts = [each.function(self, *each.arguments) for each in self.settings.maps]
        own = [part for part in parts if part.spreads is None]
        groups = ([Features.joined(own)] if own else []) + [part for part in parts if part.spreads is not None]

        def as_group(group: Features) -> FeatureGroup:
            # What is made of the data without a bound has the data's spikes.
            spiky = [origin.in_units or origin.first == self.x.shape[1] for origin in group.origins]
            return FeatureGroup(group.values, jnp.array(spiky), group.spreads)

        return list(map(as_group, groups)), sum((group.origins for group in groups), ())

    def marked(self, spikes: Bool[Array, "size features"]) -> Bool[Array, "size marks columns"]:
        """Return the spikes and the steps that the `features` left out, given the features' own spikes."""
        if "_centred" in vars(self):  # some map asked for the residuals
            return self._centred[1]
        return spikes[:, None, : self.x.shape[1]][:, : int(self.settings.maps[0].reports_spikes)]


@partial(jax.jit, static_argnums=3)
def _features(
    x: Float[Array, "size columns"], n: Array, window: Array, settings: FeatureSettings
) -> tuple[Array, Array]:
    groups, origins = Columns(x, n, jnp.where(window > 0, window, cube_root_window(n)), settings).features()
    return jnp.concatenate([group.values for group in groups], axis=1), jnp.array(origins, jnp.int32)


def features_of(
    table: Float[np.ndarray, "n columns"], maps: tuple[FeatureMap, ...], window: int, size: int
) -> tuple[Float[np.ndarray, "n features"], Int[np.ndarray, "features 3"]]:
    """Return the features of a table on the host, and their origins. It is padded to a size, to share a program."""
    settings, n = FeatureSettings(maps, bool(np.isnan(table).any()), 1), len(table)
    padded = np.pad(np.ldexp(table, -np.frexp(np.fmax.reduce(np.abs(table), 0))[1]), ((0, size - n), (0, 0)))
    features, origins = _features(padded, np.int32(n), np.int32(window), settings)
    return np.asarray(features)[:n], np.asarray(origins)
