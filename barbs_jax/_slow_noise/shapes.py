"""The shapes that a change may have, and the evidence for each at every place.

A ramp moves the level evenly over some values and stays there; one of a single value is a step. A kink turns the slope.
Each is one term of the regression, so its evidence is a z. All places get theirs at once from Fourier transforms.
"""

from typing import NamedTuple

import numpy as np

from barbs_jax._kernels.twins import Values, on_host, ratio
from barbs_jax._slow_noise.likelihood import Fit, transform_size

# Values that a ramp takes. Any fall is within a factor of 1.4 of one of them, which loses little of its evidence.
RAMPS = (1, 2, 4, 8, 16, 32)
KINK = 0  # in place of a width


def whitened(kink: Values, width: Values, start: Values) -> Values:
    """Return a shape that begins at some place, from a noise's response to a kink. A ramp is two kinks."""
    xp, size = kink.__array_namespace__(), kink.shape[-1]
    # A window of the response with zeros in front is the response from some place on. A kink's second one is all zeros.
    padded, ends = xp.concat([0 * kink, kink], axis=-1), xp.where(width == KINK, size, xp.minimum(start + width, size))

    def after(place: Values) -> Values:
        if on_host(kink):
            return np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1)[..., size - place, :]
        return padded[..., (size - place)[..., None] + np.arange(size).reshape(*[1] * place.ndim, -1)]

    return after(xp.minimum(start, size)) - after(ends)


class Scan(NamedTuple):
    """The means to get every shape's z at every place, under one noise."""

    spectra: Values  # of the whitened shapes
    weights: Values
    scales: Values  # one over each candidate's deviation; 0 where there is no candidate

    @classmethod
    def of(cls, fit: Fit, weights: Values, widths: Values, allowed: Values) -> "Scan":
        """Prepare the scan of the ``allowed`` places of each shape."""
        xp, size = weights.__array_namespace__(), transform_size(len(weights))
        shapes = whitened(fit.kink, widths, 0 * widths) * (np.arange(len(weights)) < (weights > 0).sum())[None]
        scan = cls(xp.fft.rfft(shapes, size), weights, xp.ones_like(shapes))
        whole = scan._replace(spectra=xp.fft.rfft(shapes**2, size)).z(weights)
        information = whole - (scan.z(fit.basis[:, 2:]) ** 2).sum(0)
        # What is left of a shape after the unknowns must stand clear of the transforms' rounding.
        is_clear = allowed & (information > 256 * xp.finfo(weights.dtype).eps * whole.max(1, keepdims=True))
        return scan._replace(scales=ratio(xp.ones_like(whole), xp.sqrt(xp.where(is_clear, information, 0))))

    def only(self, shape: Values) -> "Scan":
        """Return the scan of one shape."""
        return self._replace(spectra=self.spectra[shape][None], scales=self.scales[shape][None])

    def chances(self, kink: Values, widths: Values) -> Values:
        """Return about how many independent z each shape has: the length of the arc that they trace (Efron, 1997)."""
        xp = kink.__array_namespace__()
        moves = xp.diff(whitened(kink, widths, 0 * widths), axis=1, prepend=xp.zeros((len(widths), 1), kink.dtype))
        moves = xp.where(np.arange(len(kink))[None] < (self.weights > 0).sum() // 4 + 1, moves, 0)
        angles = xp.sqrt((moves**2).sum(1, keepdims=True)) * self.scales * self.weights[None]
        return xp.minimum(1.6 * angles, 1).sum(1)  # 1.6 is z / sqrt(2 pi) at a z of 4

    def z(self, residuals: Values) -> Values:
        """Return each shape's z at each place, for residuals of unit variance that the unknowns do not explain."""
        xp, size = residuals.__array_namespace__(), transform_size(len(self.weights))
        spectrum = xp.fft.rfft(self.weights * residuals, size)[..., None, :]
        return xp.fft.irfft(spectrum * self.spectra.conj(), size)[..., : len(self.weights)] * self.scales
