"""The lattice that the columns of A generate, and the integer kernel of A.

In coordinates of a basis of that lattice, A has independent rows and its columns generate Z^d.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import mul
from typing import Any

import numpy as np
from flint import fmpq_mat, fmpz_mat, nmod_mat
from gmpy2 import mpq

from ahgm._base.inputs import Matrix, Vector
from ahgm._base.isolation import isolated
from ahgm._geometry import costs
from ahgm._geometry.hermite import hermite_rows
from ahgm._geometry.integer_arrays import entry_bits, product

_FEW_MOVES = 64  # LLL on more can outlast a deadline


def dot(left: Iterable[Any], right: Iterable[Any]) -> Any:
    return sum(map(mul, left, right))


def apply(matrix: Matrix, vector: Sequence[int]) -> Vector:
    """Return the product of a matrix and a vector."""
    return tuple(dot(row, vector) for row in matrix)


def moved(point: Sequence[Any], direction: Sequence[int], times: Any = 1) -> tuple[Any, ...]:
    """Return point + times · direction."""
    return tuple(p + times * step for p, step in zip(point, direction, strict=True))


def clear_denominators(values: Sequence[mpq]) -> tuple[Vector, int]:
    """Return the numerators of rationals over their least common denominator, and that."""
    common = math.lcm(*(int(value.denominator) for value in values))
    return tuple(int(value * common) for value in values), common


def transposed(matrix: Iterable[Sequence[int]]) -> Matrix:
    return tuple(zip(*matrix, strict=True))


def select_columns(matrix: Matrix, columns: Sequence[int]) -> Matrix:
    return tuple(tuple(row[column] for column in columns) for row in matrix)


def rows_of(matrix: fmpz_mat) -> Matrix:
    return tuple(tuple(map(int, row)) for row in matrix.tolist())


def pivots(echelon: Any, rank: int) -> list[int]:
    """Return the pivot columns of a FLINT matrix in row echelon form."""
    pivot_columns = []
    column = 0
    for row in range(rank):
        while not echelon[row, column]:
            column += 1
        pivot_columns.append(column)
        column += 1
    return pivot_columns


def independent_columns(matrix: Matrix, preferred: Sequence[int] | None = None) -> list[int]:
    """Return the indexes of a basis among the columns, taken greedily in the preferred order."""
    order = range(len(matrix[0])) if preferred is None else preferred
    echelon, _, rank = fmpz_mat(select_columns(matrix, order)).rref()
    return [order[column] for column in pivots(echelon, rank)]


def independent_rows(matrix: Matrix) -> list[int]:
    """Return the indexes of the first basis among the rows."""
    return independent_columns(transposed(matrix))


def connected_components(links: np.ndarray) -> np.ndarray:
    """Label each column of a boolean array with the first column of its connected component.

    Each row links all the columns in which it is true.
    """
    labels = np.arange(links.shape[1])
    for linked in links:
        is_merged = np.zeros(len(labels), bool)  # by label
        is_merged[labels[linked]] = True
        labels[is_merged[labels]] = is_merged.argmax()
    return labels


def is_connected(matrix: Matrix) -> bool:
    """Return whether the circuits of A link all its columns, so that it does not split.

    A circuit is a kernel vector of minimal support. The columns must generate Z^d. True is certain;
    False may come from an unlucky prime.
    """
    supports = _unimodular_transform(matrix)[len(matrix) :] != 0  # (moves, columns)
    in_one_move = supports.sum(axis=0) == 1
    if supports[:, in_one_move].any(axis=1).all():  # with a column to itself, each is a circuit
        return not connected_components(supports).any()
    echelon = nmod_mat(matrix, 2**31 - 1).rref()[0]  # a minor that is not 0 modulo a prime is not 0
    nonzero = np.array([list(map(bool, row)) for row in echelon.tolist()])
    return not connected_components(nonzero).any()


class Lattice:
    """The columns of A generate this lattice, and `matrix` is A in its Hermite basis."""

    def __init__(self, matrix: Matrix) -> None:
        basis = hermite_rows(matrix)[0]
        # A basis vector is held as its non-zero (index, entry) pairs, of which the pivot is first.
        self._sparse_basis = [
            [(int(index), int(row[index])) for index in np.flatnonzero(row)] for row in basis
        ]
        pivot_of = dict(vector[0] for vector in self._sparse_basis)
        self.matrix = tuple(tuple(matrix[index]) for index in pivot_of)
        if any(pivot != 1 for pivot in pivot_of.values()):
            square = fmpq_mat(basis[:, list(pivot_of)].T.tolist())
            self.matrix = rows_of(square.solve(fmpq_mat(self.matrix)).numer_denom()[0])

    def coordinates(self, point: Sequence[int]) -> Vector | None:
        """Return the coordinates of a point in the basis, or None if it is outside the lattice."""
        coordinates = []
        remainder = list(point)
        for vector in self._sparse_basis:
            pivot_index, pivot = vector[0]
            multiple = remainder[pivot_index] // pivot
            coordinates.append(multiple)
            for index, entry in vector:
                remainder[index] -= multiple * entry
        return None if any(remainder) else tuple(coordinates)


@lru_cache(maxsize=256)
def lattice_of(matrix: Matrix) -> Lattice:
    """Return the lattice of a matrix, from a cache that calls share."""
    return Lattice(matrix)


@lru_cache(maxsize=64)
def _unimodular_transform(matrix: Matrix) -> np.ndarray:
    """Return U with U Aᵀ in Hermite form. Its rows past the rank are a basis of A's kernel.

    If the columns of A generate Z^d, that form is the identity, so A times row i is unit vector i.
    """
    return hermite_rows(matrix, with_transform=True)[1]


def kernel(matrix: Matrix) -> Matrix:
    """Return a basis of the integer kernel, as rows, of a matrix with independent rows."""
    return tuple(map(tuple, _unimodular_transform(matrix)[len(matrix) :].tolist()))


def integer_solution(matrix: Matrix, beta: Sequence[int]) -> Vector:
    """Return an integer u, of any sign, with Au = β. The columns of A must generate Z^d."""
    return tuple(product([beta], _unimodular_transform(matrix)[: len(matrix)])[0].tolist())


def lll_reduce(moves: Matrix, scales: Sequence[int]) -> Matrix:
    """Return an LLL-reduced basis of the moves' lattice, with entry i weighted by scales[i]."""
    if len(moves) <= _FEW_MOVES:
        return _lll_reduce(moves, scales)
    bits = entry_bits(moves) + entry_bits([scales])
    return isolated(_lll_reduce, moves, scales, at_most=lll_bound(len(moves), len(scales), bits))


def lll_bound(count: int, length: int, bits: int) -> float:
    """Return a generous bound on the seconds of LLL for so many vectors, with entries of `bits`."""
    return costs.LLL_BOUND * count**3 * length * (bits + 10)


def _lll_reduce(moves: Matrix, scales: Sequence[int]) -> Matrix:
    stretched = fmpz_mat([list(map(mul, move, scales)) for move in moves]).lll()
    return tuple(
        tuple(entry // scale for entry, scale in zip(row, scales, strict=True))
        for row in rows_of(stretched)
    )


def degree_form(matrix: Matrix) -> Vector | None:
    """Return the form that is 1 on every column, or None. The columns must generate Z^d."""
    form = tuple(_unimodular_transform(matrix)[: len(matrix)].sum(axis=1).tolist())
    return form if (product([form], matrix) == 1).all() else None
