"""Making the record of what may change, and holding the options and the data to what it takes."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from barbs_jax._kinds import function, own_model, several
from barbs_jax._kinds.kind import Input, Kind
from barbs_jax._options import MAX_CELLS, Options
from barbs_jax._own_model import Model

_REFUSALS: dict[Input, str] = {
    "min_jump": "min_jump is in the data's units, and a change in the {noun} has none. "
    "Use a smaller alpha, min_size or n_changes to get fewer changes.",
    "direction": "direction (--direction) is for what rises or falls, and a change in the {noun} may do both at once. "
    "Leave it out.",
    "barbs": 'method="barbs" is for the mean of one series. Leave the method out.',
    "q": 'q says which quantile may change. Give change="quantile" with it, or leave it out.',
    "family": "family (--family) is for the mean, the trend or a regression of one series. Leave it out: tables and "
    "the other kinds take counts as they are.",
    "joined": 'joined (--joined) is for the lines of change="trend". Give that too, or leave it out.',
    "tables": "change={name!r} is for one series, and the data has {columns:,} columns. Choose a column, or analyse "
    "each on its own with detect_batch (without --joint).",
}


@cache
def module_of(name: str) -> ModuleType:
    """Return the module of a registered kind."""
    return import_module(f"barbs_jax._kinds.{name}")


def _made(options: Options, columns: int) -> Kind:
    if options.kinds[1:]:
        return several.kind(options, [module_of(name).kind(options, max(columns, 2)) for name in options.kinds])
    if options.kinds:
        return module_of(options.kinds[0]).kind(options, columns)
    return (own_model if isinstance(options.change, Model) else function).kind(options)


def kind_of(options: Options, columns: int | None = None) -> Kind:
    """Return the record for some options and so many columns, if that is known yet; or raise unless it takes them."""
    kind = _made(options.settled("calibrated", "binary" if options.is_published else "seeded"), columns or 1)
    given: dict[Input, Any] = {
        "min_jump": options.min_jump,
        "direction": options.direction != Options.direction,
        "barbs": options.is_published,
        "q": options.q != Options.q,
        "family": options.family != Options.family,
        "joined": options.joined,
        "tables": (columns or 1) > 1,
    }
    for name, refusal in _REFUSALS.items():
        if given[name] and name not in kind.takes:
            raise ValueError(refusal.format(name=kind.name, noun=kind.noun or kind.name, columns=columns))
    if columns == 1 and "tables" in kind.needs:
        raise ValueError(
            'A correlation needs two columns or more (--joint). For one series, try change="autocorrelation".'
        )
    return kind


def as_in_paper(options: Options, columns: int | None = None) -> Options:
    """Return options with the paper's method and search for "auto", if the paper covers what they ask for."""
    is_plain = not (options.season or options.known or options.is_relative) and options.direction == Options.direction
    is_covered = is_plain and "barbs" in kind_of(options, columns).takes
    return options.settled("barbs", "binary") if is_covered else options


def check_given(kind: Kind, regressors: Any, exposure: Any) -> None:
    """Raise unless regressors are given where they are needed, and they and an exposure only where they are taken."""
    if exposure is not None and kind.options.family == Options.family:
        raise ValueError(
            'exposure (--exposure) is the population of counts or their trials. Give family="poisson" '
            '(--family poisson) or family="binomial" (--family binomial) with it.'
        )
    if regressors is not None and "regressors" not in kind.takes:
        raise ValueError(
            'regressors are for change="regression" (--change regression). Give that too, or leave them out.'
        )
    if regressors is None and "regressors" in kind.needs:
        raise ValueError('change="regression" needs regressors (--regressors). For a line in time, use change="trend".')


def terms_of(kind: Kind, regressors: int) -> int:
    """Return how many numbers are fitted to each segment. Only a regression has one for each regressor."""
    return kind.terms + regressors * ("regressors" in kind.needs)


def check_cells(kind: Kind, n: int, columns: int) -> None:
    """Raise if a table is too large to be analysed."""
    pairs = 0 if all(each.per_column for each in kind.quantities) else columns * (columns - 1) // 2
    if columns > 1 and n * max(columns, pairs) > MAX_CELLS:
        width = f"{pairs:,} pairs of columns" if pairs > columns else f"{columns:,} columns"
        raise ValueError(
            f"The table has {n:,} rows and {width}; the limit on their product is {MAX_CELLS:,}. "
            "Average the rows, or analyse fewer columns at a time."
        )
