"""Preparing the series of a checked batch: those of its panels on the devices, and the others on the host."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

from barbs_jax._api import panel_programs, panels
from barbs_jax._api.batch_checks import Batch, or_error
from barbs_jax._api.checks import prepared
from barbs_jax._api.panels import Panel
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers import bulk
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._method.long_series import LONG
from barbs_jax._options import Options


def _members(panel: Panel) -> dict[int, Observed]:
    return {index: panel.observed(at) for at, index in enumerate(panel.members.tolist())}


def _with_example(panel: Panel) -> tuple[Panel | None, Panel]:
    """Return a panel from its first ordinary series on, with that as its example; and the series that are left over."""
    named = *panel.like.clock.suggested, *panel.kind.options.periods
    # A fraction that the values chose is hardly that of another series, and each may still round it.
    if not any(each % 1 and each not in named for each in panel.like.settled or ()):
        for first in range(len(panel.members) - bulk.WORTH_A_PROGRAM + 1):
            example = or_error(prepared, panel.observed(first), panel.kind)
            if isinstance(example, Observed) and example.positions is None:
                ready = panel_programs.with_example(panel.among(slice(first, None)), example)
                return ready, panel.among(slice(first)) if ready else panel
    return None, panel


def prepared_batch(series: Batch, options: Options, devices: Sequence[Any], progress: bool | None) -> Batch:
    """Return a batch whose panels each have one season, and whose other series are ready to be searched."""
    loose = {index: each for index, each in series.others.items() if isinstance(each, Observed)}
    others = {index: each for index, each in series.others.items() if index not in loose}
    found, ready = [*series.panels, *panels.grouped(loose, options)], list[Panel]()
    for panel in found[len(series.panels) :]:
        for index in panel.members.tolist():
            del loose[index]
    total, kind_for = int(series.is_sound().sum()) - len(series.rows), cache(partial(kind_of, options))
    with own_settings(default_device()), progress_bar("Preparing", total, progress, is_minor=True) as advance:
        for panel in found:
            if len(panel.members) < bulk.WORTH_A_PROGRAM or len(panel.like.values) >= LONG or options.is_published:
                loose |= _members(panel)
                continue
            for own, left in map(_with_example, panel_programs.by_season(panel, devices, advance)):
                ready += [own] if own else []
                loose |= _members(left)
        for index, each in loose.items():
            others[index] = or_error(prepared, each, kind_for(each.width))
            advance(each.settled is None)
    return series._replace(others=dict(sorted(others.items())), panels=tuple(ready))
