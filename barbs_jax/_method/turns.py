"""Turns: the cuts that a fit needs to follow a series, beside the changes that are proved.

A turn is priced as if the noise did not wander, so it says what the series did and not why. It must take a share off
the series' squared error, and more than short-lived noise of the residuals' size could.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, each_of, namespace, on_host, over
from barbs_jax._method import entry, long_series, stages
from barbs_jax._method.describe import margin_of
from barbs_jax._method.design import scan_of
from barbs_jax._method.entry import Task
from barbs_jax._method.fit import fitted_lines
from barbs_jax._method.local import mean
from barbs_jax._method.noise import heaviness, white_fit
from barbs_jax._method.partition import Partition, alternate
from barbs_jax._method.prepare import prepare
from barbs_jax._method.records import Rows, Series, Settings, Shapes
from barbs_jax._method.refits import Refits
from barbs_jax._method.scan import Scan
from barbs_jax._method.settling import grid, settle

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
_SLOTS = 64  # lines of a fit that is priced inside a trace


class Turns(NamedTuple):
    """The cuts of a fit, the fixed ones among them."""

    cuts: Bool[Values, " n"]
    sudden: Bool[Values, " n"]  # whether the fit jumps at each
    lines: bool
    cost: Values  # its squared error and its parameters, in turns


def _residuals(rows: Rows, cuts: Bool[Values, " n"], lines: bool) -> Float[Values, " n"]:
    part = Partition.of(cuts, rows.n)
    return white_fit(rows, part, lines)[0] if rows.terms is None else scan_of(rows, part, None, lines).residuals


def _variance(values: Float[Values, " n"], rows: Rows) -> Float[Values, ""]:
    return mean((values - mean(values, rows.n)) ** 2, rows.n)


def _noise_of(rows: Rows, cuts: Bool[Values, " n"], lines: bool) -> tuple[Values, Values]:
    """Return the variance and the autocorrelation of the weighted residuals of a fit."""
    units = _residuals(rows, cuts, lines) * rows.weights**0.5
    energy, spent = units @ units, (1 + rows.parameters(lines)) * (cuts.sum() + 1) - 1
    return energy / namespace(units).maximum(rows.n - spent, 2), over(units[1:] @ units[:-1], energy)


def _floor(rows: Rows, wanders: Values) -> Values:
    """Return what a turn must gain, in variances of the noise."""
    xp = namespace(rows.values)
    return xp.where(wanders, *_FLOOR[::-1]) * xp.log(rows.n) + 2 * (rows.parameters(False) - 1)


def _priced(rows: Rows, cuts: Values, lines: bool, least: Values, wanders: Values) -> Rows:
    """Return the rows with weights in which the price of a turn is 1, judging the noise by the residuals of a fit."""
    xp, (variance, rho) = namespace(rows.values), _noise_of(rows, cuts, lines)
    rho = xp.clip(rho, 0, xp.where(wanders, *_MOST_RHO[::-1]))
    variance = xp.maximum(over(variance * (1 + rho) / (1 - rho), rows.weights), rows.quietest) + rows.floor
    return rows._replace(weights=rows.inside / xp.maximum(_floor(rows, wanders) * heaviness(rows) * variance, least))


def _shared(columns: list[Rows], cuts: Bool[Values, " n"]) -> list[Rows]:
    """Share the price of a turn among a table's columns, by the square of how much of each a fit explains."""
    if not columns[1:]:
        return columns
    shares = np.array([1 - _residuals(each, cuts, False).var() / (each.values.var() + 1e-300) for each in columns])
    shares = shares**2 * [each.values.any() for each in columns] + 1e-9
    return [
        each._replace(weights=each.weights * share / shares.sum()) for each, share in zip(columns, shares, strict=True)
    ]


def _moves(rows: Rows) -> Float[Values, " n"]:
    """Return the mean of each value and the next, less that of the two before."""
    near = rows.values[namespace(rows.values).clip(rows.positions + np.arange(-2, 2)[:, None], 0, rows.n - 1)]
    return (near[2] + near[3] - near[0] - near[1]) / 2


def _is_sudden(rows: Rows, cuts: Bool[Values, " n"]) -> Bool[Values, " n"]:
    def among(turn: Values) -> Bool[Values, " n"]:
        gains = Scan.of(rows, Partition.of(cuts & ~(lifted := alternate(cuts, turn)), rows.n), None, True).gains()
        return lifted & (gains.of_bends(_moves(rows)).further > _PARAMETER)

    return cuts if on_host(cuts) and not cuts.any() else each_of(among, namespace(cuts).arange(1, 3)).any(0)


def _settled(columns: list[Rows], start: Values, fixed: Values, lines: bool, margin: int, bends: bool) -> Values:
    """Settle cuts at a price of 1. Lines that only ``bend`` jump just where the values themselves do."""
    moves = _moves(columns[0])

    def gains_of(part: Partition, price: Values) -> Values:
        every = (scan_of(rows, part, None, lines).gains() for rows in columns)
        return sum((gains.of_bends(moves) if bends else gains).best(price / 2) for gains in every)

    return settle(gains_of, columns[0].n, start, fixed, 1 + 0 * columns[0].unit, margin)[0] | fixed


def _fitted(columns: list[Rows], start: Values, fixed: Values, lines: bool, margin: int) -> Turns:
    cuts, rows = _settled(columns, start, fixed, lines, margin, bends=lines), columns[0]
    if not lines:
        return Turns(
            cuts, cuts, lines, sum(each.weights @ _residuals(each, cuts, lines) ** 2 for each in columns) + cuts.sum()
        )
    sudden, part, weights = (
        _is_sudden(rows, cuts),
        Partition.of(cuts, rows.n, _SLOTS),
        rows.weights / mean(rows.weights, rows.n),
    )
    level, slope = fitted_lines(
        rows.values, rows.times, weights, part, namespace(cuts).where(part.at_starts(sudden), np.nan, 0), lines
    )
    residuals = rows.values - part.at_rows(level) - part.at_rows(slope) * part.from_start(rows.times)
    return Turns(cuts, sudden, lines, rows.weights @ residuals**2 + cuts.sum() + _PARAMETER * (1 + sudden.sum()))


