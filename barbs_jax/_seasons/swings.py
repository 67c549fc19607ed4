"""Telling a long, smooth cycle from slow noise and from changes, by a likelihood ratio.

A cycle that a series holds only a few times lies among the lowest frequencies, where a peak has too few neighbours to
be judged by, and where a jump or a dip has most of its power. So the series is averaged in blocks, and explained twice:
with a wave of the period, and without. Each time it has a parabola, as many jumps as pay their price, and the likeliest
of some noises that range from white to a smooth walk. The cosine transform makes each of those noises nearly
independent, so generalised least squares is a weighted fit. The values may be NumPy or JAX arrays.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, each_of, group_sums, namespace, over, seldom, when, while_loop

# The most blocks, and the most to a cycle. More would place jumps better, at a cost that grows as their square.
_BLOCKS, _BLOCKS_PER_CYCLE = 120, 24
# A wave needs this many blocks to a cycle. With fewer, the series holds enough cycles for its spectrum to show them.
_LEAST_PER_CYCLE = 4
# A period that is not given is sought up to this many cycles. Beyond, a peak has its full set of neighbours.
_FEW_CYCLES = 15
# The fewest blocks in all. Fewer would be fitted by the terms alone.
_LEAST_BLOCKS = 16
# What a jump must add to twice the log likelihood, besides twice the log of its possible places. Lower lets jumps
# mimic a wave; higher lets them hide one.
_JUMP_PRICE = 4.0
# There are at least so many blocks to each jump, or the jumps would fit any series.
_BLOCKS_PER_JUMP = 5
# The search ends after so many jumps in a row that do not pay. A dip pays only once both its sides are in.
_PATIENCE = 3
# The least noise, as a share of the series' range. It keeps rounding from counting as evidence.
_ROUNDING = 1e-4
# A loose cycle's bandwidth, as a share of its frequency: it forgets its phase in about two cycles. Lower would take
# true waves for loose cycles.
_DAMPING = 0.2
# Frequencies that are tried to each one of Fourier's. At half a step off, a wave slips by a hundredth of a cycle.
_FINE = 24


def _noises(count: int) -> Float[np.ndarray, "noises count-1"]:
    """Return spectra at the cosine frequencies: white noise plus a slow part, integrated up to three times."""
    rates = 2 * np.sin(np.pi / 2 * np.arange(1, count) / count)
    # The slow part equals the white at one of these frequencies. It is a walk, or levels off as an autoregression does.
    crossings = np.append(np.geomspace(rates[0], 2, 6), 10)[:, None]
    shapes = [(crossings**2 / (rates**2 + corner**2)) ** order for corner in (0, 0.4) for order in (1, 2, 3)]
    return 1 + np.concatenate([*shapes, [0 * rates]])


def _loose_cycles(count: int, blocks_per_cycle: Values) -> Float[Values, "noises count-1"]:
    """Return spectra of white noise plus an AR(2) that resonates at a period, from faintly to overwhelmingly."""
    rates = np.arange(1, count) * blocks_per_cycle / (2 * count)  # over that of the resonance
    return 1 + np.geomspace(0.3, 1e5, 8)[:, None] / ((rates**2 - 1) ** 2 + (_DAMPING * rates) ** 2)


@lru_cache(maxsize=4)
def _transform(count: int) -> tuple[Float[np.ndarray, "count count-1"], Float[np.ndarray, "count-1 count-1"]]:
    """Return the cosine transform without its constant, and the transform of a step at each place."""
    cosines = np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, np.arange(1, count))) * math.sqrt(2 / count)
    return cosines, cosines.cumsum(0)[:-1]


def _less(basis: Sequence[Float[Values, "noises m"]], column: Float[Values, "noises m"]) -> Float[Values, "noises m"]:
    """Return a column less its parts along some that are orthonormal."""
    for each in basis:
        column = column - (each * column).sum(1, keepdims=True) * each
    return column


def _times(tables: Float[Values, "terms noises m"], rows: Float[Values, "k m"]) -> Float[Values, "terms noises k"]:
    """Return the products with some rows, as one product of matrices, which is quicker than several."""
    return (tables.reshape(-1, rows.shape[1]) @ rows.T).reshape(*tables.shape[:2], -1)


class _Blocks(NamedTuple):
    of_row: Int[np.ndarray, " n"]
    sizes: Int[np.ndarray, " count"]
    times: Float[np.ndarray, " count"]
    width: int
    noises: Float[Values, "noises count-1"]

    @classmethod
    def of(cls, ticks: Float[np.ndarray, " n"], least_width: float) -> "_Blocks":
        width = math.ceil(max(least_width, (ticks[-1] - ticks[0] + 1) / _BLOCKS))
        of_row = (np.diff(((ticks - ticks[0]) / width).astype(int), prepend=0) > 0).cumsum()
        sizes = np.bincount(of_row)
        return cls(of_row, sizes, np.bincount(of_row, ticks - ticks[0]) / sizes, width, _noises(max(len(sizes), 2)))

    def means(self, values: Float[Values, " n"], of_row: Int[Values, " n"]) -> Float[Values, " count"]:
        """Return the mean in each block, as a share of the values' range."""
        values = over(values, abs(values).max())
        shares = over(values - values.min(), values.max() - values.min())
        return group_sums(shares, of_row, len(self.sizes)) / self.sizes

    def mean_ranks(self, values: Float[Values, " n"]) -> Float[Values, " count"]:
        """Do the same for the values' ranks."""
        xp = namespace(values)
        ordered = values[order := xp.argsort(values)]
        ranks = xp.searchsorted(ordered, ordered) + xp.searchsorted(ordered, ordered, "right")
        return self.means(ranks.astype(values.dtype), xp.asarray(self.of_row)[order])

    def waves(self, periods: Float[Values, " k"]) -> Float[Values, "2 k count"]:
        """Return the cosine of each period, and the sine of each."""
        xp, angles = namespace(periods), 2 * np.pi * self.times / periods[:, None]
        return xp.stack([xp.cos(angles), xp.sin(angles)])

    def fitted(self, means: Float[Values, " count"], terms: Float[Values, "terms count"]) -> tuple[Values, Values]:
        """For each noise, return an orthonormal basis of a whitened parabola and some terms, and what that leaves."""
        places, cosines, weights = self.times / self.times[-1], _transform(len(self.times))[0], self.noises**-0.5
        basis: list[Values] = []
        for term in (places, places**2, *terms):
            column = _less(basis, term @ cosines * weights)
            basis.append(column / ((column**2).sum(1, keepdims=True) ** 0.5 + 1e-12))
        return namespace(*basis).stack(basis), _less(basis, means @ cosines * weights)

    def deviance(self, errors: Float[Values, "noises k"]) -> Float[Values, " k"]:
        """Return minus twice the log likelihood of each fit, from its squared errors, under its likeliest noise."""
        xp, noises = namespace(errors), self.noises
        errors = xp.maximum(errors, 0) + _ROUNDING**2 * (1 / noises).sum(1, keepdims=True)
        return (noises.shape[1] * xp.log(errors) + namespace(noises).log(noises).sum(1, keepdims=True)).min(0)

    def with_jumps(self, means: Float[Values, " count"], terms: Float[Values, "terms count"]) -> Float[Values, ""]:
        """Return the deviance of a fit on some terms and on jumps, which are chosen greedily, with their price."""
        xp, count, weights = namespace(means), len(means), self.noises**-0.5
        (basis, rest), steps, most = self.fitted(means, terms), _transform(count)[1], count // _BLOCKS_PER_JUMP

        def cost(errors: Float[Values, " noises"], jumps: Values) -> Float[Values, ""]:
            return self.deviance(errors[:, None])[0] + jumps * (2 * math.log(count) + _JUMP_PRICE)

        # This is Cholesky's method on the whitened steps. ``along`` has their parts along the terms and the jumps.
        def add_jump(state: tuple[Values, ...]) -> tuple[Values, ...]:
            along, scores, lengths, errors, least, jumps, best = state
            at = noises, (scores**2 / (sizes := xp.abs(lengths) + 1e-12)).argmax(1)
            products = while_loop(
                lambda own: own[1] < len(basis) + jumps,
                lambda own: (own[0] - (each := along[own[1]]) * each[at][:, None], own[1] + 1),
                (xp.asarray(steps)[at[1]] * weights**2 @ steps.T, np.int32(0)),
            )[0]
            part, score = products / xp.sqrt(sizes[at])[:, None], scores[at] / xp.sqrt(sizes[at])
            own = cost(errors := errors - score**2, jumps + 1)
            along = np.append(along, [part], 0) if xp is np else along.at[len(basis) + jumps].set(part)
            best = xp.where(own < least, jumps + 1, best)
            return (
                along,
                scores - score[:, None] * part,
                lengths - part**2,
                errors,
                xp.minimum(own, least),
                jumps + 1,
                best,
            )

        along, errors, noises = _times(basis * weights, steps), (rest**2).sum(1), np.arange(len(weights))
        lengths = weights**2 @ steps.T**2 - (along**2).sum(0)
        along = along if xp is np else xp.pad(along, ((0, most), (0, 0), (0, 0)))
        start = along, rest * weights @ steps.T, lengths, errors, cost(errors, 0), np.int32(0), np.int32(0)
        return while_loop(lambda state: (state[5] < most) & (state[5] < state[6] + _PATIENCE), add_jump, start)[4]

    def with_waves(self, means: Float[Values, " count"], periods: Float[Values, " k"]) -> Float[Values, " k"]:
        """Return the log likelihood ratio for a wave of each period, without jumps."""
        (basis, rest), weights = self.fitted(means, means[None][:0]), self.noises**-0.5
        waves = self.waves(periods) @ _transform(len(means))[0]
        along = [_times(basis * weights, each) for each in waves]
        cc, ss, cs = (
            weights**2 @ (waves[i] * waves[j]).T - (along[i] * along[j]).sum(0) for i, j in ((0, 0), (1, 1), (0, 1))
        )
        (c, s), errors = (rest * weights @ each.T for each in waves), (rest**2).sum(1, keepdims=True)
        gains = over(c**2 * ss + s**2 * cc - 2 * c * s * cs, cc * ss - cs**2)
        return (self.deviance(errors) - self.deviance(errors - gains)) / 2

    def shows(self, values: Float[Values, " n"], period: Float[Values, ""], evidence: float) -> Bool[Values, ""]:
        """Return whether the log likelihood ratio for a wave of some period passes ``evidence``.

        The ranks are tried too. They show a cycle in sparse or skewed values, whose few largest would drown it.
        """
        xp, wave = namespace(values), self.waves(period[None])[:, 0]

        def tried(state: tuple[Values, Values]) -> tuple[Values, Values]:
            means = when(state[1] > 0, lambda: self.mean_ranks(values), self.means(values, self.of_row))
            plain, waving = each_of(partial(self.with_jumps, means), xp.stack([0 * wave, wave]))
            return plain - waving > 2 * evidence, state[1] + 1

        moves = values.min() < values.max()
        return while_loop(lambda state: moves & ~state[0] & (state[1] < 2), tried, (moves & False, np.int32(0)))[0]


