"""The rows that most kinds search: the values themselves, on any regressors."""

from typing import TypeAlias

import numpy as np

from barbs_jax._inputs.observed import Observed
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kernels.twins import namespace
from barbs_jax._method.entry import Task
from barbs_jax._method.records import Series, Shapes

Data: TypeAlias = Observed | TracedSeries


def rows_of(data: Data, shapes: Shapes) -> Task:
    """Return the values that are tested, with an intercept before any regressors."""
    values, terms = data.tested.T, data.regressors and data.regressors.values.T
    xp, n = namespace(values), values.shape[-1]
    times = data.times if shapes.lines or shapes.rivalled else xp.arange(n, dtype=values.dtype)
    known, ones = xp.zeros(n, bool), xp.ones(n, values.dtype)
    known = xp.isin(np.arange(n), xp.asarray(data.known, int)) if len(data.known) else known
    offset = 0 * ones if data.offset is None and shapes.has_link else data.offset
    if terms is not None:
        terms = xp.concatenate([ones[None], terms])
        shapes = shapes._replace(shortest=len(terms) + 1)
    return Task(Series(values, times, xp.int32(n), known, ones, offset, terms, exposure=data.exposure), shapes)
