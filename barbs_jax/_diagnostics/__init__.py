"""The checks behind warnings: what the residuals of an answer show to be wrong with it."""


class ModelWarning(UserWarning):
    """The residuals show that the answer misses something, or that a piecewise-constant mean is the wrong model."""
