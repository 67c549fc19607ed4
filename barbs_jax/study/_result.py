"""A study's figures, as a tidy frame, tables and plots."""

from collections.abc import Iterator, Mapping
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
from barbs_jax.study._grid import BLOCK, Unit
from barbs_jax.study._scoring import Arrays, summarise
from barbs_jax.study._sweeps import Swept

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["noise", "scenario", "n", "method", "measure", "value", "se", "replications"]
_HEADINGS = {"s_star": "s*", "mad": "MAD", "ari": "ARI"}


def _cell(measure: str, value: float, error: float) -> str:
    digits = 1 if measure.removeprefix("paper_").startswith("length") else 2 if measure in ("found", "mad") else 3
    return "" if np.isnan(value) else f"{value:.{digits}f}" + ("" if np.isnan(error) else f" ({error:.{digits}f})")


def _pivot(frame: pd.DataFrame, rows: list[str], column: str, names: Mapping[str, str]) -> list[list[str]]:
    """Return a table of figures with their standard errors, in the order of the grid."""
    headings = list(frame[column].unique())
    table = [
        [
            *(names.get(row, row) for row in rows),
            *(_HEADINGS.get(name, name.replace("_", " ")) if column == "measure" else name for name in headings),
        ]
    ]
    for labels, group in frame.groupby(rows, sort=False):
        cells = dict(zip(group[column], map(_cell, group["measure"], group["value"], group["se"]), strict=True))
        table.append([*map(str, labels), *(cells.get(name, "") for name in headings)])
    return table


def _sweeps(frame: pd.DataFrame, axes: tuple[str, ...]) -> list[tuple[str, str]]:
    """Return each of some axes that is swept, with its parameter."""
    pairs = ((axis, Swept.of(label).parameter) for axis in axes for label in frame[axis].unique())
    return list(dict.fromkeys((axis, parameter) for axis, parameter in pairs if parameter))


def _along(frame: pd.DataFrame, axis: str, parameter: str) -> pd.DataFrame:
    """Return the rows of one sweep, with its parameter as a column and out of their labels."""
    labels = pd.DataFrame(map(Swept.of, frame[axis]), frame.index, Swept._fields)
    return frame.assign(**{axis: labels["name"], parameter: labels["value"]})[labels["parameter"] == parameter]


def _in_panels(frame: pd.DataFrame, *along: str) -> pd.DataFrame:
    """Add the title of each row's panel: its noise, and its scenario and length if those differ."""
    title = frame["noise"]
    for axis, prefix in ("scenario", ", "), ("n", ", n = "):
        title = title + prefix + frame[axis].astype(str) if axis not in along and frame[axis].nunique() > 1 else title
    return frame.assign(panel=title)


