"""The one recurrence type that every generator produces, and the vectors that it moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from flint import fmpq_mat, fmpz, fmpz_mat, fmpz_poly
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.loops import checked
from ahgm._geometry.lattice import cleared

Gauge = tuple[tuple[fmpz, fmpz], ...]


def product(factors: Sequence[Any]) -> Any:
    """A product by halves, which keeps big factors balanced."""
    if len(factors) <= 2:
        return reduce(lambda left, right: left * right, factors) if factors else 1
    middle = len(factors) // 2
    halves = product(factors[:middle]), product(factors[middle:])
    deadline.check()
    return halves[0] * halves[1]


def cancel(entries: list[fmpz], divisor: fmpz) -> tuple[list[fmpz], fmpz]:
    """The fractions entries / divisor in lowest common terms, at one division an entry."""
    common = abs(divisor)
    quotients: list[fmpz] = []
    for entry in entries:
        quotient, remainder = divmod(entry, common)
        if remainder:
            smaller = common.gcd(remainder)
            restored = common // smaller
            quotients = [earlier * restored for earlier in quotients]
            quotient = quotient * restored + remainder // smaller
            common = smaller
        quotients.append(quotient)
    return quotients, divisor // common


@dataclass
class State:
    """The vector Y = entries · Π above / Π below. The factors are multiplied out at the end."""

    entries: list[fmpz]
    above: list[Any] = field(default_factory=list)
    below: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, values: Sequence[mpq]) -> "State":
        """A vector of rationals."""
        entries, common = cleared(values)
        return cls(list(map(fmpz, entries)), below=[common])

    def replace(self, entries: list[fmpz], divisor: fmpz) -> None:
        """Take entries / divisor as the new entries."""
        self.entries, rest = cancel(entries, divisor)
        if rest != 1:
            self.below.append(rest)

    def transform(self, matrix: fmpq_mat) -> None:
        """Multiply by a rational matrix."""
        numerators, divisor = matrix.numer_denom()
        self.replace((numerators * column(self.entries)).entries(), divisor)

    def remove_content(self) -> None:
        """Move the common factor of the entries into the scale."""
        if first := next(filter(None, self.entries), None):
            self.entries, rest = cancel(self.entries, abs(first))
            self.above.append(abs(first) // rest)

    def copy(self) -> "State":
        """A state that moves on its own."""
        return State(self.entries, list(self.above), list(self.below))


def at(coefficients: Sequence[Any], k: int) -> Any:
    """The value of a polynomial whose coefficients are matrices."""
    return reduce(lambda high, low: high * k + low, reversed(coefficients))


def cleared_matrices(matrices: Sequence[fmpq_mat]) -> tuple[list[fmpz_mat], fmpz]:
    """Rational matrices as integer ones over one denominator, and that denominator."""
    split = [matrix.numer_denom() for matrix in checked(matrices)]
    common = reduce(fmpz.lcm, (divisor for _, divisor in split))
    return [matrix * (common // divisor) for matrix, divisor in split], common


def column(entries: list[fmpz]) -> fmpz_mat:
    """A list as a matrix of one column."""
    return fmpz_mat(len(entries), 1, entries)


@dataclass(frozen=True)
class Recurrence:
    """Y(k + 1) = M(k) G Y(k) / q(k), with M = Σ coefficients[e] k^e and q = denominator.

    G is the diagonal matrix of the fractions in `gauge`, or the identity. A generator that gives
    a gauge promises that G Y(k) is an integer vector at every step.
    """

    coefficients: tuple[fmpz_mat, ...]
    denominator: fmpz_poly
    gauge: Gauge | None = None

    @classmethod
    def from_rationals(cls, numerator: Sequence[fmpq_mat], denominator: fmpz_poly) -> "Recurrence":
        """Clear the denominators of a rational polynomial matrix."""
        matrices, common = cleared_matrices(numerator)
        return cls(tuple(matrices), denominator * common)

    def __reduce__(self) -> tuple[Any, ...]:
        lists = [matrix.tolist() for matrix in self.coefficients]  # FLINT matrices do not pickle
        return _from_lists, (lists, self.denominator.coeffs(), self.gauge)

    @property
    def rank(self) -> int:
        """The length of Y."""
        return int(self.coefficients[0].nrows())

    def matrices(self, start: int, stop: int) -> Iterator[fmpz_mat]:
        """M(start), …, M(stop − 1), by finite differences: deg M additions each."""
        degree = len(self.coefficients) - 1
        if stop - start <= 2 * degree:
            yield from (at(self.coefficients, k) for k in range(start, stop))
            return
        differences = [at(self.coefficients, k) for k in checked(range(start, start + degree + 1))]
        for order in range(degree):
            for index in range(degree, order, -1):
                differences[index] = differences[index] - differences[index - 1]
        for _ in range(start, stop):
            yield differences[0]
            for order in range(degree):
                differences[order] = differences[order] + differences[order + 1]

    def without_gauge(self) -> "Recurrence":
        """The same recurrence with G multiplied into M."""
        if self.gauge is None:
            return self
        diagonal = fmpq_mat(self.rank, self.rank)
        for index, (above, below) in enumerate(self.gauge):
            diagonal[index, index] = above
            diagonal[index, index] /= below
        scaled = [fmpq_mat(matrix) * diagonal for matrix in self.coefficients]
        return Recurrence.from_rationals(scaled, self.denominator)

    def reachable(self, entries: list[fmpz]) -> tuple[list[int], "Recurrence"]:
        """The coordinates that can ever be non-zero from these, and the recurrence on them."""
        reached = [index for index, entry in enumerate(entries) if entry]
        if len(reached) == self.rank or self.gauge is not None:
            return list(range(self.rank)), self
        lists = [matrix.tolist() for matrix in self.coefficients]
        for source in checked(reached):
            others = set(range(self.rank)).difference(reached)
            reached.extend(i for i in sorted(others) if any(rows[i][source] for rows in lists))
        smaller = [[[rows[i][j] for j in reached] for i in reached] for rows in lists]
        return reached, _from_lists(smaller, self.denominator.coeffs(), None)


def _from_lists(
    coefficients: list[list[list[fmpz]]], denominator: list[fmpz], gauge: Gauge | None
) -> Recurrence:
    return Recurrence(tuple(map(fmpz_mat, coefficients)), fmpz_poly(denominator), gauge)
