"""The coefficients of a regression. docs/methods/regressions.md defines the procedure.

A segment's statistic is the largest gain of two fits over one on a grid of splits, as in a sup-Wald test. Each gain is
divided by the long-run variance of the scores and studentised, which puts it on the scale of a z^2. The gains also give
a likelihood for the location, whose median and quantiles are the change and its interval.
"""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Float, Int

from barbs_jax._kernels import seeded
from barbs_jax._kernels.arrays import cast, divide, first_largest, indices, take
from barbs_jax._kernels.cusum import Peak
from barbs_jax._kernels.intervals import Estimates
from barbs_jax._kernels.loops import rows_of
from barbs_jax._kernels.marks import WORD, Marks
from barbs_jax._kernels.standardising import Header
from barbs_jax._kernels.window import cube_root_window
from barbs_jax._noise.cells import CELL, Cells, at_points
from barbs_jax._noise.pooling import studentise
from barbs_jax._statistics.interface import SMALLEST_BOUND, Analysis, Evidence, Recipe, Shape
from barbs_jax._statistics.regression import local_fits, score_noise
from barbs_jax._statistics.regression.design import Design
from barbs_jax._statistics.regression.matrices import diagonal, identity, product, total, transposed, whiten
from barbs_jax._statistics.regression.moments import Moments
from barbs_jax._statistics.regression.refits import Profile, Refits, zoom
from barbs_jax._statistics.regression.score_bootstrap import SPLITS, ScoreLaw, Scores, tail_bounds

# A gain at a share t of its segment counts (4 t (1 - t)) to this power. Higher gives more power in the middle, and less
# near the ends.
OFF_CENTRE = 0.1
# A test has no split within 1 / TRIM of its length from an end. Higher reaches nearer, where a few rows decide a fit.
TRIM = 64
# Rows to which a short segment is widened, if the noise there is larger than its own. More guard better against a
# segment that is quiet by chance, and lose changes in a quiet stretch beside a noisy one.
OWN_SPAN = 48
# Multiplies the variance that estimating phi adds to the noise's estimate. Higher gives fewer false alarms under strong
# dependence, and less power.
CAUTION = 1.0
# Splits at which a seeded interval is screened. More would rank the intervals better, in proportionally more time.
_SCREENED = 13
# A log likelihood this far below its top is ignored. Deeper keeps more of the tails, on a coarser grid.
_DEPTH = 9.0
_FEW_FITS_UP_TO = 5120  # rows. A CPU takes more local fits at a time only where that leaves few of them idle.


class Fitting(NamedTuple):
    """The static settings of a regression."""

    span: int  # rows in each local fit
    together: int  # local fits that are worked on at a time


