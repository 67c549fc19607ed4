"""Generalised linear models with their canonical links, whose derivatives have closed forms."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from barbs_jax._kernels.twins import Values, ratio
from barbs_jax._method.families import BINOMIAL, GAUSSIAN, POISSON, Family
from barbs_jax._refits.criterion import Derivatives
from barbs_jax._refits.matrices import applied, inverse_root, transposed
from barbs_jax._refits.pieces import Pieces, rows_between


class _Weighted(NamedTuple):
    """Hessians that are each a weight times the outer product of a row's terms."""

    terms: Float[Values, "rows p"]
    weighted: Float[Values, "rows p"]

    def sums(self, pieces: Pieces) -> Float[Values, "pieces p p"]:
        return pieces.grams(self.weighted, self.terms)

    def leverages(self, pieces: Pieces, bases: Float[Values, "pieces p p"]) -> Float[Values, " rows"]:
        return (pieces.mapped(self.weighted, bases) * pieces.mapped(self.terms, bases)).sum(1)


class Glm(NamedTuple):
    """The `Criterion` of a response whose mean is the link of ``terms @ parameters + offset``."""

    family: Family
    response: Float[Values, " rows"]
    terms: Float[Values, "rows p"]
    offset: Float[Values, " rows"]
    kept: Bool[Values, " rows"]  # False for a spike
    length: Int[Values, ""]
    inside: Bool[Values, " rows"]
    has_intercept: bool  # as its first term
    smooth: float

    @classmethod
    def of(
        cls,
        family: Family,
        response: Float[Values, " n"],
        regressors: Float[Values, "n columns"],
        offset: Float[Values, " n"] | None = None,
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
            has_intercept,
            min(terms.shape[1], 2),
        )

    @classmethod
    def least_squares(cls, response: Float[np.ndarray, " n"], regressors: Float[np.ndarray, "n columns"]) -> "Glm":
        """Return the Gaussian model of a series, in units that keep its squares finite and its sums precise."""
        halves = response / 2 - response[:1] / 2
        unit = np.abs(halves).max(initial=0) or 1.0
        rounding = (np.abs(response).max(initial=0) * np.finfo(float).eps / unit) ** 2
        return cls.of(GAUSSIAN._replace(negligible=rounding), halves / unit, regressors)

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of terms."""
        return self.terms.shape[1]

    @property
    def negligible(self) -> float:
        """That of its family."""
        return self.family.negligible

    @property
    def least_dispersion(self) -> Values:
        """1 for counts and for outcomes, of which a few may be far steadier than their law by chance; else 0."""
        are_outcomes = self.family is BINOMIAL and (self.response % 1 == 0).all()
        return self.response.__array_namespace__().asarray(self.family is POISSON or are_outcomes, self.response.dtype)

    def part(self, start: Int[Values, ""], stop: Int[Values, ""]) -> "Glm":
        """Return ``start:stop``, with its regressors centred. A short stretch's times would be nearly collinear."""
        response, terms, offset, kept = (rows_between(each, start, stop) for each in self[1:5])
        xp = response.__array_namespace__()
        inside = xp.arange(len(response), dtype=np.int32) < stop - start
        if self.has_intercept:
            terms = xp.concat([terms[:, :1], (terms - terms[:1])[:, 1:]], axis=1)
            means = ratio(inside.astype(terms.dtype) @ terms, xp.asarray(stop - start, terms.dtype))
            terms = terms - xp.where(np.arange(self.count) > 0, means, 0)[None]
        return self._replace(
            response=response,
            terms=terms,
            offset=offset,
            kept=kept,
            length=xp.asarray(stop - start, np.int32)[()],
            inside=inside,
        )

    def guess(self, pieces: Pieces) -> Float[Values, "pieces p"]:
        """Return the weighted least squares of the responses on the link's scale."""
        xp, first = self.response.__array_namespace__(), self.family.first_predictor(self.response)
        shut = xp.minimum(self.offset, 0)  # a row that a season all but rules out says nothing of the rest
        weighted = self.terms * xp.where(self.inside & self.kept, self.family.variance(first + shut), 0)[:, None]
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
            xp.where(counts, each, 0)
            for each in (
                self.family.loss(self.response, predictor),
                self.family.mean(predictor) - self.response,
                self.family.variance(predictor),
            )
        )
        return Derivatives(loss, self.terms * error[:, None], _Weighted(self.terms, self.terms * weight[:, None]))
