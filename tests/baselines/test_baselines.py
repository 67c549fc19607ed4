"""The competing methods against brute force on small series, and against the paper's counts."""

import math
from functools import cache, partial
from itertools import combinations, pairwise

import jax
import numpy as np
import pytest
import reference
from helpers import steps
from hypothesis import given
from hypothesis import strategies as st

from barbs_jax import baselines, simulate
from barbs_jax.baselines import _bai, _hsmuce, _mosum, _pruning, _shared, _wbs

DETECTORS = [baselines.bai, baselines.wbs, baselines.pelt, baselines.pelt_scaled, baselines.hsmuce, baselines.mosum]
seeds = st.integers(0, 10**6)


def rss(x, points):
    return sum(((part - part.mean()) ** 2).sum() for part in np.split(x, sorted(points)))


def subsets(items):
    return [subset for size in range(len(items) + 1) for subset in combinations(items, size)]


def contrast(x, start, split, stop):
    return abs(x[start:split].mean() - x[split:stop].mean()) * math.sqrt(
        (split - start) * (stop - split) / (stop - start)
    )


@pytest.mark.parametrize("detector", DETECTORS)
def test_contract(detector):
    found = detector(steps(0, means=(0, 9))).tolist()
    assert (120 in found, found) == (True, sorted(set(found)))
    assert detector(np.full(240, 0.1)).tolist() == []
    with pytest.raises(ValueError, match="position 0"):
        detector(np.full(240, np.nan))


@given(seeds)
def test_pelt_is_the_pruned_recursion_and_close_to_the_optimum(seed):
    x, penalty = 2 * steps(seed, 11), 3 * math.log(11)

    def cost(start, stop):
        return rss(x[start:stop], []) + math.log(stop - start)

    best, paths, alive = {0: -penalty, 1: 0.0}, {0: [], 1: [0]}, [0, 1]
    for t in range(2, 12):
        last = min(alive, key=lambda s: best[s] + cost(s, t))
        best[t], paths[t] = best[last] + cost(last, t) + penalty, [*paths[last], last]
        alive = [s for s in alive if best[s] + cost(s, t) <= best[t]] + [t]
    assert baselines.pelt(x).tolist() == paths[11][1:]
    optimum = min(sum(cost(*part) for part in pairwise([0, *s, 11])) + penalty * len(s) for s in subsets(range(1, 11)))
    assert optimum - 1e-9 <= best[11] <= optimum + math.log(11)


def test_scaled_pelt_ignores_units():
    assert baselines.pelt_scaled(1e6 * steps(1)).tolist() == baselines.pelt_scaled(steps(1)).tolist()


@given(seeds)
def test_wbs_matches_the_whole_tree(seed):
    x, n, most = steps(seed, 30), 30, 6
    intervals = _wbs.random_intervals(n, 40, 0).tolist()

    def tree(start, stop, threshold):
        if stop - start < 2:
            return []
        inside = [(start, stop)] + [(a, b) for a, b in intervals if start <= a and b <= stop]
        height, split = max((contrast(x, a, k, b), k) for a, b in inside for k in range(a + 1, b))
        threshold = min(height, threshold)
        return [(threshold, height, split), *tree(start, split, threshold), *tree(split, stop, threshold)]

    nodes = tree(0, n, np.inf)
    cut = sorted(node[0] for node in nodes)[-most]
    order = [split for _, split in sorted(((h, k) for t, h, k in nodes if t >= cut), reverse=True)][:most]

    def criterion(k):
        lengths = np.diff([0, *sorted(order[:k]), n])
        return (
            n / 2 * np.log(rss(x, order[:k]) / (n if k else n - 1))
            + 1.5 * k * np.log(n)
            + np.log(lengths / n).sum() / 2
        )

    expected = sorted(order[: min(range(most + 1), key=criterion)])
    assert baselines.wbs(x, n_intervals=40, max_changepoints=most).tolist() == expected


