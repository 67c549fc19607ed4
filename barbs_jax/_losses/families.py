"""The laws of a response, with their canonical links."""

from collections.abc import Callable
from typing import NamedTuple

from barbs_jax._kernels.twins import Values

_LARGEST_LOG = 80  # of a mean, whose exponential float32 still holds


class Family(NamedTuple):
    """A law of the response. Its loss is half the deviance, which unlike the log likelihood is small at a good fit."""

    mean: Callable[[Values], Values]  # of a linear predictor
    variance: Callable[[Values], Values]  # likewise
    loss: Callable[[Values, Values], Values]  # of a response and a predictor
    first_predictor: Callable[[Values, Values], Values]  # of a response and its exposure
    negligible: float
    allows: Callable[[Values], Values]  # whether each response is one that it can have


def _exp(predictor: Values) -> Values:
    xp = predictor.__array_namespace__()
    return xp.exp(xp.minimum(predictor, _LARGEST_LOG))


def _poisson_loss(y: Values, predictor: Values) -> Values:
    xp = y.__array_namespace__()
    excess = predictor - xp.log(xp.where(y > 0, y, 1))
    return xp.where(y > 0, y * (xp.expm1(xp.minimum(excess, _LARGEST_LOG)) - excess), _exp(predictor))


def _logistic(predictor: Values) -> Values:
    return 1 / (1 + _exp(-predictor))


def _binomial_variance(predictor: Values) -> Values:
    odds = _exp(-abs(predictor))
    return odds / (1 + odds) ** 2


def _binomial_loss(y: Values, predictor: Values) -> Values:
    xp = y.__array_namespace__()
    return xp.log1p(xp.exp(-abs(predictor))) + xp.maximum(predictor, 0) - y * predictor


def _first_logit(y: Values, trials: Values) -> Values:
    """Return the logit of a share. An outcome of 0 or 1 has none, and counts as halfway to an even chance."""
    xp = y.__array_namespace__()
    share = xp.where((y > 0) & (y < 1), y, (y * trials + 0.5) / (trials + 1))
    return xp.log(share / (1 - share))


# A fit to rows without events would go on for ever. It stops once it expects one in 10^10 rows.
_NO_EVENTS = 1e-10
GAUSSIAN = Family(
    lambda eta: eta, lambda eta: 0 * eta + 1, lambda y, eta: (y - eta) ** 2 / 2, lambda y, _: y, 0.0, lambda y: y == y
)
POISSON = Family(
    _exp,
    _exp,
    _poisson_loss,
    lambda y, exposure: y.__array_namespace__().log(y + 0.5 / exposure),
    _NO_EVENTS,
    lambda y: (y >= 0) & (y % 1 == 0),
)
BINOMIAL = Family(
    _logistic, _binomial_variance, _binomial_loss, _first_logit, _NO_EVENTS, lambda y: (y >= 0) & (y <= 1)
)
FAMILIES = {"gaussian": GAUSSIAN, "poisson": POISSON, "binomial": BINOMIAL}
