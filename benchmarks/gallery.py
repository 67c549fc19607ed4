"""What ``change="auto"`` makes of every series in a folder, on one page: ``python benchmarks/gallery.py FOLDER``.

Real series have no agreed answer, so the test is whether each answer agrees with its plot. The printed lines help to
find the bad ones: a fit whose squared error is above a constant's, or that leaves the range of the values.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import barbs_jax as bx
from barbs_jax._reading.request import Request
from barbs_jax._reading.series import read_data

PANEL = 6.0, 2.5  # inches
REACH = 0.1  # of the values' range: a line through noisy values may end a little beyond them
LINE = "{:32} {:>6} {:8} {:16} {:>7} {:>6} {:>8} {:>7}"


def read_folder(folder: Path) -> Iterator[tuple[str, pd.Series]]:
    """Yield each numeric column of each file, as the command line reads it. Say which cannot be read."""
    for path in sorted(each for each in folder.iterdir() if each.is_file()):
        try:
            columns = read_data(str(path), Request(column=["all"], missing="drop"), []).series
        except ValueError as error:
            columns = {path.stem: error}
        for column, series in columns.items():
            name = path.stem if len(columns) == 1 else f"{path.stem}: {column}"
            if isinstance(series, ValueError):
                print(f"{name} was left out: {series}", file=sys.stderr)
            else:
                yield name, series


def error_ratio(x: np.ndarray, fit: np.ndarray) -> float:
    """Return a fit's squared error over that of the best constant."""
    return float(np.nanmean((x - fit) ** 2) / (np.nanvar(x) or np.inf))


def stays_in_range(x: np.ndarray, fit: np.ndarray) -> bool:
    """Return whether a fit stays within reach of the values, wherever there is one."""
    present = ~np.isnan(x)
    low, high, reach = x[present].min(), x[present].max(), REACH * np.ptp(x[present])
    return bool(np.all((low - reach <= fit[present]) & (fit[present] <= high + reach)))


def show(name: str, series: pd.Series, ax: Axes, options: dict[str, Any]) -> str:
    """Draw one series' answer, and return its line. A refusal is shown in its place."""
    started = time.perf_counter()
    try:
        result = bx.detect(series, missing="drop", **options)
    except ValueError as error:
        ax.plot(series.to_numpy(), color="grey")
        ax.set_title(f"{name}: refused", loc="left", fontsize=10, color="red")
        return f"{name:32} refused: {error}"
    seconds = time.perf_counter() - started
    x, fit = series.to_numpy(float), result.fitted()
    season = ", ".join(f"{period:.5g}" for period in np.atleast_1d(result.season or [])) or "none"
    proved, unproved = int(result.significant.sum()), int((~result.significant).sum()) + len(result.turns)
    changes = f"{proved}+{unproved}" if unproved else str(proved)

    result.plot(ax)
    if legend := ax.get_legend():
        legend.remove()
    ax.set(title="", xlabel="", ylabel="")
    ax.set_title(f"{name}: {result.change}, season {season}, changes {changes}", loc="left", fontsize=10)
    ax.tick_params(labelsize=8)
    ratio, in_range = f"{error_ratio(x, fit):.3f}", "yes" if stays_in_range(x, fit) else "NO"
    return LINE.format(name, result.n, str(result.change), season, changes, ratio, in_range, f"{seconds:.2f}")


def draw_page(named: Sequence[tuple[str, pd.Series]], path: Path, options: dict[str, Any]) -> None:
    """Draw some series on a page that is about square, and print a line for each."""
    columns = math.ceil(math.sqrt(len(named) * PANEL[1] / PANEL[0]))
    rows = math.ceil(len(named) / columns)
    figure = Figure(figsize=(columns * PANEL[0], rows * PANEL[1]), layout="constrained")
    for place, (name, series) in enumerate(named, 1):
        print(show(name, series, figure.add_subplot(rows, columns, place), options), flush=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"wrote {path}", flush=True)


def _count_or_auto(text: str) -> int | str:
    return text if text == "auto" else int(text)


def main() -> None:
    """Draw the folder's series. Turns, and changes that are not significant, are counted after a plus sign."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path("gallery.png"))
    parser.add_argument("--n-changes", type=_count_or_auto, help="a number, or auto for the main turns")
    parser.add_argument("--per-page", type=int, metavar="N", help="draw N series to an image, and number the images")
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder.")
    if arguments.per_page is not None and arguments.per_page < 1:
        parser.error("--per-page must be 1 or more.")
    if not (named := list(read_folder(arguments.folder))):
        parser.error(f"{arguments.folder} holds no series that can be read.")

    size, output = arguments.per_page or len(named), arguments.output
    print(LINE.format("series", "n", "kind", "season", "changes", "error", "in range", "seconds"))
    for page, first in enumerate(range(0, len(named), size), 1):
        path = output if size >= len(named) else output.with_stem(f"{output.stem}-{page}")
        draw_page(named[first : first + size], path, {"n_changes": arguments.n_changes})


if __name__ == "__main__":
    bx.use_cache(False)
    main()
