"""The tables that every test of a series reads, built once.

The tables of several series may be laid end to end. Kernels therefore take positions in the tables, and a series'
`Header` says where it begins.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Float32, Int

from barbs_jax._kernels import calibration
from barbs_jax._kernels.arrays import Index, cast, divide, take
from barbs_jax._kernels.sweep import Block, sweep
from barbs_jax._kernels.window import cube_root_window, differences, fine_window, plug_in_window


class Plan(NamedTuple):
    """The choices that select a program, as opposed to the values that it is run on."""

    calibrated: bool
    seeded: bool
    direct: bool


class Profile(NamedTuple):
    """The noise as the bootstrap sees it: Y, and the prefix sums of Y^2 and |Y|^3."""

    differences: Float32[Array, " size"] | None
    energy: Float[Array, " size"]
    cubes: Float[Array, " size"] | None


class Tables(NamedTuple):
    """Sums over a standardised series. What a plan does not read is None."""

    prefix: Float[Array, " size"]
    moves: Bool[Array, " size"]  # whether a value differs from the one before it
    profile: Profile
    pooled: Profile | None  # for the short intervals of the seeded search
    weighted: Float[Array, " size"] | None  # prefix sums of weight x value
    clock: Float[Array, " size"] | None  # prefix sums of the weights
    fine_energy: Float[Array, " size"] | None
    values: Float[Array, " size"] | None

    @property
    def tested(self) -> Float[Array, " size"]:
        """The prefix sums whose CUSUM is tested."""
        return self.prefix if self.weighted is None else self.weighted

    def time(self, positions: Index) -> Float[Array, "..."] | Int[Array, "..."]:
        """Return the total weight before each position."""
        return jnp.asarray(positions) if self.clock is None else take(self.clock, positions)

    def elapsed(self, start: Index, stop: Index) -> Float[Array, "..."]:
        """Return the total weight of ``start:stop``, which is its length without weights."""
        return cast(self.time(stop) - self.time(start), self.prefix)

    def mean(self, start: Index, stop: Index) -> Float[Array, "..."]:
        """Return the plain mean of ``start:stop``."""
        return divide(take(self.prefix, stop) - take(self.prefix, start), cast(stop - start, self.prefix))


class Header(NamedTuple):
    """The constants of one series."""

    origin: Int[Array, "..."]
    n: Int[Array, "..."]
    window: Int[Array, "..."]
    pooled_window: Int[Array, "..."]
    scale: Float[Array, "..."]  # the data's units per unit of the tables
    grain: Float[Array, "..."]  # the rounding error of one input value, in the tables' units


def standardise(x: Float[Array, " size"], n: Index) -> tuple[Callable[[Block], Array], Array, Array]:
    """Return a function for ``x[:n]`` centred, scaled into [-1, 1] and padded with zeros, and its scale and grain."""

    def extent(block: Block) -> tuple[tuple[Array, Array, Array], None]:
        shifted = jnp.where(block.positions < n, block.read(x) - x[0], 0)
        return (shifted.sum(), shifted.min(), shifted.max()), None

    (sums, lowest, highest), _ = sweep(x, extent)
    offset = sums.sum() / cast(n, x)
    scale = jnp.maximum(highest.max() - offset, offset - lowest.min())
    inverse = divide(jnp.ones_like(scale), scale)
    grain = float(jnp.finfo(x.dtype).eps) * (jnp.abs(x[0] + offset) + scale) * inverse
    return lambda block: jnp.where(block.positions < n, (block.read(x) - x[0] - offset) * inverse, 0), scale, grain


def _profile_terms(values: Float[Array, " width"], ceiling: Float[Array, ""] | None, plan: Plan) -> tuple[Any, Any]:
    """Return the part of a `Profile` that a sweep keeps, and the parts that it sums."""
    sizes = jnp.clip(jnp.abs(values), max=ceiling)
    return (values.astype(jnp.float32), (sizes**2, None)) if plan.direct else (None, (sizes**2, sizes**3))


def prepare(
    x: Float[Array, " size"],
    n: Int[Array, ""],
    window: Int[Array, ""] | None,
    ceiling: Float[Array, ""] | None,
    plan: Plan,
) -> tuple[Tables, Header]:
    """Build the tables of ``x[:n]``, where ``n < size``. A window of None is chosen by the method's rule.

    |Y| is capped at ``ceiling`` in the sums. That is None, except to resolve a segment whose noise is lost in the
    rounding of sums that also hold an enormous jump.
    """
    standard, scale, grain = standardise(x, n)

    def first_pass(block: Block) -> tuple[Any, Array]:
        values = standard(block)
        return (block.read(x) != block.read(x, -1), values if plan.calibrated else None), values

    (moves, values), prefix = sweep(x, first_pass)
    pooled_window = cube_root_window(n) if window is None else window
    if window is None:
        window = pooled_window if plan.calibrated else plug_in_window(prefix, n)
    weights = calibration.weights(prefix, n, window) if plan.calibrated else lambda _: jnp.ones((), x.dtype)

    def second_pass(block: Block) -> tuple[Any, Any]:
        weight = weights(block)
        own, fine = (weight * differences(block, prefix, n, width) for width in (window, fine_window(pooled_window)))
        coarse = own if plan.calibrated else differences(block, prefix, n, pooled_window)
        kept, summed = _profile_terms(own, ceiling, plan)
        extras = (
            (weight * block.read(values), weight, jnp.clip(jnp.abs(fine), max=ceiling) ** 2)
            if plan.calibrated
            else (None,) * 3
        )
        return (kept, (coarse, fine) if plan.seeded else None), (summed, extras)

    (kept, scales), (sums, (weighted, clock, fine_energy)) = sweep(x, second_pass)
    profile, pooled = Profile(kept, *sums), None
    if plan.seeded:
        scaled = calibration.pooled_differences(scales[0], scales[1], n, pooled_window)
        kept, sums = sweep(x, lambda block: _profile_terms(scaled(block), ceiling, plan))
        pooled = Profile(kept, *sums)
    tables = Tables(prefix, moves, profile, pooled, weighted, clock, fine_energy, values)
    return tables, Header(jnp.zeros_like(n), n, window, pooled_window, scale, grain)
