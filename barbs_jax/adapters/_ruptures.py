"""The interface of ruptures' estimators. It does not need ruptures."""

import inspect
from typing import Any, Self

from barbs_jax._api.detecting import detect
from barbs_jax._api.detection import Detection
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options


class RupturesEstimator:
    """An estimator like ``ruptures.Pelt``, which takes the options of `detect` and needs no penalty.

    Attributes:
        detection: The whole result of the last `predict`, with p-values and intervals.
    """

    def __init__(self, **options: Any) -> None:
        if unknown := sorted(options.keys() - inspect.signature(detect).parameters.keys()):
            raise TypeError(
                f"RupturesEstimator takes the options of detect, and {unknown[0]} is not one. "
                'In place of ruptures\' model, give a change such as "mean", "variance", "trend" or "distribution".'
            )
        kind_of(Options.among(options))
        self.options = {"change": Options.change} | options
        self.signal: Any = None
        self.detection: Detection | None = None

    def fit(self, signal: Any) -> Self:
        """Take the signal, of shape (n,) or (n, columns)."""
        self.signal, self.detection = signal, None
        return self

    def predict(
        self, *unnamed: Any, n_bkps: int | None = None, pen: float | None = None, epsilon: float | None = None
    ) -> list[int]:
        """Return the end of each segment, so the last is n. ``n_bkps`` asks for the best so many changes."""
        if unnamed:
            raise TypeError(
                "ruptures' estimators disagree on what a number without a keyword is. "
                f"Write n_bkps={unnamed[0]!r} for so many changes, or leave it out to have each change tested."
            )
        if pen is not None or epsilon is not None:
            raise ValueError(
                f"There is no {'epsilon' if pen is None else 'pen'} here: each change is tested, and alpha is the "
                "chance of any false one. Call predict(), and for fewer changes lower it, as in "
                "RupturesEstimator(alpha=0.01). For a fixed number, give n_bkps."
            )
        if self.signal is None:
            raise ValueError("There is no signal yet. Call fit(signal) first, or fit_predict(signal).")
        options: dict[str, Any] = self.options | ({} if n_bkps is None else {"n_changes": n_bkps})
        self.detection = detect(self.signal, **options)
        return [*self.detection.changepoints.tolist(), self.detection.n + self.detection.dropped]

    def fit_predict(self, signal: Any, *unnamed: Any, **named: Any) -> list[int]:
        """Fit, and then predict."""
        return self.fit(signal).predict(*unnamed, **named)
