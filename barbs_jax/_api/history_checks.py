"""Whether a history is quiet enough to learn the noise from."""

from typing import Any

import numpy as np

from barbs_jax._api.concluding import concluded
from barbs_jax._drivers.keys import Key
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._monitoring.watch import Watch
from barbs_jax._options import Options
from barbs_jax._text import printable

_ALPHA = 0.01  # so that a sound history is seldom warned of
_LONGEST = 5000  # of its last values are searched, which one set of programs serves
# The values' worth of independent noise below which a history shows no level. The threshold is then several times its
# usual height, and a line that rises by four deviations of the noise comes to about this.
_FEWEST_INDEPENDENT = 12


def warning(observed: Observed, watch: Watch, change: Any, periods: tuple[float, ...], key: Key) -> str | None:
    """Return what is wrong with a history and what to do about it, if anything is."""
    kind = kind_of(Options(change, periods or None, alpha=_ALPHA), 1)
    searched = kind.prepared(observed.among(slice(-_LONGEST, None)), kind.options)
    changes = searched.in_callers_positions(concluded(searched, kind, key).outcome.location)
    if len(changes):
        last = printable(observed.axis.text(changes[-1:])[0])
        return (
            f"The history is not quiet: its {change} changes at {last}, or has a trend. Alarms may be false or late. "
            "Begin the history after that, or for a trend watch the differences between values."
        )
    if watch.noise.may_grow and watch.forecast.share.independent < _FEWEST_INDEPENDENT:
        return (
            "The history has a trend, or wanders too slowly to show a level, so alarms may be false or late. "
            "Watch the differences between values, or give a much longer history."
        )
    if np.ptp(observed.values) == 0:
        return "The history is constant, so any few values that differ will alarm. Give one that shows the usual noise."
    return None
