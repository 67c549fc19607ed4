"""The report: one web page that needs no other file, and that can be sent unread.

It opens with what rose or fell, and keeps the method, the options and any advice on them for its foot. Everything from
the user is escaped, and no script can run.
"""

import base64
import html
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from barbs_jax import __version__
from barbs_jax._api.window_scan import WindowScan
from barbs_jax._cli import output
from barbs_jax._display import sentences, summary
from barbs_jax._display.table_formats import Rows, html_table
from barbs_jax._display.wording import ARROW
from barbs_jax._text import counted, printable, worded

# Series that get a full plot, which takes a quarter of a second; series in all; and rows of a table.
_MOST_PLOTS, _MOST_SERIES, _MOST_ROWS = 40, 1000, 1000
_OPENING, _OF_EACH = 10, 2  # items in a list at the top, and events of any one of several series
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 64rem; margin: auto;
       padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.25rem; margin-top: 2rem } h3 { font-size: 1rem; margin-bottom: .3rem }
a { color: #1f4f8f } li { margin: .3rem 0 } ul { padding-left: 1.3rem }
img { width: 100% } svg { display: block; width: 100%; height: 5rem } svg * { vector-effect: non-scaling-stroke }
section { border-top: 1px solid #ddd; margin-top: 2rem } section > svg { height: 14rem }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(14rem, 100%), 1fr)); gap: .8rem }
.cards a { border: 1px solid #ddd; border-radius: 6px; padding: .6rem; color: inherit; text-decoration: none;
           font-size: .85rem; line-height: 1.3; display: grid; grid-template-rows: subgrid; grid-row: span 3;
           gap: .3rem }
.cards a:hover, .cards a:focus { border-color: #1f4f8f } .cards b { font-size: .95rem; color: #1f4f8f }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .85rem }
th, td { padding: .25rem .5rem; text-align: right; border-bottom: 1px solid #ddd; overflow-wrap: normal }
th { border-color: #555; vertical-align: bottom } td { white-space: nowrap }
.warning { background: #fff4e5; border-left: 4px solid #b3261e; padding: .5rem .8rem }
pre { background: #f3f4f6; padding: .7rem; white-space: pre-wrap }
footer { color: #444; margin-top: 3rem; font-size: .9rem; border-top: 2px solid #555 }
"""
_READING = (
    "A change is proved if noise alone would seldom look so much like one. It is dated by its first new value, and is "
    "drawn dashed. Its p-value is the least risk of a false alarm at which it would be reported. A turn, drawn dotted, "
    "describes the series but is not proved. A CI is a confidence interval: the range in which the true size or date "
    "is likely to lie."
)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _tag(name: str, text: str, style: str = "") -> str:
    return f"<{name}{style and f' class={style}'}>{_text(text)}</{name}>"


def _list(items: Iterable[str]) -> str:
    """Return a list of some markup, or nothing."""
    rows = "".join(f"<li>{item}</li>" for item in items)
    return rows and f"<ul>{rows}</ul>"


def _table(rows: Rows) -> str:
    more = _tag("p", f"The first {_MOST_ROWS:,} of {len(rows) - 1:,} rows.") if len(rows) > _MOST_ROWS + 1 else ""
    cells = [[cell.replace(ARROW, " \u2192 ") for cell in row] for row in rows[: _MOST_ROWS + 1]]
    return f"<div class=wide tabindex=0>{html_table(cells)}</div>{more}"


def _picture(result: Any, description: str) -> str:
    content = base64.b64encode(output.rendered(output.plotted(result, captioned=False), Path("plot.png"))).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{content}">'


def _apart(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the sentences of some notes that are for any reader, and those that are about the options."""
    plain, technical = list[str](), list[str]()
    for note in notes:
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", note):
            is_technical = "(--" in sentence or sentence.startswith("Chose ") or "to_frame" in sentence
            (technical if is_technical else plain).append(worded(sentence, flags=True))
    return plain, technical


def _told(subject: str, events: Sequence[sentences.Event]) -> str:
    """Return some events of one series as markup, after the markup that names it."""
    texts = [(each.whole.startswith(("rose ", "fell ")), _text(each.whole)) for each in events]
    rest = "".join(f" It {text}." if is_own else f" {text[0].upper()}{text[1:]}." for is_own, text in texts[1:])
    return f"{subject}{' ' if texts[0][0] else ': '}{texts[0][1]}.{rest}"


class _Page:
    """The results that a report shows, in its order, with what rose or fell in each."""

    def __init__(self, report: output.Report) -> None:
        self.report, self.is_batch = report, report.ranking is not None and len(report.results) + len(report.errors) > 1
        names = report.ranking.ordered(report.results, _MOST_SERIES) if report.ranking else list(report.results)
        self.events = {name: sentences.events(report.results[name]) for name in names}
        self.names = sorted(names, key=lambda name: -max((each.size for each in self.events[name]), default=0))
        self.advice = defaultdict[str, list[str]](list)  # the series that each sentence is about

    def _largest(self, *, proved: bool) -> list[str]:
        """Return an item for each series of a batch, or for each event of a lone series."""
        found = []
        for number, name in enumerate(self.names):
            own, label = [each for each in self.events[name] if each.is_proved == proved], _text(name or "The series")
            if not self.is_batch:
                label += " per unit of exposure" * (self.report.results[name]._model.exposure is not None)
                found += [(each.size, _told(f"<b>{label}</b>", [each])) for each in own]
            elif own:
                in_order = sorted(own[:_OF_EACH], key=lambda each: each.start)
                found.append((own[0].size, _told(f'<a href="#series-{number}"><b>{label}</b></a>', in_order)))
        more = [f"{len(found) - _OPENING:,} more below."] * (len(found) > _OPENING)
        return [text for _, text in sorted(found, key=lambda each: -each[0])[:_OPENING]] + more

    def opening(self) -> Iterator[str]:
        """Yield what rose or fell, the largest first."""
        results, ranking = self.report.results, self.report.ranking
        changed = sum(bool(each.significant.any()) for each in results.values())
        if self.is_batch and ranking:
            count = f"{changed:,} of {len(results):,} series {'has' if changed == 1 else 'have'} a proved change."
            plain, technical = _apart([ranking.expectation(len(ranking.changed))])
            self.advice |= {sentence: [] for sentence in technical}
            yield _tag("p", " ".join([count, *plain]))
        else:
            dates = [text for each in results.values() for text in each._axis.text(each.changepoints[each.significant])]
            which = f"{counted(len(dates), 'proved change')}: {', '.join(dates[:_OPENING])}"
            yield _tag(
                "p", which + (", and more below." if dates[_OPENING:] else ".") if dates else "No change is proved."
            )
        if not self.is_batch:
            yield from (_tag("p", text) for each in results.values() for text in sentences.on_known(each))
        yield _list(self._largest(proved=True))
        if others := self._largest(proved=False):
            yield _tag(
                "p",
                "These moves are in the data too, but hold no proved change. They are gradual, or could be noise.",
            )
            yield _list(others)
        yield from (_tag("p", f"{name} was not analysed.", "warning") for name in list(self.report.errors)[:_OPENING])

    def overview(self) -> Iterator[str]:
        """Yield a small plot of each series, which leads to its details."""
        from barbs_jax._display.sparkline import sparkline

        yield from (_tag("h2", "Every series"), "<div class=cards>")
        for number, name in enumerate(self.names):
            result, largest = self.report.results[name], self.events[name][:1]
            count = (
                counted(int(result.significant.sum()), "proved change")
                if result.significant.any()
                else "No proved change"
            )
            text = "".join(f"{each.brief[0].upper()}{each.brief[1:]}. " for each in largest) + f"{count}."
            yield f'<a href="#series-{number}">{_tag("b", name)}{sparkline(result)}{_tag("span", text)}</a>'
        yield "</div>"
        if left_out := len(self.report.results) - len(self.names):
            yield _tag("p", f"{left_out:,} more series, with weaker changes or none, are not shown.")

    def section(self, number: int, name: str) -> Iterator[str]:
        """Yield the details of one series."""
        from barbs_jax._display.sparkline import sparkline

        result, ranking = self.report.results[name], self.report.ranking
        yield f'<section id="series-{number}">' + _tag("h2", name if self.is_batch else "Details")
        if self.is_batch:
            yield _list(_told("The series", [each]) for each in self.events[name][: _OF_EACH + 1])
        has_qvalue = ranking is not None and name in ranking.qvalues
        yield _tag(
            "p",
            summary.title(result)
            + "."
            + (f" Its q-value is {ranking.qvalues[name]:.2g}." if ranking and has_qvalue else ""),
        )
        (warning, remedy), (notes, advice) = _apart(filter(None, [result._warning])), _apart(summary.notes(result))
        for sentence in remedy + advice:
            self.advice[sentence].append(name)
        yield _tag("p", " ".join(["Warning:", *warning]), "warning") * bool(warning)
        yield _picture(result, summary.title(result)) if number < _MOST_PLOTS else sparkline(result)
        yield _table(summary.rows(result))
        yield from (_tag("p", " ".join(notes)) * bool(notes), "<details><summary>Segments</summary>")
        yield from (_table(summary.segment_rows(result)), "</details></section>")

    def method(self) -> Iterator[str]:
        """Yield how the results were found, and the advice on the options."""
        yield _tag("p", _READING)
        yield _tag(
            "p", f"Settings: {summary.settings(next(iter(self.report.results.values())), window=not self.is_batch)}."
        )
        for sentence, names in self.advice.items():
            which = f"{', '.join(names[:3])}{f' and {len(names) - 3:,} more' * (len(names) > 3)}: " * bool(names)
            yield _tag("p", which * self.is_batch + sentence)


def _parts(report: output.Report) -> tuple[list[str], list[str]]:
    """Return the body of a page, and what its foot says of the method."""
    if isinstance(scan := next(iter(report.results.values())), WindowScan):
        return [_tag("p", scan._headline()), _picture(scan, scan._headline()), _table(scan._rows())], []
    own = _Page(report)
    body = [*own.opening(), *(own.overview() if own.is_batch else ())]
    body += (part for number, name in enumerate(own.names) for part in own.section(number, name))
    return body, [_tag("h2", "Method"), *own.method()]


def page(report: output.Report, notes: Sequence[str], source: str, command: str) -> str:
    """Return the report on some results, with what was read and the command that repeats them."""
    output.draw_off_screen()
    title, (body, foot) = f"Changes in {source}", _parts(report)
    foot += [_tag("h2", "What was read"), _list(map(_text, notes[:_MOST_ROWS]))] if notes else []
    foot += [_tag("h2", "To repeat this"), _tag("pre", command), _tag("p", f"barbs-jax {__version__}")]
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"{_tag('title', title)}\n<style>{_STYLE}</style>\n"
        + "\n".join(filter(None, [_tag("h1", title), *body, "<footer>", *foot, "</footer>"]))
        + "\n</html>\n"
    )
