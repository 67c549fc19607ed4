"""The words on what ``change="auto"`` chose."""

from typing import Any

import numpy as np

from barbs_jax._diagnostics import of_fit, of_mean
from barbs_jax._fits.segmentation import Segmentation
from barbs_jax._forms.form import Form
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options

_REASONS = {
    "mean": "level stretches explain the series well enough",
    "trend": "sloping lines explain the series better than level stretches",
    "drift": "the series wanders, and does not return to a level or a line",  # only a stored result has this
}
_LOOSE_CYCLE = "A cycle of about {period:.4g} values is too loose to be fitted as a season, and counts as noise."


def _repeating_options(options: Options, columns: int) -> dict[str, Any]:
    """Return the fewest options that give the same answer."""
    usual = kind_of(Options(change=options.change, season=options.season), columns).options
    names = "family", "method", "search"
    own = {name: value for name in names if (value := getattr(options, name)) != getattr(usual, name)}
    return {"change": options.change, **({"season": options.season} if options.season else {}), **own}


def warning(form: Form, outline: Segmentation) -> str | None:
    """Return the warning on a cycle that is left. Any other would advise a model that has been tried already."""
    cut = outline.cut
    if cut.observed.names:
        return None
    period = of_fit.cycle(cut.values - cut.observed.present(form.level(outline)), cut)
    return (of_mean.UNEVEN_SEASON if form.options.season else _LOOSE_CYCLE).format(period=period) if period else None


def explanation(form: Form, segmentation: Segmentation) -> str:
    """Return what was chosen, why, and how to ask for that if other options can give it."""
    cycle, columns = "with a season" if form.options.season else "with no season", len(segmentation.columns)
    if segmentation.model.is_growth:
        return f"Chose trend {cycle}, in logarithms: the series grows and shrinks by percentages."
    options = _repeating_options(form.options, columns)
    arguments = ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in options.items())
    flags = " ".join(f"--{name} {','.join(map(str, np.ravel(value).tolist()))}" for name, value in options.items())
    reason = "a table's columns are searched together" if columns > 1 else _REASONS[form.kind.name]
    advice = f" To ask for that, give {arguments} ({flags})." * (not segmentation.wanders or columns == 1)
    return f"Chose {form.kind.name} {cycle}: {reason}.{advice}"
