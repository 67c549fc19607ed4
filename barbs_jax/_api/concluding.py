"""From what the searches of one series found to its answer: every step that the host takes after them.

`detect` and `detect_batch` both come through here, so that they agree.
"""

from collections.abc import Sequence
from typing import NamedTuple

from barbs_jax._api.describing import as_outcome, describe
from barbs_jax._api.known_changes import around_known
from barbs_jax._api.searching import search
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind


class Conclusion(NamedTuple):
    """The answer for one series, and the candidate in whose terms it is given."""

    outcome: Outcome
    kind: Kind


def conclude(outcomes: Sequence[Outcome], observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the answer, given the outcome of each of a kind's candidates. One that stands is returned itself."""
    pairs = zip(kind.candidates(), outcomes, strict=True)
    return _among([each.reviewed(outcome, observed, key) for each, outcome in pairs], observed, kind, key)


def search_and_conclude(observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the answer for a series that is searched by itself."""
    if len(observed.known):
        return _among([around_known(each, observed, key) for each in kind.candidates()], observed, kind, key)
    return conclude([search(each, observed, key) for each in kind.candidates()], observed, kind, key)


def _among(outcomes: list[Outcome], observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the answer, given the candidates' outcomes after their second look."""
    candidates = kind.candidates()
    best = kind.choose(observed, outcomes)
    outcome, chosen = kind.completed(outcomes[best], observed, key), candidates[best]
    if not kind.options.wants_turns:
        return Conclusion(chosen.placed(outcome, observed), chosen)
    description = describe(outcome, observed, chosen, candidates)
    best = next(at for at, each in enumerate(candidates) if each.has_turns and each.terms == description.turns.terms)
    # The tests that a result shows are those of its own kind.
    outcome = outcome._replace(
        window=outcomes[best].window, engine=outcomes[best].engine, records=outcomes[best].records
    )
    chosen = candidates[best]
    return Conclusion(chosen.placed(as_outcome(description, outcome, observed, chosen, key), observed), chosen)
