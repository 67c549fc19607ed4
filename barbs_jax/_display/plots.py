"""Plots of results. Each element differs in shape as well as colour, so they read in grey."""

import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from barbs_jax._inputs.observed import Observed
from barbs_jax._text import printable
from barbs_jax._time.labels import Axis, period_starts

SERIES, MEANS, CHANGES, BANDS, UNPROVED = "#8c99a6", "#111111", "#b3261e", "#e0a010", "#7b5aa6"
_BINS = 2000
_LANES, _LANE = 8, 0.035  # of intervals, and the share of a plot's height that each takes
_SERIES_ROWS = 8  # the height of the series above the windows' rows
_LOCATION = (
    "The peak decides whether there is a change. The location is found apart, where the two sides differ most for "
    "their lengths, so it may lie off the peak."
)


def literal(text: str) -> str:
    """Return text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot knows, so that notebooks and ``plt.show`` display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def locator(axis: Axis, ax: Axes, most_ticks: int | None = None) -> Callable[[Any], Any]:
    """Set up the horizontal axis, and return the map from positions to it."""
    ax.spines[["top", "right"]].set_visible(False)
    if axis.kind in ("datetime", "period"):
        zone = getattr(axis.labels, "tz", None)
        ticks = dates.AutoDateLocator(tz=zone, minticks=3 if most_ticks else 5, maxticks=most_ticks)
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


def _lanes(low: Float[np.ndarray, " k"], high: Float[np.ndarray, " k"], gap: float) -> Int[np.ndarray, " k"]:
    """Return a lane for each interval, the lowest in which it touches no other."""
    ends, lanes = np.full(_LANES, -np.inf), np.zeros(len(low), int)
    for at in np.argsort(low, kind="stable"):
        lanes[at] = np.argmax(ends < low[at] - gap) if ends.min() < low[at] - gap else ends.argmin()
        ends[lanes[at]] = high[at]
    return lanes


def mark_changes(
    ax: Axes,
    at: Callable[[Any], Any],
    changes: np.ndarray,
    intervals: np.ndarray,
    label: str,
    colour: str,
    proved: np.ndarray,
) -> None:
    """Draw those changes that are ``proved``, and below the data the intervals of all as bars."""
    if not len(changes):
        return
    (bottom, top), height = ax.get_ylim(), ax.get_xaxis_transform()
    low, high = (np.asarray(ax.convert_xunits(at(ends)), float) for ends in intervals.T)
    rows = _LANE * (1 + _lanes(low, high, 0.01 * np.ptp(ax.get_xlim())))
    ax.set_ylim(bottom - (top - bottom) * rows.max() / (1 - rows.max()), top)
    style: dict[str, Any] = {"transform": height, "colors": colour}
    if proved.any():
        width = 1 if len(changes) < 30 else 0.5
        ax.vlines(at(changes[proved]), rows[proved], 1, linestyles="--", lw=width, label="change", **style)
    ax.hlines(rows, low, high, transform=height, colors=BANDS, lw=5, capstyle="projecting", label=label, zorder=3)
    ax.vlines(at(changes), rows - _LANE / 2, rows + _LANE / 2, lw=1.2, zorder=4, **style)


def mark_unproved(ax: Axes, places: Any, label: str = "main turn, not proved") -> None:
    """Draw main turns or known changes that are not proved, more quietly than changes."""
    style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "colors": UNPROVED, "linestyles": ":", "lw": 1.2}
    if len(places):
        ax.vlines(places, 0, 1, label=label, **style)


def caption(ax: Axes, title: str, entries: Mapping[str, Any], warning: str | None = None) -> None:
    """Put a title and the legend above a plot, and any warning below it, each wrapped to its width."""
    inches = 0.95 * ax.get_position().width * ax.get_figure().bbox.width / ax.get_figure().dpi  # type: ignore[union-attr]
    columns = max(1, min(len(entries), int(inches / (0.5 + 0.058 * np.mean(list(map(len, entries)))))))
    style: dict[str, Any] = {"frameon": False, "borderaxespad": 0.1, "fontsize": 9, "columnspacing": 1.2}
    ax.legend(list(entries.values()), list(entries), loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **style)
    title = textwrap.fill(literal(title), int(13 * inches), max_lines=3)
    ax.set_title(title, loc="left", size=11, weight="bold", pad=12 + 14 * -(-len(entries) // columns))
    if warning:
        text = textwrap.fill(literal(f"Warning: {warning}"), int(17 * inches))
        place = {"xy": (0, 0), "xycoords": (ax.transAxes, ax.xaxis.label), "xytext": (0, -8)}
        ax.annotate(text, textcoords="offset points", va="top", color=CHANGES, size=9, **place)  # type: ignore[arg-type]


def axis_name(name: str | None) -> str:
    """Return a series' name, wrapped to fit beside a plot."""
    return textwrap.fill(literal(name or "value"), 30, max_lines=2)


