"""A noise, a scenario or a method for each value of a parameter. Its label says which, so that a frame knows."""

import re
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from barbs_jax.study._methods import METHODS, Barbs

_LABEL = re.compile(r"(.+) \((\w+)=(-?[\d.]+(?:e[-+]\d+)?)\)")


def sweep(item: Any, name: str | None = None, /, **parameter: Any) -> dict[str, Any]:
    """Return a function or a method at each value of one keyword, by labels such as ``step (jump=0.5)``.

    Give the result as a study's noises, scenarios or methods, and join several with ``|``. ``name`` replaces the
    function's own.
    """
    if len(parameter) != 1:
        raise TypeError("Give one parameter with its values, as in sweep(step, jump=[0, 0.5, 1]).")
    ((keyword, given),) = parameter.items()
    if isinstance(item, str):
        name, item = name or item, METHODS.get(item)
    if not (callable(item) or isinstance(item, Barbs)):
        raise TypeError(f"Sweep a function, a Barbs, or one of the methods {', '.join(METHODS)}.")
    if (array := np.atleast_1d(given)).dtype.kind not in "iuf" or array.ndim > 1 or not np.isfinite(array).all():
        raise TypeError(f"The values of {keyword} must be finite numbers, not {given!r:.60}.")
    # A float is taken for the short decimal that it stands for, so that a label does not depend on rounding.
    digits = 6 if array.dtype == np.float32 else 12
    values = [float(f"{each:.{digits}g}") if isinstance(each, float) else each for each in array.tolist()]
    name, made = (
        name or getattr(item, "__name__", type(item).__name__.lower()),
        replace if isinstance(item, Barbs) else partial,
    )
    return {f"{name} ({keyword}={each:.12g})": made(item, **{keyword: each}) for each in values}


class Swept(NamedTuple):
    """What a label says."""

    name: str
    parameter: str | None
    value: float

    @classmethod
    def of(cls, label: str) -> "Swept":
        """Read any label."""
        return (
            cls(match[1], match[2], float(match[3])) if (match := _LABEL.fullmatch(label)) else cls(label, None, np.nan)
        )
