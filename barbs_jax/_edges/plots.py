"""Plots of results. Each element differs in shape as well as colour, so they read in grey."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from barbs_jax._edges.labels import Axis, period_starts
from barbs_jax._edges.text import printable

SERIES, MEANS, CHANGES, BANDS = "#8c99a6", "#111111", "#b3261e", "#f0b429"
_BINS = 2000


def literal(text: str) -> str:
    """Return text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot knows, so that notebooks and ``plt.show`` display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def locator(axis: Axis, ax: Axes) -> Callable[[Any], Any]:
    """Set up the horizontal axis, and return the map from positions to it."""
    ax.spines[["top", "right"]].set_visible(False)
    if axis.kind in ("datetime", "period"):
        zone, ticks = getattr(axis.labels, "tz", None), dates.AutoDateLocator(tz=getattr(axis.labels, "tz", None))
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz=zone))
        times: Any = period_starts(axis.labels) if axis.kind == "period" else axis.labels
        return axis._replace(labels=np.asarray(times if zone is None else times.tz_convert(None))).at
    if axis.kind == "number" and (np.diff(np.asarray(axis.labels)) > 0).all():
        return lambda positions: np.asarray(axis.at(positions))
    if axis.kind == "position":
        ax.set_xlabel("position")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        name = FuncFormatter(lambda at, _: literal(axis.text([int(at)])[0]) if 0 <= at < axis.length else "")
        ax.xaxis.set_major_formatter(name)
    return Axis(axis.length).at


def extremes(values: Float[np.ndarray, " n"]) -> Int[np.ndarray, " k"]:
    """Return the indices of each pixel-wide bin's lowest and highest value, which draw the same line as all do."""
    width = len(values) // _BINS
    if width < 4:
        return np.arange(len(values))
    bins = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(bins))
    return np.unique(np.minimum([starts + bins.argmin(1), starts + bins.argmax(1)], len(values) - 1))


def mark_changes(result: Any, ax: Axes, at: Callable[[Any], Any], *, bands: bool = True) -> None:
    """Draw the change points and their intervals; without ``bands``, in a way that leaves a heat map to be seen."""
    if len(result.changepoints):
        height = ax.get_xaxis_transform()
        ax.vlines(
            at(result.changepoints),
            0,
            1,
            transform=height,
            colors=CHANGES if bands else MEANS,
            linestyles="--",
            lw=1 if bands else 0.6,
            label="change",
        )
        low, high = (
            ax.convert_xunits(at(ends)) for ends in (np.floor(result.intervals[:, 0]), np.ceil(result.intervals[:, 1]))
        )
        label = f"{100 * result.confidence:g}% interval"
        spans = list(zip(low, high - low, strict=True))
        if bands:
            ax.broken_barh(spans, (0, 1), transform=height, facecolor=BANDS, alpha=0.3, label=label, zorder=0)
        # Bands may overlap, so each also gets a bar of its own, with a dot at its refined location.
        rows = 0.02 + 0.025 * (np.arange(len(low)) % 3)
        ax.hlines(rows, low, high, transform=height, colors=MEANS, linewidth=1, label="" if bands else label)
        ax.plot(at(result.refined), rows, ".", transform=height, color=MEANS, scaley=False)


def plot_tests(tests: Any, paths: list[tuple[np.ndarray, np.ndarray]], axis: Axis) -> Figure:
    """Draw one panel per test: the absolute CUSUM against its critical value."""
    columns = min(3, len(paths))
    rows = -(-len(paths) // columns)
    figure = new_figure(max(3.6 * columns, 6), 2.3 * rows + 0.5)
    for number, (test, (positions, path)) in enumerate(zip(tests, paths, strict=True), start=1):
        ax = figure.add_subplot(rows, columns, number)
        at, shown = locator(axis, ax), extremes(path)
        ax.plot(at(positions[shown]), path[shown], color=MEANS, linewidth=1, label="|CUSUM|")
        if np.isfinite(test.critical_value):
            ax.axhline(test.critical_value, color=CHANGES, linestyle="--", label="critical value")
        if test.rejected:
            ax.axvline(at([test.location])[0], color=SERIES, linestyle=":", linewidth=2, label="location")
        verdict = ("change" if test.rejected else "no change") + (", borderline" if test.borderline else "")
        ax.set_title(
            f"{test.stage} {test.start}:{test.stop}, {verdict}\np = {test.pvalue:.2g}, level {test.level:.2g}", size=9
        )
        ax.set_ylim(bottom=0)
        ax.tick_params(labelsize=8)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_windows(changepoints: Mapping[int, np.ndarray], automatic: int, axis: Axis, ax: Axes | None) -> Axes:
    """Draw the change points found with each window, one row each."""
    ax = ax or new_figure(9, 1.2 + 0.27 * len(changepoints)).add_subplot()
    at = locator(axis, ax)
    for row, found in enumerate(changepoints.values()):
        ax.plot(at([0, axis.length]), [row, row], color=SERIES, linewidth=0.5)
        ax.plot(at(found), np.full(len(found), row), "o", color=CHANGES, markeredgecolor="white", markersize=7)
    names = [f"{window} (automatic)" if window == automatic else str(window) for window in changepoints]
    ax.set_yticks(range(len(names)), names)
    ax.set(ylabel="window", ylim=(len(names) - 0.5, -0.5))
    ax.margins(x=0.01)
    return ax
