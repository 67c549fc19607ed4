"""From checked data to the answer for one series. `detect` and `detect_batch` both come through here."""

from barbs_jax._api import describing, passing
from barbs_jax._api.known_changes import around_known
from barbs_jax._api.searching import search
from barbs_jax._drivers.keys import Key
from barbs_jax._drivers.outcome import Outcome
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Conclusion, Kind


def conclude(outcome: Outcome, observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the answer, given the outcome of a kind's own search. One that stands is returned itself."""
    (searched,) = kind.candidates()
    return as_asked(Conclusion(kind.completed(outcome, observed, key), searched), observed, kind, key)


def as_asked(conclusion: Conclusion, observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return a conclusion, or its main turns if those are asked for."""
    return describing.with_main_turns(conclusion, observed, kind, key) if kind.options.wants_turns else conclusion


def search_and_conclude(observed: Observed, kind: Kind, key: Key) -> Conclusion:
    """Return the answer for a series that is searched by itself."""
    if kind.is_passed:
        return as_asked(passing.concluded(observed, kind, key), observed, kind, key)
    (searched,) = kind.candidates()
    return conclude((around_known if len(observed.known) else search)(searched, observed, key), observed, kind, key)
