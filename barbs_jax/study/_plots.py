"""A study's rates against a length, a parameter or the nominal level, with bars of two standard errors."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from barbs_jax._display.plots import literal, new_figure


def _panels(rates: pd.DataFrame, along: str, label: str) -> tuple[Figure, dict[str, Any]]:
    """Draw a panel for each value of the column ``panel``, with a line for each method. Also return those lines."""
    panels, methods, handles = rates.groupby("panel", sort=False), list(rates["method"].unique()), {}
    columns, styles = min(4, len(panels)), dict(zip(methods, enumerate(cycle("osD^vP*X")), strict=False))
    figure = new_figure(max(6, 2.9 * columns), 2.7 * (rows := -(-len(panels) // columns)) + 0.6)
    for number, (title, panel) in enumerate(panels, start=1):
        ax = figure.add_subplot(rows, columns, number)
        for method, line in panel.sort_values(along, kind="stable").groupby("method", sort=False):
            style: dict[str, Any] = {"color": f"C{styles[method][0]}", "marker": styles[method][1], "ms": 4, "lw": 1}
            handles[literal(method)] = ax.errorbar(line[along], line["value"], 2 * line["se"], **style)
        ax.set(xlabel=literal(along), title=literal(title))
    figure.supylabel(label, size="medium")
    return figure, handles


def _with_legend(figure: Figure, handles: dict[str, Any]) -> Figure:
    columns = 2 * max(min(len(figure.axes), 4), 2)
    figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=columns, frameon=False)
    return figure


def against_length(alarms: pd.DataFrame, alpha: float) -> Figure:
    """Draw false alarms against n."""
    (figure, handles), lengths = _panels(alarms, "n", "false alarm rate"), sorted(alarms["n"].unique())
    for ax in figure.axes:
        handles[f"nominal {alpha:g}"] = ax.axhline(alpha, color="black", linestyle="--", linewidth=1)
        # A square-root scale shows rates near alpha and near 1 together.
        ax.set_yscale(
            "function", functions=(lambda rate: np.sign(rate) * np.sqrt(np.abs(rate)), lambda root: root * np.abs(root))
        )
        ax.set(xscale="log", ylim=(0, 1.1))
        ax.set_xticks(lengths, map(str, lengths))
        ax.set_yticks([0, 0.05, 0.2, 0.5, 1], ["0", "0.05", "0.2", "0.5", "1"])
        ax.minorticks_off()
    return _with_legend(figure, handles)


def against_parameter(figures: pd.DataFrame, parameter: str, measure: str) -> Figure:
    """Draw a measure against a parameter."""
    figure, handles = _panels(figures, parameter, literal(measure))
    for ax in figure.axes if figures["value"].between(0, 1).all() else ():
        ax.set_ylim(-0.02, 1.02)
    return _with_legend(figure, handles)


def against_level(alarms: pd.DataFrame) -> Figure:
    """Draw false alarms against the level that was asked for."""
    figure, handles = _panels(alarms, "alpha", "false alarm rate")
    for ax in figure.axes:
        handles["nominal"] = ax.axline((0, 0), slope=1, color="black", linestyle="--", linewidth=1)
        ax.set(xlim=(0, None), ylim=(0, max(ax.get_ylim()[1], ax.get_xlim()[1])), xlabel="nominal level")
    return _with_legend(figure, handles)
