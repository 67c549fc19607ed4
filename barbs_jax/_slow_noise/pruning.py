"""Which of the changes that the CUSUM found are worth their price, once the noise may be slow.

All are fitted at once under every noise. The weakest is dropped, again and again, and the noise is chosen anew after
each. Of the accounts along that path the cheapest wins: many small steps in quick noise and few or none in slow noise
are weighed against each other whole, since neither can be reached from the other by single steps that each gain.
"""

from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, ratio, while_loop
from barbs_jax._slow_noise import shapes
from barbs_jax._slow_noise.likelihood import Fitted


class Path(NamedTuple):
    """Accounts of a stretch, from the one with all the changes to the one with none."""

    kept: Values  # accounts by changes
    costs: Values  # accounts by noises, without the price of the changes' places


class _Regression(NamedTuple):
    """The terms that are left, under each noise."""

    covariance: Values
    coefficients: Values
    squares: Values
    determinant: Values
    left: Values

    def without(self, term: Values) -> "_Regression":
        """Sweep out a term."""
        xp, column, size = self.squares.__array_namespace__(), self.covariance[:, term], self.coefficients[:, term]
        variance = xp.maximum(column[:, term], 1)  # the terms have unit length, so no variance is less but by rounding
        shares = column / variance[:, None]
        return _Regression(
            self.covariance - shares[:, :, None] * column[:, None, :],
            self.coefficients - shares * size[:, None],
            self.squares + size**2 / variance,
            self.determinant + xp.log(variance),
            self.left & (np.arange(len(self.left)) != term),
        )


def _terms(whole: Fitted, places: Values, is_used: Values, sloping: bool) -> Values:
    """Return each change's step, and then any kinks. A place may lie within a block.

    A kink is scaled so that, between evenly spaced changes, white noise tells it about as well as a step.
    """
    xp, kink = places.__array_namespace__(), whole.fits.kink
    start, late = places.astype(np.int32), (places % 1)[None, :, None]
    early, later, last = (shapes.whitened(kink, 0 * start + shapes.KINK, start + shift) for shift in range(3))
    kinks = early + late * (later - early)
    steps = kinks - (later + late * (last - later))
    terms = (
        xp.concat([steps, kinks * (8 * (is_used.sum() + 1) / whole.freedom).astype(kink.dtype)], axis=1)
        if sloping
        else steps
    )
    return terms * (xp.tile(is_used, 1 + sloping)[:, None] * whole.weights[None])[None]


def path(whole: Fitted, places: Values, is_used: Values, *, sloping: bool) -> Path:
    """Drop the terms of some changes in turn."""
    xp, basis, residuals = places.__array_namespace__(), whole.fits.basis, whole.fits.residuals
    terms, left = _terms(whole, places, is_used, sloping), xp.tile(is_used, 1 + sloping)
    terms = xp.concat([0 * terms[..., :2], terms], axis=-1)
    terms = terms - terms @ basis.mT @ basis
    lengths = (terms**2).sum(-1)
    terms = terms * ratio(xp.ones_like(lengths), xp.sqrt(lengths))[..., None]
    # The ridge keeps changes that rounding cannot tell apart from making the matrix singular.
    ridge = xp.diag(xp.where(lengths[0] > 0, 64 * xp.finfo(terms.dtype).eps, 1).astype(terms.dtype))
    moments = terms @ terms.mT + ridge[None]
    covariance = xp.linalg.inv(moments)
    coefficients = (covariance @ (terms @ residuals[..., None]))[..., 0]
    squares = ((residuals - (coefficients[:, None, :] @ terms)[:, 0]) ** 2).sum(-1) + whole.least * whole.freedom
    full = _Regression(covariance, coefficients, squares, whole.fits.determinant + xp.linalg.slogdet(moments)[1], left)
    logs, accounts = xp.log(xp.maximum(lengths, xp.finfo(terms.dtype).tiny)), np.arange(len(left) + 1)

    def costs_of(fit: _Regression) -> Values:
        return whole.freedom * xp.log(fit.squares) + fit.determinant + (logs * fit.left[None]).sum(1)

    def drop(state: tuple[_Regression, Path, Values]) -> tuple[_Regression, Path, Values]:
        fit, (kept, costs), dropped = state
        noise = costs[dropped].argmin()
        gains = ratio(fit.coefficients[noise] ** 2, fit.covariance[noise].diagonal())
        fit, is_later = fit.without(xp.where(fit.left, gains, xp.inf).argmin()), (accounts > dropped)[:, None]
        return (
            fit,
            Path(xp.where(is_later, fit.left[None], kept), xp.where(is_later, costs_of(fit)[None], costs)),
            dropped + 1,
        )

    first = Path(xp.tile(left, (len(accounts), 1)), xp.tile(costs_of(full), (len(accounts), 1)))
    kept, costs = while_loop(lambda state: state[0].left.any(), drop, (full, first, np.int32(0)))[1]
    return Path(kept.reshape(len(kept), 1 + sloping, -1).any(1), costs)
