"""Stage 3: the noises, from white to a random walk, and the length of a series' code under each.

The code is minus twice the restricted log likelihood, with the noise started afresh in each segment, plus the price of
the changes' places and sizes, and of the noise itself.
"""

import math
from collections import defaultdict
from functools import cache, reduce
from itertools import combinations_with_replacement, product
from operator import add
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values, constant, namespace, once, over, recurrence, shifted
from barbs_jax._method.design import ROUNDINGS, least_squares
from barbs_jax._method.partition import Partition
from barbs_jax._method.records import Noise, Rows, Settings, Shapes

# A positive theta blurs an autoregression with white noise, and a negative one smooths it. Smoother walks are left out,
# since they can mimic any bent line: a sustained change of direction is a change. No phi is negative, since a brief
# spell of positive dependence would then pass for a plain change. The block differences allow for negative dependence.
_THETAS = np.array([0, -0.45, 0.35, 0.62, 0.8, 0.92])
_PHIS = np.array(
    [
        [0, 0.17, 0.25, 0.33, 0.42, 0.52],
        [0.62, 0.73, 0.82, 0.9, 0.96, 1],
        [0, 0.3, 0.55, 0.75, 0.9, 1],
        [0.6, 0.72, 0.82, 0.9, 0.96, 1],
        [0.76, 0.83, 0.89, 0.94, 0.975, 1],
        [0.88, 0.91, 0.94, 0.965, 0.985, 1],
        [0.95, 0.96, 0.97, 0.98, 0.99, 1],
    ]
)
_FILTER = np.array([0, 0, 1, 2, 3, 4, 5], np.int32)  # the theta of each row
# Of each theta. By the last all have faded, and those too small to matter are 0, since subnormal numbers are slow.
_POWERS = (_THETAS[:, None] ** np.arange(600)).round(20)
NOISES = Noise(_PHIS.ravel(), _THETAS[_FILTER].repeat(_PHIS.shape[1]))
_GRID = Noise(_PHIS[..., None], _THETAS[_FILTER, None, None])  # with an axis for the segments


class Prices(NamedTuple):
    """The prices that weigh changes against slow noise, in twice the log likelihood."""

    first: float  # of there being any change. Higher keeps noise from passing for one, and lets a lone weak one hide.
    short: float  # off that for each e-fold by which a series is under 100 values, and can show so much less
    each: float  # of each change. Lower finds regular small switches, and takes walks for staircases.
    spacing: float  # times the log of the mean length of a segment. It is under 2 since a weak change's place is vague.
    slowest: float  # of the most blurred walk. Lower lets it explain long runs of weak steps or of kinks away.


# Each line pays for a level and a slope of its own, though most changes move only one. Their spacing gives that back.
LEVELS, LINES = Prices(12.5, 1.0, 0.6, 1.02, 32.0), Prices(14.0, 4.0, 9.0, -1.0, 78.0)
# The price of the first and the last noise of each row of `_PHIS`, with even steps between. White noise is free, and
# the slowest walk's is among the `Prices`. A blurred noise costs more the better it mimics changes. A faint one cannot
# mimic plain ones, and is cheap, so that the tests allow for it and do not prove each of its swells.
_NOISE_PRICES = np.array([[9.5, 9.5], [9.5, 9.5], [9.5, 9.5], [15, 10], [11.5, 8], [7.5, 25], [7, 0]])
# The price of a step that goes the same way as the one before it. Less takes walks and hills for staircases, and more
# loses weak steps.
ONWARD = 9.0
# Beside lines, each change after the first few costs this more. Real noise has memory at every scale, which none of
# ours has, and a crowd of changes would otherwise stand in for it.
CROWD, FEW = 8.0, 10
# The price of having lines at all. Less takes a step in noisy values for a slope, and more a weak slope for a step.
SLOPING = 4.5
# The least prior variance of a jump, in variances of the noise. It only keeps tiny jumps from being free.
_JUMP_VARIANCE = 1.5
# A change's price rises by this share for each unit of the root of the moves' kurtosis. A Gaussian likelihood would
# otherwise take every large innovation for a change.
HEAVY = 0.3
# What white noise saves if its variance is that of a family's own law, and so need not be coded; in a series of up to
# the second number of values. A longer one shows its own noise, and more of either takes hidden slow terms for changes.
_LAWFUL, _SHORT = 7.0, 20


