"""Exact linear algebra modulo several primes at once, in floating point, so that BLAS does it.

A residue is held as a float64 between −p/2 and p/2. For p < 2²³ a sum of 500 products of residues
is an integer below 2⁵³, so a matrix product is exact in any order of summation. The first axis of
every array runs over the primes, which spreads the cost of a call into NumPy.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import gmpy2
import numpy as np

from ahgm._base import deadline

PRIME_BITS = 23
_DIGIT_BITS = PRIME_BITS - 1  # a digit is no larger than a residue
_EXACT_INNER_LENGTH = 500  # 2⁵³ / (2²²)² = 512, less room for the rounding in `reduce`
_CACHED_ENTRIES = 32_768  # the four passes of a reduction over so many stay in the cache
_LARGEST_UNSPLIT_INVERSE = 16  # past this size, products of blocks are quicker than single rows


def descending_primes() -> Iterator[int]:
    """Yield the odd primes below 2²³, from the largest."""
    return filter(gmpy2.is_prime, range(2**PRIME_BITS - 1, 2, -2))


class IntegerArray:
    """An array of integers of any length, kept as digits so that its residues are quick to find."""

    def __init__(self, integers: np.ndarray) -> None:
        """Take an array of Python integers, or of whole floats or integers below 2⁵³."""
        magnitudes = abs(integers).astype(object if integers.dtype == object else np.int64)
        signs = np.where(integers < 0, -1.0, 1.0)
        bits = int(magnitudes.max(initial=1)).bit_length()
        self.digits = np.stack(
            [
                ((magnitudes >> shift) & (2**_DIGIT_BITS - 1)).astype(float) * signs
                for shift in deadline.checked(range(0, bits, _DIGIT_BITS))
            ]
        )


class Moduli:
    """A batch of primes, with the arithmetic of arrays of shape (primes, …).

    `unlucky` collects the primes for which an inverse did not exist. Their later residues mean
    nothing, and must be dropped.
    """

    def __init__(self, primes: Sequence[int]) -> None:
        self.primes = list(primes)
        self.unlucky: set[int] = set()
        self._column = np.array(primes, float)[:, None]
        self._reciprocals = 1 / self._column
        self._digit_powers = np.ones((len(primes), 1))  # of the base of an `IntegerArray`

    def __len__(self) -> int:
        return len(self.primes)

    def of(self, integers: IntegerArray) -> np.ndarray:
        """Return the residues of integers. Short ones stand for themselves, for all the primes."""
        count, *shape = integers.digits.shape
        if count == 1:
            return np.broadcast_to(integers.digits, (len(self), *shape))
        while (powers := self._digit_powers).shape[1] < count:
            next_power = self.reduce(powers[:, -1:] * 2.0**_DIGIT_BITS)
            self._digit_powers = np.hstack([powers, self.reduce(powers * next_power)])
        digits = integers.digits.reshape(count, -1)
        return self.product(powers[:, :count], digits).reshape(-1, *shape)

    def reduce(self, integers: np.ndarray) -> np.ndarray:
        """Return the residues of whole floats. The argument may be overwritten."""
        integers = np.ascontiguousarray(integers)
        by_prime = integers.reshape(len(self), -1)
        if integers.size <= _CACHED_ENTRIES:
            _subtract_multiples(by_prime, self._column, self._reciprocals)
            return integers
        deadline.check()
        for entries, prime in zip(by_prime, self.primes, strict=True):
            for start in range(0, len(entries), _CACHED_ENTRIES):
                part = entries[start : start + _CACHED_ENTRIES]
                _subtract_multiples(part, float(prime), 1 / prime)
        return integers

    def product(
        self, left: np.ndarray, right: np.ndarray, plus: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the residues of left @ right + plus."""
        for start in range(0, max(left.shape[-1], 1), _EXACT_INNER_LENGTH):
            inner = slice(start, start + _EXACT_INNER_LENGTH)
            total = left[..., inner] @ right[..., inner, :]
            if plus is not None:
                total += plus
            plus = self.reduce(total)
        assert plus is not None
        return plus

    def inverse(self, matrices: np.ndarray) -> np.ndarray:
        """Return the inverses of matrices of shape (primes, n, n), by Schur complements.

        No rows are exchanged, so a prime is unlucky if it divides a leading principal minor.
        """
        size = matrices.shape[-1]
        if size <= _LARGEST_UNSPLIT_INVERSE:
            return self._small_inverse(matrices)
        first, last = slice(size // 2), slice(size // 2, size)
        corner = self.inverse(matrices[:, first, first])
        negated = -corner
        right = self.product(negated, matrices[:, first, last])
        below = self.product(matrices[:, last, first], negated)
        complement = self.product(matrices[:, last, first], right, matrices[:, last, last])
        inverse = np.empty(matrices.shape)
        inverse[:, last, last] = complement = self.inverse(complement)
        inverse[:, last, first] = below = self.product(complement, below)
        inverse[:, first, last] = self.product(right, complement)
        inverse[:, first, first] = self.product(right, below, corner)
        return inverse

    def _small_inverse(self, matrices: np.ndarray) -> np.ndarray:
        """Return the inverses by Gauss-Jordan elimination in place."""
        deadline.check()
        work = matrices.copy()
        for k in range(work.shape[-1]):
            column = work[:, :, k, None].copy()
            reciprocals = self._reciprocals_of(column[:, k, 0])
            work[:, :, k] = 0
            work[:, k, k] = 1
            row = self.reduce(work[:, k] * reciprocals)
            work -= column * row[:, None]
            work[:, k] = row
            self.reduce(work)
        return work

    def _reciprocals_of(self, residues: np.ndarray) -> np.ndarray:
        """Return the inverse of one residue for each prime, as a column."""
        reciprocals = []
        for value, prime in zip(residues.tolist(), self.primes, strict=True):
            try:
                reciprocals.append(int(gmpy2.invert(int(value), prime)))
            except ZeroDivisionError:
                self.unlucky.add(prime)
                reciprocals.append(0)
        return np.array(reciprocals, float)[:, None]


def _subtract_multiples(
    integers: np.ndarray, prime: np.ndarray | float, reciprocal: np.ndarray | float
) -> None:
    """Subtract the nearest multiples of a prime. Rounding can leave up to p/2 + 2."""
    multiples = integers * reciprocal
    np.rint(multiples, out=multiples)
    multiples *= prime
    integers -= multiples


class RowEchelon(NamedTuple):
    """The first independent rows of a matrix, the pivot of each, and their reduced echelon form.

    In this order of rows and pivots, no leading principal minor is zero.
    """

    rows: list[int]
    pivots: list[int]
    reduced: np.ndarray  # (1, rank, columns)


def row_echelon(modulus: Moduli, matrix: np.ndarray) -> RowEchelon:
    """Return the echelon form of a matrix of shape (1, rows, columns), modulo one prime."""
    nonzero = np.flatnonzero(matrix[0].any(axis=1)).tolist()
    if not nonzero:
        return RowEchelon([], [], matrix[:, :0])
    if len(nonzero) == 1:
        deadline.check()
        row = matrix[:, nonzero]
        pivot = int(np.flatnonzero(row)[0])
        scale = pow(int(row[0, 0, pivot]), -1, modulus.primes[0])
        return RowEchelon(nonzero, [pivot], modulus.reduce(row * scale))
    first, last = nonzero[: len(nonzero) // 2], nonzero[len(nonzero) // 2 :]
    upper, rest = row_echelon(modulus, matrix[:, first]), matrix[:, last]
    lower = row_echelon(modulus, modulus.product(-rest[..., upper.pivots], upper.reduced, rest))
    cleared = modulus.product(-upper.reduced[..., lower.pivots], lower.reduced, upper.reduced)
    return RowEchelon(
        [first[row] for row in upper.rows] + [last[row] for row in lower.rows],
        upper.pivots + lower.pivots,
        np.concatenate([cleared, lower.reduced], axis=1),
    )
