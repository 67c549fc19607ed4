"""From what a user passes to data that a kind of change can search: every check, in the order in which it is made."""

from typing import Any

from barbs_jax._inputs.known import splits
from barbs_jax._inputs.observed import Missing, Observed
from barbs_jax._inputs.regressors import with_regressors
from barbs_jax._inputs.tables import observe_table
from barbs_jax._kinds.kind import Kind


def checked(
    x: Any, kind: Kind, missing: Missing, time: Any = None, regressors: Any = None, container: Any = None
) -> tuple[Observed, Kind]:
    """Return one series or table, and the record for its number of columns; or raise unless it can be analysed.

    If ``x`` was taken out of a ``container`` of several series, the regressors must agree with that one's labels.
    """
    kind.check_regressors(regressors)
    observed = observe_table(x, missing, time, kind.check_cells)
    kind = kind.for_columns(observed.width)
    if regressors is not None:
        observed = with_regressors(
            observed, x if container is None else container, regressors, missing, has_intercept=kind.has_intercept
        )
    terms = kind.terms_with(len(observed.regressors.names) if observed.regressors else 0)
    kind.options.check_length(len(observed.values), terms)
    observed = prepared(observed, kind)
    if kind.options.known:
        margin = max(terms + 2, kind.candidates()[0].task(observed).shapes.shortest, kind.options.min_size or 0)
        observed = observed._replace(known=splits(observed, kind.options.known, margin))
    return observed, kind


def prepared(observed: Observed, kind: Kind) -> Observed:
    """Return checked data with what is worked out before the search: their season, and anything of the kind's own."""
    return kind.prepared(kind.adjusted(observed))
