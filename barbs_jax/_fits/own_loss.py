"""The `Criterion` of a user's loss, whose derivatives JAX works out."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._kernels.twins import Values, on_host
from barbs_jax._losses.criterion import Derivatives
from barbs_jax._losses.pieces import Pieces
from barbs_jax._method.records import Series
from barbs_jax._own_model import Layout

# Rows in each call from the host, which so needs one program for all lengths. More would waste work on short stretches,
# and fewer would make more calls for long ones. From so many parameters a call takes a quarter of them.
_ROWS, _WIDE = 512, 8


def _constants(program: Any) -> Iterator[Any]:
    """Yield the arrays that a jaxpr holds, and those of the jaxprs within it."""
    yield from getattr(program, "consts", ())
    for equation in program.eqns:
        yield from (each.val for each in equation.invars if isinstance(each, Literal))
        for inner in jax.tree.leaves(equation.params):
            yield from _constants(inner) if hasattr(inner, "eqns") else ()


def _contents(constant: Any) -> Hashable:
    """Return what tells one array from another. One that is traced equals no other."""
    if isinstance(constant, jax.core.Tracer):
        return object()
    is_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
    with jax.transfer_guard("allow"):
        return hashlib.sha256(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()).digest()


def fingerprint(function: Callable[..., Any], *shapes: Any) -> Hashable:
    """Return what a function computes as it is now, whatever its name and its address."""
    traced = jax.make_jaxpr(partial(function))(*shapes)  # JAX would remember the function itself
    return (str(traced), *map(_contents, _constants(traced)))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Loss:
    """A user's loss as a function of a flat vector. It is static.

    Two are equal if they computed the same when they were made, whatever their functions are. So a function whose
    variables have changed is compiled again, and an equal one is not.
    """

    function: Callable[[Any, Any, Any], Any] = field(compare=False, repr=False)
    layout: Layout
    program: Hashable = None

    @classmethod
    def of(cls, function: Callable[..., Any], layout: Layout, y: Float[Values, "n ..."], z: Values | None) -> "Loss":
        """Trace a function's loss and gradient as they are now, for the rows of some data."""
        dtype = jax.dtypes.canonicalize_dtype(y.dtype)
        rows = jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape[1:], dtype), (y, z))
        vector = jax.ShapeDtypeStruct((len(layout.names),), dtype)
        return cls(function, layout, fingerprint(jax.value_and_grad(cls(function, layout).of_row), vector, *rows))

    def criterion(self, series: Series) -> "OwnLoss":
        """Return the loss of a series' rows."""
        return OwnLoss.of(self, series.values.T, None if series.terms is None else series.terms.T, series.start)

    def of_row(self, vector: Float[Array, " p"], y: Float[Array, "..."], z: Array | None) -> Float[Array, ""]:
        """Return the loss of one row, or raise unless it is one real number."""
        try:
            loss = self.function(self.layout.tree(vector), y, z)
        except (TypeError, AttributeError) as error:
            if z is None and "None" in str(error):
                raise TypeError("The model's loss seems to use z, which is None. Give regressors.") from error
            raise
        if not isinstance(loss, jax.Array | np.ndarray | float | int) or jnp.iscomplexobj(loss):
            raise TypeError(f"The model's loss must return one real number, not {loss!r:.60}.")
        if np.size(loss) != 1:
            raise ValueError(
                f"The model's loss must return a scalar for one observation, not the shape {np.shape(loss)}. "
                "Sum over its entries."
            )
        return jnp.asarray(loss).astype(vector.dtype).reshape(())

    def of_rows(
        self, vector: Float[Array, " p"], y: Float[Array, "rows ..."], z: Array | None
    ) -> Float[Array, " rows"]:
        """Return the loss of each row."""
        return jax.vmap(self.of_row, (None, 0, 0))(vector, y, z)


@partial(jax.jit, static_argnums=0)
def _derivatives(loss: Loss, vectors: Float[Array, "rows p"], y: Array, z: Array | None) -> tuple[Array, Array, Array]:
    def score(*row: Any) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(loss.of_row)(*row)
        return gradient, (value, gradient)

    hessians, (losses, scores) = jax.vmap(jax.jacfwd(score, has_aux=True))(vectors, y, z)
    return losses, scores, hessians


def _in_calls(
    loss: Loss, vectors: Float[np.ndarray, "rows p"], y: np.ndarray, z: np.ndarray | None
) -> list[np.ndarray]:
    rows, parts = _ROWS if vectors.shape[1] < _WIDE else _ROWS // 4, []
    with own_settings(default_device()):
        for first in range(0, len(y), rows):
            own = np.minimum(np.arange(first, first + rows), len(y) - 1)
            parts.append(_derivatives(loss, vectors[own], y[own], None if z is None else z[own]))
        return [np.concatenate(each)[: len(y)] for each in zip(*parts, strict=True)]


class _Hessians(NamedTuple):
    each: Float[Values, "rows p p"]

    def sums(self, pieces: Pieces) -> Float[Values, "pieces p p"]:
        return pieces.sums(self.each)


class OwnLoss(NamedTuple):
    """A user's loss, some rows, and the parameters from which each fit starts."""

    loss: Loss
    y: Float[Values, "rows ..."]
    z: Float[Values, "rows regressors"] | None
    start: Float[Values, " p"]
    length: Int[Values, ""]
    inside: Bool[Values, " rows"]
    kept: Bool[Values, " rows"]
    negligible: float = 0.0

    @classmethod
    def of(cls, loss: Loss, y: Float[Values, "n ..."], z: Values | None, start: Float[Values, " p"]) -> "OwnLoss":
        """Return that of a whole series."""
        return cls(loss, y, z, start, np.int32(len(y)), every := y.__array_namespace__().ones(len(y), bool), every)

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of parameters."""
        return len(self.start)

    def guess(self, pieces: Pieces) -> Float[Values, "pieces p"]:
        """Return the same start for each."""
        return self.start[None].repeat(len(pieces.lengths), axis=0)

    def derivatives(self, parameters: Float[Values, "pieces p"], pieces: Pieces) -> Derivatives:
        """Return the derivatives of each row at the parameters of its piece."""
        parameters = parameters[pieces.number]
        found = (_in_calls if on_host(parameters) else _derivatives)(self.loss, parameters, self.y, self.z)
        xp, counts = parameters.__array_namespace__(), self.inside & self.kept
        losses, scores, hessians = (xp.where(counts.reshape(-1, *[1] * (each.ndim - 1)), each, 0) for each in found)
        return Derivatives(losses, scores, _Hessians(hessians))
