"""What whitening leaves: the innovations' local variance, their dependence, their tail, and how well those are known.

The dependence comes from the paper's block differences Y of the residual innovations. Y^2 is unbiased but rough, so it
is prewhitened: it is taken relative to what the local autocorrelation implies, and counts as far as it departs from
that by more than chance. So the tests allow for whatever the one fitted noise does not describe, such as dependence
that drifts or switches, and lose little power where it describes everything.
"""

from __future__ import annotations

from typing import NamedTuple

from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, running_sums, shifted
from barbs_jax._method.describe import Description
from barbs_jax._method.design import scan_of
from barbs_jax._method.local import larger_side, local_variance, mean, sides, span_of, window_of
from barbs_jax._method.noise import lawfulness
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Rows, Settings, Shapes

# Windows over which the lag-1 autocorrelation is averaged. The first sees it switch, and the second sees it drift.
_SPANS = 2, 7
# A mean of Y^2 over L values has a variance of this x window / L in white noise.
_ROUGHNESS = 2.6
# A departure counts once its square is so many times that. Less costs power by chance, and more misses a true one.
_BEYOND_CHANCE = 2.0
# Block differences can lower a variance to this share at most. Their mean is rough, and may even be negative.
LEAST_DEPENDENCE = 0.3
# A mean over L values has L / vagueness degrees of freedom. These are the parts of that vagueness: for each window of
# Y^2, for the autocorrelation and for the variance, each as far as it is seen to vary. They are several times what
# theory gives, since a test rejects just where the estimates happen to be low.
VAGUE_BLOCKS, VAGUE_RHO, VAGUE_SCALE = 3.0, 10.0, 7.0
# A series of up to so many values may be uneven without showing it, and so has this much more. Longer ones have less.
_SHOWS, VAGUE_UNSEEN = 100, 2.5
# The tail is a Student law's, whose inverse degrees of freedom are the first times the kurtosis, up to the second. That
# is about right for a mild tail, and errs on the safe side for a heavy one, of which a sample seldom shows the worst.
TAIL, _HEAVIEST = 0.2, 0.7
_BIAS = 0.75  # a value raises the variance of its own span by about the root of this times its square, over the span


class Leftover(NamedTuple):
    """The law of the whitened scores."""

    precisions: Float[Values, " size"]  # the inverse of the innovations' local variance
    innovations: Float[Values, " size"]  # over their local deviation
    blocks: Float[Values, " size"]  # the long-run variance over that one: Y^2, shrunk to the next
    near: Float[Values, " size"]  # a smooth estimate of the same
    window: Int[Values, ""]
    vagueness: Float[Values, ""]  # a mean of L blocks has L / this degrees of freedom
    freedom: Float[Values, ""]  # of the residuals
    skew: Float[Values, ""]  # half the innovations' skewness
    bias: Float[Values, ""]  # of a z^2, since weights that follow skewed noise shift its mean
    tail: Float[Values, ""]  # the inverse degrees of freedom of a Student law with as heavy a tail


def _block_differences(scores: Float[Values, "p size"], rows: Rows, window: Int[Values, ""]) -> Float[Values, " size"]:
    """Return Y^2 without its bias, which is in 1 / window, and so is known from a window of a third the length."""
    xp, sums, fine = namespace(scores), running_sums(scores), window // 3

    def energy(width: Int[Values, ""]) -> Float[Values, " size"]:
        middle = xp.clip(rows.positions, width, rows.n - width)
        return ((2 * sums[:, middle] - sums[:, middle - width] - sums[:, middle + width]) ** 2).sum(0) / 2

    return (energy(window) - energy(fine)) / (window - fine)


def _shown(square: Float[Values, ""], variance: Float[Values, ""]) -> Float[Values, ""]:
    """Return the share of a departure of Y^2 that counts, given its square and its variance by chance."""
    return namespace(square).maximum(over(square - _BEYOND_CHANCE * _ROUGHNESS * variance, square), 0)


def _sandwich(terms: Float[Values, "p size"], units: Float[Values, " size"]) -> Float[Values, ""]:
    """Return the most by which errors that grow with some term raise its score's variance, beyond chance."""
    xp, shares = namespace(units), over(terms**2, (terms**2).sum(1, keepdims=True))
    excess = (shares * units**2).sum(1) - 1
    return 1 + xp.maximum(excess - over(2 * (shares**2).sum(1), excess), 0).max()


