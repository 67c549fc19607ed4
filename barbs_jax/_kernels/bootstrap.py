"""One interface over the two bootstrap engines."""

from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32, Int, UInt32

from barbs_jax._kernels.arrays import indices
from barbs_jax._kernels.compressed import block_draws, compressed_null
from barbs_jax._kernels.direct import STRIDE, direct_null
from barbs_jax._kernels.draws import normals
from barbs_jax._kernels.evidence import Law, profile_of
from barbs_jax._kernels.series import Tables

Stored: TypeAlias = Any  # the direct engine's multipliers, or the compressed one's `BlockDraws`

ROUND = 2000  # resamples drawn at a time
STORED_CELLS = 2**24  # a larger matrix of multipliers is never held; its rows are drawn as they are walked


def draw(key: UInt32[Array, " 2"], resamples: Int[Array, " b"], *, direct: bool, size: int) -> Stored:
    """Return the random numbers that all tests of a series padded to ``size`` share."""
    return normals(key, indices(size + STRIDE), resamples) if direct else block_draws(key, resamples)


def null_draws(
    tables: Tables,
    law: Law,
    stored: Stored,
    key: UInt32[Array, " 2"],
    resamples: Int[Array, " b"],
    *,
    pooled: bool,
) -> Float32[Array, " b"]:
    """Return one test's bootstrap statistics. ``stored`` is the result of `draw`, or None to draw here."""
    if law.terms is not None:
        return compressed_null(law.terms, block_draws(key, resamples) if stored is None else stored)

    def multipliers(position: Int[Array, ""]) -> Float32[Array, "stride b"]:
        if stored is None:
            return normals(key, position - law.origin + indices(STRIDE), resamples)
        return lax.dynamic_slice_in_dim(stored, position - law.origin, STRIDE, allow_negative_indices=False)

    differences = profile_of(tables, pooled).differences
    assert differences is not None
    zeros = jnp.zeros(resamples.shape, jnp.float32)
    return direct_null(differences, tables.elapsed, law.first, law.end, multipliers, zeros)
