"""`exact_test`: known values, its methods, its bounds and its refusals."""

import copy
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import checks
import numpy as np
import pandas as pd
import problems
import pytest
from problems import seeded
from scipy import stats

import ahgm

FRAME = pd.DataFrame([[12, 5, 7], [3, 9, 8]], ["drug", "placebo"], ["better", "same", "worse"])
# Bickel, Hammel and O'Connell (1975), as in R's UCBAdmissions.
ADMISSIONS = np.reshape(
    [512, 89, 313, 19, 353, 17, 207, 8, 120, 202, 205, 391]  # noqa: RUF005
    + [138, 131, 279, 244, 53, 94, 138, 299, 22, 24, 351, 317],
    (6, 2, 2),
)
TABLES = json.loads(Path(__file__).parent.with_name("tested_tables.json").read_text("utf-8"))
HAIR_AND_EYES = TABLES["tiny"]["hair-and-eyes"][0]
HARDY_WEINBERG = [[2, 1, 0, 1, 0, 0], [0, 1, 2, 0, 1, 0], [0, 0, 0, 1, 1, 2]]


@seeded
def test_against_the_naive_sum(chance):
    checks.pvalue_against_naive(*problems.observed(chance))


@pytest.mark.parametrize("name", ["independence", "conditional-independence", "no-three-way"])
def test_three_way_models_by_name_and_by_matrix(name):
    counts = np.reshape([2, 0, 1, 1, 2, 0, 0, 1, 1, 1, 0, 2], (2, 2, 3))
    matrix = ahgm.model(counts.shape, name)
    checks.pvalue_against_naive(matrix.tolist(), counts.ravel().tolist())
    named, given = (ahgm.exact_test(counts, A, statistic="X2") for A in (name, matrix))
    assert (named.pvalue, named.statistic) == pytest.approx((given.pvalue, given.statistic))
    np.testing.assert_allclose(named.expected, given.expected)


@pytest.mark.parametrize(
    ("arguments", "pvalue"),
    [
        # R's fisher.test of mtcars' cylinders and gears, and of the Titanic's classes and survival.
        (([[1, 8, 2], [2, 4, 1], [12, 0, 2]],), 8.25971568462e-05),
        (([[122, 203], [167, 118], [528, 178], [673, 212]],), 5.29111046e-39),
        ((ADMISSIONS, "no-three-way"), 0.0012614950952093197),
        (([83, 49, 18, 74, 34, 21], HARDY_WEINBERG, [1, 2, 1, 2, 2, 1]), 0.09876718008928735),
        (([[1434, 18], [33, 51]], "symmetry"), stats.binomtest(18, 51).pvalue),
        (([682, 243], [[1, 1]], [3, 1]), stats.binomtest(682, 925, 3 / 4).pvalue),
    ],
)
def test_known_values(arguments, pvalue):
    result = ahgm.exact_test(*arguments)
    assert result.pvalue == pytest.approx(pvalue, rel=1e-9, abs=0)
    assert (result.method, result.relative_error, result.upper_bound) == ("exact", 0, False)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n == "4x5-tiny-p")) for n in TABLES["exact"]],
)
def test_ordinary_tables_are_exact(name):
    table, pvalue = TABLES["exact"][name]
    result = ahgm.exact_test(table)
    assert (result.method, result.pvalue) == ("exact", pytest.approx(pvalue, rel=1e-7, abs=0))


@pytest.mark.parametrize("scale", [1, 1000])
def test_2x2_agrees_with_odds_ratio(scale):
    table = np.array([[7, 5], [6, 6]]) * scale
    test, ratio = ahgm.exact_test(table), ahgm.odds_ratio(table)
    assert test.log_pvalue == pytest.approx(ratio.log_pvalue, abs=1e-10)
    assert test.mid_pvalue == pytest.approx(ratio.mid_pvalue, rel=1e-10, abs=0)


@pytest.mark.parametrize("table", [[[0, 0], [0, 0]], [[1, 2, 3]], [[0, 0], [5, 2]]])
def test_a_fibre_of_one_table(table):
    result = ahgm.exact_test(table, method="monte-carlo")
    assert (result.pvalue, result.mid_pvalue, result.method) == (1, 0.5, "exact")


