"""The kernels as compiled programs over a chunk of series. Call them in 64-bit mode.

Segments arrive as the rows of one integer array, so that a call makes one transfer each way. Windows and bounds are
values, not shapes: only the padded sizes select a program.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Float32, Int, UInt32

from barbs_jax._drivers.compiling import program
from barbs_jax._kernels import bootstrap, evidence, intervals, relocation, seeded, series
from barbs_jax._kernels.arrays import Index, indices, take
from barbs_jax._kernels.cusum import Tiling
from barbs_jax._kernels.evidence import Law
from barbs_jax._kernels.series import Header, Plan, Tables


def _over_rows(function: Callable[..., Any], rows: int) -> Callable[..., Any]:
    """Map over the leading axis. One row is run unbatched, where slices are cheaper than the gathers they become."""
    if rows > 1:
        return jax.vmap(function)
    return lambda *args: jax.tree.map(lambda out: out[None], function(*jax.tree.map(lambda arg: arg[0], args)))


def _layout(tables: Tables, header: Header, positions: Int[Array, " k"]) -> tuple[Header, int, Tiling]:
    """Return the header of the series at each position, the padded size of a series, and the tiling."""
    rows = header.n.shape[0]
    size = tables.prefix.shape[0] // rows
    return jax.tree.map(lambda field: take(field, positions // size), header), size, Tiling.of(size, rows)


@program("plan")
def prepare(
    x: Float[Array, "rows size"],
    n: Int[Array, " rows"],
    window: Int[Array, " rows"] | None,
    ceiling: Float[Array, " rows"] | None,
    *,
    plan: Plan,
) -> tuple[Tables, Header]:
    """Build the tables of each series and lay them end to end."""
    rows, size = x.shape
    tables, header = _over_rows(partial(series.prepare, plan=plan), rows)(x, n, window, ceiling)
    return jax.tree.map(jnp.ravel, tables), header._replace(origin=indices(rows) * size)


@program()
def best_interval(
    tables: Tables, header: Header, segments: Int[Array, "2 k"], alpha: Float[Array, ""]
) -> Float[Array, "3 k"]:
    """Return the start, stop and level of each segment's most promising seeded interval."""
    header, _, tiling = _layout(tables, header, segments[0])
    best = seeded.best_interval(tables, header, segments[0], segments[1], alpha, tiling=tiling)
    return jnp.stack([field.astype(jnp.float64) for field in best])


@program()
def relocate(tables: Tables, header: Header, changes: Int[Array, "3 k"]) -> Int[Array, "1 k"]:
    """Return each change's new location."""
    header, _, tiling = _layout(tables, header, changes[0])
    return relocation.relocate(tables, header, *changes, tiling=tiling)[None]


@program("exact")
def estimate(
    tables: Tables,
    header: Header,
    chosen: Int[Array, "1 k"],
    changes: Int[Array, "3 all"],
    confidence: Float[Array, ""],
    *,
    exact: bool,
) -> Float[Array, "4 k"]:
    """Return each chosen change's refined location, its interval's two offsets, and whether it could be refined."""
    header, size, tiling = _layout(tables, header, take(changes[0], chosen[0]))
    found = intervals.estimate(tables, header, changes, chosen[0], confidence, exact=exact, size=size, tiling=tiling)
    return jnp.stack([field.astype(jnp.float64) for field in (found.refined, *found.offsets.T, found.searched)])


def _draw(keys: UInt32[Array, "groups 2"], first: Index, *, direct: bool, size: int) -> bootstrap.Stored:
    """Return one round of each group's random numbers, from resample ``first`` on."""
    resamples = first + indices(bootstrap.ROUND)
    return jax.vmap(lambda key: bootstrap.draw(key, resamples, direct=direct, size=size))(keys)


draw_multipliers = program("size", threaded=True)(partial(_draw, direct=True))
draw_blocks = program()(partial(_draw, direct=False, size=0))


class Numbers(NamedTuple):
    """Where a round's random numbers come from: ``stored`` by `_draw`, or else drawn where they are used."""

    stored: Any = None
    keys: UInt32[ArrayLike, "groups 2"] | None = None
    first: Int[ArrayLike, ""] | None = None


def _null_draws(tables: Tables, law: Law, numbers: Numbers, pooled: bool, width: int) -> Float32[Array, "groups k b"]:
    groups, seats = law.first.shape
    resamples = indices(width) + (0 if numbers.first is None else numbers.first)

    def of_group(law: Law, stored: Any, key: Any) -> Float32[Array, "k b"]:
        of_test = partial(bootstrap.null_draws, tables, stored=stored, key=key, resamples=resamples, pooled=pooled)
        if law.terms is not None or groups > 1:
            return _over_rows(of_test, seats)(law)
        # On a CPU each direct walk runs to its own length and reads the multipliers in place.
        return lax.platform_dependent(law, cpu=partial(lax.map, of_test), default=jax.vmap(of_test))

    return _over_rows(of_group, groups)(law, numbers.stored, numbers.keys)


@program("pooled")
def examine(
    tables: Tables, header: Header, segments: Int[Array, "groups k 2"], numbers: Numbers, *, pooled: bool
) -> tuple[Float[Array, "groups k fields"], Float32[Array, "groups k b"]]:
    """Measure each segment's test and run its first round of resamples.

    The fields are those of `Evidence`, then the `Law` as `resample` takes it.
    """
    start, stop = segments.reshape(-1, 2).T
    header, size, tiling = _layout(tables, header, start)
    found, law = evidence.measure(tables, header, start, stop, pooled=pooled, size=size, tiling=tiling)
    columns = [field.astype(jnp.float64).reshape(*segments.shape[:2], -1) for field in jax.tree.leaves((found, law))]
    law = jax.tree.map(lambda field: field.reshape(*segments.shape[:2], *field.shape[1:]), law)
    return jnp.concatenate(columns, axis=-1), _null_draws(tables, law, numbers, pooled, bootstrap.ROUND)


@program("pooled", "width", threaded=True)
def resample(
    tables: Tables, laws: Float[Array, "groups k fields"], numbers: Numbers, *, pooled: bool, width: int
) -> Float32[Array, "groups k width"]:
    """Run a further round of resamples. Only the direct engine reads the tables."""
    first, end, origin = (laws[..., column].astype(jnp.int32) for column in range(3))
    terms = laws[..., 3:].astype(jnp.float32).reshape(*first.shape, 4, -1) if laws.shape[-1] > 3 else None
    return _null_draws(tables, Law(first, end, origin, terms), numbers, pooled, width)
