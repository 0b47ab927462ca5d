"""`exact_test` with a function as its statistic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from listed_scores import law_of_fibre, tails
from problems import seeded
from scipy.special import gammaln

import ahgm

AGREEMENT = [[3, 1, 0], [1, 4, 2], [0, 2, 5]]


def trace(tables):
    return np.trace(tables, axis1=1, axis2=2)


@seeded
def test_the_pvalue_is_that_of_the_listed_fibre(chance):
    shape, model = chance.choice(
        [
            ((2, 4), "independence"),
            ((2, 2, 3), "conditional-independence"),
            ((2, 2, 2), "independence"),
            ((3, 3), "symmetry"),
            ((3, 3), "quasi-independence"),
        ]
    )
    cells = math.prod(shape)
    table = np.bincount([chance.randrange(cells) for _ in range(9)], minlength=cells)
    weights = chance.choice([None, [chance.randint(1, 3) for _ in range(cells)]])
    tenths = [chance.randint(-3, 3) for _ in range(cells)]

    def statistic(tables):
        return tables.reshape(-1, cells) ** 2 @ (np.array(tenths) / 10)

    law = law_of_fibre(ahgm.model(shape, model), table, weights)
    wanted = tails(law, lambda u: Fraction(int(np.square(u) @ tenths), 10), tuple(table))
    test = ahgm.exact_test(table.reshape(shape), model, weights, statistic=statistic)
    assert (test.pvalue, test.mid_pvalue) == pytest.approx(wanted, rel=1e-9)
    assert test.statistic == pytest.approx(statistic(table)[0])


@pytest.mark.parametrize("model", ["independence", "symmetry", "quasi-symmetry"])
def test_draws_agree_with_the_list(model):
    def corner(tables):
        return tables[:, 0, 1] - tables[:, 2, 1]

    table = [[3, 4, 1], [1, 4, 2], [3, 2, 5]]
    exact = ahgm.exact_test(table, model, statistic=corner)
    drawn = ahgm.exact_test(table, model, None, "monte-carlo", statistic=corner, draws=9999, rng=0)
    assert (exact.draws, drawn.draws) == (0, 9999)
    assert drawn.pvalue == pytest.approx(exact.pvalue, abs=3.5 * drawn.standard_error)


def test_tiny_values_are_told_apart():
    def minus_probability(tables):
        return -np.exp(2 * gammaln(41) - gammaln(tables + 1).sum(axis=(1, 2)))

    table = [[38, 2], [2, 38]]
    test = ahgm.exact_test(table, statistic=minus_probability)
    assert test.log_pvalue == pytest.approx(ahgm.exact_test(table).log_pvalue)


def test_a_function_may_change_its_tables_and_return_a_list():
    def spoiling(tables):
        values = [Fraction(int(value), 3) for value in trace(tables)]
        tables[:] = 0
        return values

    pvalues = [ahgm.exact_test(AGREEMENT, statistic=f).pvalue for f in (spoiling, trace)]
    assert pvalues[0] == pytest.approx(pvalues[1])


def test_a_batch_takes_a_function():
    batch = ahgm.exact_test([AGREEMENT, np.eye(3, dtype=int)], statistic=trace, axis=(-2, -1))
    assert batch.statistic.tolist() == [12, 3] and batch.pvalue[1] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (np.sum, "a single value; it takes a stack of tables"),
        (lambda tables: tables[:, 0], r"an array of shape \(1, 3\)"),
        (lambda tables: np.where(tables[:, 0, 0], 1, np.nan), r"NaN for the table \[\[0, "),
        (lambda tables: trace(tables) * 1j, "no real numbers"),
        (lambda tables: ["high"] * len(tables), "no real numbers"),
        (lambda tables: np.full(len(tables), len(tables)), "different values for the same table"),
    ],
)
def test_a_faulty_function_is_named(function, message):
    with pytest.raises(ahgm.InputError, match=message):
        ahgm.exact_test(AGREEMENT, statistic=function)


def test_an_error_of_the_function_says_what_it_was_given():
    with pytest.raises(IndexError, match=r"stack of tables, here of shape \(1, 3, 3\)"):
        ahgm.exact_test(AGREEMENT, statistic=lambda table: table[1][1])


def test_too_many_tables_to_list_point_to_draws():
    with pytest.raises(ahgm.BudgetError, match="monte-carlo"):
        ahgm.exact_test(np.full((6, 6), 20), method="exact", statistic=trace)
