"""The plot of a detection: one series, a few columns one above the other, or many as a heat map."""

from collections.abc import Callable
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
    new_figure,
)
from barbs_jax._fits import quantities
from barbs_jax._results import moves
from barbs_jax._results.findings import Findings

AS_LINES = 8  # columns; more make a heat map
SPREAD, DEPENDENCE = "#2f6db5", "#1b7f5c"
_PIXELS = 1000  # across a heat map
_GAP = 5  # rows
_NAMED = 30  # columns on its axis
_PAIRS = 6  # whose correlations are drawn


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


def _lines(result: Findings, ax: Axes, at: Callable[[Any], Any]) -> None:
    """Draw a drift as one path, and a trend with a break at each change."""
    start = np.asarray(result._model.lines and result._model.lines.start)
    ends = np.stack([start, *[np.append(start[1:], result._axis.length) - 1] * (1 + (result.change == "trend"))], 1)
    ends = np.clip(ends, *result._data().present(np.arange(result._axis.length))[[0, -1]])
    level = result._level()[ends]
    level[:, 2:] = np.nan
    ax.plot(at(ends.ravel()), level.ravel(), color=MEANS, lw=2, zorder=4, label=str(result.change))


def _band(ax: Axes, x: Any, low: Float[np.ndarray, " k"], high: Float[np.ndarray, " k"], label: str) -> None:
    style: dict[str, Any] = {"facecolor": (SPREAD, 0.15), "edgecolor": SPREAD, "lw": 1, "zorder": 3}
    ax.fill_between(x, [*low, low[-1]], [*high, high[-1]], step="post", label=label, **style)


