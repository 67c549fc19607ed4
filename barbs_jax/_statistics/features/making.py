"""The kinds of change, each as features of a table's columns whose means change when it does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels import marks
from barbs_jax._kernels.arrays import cast, divide, indices, padded, prefix_sums, smaller, take
from barbs_jax._kernels.standardising import standardise
from barbs_jax._kernels.sweep import Block
from barbs_jax._noise import pilot, spikes
from barbs_jax._noise.cells import CELL, Cells, at_points
from barbs_jax._noise.whitening import previous
from barbs_jax._statistics.features import centring
from barbs_jax._statistics.features.columnwise import Column, map_columns
from barbs_jax._statistics.features.feature_tables import Source
from barbs_jax._statistics.interface import Subject

LOCAL = 4  # windows on each side, over which a residual's scale is taken
KNEE = 3.0  # typical sizes, at which the square of a residual gives way to its logarithm
FAINT = 0.01  # the weight of the logarithm of its steps, which tells apart stretches that are very quiet or stuck
HARMONICS = 4  # cosines of each column's ranks that describe its distribution
PAIRS = 120  # pairs of columns that describe a joint distribution, unless there are more columns than that
_EDGE = 3
_AVERAGED_UP_TO = 2**25  # cells; a larger table is not worth copying for one feature more


class Features(NamedTuple):
    """Some features, and what each is made from."""

    values: Float[Array, "size features"]
    origins: tuple["Origin", ...]
    spreads: Float[Array, "size features"] | None = None  # the residuals whose spread they measure, if they do


class Origin(NamedTuple):
    """The one or two columns that a feature is made from; one past the last if it is made from all."""

    first: int
    second: int
    in_units: bool = False  # whether its mean is in the data's units


def _own(values: Float[Array, "size ... columns"], *, in_units: bool = False) -> Features:
    columns, values = values.shape[-1], values.reshape(len(values), -1)
    return Features(values, tuple(Origin(at % columns, at % columns, in_units) for at in range(values.shape[1])))


def _paired(combine: Callable[[Array, Array], Array], values: Float[Array, "size columns"], most: float) -> Features:
    """Combine each pair of columns, or as many of the nearest ones as allowed."""
    count = values.shape[1]
    distances = range(1, count if count * (count - 1) / 2 <= most else 1 + max(int(most // count), 1))
    pairs = tuple(Origin(at, at + far) for far in distances for at in range(count - far))
    first, second, _ = np.array(pairs, np.int32).reshape(-1, 3).T
    return Features(combine(values[:, first], values[:, second]), pairs)


def _joined(parts: list[Features]) -> Features:
    return Features(jnp.concatenate([part.values for part in parts], axis=1), sum((part.origins for part in parts), ()))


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
            residuals = centring.residuals(cleaned.values, plain, column.cells)
            marked = [column.in_rows(each, False) for each in (cleaned.spikes, marks.unpacked(plain.steps))]
            return column.in_rows(scale * residuals), jnp.stack(marked, axis=1)

        return map_columns(of_column, self.x, self.subject.together)

    @property
    def residuals(self) -> Float[Array, "size columns"]:
        """The values without their spikes, less their steps and their local level."""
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


def _ranks(column: Column) -> Float[Array, " size"]:
    """Return each value's rank in (0, 1). Equal values share theirs."""
    ordered = jnp.sort(jnp.where(column.cells.inside, column.values, jnp.inf))
    below, through = (jnp.searchsorted(ordered, column.values, side=side) for side in ("left", "right"))
    return cast(below + through, ordered) / cast(2 * column.cells.n, ordered)


