"""Coordinates on a fibre: Au = β, solved for some cells in terms of the others.

The cells that are solved for are the *basis*, and the others are *free*. A *chart* is this solved
form of the equations, as in a simplex tableau.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpz, fmpz_mat

from ahgm._base import deadline
from ahgm._base.deadline import checked
from ahgm._base.errors import AccuracyError
from ahgm._base.isolation import isolated
from ahgm._geometry import costs, lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.integer_arrays import entry_bits, product
from ahgm._poisson.log_pmf import LARGEST_COUNT

_MANY_ENTRIES = 5000  # past this, exact elimination of the whole matrix is slow
_MILD_ENTRY = 1000  # with larger entries, floats cannot be trusted to tell the rank
_COLUMNS_PER_CHUNK = 128


class _SolvedSystem(NamedTuple):
    """The equations numerators·u = values, whose basis columns are divisor·I."""

    basis: list[int]
    divisor: int
    numerators: np.ndarray
    values: np.ndarray


def float_matrix(block: Block) -> np.ndarray:
    """Return `block.matrix` in floats, which hold it exactly."""
    if (table := block.table) is None:
        if max(max(map(abs, row)) for row in block.matrix) > LARGEST_COUNT:
            raise AccuracyError("entries of A past 2^50 are too large for floats")
        return np.array(block.matrix, float)
    matrix = np.zeros((sum(table.shape), len(block.x)))
    rows, columns = np.array(table.cells).T
    cells = np.arange(len(block.x))
    matrix[rows, cells] = matrix[table.shape[0] + columns, cells] = 1
    return matrix[:-1]


def is_large(block: Block) -> bool:
    """Return whether exact elimination of the block's whole matrix is worth avoiding."""
    return len(block.matrix) * len(block.x) > _MANY_ENTRIES


class Chart:
    """Au = β, solved for the first independent cells in the `preferred` order.

    In integers it reads numerators·u = values, where the columns of `basis` are divisor·I.
    Divided by `divisor` and in floats, it reads slopes·u = target.
    """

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
        """Return how each count changes with each free count, with shape (cells, free cells)."""
        moves = np.zeros((self.slopes.shape[1], len(self.free)))
        moves[self.basis], moves[self.free] = -self.slopes[:, self.free], np.eye(len(self.free))
        return moves


def _by_echelon(block: Block, preferred: Sequence[int]) -> _SolvedSystem:
    """Solve the equations by an exact reduced row echelon form."""
    rows = [
        [*(row[i] for i in preferred), b] for row, b in zip(block.matrix, block.beta, strict=True)
    ]
    echelon, divisor, rank = fmpz_mat(rows).rref()
    common = fmpz(math.gcd(*map(int, echelon.entries())) if abs(divisor) > 1 else 1)
    common = common if divisor > 0 else -common
    solved = np.array(lattice.rows_of(echelon / common), object)
    basis = [preferred[place] for place in lattice.pivots(echelon, rank)]
    numerators = solved[:, np.argsort(preferred)]
    return _SolvedSystem(basis, int(divisor / common), numerators, solved[:, -1])


def _by_inverse(block: Block, preferred: Sequence[int]) -> _SolvedSystem | None:
    """Choose the basis in floats and invert it in integers. Return None if the floats fail."""
    matrix = float_matrix(block)
    if np.abs(matrix).max() > _MILD_ENTRY:
        return None
    basis = [preferred[place] for place in first_basis(matrix[:, preferred])]
    integers = matrix.astype(np.int64)
    try:
        inverse, divisor = _inverse(integers[:, basis])
    except (ValueError, ZeroDivisionError):  # the floats were wrong
        return None
    deadline.check()
    values = product(inverse, np.array(block.beta, object)[:, None])[:, 0]
    return _SolvedSystem(basis, divisor, product(inverse, integers), values.astype(object))


def _inverse(square: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the inverse of an integer matrix, as numerators and their common divisor."""
    # Most bases of margins have an inverse in integers, which rounding finds.
    guess = np.clip(np.linalg.inv(square), -1e9, 1e9).round().astype(np.int64)
    if np.array_equal(product(guess, square), np.eye(len(square))):
        return guess, 1
    rows = square.tolist()
    bound = costs.INVERSE_BOUND * len(rows) ** 4 * entry_bits(rows)
    return isolated(_exact_inverse, rows, at_most=bound)


def _exact_inverse(rows: list[list[int]]) -> tuple[np.ndarray, int]:
    inverse, divisor = fmpz_mat(rows).inv().numer_denom()
    return np.array(lattice.rows_of(inverse), object), int(divisor)


def first_basis(columns: np.ndarray) -> list[int]:
    """Return the columns that do not depend on earlier ones, as far as floats can tell."""
    rank, width = columns.shape
    annihilators, basis = np.eye(rank), []  # the forms that vanish on the basis so far
    for start in checked(range(0, width, _COLUMNS_PER_CHUNK)):
        chunk = columns[:, start : start + _COLUMNS_PER_CHUNK]
        projected = annihilators @ chunk
        noise = 1e-9 * np.abs(chunk).max(axis=0)
        pivot_rows, pivot_columns = [], []  # of Gaussian elimination in this chunk
        residual = projected.copy()
        while (is_independent := np.abs(residual).max(axis=0) > noise).any():
            pivot_columns.append(column := int(is_independent.argmax()))
            pivot_rows.append(row := int(np.abs(residual[:, column]).argmax()))
            residual -= np.outer(residual[:, column] / residual[row, column], residual[row])
            residual[:, column] = 0
        basis += [start + column for column in pivot_columns]
        if len(basis) == rank:
            break
        eliminated = projected[:, pivot_columns] @ np.linalg.solve(
            projected[np.ix_(pivot_rows, pivot_columns)], annihilators[pivot_rows]
        )
        annihilators = np.delete(annihilators - eliminated, pivot_rows, axis=0)
    return basis