class StudyResult:
    """Every figure of a study with its Monte Carlo standard error. It is built from the frame of `to_frame`."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame[_COLUMNS].astype(dict.fromkeys(("noise", "scenario", "method"), str)).reset_index(drop=True)
        self._units: dict[Unit, tuple[Arrays, Arrays]] = {}  # what was found in each, and its scores

    @classmethod
    def _of(cls, units: dict[Unit, tuple[Arrays, Arrays]]) -> "StudyResult":
        cells: dict[tuple[Any, ...], list[Arrays]] = {}
        for unit, (_, scores) in units.items():
            cells.setdefault((*unit[:3], unit.method), []).append(scores)
        rows = [(*cell, *row) for cell, blocks in cells.items() for row in summarise(blocks)]
        result = cls(pd.DataFrame(rows, columns=_COLUMNS))
        result._units = units
        return result

    def to_frame(self) -> pd.DataFrame:
        """Return one row per figure: noise, scenario, n, method, measure, value, se and replications.

        Each parameter that was swept has a column after those.
        """
        frame = self._frame.copy()
        for axis, parameter in _sweeps(frame, ("noise", "scenario", "method")):
            rows, name = _along(self._frame, axis, parameter), f"{axis}_" * (parameter in _COLUMNS) + parameter
            frame.loc[rows.index, name] = rows[parameter]
        return frame

    def replications(self) -> pd.DataFrame:
        """Return one row per replication and method: its changepoints, any intervals, the truth, and each measure."""
        if not self._units:
            raise ValueError("A result that was made from a frame has no replications. Run the study on its folder.")
        frames = []
        for unit, (arrays, scores) in self._units.items():
            used, labels = arrays["found"] < unit.n, {name: getattr(unit, name) for name in _COLUMNS[:4]}
            own = {
                "replication": unit.block * BLOCK + np.arange(len(used)),
                "changepoints": [row[kept] for row, kept in zip(arrays["found"], used, strict=True)],
                "intervals": [row[kept] for row, kept in zip(arrays.get("intervals", []), used, strict=False)] or None,
                "truth": [row[row < unit.n] for row in arrays["truth"]],
            }
            frames.append(pd.DataFrame(labels | own | scores))
        return pd.concat(frames, ignore_index=True)

    def to_csv(self, path: str | Path) -> None:
        """Write the frame, whole or not at all."""
        write_atomically(Path(path), csv_table([_COLUMNS, *self._frame.itertuples(index=False)]).encode())

    def _tables(self, measures: tuple[str, ...] = ()) -> Iterator[tuple[str, list[list[str]], int]]:
        """Yield titled tables, each with its number of columns of labels. A sweep's values share one."""
        frame = self._frame
        if unknown := set(measures) - set(frame["measure"]):
            raise ValueError(f"There is no measure {min(unknown)!r}. Use {', '.join(frame['measure'].unique())}.")
        frame = frame[frame["measure"].isin(measures)] if measures else frame
        labels = {axis: frame[axis].map(Swept.of) for axis in ("scenario", "noise")}
        frame = frame.assign(**{axis: own.map(lambda each: each.name) for axis, own in labels.items()})
        frame = frame.assign(
            **{f"{axis} at": own.map(lambda each: f"{each.value:.12g}") for axis, own in labels.items()}
        )
        frame = frame.assign(
            **{f"{axis} by": own.map(lambda each: each.parameter or "") for axis, own in labels.items()}
        )
        for (scenario, swept), whole in frame.groupby(["scenario", "scenario by"], sort=False):
            if set(whole["measure"]) - {"found"} == {"false_alarm"}:
                alarms, rows = whole[whole["measure"] == "false_alarm"], ["scenario at"] * bool(swept) + ["noise", "n"]
                alarms = alarms.assign(noise=self._frame["noise"])
                yield (
                    f"False alarms, scenario {scenario}",
                    _pivot(alarms, rows, "method", {"scenario at": swept}),
                    len(rows),
                )
                continue
            # The paper's own scenarios are also scored as it does.
            whole = whole[~whole["measure"].str.startswith("paper_") | (scenario in ("a", "b") or bool(measures))]  # noqa: PLW2901
            for (noise, varied), part in whole.groupby(["noise", "noise by"], sort=False):
                names = {"scenario at": swept, "noise at": varied}
                rows, title = [*filter(names.get, names), "n", "method"], f"Scenario {scenario}, {noise} noise"
                of_intervals = part["measure"].str.fullmatch(r"(paper_)?(coverage|length)_\d+")
                is_wide = not measures and part["measure"][of_intervals].nunique() > 2
                for more, own in (
                    {"": part[~of_intervals], ": intervals": part[of_intervals]}.items() if is_wide else [("", part)]
                ):
                    yield title + more, _pivot(own, rows, "measure", names), len(rows)

    def to_markdown(self, *measures: str) -> str:
        """Return the tables in Markdown, with standard errors in brackets: of some measures, or of all."""
        return "\n".join(
            f"### {markdown_text(title)}\n\n{markdown_table(rows)}" for title, rows, _ in self._tables(measures)
        )

    def to_latex(self, *measures: str) -> str:
        """Do the same in LaTeX. They need the booktabs package."""
        return "\n".join(latex_table(title, rows, left) for title, rows, left in self._tables(measures))

    def plot_false_alarms(self, *, alpha: float = 0.05) -> "Figure":
        """Plot each method's false alarm rate against n, one panel per noise, with bars of two standard errors."""
        from barbs_jax.study._plots import against_length

        return against_length(_in_panels(self._false_alarms(), "n"), alpha)

    def plot_size(self) -> "Figure":
        """Plot false alarm rates against the nominal level, for the methods that were swept over ``alpha``."""
        from barbs_jax.study._plots import against_level

        if (alarms := _along(self._false_alarms(), "method", "alpha")).empty:
            raise ValueError(
                'A plot of size needs methods at several levels, as in sweep("barbs", alpha=[0.01, 0.05]).'
            )
        return against_level(_in_panels(alarms))

    def plot_power(self, measure: str = "power") -> "Figure":
        """Plot the share of runs with any change found, or another measure, against the parameter that was swept."""
        from barbs_jax.study._plots import against_parameter

        figures = self._frame[self._frame["measure"].isin([measure, *["false_alarm"] * (measure == "power")])]
        for axis, parameter in _sweeps(figures[figures["measure"] == measure], ("scenario", "noise", "method")):
            return against_parameter(_in_panels(_along(figures, axis, parameter)), parameter, measure)
        raise ValueError(
            f"The study has no sweep with the measure {measure!r}. Give scenarios=sweep(step, jump=[0, 1])."
        )

    def _false_alarms(self) -> pd.DataFrame:
        if (alarms := self._frame[self._frame["measure"] == "false_alarm"]).empty:
            raise ValueError('The study has no false alarms to plot. Add the scenario "null".')
        return alarms

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{printable(title)}\n{plain_table(rows, left=range(left))}" for title, rows, left in self._tables()
        )

    def _repr_html_(self) -> str:
        return "".join(html_report(title, rows, []) for title, rows, _ in self._tables())
