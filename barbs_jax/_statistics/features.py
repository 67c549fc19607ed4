"""The kinds of change, each as features of a table's columns whose means change when it does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels import marks, pilot, spikes
from barbs_jax._kernels.arrays import cast, divide, indices, prefix_sums, take
from barbs_jax._kernels.cells import CELL, Cells, at_points
from barbs_jax._kernels.columns import Column, map_columns
from barbs_jax._kernels.series import standardise
from barbs_jax._kernels.sweep import Block
from barbs_jax._kernels.whitening import previous
from barbs_jax._statistics.interface import Subject

LOCAL = 4  # windows on each side, over which a residual's level and scale are taken
CLIP = 1.5  # mean sizes at which residuals are clipped for their local level
HARMONICS = 4  # cosines of each column's ranks that describe its distribution
PAIRS = 120  # pairs of columns that describe a joint distribution, unless there are more columns than that
_EDGE = 3


class Features(NamedTuple):
    """Some features, and the one or two columns that each is made from."""

    values: Float[Array, "size features"]
    owners: Int[np.ndarray, "2 features"]


def _own(values: Float[Array, "size ... columns"]) -> Features:
    owners = np.broadcast_to(np.arange(values.shape[-1]), (2, *values.shape[1:]))
    return Features(values.reshape(len(values), -1), owners.reshape(2, -1))


def _local_mean(values: Float[Array, " size"], cells: Cells, window: Int[Array, ""]) -> Float[Array, " size"]:
    """Return the mean near each of some values that are not negative."""
    reach = jnp.maximum(LOCAL * window // CELL, 2)
    sums, points = (cells.pooled(each, reach, slide=True) for each in (cells.sums(values), cells.points(values)))
    return at_points(divide(sums, points))


@dataclass(frozen=True)
class Table:
    """The columns of one series, and what several kinds make of them. A gap is NaN throughout."""

    x: Float[Array, "size columns"]
    n: Int[Array, ""]
    window: Int[Array, ""]
    subject: Subject

    def each(self, function: Callable[[Column], Array], table: Array) -> Float[Array, "size columns"]:
        """Apply a function to the values present in each column of a table."""

        def of_column(x: Float[Array, " size"]) -> Float[Array, " size"]:
            column = Column.of(x, self.n, self.subject.gaps)
            return column.in_rows(function(column))

        return map_columns(of_column, table, self.subject.together)

    @cached_property
    def _separated(self) -> tuple[Float[Array, "size columns"], Bool[Array, "size 2 columns"]]:
        def of_column(x: Float[Array, " size"]) -> tuple[Array, Array]:
            column = Column.of(x, self.n, self.subject.gaps)
            standard, scale, _ = standardise(column.values, column.cells.n)
            cleaned = spikes.clean(standard(Block(0, len(x))), column.cells)
            plain = pilot.find(cleaned, column.cells)
            local = partial(_local_mean, cells=column.cells, window=self.window)
            limit = CLIP * local(jnp.abs(plain.residuals))
            clipped = jnp.clip(plain.residuals, -limit, limit)
            residuals = plain.residuals - local(jnp.maximum(clipped, 0)) + local(jnp.maximum(-clipped, 0))
            residuals = jnp.where(residuals**2 > 64 * plain.rounding, residuals, 0)
            marked = [column.in_rows(each, False) for each in (cleaned.spikes, marks.unpacked(plain.steps))]
            return column.in_rows(scale * residuals), jnp.stack(marked, axis=1)

        return map_columns(of_column, self.x, self.subject.together)

    @property
    def residuals(self) -> Float[Array, "size columns"]:
        """The values without their spikes, less their plain steps and then their local mean."""
        return self._separated[0]

    @property
    def marked(self) -> Bool[Array, "size 2 columns"]:
        """The spikes and the plain steps that the residuals leave out."""
        return self._separated[1]

    @cached_property
    def scores(self) -> Float[Array, "size columns"]:
        """The residuals over their local mean size."""

        def scaled(column: Column) -> Float[Array, " size"]:
            return divide(column.values, _local_mean(jnp.abs(column.values), column.cells, self.window))

        return self.each(scaled, self.residuals)


def _agreement(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return a product of scores that is bounded, so that heavy tails do not rule it."""
    return 2 * a * b / (1 + a**2 + b**2)


