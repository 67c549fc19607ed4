"""The result of `detect_padded`."""

from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._fits.differentiable import segment_numbers
from barbs_jax._own_model import Layout


class PaddedResult(eqx.Module):
    """The changes of one series, in arrays of fixed shape. The first ``count`` slots are in use.

    Unused slots hold n in the locations and intervals, 1 in ``pvalues``, and 0 in ``jumps`` and ``means``. For a table
    these two have its columns as a last axis.
    """

    changepoints: Int[Array, " slots"]
    count: Int[Array, ""]
    refined: Int[Array, " slots"]
    intervals: Float[Array, "slots 2"]
    status: Int[Array, ""]
    pvalues: Float[Array, " slots"]
    jumps: Float[Array, "slots ..."]
    means: Float[Array, "slots+1 ..."]
    window: Int[Array, ""]
    n: int = eqx.field(static=True)
    significant: Bool[Array, " slots"] | None = None
    outliers: Bool[Array, " n"] | None = None
    affected: Bool[Array, "slots columns"] | None = None
    coefficients: Float[Array, "slots+1 terms"] | None = None  # of a regression; of a trend or drift, level and slope
    level: Float[Array, " n"] | None = None  # the fit of those
    seasonal: Float[Array, "n ..."] | None = None
    errors: Float[Array, "slots+1 terms"] | None = None  # of the coefficients of a line, a family or a model
    per_level: Float[Array, " n"] | None = None  # what turns a level into a value: the exposure, if they are counts
    turns: Int[Array, " slots"] | None = None  # if they were asked for; padded with n
    has_lines: Bool[Array, ""] | None = None  # whether "auto" chose lines
    in_logarithms: Bool[Array, ""] | None = None  # and whether those and their coefficients are of the logarithms
    layout: Layout | None = eqx.field(static=True, default=None)  # of a model's parameters

    @property
    def parameters(self) -> Any:
        """The parameters of a `Model` in the form of its initial ones, with an axis of segments before each leaf's."""
        return None if self.layout is None else self.layout.tree(self.coefficients)

    @property
    def standard_errors(self) -> Any:
        """Their standard errors, in the same form."""
        return None if self.layout is None else self.layout.tree(self.errors)

    def fitted(self) -> Float[Array, "..."]:
        """Return each point's segment mean, line or regression, and its season. But for that, it is differentiable."""
        segments = jnp.vectorize(partial(segment_numbers, n=self.n), signature="(k)->(n)")(self.changepoints)
        chosen = segments[..., None] if self.means.ndim > segments.ndim else segments
        level = jnp.take_along_axis(self.means, chosen, segments.ndim - 1) if self.level is None else self.level
        fit = level if self.seasonal is None else level + self.seasonal
        return fit if self.per_level is None else fit * self.per_level
