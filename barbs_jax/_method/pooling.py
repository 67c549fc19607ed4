"""Many squared CUSUMs as one: their sum finds a change in most columns, and their largest finds one in a few."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax._kernels.twins import Values, namespace, over, running_sums, shifted
from barbs_jax._method.local import mean, sides
from barbs_jax._method.partition import Partition

_BLOCKS = 128  # from whose sums the columns' correlations are judged. More would be steadier, and see fewer lags.
# Near a row they are judged from the products of rows that lie so far apart, over one in so many of the rows on each
# side. A shorter stretch would follow the correlations sooner, and chance too.
_LAGS, _NEAR = range(2, 10), 6


def deviance(total: Values, freedom: Values) -> Values:
    """Return twice the log likelihood ratio of a chi-squared whose mean may be larger. It grows as the total does."""
    xp = namespace(total)
    ratio = xp.maximum(over(total, freedom), 1)
    return freedom * (ratio - 1 - xp.log(ratio))


def height_of(total: Values, freedom: Values) -> Values:
    """Return the squared Gaussian z that is as rare as a chi-squared, by the saddlepoint. It is good to about 0.4."""
    xp, root = namespace(total), deviance(total, freedom)
    excess = over(xp.maximum(total - freedom, 0), xp.sqrt(freedom * (root + 2) / 2))
    return root + 2 * xp.log(xp.hypot(1, excess))


def quickening(freedom: Values) -> Values:
    """Return how much more often a chi-squared process crosses a high level than a Gaussian one: from 1 towards 2."""
    return 2 - namespace(freedom).maximum(freedom, 1) ** -0.25


class Pooling(NamedTuple):
    """The law of a sum of correlated squares: a multiple of a chi-squared with the same first three cumulants."""

    spread: Float[Values, " size"]  # the variance of the sum, over that for independent columns
    multiple: Float[Values, " size"]

    @classmethod
    def of(cls, units: Float[Values, "columns size"], n: Int[Values, ""], window: Int[Values, ""]) -> "Pooling":
        """Measure the correlations of some innovations by the products of their block differences, however many."""
        xp, apart = namespace(units), abs(np.subtract.outer(*[np.arange(_BLOCKS)] * 2))
        length = xp.maximum(xp.minimum(2 * window, n // 8), -(-n // _BLOCKS))
        count = n // length - 1
        exists = np.arange(_BLOCKS) < count
        sums = exists * xp.diff(running_sums(units)[:, xp.minimum(np.arange(_BLOCKS + 2) * length, n)], 2)
        sums = over(sums, xp.sqrt((sums**2).sum(1, keepdims=True) / count))
        is_pair = 1.0 * (exists & exists[:, None] & (apart > 1))  # neighbours share a block
        products = is_pair * xp.matmul(sums.T, sums)
        second = (products**2).sum() / is_pair.sum()
        third = over(*((xp.matmul(each, each) * each).sum() for each in (products, is_pair)))
        columns = xp.maximum((sums != 0).any(1).sum(), 1)
        # The correlations may change, so where they are stronger near a row, those count.
        own = sum((units * shifted(units, lag)).sum(0) ** 2 for lag in _LAGS) / len(_LAGS)
        excess = xp.maximum(over(sides(own, n, xp.maximum(n // _NEAR, 5)).max(0), xp.minimum(second, mean(own, n))), 1)
        spread = xp.clip(excess * second / columns, 1, columns)
        return cls(spread, xp.clip(excess * over(third, second), spread, xp.sqrt(spread * columns)))

    def chi_squared(self, total: Values, columns: Values) -> tuple[Values, Values]:
        """Return a sum of so many squares as a chi-squared, and its degrees of freedom."""
        freedom = columns * self.spread / self.multiple**2
        return (total - columns) / self.multiple + freedom, freedom

    def sparse(self, squares: Float[Values, "columns ..."], columns: Values, further: float = 0) -> Values:
        """Return by how much the largest square passes what so many give by chance, and the others ``further``."""
        xp = namespace(squares)
        excesses = squares - 2 * xp.log(xp.maximum(1.0 * columns, 1))
        others = xp.maximum(excesses - further, 0)
        return xp.maximum(excesses.max(0), 0) + (others.sum(0) - others.max(0)) / self.multiple

    def gain(self, gains: Float[Values, "columns size"], columns: Values, part: Partition) -> Float[Values, " size"]:
        """Return the gain of a change in many columns or in a few, whichever is more.

        A segment has one law. Its splits' gains are compared, and those of a large change differ by less than laws do.
        """
        inside = part.offset < part.at_rows(part.length)
        law = Pooling(*(part.at_rows(over(part.sums(inside * each), 1.0 * part.length)).clip(1) for each in self))
        return namespace(gains).maximum(deviance(*law.chi_squared(gains.sum(0), columns)), law.sparse(gains, columns))
