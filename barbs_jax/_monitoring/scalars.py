"""Arithmetic on one number, which is a JAX array in a trace and a Python float on the host.

A step is some fifty small operations. Python makes them all in a tenth of the time that one call of a compiled program
takes, so the host runs the same lines on floats.
"""

import math
from collections.abc import Callable, Sequence
from operator import mul
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Scalar: TypeAlias = Any
Vector: TypeAlias = Sequence[Scalar]

_TINY = 1e-37


class Arithmetic(NamedTuple):
    """The operations that differ."""

    where: Callable[[Any, Any, Any], Any]  # of pytrees
    minimum: Callable[[Scalar, Scalar], Scalar]
    maximum: Callable[[Scalar, Scalar], Scalar]
    clip: Callable[[Scalar, Scalar], Scalar]  # to a size
    log1p: Callable[[Scalar], Scalar]
    expm1: Callable[[Scalar], Scalar]
    log: Callable[[Scalar], Scalar]  # very low for what is not positive
    exp: Callable[[Scalar], Scalar]
    sqrt: Callable[[Scalar], Scalar]


ON_HOST = Arithmetic(
    lambda condition, then, otherwise: then if condition else otherwise,
    lambda first, second: second if second < first else first,  # twice as fast as min
    lambda first, second: second if second > first else first,
    lambda value, size: size if value > size else -size if value < -size else value,
    math.log1p,
    math.expm1,
    lambda value: math.log(max(value, _TINY)),
    lambda value: math.exp(min(value, 700)) * (value > math.log(10 * _TINY)),
    math.sqrt,
)
IN_TRACE = Arithmetic(
    lambda condition, *trees: jax.tree.map(lambda *pair: jnp.where(condition, *pair), *trees),
    jnp.minimum,
    jnp.maximum,
    lambda value, size: jnp.clip(value, -size, size),
    jnp.log1p,
    jnp.expm1,
    lambda value: jnp.log(jnp.maximum(value, _TINY)),
    jnp.exp,
    jnp.sqrt,
)
ON_ARRAYS = ON_HOST._replace(maximum=np.maximum, log=np.log, sqrt=np.sqrt)  # enough to put a history on its scale


def dot(first: Vector, second: Vector) -> Scalar:
    """Return the inner product."""
    return first[0] * second[0] if len(first) == 1 else sum(map(mul, first, second))
