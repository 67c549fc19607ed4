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
from barbs_jax._kernels import bootstrap, evidence, intervals, relocation, rules, seeded, series
from barbs_jax._kernels.arrays import Index, cast, divide, indices, take
from barbs_jax._kernels.compressed import BLOCKS
from barbs_jax._kernels.cusum import Tiling
from barbs_jax._kernels.evidence import Evidence, Law
from barbs_jax._kernels.series import Header, Plan, Tables

MOST_LEVELS = 8  # of one descent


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


def _examine(
    tables: Tables, header: Header, segments: Int[Array, "groups k 2"], numbers: Numbers, pooled: bool
) -> tuple[Evidence, Float[Array, "groups k fields"], Float32[Array, "groups k b"]]:
    start, stop = segments.reshape(-1, 2).T
    header, size, tiling = _layout(tables, header, start)
    found, law = evidence.measure(tables, header, start, stop, pooled=pooled, size=size, tiling=tiling)
    fields = jax.tree.leaves((start, stop, found, law))
    table = jnp.concatenate([field.astype(jnp.float64).reshape(*segments.shape[:2], -1) for field in fields], axis=-1)
    law = jax.tree.map(lambda field: field.reshape(*segments.shape[:2], *field.shape[1:]), law)
    return found, table, _null_draws(tables, law, numbers, pooled, bootstrap.ROUND)


@program("pooled")
def examine(
    tables: Tables, header: Header, segments: Int[Array, "groups k 2"], numbers: Numbers, *, pooled: bool
) -> tuple[Float[Array, "groups k fields"], Float32[Array, "groups k b"]]:
    """Measure each segment's test and run its first round of resamples.

    The fields are the segment, its `Evidence`, and its `Law` as `resample` takes it.
    """
    return _examine(tables, header, segments, numbers, pooled)[1:]


@program("pooled")
def descend(
    tables: Tables, header: Header, request: Float[Array, " 2*k+4"], numbers: Numbers, *, pooled: bool
) -> tuple[Float[Array, "levels k fields"], Float32[Array, "levels k b"]]:
    """Run `examine` on one series' open segments, and on the next levels while their first round settles them.

    For a short series a call costs more than a level does. ``request`` holds the segments, then alpha, the resamples,
    the minimum length and the most levels to run. The descent stops at a level that needs the host or more seats.
    """
    segments, (alpha, resamples, min_length, levels) = request[:-4].astype(jnp.int32).reshape(-1, 2), request[-4:]
    seats, window = segments.shape[0], header.window[0]

    def step(state: Any) -> Any:
        depth, _, segments, all_tables, all_draws = state
        found, table, draws = _examine(tables, header, segments[None], numbers, pooled)
        start, stop = segments.T
        level = rules.level(alpha, cast(stop - start, alpha), cast(header.n[0], alpha))
        # Reading the draws back keeps XLA from fusing the walk into both of its uses.
        all_tables, all_draws = all_tables.at[depth].set(table[0]), all_draws.at[depth].set(draws[0])
        reached = all_draws[jnp.maximum(depth, 0)] >= rules.in_draws(divide(found.statistic, found.unit))[:, None]
        reached &= indices(bootstrap.ROUND)[None, :] < cast(resamples, depth)
        verdict = rules.decide(cast(cast(reached, draws).sum(1), alpha), resamples, level, found)

        cut = rules.split(start, stop, found.location, window)
        parts = rules.parts(start, cut, stop)
        open_ = verdict.rejected.repeat(2) & rules.is_searched(parts[:, 1] - parts[:, 0], window, cast(min_length, cut))
        rank = jnp.cumsum(open_, dtype=jnp.int32) - 1
        seated = (open_ & (rank == indices(seats)[:, None]))[..., None]
        settled = ~(verdict.undecided | (found.unresolved > 0)).any()
        onward = settled & (rank[-1] >= 0) & (rank[-1] < seats) & (depth + 1 < cast(levels, depth))
        following = jnp.where(seated, parts, 0).sum(1, dtype=jnp.int32)
        return depth + 1, onward, following, all_tables, all_draws

    fields = 2 + len(Evidence._fields) + 3 + (0 if tables.profile.cubes is None else 4 * BLOCKS)
    blank = jnp.zeros((MOST_LEVELS, seats, fields)), jnp.zeros((MOST_LEVELS, seats, bootstrap.ROUND), jnp.float32)
    return lax.while_loop(lambda state: state[1], step, (jnp.int32(0), jnp.bool_(True), segments, *blank))[-2:]


@program("pooled", "width", threaded=True)
def resample(
    tables: Tables, laws: Float[Array, "groups k fields"], numbers: Numbers, *, pooled: bool, width: int
) -> Float32[Array, "groups k width"]:
    """Run a further round of resamples. Only the direct engine reads the tables."""
    first, end, origin = (laws[..., column].astype(jnp.int32) for column in range(3))
    terms = laws[..., 3:].astype(jnp.float32).reshape(*first.shape, 4, -1) if laws.shape[-1] > 3 else None
    return _null_draws(tables, Law(first, end, origin, terms), numbers, pooled, width)
