"""A proved denominator of Z and bound on its size, which tell how many primes determine it.

Where disjoint groups of cells have the fixed totals n_j, each Π n_j! / u! is an integer, and the
multinomial theorem bounds the sum of |x|^u / u! by Π (Σ_group |x_i|)^n_j / n_j!.
"""

import math
from typing import NamedTuple

import gmpy2
from gmpy2 import mpq, mpz

from ahgm._base.budget import capped_float
from ahgm._base.deadline import checked
from ahgm._geometry.blocks import Block
from ahgm._geometry.lattice import clear_denominators
from ahgm._geometry.simplex import Simplex


class SizeBound(NamedTuple):
    """A common denominator of the values Z(β − Av), and a bound on their numerators' size."""

    denominator: mpz
    largest: mpz


def _groups(block: Block) -> list[tuple[list[mpq], int, bool]]:
    """Return the |x_i| of each group of cells, its largest total, and whether that is fixed."""
    groups = [(cells, total, True) for cells, total in block.multinomial_groups]
    if others := set(range(len(block.x))).difference(*(cells for cells, _, _ in groups)):
        total = block.largest_total - sum(total for _, total, _ in groups)
        groups.append((tuple(others), total, False))
    return [([abs(block.x[i]) for i in cells], total, fixed) for cells, total, fixed in groups]


def size_bound(block: Block, order: int) -> SizeBound:
    """Return the bound for the values Z(β − Av) with |v| ≤ order."""
    # Z's denominator divides `factorials` times `powers`, which clears those of the weights.
    factorials, powers, absolute_sum = mpz(1), mpz(1), mpq(1)
    for weights, total, is_fixed in checked(_groups(block)):
        factorials *= gmpy2.fac(total)
        powers *= mpz(clear_denominators(weights)[1]) ** total
        weight_sum = sum(weights, mpq(0))
        # Of the terms S^n / n! with n ≤ total, the largest is that of n = ⌊S⌋.
        n = total if is_fixed else min(total, int(weight_sum))
        absolute_sum *= weight_sum**n / gmpy2.fac(n) * (1 if is_fixed else total + 1)
    if powers > 1:
        # Each weight's denominator to the power of its cell's largest count clears them too. So
        # does the gcd of the two products, which is smaller where the denominators differ.
        ranges = Simplex(block.matrix, block.beta).coordinate_ranges()
        pairs = zip(block.x, checked(ranges), strict=True)
        powers = gmpy2.gcd(powers, math.prod(x.denominator ** int(high) for x, (_, high) in pairs))
    # x^v Z(β − Av) = Σ [u]_v x^u / u!, and [u]_v is at most the largest total to the power |v|.
    per_order = max(1, block.largest_total / min(map(abs, block.x)))
    denominator = factorials * powers
    return SizeBound(denominator, mpz(denominator * absolute_sum * per_order**order) + 1)


def estimated_bits(block: Block) -> float:
    """Return about the number of bits of `SizeBound.largest`, without computing it."""
    bits = 0.0
    for weights, total, is_fixed in _groups(block):
        numerators, denominator = clear_denominators(weights)
        base = sum(numerators) + (0 if is_fixed else denominator * total // 3)  # n! ≈ (n/3)^n
        bits += capped_float(total) * math.log2(base)
    return bits
