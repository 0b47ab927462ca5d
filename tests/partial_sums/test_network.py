"""The network of `exact_test` against plain sums over the fibre, on tables full of ties."""

import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import gmpy2
import naive
import numpy as np
import problems
import pytest
from problems import seeded

import ahgm
from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._geometry.integer_arrays import distinct_points
from ahgm._inference.goodness_of_fit.log_linear import LogLinear
from ahgm._inference.goodness_of_fit.planner import null_hypothesis
from ahgm._partial_sums.network import lists, pvalue
from ahgm._partial_sums.network.lists import bucket_search
from ahgm._partial_sums.network.pvalue import log_tail
from ahgm._partial_sums.work import WorkCounter

STATISTICS = ("probability", "G2", "X2")
HARDY_WEINBERG = [[2, 1, 0, 1, 0, 0], [0, 1, 2, 0, 1, 0], [0, 0, 0, 1, 1, 2]]
WEIGHT_POOLS = ([1], [1], [1, 2], [1, 2, 4, "1/2", 0], [1, 3, "1/7", 1000])


def tied_case(chance):
    """Counts, a model and weights from so few values that many tables tie."""
    shape, name = chance.choice(
        [((2, 2), None), ((2, 6), None), ((3, 3), None), ((4, 3), None), ((4, 4), None)] * 2
        + [((3, 3), "symmetry"), ((4, 4), "quasi-symmetry"), ((4, 4), "quasi-independence")]
        + [((3, 2, 3), "conditional-independence"), ((2, 2, 2), None)]
        + [((4, 2, 2), "no-three-way"), ((3, 2, 3), "no-three-way")]
        + [((6,), HARDY_WEINBERG), (None, None), (None, None)]
    )
    if shape is None:
        name = problems.matrix(chance)
        shape = (len(name[0]),)
    cells, pool = math.prod(shape), chance.choice(WEIGHT_POOLS)
    top = chance.choice((2, 5, 12) if cells < 10 else (1, 2, 3))
    x = [Fraction(chance.choice(pool)) for _ in range(cells)]
    counts = [chance.choice((0, 1, top, top)) * bool(weight) for weight in x]
    return np.reshape(counts, shape), name, x


def by_network(counts, name, x, statistic, job=None):
    """Without the fallbacks of `exact_test`."""
    job, x = job or Job(), None if x is None or set(x) == {1} else tuple(map(gmpy2.mpq, x))
    null = null_hypothesis(Counts.checked(counts, "counts"), name, x, statistic, job)
    work = WorkCounter(60, job)
    return log_tail(null.factors(work), work) if len(null.statistic.observed) else (0, 0)


def by_loops(counts, name, x, statistic):
    x = x and tuple(map(gmpy2.mpq, x))
    null = LogLinear(Counts.checked(counts, "counts"), name, x, statistic, Job())
    return null.fibre_sum().log_tail(Job()) if len(null.statistic.observed) else (0, 0)


def agree(found, wanted):
    assert found == pytest.approx(wanted, rel=0, abs=1e-10)


@seeded
@pytest.mark.parametrize("statistic", STATISTICS)
def test_against_the_plain_sum(statistic, chance):
    case = tied_case(chance)
    agree(by_network(*case, statistic), by_loops(*case, statistic))


@seeded
def test_weights_and_mid_p_against_the_definition(chance):
    rows, counts = problems.observed(chance)
    x = [weight or 1 for weight in problems.weights(chance, len(counts), signed=False)]
    law = naive.Law(rows, naive.times(rows, counts), x).pmf
    own = law[tuple(counts)]
    less, tied = (sum(p for p in law.values() if test(p)) for test in (own.__gt__, own.__eq__))
    result = ahgm.exact_test(counts, rows, x)
    agree(result.log_pvalue, float(gmpy2.log(gmpy2.mpq(less + tied))))
    agree(result.log_mid_pvalue, float(gmpy2.log(gmpy2.mpq(less + tied / 2))))


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(
    ("counts", "name", "x"),
    [
        ([[900, 3, 1], [2, 700, 40]], None, None),
        ([[600, 0, 1], [0, 600, 9]], None, None),
        ([[1500, 4], [2, 900]], None, [1, 3, 2, 1]),
        ([[0, 1500, 2], [3, 0, 9], [900, 4, 0]], "symmetry", None),
    ],
)
def test_far_below_the_range_of_floats(counts, name, x, statistic):
    wanted = by_loops(counts, name, x, statistic)
    assert wanted[0] < -720
    agree(by_network(counts, name, x, statistic), wanted)


