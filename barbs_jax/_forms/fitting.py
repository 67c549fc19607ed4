"""From the answer of a search to the fit of its segments."""

import numpy as np

from barbs_jax._drivers.outcome import Outcome
from barbs_jax._fits.model import Fit
from barbs_jax._fits.outline import Corners
from barbs_jax._fits.segmentation import Cut, Marked, Segmentation
from barbs_jax._forms.columns import ColumnForm, FeatureForm
from barbs_jax._forms.effects import EffectForm
from barbs_jax._forms.form import Form
from barbs_jax._forms.levels import LevelForm
from barbs_jax._forms.lines import LineForm
from barbs_jax._forms.links import CurveForm, LinkedEffectForm
from barbs_jax._forms.parameters import ParameterForm
from barbs_jax._forms.patterns import PatternForm
from barbs_jax._forms.walk import WalkForm
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import FormName, Kind

_FORMS: dict[FormName, type[Form]] = {
    "columns": ColumnForm,
    "features": FeatureForm,
    "levels": LevelForm,
    "lines": LineForm,
    "walk": WalkForm,
    "effects": EffectForm,
    "patterns": PatternForm,
    "parameters": ParameterForm,
}
_ON_A_LINK: dict[FormName, type[Form]] = {"levels": CurveForm, "lines": CurveForm, "effects": LinkedEffectForm}


def form_of(kind: Kind) -> Form:
    """Return the form of a kind's segments."""
    return (_ON_A_LINK if kind.shapes.has_link else _FORMS)[kind.form](kind)


def _cut(form: Form, outcome: Outcome, observed: Observed, corners: Corners) -> Cut:
    columns, bounds = outcome.affected.shape[1], np.concatenate([[0], outcome.location, [len(observed.values)]])
    # A walk's steps are those of its changes at which it jumps.
    steps = outcome.location[corners.among(outcome.location).jumps != 0] if form.shapes.walk else outcome.steps
    spikes = outcome.outliers if observed.spikes is None else np.union1d(outcome.outliers, observed.spikes.nonzero())
    spikes = spikes if form.kind.sets_spikes_aside else spikes[:0]
    marked = Marked(*(np.stack(np.divmod(at, columns), 1) for at in (spikes, steps)))
    return Cut(observed, bounds, np.unique(marked.spikes[:, 0]), marked, corners)


def fitted(form: Form, outcome: Outcome, observed: Observed, corners: Corners) -> tuple[Cut, Fit]:
    """Return a series without its season, cut at its changes, and the fit of those segments and of its outline."""
    cut = _cut(form, outcome, observed, corners)
    model = form.fitted(cut)
    if cut.has_turns and not form.has_lines:
        pieces = cut._replace(bounds=np.union1d(cut.bounds, corners.places))
        own = form.fitted(pieces)
        pieces = pieces.without_season(own)
        quantities = form.measure(Segmentation.of(pieces, form.means(pieces), own))
        model = model._replace(seasonal=own.seasonal, lines=own.lines, pieces=(quantities, own.estimates))
    return cut.without_season(model), model
