"""The measured constants behind every estimate of an exact method, in seconds on one core."""

import math
from collections.abc import Iterable

from gmpy2 import mpq

from ahgm._base.budget import Cost, size
from ahgm._geometry.lattice import cleared

CALL = 4e-7  # one operation on a FLINT or GMP object from Python
ENTRY = 4e-9  # one small entry of a matrix operation


def multiply(bits: float, other_bits: float | None = None) -> float:
    """One product of integers inside a matrix operation: schoolbook, then Toom, then FFT."""
    other = bits if other_bits is None else other_bits
    if bits + other < 62:
        return ENTRY
    long, short = (
        (1 + bits / 64, 1 + other / 64) if bits > other else (1 + other / 64, 1 + bits / 64)
    )
    per_word: float = (
        0.7 * short if short < 25 else min(3.0 * short**0.55, 22 * math.log2(2 * short))
    )
    return 2e-8 + 1e-9 * long * per_word


def gcd(bits: float) -> float:
    """The gcd of two integers of this size."""
    return 5 * CALL + multiply(bits) * max(4.0, 2.4 * math.log2(1 + bits / 256))


def growth(x: Iterable[mpq]) -> float:
    """About how many bits one more count adds to N! Z, with the weights made integers."""
    weights, _ = cleared(list(x))
    return math.log2(1 + sum(map(abs, weights)))


def result(total: int, bits_a_count: float, moments: int) -> Cost:
    """Bringing Z and its moments to lowest terms, for fibres with |u| = total."""
    bits = size(total) * bits_a_count
    factorial_bits = size(total) * math.log2(size(total) + 2)
    seconds = gcd(bits) + 4 * multiply(factorial_bits, bits) + 2 * multiply(factorial_bits)
    return Cost(
        seconds + moments * (5 * multiply(bits) + 8 * CALL), factorial_bits + moments * bits
    )
