"""The algebra toolbox."""

import pickle
from fractions import Fraction
from itertools import combinations

import naive
import numpy as np
import problems
import pytest
import sympy
import system_checks
from hypothesis import settings
from problems import CUBE, CUBE_X, GAPPED, SQUARE, cube_beta, seeded

import ahgm

pytestmark = pytest.mark.normaliz
SMALL = [SQUARE, GAPPED, [[1, 0, 1, 2], [0, 1, 1, 1]], [[1, 1, 1], [0, 2, 3]], [[2, 3]], [[1, -1]]]


def test_example_1():
    system = ahgm.System(SQUARE)
    assert system.toric_basis() == [((0, 1, 1, 0), (1, 0, 0, 1))]
    assert system.standard_monomials() == [(0, 0, 0, 0), (0, 0, 0, 1)]
    matrix = system.macaulay_matrix()
    assert matrix.shape == system.macaulay_matrix(1).shape == (15, 14)
    assert matrix.row_labels[2] == ((0, 1, 0, 0), 0)
    row = dict(zip(map(str, matrix.column_labels.to_sympy()), map(str, matrix[2]), strict=True))
    wanted = {"d1*d2": "x1", "d2**2": "x2", "d1*d4": "x3", "d2*d4": "x4", "d2": "-c1 + 1"}
    assert {column: entry for column, entry in row.items() if entry != "0"} == wanted
    numbers = system.macaulay_matrix(1, beta=[3, 2, 1], x=[1, 1, "1/2", 1])
    assert (numbers == matrix(3, 2, 1, 1, 1, "1/2", 1)).all()
    assert numbers.to_sympy().rank() == 12


def test_example_2():
    recurrence, k = (
        ahgm.System(SQUARE).recurrence([3, 2, 1], [1, 1, 1], [1, 1, "1/2", 1]),
        sympy.Symbol("k"),
    )
    assert (
        (recurrence.to_sympy() - sympy.Matrix([[0, 1], [-2 * (k + 1) * (k + 2), 3 * k + 5]]))
        .expand()
        .is_zero_matrix
    )
    assert recurrence(3).tolist() == [[0, 1], [-40, 14]]
    assert "-2*(k + 1)*(k + 2)" in str(recurrence)


def test_example_3():
    system = ahgm.System(CUBE)
    assert (system.rank, system.is_normal()) == (6, True)
    assert str(system.standard_monomials()) == "(1, ∂5, ∂6, ∂7, ∂8, ∂8^2)"
    recurrence, basis = (
        system.recurrence(cube_beta(0), [3, 1, 1, 1], CUBE_X),
        system.standard_monomials(),
    )
    y = [
        [naive.z(CUBE, np.array(cube_beta(k)) - np.dot(CUBE, s), CUBE_X) for s in basis]
        for k in (1, 2)
    ]
    assert (recurrence(2) @ y[1]).tolist() == y[0]
    for i in (0, 7):
        assert (
            system.pfaffian(i)(*cube_beta(2), *CUBE_X) == system.pfaffian(i, cube_beta(2), CUBE_X)
        ).all()


@pytest.mark.parametrize("matrix", SMALL)
def test_symbolic_pfaffians_are_integrable(matrix):
    system = ahgm.System(matrix)
    for i, j in combinations(range(len(matrix[0])), 2):
        p, q = system.pfaffian(i), system.pfaffian(j)
        assert (p.diff(f"x{j + 1}") + p @ q == q.diff(f"x{i + 1}") + q @ p).all()


@pytest.mark.parametrize("matrix", SMALL)
def test_macaulay_and_groebner_agree(matrix):
    system, x, beta = (
        ahgm.System(matrix),
        [2, 3, "5/7", 11][: len(matrix[0])],
        [7, "9/2", 4][: len(matrix)],
    )
    assert system.groebner_basis() == system.groebner_basis(early_stop=False)
    for given in ({}, {"x": x}, {"beta": beta}, {"beta": beta, "x": x}):
        for i in range(len(x)):
            assert (
                system.pfaffian(i, method="macaulay", **given)
                == system.pfaffian(i, method="groebner", **given)
            ).all()


@settings(max_examples=25)
@seeded
def test_pfaffians_and_recurrences_move_the_naive_sums(chance):
    system_checks.pfaffians_against_naive(chance, problems.matrix(chance, widest=5))


def test_a_line_through_the_holes_of_a_matrix_that_is_not_normal():
    matrix, x = [[1, 1, 1], [0, 2, 3]], [2, 3, 5]
    system = ahgm.System(matrix)
    y = [
        [
            naive.z(matrix, np.array([k, 4]) - np.dot(matrix, s), x)
            for s in system.standard_monomials()
        ]
        for k in (4, 5)
    ]
    assert (system.recurrence([0, 4], [1, 0], x)(5) @ y[1]).tolist() == y[0]
    assert system.recurrence([0, 1], [1, 0], x)(5).shape == (3, 3)