def _least_gain(rows: Rows, units: Float[Values, " n"]) -> Float[Values, " n"]:
    """Return what a turn must gain near each row. One in logarithms counts if it shows on either scale."""
    shown = over((units / units.max() * rows.unit) ** 2, _variance(units / units.max(), rows))
    return SHARE * rows.n / (1 / (_variance(rows.values, rows) + 1e-30) + shown)


def _columns(series: Series) -> Iterator[Series]:
    """Yield a series itself, or each column of a table with its gaps bridged."""
    if series.values.ndim == 1:
        yield series
        return
    rows = np.arange(series.n)
    for number, values in enumerate(series.values):
        present = ~np.isnan(values)
        bridged = np.interp(rows, rows[present], values[present]) if present.any() else 0.0 * rows
        yield series._replace(values=bridged, units=1.0 + 0 * rows, event=np.asarray(series.event)[number])


class Sketch(NamedTuple):
    """The rows of a series or of each column, about the changes that are proved. A long series' are blocks."""

    columns: list[Rows]
    units: Float[Values, " n"]
    changes: Bool[Values, " n"]
    edges: Int[np.ndarray, " n"]  # the position of each row in the series
    margin: int
    wanders: bool

    @classmethod
    def of(
        cls,
        task: Task,
        settings: Settings,
        changes: Int[np.ndarray, " k"],
        lines: bool,
        wanders: bool,
        rows: Rows | None,
    ) -> "Sketch":
        """Take the rows that were searched, or else make them again. Those of a loss are its scores at one fit."""
        series, shapes, edges = entry.searched(*task, settings)[0], task.shapes, np.arange(task.series.n)
        if stages.is_refitted(series, shapes):
            series, shapes = (
                Refits.of(series, shapes, settings).rows(series.known & False),
                Shapes(shortest=shapes.shortest),
            )
        if long_series.is_long(series, settings) and 4 * len(changes) < long_series.BLOCKS:
            series, edges = long_series.in_blocks(series, changes)
            series, edges = series._replace(event=np.zeros(series.values.shape[:-1])), edges[:-1]
            rows = None
        columns = [prepare(each, shapes, settings) for each in _columns(series)] if rows is None else [rows]
        units = series.units if series.values.ndim == 1 else np.ones(series.n)
        margin = margin_of(shapes, settings)
        return cls.whole(columns, units, np.isin(edges, changes), lines, margin, wanders)._replace(edges=edges)

    @classmethod
    def whole(
        cls, columns: list[Rows], units: Values, changes: Values, lines: bool, margin: int, wanders: Values
    ) -> "Sketch":
        """Take the rows of some columns as they stand."""
        rows = [each.about(Partition.of(changes, each.n), lines) for each in columns]
        return cls(rows, units, changes, rows[0].positions, margin, wanders)

    def _priced(self, cuts: Values, lines: bool, least: list[Values], wanders: Values) -> list[Rows]:
        return _shared(
            [_priced(rows, cuts, lines, own, wanders) for rows, own in zip(self.columns, least, strict=True)], cuts
        )

    def turns(self, shapes: tuple[bool, ...]) -> Turns:
        """Return the cheapest fit through the changes, of levels or of lines as ``shapes`` allows."""
        columns, units, changes, _, margin, wanders = self
        least, lines, n = [_least_gain(rows, units) for rows in columns], shapes[-1], columns[0].n
        xp = namespace(units)
        rho = xp.array([_noise_of(rows, changes, lines)[1] for rows in columns]).max()
        wanders = wanders | (n * (1 - rho) < _FEW_STRETCHES * (1 + rho))
        if xp is np and not wanders:
            return _fitted(self._priced(changes, lines, least, False), changes, changes, lines, margin)
        # The residuals of the changes alone are no guide to a noise that wanders, so those of a rough fit are taken.
        fine = grid(changes, n, margin)
        rough = [
            rows._replace(weights=rows.inside / xp.maximum(over(_floor(rows, True), rows.weights), own))
            for rows, own in zip(columns, least, strict=True)
        ]
        # A sweep moves one cut at a time, so a fit that has many to find is tried from both ends.
        starts = xp.where(
            wanders, xp.stack([_settled(_shared(rough, fine), fine, changes, lines, margin, False), fine]), changes
        )
        priced = self._priced(starts[0], lines, least, wanders)
        fits = each_of(lambda start: _fitted(priced, start, changes, lines, margin), starts)
        best = Turns(*(each[fits.cost.argmin()] for each in fits))._replace(lines=lines)
        return min(
            [best, *(_fitted(priced, fine, changes, each, margin) for each in shapes[:-1])], key=lambda fit: fit.cost
        )

    def main_turns(self, fit: Turns, shapes: tuple[bool, ...]) -> Turns:
        """Return the few cuts that give a fit its shape, whether or not they are proved."""
        least = [
            MAIN_SHARE * rows.n * (rows.values - _residuals(rows, fit.cuts, fit.lines)).var() for rows in self.columns
        ]
        priced, none = self._priced(fit.cuts, fit.lines, least, self.wanders), np.zeros_like(fit.cuts)
        return min(
            (_fitted(priced, fit.cuts, none, lines, self.margin) for lines in shapes), key=lambda each: each.cost
        )
