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
from ahgm._geometry.hermite import hermite_rows
from ahgm._geometry.integer_arrays import product

_FEW_MOVES = 64  # LLL on more can outlast a deadline


def dot(left: Iterable[Any], right: Iterable[Any]) -> Any:
    """The scalar product."""
    return sum(map(mul, left, right))


def apply(matrix: Matrix, vector: Sequence[int]) -> Vector:
    """A matrix times a vector."""
    return tuple(dot(row, vector) for row in matrix)


def moved(point: Sequence[Any], direction: Sequence[int], times: Any = 1) -> tuple[Any, ...]:
    """point + times · direction."""
    return tuple(p + times * step for p, step in zip(point, direction, strict=True))


def clear_denominators(values: Sequence[mpq]) -> tuple[Vector, int]:
    """Rationals as integers over their least common denominator, and that denominator."""
    common = math.lcm(*(int(value.denominator) for value in values))
    return tuple(int(value * common) for value in values), common


def transposed(matrix: Iterable[Sequence[int]]) -> Matrix:
    """The columns of a matrix, as rows."""
    return tuple(zip(*matrix, strict=True))


def select_columns(matrix: Matrix, columns: Sequence[int]) -> Matrix:
    """Some columns of a matrix."""
    return tuple(tuple(row[column] for column in columns) for row in matrix)


def rows_of(matrix: fmpz_mat) -> Matrix:
    """A FLINT matrix as Python integers."""
    return tuple(tuple(map(int, row)) for row in matrix.tolist())


def pivots(echelon: Any, rank: int) -> list[int]:
    """The pivot columns of a FLINT matrix in row echelon form."""
    found, column = [], 0
    for row in range(rank):
        while not echelon[row, column]:
            column += 1
        found.append(column)
        column += 1
    return found


def independent_columns(matrix: Matrix, preferred: Sequence[int] | None = None) -> list[int]:
    """A basis among the columns, taken greedily in the preferred order."""
    order = range(len(matrix[0])) if preferred is None else preferred
    echelon, _, rank = fmpz_mat(select_columns(matrix, order)).rref()
    return [order[column] for column in pivots(echelon, rank)]


def independent_rows(matrix: Matrix) -> list[int]:
    """The first basis among the rows."""
    return independent_columns(transposed(matrix))


def connected_components(links: np.ndarray) -> np.ndarray:
    """For each column of a boolean array, the first column that a chain of rows links it to."""
    group = np.arange(links.shape[1])
    for linked in links:
        joined = np.zeros(len(group), bool)
        joined[group[linked]] = True
        group[joined[group]] = joined.argmax()
    return group


def is_connected(matrix: Matrix) -> bool:
    """Whether kernel vectors link all columns, which generate Z^d. Only a yes is certain."""
    moves = _unimodular_transform(matrix)[len(matrix) :] != 0
    if moves[:, moves.sum(axis=0) == 1].any(axis=1).all():  # a column each: they are circuits
        return not connected_components(moves).any()
    echelon = nmod_mat(matrix, 2**31 - 1).rref()[0]  # a minor that is not 0 here is not 0
    return not connected_components(
        np.array([list(map(bool, row)) for row in echelon.tolist()])
    ).any()


class Lattice:
    """The lattice of the columns of a matrix; `matrix` holds them in its coordinates."""

    def __init__(self, matrix: Matrix) -> None:
        basis = hermite_rows(matrix)[0]
        self._generators = [
            [(int(place), int(row[place])) for place in np.flatnonzero(row)] for row in basis
        ]
        leading = [generator[0][0] for generator in self._generators]
        self.matrix = tuple(tuple(matrix[place]) for place in leading)
        if any(generator[0][1] != 1 for generator in self._generators):
            square = fmpq_mat(basis[:, leading].T.tolist())
            self.matrix = rows_of(square.solve(fmpq_mat(self.matrix)).numer_denom()[0])

    def coordinates(self, point: Sequence[int]) -> Vector | None:
        """The coordinates of a point, or None for one outside the lattice."""
        found, rest = [], list(point)
        for generator in self._generators:
            found.append(rest[generator[0][0]] // generator[0][1])
            for place, entry in generator:
                rest[place] -= found[-1] * entry
        return None if any(rest) else tuple(found)


@lru_cache(maxsize=256)
def lattice_of(matrix: Matrix) -> Lattice:
    """The lattice of a matrix, shared between calls."""
    return Lattice(matrix)


@lru_cache(maxsize=64)
def _unimodular_transform(matrix: Matrix) -> np.ndarray:
    return hermite_rows(matrix, with_transform=True)[1]


def kernel(matrix: Matrix) -> Matrix:
    """A basis of the integer kernel of a matrix with independent rows."""
    return tuple(map(tuple, _unimodular_transform(matrix)[len(matrix) :].tolist()))


def integer_solution(matrix: Matrix, beta: Sequence[int]) -> Vector:
    """Some u, of any sign, with Au = β, for a matrix whose columns generate Z^d."""
    return tuple(product([beta], _unimodular_transform(matrix)[: len(matrix)])[0].tolist())


def lll_reduce(moves: Matrix, scales: Sequence[int]) -> Matrix:
    """An LLL basis of the same lattice, short when entry i counts scales[i] times."""
    if len(moves) > _FEW_MOVES:
        return isolated(_lll_reduce, moves, scales)
    return _lll_reduce(moves, scales)


def _lll_reduce(moves: Matrix, scales: Sequence[int]) -> Matrix:
    stretched = fmpz_mat([list(map(mul, move, scales)) for move in moves]).lll()
    return tuple(
        tuple(entry // scale for entry, scale in zip(row, scales, strict=True))
        for row in rows_of(stretched)
    )


def degree_form(matrix: Matrix) -> Vector | None:
    """The form that is 1 on every column, if any, for a matrix whose columns generate Z^d."""
    form = tuple(_unimodular_transform(matrix)[: len(matrix)].sum(axis=1).tolist())
    return form if (product([form], matrix) == 1).all() else None


cleared = clear_denominators  # ALIAS
shortened = lll_reduce  # ALIAS
select = select_columns  # ALIAS