def lawfulness(rows: Rows, variance: Values, freedom: Values) -> Values:
    """Return how far the family's law is trusted: up to 1 if a variance is just what it gives, and 0 if far off."""
    if rows.law is None:
        return 0
    xp, ratio = namespace(variance), variance * over(rows.shares.sum(), (rows.law * rows.weights).sum()) + 1e-30
    return xp.maximum(1 - freedom * (ratio - 1 - xp.log(ratio)) / _LAWFUL, 0) * xp.minimum(_SHORT / rows.n, 1) ** 2


def wanders(noise: Noise) -> Values:
    """Return whether a noise remembers over a tenth of itself after eight values."""
    return noise.phi > 0.75


def heaviness(rows: Rows) -> Float[Values, ""]:
    """Return the factor by which a heavy tail raises the price of a change."""
    return 1 + HEAVY * rows.kurtosis**0.5


@cache
def _noise_prices(has_lines: bool, is_walk: bool, is_short: bool) -> Float[np.ndarray, " noises"]:
    """Return the price of each noise, which is infinite for those that are ruled out."""
    phi, theta = NOISES
    ends = _NOISE_PRICES.copy()
    ends[-1, -1] = (LINES if has_lines else LEVELS).slowest
    prices = np.linspace(ends[:, 0], ends[:, 1], _PHIS.shape[1], axis=1).ravel() * (phi != theta)
    if is_walk:
        return np.where((phi == 1) & (theta < 0.7), prices, np.inf)
    return np.where(is_short & (wanders(NOISES) | (theta > 0)), np.inf, prices)


def white_fit(rows: Rows, part: Partition, lines: bool) -> tuple[Values, Values, Values]:
    """Return the residuals of each segment's level or line, and the jump and the change of slope at its start."""
    weights, values, time = rows.weights, part.from_start(rows.values), part.from_start(rows.times)
    mass = part.sums(weights)
    level, centre = over(part.sums(weights * values), mass), over(part.sums(weights * time), mass)
    residuals, slope = values - part.at_rows(level), 0 * level
    if lines:
        time = time - part.at_rows(centre)
        slope = over(part.sums(weights * time * residuals), part.sums(weights * time**2))
        residuals = residuals - time * part.at_rows(slope)
    level, start = part.at_starts(rows.values) + level - slope * centre, part.at_starts(rows.times)
    return residuals, level - shifted(level) - shifted(slope) * (start - shifted(start)), slope - shifted(slope)


def _moments(rows: Rows, part: Partition, residuals: Values, lines: bool) -> dict[tuple[int, int], Values]:
    """Return each segment's weighted products, for every noise, of the series that whitening mixes.

    Those are: 0, a constant; 1, the time; 2, the residuals; 3, the powers of theta; 4, the residuals' filtered past.
    """
    xp, weights = namespace(rows.values), rows.weights
    one, time = xp.ones_like(weights), part.from_start(rows.times)
    past = (within := ~part.starts * one) * shifted(residuals)
    filtered = xp.array([recurrence(float(theta) * within, past) if theta else past for theta in _THETAS])
    powers = constant(_POWERS, one).take(part.offset, axis=1, mode="clip")
    columns = dict(enumerate([one, time, residuals, powers, filtered]))
    used = [at for at in columns if lines or at != 1]
    weighted = {at: weights * columns[at] for at in used}
    sums = {(i, j): part.sums(weighted[i] * columns[j] if i else weighted[j]) for i in used for j in used if i <= j}
    return {pair: each[_FILTER, None] if each.ndim > 1 else each for pair, each in sums.items()}


