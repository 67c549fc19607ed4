"""A watch on the host, whose numbers are Python's. Only learning from a history is compiled."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from barbs_jax._drivers.compiling import Effort, Program
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._kernels.arrays import power_of_two
from barbs_jax._monitoring import watch
from barbs_jax._monitoring.boundary import Budget
from barbs_jax._monitoring.scalars import ON_HOST
from barbs_jax._monitoring.settings import WatchSettings
from barbs_jax._monitoring.watch import Watch
from barbs_jax._monitoring.windows import LONGEST, Signatures

_SHORT = 1024  # one program learns every history up to this length


@partial(Program, effort=lambda _: Effort.LEAST)
def _begin(plan: tuple[int, int], rows: Float[Array, "2 size"], budget: Budget, watches_moves: Array) -> Watch:
    return watch.begin(rows[0], rows[1].astype(jnp.int32), plan[0], budget, watches_moves)


@partial(Program, effort=lambda _: Effort.LEAST)
def _restart(_: tuple[int, int], first: Watch, values: Float[Array, " n"]) -> Watch:
    return watch.restarted(first, values)


def _run(program: Program, plan: tuple[int, int], *arguments: Any) -> Watch:
    given = jax.tree.map(lambda leaf: np.asarray(leaf, np.int32 if type(leaf) is int else None), arguments)
    with own_settings(device := default_device()):
        return jax.tree.map(lambda leaf: np.array(leaf) if leaf.ndim else leaf.item(), program(plan, device, *given))


def begin(values: Float[np.ndarray, " n"], phases: Int[np.ndarray, " n"], settings: WatchSettings) -> Watch:
    """Return the watch that follows a history."""
    rows = np.zeros((2, size := max(power_of_two(len(values)), _SHORT)))
    rows[0], rows[:, : len(values)] = np.nan, (values, phases)
    return _run(
        _begin, (settings.bins, size), rows, Budget.of(settings.alpha, settings.horizon), settings.watches_moves
    )


def restart(first: Watch, values: list[float]) -> Watch:
    """Return a watch that has just begun, with its level and its variance taken from other, centred values."""
    return _run(_restart, (len(first.pattern), len(values)), first, np.array(values))


@cache
def _shapes(count: int) -> Signatures:
    return Signatures.at(count, float)


def advance(old: Watch, centred: float) -> tuple[Watch, int]:
    """Take a value. Also return the length of the run that alarms, negative for a fall; or 0 if none does."""
    shapes = _shapes((old.count + 1) % LONGEST)
    now = watch.advance(ON_HOST, old, centred, shapes)
    threshold, plain = now.budget.threshold(ON_HOST, now.count), now.windows.scores**2 / shapes.lengths
    if plain[plain.argmax()] <= threshold:  # nearly always, and it spares the rest
        return now, 0
    squares = watch.judged(ON_HOST, now, now.count, shapes.lengths, threshold)
    best = abs(squares).argmax()
    run = min(int(shapes.lengths[best]), now.count) if abs(squares[best]) > threshold else 0
    return now, run if squares[best] > 0 else -run
