"""What the search reads for a drift or a regression. The functions take NumPy or JAX arrays."""

from typing import Any

from jaxtyping import Float


def steps(values: Float[Any, " n"], gaps: Float[Any, " n-1"]) -> Float[Any, " n"]:
    """Return the step that leads to each value, scaled to one unit of time. The first is a typical one.

    A step over less than a unit is not scaled up, which would magnify its noise, but filled up at the overall rate.
    """
    xp, moves = values.__array_namespace__(), values[1:] - values[:-1]
    rate = (values[-1] - values[0]) / gaps.sum()
    moves = xp.where(gaps >= 1, moves / xp.maximum(gaps, 1), moves + rate * (1 - gaps))
    return xp.concat([xp.sort(moves[:5])[2:3], moves])


def with_response(regressors: Float[Any, "n ..."], response: Float[Any, " n"]) -> Float[Any, "n terms"]:
    """Return the table of a regression: its regressors, and then its response."""
    xp = response.__array_namespace__()
    return xp.concat([regressors.reshape(len(response), -1), response[:, None]], axis=1)