def is_swing(
    values: Float[Values, " n"], ticks: Float[np.ndarray, " n"], period: float, evidence: float
) -> Bool[Values, ""]:
    """Return whether the log likelihood ratio for a wave of some period passes ``evidence``."""
    blocks = _Blocks.of(ticks, period / _BLOCKS_PER_CYCLE)
    if period < _LEAST_PER_CYCLE * blocks.width or len(blocks.sizes) < _LEAST_BLOCKS:
        return np.False_
    return blocks.shows(values, np.array(period, float), evidence)


def likeliest_swing(
    values: Float[Values, " n"], ticks: Float[np.ndarray, " n"], cycles: float, fraction_penalty: float, evidence: float
) -> Float[Values, ""]:
    """Return the period of the likeliest wave of at least so many cycles, or 0 unless it has enough evidence.

    It needs that both without jumps and with them, and then also against cycles that lose their phase.
    """
    xp, blocks, span = namespace(values), _Blocks.of(ticks, 1), ticks[-1] - ticks[0] + 1
    counts = np.arange(cycles, min(len(blocks.sizes) / _LEAST_PER_CYCLE, _FEW_CYCLES), 0.25)
    if len(blocks.sizes) < _LEAST_BLOCKS or not len(counts):
        return 0 * values[0]
    means = blocks.means(values, blocks.of_row)
    rough = xp.asarray(counts)[blocks.with_waves(means, span / counts).argmax()]
    near = span / (rough + np.linspace(-0.25, 0.25, _FINE // 2 + 1))
    periods = xp.append(near.round(), near.round(4))
    merits = blocks.with_waves(means, periods) - fraction_penalty * (periods % 1 > 0)
    period = periods[merits.argmax()]

    def shows() -> Bool[Values, ""]:
        noises = xp.concatenate([blocks.noises, _loose_cycles(len(means), period / blocks.width)])
        return blocks._replace(noises=noises).shows(values, period, evidence)

    return period * seldom((merits.max() > evidence) & (period >= _LEAST_PER_CYCLE * blocks.width), shows, np.False_)
