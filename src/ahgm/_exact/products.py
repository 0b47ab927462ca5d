"""Long products of integers, of which the terms x^u / u! are made."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import gmpy2
from gmpy2 import mpz

from ahgm._base import deadline
from ahgm._base.deadline import checked
from ahgm._base.inputs import Weights
from ahgm._geometry.lattice import clear_denominators

_GMP_FROM_FACTORS = 200  # with fewer, Python's own product is quicker than GMP's binomial


def balanced_product(factors: Sequence[Any]) -> Any:
    """Return the product, taken by halves: fast multiplication needs factors of like length."""
    if len(factors) <= 2:
        return reduce(lambda left, right: left * right, factors) if factors else 1
    middle = len(factors) // 2
    left, right = balanced_product(factors[:middle]), balanced_product(factors[middle:])
    deadline.check()
    return left * right


def falling_factorial(n: int, length: int) -> mpz:
    """Return n (n − 1) ⋯ (n − length + 1)."""
    if length < _GMP_FROM_FACTORS or length > n:
        return mpz(math.perm(n, length))
    return gmpy2.comb(n, length) * gmpy2.fac(length)


def term_fraction(x: Weights, counts: Sequence[int]) -> tuple[mpz, mpz]:
    """Return a numerator and a denominator of x^u / u! for u = `counts`, not in lowest terms."""
    cells = list(zip(x, counts, strict=True))
    numerators = [weight.numerator**count for weight, count in checked(cells)]
    denominators = [
        weight.denominator**count * gmpy2.fac(count) for weight, count in checked(cells)
    ]
    return balanced_product(numerators), balanced_product(denominators)


def term_denominator(x: Weights, total: int) -> mpz:
    """Return a common denominator of all x^u / u! with |u| ≤ total.

    It is total! D^total, where D is the common denominator of the weights.
    """
    _, weight_denominator = clear_denominators(x)
    return gmpy2.fac(total) * mpz(weight_denominator) ** total
