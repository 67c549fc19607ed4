"""Telling a long, smooth cycle from slow noise and from changes, by a likelihood ratio.

A cycle that a series holds only a few times lies among the lowest frequencies, where a peak has too few neighbours to
be judged by, and where a jump or a dip has most of its power. So the series is averaged in blocks, and explained twice:
with a wave of the period, and without. Each time it has a parabola, as many jumps as pay their price, and the likeliest
of some noises that range from white to a smooth walk. The cosine transform makes each of those noises nearly
independent, so generalised least squares is a weighted fit.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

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


def _loose_cycles(count: int, blocks_per_cycle: float) -> Float[np.ndarray, "noises count-1"]:
    """Return spectra of white noise plus an AR(2) that resonates at a period, from faintly to overwhelmingly."""
    rates = np.arange(1, count) * blocks_per_cycle / (2 * count)  # over that of the resonance
    return 1 + np.geomspace(0.3, 1e5, 8)[:, None] / ((rates**2 - 1) ** 2 + (_DAMPING * rates) ** 2)


class _Blocks(NamedTuple):
    of_row: Int[np.ndarray, " n"]
    sizes: Int[np.ndarray, " count"]
    times: Float[np.ndarray, " count"]
    width: int
    noises: Float[np.ndarray, "noises count-1"]

    @classmethod
    def of(cls, ticks: Float[np.ndarray, " n"], least_width: float) -> "_Blocks":
        width = math.ceil(max(least_width, (ticks[-1] - ticks[0] + 1) / _BLOCKS))
        _, of_row, sizes = np.unique((ticks - ticks[0]) // width, return_inverse=True, return_counts=True)
        return cls(of_row, sizes, np.bincount(of_row, ticks - ticks[0]) / sizes, width, _noises(max(len(sizes), 2)))

    def means(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " count"]:
        """Return the mean in each block, as a share of the values' range."""
        values = values / np.abs(values).max()
        return np.bincount(self.of_row, (values - values.min()) / np.ptp(values)) / self.sizes

    def waves(self, periods: Float[np.ndarray, " k"]) -> Float[np.ndarray, "2*k count"]:
        """Return the cosine of each period, and then the sine of each."""
        angles = 2 * np.pi * self.times / periods[:, None]
        return np.concatenate([np.cos(angles), np.sin(angles)])

    def whitened(self, rows: Float[np.ndarray, "rows count"], terms: int = 0) -> Float[np.ndarray, "noises left _"]:
        """Return some rows whitened for each noise, less their fit on a parabola and on the first few of them."""
        count, places = len(self.times), self.times / self.times[-1]
        cosines = np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, np.arange(1, count))) * math.sqrt(2 / count)
        left = np.concatenate([[places, places**2], rows]) @ cosines / np.sqrt(self.noises)[:, None]
        basis = np.linalg.qr(left[:, : terms + 2].mT)[0]
        left -= left @ basis @ basis.mT
        return left[:, terms + 2 :]

    def deviance(self, errors: Float[np.ndarray, "noises k"]) -> Float[np.ndarray, " k"]:
        """Return minus twice the log likelihood of each fit, from its squared errors, under its likeliest noise."""
        errors = np.maximum(errors, 0) + _ROUNDING**2 * (1 / self.noises).sum(1, keepdims=True)
        return (self.noises.shape[1] * np.log(errors) + np.log(self.noises).sum(1, keepdims=True)).min(0)

    def with_jumps(self, means: Float[np.ndarray, " count"], terms: Float[np.ndarray, "terms count"]) -> float:
        """Return the deviance of a fit on some terms and on jumps, which are chosen greedily, with their price."""
        count, costs = len(means), []
        left = self.whitened(np.concatenate([terms, [means], np.tri(count)[:-1]]), len(terms))
        rest, steps = left[:, 0], left[:, 1:]
        # An orthonormal basis of the chosen steps, and the squared length that it leaves of each other one.
        basis, lengths = steps[:, :0], np.vecdot(steps, steps)
        for jumps in range(count // _BLOCKS_PER_JUMP + 1):
            costs.append(self.deviance((rest**2).sum(1)[:, None])[0] + jumps * (2 * math.log(count) + _JUMP_PRICE))
            if jumps - np.argmin(costs) == _PATIENCE:
                break
            gains = np.vecdot(steps, rest[:, None]) ** 2 / (np.abs(lengths) + 1e-12)
            chosen = steps[np.arange(len(steps)), gains.argmax(1), None]
            chosen -= chosen @ basis.mT @ basis
            chosen /= np.linalg.norm(chosen, axis=2, keepdims=True) + 1e-12
            basis, lengths = np.concatenate([basis, chosen], axis=1), lengths - np.vecdot(steps, chosen) ** 2
            rest = rest - np.vecdot(chosen, rest[:, None]) * chosen[:, 0]
        return float(min(costs))

    def with_waves(
        self, means: Float[np.ndarray, " count"], periods: Float[np.ndarray, " k"]
    ) -> Float[np.ndarray, " k"]:
        """Return the log likelihood ratio for a wave of each period, without jumps."""
        left = self.whitened(np.concatenate([[means], self.waves(periods)]))
        rest, (cosines, sines) = left[:, :1], np.split(left[:, 1:], 2, axis=1)
        cc, ss, cs, c, s = map(
            np.vecdot, (cosines, sines, cosines, cosines, sines), (cosines, sines, sines, rest, rest)
        )
        gains, errors = (c**2 * ss + s**2 * cc - 2 * c * s * cs) / (cc * ss - cs**2 + 1e-300), np.vecdot(rest, rest)
        return (self.deviance(errors) - self.deviance(errors - gains)) / 2


def is_swing(
    values: Float[np.ndarray, " n"],
    ticks: Float[np.ndarray, " n"],
    period: float,
    evidence: float,
    may_be_loose: bool = False,
) -> bool:
    """Return whether the log likelihood ratio for a wave of some period passes ``evidence``.

    The ranks are tried too. They show a cycle in sparse or skewed values, whose few largest would drown it.
    """
    blocks = _Blocks.of(ticks, period / _BLOCKS_PER_CYCLE)
    _, order, ties = np.unique(values, return_inverse=True, return_counts=True)
    if period < _LEAST_PER_CYCLE * blocks.width or len(blocks.sizes) < _LEAST_BLOCKS or len(ties) < 2:
        return False
    if may_be_loose:
        loose = _loose_cycles(len(blocks.sizes), period / blocks.width)
        blocks = blocks._replace(noises=np.concatenate([blocks.noises, loose]))
    wave = blocks.waves(np.array([period]))
    return any(
        blocks.with_jumps(means, wave[:0]) - blocks.with_jumps(means, wave) > 2 * evidence
        for means in map(blocks.means, (values, (ties.cumsum() - ties / 2)[order]))
    )


def likeliest_swing(
    values: Float[np.ndarray, " n"], ticks: Float[np.ndarray, " n"], cycles: float, fraction_penalty: float
) -> tuple[float, float]:
    """Return the period of the likeliest wave of at least so many cycles, and its evidence if there are no jumps."""
    blocks, span = _Blocks.of(ticks, 1), ticks[-1] - ticks[0] + 1
    counts = np.arange(cycles, min(len(blocks.sizes) / _LEAST_PER_CYCLE, _FEW_CYCLES), 0.25)
    if len(blocks.sizes) < _LEAST_BLOCKS or not len(counts) or values.min() == values.max():
        return math.nan, 0.0
    means = blocks.means(values)
    near = span / (counts[blocks.with_waves(means, span / counts).argmax()] + np.linspace(-0.25, 0.25, _FINE // 2 + 1))
    periods = np.append(near.round(), near.round(4))
    merits = blocks.with_waves(means, periods) - fraction_penalty * (periods % 1 > 0)
    return float(periods[merits.argmax()]), float(merits.max())
