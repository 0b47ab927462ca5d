"""The model "hardy-weinberg" of `exact_test`."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from listed_scores import CASES, law_of_fibre, tails
from problems import seeded

import ahgm

TRIANGLE = [[0], [3, 1], [5, 18, 1], [3, 7, 5, 2]]
LOWER = np.array([row + [0] * (4 - len(row)) for row in TRIANGLE])
WITH_BLANKS = np.where(np.tri(4), LOWER, np.nan)


def hardy_weinberg(table, **keywords):
    return ahgm.exact_test(table, "hardy-weinberg", **keywords)


@seeded
def test_the_pvalues_are_those_of_the_listed_genotypes(chance):
    side, people = chance.randint(1, 4), chance.randint(1, 8)
    cells = [chance.randrange(side * side) for _ in range(people)]
    table = np.bincount(cells, minlength=side * side).reshape(side, side)
    rows, columns = np.tril_indices(side)
    genotypes = tuple((table[rows, columns] + table[columns, rows] * (rows != columns)).tolist())
    matrix = np.eye(side, dtype=int)[:, rows] + np.eye(side, dtype=int)[:, columns]
    weights = (1 + (rows != columns)).tolist()
    law, alleles = law_of_fibre(matrix, genotypes, weights), (matrix @ genotypes).tolist()
    pairs = zip(rows, columns, weights, strict=True)
    means = [Fraction(weight * alleles[i] * alleles[j], 4 * people) for i, j, weight in pairs]

    def pearson(counts):
        return sum((u - mean) ** 2 / mean for u, mean in zip(counts, means, strict=True) if mean)

    def homozygotes(tables):
        return np.trace(tables, axis1=1, axis2=2)

    for statistic, extremeness in (
        ("probability", lambda counts: -law[counts]),
        ("X2", pearson),
        (homozygotes, lambda counts: np.dot(counts, rows == columns)),
    ):
        test = hardy_weinberg(table, statistic=statistic)
        assert (test.pvalue, test.mid_pvalue) == pytest.approx(tails(law, extremeness, genotypes))
    if len(law) > 1:
        assert hardy_weinberg(table, statistic="X2").statistic == pytest.approx(pearson(genotypes))


@pytest.mark.parametrize(
    "table",
    [
        TRIANGLE,
        [row[k:] for k, row in enumerate(LOWER.T.tolist())],
        LOWER.T,
        LOWER // 2 + (LOWER - LOWER // 2).T,
        WITH_BLANKS,
        pd.DataFrame(WITH_BLANKS.T, list("abcd"), list("abcd")),
        [row + [None] * (4 - len(row)) for row in TRIANGLE],
    ],
    ids=["rising", "falling", "upper", "square", "nan", "frame", "none"],
)
def test_every_layout_gives_one_pvalue(table):
    test = hardy_weinberg(table)
    assert test.pvalue == pytest.approx(0.01744233, rel=1e-6)
    assert np.sum(np.asarray(test.expected)) == pytest.approx(45)


def test_expected_counts_lie_where_the_genotypes_do():
    assert hardy_weinberg([[1], [2, 1]]).expected.tolist() == [[1, 0], [2, 1]]
    assert hardy_weinberg([[1, 2], [0, 1]]).expected.tolist() == [[1, 2], [0, 1]]
    assert hardy_weinberg([[1, 1], [1, 1]]).expected.tolist() == [[1, 1], [1, 1]]


@pytest.mark.parametrize(
    "table", [TRIANGLE, [[300], [190, 42], [30, 14, 1]]], ids=["shuffled", "by halves"]
)
def test_draws_agree_with_the_sum(table):
    exact, drawn = (
        hardy_weinberg(table),
        hardy_weinberg(table, method="monte-carlo", draws=40_000, rng=0),
    )
    assert (exact.draws, drawn.draws) == (0, 40_000)
    assert drawn.pvalue == pytest.approx(exact.pvalue, abs=3.5 * drawn.standard_error)


def test_thirty_nine_alleles():
    (case,) = CASES["hardy_weinberg"]
    test = hardy_weinberg(case["table"], draws=10_000, rng=0)
    error = math.hypot(case["standard_error"], test.standard_error)
    assert test.pvalue == pytest.approx(case["pvalue"], abs=3.5 * error)


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        ([[1, 2, 3], [4, 5, 6]], {}, "needs a square table"),
        ([[1], [2, 3], [4, 5]], {}, "ragged"),
        ([[1, None, 0], [2, 3, None], [4, 5, 6]], {}, "is missing"),
        ([[1], [2, 3]], {"weights": [1, 2, 2, 1]}, "takes no weights"),
    ],
)
def test_bad_input_is_named(table, keywords, message):
    with pytest.raises(ahgm.InputError, match=message):
        hardy_weinberg(table, **keywords)


def test_a_table_that_its_alleles_fix_still_has_its_statistic():
    result = hardy_weinberg([[1], [1, 0], [0, 0, 0]], statistic="X2")
    assert result.pvalue == 1 and result.mid_pvalue == pytest.approx(0.5)
    assert result.statistic == pytest.approx(2 / 9, rel=1e-12)


def test_very_many_alleles_get_a_bound_from_plain_draws():
    result = hardy_weinberg(2 * np.eye(200, dtype=int), draws=100, rng=0)
    assert result.upper_bound and result.pvalue == pytest.approx(1 / 101)
