"""Telling a fit that leaves nothing but rounding, whose pattern would otherwise pass for a cycle or for slow noise."""

from barbs_jax._kernels.twins import Values

_ROUNDINGS = 256  # of the largest value, which a fit's own sums may leave in its residuals


def is_rounding(residuals: Values, values: Values, *, sloping: bool) -> Values:
    """Return whether each row's residuals are within the machine's rounding, or for lines within the last digit given.

    A rounded line's second differences are 0 or one step of that digit.
    """
    xp = values.__array_namespace__()
    least = _ROUNDINGS * xp.finfo(values.dtype).eps * xp.abs(values).max(-1, keepdims=True)
    if sloping:
        bends = xp.abs(xp.diff(values, 2))
        least = xp.where(bends > least, bends, xp.inf).min(-1, keepdims=True)
    return (xp.abs(residuals) <= least).all(-1)
