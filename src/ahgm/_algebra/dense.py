"""Exact operations on dense matrices. One that could outlast the deadline runs in a child."""

import operator
from collections.abc import Callable
from typing import Any

from flint import fmpq_mat, fmpz, fmpz_mat

from ahgm._base import deadline
from ahgm._base.isolation import isolated

# Seconds for each product of two entries. These are bounds for long entries, not estimates.
_MULTIPLYING, _SOLVING = 2e-7, 1e-6
_TOLERATED = 1.0  # seconds, by those bounds
_Packed = tuple[list[list[fmpz]], fmpz | None]  # FLINT matrices do not pickle


def product(left: Any, right: Any) -> Any:
    """The product of two integer or rational matrices."""
    work = left.nrows() * left.ncols() * right.ncols()
    return _guarded(work * _MULTIPLYING, operator.mul, left, right)


def inverse(square: fmpq_mat) -> fmpq_mat:
    """The inverse."""
    return _guarded(square.nrows() ** 3 * _SOLVING, operator.methodcaller("inv"), square)


def solve(square: fmpq_mat, right: fmpq_mat) -> fmpq_mat:
    """X with square · X = right."""
    return _guarded(square.nrows() ** 3 * _SOLVING, _solve, square, right)


def _solve(square: fmpq_mat, right: fmpq_mat) -> fmpq_mat:
    return square.solve(right)


def _guarded(seconds: float, operation: Callable[..., Any], *matrices: Any) -> Any:
    deadline.check()
    if seconds <= _TOLERATED or seconds <= deadline.remaining():
        return operation(*matrices)
    return _unpacked(isolated(_on_packed, operation, *map(_packed, matrices)))


def _on_packed(operation: Callable[..., Any], *matrices: _Packed) -> _Packed:
    return _packed(operation(*map(_unpacked, matrices)))


def _packed(matrix: Any) -> _Packed:
    whole, divisor = matrix.numer_denom() if isinstance(matrix, fmpq_mat) else (matrix, None)
    return whole.tolist(), divisor


def _unpacked(packed: _Packed) -> Any:
    rows, divisor = packed
    return fmpz_mat(rows) if divisor is None else fmpq_mat(fmpz_mat(rows)) / divisor


solved = solve  # ALIAS
