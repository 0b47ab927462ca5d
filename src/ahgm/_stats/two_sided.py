"""The two-sided p-value of stratified 2×2 tables by probability ordering, with exact ties.

The law of S is log-concave, so the values that are no more likely than the observed one form two
tails. Floats find where the opposite tail begins, and integers settle whatever is close.
"""

import math
from collections import Counter

import numpy as np
from flint import fmpz_poly

from ahgm._base.budget import Budget, Cost, require, size
from ahgm._base.precision import precise
from ahgm._exact import costs
from ahgm._exact.recurrence import product
from ahgm._exact.single_point import falling
from ahgm._stats.strata import Strata, Stratum

_TOO_CLOSE_FOR_FLOATS = 1e-10


def log_two_sided(law: Strata, observed: int, budget: Budget) -> float:
    """log of the p-value."""
    gap, variance = law.gap(0.0, observed)
    side, own = -1 if gap > 0 else 1, law.log_chance(observed)
    room = observed if side > 0 else law.largest - observed

    def is_extreme(distance: int) -> bool:
        value = observed - side * distance
        with precise():
            excess = law.log_chance(value) - own
        if abs(excess) > _TOO_CLOSE_FOR_FLOATS:
            return bool(excess < 0)
        return _no_more_likely(law, value, observed, budget)

    # Start at the mirror image, where the answer nearly always is, and gallop from there.
    likelier, extreme = 0, room + 1
    distance, stride = round(2 * abs(gap)), max(1, int(math.sqrt(variance) / 4))
    while extreme - likelier > 1:
        if not likelier < distance < extreme:
            distance, stride = (likelier + extreme) // 2 if distance else 1, 0
        if is_extreme(distance):
            extreme, distance = distance, distance - stride
        else:
            likelier, distance = distance, distance + stride
        stride *= 2
    if extreme == 1:
        return 0.0
    tails = (law.log_tail(observed, side, 0.0), law.log_tail(observed - side * extreme, -side, 0.0))
    return min(0.0, float(np.logaddexp(tails[0][0], tails[1][0])))


def _no_more_likely(law: Strata, value: int, observed: int, budget: Budget) -> bool:
    mirrored = Counter({Stratum(n, q, p): times for (n, p, q), times in law.repeats.items()})
    if value + observed == law.largest and mirrored == law.repeats:
        return True
    if law.repeats.total() == 1:
        (stratum,) = law.repeats
        bits = size(abs(value - observed)) * 2 * math.log2(sum(stratum) + 1)
        require(Cost(bits * 1e-7, bits), budget, "Deciding a tie exactly")
        pairs = list(zip(stratum.factorials(value), stratum.factorials(observed), strict=True))
        above = math.prod(falling(own, own - other) for other, own in pairs if own > other)
        return bool(
            above <= math.prod(falling(other, other - own) for other, own in pairs if other > own)
        )
    bits = size(law.largest) * size(sum(2 * sum(stratum) * n for stratum, n in law.repeats.items()))
    require(Cost(20 * costs.multiply(bits), bits), budget, "Deciding a tie exactly")
    terms = product([_polynomial(stratum) ** times for stratum, times in law.repeats.items()])
    return bool(terms[value] <= terms[observed])


def _polynomial(stratum: Stratum) -> fmpz_poly:
    n, p, q = stratum
    return fmpz_poly([math.comb(n + q, j) * math.comb(n + p, n - j) for j in range(n + 1)])
