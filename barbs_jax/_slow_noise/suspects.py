"""The screen on the host, for one series or for all the rows of a job at once."""

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._drivers.chunk import lengths_of
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._drivers.outcome import Job
from barbs_jax._noise.resolution import is_rounding
from barbs_jax._procedure.answer import Answer
from barbs_jax._slow_noise import screen

_SAFE = 200  # binary orders of magnitude within which a series is left as it is, which spares a pass over it


def rescaled(values: Float[np.ndarray, "... n"]) -> tuple[Float[np.ndarray, "... n"], Int[np.ndarray, "... 1"]]:
    """Return each series at a size whose squares are safe, and the power of two that it was divided by."""
    exponents = np.frexp(np.maximum(values.max(-1, keepdims=True), -values.min(-1, keepdims=True)))[1]
    exponents[np.abs(exponents) < _SAFE] = 0
    return np.ldexp(values, -exponents) if exponents.any() else values, exponents


def suspects(
    values: Float[np.ndarray, "rows n"],
    times: Float[np.ndarray, " n"] | None,
    places: Int[np.ndarray, "rows slots"],
    spikes: Int[np.ndarray, " spikes"],
    windows: Int[np.ndarray, " rows"],
) -> Bool[np.ndarray, " rows"]:
    """Return whether each series' noise may be slow. Places are padded with n, and spikes counted row by row."""
    (rows, n), kept, values = values.shape, None, rescaled(values)[0]
    if len(spikes):
        kept = np.ones(values.size)
        kept[spikes] = 0
    origins, sloping = n * np.arange(rows), times is not None
    starts = np.sort(np.append(origins, (origins[:, None] + places)[places < n]))
    times = None if times is None else np.tile(times, rows)
    whole, cut = (screen.residuals(values.ravel(), times, each, kept).reshape(rows, n) for each in (origins, starts))
    found = screen.may_be_slow(whole, cut, (places < n).sum(1), windows, sloping=sloping)
    if found.any():
        found[found] = ~is_rounding(cut[found], values[found], sloping=sloping)
    return found


def job_suspects(job: Job, answer: Answer) -> Bool[np.ndarray, " members"]:
    """Do the same for the members of a job that searched their levels, those of each length together."""
    lengths, found = lengths_of(job.series, job.members), np.zeros(len(job.members), bool)
    for n in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == n)
        with own_settings(default_device()):
            chosen = job.members[rows]
            values = np.asarray(
                job.series[chosen] if hasattr(job.series, "shape") else [job.series[at] for at in chosen.tolist()],
                float,
            )
        marked = np.flatnonzero(answer.marked[rows, 0].any(1))
        spikes = np.concatenate([rows[:0], *(n * at + job.outcome(answer, rows[at]).outliers for at in marked)])
        found[rows] = suspects(values, None, answer.unselected[rows], spikes, answer.window[rows])
    return found
