"""The plot of a detection: one series, a few columns one above the other, or many as a heat map."""

from collections.abc import Callable
from itertools import cycle, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes

from barbs_jax._display import summary
from barbs_jax._display.plots import (
    CHANGES,
    MEANS,
    SERIES,
    axis_name,
    caption,
    entries_of,
    extremes,
    literal,
    locator,
    mark_changes,
    mark_unproved,
    new_figure,
)
from barbs_jax._fits.quantities import MEAN, Unitless, level_of, measure
from barbs_jax._fits.segmentation import UNMARKED
from barbs_jax._results.findings import Findings

AS_LINES = 8  # columns; more make a heat map
SPREAD, DEPENDENCE = "#2f6db5", "#1b7f5c"
_PIXELS = 1000  # across a heat map
_BENDS = 200  # points on a line that is held within the range of the values
_GAP = 5  # rows
_NAMED = 30  # columns on its axis


class _Lane(NamedTuple):
    """Where a column is drawn: its value v is at ``(v - centre) / unit + height``."""

    column: int
    centre: float = 0.0
    unit: float = 1.0
    height: float = 0.0
    reach: float = np.inf  # beyond which a spike is cut off

    def of(self, values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        return np.clip((values - self.centre) / self.unit, -self.reach, self.reach) + self.height


def _steps(ax: Axes, x: Any, levels: Float[np.ndarray, " k"], label: str, color: str = MEANS, dash: Any = "-") -> None:
    ax.plot(x, [*levels, levels[-1]], drawstyle="steps-post", label=label, zorder=4, color=color, lw=2, ls=dash)


class _LanePen:
    """Draws one column in its lane: the `Pen` that a form is given."""

    def __init__(self, result: Findings, ax: Axes, at: Callable[[Any], Any], lane: _Lane) -> None:
        self._result, self._ax, self._at, self._lane, self.column = result, ax, at, lane, lane.column
        observed, self._outline = result._data(), result._outline
        self._values = values = observed.values.reshape(len(observed.values), -1)[:, lane.column]
        self._range = np.fmin.reduce(values), np.fmax.reduce(values)
        self._rows = observed.present(np.arange(result._axis.length))
        present = np.flatnonzero(~np.isnan(values))
        shown = present[extremes(values[present])]
        # A long gap in a table's column breaks its line.
        breaks = np.flatnonzero((np.diff(shown) > max(_GAP, len(values) // _PIXELS)) & np.isnan(values[shown[:-1] + 1]))
        self._shown = np.insert(shown, breaks + 1, shown[breaks] + 1)

    def _own(self, table: Float[np.ndarray, "length ..."], rows: Int[np.ndarray, " m"]) -> Float[np.ndarray, " m"]:
        """Return this column of a table in the caller's positions, at some of the rows present."""
        return table.reshape(len(table), -1)[self._rows[rows], self.column]

    def _plot(self, rows: Int[np.ndarray, " m"], heights: np.ndarray, *form: str, **style: Any) -> None:
        self._ax.plot(self._at(self._rows[rows]), self._lane.of(heights), *form, **style)

    def _shade(self, positions: Any, low: Float[np.ndarray, " m"], high: Float[np.ndarray, " m"], label: str) -> None:
        style: dict[str, Any] = {"facecolor": (SPREAD, 0.15), "edgecolor": SPREAD, "lw": 1, "zorder": 3}
        low, high = (self._lane.of(np.append(each, each[-1])) for each in (low, high))
        self._ax.fill_between(self._at(positions), low, high, step="post", label=label, **style)

    def steps(self, heights: Float[np.ndarray, " k+1"], label: str, *, central: bool = True) -> None:
        heights = np.clip(heights, *self._range)
        _steps(self._ax, self._at(self._outline.bounds), self._lane.of(heights), label, MEANS if central else SPREAD)

    def band(self, low: Float[np.ndarray, " k+1"], high: Float[np.ndarray, " k+1"], label: str) -> None:
        self._shade(self._outline.bounds, low, high, label)

    def envelope(self, reach: Float[np.ndarray, " k+1"], label: str) -> None:
        result, cut = self._result, self._result._cut
        values, marked = cut.column(self.column)
        bounds = cut.observed.among_present(self._outline.bounds)
        starts = np.union1d(bounds[:-1], marked.steps[:, 0])
        starts = np.union1d(starts, self._shown) if result.season else starts
        level = level_of(values, bounds, marked)[starts] + self._own(result.seasonal, starts)
        reach = reach[bounds.searchsorted(starts, "right") - 1]
        self._shade([*self._rows[starts], result._axis.length], level - reach, level + reach, label)

    def path(self, positions: Int[np.ndarray, " m"], heights: Float[np.ndarray, " m"], label: str) -> None:
        self._lines(positions, heights, self._outline.times, color=MEANS, lw=2, zorder=4, label=label)

    def _lines(self, positions: np.ndarray, heights: np.ndarray, times: np.ndarray, **style: Any) -> None:
        """Draw lines that are straight in time, but level where they would leave the range of the values."""
        if ((heights < self._range[0]) | (heights > self._range[1])).any():
            ends = list(pairwise(positions))
            points = [np.unique(np.linspace(*pair, _BENDS).round().astype(int)) for pair in ends]
            pieces = zip(points, ends, pairwise(heights), strict=True)
            heights = np.concatenate([np.interp(times[each], times[list(pair)], both) for each, pair, both in pieces])
            positions = np.concatenate(points)
        self._ax.plot(self._at(positions), self._lane.of(np.clip(heights, *self._range)), **style)

    def _carry_on(self, heights: Float[np.ndarray, " m"], start: int) -> None:
        """Draw the fit before a known change over the rows after it. It ends if it strays far from the values."""
        rows, (low, high) = extremes(np.nan_to_num(heights)), self._range
        heights = np.where(np.abs(heights / 2 - (low + high) / 4) <= (high - low) / 2, heights, np.nan)
        style: dict[str, Any] = {"color": MEANS, "lw": 1.2, "ls": "--", "label": "earlier fit, carried on"}
        self._ax.plot(self._at(start + rows), self._lane.of(heights[rows]), **style)

    def draw(self) -> None:
        """Draw the column, its fit, what its form adds, and the outliers."""
        result, form, shown = self._result, self._result._form, self._shown
        self._plot(shown, self._values[shown], color=SERIES, linewidth=0.8, label="series")
        if result.season or form.curve:
            fit, label = self._own(result._fitted_levels(), shown), form.curve or "with the season"
            self._plot(shown, fit, color=SPREAD, linewidth=0.8, alpha=0.8, label=label)
        with np.errstate(all="ignore"):
            form.draw(self, self._outline)
            for start, stop in result._known_spans:
                if (carried := form.carried(self._outline, start, stop)) is not None:
                    self._carry_on(carried.reshape(stop - start, -1)[:, self.column], start)
        mark_unproved(self._ax, self._at(result.turns), "turn, not proved")
        spikes = result._cut.column(self.column)[1].spikes[:, 0] if result.columns else result._cut.outliers
        if len(spikes):
            style: dict[str, Any] = {"color": CHANGES, "markersize": 5, "markeredgewidth": 1}
            self._plot(spikes, self._values[spikes], "x", label="spike set aside", **style)


def _draw_lanes(result: Findings, ax: Axes, at: Callable[[Any], Any], names: tuple[str, ...]) -> None:
    """Draw each column on its own scale, with a dot on each change that affects it."""
    for column, values in enumerate(result._data().values.T):
        usual = np.delete(values, result._cut.column(column)[1].spikes[:, 0]) / 2
        low, high = np.fmin.reduce(usual), np.fmax.reduce(usual)
        _LanePen(result, ax, at, _Lane(column, low + high, 2.4 * (high - low) or 1.0, -column, 0.5)).draw()
    ax.set_yticks(-np.arange(len(names)), list(map(literal, names)))
    _mark_affected(result, ax, at, -np.arange(len(names)) + 0.4, 6)


def _mark_affected(result: Findings, ax: Axes, at: Callable[[Any], Any], heights: np.ndarray, size: float) -> None:
    change, column = result.affected.nonzero()
    if result._form.is_of_columns and len(change):
        style: dict[str, Any] = {"color": MEANS, "markeredgewidth": 0, "markersize": size, "zorder": 5}
        ax.plot(at(result.changepoints[change]), heights[column], "o", label="affected", **style)


def _pixels(result: Findings, starts: Int[np.ndarray, " k"]) -> Float[np.ndarray, "columns k"]:
    """Return the mean of each column over stretches of rows, in deviations from its median stretch."""
    observed = result._cut.observed
    bounds = np.append(starts, len(observed.values))
    means = measure([MEAN], observed.values, bounds, UNMARKED)[MEAN.name]
    means, noise = np.ma.masked_invalid(means), np.ma.masked_invalid(result._quantities["std"])
    return ((means - np.ma.median(means, 0)) / np.ma.average(noise, 0, result._counts)).filled(np.nan).T


def _draw_heat_map(result: Findings, ax: Axes, at: Callable[[Any], Any], names: tuple[str, ...]) -> None:
    observed, count = result._data(), len(names)
    # Averaging a few rows lets a level show through the noise, but would hide a spread.
    width = max(-(-result.n // _PIXELS), round(result.n ** (1 / 3) / 2) if result._kind.quantities == (MEAN,) else 1)
    starts = np.union1d(np.arange(0, result.n, width), result._cut.bounds[:-1])
    edges = at(observed.in_callers_positions(np.append(starts, result.n)))
    pixels = _pixels(result, starts)
    limit = float(np.quantile(np.abs(np.nan_to_num(pixels)), 0.99)) or 1.0
    mesh = ax.pcolormesh(
        edges, np.arange(count + 1) - 0.5, pixels, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="standard deviations from the median", pad=0.01)
    named = np.arange(0, count, -(-count // _NAMED))
    ax.set_yticks(named, [literal(names[column]) for column in named], size=8)
    ax.set(ylim=(count - 0.5, -0.5), ylabel="column")
    _mark_affected(result, ax, at, np.arange(count), min(5, max(2, 200 / count)))


def _draw_unitless(result: Findings, ax: Axes, at: Callable[[Any], Any]) -> list[Axes]:
    """Draw correlations and features against an axis of their own: those that moved most, if there are many."""
    unitless = sorted(
        (each for each in result._kind.quantities if isinstance(each, Unitless) and each.leads),
        key=attrgetter("name"),
    )
    if not unitless or len(result.columns or ()) > AS_LINES:
        return []
    other, dashes = ax.twinx(), ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3))]
    segmentation = result._outline
    for quantity, colour in zip(unitless, cycle((DEPENDENCE, SPREAD))):
        labels, order = quantity.labels(segmentation), np.argsort(-quantity.sizes(segmentation).sum(0), kind="stable")
        for column, dash in zip(order, dashes, strict=False):
            label = quantity.name + f" {literal(labels[column])}" * (len(labels) > 1)
            _steps(
                other, at(segmentation.bounds), segmentation[quantity.name][:, column], label, color=colour, dash=dash
            )
    other.set_ylabel(" and ".join(each.name for each in unitless), color=DEPENDENCE)
    other.spines["top"].set_visible(False)
    if all(bounds := [each.bound or 0 for each in unitless]):
        other.set_ylim(-1.05 * max(bounds), 1.05 * max(bounds))
    return [other]


def draw(result: Findings, ax: Axes | None, *, flags: bool = False, captioned: bool = True) -> Axes:
    """Draw the data, each segment's quantity, the change points, their intervals and any outliers."""
    names, axis = result.columns or (), result._data().axis
    ax = ax or new_figure(9, min(max(4.4, 1.5 + 0.8 * len(names)), 6.5)).add_subplot()
    at = locator(axis, ax)
    if not names:
        _LanePen(result, ax, at, _Lane(0)).draw()
        ax.set_ylabel(axis_name(result.name) + "\nper unit of exposure" * result._model.is_counted)
    else:
        (_draw_lanes if len(names) <= AS_LINES else _draw_heat_map)(result, ax, at, names)
    ax.margins(x=0.01)
    label, colour = f"{100 * result.confidence:g}% interval", CHANGES if len(names) <= AS_LINES else MEANS
    minor, proved = result._minor, result.significant | (not result._options.wants_turns and not result._options.known)
    mark_changes(ax, at, result.changepoints[~minor], result._shown_intervals[~minor], label, colour, proved[~minor])
    mark_unproved(ax, at(result.changepoints[~proved]), *["known, not significant"] * bool(result._options.known))
    if minor.any():
        faint: dict[str, Any] = {"colors": colour, "linestyles": "--", "lw": 0.6, "alpha": 0.35}
        ax.vlines(
            at(result.changepoints[minor]), 0, 1, transform=ax.get_xaxis_transform(), label="lesser change", **faint
        )
    title, warning = (summary.title(result), result._worded_warning(flags=flags)) if captioned else ("", None)
    caption(ax, title, entries_of(ax, *_draw_unitless(result, ax, at)), warning)
    return ax
