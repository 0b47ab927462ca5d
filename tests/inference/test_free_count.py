"""Models with one free count, against exact fractions and against sums in high precision."""

import itertools
import math
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from problems import seeded

import ahgm
from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.log_linear import LogLinear
from ahgm._inference.odds_ratios.law import FirstCellsLaw, FourfoldMargins
from ahgm._inference.one_parameter import ExactInference, interval_tails

FOURFOLD = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], (1, -1, -1, 1)
BINOMIAL = [[1, 1]], (1, -1)
GENOTYPES = [[2, 1, 0], [0, 1, 2]], (1, -2, 1)
DOSES = [[1, 1, 1], [0, 1, 10]], (9, -10, 1)


def fibre(counts, move, weights):
    """The exact probability of each table of the fibre, by its number of moves from the counts."""
    terms = {}
    for k in range(-sum(counts), sum(counts) + 1):
        table = [u + k * m for u, m in zip(counts, move, strict=True)]
        if min(table) >= 0:
            pairs = zip(weights, table, strict=True)
            terms[k] = math.prod(Fraction(x) ** u / math.factorial(u) for x, u in pairs)
    total = sum(terms.values())
    return {k: term / total for k, term in terms.items()}


def naive_logs(law, alternative):
    order = {"two-sided": law.get, "less": lambda k: k, "greater": lambda k: -k}[alternative]
    extreme = sum(p for k, p in law.items() if order(k) <= order(0))
    tied = sum(p for k, p in law.items() if order(k) == order(0))
    return [float(gmpy2.log(gmpy2.mpq(p))) for p in (extreme, extreme - tied / 2)]


def logs(result):
    return np.transpose([result.log_pvalue, result.log_mid_pvalue])


def test_every_small_table_against_fractions():
    tables = list(itertools.product(range(7), repeat=4))
    laws = [fibre(table, FOURFOLD[1], [1] * 4) for table in tables]
    for alternative in ("two-sided", "greater"):
        stack = np.reshape(tables, (-1, 2, 2))
        found = ahgm.exact_test(stack, axis=(1, 2), alternative=alternative)
        wanted = [naive_logs(law, alternative) for law in laws]
        np.testing.assert_allclose(logs(found), wanted, rtol=0, atol=1e-13)


