"""The restricted likelihood of a stretch of values under every noise of the family.

Under each noise the values are whitened and divided by their local scale. That leaves an ordinary regression on what is
unknown: the noise's first states, the level, and perhaps a slope. The restricted likelihood integrates those out, so it
does not favour short memory as the full one does. A cost is minus twice a log likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.arrays import power_of_two
from barbs_jax._kernels.twins import Values, on_host, ratio, while_loop
from barbs_jax._slow_noise import family
from barbs_jax._slow_noise.spikes import Sizes

# Values on each side that give the local scale. Fewer follow it more closely, and leave each test less sure of it.
_SCALE_REACH = 40
# The variance of a log scale, times the values that it comes from, as measured on white noise and on a walk.
_SCALE_NOISE = 0.7
# Steps of time that a gap may have before the move across it counts for less. This passes over weekends.
_USUAL_GAP = 3
# The Student densities that innovations may have. Tails heavier than the first are not believed: in such a walk the
# largest steps are the jumps that a user wants to hear of.
FREEDOMS = np.array([4.0, 6, 10, 20, 200])
_LOG_CONSTANTS = np.array(
    [math.log(each) + 2 * (math.lgamma(each / 2) - math.lgamma((each + 1) / 2)) for each in FREEDOMS]
)


class Stretch(NamedTuple):
    """Consecutive values. Inside a trace they are padded, and only the first ``length`` count."""

    values: Values
    times: Values
    length: Values

    @property
    def inside(self) -> Values:
        """Whether each place holds a value."""
        return np.arange(len(self.values)) < self.length

    def steps(self, of: Values) -> Values:
        """Return the step to each value or time. The first is 0."""
        xp = of.__array_namespace__()
        return xp.where(self.inside, xp.diff(of, prepend=of[:1]), 0)


def transform_size(size: int) -> int:
    """Return a quick length for Fourier transforms, at which sequences of some size do not wrap round."""
    whole = power_of_two(2 * size)
    return min(each for each in (whole, whole * 3 // 4, whole * 5 // 8) if each >= 2 * size)


def weights_of(stretch: Stretch) -> tuple[Values, Values]:
    """Return one over each value's local scale, with 0 for the padding, and the variance of that scale's logarithm.

    The scale is the squared mean root of the second differences, on the louder side: steps, ramps and slopes hardly
    touch it. Its logarithm is shrunk to its mean as far as chance explains its spread.
    """
    values, xp, places = stretch.values, stretch.values.__array_namespace__(), np.arange(len(stretch.values))
    gaps, inside = stretch.steps(stretch.times), stretch.inside.astype(values.dtype)
    reach, sizes = xp.minimum(_SCALE_REACH, stretch.length // 3 + 1), Sizes.of(stretch.steps(stretch.steps(values)))
    starts = (xp.clip(places + shift, 0, stretch.length - reach) for shift in (1 - reach, 0))
    local = xp.maximum(*(sizes.mean_root(start, start + reach) for start in starts))
    logs = 2 * xp.log(local + xp.finfo(values.dtype).tiny)
    logs = inside * (logs - (inside * logs).sum() / inside.sum())
    chance, spread = _SCALE_NOISE / reach.astype(values.dtype), (logs**2).sum() / inside.sum()
    trust = ratio(xp.maximum(spread - chance, 0), spread)
    return inside * xp.exp(-trust * logs) / xp.sqrt(xp.maximum(gaps / _USUAL_GAP, 1)), trust * chance


def _inner(first: Values, second: Values) -> Values:
    return np.vecdot(first, second) if on_host(first) else (first * second).sum(-1)


def _less(rows: Values, units: list[Values]) -> Values:
    """Return some rows without their parts along some orthonormal vectors."""
    for unit in units:
        rows = rows - unit * _inner(rows, unit)[..., None]
    return rows


def _with_priors(rows: Values) -> Values:
    """Put zeros in front, for the rows of the priors."""
    return rows.__array_namespace__().concat([0 * rows[..., :2], rows], axis=-1)


class Fit(NamedTuple):
    """A stretch without a change, under each noise along the first axis or under one."""

    residuals: Values  # whitened and weighted, with the two rows of the priors in front
    basis: Values  # of the unknowns, orthonormal
    determinant: Values  # the logarithm of that of their information
    kink: Values  # the noise's response to one

    def under(self, noise: Values) -> "Fit":
        """Return the fit under one noise."""
        return Fit(*(each[noise] for each in self))

    def projected(self, rows: Values) -> Values:
        """Return the part of some innovations, with their priors' rows, that the unknowns do not explain."""
        return _less(rows, [self.basis[..., column, :] for column in range(self.basis.shape[-2])])

    def apart(self, term: Values) -> Values:
        """Do the same for a whitened, weighted term."""
        return self.projected(_with_priors(term))

    def with_term(self, term: Values) -> tuple[Values, Values]:
        """Return the residuals once a term is fitted too, and the logarithm of its information."""
        xp, term = term.__array_namespace__(), self.apart(term)
        information = _inner(term, term)
        residuals = self.residuals - term * ratio(_inner(term, self.residuals), information)[..., None]
        return residuals, xp.log(information + xp.finfo(term.dtype).tiny)


