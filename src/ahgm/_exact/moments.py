"""What every exact method returns: the sums Σ [u]_v x^u / u! = x^v Z(β − Av), on one scale."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import gmpy2
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift
from ahgm._base.loops import checked
from ahgm._exact.recurrence import State, product
from ahgm._geometry.lattice import cleared

_SHARE_GCD_FROM = 20_000  # bits


@dataclass(frozen=True)
class Moments:
    """The values numerators[i] · above / below. None of the fractions need be in lowest terms."""

    numerators: list[mpz]
    above: mpz
    below: mpz

    multiplier = property(lambda self: self.above)
    divisor = property(lambda self: self.below)

    @classmethod
    def of_state(cls, state: State) -> "Moments":
        """The entries of a state."""
        above, below = (product([mpz(int(f)) for f in side]) for side in (state.above, state.below))
        return cls([mpz(int(entry)) for entry in state.entries], mpz(above), mpz(below))

    def times(self, factors: Sequence[mpq]) -> "Moments":
        """Each value multiplied by a small rational."""
        whole, common = cleared(factors)
        pairs = zip(self.numerators, whole, strict=True)
        return Moments([n * factor for n, factor in pairs], self.above, self.below * common)

    def value(self, index: int) -> mpq:
        """One value in lowest terms."""
        return mpq(self.numerators[index] * self.above, self.below)

    def ratios(self) -> list[mpq]:
        """Each later value over the first, in lowest terms."""
        first, *others = self.numerators
        if len(others) < 3 or first.bit_length() < _SHARE_GCD_FROM:
            return [mpq(other, first) for other in checked(others)]
        # A gcd costs twenty products, so one with the product of all serves for every ratio.
        first, sign = abs(first), gmpy2.sign(first)
        residue = mpz(1)
        for other in checked(filter(None, others)):
            residue = residue * other % first
        shared = gmpy2.gcd(residue, first)
        commons = [gmpy2.gcd(shared, other) if other else first for other in checked(others)]
        return [
            mpq(Fraction(_LowestTerms(int(sign * other // common), int(first // common))))  # type: ignore[call-overload]
            for other, common in checked(zip(others, commons, strict=True))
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
        """The largest |v| that it serves."""

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""


def weight_of(x: Sequence[mpq], shift: Shift) -> mpq:
    """x^v."""
    return math.prod((x[cell] for cell in shift), start=mpq(1))
