"""From a series as its kind gives it to its answer: the features, the pass, and the way back to the columns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import UInt32

from barbs_jax._kernels.twins import Values, namespace, on_host, over
from barbs_jax._method import long_series, stages
from barbs_jax._method.features import Columns, Features
from barbs_jax._method.records import Rows, Series, Settings, Shapes
from barbs_jax._method.single import DescribedSeries
from barbs_jax._method.stages import Answer


class Task(NamedTuple):
    """A series, and the shapes that are looked for in it."""

    series: Series
    shapes: Shapes


class Briefest(NamedTuple):
    """The task that describes a series most briefly, and its answer."""

    number: int
    answer: Answer
    rows: Rows | None = None  # if it was searched whole as one series, so that its turns need not prepare it again


def searched(series: Series, shapes: Shapes, settings: Settings) -> tuple[Series, Callable[[Answer], Answer]]:
    """Return the rows that are searched, and what turns their answer into that of the data's columns."""
    if not shapes.features:
        return series, lambda answer: answer
    xp, size = namespace(series.values), len(series.times)
    columns = Columns(series._replace(values=series.values.reshape(-1, size)), settings)
    values, origins, in_units = Features.joined([each(columns) for each in shapes.features])
    count = len(columns.table.values)

    def of_columns(answer: Answer) -> Answer:
        is_from = (origins[:, :, None] == np.arange(count)).any(1).T
        return columns.marked(answer._replace(affected=xp.matmul(1.0 * is_from, 1.0 * answer.affected) > 0))

    # A feature without units is bounded, so that none of its moves is a spike.
    sizes = xp.nan_to_num(values)
    squares = xp.diff(values * ~in_units[:, None]) ** 2 * (np.arange(1, size) < series.n)
    events = xp.sqrt(over(xp.nan_to_num(squares).sum(1), 2.0 * (~xp.isnan(squares)).sum(1).clip(max=series.n)))
    if len(values) == 1 and not (on_host(values) and np.isnan(values).any()):
        return series._replace(values=sizes[0], units=xp.ones_like(sizes[0]), event=events[0]), of_columns
    units = xp.broadcast_to(1.0 * in_units[:, None], values.shape)
    return series._replace(values=values, units=units, event=events), of_columns


@contextmanager
def as_numpy_does() -> Iterator[None]:
    """Make JAX promote, broadcast and multiply as NumPy does, since the stages' lines serve both."""
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def traced(
    series: Series, key: UInt32[Values, " 2"], shapes: Shapes, settings: Settings, rival: Values = np.inf
) -> Answer:
    """Run the whole pass on JAX arrays. Nothing is tested if the code of a rival description is as short."""
    with as_numpy_does():
        rows, finished = searched(series, shapes, settings)
        return finished(stages.answered(stages.described(rows, shapes, settings), key, rival))


@np.errstate(all="ignore")
def briefest(tasks: Sequence[Task], settings: Settings, key: UInt32[np.ndarray, " 2"]) -> Briefest:
    """On the host, describe a series in each of some ways, and test the briefest."""
    rows, finishes = zip(*(searched(*task, settings) for task in tasks), strict=True)
    tasks = [Task(own, task.shapes) for own, task in zip(rows, tasks, strict=True)]
    if long_series.is_long(tasks[0].series, settings):
        rough = [long_series.described(*task, settings) for task in tasks]
        series, shapes = tasks[best := int(np.argmin([each.found.length for each in rough]))]
        if answer := long_series.answered(series, rough[best], key, shapes, settings):
            return Briefest(best, finishes[best](answer))
    found = [stages.described(*task, settings) for task in tasks]
    best = int(np.argmin([each.length for each in found])) if found[1:] else 0
    answer = finishes[best](stages.answered(own := found[best], key))
    return Briefest(best, answer, own.rows if isinstance(own, DescribedSeries) else None)
