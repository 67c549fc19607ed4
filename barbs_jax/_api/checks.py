"""From what a user passes to data that a kind of change can search: every check, in the order in which it is made."""

from functools import partial
from typing import Any

from barbs_jax._inputs.exposure import with_exposure
from barbs_jax._inputs.known import splits
from barbs_jax._inputs.observed import Missing, Observed
from barbs_jax._inputs.regressors import with_regressors
from barbs_jax._inputs.tables import observe_table
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import check_cells, check_given, kind_of, terms_of
from barbs_jax._options import Options


def observed_in(
    x: Any,
    options: Options,
    missing: Missing,
    time: Any = None,
    regressors: Any = None,
    exposure: Any = None,
    container: Any = None,
) -> Observed:
    """Return one series or table with its regressors and its exposure; or raise unless they fit together.

    If ``x`` was taken out of a ``container`` of several series, the regressors must agree with that one's labels.
    """
    check_given(kind := kind_of(options), regressors, exposure)
    observed = observe_table(x, missing, time, partial(check_cells, kind))
    kind = kind_of(options, observed.width)
    response, is_linear = x if container is None else container, "regressors" in kind.needs
    if exposure is not None:
        observed = with_exposure(observed, response, exposure, missing)
    if regressors is not None:
        observed = with_regressors(observed, response, regressors, missing, has_intercept=is_linear)
    options.check_length(len(observed.values), _terms(observed, kind))
    return observed


def _terms(observed: Observed, kind: Kind) -> int:
    return terms_of(kind, len(observed.regressors.names) if observed.regressors else 0)


def prepared(observed: Observed, kind: Kind) -> Observed:
    """Return it as its kind searches it, with its season and its known changes; or raise."""
    observed, options = kind.prepared(observed, kind.options), kind.options
    if not options.known:
        return observed
    margin = max(_terms(observed, kind) + 2, kind.task(observed, kind.shapes).shapes.shortest, options.min_size or 0)
    return observed._replace(known=splits(observed, options.known, margin))


def checked(x: Any, options: Options, missing: Missing, *given: Any) -> tuple[Observed, Kind]:
    """Do both, and also return the record for its number of columns."""
    observed = observed_in(x, options, missing, *given)
    return prepared(observed, kind := kind_of(options, observed.width)), kind