def _onward(jumps: Float[Values, " segments"], is_change: Bool[Values, " segments"], shapes: Shapes) -> Values:
    """Return the number of steps that go on in the same direction, as those of a walk or a slope do.

    A staircase that never turns is as simple as a switch that always does. If a line could take its place, its first
    few steps still count, since so many mimic a curve.
    """
    xp, pairs = namespace(jumps), is_change & shifted(is_change)
    onward = (pairs & (jumps * shifted(jumps) > 0)).sum()
    return xp.clip(onward - 1, 0, 2) if shapes.rivalled else xp.minimum(onward, pairs.sum() - onward)


@cache
def _mixtures(lines: bool) -> dict[tuple[int, int], dict[tuple[int, int], Any]]:
    """Return how much of each moment is in each product of the whitened columns.

    Those are the past before the segment, the level, any line and the values.
    """
    lasting = _GRID.lasting
    ramp = (1 - lasting) / (1 - _GRID.theta)
    columns = [{3: np.sqrt(_GRID.start_variance)}, {0: lasting, 3: 1 - lasting}]
    columns += [{1: lasting, 0: ramp, 3: -ramp}] * lines + [{2: 1, 4: _GRID.theta - _GRID.phi}]
    mixtures = defaultdict[tuple[int, int], Any](lambda: defaultdict(float))
    for i, j in combinations_with_replacement(range(len(columns)), 2):
        for (p, a), (q, b) in product(columns[i].items(), columns[j].items()):
            mixtures[i, j][min(p, q), max(p, q)] += a * b
    return mixtures


def _of_lines(rows: Rows, part: Partition, start: Values, lines: bool) -> tuple[list[Values], Values, Values]:
    """Return the squared length of each whitened column beside those before it; the jumps; and the turns."""
    residuals, jumps, turns = white_fit(rows, part, lines)
    moments = _moments(rows, part, residuals, lines)
    gram = {
        pair: reduce(add, (constant(share, start) * moments[at] for at, share in own.items()))
        for pair, own in _mixtures(lines).items()
    }
    gram[0, 0] = gram[0, 0] + start
    for k in range(last := 2 + lines):
        for i in range(k + 1, last + 1):
            factor = over(gram[k, i], gram[k, k])
            gram |= {(i, j): gram[i, j] - factor * gram[k, j] for j in range(i, last + 1)}
    return [gram[k, k] for k in range(last + 1)], jumps, turns


def _of_terms(rows: Rows, part: Partition, start: Values) -> tuple[list[Values], Values, Values]:
    """Do the same for a regression, with the steps of its first coefficient and of the others."""
    assert rows.terms is not None
    xp, count = namespace(start), len(rows.terms) + 2
    fits = least_squares(part, xp.concatenate([rows.terms, rows.values[None]]), rows.weights)
    plain = xp.concatenate(
        [0 * rows.terms[:1], rows.terms, (rows.values - (rows.terms * part.at_rows(fits)).sum(0))[None]]
    )
    inputs = xp.concatenate([1.0 * part.starts[None], ~part.starts * shifted(plain[1:])])
    both = [xp.concatenate([plain, recurrence(float(theta) * ~part.starts, inputs)]) for theta in _THETAS]
    # The axes of the noises and the segments come last, so that each step is taken in all of them as a vector.
    moments = once(part.grams(xp.array(both), rows.weights).transpose(2, 3, 0, 1)[:, :, _FILTER, None])
    is_past = (np.arange(count) == 0)[:, None, None, None]
    gains = np.where(is_past, np.sqrt(_GRID.start_variance), _GRID.theta - _GRID.phi)
    gram = moments[:, :count] + moments[:, count:] * gains
    gram = once(gram[:count] + gram[count:] * gains[:, None] + start * (is_past[:, None] & is_past))
    pivots = []
    for least in [ROUNDINGS * xp.finfo(gram.dtype).eps * gram[k, k] for k in range(count)]:
        pivots.append(xp.where(gram[0, 0] > least, gram[0, 0], 0))
        gram = once(gram[1:, 1:] - over(gram[1:, :1], pivots[-1]) * gram[:1, 1:])
    steps = fits - shifted(fits)
    return pivots, steps[0], steps[1:]


