"""Exact linear algebra on the rows of integer arrays."""

from collections.abc import Sequence

import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._geometry import integer_arrays, lattice
from ahgm._geometry.integer_arrays import exact_array

_PRODUCTS_A_CHUNK = 10**6


def largest(values: np.ndarray) -> int:
    """The largest absolute value; 0 where there is none."""
    return max(int(values.max()), -int(values.min())) if values.size else 0


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, for a matrix on the left, in pieces that the deadline can come between."""
    each = _PRODUCTS_A_CHUNK * (1 if object in (left.dtype, right.dtype) else 300)
    rows, parts = max(1, each // max(right.size, 1)), []
    for start in range(0, max(len(left), 1), rows):
        deadline.check()
        parts.append(integer_arrays.product(left[start : start + rows], right))
    return exact_array(np.concatenate(parts))


def quotient(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """Floats from exact numerators and denominators of any size."""
    try:
        return np.asarray(numerators / denominators, float)
    except OverflowError:
        raise AccuracyError("the entries of A or the design are too large for floats") from None


def primitive(rows: np.ndarray) -> np.ndarray:
    """Each row over the greatest common divisor of its entries."""
    if not rows.size:
        return rows
    return exact_array(rows // np.maximum(np.abs(np.gcd.reduce(rows, axis=1)), 1)[:, None])


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in their order, and the place of each row among them."""
    keys = map(tuple if rows.dtype == object else np.ndarray.tobytes, rows)
    seen: dict[object, int] = {}
    places = np.array([seen.setdefault(key, len(seen)) for key in keys], np.intp)
    return rows[np.unique(places, return_index=True)[1]], places


def directions(rows: np.ndarray) -> np.ndarray:
    """One primitive row for each direction that occurs."""
    return distinct(primitive(rows[(rows != 0).any(axis=1)]))[0]


def kernel(
    rows: np.ndarray, order: Sequence[int] | np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the vectors orthogonal to the rows, and the column that each is alone positive on.

    Those are the columns outside the first basis in the order. Of many rows, a sample is
    eliminated, and joined by any others that its kernel fails.
    """
    width = rows.shape[1]
    columns = np.arange(width) if order is None else np.asarray(order)
    waiting, taken = rows[(rows != 0).any(axis=1)], rows[:0]
    while True:
        deadline.check()
        stride = max(1, len(waiting) // (width + 8))
        taken = np.concatenate((taken, waiting[::stride]))
        basis, free = _eliminated(taken, columns)
        waiting = waiting[(product(waiting, basis.T) != 0).any(axis=1)]
        if not len(waiting):
            return basis, free


def _eliminated(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    width = len(columns)
    if not len(rows):
        return np.eye(width, dtype=np.int64), np.arange(width)
    echelon, divisor, rank = fmpz_mat(rows[:, columns].tolist()).rref()
    pivots = lattice.pivots(echelon, rank)
    places = sorted(set(range(width)).difference(pivots), key=columns.__getitem__)
    sign = 1 if divisor > 0 else -1
    entries = [abs(int(divisor))] + [
        -sign * int(echelon[i, j]) for j in places for i in range(rank)
    ]
    values = primitive(exact_array([entries]))[0]
    basis = np.zeros((len(places), width), values.dtype)
    basis[:, columns[pivots]] = values[1:].reshape(len(places), rank)
    basis[np.arange(len(places)), columns[places]] = values[0]
    return primitive(basis), columns[places]