class Fitted(NamedTuple):
    """The fits of a stretch under all the noises, and what they share."""

    fits: Fit
    weights: Values
    doubt: Values  # the variance of the logarithm of a local scale
    freedom: Values  # values less unknowns
    ties: Values  # the share of the values that lie on the line of the two before
    least: Values  # a variance below this is rounding error

    def costs(self, residuals: Values, terms: int = 0) -> Values:
        """Return the cost of some residuals of each noise's fit, as normal innovations."""
        xp = residuals.__array_namespace__()
        squares = _inner(residuals, residuals) + self.least * self.freedom
        return (self.freedom - terms) * xp.log(squares) + self.fits.determinant

    def student_costs(self, residuals: Values, tail: Values) -> Values:
        """Return the cost of some residuals as Student innovations at their best scale, but for the determinant."""
        xp, squares = residuals.__array_namespace__(), residuals**2
        degrees, constant = (xp.asarray(each, squares.dtype)[tail][..., None] for each in (FREEDOMS, _LOG_CONSTANTS))
        # The scale must not shrink onto ties, or every other value would be an outlier.
        least = self.ties * squares.sum(-1, keepdims=True) / self.freedom + self.least
        variance = (xp.abs(residuals).sum(-1, keepdims=True) / self.freedom) ** 2 + least

        def refined(state: tuple[Values, Values]) -> tuple[Values, Values]:
            weighted = (degrees + 1) * squares / (degrees + squares / state[1])
            return state[0] + 1, xp.maximum(weighted.sum(-1, keepdims=True) / self.freedom, least)

        # Each round of expectation maximisation more than halves the error.
        variance = while_loop(lambda state: state[0] < 4, refined, (0, variance + 0 * degrees))[1]
        tails = (degrees + 1) * xp.log1p(squares / (degrees * variance)).sum(-1, keepdims=True)
        return (self.freedom * (xp.log(variance) + constant) + tails)[..., 0]


def fitted(stretch: Stretch, *, sloping: bool, like: Stretch | None = None) -> Fitted:
    """Fit a level, or a line, under every noise. Stretches that take their scale from one ``like`` can be compared."""
    like = stretch if like is None else like
    xp, dtype, size = stretch.values.__array_namespace__(), stretch.values.dtype, len(stretch.values)
    step, kink, unknowns = family.responses(power_of_two(size))
    step, kink, unknowns = (
        xp.asarray(each, dtype) for each in (step[:, :size], kink[:, :size], unknowns[..., : size + 2])
    )
    (weights, doubt), width = weights_of(like), transform_size(size)
    steps = stretch.steps(stretch.values)
    unit = xp.abs(like.steps(like.values)).max()
    spectrum = xp.fft.rfft(step, width) * xp.fft.rfft(ratio(steps, unit), width)[None]
    whitened = xp.fft.irfft(spectrum, width)[:, :size]
    rounding = ratio(xp.abs(xp.where(like.inside, like.values, 0)).max(), unit) + 16
    columns = [unknowns[:, each] * xp.concat([weights[:1], weights[:1], weights])[None] for each in range(3)]
    columns += [_with_priors(weights[None] * each) for each in ((kink, whitened) if sloping else (whitened,))]
    *unknown, residuals = columns
    basis: list[Values] = []
    determinant = 0.0
    for column in unknown:  # Gram and Schmidt
        squares = _inner(own := _less(column, basis), own)
        basis, determinant = [*basis, ratio(own, xp.sqrt(squares)[:, None])], determinant + xp.log(squares)
    least = (4 * xp.finfo(dtype).eps * rounding) ** 2
    fits = Fit(_less(residuals, basis), xp.stack(basis, axis=1), determinant, kink)
    freedom = xp.asarray(xp.maximum(stretch.length - 1 - sloping, 1), dtype)
    ties = xp.maximum(1 - Sizes.of(like.steps(like.steps(like.values))).events[-1] / freedom, 0)
    return Fitted(fits, weights, doubt, freedom, ties, least)
