"""Importance sampling against exact p-values, and its bound."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import seeded
from scipy import stats
from tail_campaign import (
    FAMILIES,
    HARDY_WEINBERG,
    KINDS,
    STATISTICS,
    main,
    random_test,
    weighted_tail,
)

import ahgm
from ahgm._base.summary import pvalue_with_method

SKEWED = [[14, 2, 1, 0], [3, 25, 6, 2], [1, 4, 9, 30]]
SPARSE = [[0, 4, 0, 2, 1], [0, 1, 0, 1, 2], [0, 0, 1, 3, 0], [2, 0, 0, 1, 0], [0, 4, 0, 0, 6]]
STRATA = [[[20, 3], [4, 17]], [[2, 11], [14, 3]], [[9, 1], [2, 12]], [[7, 6], [1, 15]]]
TESTS = {
    "two-way": (SKEWED, None, None),
    "sparse": (SPARSE, None, None),
    "corners": ([[20, 2, 1], [1, 19, 2], [2, 1, 22]], None, None),
    "strata": (STRATA, "conditional-independence", None),
    "no three-way": (np.add(STRATA, 3), "no-three-way", None),
    "three axes": ([[[12, 1], [2, 3]], [[1, 4], [2, 14]]], "independence", None),
    "symmetry": ([[5, 40, 3], [9, 7, 25], [16, 6, 2]], "symmetry", None),
    "weights": ([25, 10, 22, 8, 7, 12], HARDY_WEINBERG, [1, 2, 1, 2, 2, 1]),
    "gapped design": ([20, 2, 1, 3, 2, 15], [[1] * 6, [0, 2, 3, 7, 8, 12]], None),
}


def exact(table, model, weights, statistic):
    return ahgm.exact_test(table, model, weights=weights, statistic=statistic, method="exact")


@pytest.mark.parametrize(
    ("name", "statistic"),
    [
        pytest.param(name, statistic, marks=[pytest.mark.slow] * ((i - j) % 3 > 0))
        for i, name in enumerate(TESTS)
        for j, statistic in enumerate(STATISTICS)
    ],
)
def test_estimates_agree_with_exact_values(name, statistic):
    truth, tail = exact(*TESTS[name], statistic), weighted_tail(*TESTS[name], statistic, 0, 20_000)
    assert tail.relative_error < 0.1
    assert abs(tail.log_pvalue - truth.log_pvalue) < 4 * tail.relative_error
    assert abs(tail.log_mid_pvalue - math.log(truth.mid_pvalue)) < 5 * tail.relative_error


def test_the_stated_error_is_the_real_one():
    table = [[40, 5, 9], [6, 30, 12]]
    truth = exact(table, None, None, "probability").log_pvalue
    tails = [weighted_tail(table, None, None, "probability", seed, 1600) for seed in range(24)]
    scores = [math.expm1(tail.log_pvalue - truth) / tail.relative_error for tail in tails]
    assert abs(np.mean(scores)) < 0.6
    assert 0.65 < np.std(scores) < 1.5


def test_many_strata_are_retuned_to_the_threshold():
    strata = [[[5, 1], [1, 5]]] * 40 + [[[4, 2], [2, 4]]] * 30
    test = strata, "conditional-independence", None, "probability"
    truth, tail = exact(*test), weighted_tail(*test, 0, 8000)
    assert abs(tail.log_pvalue - truth.log_pvalue) < 4 * tail.relative_error


def test_huge_counts_meet_the_chi_squared_law():
    table = np.full((3, 3), 10**12) + 6 * 10**6 * np.eye(3, dtype=int)
    tail = weighted_tail(table, None, None, "X2", 0, 8000)
    limit = stats.chi2.logsf(stats.chi2_contingency(table * 1.0).statistic, 4)
    assert abs(tail.log_pvalue - limit) < 4 * tail.relative_error < 0.2


@seeded
def test_the_bound_is_above_the_exact_value(chance):
    rng = np.random.default_rng(chance.randrange(10**6))
    table, model, weights = random_test(chance.choice(list(FAMILIES)), rng)
    table, statistic = -(-table // 5), chance.choice(STATISTICS)
    if (truth := exact(table, model, weights, statistic)).pvalue < 1:
        tail = weighted_tail(table, model, weights, statistic, 0, 1)
        assert tail.is_bound
        assert tail.log_pvalue >= truth.log_pvalue


def test_a_table_too_large_to_weigh_gets_a_far_better_bound_than_draws_give():
    table = np.random.default_rng(0).poisson(5 + 60 * np.eye(60))
    tail = weighted_tail(table, None, None, "probability", 0)
    observed = ahgm.two_way(table.sum(1), table.sum(0)).logpmf(table)
    assert tail.is_bound
    assert observed < tail.log_pvalue < -1000


def test_a_seed_gives_the_same_estimate_for_any_workers_and_budget():
    with ThreadPoolExecutor(2) as pool:
        first, second = (
            ahgm.exact_test(SKEWED, method="monte-carlo", draws=4000, rng=1, **options)
            for options in ({}, {"executor": pool, "budget": ahgm.Budget(5, 0.2)})
        )
    assert first.log_pvalue == second.log_pvalue < -40


EXTREME_WEIGHTS = [1, 1e-30, 1e30, 1, 1e30, 1e30, 1, 1]


@pytest.mark.parametrize(
    ("table", "weights", "statistic", "pvalue"),
    [
        ([[1, 2, 1, 1], [0, 3, 2, 0], [1, 1, 2, 2], [0, 0, 1, 10**4]], None, "X2", 1.732e-19),
        ([[2, 0, 3, 0, 0], [0, 1, 0, 2, 10**7]], None, "X2", 3.600e-33),
        ([[6, 0, 17, 2], [2, 6, 3, 9]], EXTREME_WEIGHTS, "probability", 6.678e-267),
    ],
)
def test_draws_are_widened_to_the_few_tables_that_carry_a_tail(table, weights, statistic, pvalue):
    tail = weighted_tail(table, None, weights, statistic, 0, 8000)
    assert abs(tail.log_pvalue - math.log(pvalue)) < 4 * tail.relative_error < 0.3


def test_an_estimate_that_a_few_rare_tables_carry_gives_way_to_a_quick_sum():
    test = [[1, 0, 1, 2], [2, 0, 1, 1], [1, 0, 3, 5], [2, 3_386_854, 1, 2]], None, None
    truth, tail = exact(*test, "X2"), weighted_tail(*test, "X2", 0, 8000)
    assert tail.is_fragile
    assert abs(tail.log_pvalue - truth.log_pvalue) < 4 * tail.relative_error
    drawn = ahgm.exact_test(*test, "monte-carlo", statistic="X2", draws=8000, rng=0)
    assert (drawn.method, drawn.pvalue) == ("exact", truth.pvalue)


def test_draws_that_cannot_be_widened_give_a_bound_and_then_the_sum(monkeypatch):
    monkeypatch.setattr("ahgm._sampling.importance.runs._MOST_WIDENINGS", 0)
    test = [[6, 0, 17, 2], [2, 6, 3, 9]], None, EXTREME_WEIGHTS
    tail = weighted_tail(*test, "probability", 0, 8000)
    assert tail.is_bound
    assert tail.log_pvalue > math.log(6.678e-267)
    result = ahgm.exact_test(*test, "monte-carlo", draws=8000, rng=0)
    assert (result.method, result.pvalue / 6.678e-267) == ("exact", pytest.approx(1, 1e-3))


def test_an_estimate_is_never_below_the_chance_of_the_observed_table():
    table = [[9, 0, 0], [0, 5, 7]]  # no other table is as unlikely
    observed = -math.log(math.comb(21, 9))
    for seed in range(4):
        assert (
            weighted_tail(table, None, None, "probability", seed, 800).log_pvalue > observed - 1e-9
        )


def test_a_fibre_that_shifting_cannot_hold_is_drawn_from_a_list():
    matrix, weights = [[15, 6, 10, 10, 15], [1, 5, 5, 2, 1]], [1, 1e-30, 1, 1e-30, 1e-30]
    test = [7, 4, 8, 6, 5], matrix, weights
    drawn = ahgm.exact_test(*test, "monte-carlo", statistic="G2", draws=10_000, rng=5282)
    assert drawn.pvalue / 7.922e-148 == pytest.approx(1, rel=0.03)
    fibre = ahgm.distribution(matrix, np.dot(matrix, test[0]), weights)
    assert fibre.rvs(10_000, rng=0).mean(axis=0) == pytest.approx(fibre.mean(), abs=0.05)


def test_a_bound_from_plain_draws_alone_prints_its_confidence_limit():
    text = pvalue_with_method(math.log(1 / 1000), 999, 0.001, 1.0, False, upper_bound=True)
    assert "below 0.003 with 95% confidence" in text


@pytest.mark.slow
def test_the_campaign_finds_no_false_claim():
    assert not main(20 * len(KINDS))
