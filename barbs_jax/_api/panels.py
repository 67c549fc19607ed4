"""Series of a batch that share their labels and have no gaps, and so can be held as one array."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Int

from barbs_jax._drivers import bulk
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._inputs.observed import Observed
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options

Arrays: TypeAlias = tuple[Any, Any, Any]  # the values of each series, and any regressors and exposure


class Panel(NamedTuple):
    """Some series of a batch."""

    members: Int[np.ndarray, " k"]
    rows: Int[np.ndarray, " k"]  # of the arrays
    arrays: Arrays
    like: Observed  # any of them, before it is prepared
    kind: Kind
    names: Sequence[str | None] | None = None  # for each row, if they differ
    example: Observed | None = None  # any of them, after

    def among(self, chosen: Any) -> "Panel":
        """Return some of its series."""
        return self._replace(members=self.members[chosen], rows=self.rows[chosen])

    def observed(self, at: int) -> Observed:
        """Return one of them, before it is prepared."""
        like, row = self.like, self.rows[at]
        with own_settings(default_device()):
            values, columns, exposure = jax.tree.map(lambda each: np.array(each[row], float), self.arrays)
        regressors = like.regressors and like.regressors._replace(values=columns)
        name = like.name if self.names is None else self.names[row]
        return like._replace(values=values, regressors=regressors, exposure=exposure, name=name)

    def taken(self, chosen: Int[np.ndarray, " rows"], device: Any) -> Arrays:
        """Return the arrays of some of them on a device."""
        return jax.tree.map(lambda each: jax.device_put(each[self.rows[chosen]].astype(float), device), self.arrays)


def arrays_of(observed: Observed) -> Arrays:
    """Return those of one series."""
    return observed.values, observed.regressors and observed.regressors.values, observed.exposure


def _form(observed: Observed) -> Hashable:
    """Return what the series of a panel share, with only the ends of their labels."""
    labels = observed.axis.labels
    ends = labels is None or (type(labels), str(labels.dtype), getattr(labels, "name", None), labels[0], labels[-1])
    return observed.values.shape, observed.names, observed.regressors and observed.regressors.names, repr(ends)


def grouped(series: Mapping[int, Observed], options: Options) -> Iterator[Panel]:
    """Yield the panels among some series that were checked one by one, if they have enough members."""
    groups = defaultdict[Hashable, list[int]](list)
    for index, each in series.items():
        if each.positions is None and bulk.suit_devices(each.values[None])[0]:
            groups[_form(each)].append(index)
    for members in groups.values():
        labels = (like := series[members[0]]).axis.labels
        own = [at for at in members if (each := series[at].axis.labels) is labels or np.array_equal(each, labels)]
        if len(own) >= bulk.WORTH_A_PROGRAM:
            arrays = jax.tree.map(lambda *each: np.stack(each), *(arrays_of(series[at]) for at in own))
            kind, names = kind_of(options, like.width), [series[at].name for at in own]
            yield Panel(np.array(own), np.arange(len(own)), arrays, like, kind, names)
