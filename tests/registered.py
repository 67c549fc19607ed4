"""The kinds that are registered, with their records and their examples."""

from barbs_jax._kinds.lookup import kind_of, module_of
from barbs_jax._options import Options
from barbs_jax._registry import KINDS

EXAMPLES = {name: module_of(name).example for name in KINDS}


def record(columns=None, **options):
    return kind_of(Options.among(options), columns)


JOINABLE = tuple(name for name in KINDS if "tables" in record(change=name).takes and not record(change=name).rivals)