def code_lengths(rows: Rows, part: Partition, shapes: Shapes, settings: Settings) -> tuple[Values, Values]:
    """Return the length of the code of a partition under each noise, and the variance of each one's innovations."""
    xp, n, used, start = (
        namespace(rows.values),
        rows.n,
        part.length > 0,
        part.at_starts(over(rows.weights, rows.shares)),
    )
    (past, level, *others, squares), jumps, turns = (
        _of_lines(rows, part, start, shapes.lines) if rows.terms is None else _of_terms(rows, part, start)
    )
    spent = used.sum() * rows.parameters(shapes.lines)
    prices = LINES if shapes.lines else LEVELS
    is_change = used & (part.first > 0)
    is_free = is_change & ~part.at_starts(rows.known)
    count, left = xp.maximum(is_free.sum(), 1), xp.maximum(rows.shares.sum() - spent, 1)
    # Unlike rounding, a family's floor is white, and any whitening makes it louder. So steady counts do not wander.
    floor = (rows.floor * rows.weights).sum() * (_GRID.impulse if shapes.has_link else 1)
    least = floor + (rows.grain * rows.weights).sum()
    quietest = (rows.quietest * rows.weights).sum() * _GRID.impulse
    variance = (xp.maximum(squares.sum(-1, keepdims=True), quietest) + least) / left
    typical = xp.where(used, over(part.sums(rows.weights), part.length * 1.0), 1)
    levels = xp.maximum(over(past * level, start * typical), 1e-9)
    sizes = xp.where(is_change, _JUMP_VARIANCE + jumps**2 * xp.minimum(typical, shifted(typical)) / variance, 1)
    place = prices.each + prices.spacing * xp.log(n / count) - xp.log(2 * math.pi * count) / count
    segments = xp.log(levels * sizes) + is_free * place * heaviness(rows)
    if shapes.lines:
        slopes = xp.log(1 + part.length + turns**2 * xp.maximum(others[0], 0) / variance)
        segments = segments + xp.where(part.at_starts(rows.known), 0, slopes) / (
            1 + (part.first == 0) * rows.known.any()
        )
    elif others:
        # Most effects stay as they were, so each pays only for its own step, and for what the noise makes it worth.
        own = xp.array(others)
        white, turns = own[:, :1, :1], turns[:, None, None]
        steps = is_free * turns**2 * over(white * shifted(white), white + shifted(white)) / variance
        segments = segments + xp.log((1 + steps) * xp.where((own > 0) & (white > 0), over(own, white), 1)).sum(0)
    first = (
        prices.first
        - prices.short * xp.log(xp.maximum(100 / n, 1))
        + 2 * xp.log(shapes.columns if rows.terms is None else rows.rank)
    )
    whole = first * is_free.any() * heaviness(rows)
    whole = whole + (SLOPING * ~rows.known.any() if shapes.lines else ONWARD * _onward(jumps, is_free, shapes))
    whole = whole + CROWD * xp.maximum(count - FEW, 0) * (shapes.lines or shapes.rivalled)
    lengths = (rows.told - 1) * xp.log(variance) + xp.where(used, segments, 0).sum(-1, keepdims=True)
    lengths = lengths - _LAWFUL * (_GRID.phi == _GRID.theta) * lawfulness(rows, variance, left)
    noises = _noise_prices(shapes.lines or shapes.rivalled, shapes.walk, settings.short_noise)  # rivals pay alike
    # A Gaussian likelihood overrates any pattern in a few lone events, and a slow noise would so hide their change.
    return lengths.ravel() + constant(noises, start) * (1 + rows.sparseness) + whole, variance.ravel()
