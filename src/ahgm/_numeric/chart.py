"""Au = β, solved for a basis of cells that is chosen greedily."""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpz, fmpz_mat

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.integer_arrays import product
from ahgm._numeric.poisson import LARGEST_COUNT

_MANY_ENTRIES = 5000
_MILD_ENTRY = 1000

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
        inverse, divisor = fmpz_mat(whole[:, basis].tolist()).inv().numer_denom()
    except (ValueError, ZeroDivisionError):
        return None
    deadline.check()
    rows = np.array(lattice.rows_of(inverse), object)
    return basis, int(divisor), product(rows, whole), rows @ np.array(block.beta, object)


def first_basis(columns: np.ndarray) -> list[int]:
    """The columns that do not depend on earlier ones, as far as floats can tell."""
    rank, width = columns.shape
    normals, basis = np.eye(rank), []  # the forms that vanish on the basis so far
    for start in range(0, width, 2 * rank):
        deadline.check()
        some = columns[:, start : start + 2 * rank]
        left, least = normals @ some, 1e-9 * np.abs(some).max(axis=0)
        while len(left) and (fresh := np.abs(left).max(axis=0) > least).any():
            column = int(fresh.argmax())
            pivot = int(np.abs(left[:, column]).argmax())
            ratios = np.delete(left[:, column] / left[pivot, column], pivot)[:, None]
            left = np.delete(left, pivot, axis=0) - ratios * left[pivot]
            normals = np.delete(normals, pivot, axis=0) - ratios * normals[pivot]
            basis.append(start + column)
        if len(basis) == rank:
            break
    return basis
