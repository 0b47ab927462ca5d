"""First-order matrix recurrences with polynomial coefficients, and the vectors that they move.

Every holonomic gradient method here produces a `Recurrence`, and `binary_splitting` applies it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from flint import fmpq, fmpq_mat, fmpz, fmpz_mat, fmpz_poly
from gmpy2 import mpq

from ahgm._base.deadline import checked
from ahgm._geometry.lattice import clear_denominators

Gauge = tuple[tuple[fmpz, fmpz], ...]  # the numerators and denominators of a diagonal matrix
ReportSteps = Callable[[int], object]  # takes the number of steps done since its last call


def cancel_common_factor(entries: list[fmpz], divisor: fmpz) -> tuple[list[fmpz], fmpz]:
    """Return entries and divisor divided by their gcd, at the cost of one division an entry."""
    gcd = abs(divisor)
    quotients: list[fmpz] = []
    for entry in entries:
        quotient, remainder = divmod(entry, gcd)
        if remainder:
            smaller_gcd = gcd.gcd(remainder)
            gcd_ratio = gcd // smaller_gcd
            quotients = [earlier * gcd_ratio for earlier in quotients]
            quotient = quotient * gcd_ratio + remainder // smaller_gcd
            gcd = smaller_gcd
        quotients.append(quotient)
    return quotients, divisor // gcd


@dataclass
class ScaledVector:
    """The vector entries · Π multipliers / Π divisors. The scale is multiplied out at the end."""

    entries: list[fmpz]
    multipliers: list[Any] = field(default_factory=list)
    divisors: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, values: Sequence[mpq]) -> "ScaledVector":
        """Return the vector of some rationals."""
        entries, denominator = clear_denominators(values)
        return cls(list(map(fmpz, entries)), divisors=[denominator])

    def assign(self, entries: list[fmpz], divisor: fmpz) -> None:
        """Take entries / divisor as the new entries, on the present scale."""
        self.entries, divisor = cancel_common_factor(entries, divisor)
        if divisor != 1:
            self.divisors.append(divisor)

    def transform(self, matrix: fmpq_mat) -> None:
        """Multiply this vector by a rational matrix."""
        numerators, divisor = matrix.numer_denom()
        self.assign((numerators * column_vector(self.entries)).entries(), divisor)

    def remove_content(self) -> None:
        """Move the gcd of the entries into the scale."""
        if first := next(filter(None, self.entries), None):
            self.entries, cofactor = cancel_common_factor(self.entries, abs(first))
            self.multipliers.append(abs(first) // cofactor)

    def copy(self) -> "ScaledVector":
        """Return an equal vector that can be moved without changing this one."""
        return ScaledVector(self.entries, list(self.multipliers), list(self.divisors))


def matrix_at(coefficients: Sequence[Any], k: int) -> Any:
    """Return the matrix Σ coefficients[e] k^e, by Horner's rule."""
    return reduce(lambda high, low: high * k + low, reversed(coefficients))


def integer_matrices(matrices: Sequence[fmpq_mat]) -> tuple[list[fmpz_mat], fmpz]:
    """Return rational matrices times their common denominator, and that denominator."""
    fractions = [matrix.numer_denom() for matrix in checked(matrices)]
    denominator = reduce(fmpz.lcm, (divisor for _, divisor in fractions))
    return [matrix * (denominator // divisor) for matrix, divisor in fractions], denominator


def column_vector(entries: list[fmpz]) -> fmpz_mat:
    return fmpz_mat(len(entries), 1, entries)


@dataclass(frozen=True)
class Recurrence:
    """Y(k + 1) = M(k) G Y(k) / q(k), with M = Σ coefficients[e] k^e and q = denominator.

    G is the diagonal matrix of the fractions in `gauge`, or the identity. Whoever gives a gauge
    promises that each denominator divides its entry of Y(k), at every step.
    """

    coefficients: tuple[fmpz_mat, ...]
    denominator: fmpz_poly
    gauge: Gauge | None = None

    @classmethod
    def from_rationals(cls, numerator: Sequence[fmpq_mat], denominator: fmpz_poly) -> "Recurrence":
        """Return the recurrence whose M has these rational coefficients."""
        matrices, scale = integer_matrices(numerator)
        return cls(tuple(matrices), denominator * scale)

    def __reduce__(self) -> tuple[Any, ...]:
        lists = [matrix.tolist() for matrix in self.coefficients]  # FLINT matrices do not pickle
        return _from_lists, (lists, self.denominator.coeffs(), self.gauge)

    @property
    def rank(self) -> int:
        """Return the length of Y."""
        return int(self.coefficients[0].nrows())

    def matrices(self, start: int, stop: int) -> Iterator[fmpz_mat]:
        """Yield M(start), …, M(stop − 1), by finite differences: deg M additions each."""
        degree = len(self.coefficients) - 1
        if stop - start <= 2 * degree:  # too few to repay the table of differences
            yield from (matrix_at(self.coefficients, k) for k in range(start, stop))
            return
        nodes = range(start, start + degree + 1)
        differences = [matrix_at(self.coefficients, k) for k in checked(nodes)]
        for order in range(degree):
            for index in range(degree, order, -1):
                differences[index] = differences[index] - differences[index - 1]
        for _ in range(start, stop):
            yield differences[0]
            for order in range(degree):
                differences[order] = differences[order] + differences[order + 1]

    def without_gauge(self) -> "Recurrence":
        """Return the same recurrence with G multiplied into M."""
        if self.gauge is None:
            return self
        diagonal = fmpq_mat(self.rank, self.rank)
        for index, (numerator, denominator) in enumerate(self.gauge):
            diagonal[index, index] = fmpq(numerator, denominator)
        scaled = [fmpq_mat(matrix) * diagonal for matrix in self.coefficients]
        return Recurrence.from_rationals(scaled, self.denominator)

    def restrict_to_support(self, entries: list[fmpz]) -> tuple[list[int], "Recurrence"]:
        """Return the coordinates that can be non-zero from this start, and their recurrence."""
        support = [index for index, entry in enumerate(entries) if entry]
        if len(support) == self.rank or self.gauge is not None:
            return list(range(self.rank)), self
        lists = [matrix.tolist() for matrix in self.coefficients]
        for source in checked(support):  # a breadth-first search: the list grows meanwhile
            others = set(range(self.rank)).difference(support)
            support.extend(i for i in sorted(others) if any(rows[i][source] for rows in lists))
        restricted = [[[rows[i][j] for j in support] for i in support] for rows in lists]
        return support, _from_lists(restricted, self.denominator.coeffs(), None)


def _from_lists(
    coefficients: list[list[list[fmpz]]], denominator: list[fmpz], gauge: Gauge | None
) -> Recurrence:
    return Recurrence(tuple(map(fmpz_mat, coefficients)), fmpz_poly(denominator), gauge)
