"""Au = β, solved for a basis of cells that is chosen greedily."""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpz, fmpz_mat

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.isolation import isolated
from ahgm._base.loops import checked
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.integer_arrays import product
from ahgm._poisson.log_pmf import LARGEST_COUNT

_MANY_ENTRIES = 5000
_MILD_ENTRY = 1000
_COLUMNS_A_CHUNK = 128
_QUICK_INVERSE = 150  # rows

Solved = tuple[list[int], int, np.ndarray, np.ndarray]


def float_matrix(block: Block) -> np.ndarray:
    """`block.matrix` in floats, which hold it exactly."""
    if (table := block.table) is None:
        if max(max(map(abs, row)) for row in block.matrix) > LARGEST_COUNT:
            raise AccuracyError("entries of A past 2^50 are too large for floats")
        return np.array(block.matrix, float)
    matrix, (rows, columns) = np.zeros((sum(table.shape), len(block.x))), np.array(table.cells).T
    cells = np.arange(len(block.x))
    matrix[rows, cells] = matrix[table.shape[0] + columns, cells] = 1
    return matrix[:-1]


def is_large(block: Block) -> bool:
    """Whether exact elimination of its whole matrix is worth avoiding."""
    return len(block.matrix) * len(block.x) > _MANY_ENTRIES


class Chart:
    """Au = β as numerators·u = values, which is divisor·I on the first basis in an order."""

    def __init__(self, block: Block, preferred: Sequence[int]) -> None:
        solved = _by_inverse(block, preferred) if is_large(block) else None
        self.basis, self.divisor, numerators, self.values = solved or _by_echelon(block, preferred)
        self.free = sorted(set(preferred).difference(self.basis))
        largest = max(self.divisor, int(np.abs(numerators).max()), np.abs(self.values).max())
        if largest > LARGEST_COUNT**4:
            raise AccuracyError("the entries of A are too large for floats")
        self.numerators = numerators.astype(object)
        self.slopes = numerators.astype(float) / self.divisor
        self.target = self.values.astype(float) / self.divisor

    def kernel(self) -> np.ndarray:
        """How all counts change with each free one."""
        moves = np.zeros((self.slopes.shape[1], len(self.free)))
        moves[self.basis], moves[self.free] = -self.slopes[:, self.free], np.eye(len(self.free))
        return moves


def _by_echelon(block: Block, preferred: Sequence[int]) -> Solved:
    rows = [
        [*(row[i] for i in preferred), b] for row, b in zip(block.matrix, block.beta, strict=True)
    ]
    echelon, divisor, rank = fmpz_mat(rows).rref()
    common = fmpz(math.gcd(*map(int, echelon.entries())) if abs(divisor) > 1 else 1)
    common = common if divisor > 0 else -common
    solved = np.array(lattice.rows_of(echelon / common), object)
    basis = [preferred[place] for place in lattice.pivots(echelon, rank)]
    return basis, int(divisor / common), solved[:, np.argsort(preferred)], solved[:, -1]


def _by_inverse(block: Block, preferred: Sequence[int]) -> Solved | None:
    """Floats choose the basis, and integers invert it."""
    matrix = float_matrix(block)
    if np.abs(matrix).max() > _MILD_ENTRY:
        return None
    basis = [preferred[place] for place in first_basis(matrix[:, preferred])]
    whole = matrix.astype(np.int64)
    try:
        inverse, divisor = _inverse(whole[:, basis])
    except (ValueError, ZeroDivisionError):  # the floats were wrong
        return None
    deadline.check()
    values = product(inverse, np.array(block.beta, object)[:, None])[:, 0]
    return basis, divisor, product(inverse, whole), values.astype(object)


def _inverse(square: np.ndarray) -> tuple[np.ndarray, int]:
    """Its numerators and their divisor. Most bases of margins have an inverse in integers."""
    guess = np.clip(np.linalg.inv(square), -1e9, 1e9).round().astype(np.int64)
    if np.array_equal(product(guess, square), np.eye(len(square))):
        return guess, 1
    rows = square.tolist()
    return _exact_inverse(rows) if len(rows) < _QUICK_INVERSE else isolated(_exact_inverse, rows)


def _exact_inverse(rows: list[list[int]]) -> tuple[np.ndarray, int]:
    inverse, divisor = fmpz_mat(rows).inv().numer_denom()
    return np.array(lattice.rows_of(inverse), object), int(divisor)


def first_basis(columns: np.ndarray) -> list[int]:
    """The columns that do not depend on earlier ones, as far as floats can tell."""
    rank, width = columns.shape
    normals, basis = np.eye(rank), []  # the forms that vanish on the basis so far
    for start in checked(range(0, width, _COLUMNS_A_CHUNK)):
        some = columns[:, start : start + _COLUMNS_A_CHUNK]
        seen, least, rows, chosen = normals @ some, 1e-9 * np.abs(some).max(axis=0), [], []
        left = seen.copy()
        while (fresh := np.abs(left).max(axis=0) > least).any():
            chosen.append(column := int(fresh.argmax()))
            rows.append(row := int(np.abs(left[:, column]).argmax()))
            left -= np.outer(left[:, column] / left[row, column], left[row])
            left[:, column] = 0
        basis += [start + column for column in chosen]
        if len(basis) == rank:
            break
        used = seen[:, chosen] @ np.linalg.solve(seen[np.ix_(rows, chosen)], normals[rows])
        normals = np.delete(normals - used, rows, axis=0)
    return basis
