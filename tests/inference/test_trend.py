"""The trend test, against a list of all tables."""

import copy
import math
import pickle
from collections import Counter
from fractions import Fraction
from itertools import product

import naive
import numpy as np
import pandas as pd
import pytest
from problems import seeded
from tail_campaign import tilted_tail

import ahgm
from ahgm._partial_sums.shifting.score_law import log_tails

DOSES = [[0, 1, 3, 6], [50, 49, 47, 44]]
UNEVEN = [[10, 4, 3], [0, 7, 11], [15, 0, 15]]  # its first layout is not its cheapest
ALTERNATIVES = ("two-sided", "less", "greater")


def listed(tables, rows, columns, alternative):
    """The p-value, the mid-p value and z. Sums that agree to nine decimals tie."""
    scores = [Fraction(r) * Fraction(c) for r in rows for c in columns]
    matrix, law, observed = naive.table_matrix(len(rows), len(columns)), {0: 1}, 0
    for table in np.reshape(tables, (-1, len(scores))).tolist():
        stratum_law, joint = Counter(), Counter()
        for u, chance in naive.Law(
            matrix, naive.times(matrix, table), [1] * len(scores)
        ).pmf.items():
            stratum_law[naive.times([scores], u)[0]] += chance
        for value, chance in law.items():
            for more, other in stratum_law.items():
                joint[value + more] += chance * other
        law, observed = joint, observed + naive.times([scores], table)[0]
    mean = sum(value * chance for value, chance in law.items())
    spread = math.sqrt(sum((value - mean) ** 2 * chance for value, chance in law.items()))
    size = {"two-sided": abs, "greater": lambda d: d, "less": lambda d: -d}[alternative]
    gaps = [(size(value - mean) - size(observed - mean), chance) for value, chance in law.items()]
    pvalue, beyond = (sum(p for gap, p in gaps if gap > edge) for edge in (-1e-9, 1e-9))
    return pvalue, (pvalue + beyond) / 2, (observed - mean) / spread if spread else math.nan


def random_case(chance):
    shape = chance.choice(((2, 2), (2, 4), (5, 2), (3, 3), (3, 2, 3), (2, 3, 3), (5, 2, 2)))
    top = 3 if math.prod(shape) < 9 else 2 if len(shape) == 2 or shape[1] == 2 else 1
    tables = np.reshape([chance.randint(0, top) for _ in range(math.prod(shape))], shape)
    pool = chance.choice(
        (
            range(-2, 5),
            (0, 0.1, 0.2, 0.3, 2.5),
            [Fraction(k, 3) for k in range(6)],
            [k / 7 for k in range(6)],
            [math.log(k) for k in (1, 2, 3, 4, 6, 12)],
            [math.sqrt(k) for k in (0, 2, 3, 8)],
        )
    )
    rows, columns = ([chance.choice(pool) for _ in range(size)] for size in shape[-2:])
    return tables, rows, columns, chance.choice(ALTERNATIVES)


@seeded
def test_against_listing(chance):
    tables, rows, columns, alternative = random_case(chance)
    result = ahgm.trend_test(tables, (rows, columns), alternative)
    assert (result.method, result.standard_error, result.upper_bound) == ("exact", 0, False)
    wanted = np.array(listed(tables, rows, columns, alternative), float)
    np.testing.assert_allclose((result.pvalue, result.mid_pvalue, result.z), wanted, 1e-9, 1e-9)


@seeded
def test_draws_against_listing(chance):
    tables, rows, columns, alternative = random_case(chance)
    result = ahgm.trend_test(
        tables, (rows, columns), alternative, method="monte-carlo", draws=2000, rng=0
    )
    pvalue, mid, _ = listed(tables, rows, columns, alternative)
    assert not result.upper_bound
    assert abs(result.pvalue - pvalue) <= 4.5 * result.standard_error + 1e-12
    assert result.mid_pvalue == pytest.approx(float(mid), rel=0.2)


def test_four_doses():
    scores = ([1, 0], [0, 1, 2, 3])
    assert ahgm.trend_test(DOSES, scores).pvalue == pytest.approx(0.00443286902, rel=1e-8)
    assert ahgm.trend_test(DOSES, scores, "greater").pvalue == pytest.approx(0.00221643451, 1e-8)
    assert ahgm.trend_test(DOSES, alternative="less").pvalue == pytest.approx(0.00221643451, 1e-8)


def test_midranks_give_the_rank_sum_test():
    from scipy.stats import mannwhitneyu

    first = np.isin(np.arange(30), [0, 1, 2, 4, 7, 8, 9, 13, 14, 20, 27])
    wanted = mannwhitneyu(np.flatnonzero(first), np.flatnonzero(~first), method="exact").pvalue
    assert ahgm.trend_test([first, ~first], "midranks").pvalue == pytest.approx(wanted, rel=1e-9)
    tied = [[3, 1, 0], [1, 2, 4]]
    by_hand = ahgm.trend_test(tied, (None, [2.5, 6, 9.5]))
    assert ahgm.trend_test(tied, (None, "midranks")).statistic == by_hand.statistic


def test_a_pvalue_below_the_range_of_floats():
    wanted = 2 * math.lgamma(1001) - math.lgamma(2001)
    table = [[500, 500, 0, 0], [0, 0, 500, 500]]
    assert ahgm.trend_test(table, alternative="greater").log_pvalue == pytest.approx(wanted, 1e-11)
    assert "e-601" in str(ahgm.trend_test(table))