def test_a_basis_of_ones_own():
    system = ahgm.System(SQUARE, basis=[[0, 0, 0, 0], [1, 0, 0, 0]])
    x, y = (
        [1, 2, 3, 5],
        lambda beta: [
            naive.z(SQUARE, b, [1, 2, 3, 5]) for b in (beta, np.subtract(beta, [1, 0, 0]))
        ],
    )
    assert (system.pfaffian(3)(7, 3, 4, *x) @ y([7, 3, 4])).tolist() == y([6, 2, 3])


def test_the_singularity_polynomial_is_factored():
    factors = {
        str(factor): power for factor, power in ahgm.System(SQUARE).singular_polynomial().factors()
    }
    assert factors == dict.fromkeys(["x1", "x2", "x3", "x4", "x2*x3 - x1*x4"], 1)


@pytest.mark.parametrize(
    ("matrix", "beta"), [(CUBE, cube_beta(2)), (GAPPED, [20, 37]), (SQUARE, [0, 0, 0])]
)
def test_a_path_stays_in_the_semigroup_and_cannot_go_on(matrix, beta):
    system = ahgm.System(matrix)
    steps, end = system.path(beta)
    for cell, times in steps:
        beta = np.array(beta) - times * np.array(matrix)[:, cell]
        assert all(
            naive.fibre(matrix, beta - np.dot(matrix, s)) for s in system.standard_monomials()
        )
    assert tuple(beta) == end
    assert end[0] <= 4


@seeded
def test_the_shift_to_nonnegative_entries_keeps_the_fibre(chance):
    matrix = problems.matrix(chance)
    beta = naive.times(matrix, [chance.randint(0, 2) for _ in matrix[0]])
    shifted, image = ahgm.System(matrix).nonnegative(beta)
    assert shifted.min() >= 0
    assert naive.fibre(shifted, image) == naive.fibre(matrix, beta)


def test_a_direction_is_decomposed_with_the_fewest_steps():
    assert ahgm.System([[1, 3, 4]]).decompose([6]) == (0, 2, 0)


def test_normality():
    assert [ahgm.System(a).is_normal() for a in (SQUARE, GAPPED, [[2, 3]], [[2, 4]])] == [
        True,
        False,
        False,
        True,
    ]


def test_results_print_convert_and_pickle():
    system = ahgm.System(SQUARE)
    results = (
        system.toric_basis(),
        system.standard_monomials(),
        system.groebner_basis(),
        system.macaulay_matrix(),
        system.pfaffian(3),
        system.singular_polynomial(),
    )
    for result in results:
        assert result._repr_latex_().startswith("$")
        assert result.latex().count("{") == result.latex().count("}") > 0
        assert result.to_sympy() is not None
    entry = system.pfaffian(3)[1, 1]
    assert sympy.simplify(sympy.sympify(str(entry)) - entry.to_sympy()) == 0
    assert pickle.loads(pickle.dumps(entry)) == entry
    assert (entry * Fraction(1, 2) + entry / 2 - entry) == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ahgm.System(SQUARE).pfaffian(0, [3, 2, 1], [1, 1, 1, 1]), "x is singular"),
        (
            lambda: ahgm.System(SQUARE).pfaffian(3)(3, 2, 1, 1, 1, 1, 1),
            r"singular: 'x2\*x3 - x1\*x4'",
        ),
        (lambda: ahgm.System(GAPPED).pfaffian(0, [1, 2], [1, 2, 3, 5]), "rank-jumping.* 5, not 4"),
        (lambda: ahgm.System(GAPPED).pfaffian(0, [1, 2]), "rank-jumping"),
        (lambda: ahgm.System(CUBE).pfaffian(7, cube_beta(1), [1, 1, 1, 1, 0, 2, 3, 5]), "singular"),
        (lambda: ahgm.System(GAPPED).recurrence([4, 8], [1, 2], [1, 2, 3, 5]), "outside N A"),
        (lambda: ahgm.System(GAPPED).path([1, 2]), "outside N A"),
        (lambda: ahgm.System(SQUARE, basis=[[0, 0, 0, 0]]), "no basis.*rank is 2"),
        (lambda: ahgm.System(SQUARE, basis=[[0, 1, 1, 0], [1, 0, 0, 1]]), "no basis.*dependent"),
        (lambda: ahgm.System(SQUARE).pfaffian(4), "0 to 3"),
        (lambda: ahgm.System([[1, 1], [2, 2]]).pfaffian(0, [1, 3]), "linear relation"),
    ],
)
def test_a_request_without_an_answer_says_why(call, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        call()