@given(seeds)
def test_hsmuce_is_the_cheapest_of_the_shortest_feasible_partitions(seed):
    x, n = steps(seed, 24, (0, 12, 4)), 24
    critical = _hsmuce.critical_values(4, 0.5, 1000)

    @cache
    def cost(start, stop):
        low, high = -np.inf, np.inf
        for scale, limit in enumerate(critical, start=1):
            for a in range(-(-start // 2**scale) * 2**scale, stop - 2**scale + 1, 2**scale):
                block = x[a : a + 2**scale]
                reach = math.sqrt(2 * limit * block.var(ddof=1) / len(block))
                low, high = max(low, block.mean() - reach), min(high, block.mean() + reach)
        part = x[start:stop]
        if low > high or len(part) == 1:
            return np.inf if low > high else -1 - math.log(2 * math.pi)
        return len(part) * math.log(((part - np.clip(part.mean(), low, high)) ** 2).mean())

    for size in range(n):
        total, expected = min(
            (sum(cost(*part) for part in pairwise([0, *s, n])), s) for s in combinations(range(1, n), size)
        )
        if total < np.inf:
            break
    assert baselines.hsmuce(x, alpha=0.5).tolist() == list(expected)


def test_hsmuce_critical_values_hold_their_level():
    critical, noise = _hsmuce.critical_values(4, 0.2, 1000), np.random.default_rng(1).standard_normal((4000, 31))
    blocks = (noise[:, : 31 >> scale << scale].reshape(4000, -1, 2**scale) for scale in range(1, 5))
    largest = np.array([(b.shape[2] * b.mean(2) ** 2 / (2 * b.var(2, ddof=1))).max(1) for b in blocks])
    assert (critical < largest.T).any(1).mean() == pytest.approx(0.2, abs=4 * math.sqrt(0.16 * (1 / 1000 + 1 / 4000)))


def test_mosum_statistic_matches_its_definition():
    x, left, right = steps(2, 70), 10, 20
    path = _mosum.statistic(_shared.sums(x), _shared.sums(x**2), left, right)
    for k in range(1, 70):
        at = min(max(k, left), 70 - right)
        deviation = math.sqrt((x[at - left : at].var() + x[at : at + right].var()) / 2)
        assert path[k] == pytest.approx(contrast(x, at - left, k, at + right) / deviation)
    assert (_mosum.bandwidths(500)[-1], _mosum.bandwidths(1000)) == (50, [10, 20, 30, 50, 80])


@given(seeds, st.lists(st.integers(1, 59), min_size=1, max_size=6, unique=True).map(sorted))
def test_mosum_pruning_matches_a_search_of_all_subsets(seed, rivals):
    x = steps(seed, 60)

    def criterion(subset):
        return 30 * math.log(rss(x, subset) / 60) + len(subset) * math.log(60) ** 1.01

    @cache
    def admissible(subset):
        larger = (tuple(sorted({*subset, extra})) for extra in rivals if extra not in subset)
        return all(admissible(each) and criterion(each) >= criterion(subset) for each in larger)

    good = list(filter(admissible, subsets(rivals)))
    options = [part for s in good if len(s) <= len(good[0]) + 2 for part in (s, s[1:], s[:-1], s[1:-1])]
    assert _pruning.best_subset(_shared.sums(x), np.array([0, *rivals, 60]), rss(x, [])) == list(
        min(options, key=criterion)
    )


def test_bai_splits_where_the_residuals_are_least_and_has_andrews_critical_value():
    x = steps(3, 100, (0, 2))
    assert baselines.bai(x, alpha=0.01).tolist() == [min(range(1, 100), key=lambda k: rss(x, [k]))]
    # Andrews (1993) gives 8.85 at 5% for 15% trimming.
    assert (_bai._null_suprema(0.15) > 8.85).mean() == pytest.approx(0.05, abs=4 * math.sqrt(0.05 * 0.95 / 1000))


def test_long_run_variance_and_the_intervals_built_on_it():
    noise = np.convolve(steps(4, 20_001, [0]), [1, 1], "valid")
    assert _shared.long_run_variance(noise) == pytest.approx(4, rel=4 * math.sqrt(4 / 3 * 40 / 20_000) + 0.5 / 40)
    x = noise[:300] + np.repeat([0, 3], [100, 200])
    residuals = np.concatenate([part - part.mean() for part in (x[:100], x[100:])])
    quantiles = (
        np.array([reference.argmax_quantile(p, 1 / 3) for p in (0.975, 0.025)]) / (x[100:].mean() - x[:100].mean()) ** 2
    )
    for intervals, variance in (
        (baselines.ch_intervals, residuals.var()),
        (baselines.hr_intervals, _shared.long_run_variance(residuals)),
    ):
        np.testing.assert_allclose(intervals(x, [100], [100]), [100 - variance * quantiles], atol=0.05)


@pytest.mark.parametrize(
    ("detector", "published"),
    [
        (baselines.wbs, 16.546),
        (baselines.pelt, 116.692),
        (baselines.hsmuce, 1.38),
        (partial(baselines.mosum, alpha=0.05), 2.188),
    ],
)
def test_mean_counts_are_the_papers(detector, published):
    xs = jax.vmap(lambda key: simulate.scenario(key, 1, 500, noise="PLS").x)(jax.random.split(jax.random.key(2), 100))
    counts = np.array([len(detector(x)) for x in np.asarray(xs)])
    assert counts.mean() == pytest.approx(published, abs=4 * counts.std() * math.sqrt(1 / 100 + 1 / 500))
