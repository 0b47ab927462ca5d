"""A block whose fibre is one point u, so that Z = x^u / u!."""

import math
from collections import Counter
from collections.abc import Sequence

import gmpy2
from gmpy2 import mpz

from ahgm._algebra.relations import Shift
from ahgm._base.inputs import Vector, Weights
from ahgm._base.loops import checked
from ahgm._exact.moments import Moments
from ahgm._exact.recurrence import product


def falling(high: int, length: int) -> mpz:
    """high (high − 1) ⋯ (high − length + 1)."""
    if length < 200 or length > high:
        return mpz(math.perm(high, length))
    return gmpy2.comb(high, length) * gmpy2.fac(length)


def term(x: Weights, counts: Sequence[int]) -> tuple[mpz, mpz]:
    """A numerator and a denominator of x^u / u!."""
    pairs = list(zip(x, counts, strict=True))
    above = product([weight.numerator**count for weight, count in checked(pairs)])
    return above, product(
        [weight.denominator**count * gmpy2.fac(count) for weight, count in checked(pairs)]
    )


class SinglePoint:
    """The formula."""

    order = 64

    def __init__(self, x: Weights, point: Vector) -> None:
        self._x, self._point = x, point

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        numerators = [
            mpz(
                math.prod(math.perm(self._point[cell], times) for cell, times in Counter(v).items())
            )
            for v in checked(shifts)
        ]
        return Moments(numerators, *term(self._x, self._point))
