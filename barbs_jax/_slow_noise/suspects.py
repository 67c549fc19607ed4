"""The screen on the host, for one series or for all the rows of a job at once."""

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._drivers.chunk import lengths_of
from barbs_jax._drivers.devices import default_device, own_settings
from barbs_jax._drivers.outcome import Job
from barbs_jax._procedure.answer import Answer
from barbs_jax._slow_noise import screen


def on_unit_scale(values: Float[np.ndarray, "... n"]) -> tuple[Float[np.ndarray, "... n"], Int[np.ndarray, "... 1"]]:
    """Return each series within [-1, 1], and the power of two that it was divided by, which loses nothing."""
    exponents = np.frexp(np.maximum(values.max(-1, keepdims=True), -values.min(-1, keepdims=True)))[1]
    return np.ldexp(values, -exponents), exponents


def suspects(
    values: Float[np.ndarray, "rows n"],
    times: Float[np.ndarray, " n"] | None,
    places: Int[np.ndarray, "rows slots"],
    spikes: Int[np.ndarray, " spikes"],
    windows: Int[np.ndarray, " rows"],
) -> Bool[np.ndarray, " rows"]:
    """Return whether each series' noise may be slow. Places are padded with n, and spikes counted row by row."""
    (rows, n), kept = values.shape, np.ones(values.size)
    flat, origins, kept[spikes] = on_unit_scale(values)[0].ravel(), n * np.arange(rows), 0
    starts = np.sort(np.append(origins, (origins[:, None] + places)[places < n]))
    times = None if times is None else np.tile(times, rows)
    whole, cut = (screen.residuals(flat, times, kept, each).reshape(rows, n) for each in (origins, starts))
    return screen.may_be_slow(
        flat.reshape(rows, n), whole, cut, (places < n).sum(1), windows, sloping=times is not None
    )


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
