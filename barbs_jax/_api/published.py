"""The published method on one series. Between known changes it searches each stretch apart, with its share of alpha."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from barbs_jax._api import passing
from barbs_jax._api.passing import Conclusion
from barbs_jax._drivers import one_pass, single
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._method import stages
from barbs_jax._options import MIN_LENGTH


def _records(held: Outcome, parts: dict[int, Outcome]) -> np.ndarray:
    tables = [(own := held.records())[own["stage"] == one_pass.KNOWN]]
    for start, part in parts.items():
        tables.append(own := part.records())
        for position in ("start", "stop", "location"):
            own[position] += start
    return np.concatenate(tables)


def concluded(observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the changes of a series. The paper has no test at a known place, so those get ours."""
    n, options, parts = len(observed.values), kind.options, {}
    if not len(observed.known):
        return Conclusion(single.analyse(observed.tested, key, options), kind)
    for start, stop in pairwise([0, *observed.known.tolist(), n]):
        if stop - start >= max(MIN_LENGTH, 2 * (options.window or 0) + 2, 2 * (options.min_size or 0)):
            shared = replace(options, alpha=options.alpha * (stop - start) / n)
            parts[start] = single.analyse(observed.tested[start:stop], key, shared)
    places = np.concatenate([observed.known, *(start + part.location for start, part in parts.items())])
    with np.errstate(all="ignore"):
        search, cuts = passing.search_of(observed, kind, key), np.isin(np.arange(n), places)
        answer = stages.answer_of(search.found, search.run(cuts, cuts, is_free=False))
    held = one_pass.outcome_of(answer, search.found.settings)
    for start, part in parts.items():
        slots = held.location.searchsorted(start + part.location)
        held.refined[slots], held.interval[slots] = start + part.refined, start + part.interval
        held.pvalue[slots], held.searched[slots], held.significant[slots] = part.pvalue, part.searched, part.significant
        held = held._replace(window=part.window, engine=part.engine)
    records = partial(_records, held, parts)
    return Conclusion(held._replace(records=records, outliers=places[:0], wanders=False, measured=None), kind)
