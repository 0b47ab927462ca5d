"""Exact values for two-way tables."""

from fractions import Fraction

import checks
import naive
import numpy as np
import problems
import pytest
from problems import seeded

import ahgm
from ahgm._exact.tables import contiguity


@seeded
def test_tables_agree_with_the_naive_sum(chance):
    rows, columns, grid = problems.table(chance)
    law = naive.Law(*problems.flattened(rows, columns, grid))
    d = ahgm.two_way(rows, columns, grid, method="hgm")
    assert d.normalizer() == law.z
    if law.z:
        shape = np.shape(grid)
        assert d.mean(exact=True).tolist() == np.reshape(law.mean(), shape).tolist()
        assert d.cov(exact=True).tolist() == np.reshape(law.cov(), shape * 2).tolist()
        point = chance.choice(list(law.pmf))
        assert d.pmf(np.reshape(point, shape), exact=True) == law.pmf[point]


@seeded
def test_vanishing_minors_agree_with_the_generating_function(chance):
    height, width = chance.choice(((3, 3), (3, 5), (4, 4), (2, 7)))
    grid = np.array([[chance.choice((0, 1, 1, 2)) for _ in range(width)] for _ in range(height)])
    counts = np.array([[chance.randint(0, 5) for _ in range(width)] for _ in range(height)]) * (
        grid > 0
    )
    hgm, series = (
        ahgm.two_way(counts.sum(1), counts.sum(0), grid, method=m) for m in ("hgm", "series")
    )
    assert (hgm.mean(exact=True) == series.mean(exact=True)).all()
    assert hgm.normalizer() == series.normalizer()


@pytest.mark.normaliz
@seeded
def test_tables_agree_with_the_general_engine(chance):
    table = problems.table(chance, largest=3, shapes=((2, 2), (2, 4), (3, 3)))
    assert ahgm.two_way(*table, method="hgm").normalizer() == ahgm.evaluate(
        *problems.flattened(*table), method="macaulay"
    )


@seeded
def test_a_table_is_recognised_in_any_order(chance):
    table = [30, 40, 50], [60, 35, 25], [[1, 2, 3], [5, 7, 11], [13, 17, 23]]
    matrix, beta, x = map(np.array, problems.flattened(*table))
    rows, cells = chance.sample(range(6), chance.choice((5, 6))), chance.sample(range(9), 9)
    d = ahgm.distribution(matrix[np.ix_(rows, cells)], beta[rows], x[cells], method="hgm")
    assert d.explain().method == "contiguity"
    assert (d.mean(exact=True) == ahgm.two_way(*table).mean(exact=True).ravel()[cells]).all()


def test_a_zero_diagonal_takes_one_pass():
    d = ahgm.two_way([100] * 4, [100] * 4, 1 - np.eye(4))
    assert d.explain().method == "contiguity"
    assert (d.mean(exact=True) == (1 - np.eye(4, dtype=int)) * Fraction(100, 3)).all()


@pytest.mark.parametrize("transposed", [False, True])
def test_a_long_table(transposed):
    grid, sums = np.array([range(1, 101), [1] * 100]), ([90, 110], [2] * 100)
    table = (*sums[::-1], grid.T) if transposed else (*sums, grid)
    d = ahgm.two_way(*table)
    assert d.normalizer() == ahgm.two_way(*table, method="series").normalizer()
    checks.close(d.mean(), d.mean(exact=True))


def test_two_lines_take_their_own_recurrence():
    d = ahgm.two_way([4000, 6000], [50] * 200, [range(1, 201), [1] * 200])
    assert d.explain().method == "two-line recurrence"


def test_proportional_lines_merge():
    d = ahgm.two_way([20] * 20, [20] * 20, np.outer(range(1, 21), range(1, 21)))
    assert "proportional rows or columns merge" in d.explain().reason
    assert set(d.mean(exact=True).flat) == {1}


def test_weights_that_block_every_path_are_interpolated():
    table = [16] * 4, [16] * 4, [[2, -1, 1, -1], [1, 2, 2, 1], [1, -1, -1, 1], [1, -1, 2, -1]]
    hgm, series = (ahgm.two_way(*table, method=method) for method in ("hgm", "series"))
    assert hgm.explain().method == "contiguity with interpolation"
    assert hgm.normalizer() == series.normalizer()
    assert (hgm.mean(exact=True) == series.mean(exact=True)).all()


def test_one_row_and_empty_margins():
    assert ahgm.two_way([5], [2, 0, 3], [[2, 7, 1]]).normalizer() == Fraction(4, 12)
    assert ahgm.two_way([0, 0], [0, 0]).mean().tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([3, 4], [5, 6]), "total 7.*total 11"),
        (([3, -1], [1, 1]), r"row_sums\[1\].*negative"),
        (([1, 1], [1, 1], [[1, 1, 1], [1, 1, 1]]), "2×3.*2×2"),
        (([], []), "at least one row"),
    ],
)
def test_bad_margins_name_their_cause(arguments, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        ahgm.two_way(*arguments)


@pytest.mark.parametrize("short", [True, False])
def test_both_ways_over_vanishing_minors(monkeypatch, short):
    monkeypatch.setattr(contiguity.CellLeg, "is_short", short)
    grid = [[1, 1, 2, 1], [1, 1, 1, 3], [2, 1, 1, 1], [1, 2, 2, 1]]
    hgm, series = (
        ahgm.two_way([9, 12, 7, 11], [8, 10, 13, 8], grid, method=m) for m in ("hgm", "series")
    )
    assert hgm.explain().method == "contiguity"
    assert hgm.normalizer() == series.normalizer()