def leftover(rows: Rows, description: Description, shapes: Shapes, settings: Settings) -> Leftover:
    """Measure the noise on the residuals of a description."""
    xp, n, window, span = namespace(rows.values), rows.n, window_of(rows.n, settings), span_of(rows.n, settings)
    part = Partition.of(description.cuts | rows.known, n)
    scan, count = scan_of(rows, part, description.noise, shapes.lines), rows.shares.sum()
    rows = rows._replace(weights=scan.rows.weights * (rows.units / scan.rows.units) ** 2)  # as a link has bounded them
    residuals = scan.residuals * xp.sqrt(scan.weights)
    spent = xp.minimum(rows.parameters(shapes.lines) / part.at_rows(part.length), 0.7)  # by each row's fit
    squares = residuals**2 / (1 - spent)
    scale = local_variance(squares + (rows.inside - rows.shares) * squares.sum() / count, n, span)
    variance = xp.maximum(scale.values + rows.floor * rows.weights, rows.quietest * rows.weights) + 1e-30
    units = residuals / xp.sqrt(variance)
    # The floor counts as normal noise, or the one flicker of a rounded line would be a very heavy tail,
    # and a series without noise would have less dependence than white noise.
    rounding = xp.maximum(rows.floor * rows.weights / variance, rows.inside * (1 - scale.values / variance))
    total = (units**2 + rounding).sum() / count
    units = over(units, xp.sqrt(total))
    scores, sandwich = units[None], 1
    if rows.terms is not None:
        terms = scan.basis * xp.sqrt(scan.weights * part.at_rows(part.length))
        scores, sandwich = units * over(terms, xp.sqrt((terms**2).sum(0))), _sandwich(terms, units)

    products = xp.clip((scores * shifted(scores)).sum(0), -4, 4)
    quick, slow = (larger_side(products, n, each * window) for each in _SPANS)
    rho = xp.clip(xp.maximum(quick.values, slow.values), 0, 0.7)
    near, blocks = (
        (1 + rho) / (1 - rho),
        _block_differences(scores, rows, window) * (n / rows.told) + over(rounding, total),
    )
    overall = xp.log(xp.maximum(mean(blocks / near, n), LEAST_DEPENDENCE))
    near = near * xp.exp(overall * _shown(overall**2, window / n))
    trust = _shown(mean((sides(blocks / near - 1, n, span) ** 2).mean(0), n), window / span)

    # Large innovations may have been described as steps, as far as the noise keeps them or spikes are seen beside
    # them. The moves still show their tail.
    spiky = over(1.0 * rows.spikes.sum(), 1.0 * rows.spikes.sum() + description.cuts.sum())
    kept = xp.clip(1 - description.noise.lasting + spiky, 0, 1)
    kurtosis = xp.maximum(mean((units**2) ** 2, n) - 3 - xp.sqrt(24 / n), kept * rows.kurtosis)
    vagueness = VAGUE_BLOCKS * trust * window + VAGUE_RHO * xp.maximum(quick.kept, slow.kept) + VAGUE_SCALE * scale.kept
    freedom = xp.maximum((rows.shares * (1 - spent)).sum(dtype=units.dtype), 2)
    # Counts that are as steady as their own law allows have no room for an unseen spread.
    lawful = lawfulness(scan.rows, squares.sum() / count, freedom) * (description.noise.phi == description.noise.theta)
    return Leftover(
        precisions=over(rows.weights / variance, rows.shares),
        innovations=units,
        blocks=sandwich * rows.inside * (near + trust * (blocks - near)),
        near=sandwich * near,
        window=window,
        vagueness=(vagueness + VAGUE_UNSEEN * xp.minimum(_SHOWS / n, 1)) * (1 - lawful),
        freedom=freedom,
        skew=xp.abs(mean(units**2 * units, n)) / 2,
        bias=_BIAS * n * (mean(units**2 * units, n) * scale.kept / span) ** 2,
        tail=xp.minimum(TAIL * kurtosis, _HEAVIEST),
    )
