"""The exact covariance from factorial moments, over one denominator so that gcds are shared."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import gmpy2
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift
from ahgm._base.budget import Cost, size
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.moments import Moments
from ahgm._exact.tables.moments import growth_of
from ahgm._geometry.blocks import Block


def cell_pairs(width: int) -> list[Shift]:
    """The shifts of all second moments."""
    return list(combinations_with_replacement(range(width), 2))


def covariance(moments: Sequence[mpq], width: int) -> list[list[mpq]]:
    """The covariance from the means, followed by the factorial moments of `cell_pairs`."""
    common = mpz(1)
    for moment in checked(moments):
        if common % moment.denominator:
            common = gmpy2.lcm(common, moment.denominator)
    whole = [moment.numerator * (common // moment.denominator) for moment in checked(moments)]
    pairs = cell_pairs(width)
    numerators = [
        second * common - whole[i] * (whole[j] - common * (i == j))
        for (i, j), second in checked(zip(pairs, whole[width:], strict=True))
    ]
    entries = Moments([common * common, *numerators], mpz(1), mpz(1)).ratios()
    cov = [[mpq(0)] * width for _ in range(width)]
    for (i, j), entry in zip(pairs, entries, strict=True):
        cov[i][j] = cov[j][i] = entry
    return cov


def covariance_cost(block: Block) -> Cost:
    """The estimated cost of `covariance` for the cells of a block."""
    bits, entries = 2 * size(block.largest_total) * growth_of(block), len(block.x) ** 2 / 2
    each = costs.REDUCED_MOMENT + min(12 * costs.multiply(bits), 2 * costs.gcd(bits))
    return Cost(entries * each, entries * bits / 2)


pairs_of = cell_pairs  # ALIAS
