"""The exact covariance from factorial moments, over one denominator so that gcds are shared."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import gmpy2
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift
from ahgm._base.budget import Cost, capped_float
from ahgm._base.deadline import checked
from ahgm._exact import costs
from ahgm._exact.moments import Moments
from ahgm._exact.tables.minors import result_bits_per_count
from ahgm._geometry.blocks import Block


def cell_pairs(cell_count: int) -> list[Shift]:
    """Return the pairs i ≤ j of cells, which are the shifts of all second moments."""
    return list(combinations_with_replacement(range(cell_count), 2))


def covariance(moments: Sequence[mpq], cell_count: int) -> list[list[mpq]]:
    """Return the covariance, given the means followed by the factorial moments of `cell_pairs`."""
    denominator = mpz(1)
    for moment in checked(moments):
        if denominator % moment.denominator:
            denominator = gmpy2.lcm(denominator, moment.denominator)
    scaled = [moment.numerator * (denominator // moment.denominator) for moment in checked(moments)]
    means, second_moments, pairs = scaled[:cell_count], scaled[cell_count:], cell_pairs(cell_count)
    # Cov(U_i, U_j) = E [U]_ij − E U_i (E U_j − δ_ij)
    numerators = [
        second * denominator - means[i] * (means[j] - denominator * (i == j))
        for (i, j), second in checked(zip(pairs, second_moments, strict=True))
    ]
    entries = Moments([denominator * denominator, *numerators], mpz(1), mpz(1)).ratios()
    cov = [[mpq(0)] * cell_count for _ in range(cell_count)]
    for (i, j), entry in zip(pairs, entries, strict=True):
        cov[i][j] = cov[j][i] = entry
    return cov


def covariance_cost(block: Block) -> Cost:
    """Return the estimated cost of `covariance` for the cells of a block."""
    bits = 2 * capped_float(block.largest_total) * result_bits_per_count(block)
    entries = len(block.x) ** 2 / 2
    entry_seconds = costs.REDUCED_MOMENT + min(12 * costs.multiply(bits), 2 * costs.gcd(bits))
    return Cost(entries * entry_seconds, entries * bits / 2)
