"""The results of ``barbs detect`` as text and pictures. A result is a `Detection` or a `WindowScan`."""

import io
import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from barbs_jax._api.detection import Detection
from barbs_jax._api.window_scan import WindowScan
from barbs_jax._cli.destinations import picture_format
from barbs_jax._display import overview, summary
from barbs_jax._display.table_formats import Rows, csv_table, plain_table
from barbs_jax._results import tabulation
from barbs_jax._text import worded

MOST_PANELS, _MOST_LISTED = 24, 50


class Report(NamedTuple):
    """The results by name, and why other series have none."""

    results: dict[str, Any]
    errors: dict[str, str]
    ranking: overview.Ranking | None = None  # if they are a batch
    screening: Callable[[], dict[str, Any]] = dict  # what JSON says of a batch's false discovery rate


def _newest(stored: Iterable[dict[str, Any]]) -> int:
    return max((result["format_version"] for result in stored), default=1)


def _as_json(report: Report) -> str:
    results, errors, ranking, screening = report
    first = next(iter(results.values()), None)
    if ranking and (len(results) + len(errors) > 1 or ranking.fdr):
        columns = {name: result.to_dict() for name, result in results.items()}
        data = {"format_version": _newest(columns.values()), "columns": columns, "errors": errors} | screening()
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


def _rows(report: Report, table: Callable[[Detection], dict[str, Any]]) -> list[list[Any]]:
    """Return a header, and then the rows of one table of each result."""

    def tables() -> Iterator[dict[str, Any]]:
        ranking = report.ranking
        for name, result in report.results.items():
            for each in result.results.values() if isinstance(result, WindowScan) else [result]:
                count = len(next(iter((columns := table(each)).values())))
                chosen: dict[str, Any] = {"change": [each.change] * count} if each._chosen else {}
                chosen |= {"qvalue": [ranking.qvalues.get(name)] * count} if ranking and ranking.fdr else {}
                yield {"column": [name] * count, "window": [each.window] * count} | columns | chosen

    whole = overview.stacked(tables())
    return [list(whole), *map(list, zip(*whole.values(), strict=True))]


def expectation(ranking: overview.Ranking) -> str:
    """Return how many false alarms to expect in a batch."""
    return worded(ranking.expectation(len(ranking.changed)), flags=True)


def overview_of(report: Report, most: int) -> tuple[str, Rows, list[str]] | None:
    """Return the headline, the table and the notes that come before the results of several series; None for one."""
    results, errors, ranking, _ = report
    if ranking is None or len(results) + len(errors) < 2:
        return None
    rows, changed = (
        overview.rows(results, errors, ranking, most),
        sum(len(each.changepoints) > 0 for each in results.values()),
    )
    left_out = len(results) + len(errors) + 1 - len(rows)
    notes = [f"{left_out:,} more series are not shown. --output changes.csv has every change."] * bool(left_out)
    return f"Changes in {changed:,} of {len(results):,} series", rows, [*notes, expectation(ranking)]


def in_detail(report: Report, most: int) -> dict[str, Any]:
    """Return the results; of too many, or of a screened batch, those with the surest changes."""
    results, _, ranking, _ = report
    if ranking is None or (len(results) <= most and ranking.fdr is None):
        return results
    return {name: results[name] for name in ranking.changed[:most]}


def as_workbook(report: Report, notes: list[str]) -> bytes:
    """Return the changes, the segments, and the notes and warnings, each on a sheet."""
    from barbs_jax._display.workbook import workbook

    sheets = {"changes": _rows(report, _changes), "segments": _rows(report, _segments)}
    return workbook(sheets | {"notes": ([note] for note in notes)})


def as_text(report: Report, form: str) -> str:
    """Return the results as json or csv, or else as plain text."""
    if form == "json":
        return _as_json(report)
    if form == "csv":
        return csv_table(_rows(report, _changes))
    parts = []
    if several := overview_of(report, _MOST_LISTED):
        headline, rows, notes = several
        parts += [headline, plain_table(rows, overview.flush_left(rows)), "\n".join(notes)]
    for each in in_detail(report, _MOST_LISTED).values():
        parts.append(repr(each) if isinstance(each, WindowScan) else summary.as_text(each, flags=True))
    return "\n\n".join(parts) + "\n"


def plotted(result: Any, ax: Any = None, *, captioned: bool = True) -> Any:
    """Return the figure of a result, with any warning in the command's words if it is to have a caption."""
    from barbs_jax._display.drawing import draw

    return (
        result.plot(ax) if isinstance(result, WindowScan) else draw(result, ax, flags=True, captioned=captioned)
    ).figure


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


def pictures(report: Report, plot: Path | None, plot_tests: Path | None) -> dict[Path, bytes]:
    """Return the content of each picture that was asked for. That of a screened batch shows its strongest series.

    If none of those has changed, it shows the first few of the others.
    """
    results = report.results
    if report.ranking and report.ranking.fdr:
        results = in_detail(report, MOST_PANELS) or dict(islice(results.items(), MOST_PANELS))
    if not results or not (plot or plot_tests):
        return {}
    draw_off_screen()
    from barbs_jax._display.plots import new_figure

    first, made = next(iter(results.values())), {}
    if plot and len(results) > MOST_PANELS:
        raise ValueError(f"--plot shows up to {MOST_PANELS} series. Choose fewer with --column or --where.")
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
