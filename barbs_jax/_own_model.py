"""`Model`, by which a user names a loss of their own, and the flat vector of its parameters. JAX loads on first use."""

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, product
from typing import Any, NamedTuple

MAX_PARAMETERS = 100  # each row's Hessian is held, and a test has as many degrees of freedom


class Leaf(NamedTuple):
    """One array of parameters."""

    path: tuple[str | int, ...]  # the keys, attributes and indices that lead to it
    shape: tuple[int, ...]

    def names(self) -> Iterator[str]:
        """Yield a name for each of its numbers, such as ``layer.weight[0, 1]``."""
        stem = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        stem = stem[1:] if stem.startswith(".") else f"parameter{stem}"
        return (stem + (str(list(index)) if index else "") for index in product(*map(range, self.shape)))


class Layout(NamedTuple):
    """Where each entry of a flat vector lies in a pytree. It is static."""

    leaves: tuple[Leaf, ...]
    structure: Any = None  # None if only the paths are known, as in a stored result
    constants: tuple[Any, ...] = ()  # each leaf of the structure that is no parameter, and None for each that is

    @property
    def names(self) -> list[str]:
        """The name of each entry."""
        return [name for leaf in self.leaves for name in leaf.names()]

    def tree(self, vector: Any) -> Any:
        """Return the pytree of a NumPy or JAX vector. Any leading axes stay in front of each leaf's own."""
        ends = [0, *accumulate(math.prod(leaf.shape) for leaf in self.leaves)]
        arrays = (
            vector[..., ends[at] : ends[at + 1]].reshape((*vector.shape[:-1], *leaf.shape))[()]
            for at, leaf in enumerate(self.leaves)
        )
        if self.structure is None:
            return _nested([(leaf.path, array) for leaf, array in zip(self.leaves, arrays, strict=True)])
        return self.structure.unflatten([next(arrays) if each is None else each for each in self.constants])


def _nested(items: list[tuple[tuple[str | int, ...], Any]]) -> Any:
    """Return values in the dictionaries and lists that their paths spell."""
    if not items[0][0]:
        return items[0][1]
    keys = list(dict.fromkeys(path[0] for path, _ in items))
    children = [_nested([(path[1:], value) for path, value in items if path[0] == key]) for key in keys]
    return children if keys == list(range(len(keys))) else dict(zip(keys, children, strict=True))


def _step(key: Any) -> str | int:
    step = next((getattr(key, name) for name in ("key", "name", "idx") if hasattr(key, name)), key)
    return step if isinstance(step, int) else str(step)


def _is_parameter(leaf: Any) -> bool:
    import jax.numpy as jnp

    if hasattr(leaf, "dtype") and hasattr(leaf, "shape"):
        return bool(jnp.issubdtype(leaf.dtype, jnp.floating) or jnp.issubdtype(leaf.dtype, jnp.integer))
    return isinstance(leaf, numbers.Real) and not isinstance(leaf, bool)


def _flattened(initial: Any) -> tuple[Layout, list[Any]]:
    """Return the layout of a pytree, and its arrays of parameters; or raise."""
    import jax

    found, structure = jax.tree.flatten_with_path(initial)
    constants = tuple(None if _is_parameter(leaf) else leaf for _, leaf in found)
    for (path, _), constant in zip(found, constants, strict=True):
        if isinstance(constant, complex) or hasattr(constant, "shape"):
            raise TypeError(
                f"initial{jax.tree_util.keystr(path)} does not hold real numbers, so it cannot be fitted. "
                "Convert it, or let the loss close over it."
            )
    own = [each for each, constant in zip(found, constants, strict=True) if constant is None]
    leaves = tuple(Leaf(tuple(map(_step, path)), tuple(getattr(leaf, "shape", ()))) for path, leaf in own)
    if not 0 < (count := sum(math.prod(leaf.shape) for leaf in leaves)) <= MAX_PARAMETERS:
        raise ValueError(
            f"initial holds {count:,} numbers, and a model needs from 1 to {MAX_PARAMETERS}. Give those that may "
            'change, such as {"level": 0.0}, and let the loss close over any others.'
        )
    return Layout(leaves, structure, constants), [leaf for _, leaf in own]


@dataclass(frozen=True, eq=False)
class Model:
    """A model of your own, to be given as ``change``. Its parameters are what may change.

    Attributes:
        loss: A JAX function ``loss(parameters, y, z)`` that returns the loss of one observation, such as its negative
            log likelihood. ``y`` is a value or a row of the data, and ``z`` its row of the regressors, or None. It must
            have two derivatives in the parameters.
        initial: The parameters from which the fit starts: any pytree, an equinox module included. Each number in it is
            fitted.
    """

    loss: Callable[[Any, Any, Any], Any]
    initial: Any
    _layout: Layout = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.loss):
            raise TypeError(f"loss must be a function of (parameters, y, z), not {self.loss!r:.60}.")
        object.__setattr__(self, "_layout", _flattened(self.initial)[0])

    @classmethod
    def _of_layout(cls, loss: Callable[..., Any], layout: Layout) -> "Model":
        """Return a model of which only the form of the parameters is known."""
        model = object.__new__(cls)
        vars(model).update(loss=loss, initial=[0.0] * len(layout.names), _layout=layout)
        return model

    def _vector(self) -> Any:
        """Return the initial parameters as one JAX vector."""
        import jax.numpy as jnp

        return jnp.concatenate([jnp.ravel(jnp.asarray(leaf).astype(float)) for leaf in _flattened(self.initial)[1]])
