"""The results of ``barbs detect`` as text and pictures. A result is a `Detection` or a `WindowScan`."""

import io
import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from barbs_jax._api.detection import Detection
from barbs_jax._api.window_scan import WindowScan
from barbs_jax._cli.destinations import picture_format
from barbs_jax._display import overview, summary
from barbs_jax._display.table_formats import Rows, csv_table, plain_table
from barbs_jax._results import tabulation
from barbs_jax._text import worded

_MOST_PANELS, _MOST_LISTED = 24, 50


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
    return tabulation.change_columns(result, result._axis.as_json)


def _segments(result: Detection) -> dict[str, Any]:
    return tabulation.flattened(result, tabulation.segment_columns(result, result._axis.as_json))


def _rows(results: dict[str, Any], table: Callable[[Detection], dict[str, Any]]) -> list[list[Any]]:
    """Return a header, and then the rows of one table of each result."""

    def tables() -> Iterator[dict[str, Any]]:
        for name, result in results.items():
            for each in result.results.values() if isinstance(result, WindowScan) else [result]:
                count = len(next(iter((columns := table(each)).values())))
                chosen = {"change": [each.change] * count} if each._chosen else {}
                yield {"column": [name] * count, "window": [each.window] * count} | columns | chosen

    whole = overview.stacked(tables())
    return [list(whole), *map(list, zip(*whole.values(), strict=True))]


def expectation(results: dict[str, Detection]) -> str:
    """Return how many false alarms to expect among some results."""
    return worded(overview.expectation(len(results), next(iter(results.values())).alpha), flags=True)


def overview_of(results: dict[str, Any], errors: dict[str, str], most: int) -> tuple[str, Rows, list[str]]:
    """Return the headline, the table and the notes that come before the results of several series."""
    rows, notes = overview.rows(results, errors, most)
    changed = sum(len(result.changepoints) > 0 for result in results.values())
    return f"Changes in {changed:,} of {len(results):,} series", rows, [*notes, expectation(results)]


def in_detail(results: dict[str, Any], most: int) -> dict[str, Any]:
    """Return the results, or of too many those with the surest changes."""
    if len(results) <= most:
        return results
    changed = [name for name, result in results.items() if len(result.changepoints)]
    return {name: results[name] for name in sorted(changed, key=lambda name: results[name].pvalues.min())[:most]}


def as_workbook(results: dict[str, Any], notes: list[str]) -> bytes:
    """Return the changes, the segments, and the notes and warnings, each on a sheet."""
    from barbs_jax._display.workbook import workbook

    sheets = {"changes": _rows(results, _changes), "segments": _rows(results, _segments)}
    return workbook(sheets | {"notes": ([note] for note in notes)})


def report(results: dict[str, Any], errors: dict[str, str], form: str) -> str:
    """Return the results as json or csv, or else as plain text."""
    if form == "json":
        return _as_json(results, errors)
    if form == "csv":
        return csv_table(_rows(results, _changes))
    parts = []
    if len(results) + len(errors) > 1:
        headline, rows, notes = overview_of(results, errors, _MOST_LISTED)
        left = [at for at, name in enumerate(rows[0]) if name not in ("values", "changes")]
        parts += [headline, plain_table(rows, left), "\n".join(notes)]
    for each in in_detail(results, _MOST_LISTED).values():
        parts.append(repr(each) if isinstance(each, WindowScan) else summary.as_text(each, flags=True))
    return "\n\n".join(parts) + "\n"


def plotted(result: Any, ax: Any = None) -> Any:
    """Return the figure of a result, with any warning in the command's words."""
    from barbs_jax._display.drawing import draw

    return (result.plot(ax) if isinstance(result, WindowScan) else draw(result, ax, flags=True)).figure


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
    from barbs_jax._display.plots import new_figure

    first, made = next(iter(results.values())), {}
    if plot and len(results) > _MOST_PANELS:
        raise ValueError(f"--plot shows up to {_MOST_PANELS} series. Choose fewer with --column or --where.")
    if plot and len(results) == 1:
        made[plot] = rendered(plotted(first), plot)
    elif plot:
        figure = new_figure(9, 3.2 * len(results))
        for ax, result in zip(figure.subplots(len(results)), results.values(), strict=True):
            plotted(result, ax)
        made[plot] = rendered(figure, plot)
    if plot_tests:
        made[plot_tests] = rendered(first.plot_tests(), plot_tests)
    return made
