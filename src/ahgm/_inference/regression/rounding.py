"""The exact values of a covariate that a formula has computed in floats.

An exact law conditions on sums such as Σ x·y, so it matters that 0.1 × 3 is 0.3, and that
log 4 − log 2 is log 2 − log 1. Rounding would break such ties, and so leave out outcomes.
"""

import math
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

_ROUNDING = 8 * float(np.finfo(float).eps)  # relative; what a few operations leave
_SHORT_DIGITS = 11  # a float is this near a decimal so short by chance once in 5,000 times
_MOST_STEPS = 10**6  # any three floats lie on a grid that is much finer


def without_rounding(values: np.ndarray) -> list[mpq]:
    """Return finite floats as the short decimals, or the points of an even grid, that they round.

    Floats that are neither stand for their shortest decimals.
    """
    distinct, positions = np.unique(values.astype(float), return_inverse=True)
    floats = distinct.tolist()
    tolerance = _ROUNDING * max(abs(floats[0]), abs(floats[-1]))
    exact = (
        _short_decimals(floats) or _even_grid(floats, tolerance) or [mpq(repr(v)) for v in floats]
    )
    return [exact[position] for position in positions.tolist()]


def _short_decimals(floats: list[float]) -> list[mpq] | None:
    texts = [f"{value:.{_SHORT_DIGITS}g}" for value in floats]
    pairs = zip(texts, floats, strict=True)
    if all(math.isclose(float(text), value, rel_tol=_ROUNDING) for text, value in pairs):
        return list(map(mpq, texts))
    return None


def _even_grid(floats: list[float], tolerance: float) -> list[mpq] | None:
    """Return rising floats as the least one plus multiples of one step, if they are so."""
    least, span = floats[0], floats[-1] - floats[0]
    if span <= tolerance:
        return [mpq(repr(least))] * len(floats)
    shares, steps = [], 1
    for value in floats:
        share = Fraction((value - least) / span).limit_denominator(_MOST_STEPS)
        steps = math.lcm(steps, share.denominator)
        if steps > _MOST_STEPS or abs(least + span * share - value) > tolerance:
            return None
        shares.append(share)
    start, length = mpq(repr(least)), mpq(repr(span))
    return [start + length * mpq(share) for share in shares]
