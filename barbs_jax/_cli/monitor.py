"""``barbs monitor``."""

import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable

import pandas as pd

from barbs_jax._api.monitoring import Monitor
from barbs_jax._cli import output
from barbs_jax._cli.feed import Feed
from barbs_jax._files import write_atomically
from barbs_jax._inputs.observed import observe
from barbs_jax._text import counted, worded

ALARMED = 3  # the exit status; 1 and 2 are errors
FORMAT_VERSION = 1  # of the JSON


def _write(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()


def _plot(arguments: Namespace, watch: Monitor, blocks: list[pd.Series]) -> bytes:
    output.draw_off_screen()
    from barbs_jax._display.watch_plot import plot_watch

    series = pd.concat(blocks, ignore_index=isinstance(blocks[0].index, pd.RangeIndex))
    figure = plot_watch(observe(series, "drop"), len(blocks[0]), watch.alarms, arguments.change, watch.model_warning)
    return output.rendered(figure, arguments.plot)


def run(arguments: Namespace, feed: Feed, say: Callable[[str], None]) -> int:
    """Watch a feed, print each alarm as it comes, and return the exit status."""
    options = {name: getattr(arguments, name) for name in ("alpha", "horizon", "change", "season")}
    blocks, watched, told = [feed.history], 0, 0
    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {worded(str(message), flags=True)}")
        watch = Monitor(feed.history, key=arguments.seed, **options)
        axis = observe(feed.history, "drop").axis
        last = "" if axis.labels is None else f", to {axis.text([axis.length])[0]}"
        say(f"the history has {counted(axis.length, 'row')}{last}")
        if arguments.json:  # one document, which grows by a line with each alarm
            head = {"format_version": FORMAT_VERSION, "history": len(feed.history), "warning": watch.model_warning}
            _write(json.dumps(head | options).removesuffix("}") + ', "alarms": [\n')
        try:
            for block in feed.blocks:
                watch.update(block)
                for alarm in watch.alarms[told:]:
                    _write(f"{',' * bool(told)}{json.dumps(alarm.to_dict())}\n" if arguments.json else f"{alarm}\n")
                    told += 1
                watched += int(block.count())
                blocks += [block] if arguments.plot and len(block) else []
        finally:
            if arguments.json:
                _write(f'], "watched": {watched}}}\n')
    if not arguments.json:
        _write(f"Watched {counted(watched, 'new value')}: {counted(told, 'alarm') if told else 'no alarm so far'}.\n")
    if arguments.plot:
        write_atomically(arguments.plot, _plot(arguments, watch, blocks))
        say(f"wrote {arguments.plot}")
    return ALARMED if told else 0