@pytest.mark.parametrize("statistic", ["probability", "G2", "X2"])
@pytest.mark.parametrize(
    "arguments",
    [
        (FRAME,),
        (FRAME, None, [[3, 1, 1], [1, 1, 2]]),
        ([[1, 4, 0], [1, 3, 5], [3, 2, 0]], "symmetry", [[1, 2, 1], [1, 1, 3], [1, 1, 1]]),
        (ADMISSIONS[1:] // 20, "conditional-independence"),
        (ADMISSIONS[:2] // 60,),
    ],
)
def test_draws_agree_with_the_sum(arguments, statistic):
    exact = ahgm.exact_test(*arguments, statistic=statistic)
    drawn = ahgm.exact_test(
        *arguments, method="monte-carlo", statistic=statistic, draws=20_000, rng=0
    )
    assert (exact.method, drawn.method, drawn.draws) == ("exact", "monte-carlo", 20_000)
    assert abs(drawn.pvalue - exact.pvalue) < 4 * drawn.standard_error
    assert abs(drawn.mid_pvalue - exact.mid_pvalue) < 5 * drawn.standard_error + 0.005


def test_a_tiny_pvalue_is_estimated_and_prints_its_error():
    result = ahgm.exact_test(HAIR_AND_EYES, draws=30_000, rng=0)
    assert (result.method, result.importance_sampling) == ("monte-carlo", True)
    assert abs(result.log_pvalue + 26.524 * math.log(10)) < 4 * result.relative_error < 0.2
    assert "relative standard error" in str(result)


def test_a_floor_is_shown_as_a_bound(monkeypatch):
    monkeypatch.setattr(
        "ahgm._inference.goodness_of_fit.independence.Independence.tail", lambda *_: None
    )
    result = ahgm.exact_test(HAIR_AND_EYES, draws=999, rng=0)
    assert (result.pvalue, result.upper_bound) == (pytest.approx(1 / 1000), True)
    assert "at most 0.001 (an upper bound: none of 999" in str(result)


def test_a_large_table_gets_no_matrix_and_a_proved_bound():
    table = 1 + 40 * np.eye(60, dtype=int)
    result = ahgm.exact_test(table, draws=20, rng=0, budget=ahgm.Budget(60, 0.02))
    assert result.upper_bound
    assert result.log_pvalue < -1000
    assert "upper bound: proved" in str(result)


def test_draws_report_progress_and_ignore_the_workers():
    seen, keywords = [], {"method": "monte-carlo", "draws": 3000, "rng": 1}
    table = np.random.default_rng(0).poisson(2, (30, 30))
    alone = ahgm.exact_test(table, progress=lambda *pair: seen.append(pair), **keywords)
    with ThreadPoolExecutor(2) as executor:
        assert ahgm.exact_test(table, executor=executor, **keywords).pvalue == alone.pvalue
    assert seen[0][0] < seen[-1][0] == seen[-1][1] == 3000


def test_the_exact_method_insists_or_refuses(monkeypatch):
    with pytest.raises(ahgm.BudgetError, match=r"or more.*monte-carlo"):
        ahgm.exact_test(HAIR_AND_EYES, method="exact", budget=ahgm.Budget(1))
    monkeypatch.setattr("ahgm._inference.goodness_of_fit.planner._SECONDS_TO_SUM", 1e-9)
    monkeypatch.setattr("ahgm._inference.small_tables.costs.ALONE", 0)
    assert ahgm.exact_test(FRAME, draws=10).method == "monte-carlo"
    assert ahgm.exact_test(FRAME, method="exact").method == "exact"


def test_the_plain_sum_takes_over_from_the_network(monkeypatch):
    by_network = ahgm.exact_test(ADMISSIONS[:3], "no-three-way")
    monkeypatch.setattr("ahgm._partial_sums.network.costs.LAYER", math.inf)
    by_loops = ahgm.exact_test(ADMISSIONS[:3], "no-three-way")
    assert by_loops.method == "exact"
    assert by_loops.mid_pvalue == pytest.approx(by_network.mid_pvalue, rel=1e-10)


def test_a_result_pickles_and_keeps_its_state():
    result = ahgm.exact_test(FRAME, statistic="G2")
    expected = result.expected
    expected.iloc[0, 0] = 0
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert str(other) == str(result)
        assert other.expected.loc["drug", "better"] == pytest.approx(24 * 15 / 44)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"weights": [[1, 1], [1, 1], [1, 1]]}, "shape of weights is 3×2, not 2×3"),
        ({"weights": [[1, 1, 1], [1, -1, 1]]}, r"weights\[1, 1\] is negative"),
        ({"weights": [0, 1, 1, 1, 1, 1]}, "is 0, but its cell has the count 12"),
        ({"weights": FRAME[::-1]}, "another order"),
        ({"A": "symmetry"}, "square table"),
        ({"A": "no-three-way"}, "three or more axes"),
        ({"A": "trend"}, "use one of independence"),
        ({"method": "network"}, "use one of auto, exact, monte-carlo"),
        ({"rng": -1}, "seed"),
    ],
)
def test_bad_input(keywords, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        ahgm.exact_test(FRAME, **keywords)
