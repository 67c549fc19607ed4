"""``barbs monitor``: what it prints, draws and returns."""

import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from barbs_jax._api.alarm import Alarm
from barbs_jax._cli import output
from barbs_jax._cli.feed import Feed
from barbs_jax._cli.watches import OPTIONS, Followed, Watches
from barbs_jax._files import write_atomically
from barbs_jax._inputs.observed import observe
from barbs_jax._text import counted, in_flags, printable

ALARMED = 3  # the exit status; 1 and 2 are errors
FORMAT_VERSION = 1  # of the JSON


def _write(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()


def _plot(arguments: Namespace, watches: Watches) -> bytes:
    """Draw each series, or the few with the most alarms."""
    output.draw_off_screen()
    from barbs_jax._display.plots import new_figure
    from barbs_jax._display.watch_plot import plot_watch

    watched = [(name, own, own.watch) for name, own in watches.all.items() if own.watch]
    shown = sorted(watched, key=lambda each: -len(each[2].alarms))[: output.MOST_PANELS]
    figure = new_figure(9, 1.2 + 3.2 * len(shown))
    for ax, (name, own, watch) in zip(figure.subplots(len(shown), squeeze=False).flat, shown, strict=True):
        observed, warning = observe(own.series.rename(name), "drop"), watch._warning and in_flags(watch._warning)
        plot_watch(ax, observed, own.history, watch._bands or [], watch.alarms, arguments.change, warning)
    return output.rendered(figure, arguments.plot)


def _about(own: Followed) -> dict[str, Any]:
    return {"history": own.history, "warning": own.watch and own.watch.model_warning}


def _opening(arguments: Namespace, watches: Watches) -> str:
    """Return the start of the JSON: one document, which grows by a line with each alarm."""
    head = {"format_version": FORMAT_VERSION} | ({} if watches.are_several else _about(*watches.all.values()))
    return json.dumps(head | {name: getattr(arguments, name) for name in OPTIONS}).removesuffix("}") + ', "alarms": [\n'


def _closing(watches: Watches) -> str:
    tail: dict[str, Any] = {"watched": sum(own.watched for own in watches.all.values())}
    if watches.are_several:
        named = sorted(watches.all.items())
        tail["series"] = {name: _about(own) | {"watched": own.watched, "error": own.error} for name, own in named}
    return f"], {json.dumps(tail).removeprefix('{')}\n"


def _line(name: str | None, alarm: Alarm, *, as_json: bool) -> str:
    if as_json:
        return json.dumps(({} if name is None else {"series": name}) | alarm.to_dict())
    return str(alarm) if name is None else f"{printable(name)}: {alarm}"


def run(arguments: Namespace, feed: Feed, say: Callable[[str], None]) -> int:
    """Watch a feed, print each alarm as it comes, and return the exit status."""
    watches, told, is_open = Watches(arguments, say), 0, False
    with warnings.catch_warnings(action="always", category=RuntimeWarning):
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {in_flags(str(message))}")
        try:
            for pieces in feed:
                alarms = watches.update(pieces)
                if arguments.json and not is_open and (is_open := any(own.watch for own in watches.all.values())):
                    _write(_opening(arguments, watches))
                for name, alarm in alarms:
                    line = _line(name if watches.are_several else None, alarm, as_json=arguments.json)
                    _write(f"{',' * bool(told and arguments.json)}{line}\n")
                    told += 1
            watches.finish()
        finally:
            if is_open:
                _write(_closing(watches))
    watched = [(own, own.watch) for own in watches.all.values() if own.watch]
    recent = sum(
        own.rows - each.time <= (arguments.recent or own.rows) for own, watch in watched for each in watch.alarms
    )
    if not arguments.json:
        values = counted(sum(own.watched for own, _ in watched), "new value")
        among = f" of {len(watched):,} series" * watches.are_several
        lately = (
            f", {recent or 'none'} in the last {counted(arguments.recent, 'row')}" if told and arguments.recent else ""
        )
        _write(f"Watched {values}{among}: {counted(told, 'alarm') if told else 'no alarm so far'}{lately}.\n")
    if arguments.plot:
        write_atomically(arguments.plot, _plot(arguments, watches))
        say(f"wrote {arguments.plot}")
    return ALARMED if recent else 0
