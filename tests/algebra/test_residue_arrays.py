"""Linear algebra modulo primes in floats, against Python's integers and FLINT."""

from itertools import islice

import numpy as np
import pytest
from flint import nmod_mat

from ahgm._algebra.border.grids import evaluate, evaluation_matrix, simplex_grid
from ahgm._algebra.modular import chinese_remainders
from ahgm._algebra.residue_arrays import IntegerArray, Moduli, descending_primes, row_echelon

PRIMES = list(islice(descending_primes(), 3))


def lifted(moduli, residues):
    """Return the integers of least absolute value that have some residues, as a flat list."""
    rows = residues.astype(np.int64).reshape(len(moduli), -1).tolist()
    return chinese_remainders(dict(zip(moduli.primes, rows, strict=True)))


@pytest.mark.parametrize("length", [1, 500, 501, 3001])
def test_products_of_the_largest_residues_are_exact(length):
    moduli, largest = Moduli(PRIMES), 2**22 - 1
    row = np.full((3, 1, length), float(largest))
    assert lifted(moduli, moduli.product(row, -row.swapaxes(1, 2))) == [-length * largest**2]


def test_an_inverse_names_the_primes_that_divide_the_determinant():
    matrix = np.random.default_rng(0).integers(-99, 99, (40, 40)).astype(object)
    matrix[:, 30] *= PRIMES[1]
    moduli = Moduli(PRIMES)
    residues = moduli.of(IntegerArray(matrix))
    products = moduli.product(residues, moduli.inverse(residues))
    assert moduli.unlucky == {PRIMES[1]}
    assert (products[::2] == np.eye(40)).all()


def test_the_echelon_form_is_that_of_flint():
    rng, modulus = np.random.default_rng(0), Moduli([7])
    matrix = rng.integers(2, size=(30, 9)) @ rng.integers(2, size=(9, 20))
    echelon = row_echelon(modulus, modulus.reduce(matrix[None].astype(float)))
    expected, rank = nmod_mat(matrix.tolist(), 7).rref()
    in_order = echelon.reduced[0, np.argsort(echelon.pivots)] % 7
    assert in_order.tolist() == [list(map(int, row)) for row in expected.tolist()[:rank]]
    for size in range(1, rank + 1):
        assert nmod_mat(
            matrix[np.ix_(echelon.rows[:size], echelon.pivots[:size])].tolist(), 7
        ).det()


@pytest.mark.parametrize("far", [5, 10**6])
def test_values_on_a_grid_give_a_polynomial_everywhere(far):
    def cubic(points):
        s, t = points.T
        return s * s * t - 7 * t**3 + s - 2

    moduli, points = Moduli(PRIMES), np.array([[far, -3], [-far, far + 1], [1, 1]], object)
    on_grid = moduli.of(IntegerArray(cubic(simplex_grid(2, 3))))
    values = evaluate(moduli, moduli.of(evaluation_matrix(3, points)), on_grid)
    assert lifted(moduli, values) == list(cubic(points))
