"""Exact operations on dense FLINT matrices, under the deadline.

A call into FLINT cannot be interrupted, so one that could outlast the deadline runs in a child
process.
"""

import operator
from collections.abc import Callable
from typing import Any

from flint import fmpq_mat, fmpz, fmpz_mat

from ahgm._base import deadline
from ahgm._base.isolation import isolated

# Seconds for each product of two entries. They are bounds for long entries, and so are not fitted.
_MULTIPLYING = 2e-7
_SOLVING = 1e-6
_TOLERATED_OVERRUN = 1.0  # seconds by those bounds; a child is not worth starting for less

# FLINT matrices do not pickle, so they travel as integer rows and, if rational, a denominator.
_Packed = tuple[list[list[fmpz]], fmpz | None]


def product(left: Any, right: Any) -> Any:
    multiplications = left.nrows() * left.ncols() * right.ncols()
    return _run_in_time(multiplications * _MULTIPLYING, operator.mul, left, right)


def inverse(square: fmpq_mat) -> fmpq_mat:
    return _run_in_time(square.nrows() ** 3 * _SOLVING, operator.methodcaller("inv"), square)


def solve(square: fmpq_mat, right: fmpq_mat) -> fmpq_mat:
    """Return X with square · X = right."""
    return _run_in_time(square.nrows() ** 3 * _SOLVING, _solve, square, right)


def _solve(square: fmpq_mat, right: fmpq_mat) -> fmpq_mat:
    return square.solve(right)


def _run_in_time(seconds: float, operation: Callable[..., Any], *matrices: Any) -> Any:
    """Apply an operation that takes at most `seconds`, in a child if that is too long."""
    deadline.check()
    if seconds <= _TOLERATED_OVERRUN or seconds <= deadline.remaining():
        return operation(*matrices)
    return _unpack(isolated(_apply_to_packed, operation, *map(_pack, matrices)))


def _apply_to_packed(operation: Callable[..., Any], *matrices: _Packed) -> _Packed:
    return _pack(operation(*map(_unpack, matrices)))


def _pack(matrix: Any) -> _Packed:
    integers, denominator = matrix.numer_denom() if isinstance(matrix, fmpq_mat) else (matrix, None)
    return integers.tolist(), denominator


def _unpack(packed: _Packed) -> Any:
    rows, denominator = packed
    return fmpz_mat(rows) if denominator is None else fmpq_mat(fmpz_mat(rows)) / denominator