def _pseudo_values(q: float, column: Column) -> Float[Array, " size"]:
    """Return values whose mean is near the quantile: that of their plain segment, plus their own influence on it."""
    x, cells = column.values, column.cells
    standard = standardise(x, cells.n)[0](Block(0, len(x)))
    swings = jnp.where(cells.inside & (indices(len(x)) > 0), jnp.sqrt(jnp.abs(standard - previous(standard)) / 2), 0)
    # A quantile moves with the level and with the spread, so a segment ends at a plain step in either.
    in_level, in_spread = lax.map(
        lambda each: pilot.find(spikes.clean(each, cells), cells).steps, jnp.stack([standard, swings])
    )
    steps = in_level | in_spread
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
    """The columns themselves, and their average, in which steps that they share are plain."""
    x, inside = table.x, (indices(len(table.x)) < table.n)[:, None]
    if x.shape[1] == 1 or table.subject.gaps or x.size > _AVERAGED_UP_TO:
        return _own(x, in_units=True)
    swings = jnp.where(inside[1:], jnp.abs(jnp.diff(x, axis=0)), 0).sum(0, keepdims=True)
    average = jnp.where(inside, divide(x - x[:1], swings), 0).sum(1, keepdims=True)
    return _joined([_own(x, in_units=True), Features(average, (Origin(x.shape[1], x.shape[1]),))])


def variance(table: Table) -> Features:
    """The log likelihood of the residuals under Student's law: their square while small, their logarithm when large."""

    def size(column: Column) -> Float[Array, " size"]:
        x, inside = column.values, column.cells.inside
        typical = (jnp.where(inside, jnp.sqrt(jnp.abs(x)), 0).sum() / cast(column.cells.n, x)) ** 2
        ratio = divide(x, KNEE * typical)
        slopes = jnp.where(inside, ratio / (1 + ratio**2), 0)
        # With the lean taken off, an error in the level leaves the mean alone even if the noise is skewed.
        lean = divide(slopes.sum(), jnp.abs(slopes).sum())
        steps = jnp.abs(ratio - previous(ratio)).astype(jnp.float32)  # whose logarithm is much the faster
        steps = smaller(steps, padded(steps, 0, 1, jnp.inf)[1:])  # the first value of a stuck stretch belongs to it
        return jnp.log1p(ratio**2) * (1 - lean * jnp.sign(x)) + FAINT * cast(jnp.log(steps + 1e-12), x)

    sizes = _own(table.each(size, table.residuals))._replace(spreads=table.residuals)
    if not table.subject.sized:
        return sizes
    # The mean of this is the standard deviation, if the noise is normal.
    deviations = _own(jnp.abs(table.residuals) * (np.pi / 2) ** 0.5, in_units=True)
    return _joined([sizes, deviations])._replace(spreads=jnp.tile(table.residuals, (1, 2)))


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
    return _own(table.each(partial(_pseudo_values, table.subject.q), table.x), in_units=True)


def correlation(table: Table) -> Features:
    """The agreement of the scores in each pair of columns."""
    return _paired(_agreement, table.scores, np.inf)


def distribution(table: Table) -> Features:
    """Each column, cosines of its ranks, and the products of the first cosines of two columns."""
    frequencies = cast(np.pi * np.arange(1, HARMONICS + 1), table.x)
    cosines = jnp.cos(frequencies[None, :, None] * table.each(_ranks, table.x)[:, None, :])
    return _joined([mean(table), _own(cosines), _paired(jnp.multiply, cosines[:, 0], PAIRS)])


# The mean comes first, so that its spikes do.
KINDS = {kind.__name__: kind for kind in (mean, variance, autocorrelation, quantile, correlation, distribution)}


def of_kinds(table: Table) -> tuple[list[Source], tuple[Origin, ...]]:
    """Return the features of all that may change, in the groups that are built alike, and their origins."""
    parts = [kind(table) for name, kind in KINDS.items() if name in table.subject.kinds]
    own = [part for part in parts if part.spreads is None]
    groups = ([_joined(own)] if own else []) + [part for part in parts if part.spreads is not None]

    def source(group: Features) -> Source:
        # What is made of the data without a bound has the data's spikes.
        spiky = [origin.in_units or origin.first == table.subject.columns for origin in group.origins]
        return Source(group.values, jnp.array(spiky), group.spreads)

    return list(map(source, groups)), sum((group.origins for group in groups), ())


def marked(table: Table, spikes: Bool[Array, "size features"]) -> Bool[Array, "size marks columns"]:
    """Return the spikes and the steps that the kinds leave out, given the features' own spikes."""
    if {"variance", "autocorrelation", "correlation"} & set(table.subject.kinds):
        return table.marked
    # A spike hardly moves a quantile, so only a mean leaves it out.
    return spikes[:, None, : table.subject.columns][:, : int("mean" in table.subject.kinds)]
