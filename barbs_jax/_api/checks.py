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


def checked(
    x: Any,
    options: Options,
    missing: Missing,
    time: Any = None,
    regressors: Any = None,
    exposure: Any = None,
    container: Any = None,
) -> tuple[Observed, Kind]:
    """Return one series or table, and the record for its number of columns; or raise unless it can be analysed.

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
    terms = terms_of(kind, len(observed.regressors.names) if observed.regressors else 0)
    options.check_length(len(observed.values), terms)
    observed = kind.prepared(observed, kind.options)
    if options.known:
        margin = max(terms + 2, kind.task(observed, kind.shapes).shapes.shortest, options.min_size or 0)
        observed = observed._replace(known=splits(observed, options.known, margin))
    return observed, kind