def entries_of(*axes: Axes) -> dict[str, Any]:
    """Return the marks of some axes by their labels, each once."""
    return {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}


def plot_tests(tests: Any, paths: list[tuple[np.ndarray, np.ndarray]], axis: Axis, name: str | None) -> Figure:
    """Draw one panel per test: the absolute CUSUM against its critical value."""
    columns = min(3, len(paths))
    rows = -(-len(paths) // columns)
    figure = new_figure(max(3.6 * columns, 6), 2.3 * rows + 1.3)
    for number, (test, (positions, path)) in enumerate(zip(tests, paths, strict=True), start=1):
        ax = figure.add_subplot(rows, columns, number)
        at, shown = locator(axis, ax, 7), extremes(path)
        ax.plot(at(positions[shown]), path[shown], color=MEANS, linewidth=1, label="test statistic")
        if len(path):
            ax.plot(at(positions[[path.argmax()]]), [path.max()], "v", color=MEANS, label="peak")
        if np.isfinite(test.critical_value):
            ax.axhline(test.critical_value, color=CHANGES, linestyle="--", label="critical value")
        if test.rejected:
            ax.axvline(at([test.location])[0], color=SERIES, linestyle=":", linewidth=2, label="location")
        verdict = ("change" if test.rejected else "no change") + (", a close call" if test.borderline else "")
        span = literal(" to ".join(axis.text([test.start, test.stop - 1])))
        ax.set_title(f"{test.stage}: {span}\n{verdict} (p = {test.pvalue:.2g}, level {test.level:.2g})", size=9)
        ax.set_ylim(bottom=0)
        ax.tick_params(labelsize=8)
    entries = entries_of(*figure.axes)
    title = {
        "title": f"The tests of {axis_name(name or 'the data')}",
        "title_fontproperties": {"weight": "bold", "size": 11},
    }
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=4, frameon=False, **title)
    figure.supxlabel(textwrap.fill(_LOCATION, int(15 * figure.get_figwidth())), size=9)
    return figure


def plot_windows(changepoints: Mapping[int, np.ndarray], automatic: int, observed: Observed, ax: Axes | None) -> Axes:
    """Draw the series, and below it the change points found with each window, one row each."""
    ax, axis = ax or new_figure(9, 3.6 + 0.27 * len(changepoints)).add_subplot(), observed.axis
    at, values = locator(axis, ax), observed.values.reshape(len(observed.values), -1)[:, 0]
    present = np.flatnonzero(~np.isnan(values))
    shown = present[extremes(values[present])]
    low, high = values[shown].min(), values[shown].max()
    heights = -1.5 - _SERIES_ROWS * (values[shown] / 2 - low / 2) / (high / 2 - low / 2 or 1)
    ax.plot(at(observed.present(np.arange(axis.length))[shown]), heights, color=SERIES, lw=0.8, label="series")
    for row, found in enumerate(changepoints.values()):
        ax.plot(at([0, axis.length]), [row, row], color=SERIES, linewidth=0.5)
        ax.plot(at(found), np.full(len(found), row), "o", color=CHANGES, mec="white", markersize=7, label="change")
    names = [f"window {window}" + " (automatic)" * (window == automatic) for window in changepoints]
    name = axis_name(observed.names[0] if observed.names else observed.name)
    ticks = [-1.5 - _SERIES_ROWS * share for share in (1, 0.5, 0)]
    ax.set_yticks([*ticks, *range(len(names))], [f"{high:.4g}", name, f"{low:.4g}", *names])
    ax.set(ylim=(len(names) - 0.5, -2 - _SERIES_ROWS))
    ax.margins(x=0.01)
    caption(ax, "The changes found with each window", entries_of(ax))
    return ax
