"""Arithmetic on one number, which is a JAX array in a trace and a Python float on the host.

A step is some fifty small operations. Python makes them all in a tenth of the time that one call of a compiled program
takes, so the host runs the same lines on floats.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

Scalar: TypeAlias = Any


class Arithmetic(NamedTuple):
    """The operations that differ."""

    where: Callable[[Any, Any, Any], Any]  # of pytrees
    minimum: Callable[[Scalar, Scalar], Scalar]
    maximum: Callable[[Scalar, Scalar], Scalar]
    clip: Callable[[Scalar, Scalar], Scalar]  # to a size
    log1p: Callable[[Scalar], Scalar]
    expm1: Callable[[Scalar], Scalar]
    sqrt: Callable[[Scalar], Scalar]


ON_HOST = Arithmetic(
    lambda condition, then, otherwise: then if condition else otherwise,
    min,
    max,
    lambda value, size: size if value > size else -size if value < -size else value,
    math.log1p,
    math.expm1,
    math.sqrt,
)
IN_TRACE = Arithmetic(
    lambda condition, *trees: jax.tree.map(lambda *pair: jnp.where(condition, *pair), *trees),
    jnp.minimum,
    jnp.maximum,
    lambda value, size: jnp.clip(value, -size, size),
    jnp.log1p,
    jnp.expm1,
    jnp.sqrt,
)