def test_weights_beyond_the_range_of_floats():
    result = ahgm.exact_test([[1, 1], [1, 1]], "symmetry", [[1, "1e-400"], [1, 1]])
    agree(result.log_pvalue, math.log(2) - 400 * math.log(10))


def test_near_ties_are_no_ties():
    """The deviations (7, −7, 0) and (8, −3, −5) give probabilities that agree to 12 digits."""
    for first in ([2007, 1993, 2000], [2008, 1997, 1995]):
        second = [4000 - count for count in first]
        weight = math.prod(math.comb(4000, count) for count in first)
        ways = {count: math.comb(4000, count) for count in range(1975, 2026)}
        near = [ways[a] * ways[b] * ways.get(6000 - a - b, 0) for a in ways for b in ways]
        everything = math.comb(12000, 6000)
        result = ahgm.exact_test([first, second])
        agree(result.pvalue, 1 - sum(w for w in near if w > weight) / everything)
        agree(result.pvalue - result.mid_pvalue, near.count(weight) * weight / everything / 2)
    assert ahgm.exact_test([1, 2], [[1, 1]], [1, 1]).pvalue == 1
    agree(ahgm.exact_test([1, 2], [[1, 1]], ["1.000000000000001", 1]).pvalue, 5 / 8)


def test_a_total_of_millions_keeps_its_digits():
    counts = [[600_000, 500_000], [501_000, 413_000]]
    wanted = ahgm.odds_ratio(counts).log_pvalue
    agree(by_network(counts, None, None, "probability")[0], wanted)


def test_a_total_too_large_for_tables_of_factorials():
    counts = [[10**8, 3 * 10**7, 5 * 10**7], [3, 10, 2]]
    for statistic in STATISTICS:
        agree(by_network(counts, None, None, statistic), by_loops(counts, None, None, statistic))


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("longest", [10, 10**6])
def test_chunks_slices_and_workers_change_nothing(statistic, longest, monkeypatch):
    counts = [[4, 1, 3, 0, 2], [1, 5, 0, 3, 2], [2, 2, 6, 1, 0]]
    whole = by_network(counts, None, None, statistic)
    monkeypatch.setattr(lists, "CHUNK", 50)
    for name, value in (("_LONGEST_SORT", longest), ("_PILOT_SIZE", 30), ("_LEAST_TASK", 100)):
        monkeypatch.setattr(pvalue, name, value)
    monkeypatch.setattr(pvalue, "_WORK_A_SHIPPED_ENTRY", 0)
    alone = by_network(counts, None, None, statistic)
    agree(alone, whole)
    with ThreadPoolExecutor(2) as executor:
        assert by_network(counts, None, None, statistic, Job(executor=executor)) == alone


@pytest.mark.parametrize("top", [3, 2**40, 2**62])
def test_points_are_numbered_whatever_their_range(top):
    points = np.random.default_rng(0).choice([0, 1, top], (5, 300))
    numbers, kept = distinct_points([*points])
    assert (points[:, kept[numbers]] == points).all()
    assert len(kept) == len(set(map(tuple, points.T)))


@pytest.mark.parametrize("power", [1, 3, 20])
def test_buckets_find_what_binary_searches_do(power):
    rng = np.random.default_rng(0)
    keys = np.sort((rng.random(3000) ** power * 2**62).astype(np.int64))
    queries = np.minimum(rng.choice(keys[100:], 5000) + rng.integers(0, 2, 5000), keys[-1])
    assert (bucket_search(keys, queries) == keys.searchsorted(queries)).all()
