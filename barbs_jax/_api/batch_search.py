"""Preparing the series of a checked batch, and searching them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from jaxtyping import Int, UInt32

from barbs_jax._api import panels, passing
from barbs_jax._api.batch_answers import Answers, Part
from barbs_jax._api.batch_checks import Batch, or_error
from barbs_jax._api.checks import prepared
from barbs_jax._api.concluding import as_asked, concluded
from barbs_jax._api.panels import Panel
from barbs_jax._api.passing import Conclusion
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers import batch, bulk
from barbs_jax._drivers.devices import default_device, each_done, own_settings
from barbs_jax._drivers.keys import Key, group_words
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._drivers.schedule import Chosen
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._method.records import Settings
from barbs_jax._options import Options
from barbs_jax._time.labels import Axis

Advance: TypeAlias = Callable[[int], None]
Finish: TypeAlias = Callable[[int, Observed, Kind], Conclusion]


def _with_example(panel: Panel, loose: dict[int, Observed]) -> Iterator[Panel]:
    """Yield a panel with the first of its series that is ordinary as its example, and add those left to the loose."""
    suggested, done = panel.like.clock.suggested, 0
    # A fraction that the values chose is hardly that of another series, and each may still round it.
    while len(panel.members) - done >= bulk.WORTH_A_PROGRAM and not any(
        each % 1 and each not in (*suggested, *panel.kind.options.periods) for each in panel.like.settled or ()
    ):
        example = or_error(prepared, panel.observed(done), panel.kind)
        if isinstance(example, Observed) and example.positions is None:
            series = passing.task_of(example, panel.kind.candidates[0]).series
            if bulk.is_traceable(series, Settings.of(panel.kind.options)) and (
                own := panels.with_example(panel, example)
            ):
                yield own.among(slice(done, None))
                panel = panel.among(slice(done))
            break
        done += 1
    loose |= {index: panel.observed(at) for at, index in enumerate(panel.members.tolist())}


def prepared_batch(series: Batch, options: Options, devices: Sequence[Any], progress: bool | None) -> Batch:
    """Find the season of each panel's series on the devices, and prepare the series that are in none on the host."""
    loose = {index: each for index, each in series.others.items() if isinstance(each, Observed)}
    found, ready, kinds = [*series.panels, *panels.grouped(loose, options)], list[Panel](), dict[int, Kind]()
    total = int(series.is_sound().sum()) - len(series.rows)
    with own_settings(default_device()), progress_bar("Preparing", total, progress, is_minor=True) as advance:
        for panel in found:
            loose = {index: loose[index] for index in np.setdiff1d(list(loose), panel.members).astype(int).tolist()}
            if len(panel.members) < bulk.WORTH_A_PROGRAM or options.is_published:
                loose |= {index: panel.observed(at) for at, index in enumerate(panel.members.tolist())}
                continue
            for part in panels.by_season(panel, devices, advance):
                ready += _with_example(part, loose)
        others = {index: each for index, each in series.others.items() if isinstance(each, Exception)}
        for index, each in loose.items():
            kind = kinds.get(each.width) or kinds.setdefault(each.width, kind_of(options, each.width))
            others[index] = or_error(prepared, each, kind)  # type: ignore[assignment]
            advance(each.settled is None)
    return series._replace(others=dict(sorted(others.items())), panels=tuple(ready))


class Searcher(NamedTuple):
    """How the series of a batch are searched, at first and whenever some are searched again."""

    key: Key
    group_size: int
    chosen: Chosen
    devices: Sequence[Any] = ()  # or else the default one
    progress: bool | None = None

    def _published(self, series: Batch, kind: Kind, advance: Advance) -> list[Part]:
        others = {index: each.tested for index, each in series.others.items() if isinstance(each, Observed)}
        sources = (series.table, series.rows), (others, np.array(list(others), int))
        shared = self.key, self.group_size, kind.options, self.devices, self.chosen
        jobs = [job for table, rows in sources for job in batch.jobs_for(table, rows, *shared)]
        return list(map(partial(Part.published, kind), jobs, batch.run(jobs, self.devices, advance)))

    def _ours(
        self, series: Batch, options: Options, keys: UInt32[np.ndarray, "series 2"], advance: Advance
    ) -> list[Part]:
        """Search the panels, and then those other series of which enough are alike."""
        settings, parts = Settings.of(options), list[Part]()

        def search(stacks: list[bulk.Stack], width: int) -> Int[np.ndarray, " k"]:
            found = bulk.searched(stacks, settings, keys, self.devices, self.chosen, advance)
            parts.extend(map(partial(Part.ours, kind_of(options, width)), found))
            return np.concatenate([np.zeros(0, int), *(each.members for each in found)])

        for width in sorted({panel.like.width for panel in series.panels}):
            own = [panel for panel in series.panels if panel.like.width == width and len(panel.members)]
            done = search(list(map(panels.stacked, own)), width)
            for index in (index for panel in own for index in np.setdiff1d(panel.members, done).tolist()):
                series.others[index] = series.observed(index)

        raw = {index: Observed(series.table[index], None, Axis(0), None) for index in series.rows.tolist()}
        by_width = defaultdict[int, dict[int, Observed]](dict)
        for index, each in (raw | series.others).items():
            if isinstance(each, Observed):
                by_width[each.width][index] = each
        for width, members in by_width.items():
            kind = kind_of(options, width)
            tasks = {index: passing.tasks_of(each, kind) for index, each in members.items()}
            search(bulk.stacked(tasks, settings, self.devices, self.chosen), width)
        return parts

    def _each(self, answers: Answers, chosen: list[int], finish: Finish, advance: Advance) -> None:
        """Let what a function makes of each of some series on the host stand for it."""

        def job(index: int, _: Any) -> tuple[Outcome, str, int]:
            observed = cast(Observed, answers.series.observed(index))
            outcome, kind = finish(index, observed, answers.asked(observed.width))
            advance(1)
            return outcome, kind.name, observed.width  # a user's function may not pass between processes

        found = each_done([partial(job, index) for index in chosen], self.devices)
        for index, (outcome, name, width) in zip(chosen, found, strict=True):
            kind = next(each for each in answers.asked(width).candidates if each.name == name)
            answers.revise(index, Conclusion(outcome, kind))

    def search(self, series: Batch, options: Options) -> Answers:
        """Search the sound series of a batch."""
        own, count = self._replace(devices=self.devices or [default_device()]), int(series.is_sound().sum())
        groups = np.arange(len(series.lengths)) // self.group_size
        keys = group_words(self.key, groups.max(initial=0) + 1)[groups]
        with progress_bar("Detecting", count, self.progress) as advance:
            if not options.is_published:
                parts = own._ours(series, options, keys, advance)
            else:
                parts = [] if options.known else own._published(series, kind_of(options, 1), advance)
            answers, is_left = Answers(series, options, parts), series.is_sound()
            for part in parts:
                is_left[part.members] = False
            own._each(
                answers, np.flatnonzero(is_left).tolist(), lambda at, x, kind: concluded(x, kind, keys[at]), advance
            )
        if options.wants_turns:
            sound = np.flatnonzero(series.is_sound() & ~is_left).tolist()
            with progress_bar("Finding the main turns", len(sound), self.progress) as advance:
                own._each(
                    answers, sound, lambda at, x, kind: as_asked(answers.conclusion(at), x, kind, keys[at]), advance
                )
        return answers
