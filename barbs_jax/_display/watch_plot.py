"""The plot of a watch: its history, the values since, and each alarm with the change behind it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from barbs_jax._display import plots
from barbs_jax._inputs.observed import Observed
from barbs_jax._text import counted

_HISTORY = "#eef1f4"


def plot_watch(observed: Observed, history: int, alarms: Sequence[Any], change: str, warning: str | None) -> Figure:
    """Draw a series whose first so many rows were the history."""
    figure = plots.new_figure(9, 4.4)
    ax, shown = figure.add_subplot(), plots.extremes(observed.values)
    at, rows = plots.locator(observed.axis, ax), observed.present(np.arange(observed.axis.length))
    ax.plot(at(rows[shown]), observed.values[shown], color=plots.SERIES, linewidth=0.8, label="series")
    ax.axvspan(*at([0, history]), color=_HISTORY, label="history", zorder=0)
    ax.margins(x=0.01)
    ax.set_ylabel(plots.axis_name(observed.name))
    if alarms:
        times, changes, intervals = (
            np.array([getattr(alarm, name) for alarm in alarms]) for name in ("time", "changepoint", "interval")
        )
        ax.plot(at(times), observed.values[rows.searchsorted(times)], "v", color=plots.MEANS, label="alarm", zorder=5)
        plots.mark_changes(ax, at, changes, intervals, "95% interval", plots.CHANGES, times > 0)
    found = counted(len(alarms), "alarm") if alarms else "no alarm so far"
    title = f"The {change}{f' of {observed.name}' * bool(observed.name)}: {found}"
    plots.caption(ax, title, plots.entries_of(ax), warning)
    return figure
