"""Turns: the cuts that a fit needs to follow a series, beside the changes that are proved. They are found on the host.

A turn is priced as if the noise did not wander, so it says what the series did and not why. It must take a share off
the series' squared error, and more than short-lived noise of the residuals' size could.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from barbs_jax._kernels.twins import Values
from barbs_jax._method.describe import grid, settled
from barbs_jax._method.fit import fitted_lines
from barbs_jax._method.noise import heaviness, white_fit
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.records import Rows
from barbs_jax._method.scan import Scan

# The share of the sum of squares that a turn must explain. Less follows every swell of a walk; more misses a brief one.
SHARE = 0.01
# The same for a main turn, of what the fit explains.
MAIN_SHARE = 0.06
# A turn must also gain this many times log n variances of the noise, which white noise does in under 1 series of 25.
# Noise that wanders has real turns, so there the second is enough.
_FLOOR = 2.0, 1.5
# The most autocorrelation that the residuals are credited with, if the noise does not wander and if it does. Crediting
# a wandering noise with all of its own would leave the fit as flat as what is proved.
_MOST_RHO = 0.8, 0.4
# A series with fewer independent stretches than this wanders over its own length, whatever its noise would do later.
_FEW_STRETCHES = 7
# A line costs this share of a turn for its slope, and so does a jump beside a kink.
_PARAMETER = 0.5


class Turns(NamedTuple):
    """The cuts of a fit, the fixed ones among them."""

    cuts: Bool[np.ndarray, " n"]
    sudden: Bool[np.ndarray, " n"]  # whether the fit jumps at each
    lines: bool
    cost: float  # its squared error and its parameters, in turns


def _noise_of(rows: Rows, cuts: Bool[np.ndarray, " n"], lines: bool) -> tuple[float, float]:
    """Return the variance and the autocorrelation of the weighted residuals of a fit."""
    part = Partition.of(cuts, rows.n)
    units = white_fit(rows, part, lines)[0] * np.sqrt(rows.weights)
    energy = float(units @ units) + 1e-300
    return energy / max(int(rows.n) - (2 + lines) * len(part.first) + 1, 2), float(units[1:] @ units[:-1]) / energy


def _priced(rows: Rows, cuts: np.ndarray, lines: bool, least: Values, wanders: bool) -> Rows:
    """Return the rows with weights in which the price of a turn is 1, judging the noise by the residuals of a fit."""
    variance, rho = _noise_of(rows, cuts, lines)
    rho = np.clip(rho, 0, _MOST_RHO[wanders])
    variance *= (1 + rho) / (1 - rho)
    floor = _FLOOR[wanders] * math.log(rows.n) * heaviness(rows) * (variance / rows.weights + rows.floor)
    return rows._replace(weights=1 / np.maximum(floor, least))


def _moves(rows: Rows) -> Float[np.ndarray, " n"]:
    """Return the mean of each value and the next, less that of the two before."""
    pairs = np.convolve(np.pad(rows.values, (2, 1), "edge"), [0.5, 0.5], "valid")
    return pairs[2:] - pairs[:-2]


def _is_sudden(rows: Rows, cuts: Bool[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    sudden = np.zeros_like(cuts)
    for turn in (1, 2)[: cuts.sum()]:
        lifted = alternate(cuts, turn)
        gains = Scan.of(rows, Partition.of(cuts & ~lifted, rows.n), None, True).gains()
        sudden |= lifted & (gains.of_bends(_moves(rows)).further > _PARAMETER)
    return sudden


def _settle(rows: Rows, start: np.ndarray, fixed: np.ndarray, lines: bool, margin: int) -> Turns:
    cuts = settled(rows, start, fixed, 1.0, None, lines, margin, _moves(rows) if lines else None)[0] | fixed
    sudden = _is_sudden(rows, cuts) if lines else cuts
    part, weights = Partition.of(cuts, rows.n), rows.weights / rows.weights.mean()
    level, slope = fitted_lines(rows.values, rows.times, weights, part, np.where(sudden[part.first], np.nan, 0), lines)
    residuals = rows.values - part.at_rows(level) - part.at_rows(slope) * part.from_start(rows.times)
    cost = rows.weights @ residuals**2 + cuts.sum() + lines * _PARAMETER * (1 + sudden.sum())
    return Turns(cuts, sudden, lines, float(cost))


def _least_gain(rows: Rows, units: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Return what a turn must gain near each row. One in logarithms counts if it shows on either scale."""
    shown = (units / units.max() * rows.unit) ** 2 / (units / units.max()).var() if np.ptp(units) else 0
    return SHARE * rows.n / (1 / (rows.values.var() + 1e-300) + shown)


def turns_of(
    rows: Rows, units: np.ndarray, changes: np.ndarray, shapes: tuple[bool, ...], margin: int, wanders: bool
) -> Turns:
    """Return the cheapest fit through some changes, of levels or of lines as ``shapes`` allows."""
    least, lines, rho = _least_gain(rows, units), shapes[-1], _noise_of(rows, changes, shapes[-1])[1]
    if not wanders and int(rows.n) * (1 - rho) >= _FEW_STRETCHES * (1 + rho):
        return _settle(_priced(rows, changes, lines, least, wanders=False), changes, changes, lines, margin)
    # The residuals of the changes alone are no guide to a noise that wanders, so those of a rough fit are taken.
    rough = rows._replace(weights=1 / np.maximum(_FLOOR[True] * math.log(rows.n) / rows.weights, least), known=changes)
    fine = grid(changes, rows.n, margin)
    start = settled(rough, fine, changes, 1.0, None, lines, margin)[0] | changes
    priced = _priced(rows, start, lines, least, wanders=True)
    # A sweep moves one cut at a time, so a fit that has many to find is tried from both ends.
    starts = [(start, lines), *((fine, each) for each in shapes)]
    return min((_settle(priced, cuts, changes, each, margin) for cuts, each in starts), key=lambda fit: fit.cost)


def main_turns(rows: Rows, fit: Turns, shapes: tuple[bool, ...], margin: int, wanders: bool) -> Turns:
    """Return the few cuts that give a fit its shape, whether or not they are proved."""
    explained = rows.values - white_fit(rows, Partition.of(fit.cuts, rows.n), fit.lines)[0]
    priced = _priced(rows, fit.cuts, fit.lines, MAIN_SHARE * rows.n * explained.var(), wanders)
    none = np.zeros_like(fit.cuts)
    return min((_settle(priced, fit.cuts, none, lines, margin) for lines in shapes), key=lambda each: each.cost)
