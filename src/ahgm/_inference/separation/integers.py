"""Exact linear algebra on the rows of integer arrays."""

from typing import NamedTuple

import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Matrix
from ahgm._geometry import integer_arrays, lattice
from ahgm._geometry.integer_arrays import distinct_rows, exact_array

_SPARE_ROWS = 8  # a sample of a few more rows than columns mostly has the full rank


class Kernel(NamedTuple):
    """A basis of a null space. Row i is the only one that is not 0 in the column `free[i]`."""

    basis: np.ndarray
    free: np.ndarray


def as_matrix(rows: np.ndarray) -> Matrix:
    return tuple(map(tuple, rows.tolist()))


def largest_magnitude(values: np.ndarray) -> int:
    """Return the largest absolute value, or 0 for an empty array."""
    return max(int(values.max()), -int(values.min())) if values.size else 0


def exact_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ right as an `exact_array`, so that sums of its entries cannot overflow."""
    return exact_array(integer_arrays.product(left, right))


def quotient(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """Return floats from exact numerators and denominators of any size."""
    try:
        return np.asarray(numerators / denominators, float)
    except OverflowError:
        raise AccuracyError("the entries of A or the design are too large for floats") from None


def primitive(rows: np.ndarray) -> np.ndarray:
    """Return each row over the greatest common divisor of its entries."""
    if not rows.size:
        return rows
    return exact_array(rows // np.maximum(np.abs(np.gcd.reduce(rows, axis=1)), 1)[:, None])


def distinct_directions(rows: np.ndarray) -> np.ndarray:
    """Return one primitive row for each direction that occurs."""
    return distinct_rows(primitive(rows[(rows != 0).any(axis=1)]))[0]


def kernel(rows: np.ndarray, column_order: np.ndarray | None = None) -> Kernel:
    """Return the primitive vectors orthogonal to the rows, each positive in its free column.

    The free columns are those outside the first basis in `column_order`. Of many rows, a sample is
    eliminated, and joined by any others that its kernel fails.
    """
    width = rows.shape[1]
    columns = np.arange(width) if column_order is None else column_order
    unmet, sample = rows[(rows != 0).any(axis=1)], rows[:0]
    while True:
        deadline.check()
        stride = max(1, len(unmet) // (width + _SPARE_ROWS))
        sample = np.concatenate((sample, unmet[::stride]))
        candidate = _kernel_by_elimination(sample, columns)
        unmet = unmet[(exact_product(unmet, candidate.basis.T) != 0).any(axis=1)]
        if not len(unmet):
            return candidate


def _kernel_by_elimination(rows: np.ndarray, columns: np.ndarray) -> Kernel:
    width = len(columns)
    if not len(rows):
        return Kernel(np.eye(width, dtype=np.int64), np.arange(width))
    echelon, divisor, rank = fmpz_mat(rows[:, columns].tolist()).rref()
    pivots = lattice.pivots(echelon, rank)
    free = sorted(set(range(width)).difference(pivots), key=columns.__getitem__)
    sign = 1 if divisor > 0 else -1
    pivot_entries = [-sign * int(echelon[i, j]) for j in free for i in range(rank)]
    # Without their common factor, the entries mostly fit machine words.
    entries = primitive(exact_array([[abs(int(divisor)), *pivot_entries]]))[0]
    basis = np.zeros((len(free), width), entries.dtype)
    basis[:, columns[pivots]] = entries[1:].reshape(len(free), rank)
    basis[np.arange(len(free)), columns[free]] = entries[0]
    return Kernel(primitive(basis), columns[free])
