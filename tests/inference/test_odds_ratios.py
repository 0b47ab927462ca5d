"""Odds ratios of 2×2 tables and of strata of them."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import checks
import numpy as np
import problems
import pytest
from problems import seeded

import ahgm


def naive_law(strata):
    law = {0: 1}
    for (a, b), (c, d) in strata:
        sums = {}
        for j in range(max(0, a - d), a + min(b, c) + 1):
            ways = math.comb(a + b, j) * math.comb(c + d, a + c - j)
            for value, term in law.items():
                sums[value + j] = sums.get(value + j, 0) + term * ways
        law = sums
    return law


@seeded
def test_against_the_naive_law(chance):
    checks.odds_ratio_against_naive(problems.strata(chance))


@seeded
def test_mid_pvalues_and_the_median_unbiased_estimate(chance):
    strata = problems.strata(chance)
    law, seen = naive_law(strata), sum(table[0][0] for table in strata)

    def mid(order, odds=1):
        terms = {value: term * Fraction(odds) ** value for value, term in law.items()}
        halves = (1 + (order(v) < order(seen)) - (order(v) > order(seen)) for v in terms)
        return float(Fraction(np.dot(list(halves), list(terms.values())), 2 * sum(terms.values())))

    less, greater = mid(lambda value: value), mid(lambda value: -value)
    for keywords, wanted in (
        ({}, mid(law.get)),
        ({"alternative": "less"}, less),
        ({"alternative": "greater"}, greater),
        ({"method": "central"}, 2 * min(less, greater)),
    ):
        assert ahgm.odds_ratio(strata, **keywords).mid_pvalue == pytest.approx(wanted, rel=1e-10)
    estimate = ahgm.odds_ratio(strata).median_unbiased_estimate
    assert math.isnan(estimate) == (len(law) == 1)
    if len(law) > 1:
        wanted = 0.25 if seen == min(law) else 0.75 if seen == max(law) else 0.5
        assert mid(lambda value: value, estimate) == pytest.approx(wanted, rel=1e-10)


def test_a_fibre_of_one_table():
    result = ahgm.odds_ratio([[0, 0], [3, 4]])
    assert math.isnan(result.statistic)
    assert (result.pvalue, result.confidence_interval()) == (1, (0, math.inf))


def test_a_tie_in_one_table_whose_law_is_not_symmetric():
    result = ahgm.odds_ratio([[0, 3], [6, 8]])  # the weights are 3003, 6006, 3003 and 364
    assert result.pvalue == pytest.approx((2 * 3003 + 364) / 12376, rel=1e-12)
    assert result.mid_pvalue == pytest.approx((3003 + 364) / 12376, rel=1e-12)


def test_a_tie_between_the_tails_of_a_huge_table():
    table = [[10**9 + 30_000, 10**9 - 30_000], [2 * 10**9 - 30_000, 2 * 10**9 + 30_000]]
    both, one = ahgm.odds_ratio(table), ahgm.odds_ratio(table, alternative="greater")
    assert both.pvalue == pytest.approx(2 * one.pvalue, rel=1e-10)
    assert both.mid_pvalue == pytest.approx(2 * one.mid_pvalue, rel=1e-10)


def test_many_strata_by_fft_agree_with_cmle():
    strata = np.array([[[5, 4], [3, 6]], [[2, 7], [1, 9]]]) * 10**6
    result = ahgm.odds_ratio(strata)
    fit = ahgm.cmle(strata, design="common")
    assert result.statistic == pytest.approx(math.exp(fit.coefficients[0]), rel=1e-9)
    assert result.median_unbiased_estimate == pytest.approx(result.statistic, rel=1e-6)
    wald = np.exp(fit.confidence_interval(of="coefficients")).ravel()
    assert result.confidence_interval() == pytest.approx(wald, rel=1e-5)
    assert (result.pvalue, math.isfinite(result.log_pvalue)) == (0, True)


def test_the_central_pvalue_agrees_with_the_interval():
    result = ahgm.odds_ratio([[7, 2], [3, 9]], method="central")
    assert result.confidence_interval(1 - result.pvalue).low == pytest.approx(1)
    one_sided = result.confidence_interval(alternative="less")
    assert one_sided == (0, result.confidence_interval(0.9).high)


def test_a_result_is_copied_and_shared_whatever_was_read():
    def figures(result):
        return [result.statistic, result.mid_pvalue, *result.confidence_interval(0.99)]

    strata = [[[70, 20], [30, 90]], [[5, 1], [4, 4]]]
    shared = ahgm.odds_ratio(strata)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(figures, [shared] * 8))
    found += [figures(pickle.loads(pickle.dumps(shared))), figures(copy.deepcopy(shared))]
    np.testing.assert_allclose(found, [figures(ahgm.odds_ratio(strata))] * 10, rtol=1e-11)
