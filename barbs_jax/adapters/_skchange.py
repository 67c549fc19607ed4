"""A skchange change detector."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
from jaxtyping import Int
from skchange.detectors import BaseChangeDetector
from sklearn.utils.validation import check_is_fitted, validate_data

from barbs_jax._api.detecting import detect
from barbs_jax._api.detection import Detection
from barbs_jax._drivers.keys import Key
from barbs_jax._inputs.observed import Missing
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import (
    Bootstrap,
    Change,
    Direction,
    Method,
    MinJump,
    NChanges,
    NoiseName,
    Options,
    Quantiles,
    Search,
    Season,
)


class SkchangeDetector(BaseChangeDetector):
    """`detect` as a skchange detector, and so a scikit-learn estimator. Its parameters are those of `detect`.

    Several columns are searched together. For ``change="regression"`` the first is the response, and the others are
    the regressors, unless those are given.
    """

    def __init__(
        self,
        *,
        change: Change = Options.change,
        season: Season = None,
        regressors: Any = None,
        noise: NoiseName = Options.noise,
        q: float = Options.q,
        alpha: float = Options.alpha,
        window: int | None = None,
        n_resamples: int = Options.n_resamples,
        min_length: int | None = None,
        min_size: int | None = None,
        min_jump: MinJump = None,
        direction: Direction = Options.direction,
        n_changes: NChanges = None,
        confidence: float = Options.confidence,
        method: Method = Options.method,
        search: Search = Options.search,
        bootstrap: Bootstrap = Options.bootstrap,
        missing: Missing = "raise",
        key: Key = 0,
        quantiles: Quantiles = Options.quantiles,
    ) -> None:
        for name, value in dict(locals()).items():
            if name != "self":
                setattr(self, name, value)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.multivariate = self.missing == "drop", True
        with suppress(TypeError, ValueError):  # scikit-learn asks for the tags before `fit` may refuse the options
            kind = kind_of(Options(change=self.change))
            tags.input_tags.multivariate = not {"tables", "regressors"}.isdisjoint(kind.takes)
            tags.change_detector_tags.linear_trend_segment = kind.form == "lines"
        return tags

    def _checked(self, x: Any, *, reset: bool) -> np.ndarray:
        return validate_data(self, x, reset=reset, ensure_all_finite="allow-nan" if self.missing == "drop" else True)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the options and note the columns. Nothing is learnt: each series calibrates its own tests."""
        kind_of(Options.among(self.get_params()))
        self._checked(X, reset=True)
        return self

    def detect(self, X: Any) -> Detection:
        """Return the whole result, with p-values and intervals. A pandas frame keeps its dates and names."""
        check_is_fitted(self)
        values, options = self._checked(X, reset=False), self.get_params(deep=False)
        table = X.iloc if hasattr(X, "iloc") else values
        if self.regressors is None and "regressors" in kind_of(Options.among(options)).takes:
            return detect(table[:, 0], **options | {"regressors": table[:, 1:]})
        return detect(table[:, :], **options)

    def predict(self, X: Any) -> Int[np.ndarray, " k"]:
        """Return the change points: the first row of each segment but the first."""
        return self.detect(X).changepoints
