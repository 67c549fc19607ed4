"""A study's figures, as a tidy frame, tables and a plot."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from barbs_jax._display.table_formats import (
    csv_table,
    html_report,
    latex_table,
    markdown_table,
    markdown_text,
    plain_table,
)
from barbs_jax._files import write_atomically
from barbs_jax._text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["noise", "scenario", "n", "method", "measure", "value", "se", "replications"]
_HEADINGS = {"s_star": "s*", "mad": "MAD", "ari": "ARI"}


def _cell(measure: str, value: float, error: float) -> str:
    digits = 1 if measure.startswith("length") else 2 if measure in ("found", "mad") else 3
    return "" if np.isnan(value) else f"{value:.{digits}f}" + ("" if np.isnan(error) else f" ({error:.{digits}f})")


def _pivot(frame: pd.DataFrame, rows: list[str], column: str) -> list[list[str]]:
    """Return a table of figures with their standard errors, in the order of the grid."""
    headings = list(frame[column].unique())
    table = [
        [*rows, *(_HEADINGS.get(name, name.replace("_", " ")) if column == "measure" else name for name in headings)]
    ]
    for labels, group in frame.groupby(rows, sort=False):
        cells = dict(zip(group[column], map(_cell, group["measure"], group["value"], group["se"]), strict=True))
        table.append([*map(str, labels), *(cells.get(name, "") for name in headings)])
    return table


class StudyResult:
    """Every figure of a study with its Monte Carlo standard error. It is built from the frame of `to_frame`."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame[_COLUMNS].copy()

    @classmethod
    def _from_rows(cls, rows: list[tuple[Any, ...]]) -> "StudyResult":
        return cls(pd.DataFrame(rows, columns=_COLUMNS))

    def to_frame(self) -> pd.DataFrame:
        """Return one row per figure: noise, scenario, n, method, measure, value, se and replications."""
        return self._frame.copy()

    def to_csv(self, path: str | Path) -> None:
        """Write the frame, whole or not at all."""
        write_atomically(Path(path), csv_table([_COLUMNS, *self._frame.itertuples(index=False)]).encode())

    def _tables(self) -> Iterator[tuple[str, list[list[str]]]]:
        """Yield titled tables, each with two columns of labels."""
        for scenario, frame in self._frame.groupby("scenario", sort=False):
            alarms = frame[frame["measure"] == "false_alarm"]
            of_intervals = frame["measure"].str.startswith(("coverage", "length"))
            if len(alarms):
                yield f"False alarms, scenario {scenario}", _pivot(alarms, ["noise", "n"], "method")
                continue
            shown = frame[of_intervals if scenario in ("a", "b") and of_intervals.any() else ~of_intervals]
            for noise, part in shown.groupby("noise", sort=False):
                yield f"Scenario {scenario}, {noise} noise", _pivot(part, ["n", "method"], "measure")

    def to_markdown(self) -> str:
        """Return the tables in Markdown, with standard errors in brackets."""
        return "\n".join(f"### {markdown_text(title)}\n\n{markdown_table(rows)}" for title, rows in self._tables())

    def to_latex(self) -> str:
        """Return the tables in LaTeX, with standard errors in brackets. They need the booktabs package."""
        return "\n".join(latex_table(title, rows, left=2) for title, rows in self._tables())

    def plot_false_alarms(self, *, alpha: float = 0.05) -> "Figure":
        """Plot each method's false alarm rate against n, one panel per noise, with bars of two standard errors."""
        from barbs_jax._display.plots import literal, new_figure

        alarms = self._frame[self._frame["measure"] == "false_alarm"]
        if alarms.empty:
            raise ValueError('The study has no false alarms to plot. Add the scenario "null".')
        panels = alarms.groupby(["noise", "scenario"], sort=False)
        columns = min(4, len(panels))
        rows, lengths = -(-len(panels) // columns), sorted(alarms["n"].unique())
        figure = new_figure(max(6, 2.9 * columns), 2.7 * rows + 0.6)
        for number, ((noise, _), panel) in enumerate(panels, start=1):
            ax = figure.add_subplot(rows, columns, number)
            handles: list[Any] = []
            for (_, line), marker in zip(
                panel.sort_values("n", kind="stable").groupby("method", sort=False), cycle("osD^vP*X")
            ):
                handles.append(ax.errorbar(line["n"], line["value"], 2 * line["se"], marker=marker, ms=4, lw=1))
            handles.append(ax.axhline(alpha, color="black", linestyle="--", linewidth=1))
            # A square-root scale shows rates near alpha and near 1 together.
            ax.set_yscale(
                "function",
                functions=(lambda rate: np.sign(rate) * np.sqrt(np.abs(rate)), lambda root: root * np.abs(root)),
            )
            ax.set(xscale="log", ylim=(0, 1.1), xlabel="n", title=literal(noise))
            ax.set_xticks(lengths, map(str, lengths))
            ax.set_yticks([0, 0.05, 0.2, 0.5, 1], ["0", "0.05", "0.2", "0.5", "1"])
            ax.minorticks_off()
        figure.supylabel("false alarm rate", size="medium")
        names = [*map(literal, alarms["method"].unique()), f"nominal {alpha:g}"]
        figure.legend(handles, names, loc="outside upper center", ncols=2 * max(columns, 2), frameon=False)
        return figure

    def __repr__(self) -> str:
        return "\n\n".join(f"{printable(title)}\n{plain_table(rows, left=(0, 1))}" for title, rows in self._tables())

    def _repr_html_(self) -> str:
        return "".join(html_report(title, rows, []) for title, rows in self._tables())