def _grid(start: Int[Array, ""], stop: Int[Array, ""], margin: Int[Array, ""], count: int) -> Int[Array, " count"]:
    """Return splits that lie closer together towards the ends, where the gain moves faster."""
    margin = jnp.minimum(jnp.maximum(margin, (stop - start) // TRIM), stop - start >> 1)
    even = np.linspace(0, 1, count, dtype=np.float32)
    shares = (even + 2 * even**2 * (3 - 2 * even)) / 3
    return start + margin + jnp.round((stop - start - 2 * margin).astype(jnp.float32) * shares).astype(jnp.int32)


def _beyond_rounding(refits: Refits, header: Header) -> Float[Array, " splits"]:
    """Return the gains less all that the rounding of the response could give, since that does not average out."""
    return jnp.maximum(refits.gains - refits.whole[0, 0] * header.roundoff**2, 0)


@register_dataclass
@dataclass(frozen=True)
class RegressionStatistic:
    """The largest gain of two weighted fits over one, set against normal draws of the blocks' scores."""

    header: Header
    fits: Moments  # of the terms and the response
    noise: Moments  # of the scores
    phi: Float[Array, " cells"]
    spikes: Bool[Array, " size"]
    recipe: Recipe = field(metadata={"static": True})
    searches_twice: ClassVar[bool] = True  # a split that misses a kink by far can hide it from both parts
    in_data_units: ClassVar[bool] = False

    @classmethod
    def choose(cls, analysis: Analysis, shape: Shape) -> tuple[Scores, Fitting]:
        """Return the engine and the settings."""
        assert shape.columns is not None
        span = local_fits.span_for(shape.columns, analysis.options.window)
        together = -(-shape.size // span) if shape.accelerator else 2 if shape.size <= _FEW_FITS_UP_TO else 16
        return Scores(shape.columns), Fitting(span, together)

    @classmethod
    def build(
        cls, x: Float[Array, "size terms"], n: Int[Array, ""], window: Int[Array, ""], ceiling: Array, recipe: Recipe
    ) -> Self:
        """Build the tables of ``x[:n]``, whose last column is the response."""
        span, together = recipe.settings
        cells, design = Cells(n, len(x)), Design.of(x, n)
        window = jnp.where(window > 0, window, jnp.minimum(cube_root_window(n), local_fits.SPAN // 6))
        limits = local_fits.Limits(n, design.floor, 1 - 1 / cast(window, x))
        residuals = local_fits.residuals(design.columns, limits, span, together)
        weights, variances, phi = score_noise.judge(residuals, cells, window, limits)
        weighted = design.columns[:-1] * weights[None]
        responses = score_noise.responses(weighted, at_points(phi))
        # A change may move closer to a neighbour than a test may split, so that a wrong neighbour cannot block it.
        margin = jnp.full_like(n, x.shape[1])
        header = Header(jnp.zeros_like(n), n, window, margin, 2 * (margin + 1), design.scale, design.roundoff)
        fits, noise = Moments.of(design.columns, weights), Moments.of(responses, variances)
        return cls(header, fits, noise, phi, residuals.spikes, recipe)

    @property
    def source(self) -> None:
        """The tables that the engine reads, which are none."""

    @property
    def marked(self) -> Bool[Array, "size 1 1"]:
        """The spikes that were set aside."""
        return self.spikes[:, None, None]

    @property
    def proposed(self) -> Marks:
        """No change is proposed: a local fit cannot place a kink well."""
        return jnp.zeros(len(self.spikes) // WORD, jnp.uint32)

    @property
    def _margin(self) -> int:
        """The fewest rows that leave a fit a residual."""
        return self.recipe.engine.terms + 1  # type: ignore[attr-defined]

    def _header_at(self, positions: Array) -> Header:
        return rows_of(self.header, lax.div(positions, jnp.int32(len(self.spikes) // len(self.header.n))))

    def _typical(self, whole: Float[Array, "columns columns"], start: Array, stop: Array) -> Float[Array, ""]:
        """Return the mean long-run variance of a segment's orthonormal scores."""
        into, scales = whiten(whole[:-1, :-1], identity(whole[:-1, :-1]))
        trace = total(diagonal(product(product(into, self.noise.between(start, stop)), transposed(into))))
        return divide(trace, total(cast(scales > 0, trace)))

    def _allowance(self, start: Array, stop: Array, header: Header) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """Return a factor on a segment's own noise, and the degrees of freedom of the product."""
        extra = jnp.maximum(OWN_SPAN - (stop - start), 0) >> 1
        edges = jnp.stack(
            [jnp.maximum(header.origin, start - extra), start, stop, jnp.minimum(header.end, stop + extra)]
        )
        noise, weight = (each.along(edges).between(slice(2), slice(3, 1, -1))[0, 0] for each in (self.noise, self.fits))
        wider, own = divide(noise, weight)
        # The largest phi in the middles of the segment's fifths.
        phi = take(self.phi, (start + (stop - start) * indices(5) // 5 + (stop - start) // 10) // CELL).max()
        length, span, pool = (
            cast(jnp.maximum(each, 1), own)
            for each in (
                stop - start,
                edges[3] - edges[0] - self._margin,
                jnp.minimum(header.n, 2 * CELL * score_noise.WIDE),
            )
        )
        phi_error = 2 * (1 - phi**2) / (1 - phi) ** 2 / jnp.maximum(pool, length)
        return jnp.maximum(divide(wider, own), 1), 1 / (1 / span + CAUTION * phi_error)

    def _test(self, start: Array, stop: Array, header: Header) -> tuple[Array, Array, ScoreLaw, Array]:
        """Return a test's splits and their z^2, the law of its draws, and the covariances behind those."""
        splits = _grid(start, stop, jnp.int32(self._margin), SPLITS)
        refits = Refits.of(self.fits, start, splits, stop)
        edges = self.noise.along(jnp.concatenate([start[None], splits, stop[None]]))
        whole, left, right = (each[:-1, :-1] for each in (refits.whole, refits.left, refits.right))
        typical = self._typical(refits.whole, start, stop)
        law = ScoreLaw.of(whole, left, right, divide(edges.between(slice(-1), slice(1, None)), typical))
        covariances = law.covariances
        share = divide(cast(splits - start, typical), cast(stop - start, typical))
        own = jnp.maximum(total(diagonal(covariances)) / len(covariances), 1)
        taper = (4 * share * (1 - share)) ** OFF_CENTRE
        factor, freedom = self._allowance(start, stop, header)
        z_squared = taper * studentise(divide(_beyond_rounding(refits, header), own * typical * factor), freedom)
        law = law._replace(readers=law.readers * jnp.sqrt(taper / own)[None, None])
        law = jax.tree.map(lambda each: each.astype(jnp.float32), law)
        return splits, z_squared, law, covariances * (taper / own)[None, None]

    def measure(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], short: Bool[Array, " k"]
    ) -> tuple[Evidence, ScoreLaw]:
        """Measure the test of each segment or interval."""
        header = self._header_at(start)
        _, z_squared, law, covariances = jax.vmap(self._test)(start, stop, header)
        lower, upper = jax.vmap(tail_bounds)(covariances, z_squared.max(1))
        peak, statistic = self.locate(start, stop, jnp.int32(0)), jnp.sqrt(z_squared.max(1))
        testable = peak.located & (statistic > 0)
        upper = jnp.where(testable, jnp.clip(upper, SMALLEST_BOUND, 1), 1)
        evidence = Evidence(
            statistic=statistic,
            location=jnp.where(peak.located, peak.location, header.origin),
            testable=testable,
            unit=jnp.ones_like(statistic),
            points=jnp.full_like(start, SPLITS),
            spread=jnp.maximum(statistic / -ndtri(upper / (2 * SPLITS)), 1),  # of normals with that bound
            lower_bound=lower,
            upper_bound=upper,
            prefers_bound=testable,
            unresolved=jnp.zeros_like(statistic),
            imprecise=jnp.zeros_like(testable),
        )
        return evidence, law

    def best_interval(
        self, start: Int[Array, " k"], stop: Int[Array, " k"], alpha: Float[Array, ""]
    ) -> tuple[Int[Array, " k"], Int[Array, " k"], Float[Array, " k"]]:
        """Return each segment's most promising seeded interval, and its level."""

        def z_squared(begin: Array, end: Array, header: Header) -> Float[Array, ""]:
            refits = Refits.of(self.fits, begin, _grid(begin, end, jnp.int32(self._margin), _SCREENED), end)
            factor, freedom = self._allowance(begin, end, header)
            gain = _beyond_rounding(refits, header).max()
            return studentise(divide(gain, self._typical(refits.whole, begin, end) * factor), freedom)

        header = self._header_at(start)
        header = header._replace(window=jnp.maximum(cube_root_window(header.n), self._margin))
        return seeded.best_interval(z_squared, header, start, stop, alpha, seeded.batch_for(self.recipe.tiling) // 2)

    def locate(self, start: Int[Array, " k"], stop: Int[Array, " k"], margin: Int[Array, "..."]) -> Peak:
        """Find the best split of each segment that leaves a margin on both sides."""

        def best(start: Array, stop: Array, first: Array, last: Array) -> Peak:
            depth = jnp.zeros((), self.phi.dtype)
            splits, gains = zoom(lambda at: Refits.of(self.fits, start, at, stop).gains, first, last, depth)
            return Peak(gains.max(), take(splits, first_largest(gains)), first <= last)

        margin = jnp.maximum(margin, self._margin)
        return jax.vmap(best)(start, stop, start + margin, stop - margin)

    def _likelihood(self, change: Int[Array, " 3"]) -> Profile:
        """Return the log likelihood of a change's location between its neighbours."""
        # If rows far off make the change gain less, the fit there is wrong, and they would mislead.
        reach, header = 2 * jnp.diff(change).min(), self._header_at(change[0])
        nearby = jnp.clip(change, change[1] - reach, change[1] + reach)
        gains = self.gain(jnp.stack([nearby, change]))
        start, location, stop = jnp.where(gains[0] > gains[1], nearby, change)
        # The noise is the larger of the segment's and that near the change: within an eighth of its length.
        reach = jnp.maximum((stop - start) // 8, OWN_SPAN // 2)
        low, high = jnp.maximum(start, location - reach), jnp.minimum(stop, location + reach)
        typical = jax.vmap(lambda start, stop: self._typical(self.fits.between(start, stop), start, stop))
        noise = typical(jnp.stack([start, low]), jnp.stack([stop, high])).max()
        noise *= 2 * self._allowance(start, stop, header)[0]

        def height(splits: Int[Array, " places"]) -> Float[Array, " places"]:
            return divide(Refits.of(self.fits, start, splits, stop).gains, noise)

        first, last = jnp.minimum(start + header.margin, location), jnp.maximum(stop - header.margin, location)
        profile = zoom(height, first, last, jnp.full_like(noise, _DEPTH))
        return profile._replace(splits=jnp.minimum(profile.splits, jnp.maximum(last, profile.splits[1])))

    def _quantiles(self, change: Int[Array, " 3"], shares: Float[Array, " q"]) -> tuple[Int[Array, " q"], Array]:
        """Return quantiles of a change's likelihood, and the distance between the places where it was read."""
        profile = self._likelihood(change)
        passed = jnp.cumsum(jax.nn.softmax(profile.heights))
        return take(profile.splits, (passed[None, :] < shares[:, None]).sum(1, dtype=jnp.int32)), profile.stride

    def relocate(self, changes: Int[Array, "k 3"]) -> Int[Array, " k"]:
        """Put each change at the median of its likelihood between its neighbours."""
        return jax.vmap(self._quantiles, (0, None))(changes, jnp.full(1, 0.5, self.phi.dtype))[0][:, 0]

    def estimate(
        self, changes: Int[Array, "all 3"], chosen: Int[Array, " k"], confidence: Float[Array, ""], *, exact: bool
    ) -> Estimates:
        """Give each chosen change the central interval of its likelihood."""
        before, location, after = (changes := take(changes, chosen)).T
        ends, stride = jax.vmap(self._quantiles, (0, None))(changes, jnp.stack([1 - confidence, 1 + confidence]) / 2)
        low, high = (cast(end - location, confidence) for end in ends.T)
        half = cast(stride, confidence) / 2
        offsets = jnp.stack([jnp.minimum(low, 0) - half, jnp.maximum(high, 0) + half], axis=1)
        return Estimates(location, offsets, after > before)

    def _at(self, change: Int[Array, " 3"]) -> Refits:
        return Refits.of(self.fits, change[0], change[1:2], change[2])

    def gain(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return how much each change lowers the weighted sum of squares between its neighbours."""
        return jax.vmap(lambda change: self._at(change).gains[0])(changes)

    def jump(self, changes: Int[Array, "k 3"]) -> Float[Array, " k"]:
        """Return how far apart the fits on the two sides of each change are."""
        return jax.vmap(lambda change: self._at(change).distances[0])(changes)

    def affected(self, changes: Int[Array, "k 3"], alpha: Float[Array, ""]) -> Bool[Array, "k 1"]:
        """Return true for the response."""
        return jnp.ones((len(changes), 1), bool)

    def path(self, start: Int[Array, ""], stop: Int[Array, ""], short: Bool[Array, ""]) -> Float[Array, " size"]:
        """Return the root of the z^2. It is NaN off the test's splits."""
        splits, z_squared, *_ = self._test(start, stop, self._header_at(start))
        return jnp.full(len(self.spikes), jnp.nan, z_squared.dtype).at[splits].set(jnp.sqrt(z_squared))