@seeded
def test_weighted_models_against_fractions(chance):
    matrix, move = chance.choice([FOURFOLD, BINOMIAL, GENOTYPES, DOSES])
    weights = [chance.choice([1, 1, 1, 2, Fraction(1, 3), Fraction(10) ** 200]) for _ in move]
    alternative = chance.choice(["two-sided", "two-sided", "less", "greater"])
    tables = [[chance.randrange(chance.choice([2, 8, 30])) for _ in move] for _ in range(4)]
    wanted = [naive_logs(fibre(table, move, weights), alternative) for table in tables]
    batch = ahgm.exact_test(tables, matrix, weights, alternative=alternative, axis=1)
    single = ahgm.exact_test(tables[0], matrix, weights, alternative=alternative)
    np.testing.assert_allclose(logs(batch), wanted, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(logs(single), wanted[0], rtol=1e-12, atol=1e-12)


def test_a_tie_that_floats_miss():
    assert ahgm.exact_test([[3, 21], [18, 6]]).pvalue == pytest.approx(2.549e-5, rel=2e-4)


def summed_logs(counts, move, odds):
    """The two-sided logarithms from every term that matters, in 113 bits."""
    with gmpy2.context(precision=113):
        terms = [gmpy2.mpfr(1)]
        for sign in (1, -1):
            table, term = list(counts), terms[0]
            while term > 1e-22:
                term *= gmpy2.mpq(odds) ** sign
                for cell, step in enumerate(sign * m for m in move):
                    u = table[cell]
                    term *= (
                        math.perm(u, -step) if step < 0 else gmpy2.mpq(1, math.perm(u + step, step))
                    )
                    table[cell] += step
                terms.append(term)
        extreme = sum(term for term in terms if term <= 1 + 1e-12)
        tied = sum(abs(term - 1) < 1e-12 for term in terms)
        return [float(gmpy2.log(p / sum(terms))) for p in (extreme, extreme - tied / 2)]


@pytest.mark.parametrize(
    ("model", "weights", "means"),
    [
        (FOURFOLD, None, [1500, 1500, 1500, 1500]),
        (FOURFOLD, None, [2000, 10**9, 10**7, 5 * 10**12]),
        (BINOMIAL, [1, 999], [5000, 4_995_000]),
        (GENOTYPES, [1, 2, 1], [8000, 64_000, 128_000]),
    ],
)
def test_wide_laws_and_tiny_pvalues_against_a_long_sum(model, weights, means):
    matrix, move = model
    odds = math.prod(Fraction(x) ** m for x, m in zip(weights or [1] * 4, move, strict=False))
    tables = np.add(means, np.outer([0, 1, -7, 40, -90, 170, -260, 400, -1400], move))
    found = ahgm.exact_test(tables, matrix, weights, axis=-1)
    wanted = [summed_logs(table, move, odds) for table in tables.tolist()]
    np.testing.assert_allclose(logs(found), wanted, rtol=1e-13, atol=3e-11)


@pytest.mark.parametrize("z", [0.001, 1, 6, 30])
def test_a_total_of_two_to_the_fifty_follows_the_normal_law(z):
    # The law is symmetric, so with a correction for continuity the error is about z⁴ / 2^50.
    quarter, deviation = 2**48, 2**23
    k = round(z * deviation)
    result = ahgm.exact_test([[quarter + k, quarter - k], [quarter - k, quarter + k]])
    wanted = [math.log(math.erfc(j / deviation / math.sqrt(2))) for j in (k - 0.5, k)]
    np.testing.assert_allclose(logs(result), wanted, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("z", [0.5, 20])
def test_a_huge_skew_binomial_tail_against_a_precise_integral(z):
    trials = 2**50 - 3
    deviation = math.sqrt(trials * 2 / 9)
    seen = trials // 3 + round(z * deviation)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    length = deviation * (math.sqrt(z * z + 90) - z)
    with gmpy2.context(precision=160):  # the sum is the integral from seen − ½, but for 1e-13
        n, log = gmpy2.mpfr(trials), gmpy2.log
        logs = [
            gmpy2.lngamma(n + 1)
            - gmpy2.lngamma(k + 1)
            - gmpy2.lngamma(n - k + 1)
            + (n - k) * log(2)
            for k in (gmpy2.mpfr(seen) - 0.5 + (node + 1) / 2 * length for node in nodes.tolist())
        ]
        terms = [float(gmpy2.exp(value - n * log(3))) for value in logs]
    result = ahgm.exact_test([seen, trials - seen], [[1, 1]], [1, 2], alternative="greater")
    assert result.pvalue == pytest.approx(length / 2 * (weights @ terms), rel=1e-11, abs=0)


def test_a_near_tie_in_a_huge_table_is_not_a_tie():
    # The mean of the first cell is 2^−50 past a whole number, so the law is all but symmetric.
    n, k = 2**48, 10**7
    table = [[n - k, n + k + 1], [n + k + 1, n - k - 2]]
    both, less = (ahgm.exact_test(table, alternative=side) for side in ("two-sided", "less"))
    observed = 2 * (less.pvalue - less.mid_pvalue)
    assert both.pvalue - both.mid_pvalue == pytest.approx(observed / 2, rel=1e-4)


@seeded
def test_odds_ratios_agree_with_the_method_for_strata(chance):
    cells = [[chance.randrange(chance.choice([2, 10, 10**3, 10**5])) for _ in "abcd"] for _ in "12"]
    level = chance.choice([0.95, 0.3, 1 - 1e-12, 1 - Fraction(1, 10**40)])
    alternative = chance.choice(["two-sided", "less", "greater"])
    result = ahgm.odds_ratio(np.reshape(cells * 10, (-1, 2, 2)), axis=(1, 2))
    first = ahgm.odds_ratio(np.reshape(cells, (-1, 2, 2)), axis=(1, 2))
    limits = first.confidence_interval(level, alternative)
    for k, (a, b, c, d) in enumerate(cells):
        other = ExactInference(FirstCellsLaw([FourfoldMargins.of(a, b, c, d)]), min(a, d))
        wanted = (
            other.estimate,
            other.median_unbiased,
            *other.interval(interval_tails(level, alternative)),
        )
        found = result.statistic, result.median_unbiased_estimate, *limits
        np.testing.assert_allclose([figure[k] for figure in found], np.exp(wanted), rtol=1e-10)


@seeded
def test_fitted_counts_agree_with_the_general_fit(chance):
    matrix, move = chance.choice([FOURFOLD, BINOMIAL, GENOTYPES, DOSES])
    weights = [chance.choice([1, 2, Fraction(1, 3), 10**20]) for _ in move]
    counts = [chance.randrange(chance.choice([2, 30, 10**6])) for _ in move]
    x = tuple(map(gmpy2.mpq, weights))
    general = LogLinear(Counts.checked(counts, "counts"), matrix, x, "probability", Job())
    found = ahgm.exact_test(counts, matrix, weights).expected
    np.testing.assert_allclose(found, general.expected, rtol=1e-11)


@pytest.mark.parametrize("statistic", ["G2", "X2"])
def test_a_perfect_fit_has_the_statistic_0(statistic):
    assert ahgm.exact_test([[5, 5], [3, 3]], statistic=statistic).statistic == 0
    assert ahgm.exact_test([30, 10], [[1, 1]], [3, 1], statistic=statistic).statistic == 0


def test_the_statistic_of_large_counts_keeps_its_digits():
    above, below = 10**14 + 10**7, 10**14
    result = ahgm.exact_test([[1, above], [below, 1]], "symmetry", statistic="X2")
    assert result.statistic == pytest.approx((above - below) ** 2 / (above + below), rel=1e-10)
