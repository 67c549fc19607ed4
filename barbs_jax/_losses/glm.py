"""Generalised linear models with their canonical links, whose derivatives have closed forms."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values
from barbs_jax._losses.criterion import Derivatives
from barbs_jax._losses.families import Family
from barbs_jax._losses.matrices import applied, inverse_root, transposed
from barbs_jax._losses.pieces import Pieces


class _Weighted(NamedTuple):
    """Hessians that are each a weight times the outer product of a row's terms."""

    terms: Float[Values, "rows p"]
    weighted: Float[Values, "rows p"]

    def sums(self, pieces: Pieces) -> Float[Values, "pieces p p"]:
        return pieces.grams(self.weighted, self.terms)


class Glm(NamedTuple):
    """The `Criterion` of a response whose mean is the link of ``terms @ parameters + offset``."""

    family: Family
    response: Float[Values, " rows"]
    terms: Float[Values, "rows p"]
    offset: Float[Values, " rows"]
    kept: Bool[Values, " rows"]  # False for a spike
    length: Int[Values, ""]
    inside: Bool[Values, " rows"]
    exposure: Float[Values, " rows"]  # by which each row counts; the response is a rate or a share of it

    @classmethod
    def of(
        cls,
        family: Family,
        response: Float[Values, " n"],
        regressors: Float[Values, "n columns"],
        offset: Float[Values, " n"] | None = None,
        exposure: Float[Values, " n"] | None = None,
        *,
        has_intercept: bool = True,
    ) -> "Glm":
        """Return the model of a whole series."""
        xp = response.__array_namespace__()
        ones = xp.ones_like(response)
        terms = xp.concat([ones[:, None], regressors], axis=1) if has_intercept else regressors
        offset = 0 * ones if offset is None else offset
        return cls(
            family,
            response,
            terms,
            offset,
            ones > 0,
            np.int32(len(ones)),
            ones > 0,
            ones if exposure is None else exposure,
        )

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of terms."""
        return self.terms.shape[1]

    @property
    def negligible(self) -> float:
        """That of its family."""
        return self.family.negligible

    def centred(self) -> "Glm":
        """Return a model with an intercept, with its regressors centred. Times would be nearly collinear with it."""
        xp, terms = self.terms.__array_namespace__(), self.terms[:, 1:] - self.terms[:1, 1:]
        means = xp.where(self.inside[:, None], terms, 0).sum(0, keepdims=True) / self.length.astype(terms.dtype)
        return self._replace(terms=xp.concat([self.terms[:, :1], terms - means], axis=1))

    def guess(self, pieces: Pieces) -> Float[Values, "pieces p"]:
        """Return the weighted least squares of the responses on the link's scale."""
        xp, first = self.response.__array_namespace__(), self.family.first_predictor(self.response, self.exposure)
        shut = xp.minimum(self.offset, 0)  # a row that a season all but rules out says nothing of the rest
        weighted = (
            self.terms
            * xp.where(self.inside & self.kept, self.exposure * self.family.variance(first + shut), 0)[:, None]
        )
        basis, moments = inverse_root(pieces.grams(weighted, self.terms)), weighted * (first - self.offset)[:, None]
        return applied(basis, applied(transposed(basis), pieces.sums(moments)))

    def predictor(self, parameters: Float[Values, "pieces p"], pieces: Pieces) -> Float[Values, " rows"]:
        """Return each row's linear predictor."""
        return pieces.mapped(self.terms, parameters[:, :, None])[:, 0] + self.offset

    def derivatives(self, parameters: Float[Values, "pieces p"], pieces: Pieces) -> Derivatives:
        """Return the derivatives of each row at the parameters of its piece."""
        xp, predictor = parameters.__array_namespace__(), self.predictor(parameters, pieces)
        counts = self.inside & self.kept
        loss, error, weight = (
            xp.where(counts, self.exposure * each, 0)
            for each in (
                self.family.loss(self.response, predictor),
                self.family.mean(predictor) - self.response,
                self.family.variance(predictor),
            )
        )
        return Derivatives(loss, self.terms * error[:, None], _Weighted(self.terms, self.terms * weight[:, None]))