def _pairs(columns: int, most: float) -> Int[np.ndarray, "2 pairs"]:
    """Return the pairs of columns, or as many of the nearest ones as allowed."""
    distances = range(1, columns if columns * (columns - 1) / 2 <= most else 1 + max(int(most // columns), 1))
    return np.array([(at, at + far) for far in distances for at in range(columns - far)], int).reshape(-1, 2).T


def _ranks(column: Column) -> Float[Array, " size"]:
    """Return each value's rank in (0, 1). Equal values share theirs."""
    ordered = jnp.sort(jnp.where(column.cells.inside, column.values, jnp.inf))
    below, through = (jnp.searchsorted(ordered, column.values, side=side) for side in ("left", "right"))
    return cast(below + through, ordered) / cast(2 * column.cells.n, ordered)


def _pseudo_values(q: float, column: Column) -> Float[Array, " size"]:
    """Return values whose mean is near the quantile: that of their plain segment, plus their own influence on it."""
    x, cells = column.values, column.cells
    standard, _, _ = standardise(x, cells.n)
    steps = pilot.find(spikes.clean(standard(Block(0, len(x))), cells), cells).steps
    before, stop = marks.neighbours(steps, cells.n)
    start = jnp.where(marks.unpacked(steps), indices(len(x)), before)
    _, ordered = lax.sort((jnp.where(cells.inside, start, len(x)), x), num_keys=2)
    length = cast(jnp.maximum(stop - start, 1), x)

    def at(share: Array | float) -> Float[Array, " size"]:
        return take(ordered, start + (share * (length - 1) + 0.5).astype(jnp.int32))

    def segment_mean(values: Float[Array, " size"]) -> Float[Array, " size"]:
        prefix = prefix_sums(jnp.where(cells.inside, values, 0))
        return (take(prefix, stop) - take(prefix, start)) / length

    low, high, level = jnp.maximum(q - length ** (-1 / 3), 0), jnp.minimum(q + length ** (-1 / 3), 1), at(q)
    # Among ties the quantiles about q may all be equal.
    slope = jnp.maximum((at(high) - at(low)) / (high - low), segment_mean(jnp.abs(x - level)))
    side = jnp.sign(x - level) / 2
    # Influences can be as large as a step, so the values next to one have none, and mark its place exactly.
    at_step = ((indices(len(x)) - start < _EDGE) & (start > 0)) | ((stop - indices(len(x)) <= _EDGE) & (stop < cells.n))
    return level + jnp.where(at_step, 0, slope * (side - segment_mean(side)))


def mean(table: Table) -> Features:
    """The columns themselves."""
    return _own(table.x)


def variance(table: Table) -> Features:
    """The size of the residuals, whose mean is their standard deviation if they are normal."""

    def size(column: Column) -> Float[Array, " size"]:
        # With the lean taken off, an error in the level leaves the mean size alone even if the noise is skewed.
        lean = jnp.where(column.cells.inside, jnp.sign(column.values), 0).sum() / cast(column.cells.n, column.values)
        return (jnp.abs(column.values) - lean * column.values) * (np.pi / 2) ** 0.5

    return _own(table.each(size, table.residuals))


def autocorrelation(table: Table) -> Features:
    """How far the sum of two neighbouring scores outweighs their difference, beside the whole column's balance."""

    def smoothness(column: Column) -> Float[Array, " size"]:
        x, is_pair = column.values, column.cells.inside & (indices(column.cells.size) > 0)
        step, total = (jnp.where(is_pair, jnp.abs(x + sign * previous(x)), 0) for sign in (-1, 1))
        # Its mean is 0 while nothing changes, so that an error in the scores' scale does not move it.
        return divide(total, total.sum()) - divide(step, step.sum())

    return _own(table.each(smoothness, table.scores))


def quantile(table: Table) -> Features:
    """Whether each value lies above the quantile, in the data's units."""
    return _own(table.each(partial(_pseudo_values, table.subject.q), table.x))


def correlation(table: Table) -> Features:
    """The agreement of the scores in each pair of columns."""
    pairs = _pairs(table.subject.columns, np.inf)
    return Features(_agreement(table.scores[:, pairs[0]], table.scores[:, pairs[1]]), pairs)


def distribution(table: Table) -> Features:
    """Each column, cosines of its ranks, and the products of the first cosines of two columns."""
    frequencies = cast(np.pi * np.arange(1, HARMONICS + 1), table.x)
    cosines = jnp.cos(frequencies[None, :, None] * table.each(_ranks, table.x)[:, None, :])
    pairs = _pairs(table.subject.columns, PAIRS)
    return _joined([mean(table), _own(cosines), Features(cosines[:, 0, pairs[0]] * cosines[:, 0, pairs[1]], pairs)])


def _joined(parts: list[Features]) -> Features:
    values, owners = zip(*parts, strict=True)
    return Features(jnp.concatenate(values, axis=1), np.concatenate(owners, axis=1))


# The mean comes first, so that its spikes do.
KINDS = {kind.__name__: kind for kind in (mean, variance, autocorrelation, quantile, correlation, distribution)}


def of_kinds(table: Table) -> Features:
    """Return the features of all that may change."""
    return _joined([kind(table) for name, kind in KINDS.items() if name in table.subject.kinds])


def marked(table: Table, spikes: Bool[Array, "size features"]) -> Bool[Array, "size marks columns"]:
    """Return the spikes and the steps that the kinds leave out, given the features' own spikes."""
    if {"variance", "autocorrelation", "correlation"} & set(table.subject.kinds):
        return table.marked
    # A spike hardly moves a quantile, so only a mean leaves it out.
    return spikes[:, None, : table.subject.columns][:, : int("mean" in table.subject.kinds)]