@pytest.mark.parametrize("table", [[[90, 60, 30, 9], [10, 40, 70, 91]], 1 + 12 * np.eye(3)])
def test_tilted_draws_reach_a_tiny_pvalue(table):
    exact = ahgm.trend_test(table, method="exact")
    drawn = ahgm.trend_test(table, method="monte-carlo", draws=4000, rng=1)
    assert exact.pvalue < 1e-6
    assert drawn.importance_sampling
    assert abs(drawn.log_pvalue - exact.log_pvalue) < 4 * drawn.relative_error < 0.5
    assert ahgm.trend_test(table, method="monte-carlo", draws=4000, rng=1).pvalue == drawn.pvalue


def test_tilted_draws_of_huge_counts_meet_the_normal_law():
    table = np.full((3, 3), 10**10) + 3 * 10**5 * np.eye(3, dtype=int)
    result = ahgm.trend_test(table, draws=4000, rng=0)
    assert abs(result.pvalue - math.erfc(result.z / 2**0.5)) < 4 * result.standard_error < 1e-3


def test_tilted_draws_at_the_largest_counts():
    n, d = 10**14, 10**7
    table = [[n + d, n - d], [n - d, n + d]]
    result = ahgm.trend_test(table, method="monte-carlo", draws=4000, rng=0)
    assert abs(result.pvalue - 0.0455) < 4 * result.standard_error < 0.006


@pytest.mark.parametrize(
    "test",
    [
        ([[100_000, 0, 2], [0, 1, 1]], ([0, 1], [5, 6, 40]), "two-sided"),
        ([[1, 4, 1, 1], [39_549_769, 31, 2, 20]], ([5, 7], [1, 3, 4, 9]), "less"),
    ],
)
def test_a_tilt_that_skips_a_part_of_the_tail_gives_way_to_the_sum(test):
    exact, tail = ahgm.trend_test(*test), tilted_tail(*test, 0, 5000)
    assert tail.is_bound
    assert tail.log_pvalue > exact.log_pvalue
    assert ahgm.trend_test(*test, method="monte-carlo", draws=5000, rng=0).pvalue == exact.pvalue


def every_layout(tables):
    for rows, columns in product((1, -1), repeat=2):
        yield tables[..., ::rows, ::columns]
        yield tables[..., ::rows, ::columns].mT


def test_a_table_with_one_huge_row_is_summed_in_every_layout():
    table = np.array([[2, 0, 1, 1], [10**8] * 4, [2, 1, 0, 0], [1, 0, 0, 1]])
    pvalues = [ahgm.trend_test(each, method="exact").pvalue for each in every_layout(table)]
    assert pvalues == pytest.approx([0.65330505573246] * 8)


def test_the_sum_is_given_the_same_problem_in_every_layout(monkeypatch):
    problems = []

    def record(cells, ends, job):
        problems.append((cells, ends))
        return [0.0, 0.0]

    monkeypatch.setattr("ahgm._inference.trend.exact.log_tails", record)
    tables = np.random.default_rng(0).poisson(5, (3, 3, 4))
    for each in [*every_layout(tables), tables[::-1]]:
        ahgm.trend_test(each, method="exact")
    assert problems == [problems[0]] * 9


def test_a_layout_past_the_budget_gives_way_to_a_cheaper_one(monkeypatch):
    monkeypatch.setattr("ahgm._inference.small_tables.costs.ALONE", 0)
    wanted, tried = ahgm.trend_test(UNEVEN).pvalue, []

    def refuse_the_first(cells, ends, job):
        tried.append(cells)
        if len(tried) == 1:
            raise ahgm.BudgetError("too slow")
        return log_tails(cells, ends, job)

    monkeypatch.setattr("ahgm._inference.trend.exact.log_tails", refuse_the_first)
    assert ahgm.trend_test(UNEVEN, method="exact").pvalue == pytest.approx(wanted, rel=1e-9)
    assert tried[0] != tried[1]


def test_too_few_draws_give_a_bound_and_no_estimate():
    table = [[90, 60, 30, 9], [10, 40, 70, 91]]
    result = ahgm.trend_test(table, method="monte-carlo", draws=6, rng=0)
    assert result.upper_bound
    assert (result.method, result.relative_error) == ("monte-carlo", 1)
    assert ahgm.trend_test(table).pvalue <= result.pvalue < 1e-20
    assert "at most" in str(result)
    assert "standard error" not in str(result)


def test_a_large_table_is_drawn_or_refused():
    table = np.random.default_rng(0).poisson(20, (9, 9))
    result = ahgm.trend_test(table, draws=1000, rng=0)
    assert result.method == "monte-carlo"
    assert abs(result.pvalue - math.erfc(abs(result.z) / 2**0.5)) < 4 * result.standard_error
    with pytest.raises(ahgm.BudgetError, match="monte-carlo"):
        ahgm.trend_test(table, method="exact", budget=ahgm.Budget(2, 1))


def test_labels_and_copies():
    frame = pd.DataFrame(DOSES, ["tumour", "none"], ["control", "low", "middle", "high"])
    result = ahgm.trend_test(frame, (None, [0, 1, 3, 10]))
    assert "high = 10" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(copy.deepcopy(result)) == str(result)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"table": [1, 2, 3]}, "R×C"),
        ({"scores": [0, 1, 2, 3]}, "pair"),
        ({"scores": (None, [0, 1, 2])}, "lengths 2 and 3"),
        ({"scores": (None, [-math.inf, 0, 1, 2])}, r"scores\[1\]\[0\] is infinite"),
        ({"scores": "ranks"}, "midranks"),
        ({"alternative": "up"}, "two-sided"),
        ({"draws": 0}, "at least 1"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        ahgm.trend_test(**{"table": DOSES} | arguments)


def test_scores_that_floats_cannot_resolve_are_refused():
    with pytest.raises(ahgm.AccuracyError, match="too little"):
        ahgm.trend_test(DOSES, (None, [0, 1, 2, 10**30]))
