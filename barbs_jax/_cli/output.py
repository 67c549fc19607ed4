"""The results of ``barbs detect`` as text and pictures. A result is a `Detection` or a `WindowScan`."""

import io
import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from barbs_jax._cli.destinations import picture_format
from barbs_jax._edges.text import csv_table
from barbs_jax._results import summary, tabulation
from barbs_jax._results.detection import Detection
from barbs_jax._results.windows import WindowScan

_MOST_PANELS = 24


def _newest(stored: Iterable[dict[str, Any]]) -> int:
    return max((result["format_version"] for result in stored), default=1)


def _as_json(results: dict[str, Any], errors: dict[str, str]) -> str:
    first = next(iter(results.values()), None)
    if len(results) + len(errors) > 1:
        columns = {name: result.to_dict() for name, result in results.items()}
        data = {"format_version": _newest(columns.values()), "columns": columns, "errors": errors}
    elif isinstance(first, WindowScan):
        scans = [result.to_dict() for result in first.results.values()]
        data = {"format_version": _newest(scans), "automatic_window": first.automatic, "windows": scans}
    else:
        data = next(iter(results.values())).to_dict()
    return json.dumps(data, indent=1, allow_nan=False) + "\n"


def _changes(result: Detection) -> dict[str, Any]:
    return tabulation.change_columns(result, result._axis.plain)


def _segments(result: Detection) -> dict[str, Any]:
    return tabulation.flattened(result, tabulation.segment_columns(result, result._axis.plain))


def _rows(results: dict[str, Any], table: Callable[[Detection], dict[str, Any]]) -> Iterator[list[Any]]:
    """Yield a header, and then the rows of one table of each result."""
    header = None
    for name, result in results.items():
        for each in result.results.values() if isinstance(result, WindowScan) else [result]:
            columns = table(each)
            if header is None:
                yield (header := ["column", "window", *columns])
            yield from ([name, each.window, *row] for row in zip(*columns.values(), strict=True))


def as_workbook(results: dict[str, Any], notes: list[str]) -> bytes:
    """Return the changes, the segments, and the notes and warnings, each on a sheet."""
    from barbs_jax._edges.workbook import workbook

    sheets = {"changes": _rows(results, _changes), "segments": _rows(results, _segments)}
    return workbook(sheets | {"notes": ([note] for note in notes)})


def report(results: dict[str, Any], errors: dict[str, str], form: str) -> str:
    """Return the results as json, csv or html, or else as plain text."""
    if form == "json":
        return _as_json(results, errors)
    if form == "csv":
        return csv_table(_rows(results, _changes))
    if form == "html":
        parts = (
            each._repr_html_() if isinstance(each, WindowScan) else summary.as_html(each) for each in results.values()
        )
        return '<!doctype html>\n<meta charset="utf-8">\n<title>Change points</title>\n' + "\n".join(parts) + "\n"
    return (
        "\n\n".join(repr(each) if isinstance(each, WindowScan) else summary.as_text(each) for each in results.values())
        + "\n"
    )


def rendered(figure: Any, path: Path) -> bytes:
    """Return a figure in the format of a path, and close it."""
    from matplotlib import pyplot

    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=picture_format(path), dpi=130)
    pyplot.close(figure)
    return buffer.getvalue()


def draw_off_screen() -> None:
    """Make matplotlib draw without a display."""
    import matplotlib

    matplotlib.use("Agg")


def pictures(results: dict[str, Any], plot: Path | None, plot_tests: Path | None) -> dict[Path, bytes]:
    """Return the content of each picture that was asked for."""
    if not results or not (plot or plot_tests):
        return {}
    draw_off_screen()
    from barbs_jax._edges.plots import new_figure

    first, made = next(iter(results.values())), {}
    if plot and len(results) > _MOST_PANELS:
        raise ValueError(f"--plot shows up to {_MOST_PANELS} columns. Choose fewer with --column.")
    if plot and len(results) == 1:
        made[plot] = rendered(first.plot().figure, plot)
    elif plot:
        figure = new_figure(9, 2.6 * len(results))
        for ax, result in zip(figure.subplots(len(results)), results.values(), strict=True):
            result.plot(ax)
        made[plot] = rendered(figure, plot)
    if plot_tests:
        made[plot_tests] = rendered(first.plot_tests(), plot_tests)
    return made
