"""The report: one web page that needs no other file. Everything from the user is escaped, and no script can run."""

import base64
import html
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from barbs_jax import __version__
from barbs_jax._api.window_scan import WindowScan
from barbs_jax._cli import output
from barbs_jax._display import summary
from barbs_jax._display.table_formats import Rows, html_table
from barbs_jax._text import printable, worded

_MOST_SECTIONS, _MOST_ROWS = 24, 1000
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem; margin: auto;
       padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.25rem; margin-top: 2rem } h3 { font-size: 1rem; margin-bottom: .3rem }
img { width: 100% }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd } th { border-color: #555 }
.warning { background: #fff4e5; border-left: 4px solid #b3261e; padding: .5rem .8rem }
pre { background: #f3f4f6; padding: .7rem; white-space: pre-wrap }
footer { color: #555; margin-top: 2rem; font-size: .9rem }
"""
_READING = (
    "Each change is dated by its first new value. Its p-value is the chance that noise alone would look as much like a "
    "change, and its interval says where it may really lie."
)


def _tag(name: str, text: str, style: str = "") -> str:
    return f"<{name}{style and f' class={style}'}>{html.escape(printable(text))}</{name}>"


def _table(rows: Rows) -> str:
    more = _tag("p", f"The first {_MOST_ROWS:,} of {len(rows) - 1:,} rows.") if len(rows) > _MOST_ROWS + 1 else ""
    return f"<div class=wide tabindex=0>{html_table(rows[: _MOST_ROWS + 1])}</div>{more}"


def _picture(result: Any, description: str) -> str:
    content = base64.b64encode(output.rendered(output.plotted(result), Path("plot.png"))).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{content}">'


def _section(result: Any) -> Iterator[str]:
    if isinstance(result, WindowScan):
        yield from (_tag("p", result._headline()), _picture(result, result._headline()), _table(result._rows()))
        return
    yield _tag("p", summary.headline(result))
    if result.model_warning:
        yield _tag("p", f"Warning: {result._worded_warning(flags=True)}", "warning")
    yield _picture(result, summary.title(result))
    if len(result.changepoints):
        yield from (_tag("h3", "Changes"), _table(summary.rows(result)), _tag("p", _READING))
    yield from (_tag("p", worded(note, flags=True)) for note in summary.notes(result))
    yield from (_tag("h3", "Segments"), _table(summary.segment_rows(result)))


def page(report: output.Report, notes: Sequence[str], source: str, command: str) -> str:
    """Return the report on some results, with what was read and the command that repeats them."""
    output.draw_off_screen()
    title, shown = f"Changes in {source}", output.in_detail(report, _MOST_SECTIONS)
    parts = [_tag("h1", title)]
    if several := output.overview_of(report, _MOST_ROWS):
        headline, rows, after = several
        parts += [_tag("p", headline), _table(rows), *(_tag("p", text) for text in after)]
    for name, result in shown.items():
        parts += [*[_tag("h2", name)] * bool(several), *_section(result)]
    if notes:
        parts += [_tag("h2", "What was read"), "<ul>", *(_tag("li", note) for note in notes[:_MOST_ROWS]), "</ul>"]
    parts += [_tag("h2", "To repeat this"), _tag("pre", command), _tag("footer", f"barbs-jax {__version__}")]
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"{_tag('title', title)}\n<style>{_STYLE}</style>\n" + "\n".join(parts) + "\n</html>\n"
    )
