"""Finding the record of what may change."""

from functools import cache
from importlib import import_module

from barbs_jax._kinds.features import FeatureKind
from barbs_jax._kinds.function import Function
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.own_model import OwnModel
from barbs_jax._kinds.several import Several
from barbs_jax._options import Options
from barbs_jax._own_model import Model


@cache
def record_of(name: str) -> type[Kind]:
    """Return the record of a registered kind."""
    return import_module(f"barbs_jax._kinds.{name}").KIND


def as_in_paper(options: Options, columns: int = 1) -> Kind:
    """Return the record with the paper's method and search for "auto", if the paper covers what the options ask for."""
    is_covered = kind_of(options).has_published_method and columns == 1 and not options.season and not options.known
    return kind_of(options.settled("barbs", "binary") if is_covered else options)


def kind_of(options: Options) -> Kind:
    """Return the record for some options, or raise unless it takes them."""
    records = list(map(record_of, options.kinds))
    if records[1:]:
        joinable = [record for record in records if issubclass(record, FeatureKind)]
        if alone := [record.name for record in records if record not in joinable]:
            raise ValueError(
                f"change={alone[0]!r} cannot be joined with other kinds. Give it alone, and test its residuals."
            )
        kind: Kind = Several(options, joinable)
    else:
        kind = (records[0] if records else OwnModel if isinstance(options.change, Model) else Function)(options)
    return kind.checked()