def _draw_column(result: Findings, ax: Axes, at: Callable[[Any], Any], lane: _Lane) -> None:
    """Draw a column, the quantities of its segments that are in its own units, and its spikes."""
    observed, kinds, column = result._data(), result._options.kinds, lane.column
    values = observed.values.reshape(len(observed.values), -1)[:, column]
    rows = np.arange(len(values)) if observed.positions is None else observed.positions
    present = np.flatnonzero(~np.isnan(values))
    shown = present[extremes(values[present])]
    # A long gap in a table's column breaks its line.
    breaks = np.flatnonzero((np.diff(shown) > max(_GAP, len(values) // _PIXELS)) & np.isnan(values[shown[:-1] + 1]))
    shown = np.insert(shown, breaks + 1, shown[breaks] + 1)
    ax.plot(at(rows[shown]), lane.of(values[shown]), color=SERIES, linewidth=0.8, label="series")

    def own(name: str) -> Float[np.ndarray, " k+1"]:
        return lane.of(result._quantities[name][:, column])

    bounds, marked = at(result._bounds), result._marked_present.within(column, column + 1)
    if result.season or result.change == "regression":
        fit = result.fitted().reshape(result._axis.length, -1)[rows[shown], column]
        label = "regression" if result.change == "regression" else "with the season"
        ax.plot(at(rows[shown]), lane.of(fit), color=SPREAD, linewidth=0.8, alpha=0.8, label=label)
    if result._model.lines is not None:
        _lines(result, ax, at)
    if "mean" in kinds:
        _steps(ax, bounds, own("mean"), "segment mean")
    if "variance" in kinds:
        adjusted = result._adjusted.values.reshape(len(values), -1)[:, column]
        starts = np.union1d(result._bounds_present[:-1], marked.steps[:, 0])
        starts = np.union1d(starts, shown) if result.season else starts
        level = quantities.level_of(adjusted, result._bounds_present, marked)[starts]
        level += result.seasonal.reshape(result._axis.length, -1)[rows[starts], column]
        variance = result._quantities["variance"][result._bounds_present.searchsorted(starts, "right") - 1, column]
        low, high = (lane.of(level + sign * 2 * np.sqrt(variance)) for sign in (-1, 1))
        _band(ax, at([*rows[starts], result._axis.length]), low, high, "2 standard deviations")
    if "quantile" in kinds:
        _steps(ax, bounds, own("quantile"), f"{result._options.q:g} quantile", color=SPREAD)
    if "distribution" in kinds:
        _band(ax, bounds, own("lower_quartile"), own("upper_quartile"), "quartiles")
        _steps(ax, bounds, own("median"), "median")
    spikes = marked.spikes[:, 0] if result.columns else result._outliers_present
    if len(spikes):
        style: dict[str, Any] = {"color": CHANGES, "markersize": 5, "markeredgewidth": 1}
        ax.plot(
            at(rows[spikes]),
            lane.of(values[spikes]),
            "x",
            label="one-off jump" if result.change == "drift" else "spike set aside",
            **style,
        )


def _draw_lanes(result: Findings, ax: Axes, at: Callable[[Any], Any], names: tuple[str, ...]) -> None:
    """Draw each column on its own scale, with a dot on each change that affects it."""
    for column, values in enumerate(result._data().values.T):
        usual = np.delete(values, result._marked_present.within(column, column + 1).spikes[:, 0]) / 2
        low, high = np.fmin.reduce(usual), np.fmax.reduce(usual)
        _draw_column(result, ax, at, _Lane(column, low + high, 2.4 * (high - low) or 1.0, -column, 0.5))
    ax.set_yticks(-np.arange(len(names)), list(map(literal, names)))
    _mark_affected(result, ax, at, -np.arange(len(names)) + 0.4, 6)


def _mark_affected(result: Findings, ax: Axes, at: Callable[[Any], Any], heights: np.ndarray, size: float) -> None:
    change, column = result.affected.nonzero()
    if result._options.kinds and len(change):
        style: dict[str, Any] = {"color": MEANS, "markeredgewidth": 0, "markersize": size, "zorder": 5}
        ax.plot(at(result.changepoints[change]), heights[column], "o", label="affected", **style)


def _pixels(result: Findings, starts: Int[np.ndarray, " k"]) -> Float[np.ndarray, "columns k"]:
    """Return the mean of each column over stretches of rows, in deviations from its median stretch."""
    observed = result._adjusted
    bounds = np.append(starts, len(observed.values))
    means = quantities.measure(["mean"], observed.values, bounds, quantities.UNMARKED, result._options)["mean"]
    means, noise = np.ma.masked_invalid(means), np.ma.masked_invalid(result._quantities["std"])
    return ((means - np.ma.median(means, 0)) / np.ma.average(noise, 0, result._counts)).filled(np.nan).T


def _draw_heat_map(result: Findings, ax: Axes, at: Callable[[Any], Any], names: tuple[str, ...]) -> None:
    observed, count = result._data(), len(names)
    # Averaging a few rows lets a level show through the noise, but would hide a spread.
    width = max(-(-result.n // _PIXELS), round(result.n ** (1 / 3) / 2) if result.change == "mean" else 1)
    starts = np.union1d(np.arange(0, result.n, width), result._bounds_present[:-1])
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
    names = [name for name in ("autocorrelation", "correlation", "feature") if name in result._quantities]
    if not names or len(result.columns or ()) > AS_LINES:
        return []
    other, dashes = ax.twinx(), ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3))]
    for name, colour in zip(names, (DEPENDENCE, SPREAD), strict=False):
        labels, order = moves.labels_of(result, name), np.argsort(-moves.sizes(result, name).sum(0), kind="stable")
        for column, dash in zip(order[:_PAIRS], dashes, strict=False):
            label = name + f" {literal(labels[column])}" * (len(labels) > 1)
            _steps(other, at(result._bounds), result._quantities[name][:, column], label, color=colour, dash=dash)
    other.set_ylabel(" and ".join(names), color=DEPENDENCE)
    other.spines["top"].set_visible(False)
    if names != ["feature"]:
        other.set_ylim(-1.05, 1.05)
    return [other]


def draw(result: Findings, ax: Axes | None, *, flags: bool = False) -> Axes:
    """Draw the data, each segment's quantity, the change points, their intervals and any outliers."""
    names, axis = result.columns or (), result._data().axis
    ax = ax or new_figure(9, min(max(4.4, 1.5 + 0.8 * len(names)), 6.5)).add_subplot()
    at = locator(axis, ax)
    if not names:
        _draw_column(result, ax, at, _Lane(0))
        ax.set_ylabel(axis_name(result.name))
    else:
        (_draw_lanes if len(names) <= AS_LINES else _draw_heat_map)(result, ax, at, names)
    ax.margins(x=0.01)
    label, colour = f"{100 * result.confidence:g}% interval", CHANGES if len(names) <= AS_LINES else MEANS
    mark_changes(ax, at, result.changepoints, result._shown_intervals, label, colour)
    warning = result._worded_warning(flags=flags)
    caption(ax, summary.title(result), entries_of(ax, *_draw_unitless(result, ax, at)), warning)
    return ax
