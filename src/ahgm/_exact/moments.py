"""What every exact method returns: the moments Σ [u]_v x^u / u! = x^v Z(β − Av), on one scale.

A shift v is a multiset of cells, written as a sorted tuple. Its order is |v|.
"""

import math
import numbers
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import gmpy2
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift
from ahgm._base.deadline import checked
from ahgm._exact.products import balanced_product, term_fraction
from ahgm._exact.recurrence import ScaledVector
from ahgm._geometry.blocks import Block
from ahgm._geometry.lattice import clear_denominators

ANY_ORDER = 64  # the order of a solver that has no limit; no caller asks for nearly as much
# A gcd costs twenty products, so for enough long ratios it pays to share one.
_SHARED_GCD_FROM_BITS = 20_000
_SHARED_GCD_FROM_RATIOS = 3


@dataclass(frozen=True)
class Moments:
    """The values numerators[i] · multiplier / divisor, not necessarily in lowest terms."""

    numerators: list[mpz]
    multiplier: mpz
    divisor: mpz

    @classmethod
    def of_vector(cls, vector: ScaledVector) -> "Moments":
        """Return the entries of a vector, with its scale multiplied out."""
        multiplier = balanced_product([mpz(int(factor)) for factor in vector.multipliers])
        divisor = balanced_product([mpz(int(factor)) for factor in vector.divisors])
        return cls([mpz(int(entry)) for entry in vector.entries], mpz(multiplier), mpz(divisor))

    def times(self, factors: Sequence[mpq]) -> "Moments":
        """Return these values, each multiplied by its own small rational factor."""
        integers, denominator = clear_denominators(factors)
        numerators = [n * factor for n, factor in zip(self.numerators, integers, strict=True)]
        return Moments(numerators, self.multiplier, self.divisor * denominator)

    def value(self, index: int) -> mpq:
        """Return one value in lowest terms."""
        return mpq(self.numerators[index] * self.multiplier, self.divisor)

    def ratios(self) -> list[mpq]:
        """Return each later value over the first, in lowest terms."""
        first, *later = self.numerators
        if len(later) < _SHARED_GCD_FROM_RATIOS or first.bit_length() < _SHARED_GCD_FROM_BITS:
            return [mpq(value, first) for value in checked(later)]
        # gcd(value, first) divides gcd(Π values, first), so one long gcd leaves only shorter ones.
        sign, first = gmpy2.sign(first), abs(first)
        product = mpz(1)
        for value in checked(filter(None, later)):
            product = product * value % first
        shared = gmpy2.gcd(product, first)
        gcds = [gmpy2.gcd(shared, value) if value else first for value in checked(later)]
        return [
            mpq(Fraction(_LowestTerms(int(sign * value // gcd), int(first // gcd))))  # type: ignore[call-overload]
            for value, gcd in checked(zip(later, gcds, strict=True))
        ]


@numbers.Rational.register
@dataclass(frozen=True)
class _LowestTerms:
    """Fraction trusts a Rational to be reduced, and mpq trusts a Fraction: no second gcd."""

    numerator: int
    denominator: int


class Solver(Protocol):
    """An exact method, bound to one block."""

    @property
    def order(self) -> int:
        """Return the largest |v| that `moments` accepts."""

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""


class SinglePoint:
    """The solver of a block whose fibre is one point u, so that Z = x^u / u!."""

    order = ANY_ORDER

    def __init__(self, block: Block) -> None:
        assert block.point is not None
        self._x, self._point = block.x, block.point

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return [u]_v x^u / u! for each shift v."""
        numerators = [
            mpz(math.prod(math.perm(self._point[cell], n) for cell, n in Counter(shift).items()))
            for shift in checked(shifts)
        ]
        return Moments(numerators, *term_fraction(self._x, self._point))


def monomial(x: Sequence[mpq], shift: Shift) -> mpq:
    """Return x^v for the shift v."""
    return math.prod((x[cell] for cell in shift), start=mpq(1))
