"""The plot of a watch: its history, the values since in their band, and each alarm with the change behind it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from barbs_jax._display import plots
from barbs_jax._inputs.observed import Observed
from barbs_jax._text import counted

_HISTORY, _EXPECTED = "#eef1f4", "#cfe3f3"


def plot_watch(
    ax: Axes,
    observed: Observed,
    history: int,
    bands: Sequence[tuple[float, float]],
    alarms: Sequence[Any],
    change: str,
    warning: str | None,
) -> None:
    """Draw a series whose first so many rows were the history, with the range that was expected of each later value."""
    shown = plots.extremes(observed.values)
    at, rows = plots.locator(observed.axis, ax), observed.present(np.arange(observed.axis.length))
    ax.plot(at(rows[shown]), observed.values[shown], color=plots.SERIES, linewidth=0.8, label="series")
    ax.axvspan(*at([0, history]), color=_HISTORY, label="history", zorder=0)
    if bands:
        low, high = np.clip(np.transpose(bands), 0 if observed.values.min() >= 0 else -np.inf, np.inf)
        kept, new = np.union1d(plots.extremes(low), plots.extremes(high)), rows[rows >= history]
        ax.set_ylim(ax.get_ylim())
        ax.fill_between(at(new[kept]), low[kept], high[kept], color=_EXPECTED, lw=0, label="expected, 95%", zorder=1)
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
