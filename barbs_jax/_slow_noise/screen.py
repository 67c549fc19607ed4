"""A quick look that spares most series the work of the slow noise's model.

Either the changes that the CUSUM found are real, or they are the noise's own wandering; and either way the noise may be
quick or slow. Whittle's likelihood prices all four accounts from two cosine transforms, one of the series and one of
its residuals. Unless slow noise comes near to the cheapest, the answer stands.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from jaxtyping import Complex, Float, Int

from barbs_jax._kernels.twins import Values, group_sums, on_host, ratio
from barbs_jax._slow_noise import family
from barbs_jax._slow_noise.views import LONGEST

# The cost by which slow noise may fall short here, and still be weighed exactly. This look ignores the local scale and
# every account between the two. Higher sends more series of quick noise on, which costs only time.
_BENEFIT = 4.0
# A change also pays for its size, as in the restricted likelihood. These are its whole cost, over that of its place.
# Free lines follow a walk so well that theirs is set high, to leave the verdict to the exact weighing.
_STEP_PRICE, _LINE_PRICE = 1.5, 3.0
_BANDS = 48  # of frequencies, each wider than the last, within which a spectrum is taken to be flat


@lru_cache(64)
def _bands(n: int) -> tuple[Int[np.ndarray, " bands"], Float[np.ndarray, "bands noises"], Float[np.ndarray, " noises"]]:
    """Return each band's first frequency, each noise's mean precision in it, and each noise's log determinant."""
    first = np.unique(np.concatenate([np.geomspace(1, n, _BANDS), np.linspace(1, n, _BANDS // 4)]).round().astype(int))
    logs = family.log_spectra(np.pi * (first[:-1] + first[1:] - 1) / (2 * n))
    return first, np.exp(-logs).T, logs @ np.diff(first)


@lru_cache(64)
def _twiddles(n: int) -> Complex[np.ndarray, "1 half"]:
    return np.exp(-0.5j * np.pi / n * np.arange(n // 2 + 1))[None]


def _cosine_transform(values: Values) -> Values:
    """Return each row's DCT-II but for the constant, up to signs, by Makhoul's Fourier transform of the same length."""
    xp, n = values.__array_namespace__(), values.shape[1]
    spectrum = xp.fft.rfft(xp.concat([values[:, ::2], values[:, 1::2][:, ::-1]], axis=1))
    spectrum *= _twiddles(n).astype(spectrum.dtype)
    return xp.concat([spectrum.real[:, 1:], spectrum.imag[:, (n - 1) // 2 : 0 : -1]], axis=1)


def _costs(values: Values) -> Values:
    """Return minus twice the log likelihood of each row under each noise, with the level unknown."""
    xp, n = values.__array_namespace__(), values.shape[1]
    first, precisions, determinants = _bands(n)
    power = _cosine_transform(values) ** 2
    if on_host(values):
        squares = np.add.reduceat(power, first[:-1] - 1, axis=1) @ precisions
    else:
        bands = group_sums(power.T, np.arange(len(precisions)).repeat(np.diff(first)), len(precisions)).T
        squares = (bands[:, :, None] * precisions.astype(values.dtype)[None]).sum(1)
    return (n - 1) * xp.log(squares + xp.finfo(values.dtype).tiny) + determinants.astype(values.dtype)[None]


def _averaging(starts: Values, kept: Values | None, size: int) -> Callable[[Values], Values]:
    """Return the function that gives each value the mean of those kept in its segment. The starts are sorted."""
    if on_host(starts):
        lengths = np.diff(starts, append=size)
        counts = lengths if kept is None else np.maximum(np.add.reduceat(kept, starts), 1)
        return lambda terms: (np.add.reduceat(terms if kept is None else kept * terms, starts) / counts).repeat(lengths)
    segments = (starts[None, 1:] <= np.arange(size)[:, None]).sum(1)
    counts = group_sums(kept, segments, len(starts))
    return lambda terms: ratio(group_sums(kept * terms, segments, len(starts)), counts)[segments]


def residuals(values: Values, times: Values | None, starts: Values, kept: Values | None = None) -> Values:
    """Return some values less each segment's mean, or with times its line. Any that are not kept count as on it."""
    means = _averaging(starts, kept, len(values))
    centred = means(values)
    values = np.subtract(values, centred, out=centred) if on_host(centred) else values - centred
    if times is not None:
        times = times - means(times)
        values = values - times * ratio(means(times * values), means(times**2))
    return values if kept is None else kept * values


def may_be_slow(whole: Values, cut: Values, changes: Values, window: Values, *, sloping: bool) -> Values:
    """Return whether each row's noise may outlast its window, given its residuals without and with its changes."""
    xp, (rows, n) = whole.__array_namespace__(), whole.shape
    block = -(-n // LONGEST)
    both = xp.concat(
        [each[:, : n // block * block].reshape(rows, -1, block).sum(2) if block > 1 else each for each in (whole, cut)]
    )
    both *= xp.tile(ratio(xp.ones((), both.dtype), xp.abs(both[:rows]).max(1, keepdims=True)), (2, 1))
    costs = _costs(both)
    prices = (_LINE_PRICE if sloping else _STEP_PRICE) * family.price(changes.astype(costs.dtype), n, sloping=sloping)
    costs, extra = (
        xp.minimum(costs[:rows], costs[rows:] + prices[:, None]),
        family.slow_costs(window, block, costs.dtype),
    )
    is_quick = xp.isnan(extra)
    return xp.where(is_quick, xp.inf, costs + extra).min(1) < xp.where(is_quick, costs, xp.inf).min(1) + _BENEFIT
