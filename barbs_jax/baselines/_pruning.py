"""Localised pruning of MOSUM's candidates by the Schwarz criterion.

Trying every subset of the candidates would take too long. So they are settled a neighbourhood at a time, the most
significant first: the subsets of those whose windows overlap it are compared, with all the others held fixed.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from barbs_jax.baselines._shared import residual_squares, sums

# Candidates in a neighbourhood. Each one more can double the subsets; with fewer, more are dropped without a
# comparison.
_MOST_RIVALS = 24


class Candidate(NamedTuple):
    """A candidate change. Tuples sort in the order in which candidates are examined."""

    pvalue: float
    span: int
    left: int
    right: int
    location: int


def _rivals(candidate: Candidate, undecided: list[Candidate], firm: set[int]) -> tuple[int, int, list[int]]:
    """Return the limits of a candidate's neighbourhood, and the undecided locations strictly inside it."""
    at = candidate.location
    low = max(
        [
            *(k for k in firm if k < at),
            *(c.location for c in undecided if at - c.location >= max(candidate.left, c.right)),
        ]
    )
    high = min(
        [
            *(k for k in firm if k > at),
            *(c.location for c in undecided if c.location - at >= max(candidate.right, c.left)),
        ]
    )
    return low, high, sorted(c.location for c in undecided if low < c.location < high)


def _next_neighbourhood(undecided: list[Candidate], firm: set[int]) -> tuple[int, int, int, list[int]]:
    """Return the candidate to examine with its limits and rivals, keeping the search over their subsets feasible."""
    low, high, rivals = _rivals(undecided[0], undecided, firm)
    if len(rivals) > _MOST_RIVALS:
        for other in sorted(undecided, key=lambda candidate: candidate.location not in rivals):
            if len((smaller := _rivals(other, undecided, firm))[2]) <= _MOST_RIVALS:
                return other.location, *smaller
    while len(rivals) > _MOST_RIVALS:
        del rivals[np.diff(rivals).argmin()]
    return undecided[0].location, low, high, rivals


def best_subset(prefix: Float[np.ndarray, " n+1"], bounds: Int[np.ndarray, " d+2"], unexplained: float) -> list[int]:
    """Choose among the inner ``bounds``; ``unexplained`` is the residual sum of squares with none of them."""
    n, count = len(prefix) - 1, len(bounds) - 2
    explained = (prefix[bounds] - prefix[bounds, None]) ** 2 / np.maximum(bounds - bounds[:, None], 1)

    def criterion(masks: np.ndarray) -> np.ndarray:
        previous, gain = np.zeros_like(masks), np.full(len(masks), -explained[0, -1])
        for point in range(1, count + 1):
            chosen = (masks >> (point - 1) & 1).astype(bool)
            gain += explained[previous, point] * chosen
            previous[chosen] = point
        left_over = np.maximum(unexplained - gain - explained[previous, -1], 1e-14 * unexplained)
        return n / 2 * np.log(left_over) + np.bitwise_count(masks) * math.log(n) ** 1.01

    # A set is admissible if each set with one more point is admissible and no better. They are found size by size.
    bits = 1 << np.arange(count)
    layers = [np.array([bits.sum()])]
    criteria = criterion(layers[0])
    for size in range(count - 1, -1, -1):
        parent, removed = np.nonzero(layers[-1][:, None] & bits)
        masks, child, parents = np.unique(layers[-1][parent] ^ bits[removed], return_inverse=True, return_counts=True)
        best_parent = np.full(len(masks), np.inf)
        np.minimum.at(best_parent, child, criteria[parent])
        complete = parents == count - size
        masks, criteria = masks[complete], criterion(masks[complete])
        admissible = criteria <= best_parent[complete]
        if not admissible.any():
            break
        layers.append(masks[admissible])
        criteria = criteria[admissible]

    smallest = np.concatenate(layers[:-4:-1])
    first, last = smallest & -smallest, np.ldexp(0.5, np.frexp(smallest)[1]).astype(np.int64)
    options = np.concatenate([smallest, smallest & ~first, smallest & ~last, smallest & ~first & ~last])
    return bounds[1:-1][options[criterion(options).argmin()] & bits > 0].tolist()


def prune(values: Float[np.ndarray, " n"], undecided: list[Candidate]) -> set[int]:
    """Return the candidates that survive. They are given most significant first."""
    n, prefix, total = len(values), sums(values), values @ values
    firm = {0, n}
    while undecided:
        focus, low, high, rivals = _next_neighbourhood(undecided, firm)
        fixed = firm | {candidate.location for candidate in undecided if not low < candidate.location < high}
        chosen = best_subset(prefix, np.array([low, *rivals, high]), residual_squares(prefix, total, fixed - {0, n}))
        settled = {focus}
        if chosen:
            first, last = low if low in firm else chosen[0], high if high in firm else chosen[-1]
            settled |= {rival for rival in rivals if first <= rival <= last}
        firm |= set(chosen)
        undecided = [candidate for candidate in undecided if candidate.location not in settled]
    return firm - {0, n}
