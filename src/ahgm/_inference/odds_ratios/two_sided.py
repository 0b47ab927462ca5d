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
from ahgm._inference.odds_ratios.strata import Strata, Stratum
from ahgm._partial_sums.shifting import costs as float_costs

_TOO_CLOSE_FOR_FLOATS = 1e-10


def log_two_sided(law: Strata, observed: int, budget: Budget) -> tuple[float, float]:
    """log of the p-value, and of the mid-p value, which counts ties half."""
    gap, variance = law.gap(0.0, observed)
    side, own = -1 if gap > 0 else 1, law.log_chance(observed)
    room = observed if side > 0 else law.largest - observed
    ties = set()

    def is_extreme(distance: int) -> bool:
        value = observed - side * distance
        with precise():
            excess = law.log_chance(value) - own
        if abs(excess) <= _TOO_CLOSE_FOR_FLOATS:
            excess = _exact_order(law, value, observed, budget)
        if not excess:
            ties.add(value)
        return bool(excess <= 0)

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
    log_pvalue = 0.0
    if extreme > 1:
        starts = (observed, side), (observed - side * extreme, -side)
        tails = [law.log_tail(value, towards, 0.0)[0] for value, towards in starts]
        log_pvalue = min(0.0, float(np.logaddexp(tails[0], tails[1])))
    elif not law.is_last(observed, side):  # of two equal modes, the other may lie outward
        is_extreme(-1)
    tied = (1 + len(ties)) * math.exp(float(own) - log_pvalue)
    return log_pvalue, log_pvalue + math.log1p(-tied / 2)


def _exact_order(law: Strata, value: int, observed: int, budget: Budget) -> int:
    """The sign of P(value) − P(observed)."""
    mirrored = Counter({Stratum(n, q, p): times for (n, p, q), times in law.repeats.items()})
    if value + observed == law.largest and mirrored == law.repeats:
        return 0
    if law.repeats.total() == 1:
        (stratum,) = law.repeats
        bits = size(abs(value - observed)) * 2 * math.log2(sum(stratum) + 1)
        require(Cost(bits * float_costs.TIE_BIT, bits), budget, "Deciding a tie exactly")
        pairs = list(zip(stratum.factorials(value), stratum.factorials(observed), strict=True))
        above = math.prod(falling(own, own - other) for other, own in pairs if own > other)
        below = math.prod(falling(other, other - own) for other, own in pairs if other > own)
    else:
        sizes = (2 * sum(stratum) * times for stratum, times in law.repeats.items())
        bits = size(law.largest) * size(sum(sizes))
        require(Cost(20 * costs.multiply(bits), bits), budget, "Deciding a tie exactly")
        terms = product([_polynomial(stratum) ** times for stratum, times in law.repeats.items()])
        above, below = terms[value], terms[observed]
    return int(above > below) - int(above < below)


def _polynomial(stratum: Stratum) -> fmpz_poly:
    n, p, q = stratum
    return fmpz_poly([math.comb(n + q, j) * math.comb(n + p, n - j) for j in range(n + 1)])
