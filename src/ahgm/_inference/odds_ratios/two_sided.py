"""The two-sided p-value of stratified 2×2 tables by probability ordering, with exact ties.

The law of S, the sum of the first cells, is log-concave. So the values that are no more likely than
the observed one form two tails. Floats find where the opposite tail begins, and integers settle
whatever is close.
"""

import math
from collections import Counter

import numpy as np
from flint import fmpz_poly

from ahgm._base.budget import Budget, Cost, capped_float, require
from ahgm._base.precision import precise
from ahgm._exact import costs
from ahgm._exact.products import balanced_product
from ahgm._inference.odds_ratios.law import FirstCellsLaw, FourfoldMargins
from ahgm._inference.one_parameter import LogPValues

_TOO_CLOSE_FOR_FLOATS = 1e-10  # a difference of log probabilities that rounding could reverse
_MULTIPLICATIONS = 20  # a product tree costs about this many of the size of its result


def two_sided_log_pvalues(law: FirstCellsLaw, observed: int, budget: Budget) -> LogPValues:
    """Return the test that sums the values no more likely than the observed one, at θ = 0."""
    if not law.largest:
        return LogPValues(0.0, math.log(0.5))
    mean_less_observed, variance = law.gap(0.0, observed)
    side = -1 if mean_less_observed > 0 else 1  # of the mean, on which the observed value lies
    log_p_observed = law.log_null_probability(observed)
    ties = set()

    def is_extreme(distance: int) -> bool:
        """Return whether the value this far towards the other tail is no likelier; note a tie."""
        value = observed - side * distance
        with precise():
            log_ratio = law.log_null_probability(value) - log_p_observed
        if abs(log_ratio) <= _TOO_CLOSE_FOR_FLOATS:
            log_ratio = _compare_exactly(law, value, observed, budget)  # only its sign is used
        if not log_ratio:
            ties.add(value)
        return bool(log_ratio <= 0)

    # Two distances from the observed value bracket the start of the other tail. The search begins
    # at the mirror image in the mean, where that nearly always is, and doubles its stride.
    last_likelier = 0
    first_extreme = 1 + (observed if side > 0 else law.largest - observed)
    distance, stride = round(2 * abs(mean_less_observed)), max(1, int(math.sqrt(variance) / 4))
    while first_extreme - last_likelier > 1:
        if not last_likelier < distance < first_extreme:  # overshot, so bisect from here on
            distance = (last_likelier + first_extreme) // 2 if distance else 1
            stride = 0
        if is_extreme(distance):
            first_extreme = distance
            distance -= stride
        else:
            last_likelier = distance
            distance += stride
        stride *= 2
    log_pvalue = 0.0
    if first_extreme > 1:
        near_tail, _ = law.log_tail(observed, side, 0.0)
        far_tail, _ = law.log_tail(observed - side * first_extreme, -side, 0.0)
        log_pvalue = min(0.0, float(np.logaddexp(near_tail, far_tail)))
    elif not law.is_last(observed, side):  # of two equal modes, the other may lie outward
        is_extreme(-1)
    tied_share = (1 + len(ties)) * math.exp(float(log_p_observed) - log_pvalue)
    return LogPValues(log_pvalue, log_pvalue + math.log1p(-tied_share / 2))


def _compare_exactly(law: FirstCellsLaw, value: int, observed: int, budget: Budget) -> int:
    """Return the sign of P(S = value) − P(S = observed) at θ = 0."""
    strata = law.copies_of.items()
    mirrored = Counter({FourfoldMargins(n, q, p): copies for (n, p, q), copies in strata})
    if value + observed == law.largest and mirrored == law.copies_of:  # the law is symmetric
        return 0
    coefficient_bits = sum(2 * sum(margins) * copies for margins, copies in strata)
    polynomial_bits = capped_float(law.largest) * capped_float(coefficient_bits)
    cost = Cost(_MULTIPLICATIONS * costs.multiply(polynomial_bits), polynomial_bits)
    require(cost, budget, "Deciding a tie exactly")
    weights = balanced_product(
        [_generating_polynomial(margins) ** copies for margins, copies in strata]
    )
    weight, observed_weight = weights[value], weights[observed]
    return int(weight > observed_weight) - int(weight < observed_weight)


def _generating_polynomial(margins: FourfoldMargins) -> fmpz_poly:
    """Return the polynomial whose coefficient j is proportional to the weight of the table j."""
    n, p, q = margins
    return fmpz_poly([math.comb(n + q, j) * math.comb(n + p, n - j) for j in range(n + 1)])
