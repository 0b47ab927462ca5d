"""The exact values of a covariate that is given, or that a formula has computed, in floats.

An exact law conditions on sums such as Σ x·y, so it matters that 0.1 × 3 is 0.3, and that
log 4 − log 2 is log 2 − log 1. Rounding would break such ties, and so leave out outcomes.
"""

import math
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from ahgm._geometry.integer_arrays import distinct

_ROUNDING = 1e-12  # of the largest value; a difference such as 37.1 − 37 magnifies a float's error
_SHORT_DIGITS = 9  # of the largest value; other floats seldom lie so near such decimals
_FLOAT_DIGITS = 15  # a decimal of so many digits survives in a float
_EXACT_POWERS = 22  # 10^22 is the largest power of ten that a float holds exactly
_FEW_LONG_VALUES = 50  # so few, such as thirds or the logarithms of doses, may have exact relations
_PROBE = 100  # values that are tried first, since they rule out most numbers of decimal places
_MOST_STEPS = 10**6  # any three floats lie on a grid that is much finer


def scaled_decimals(numbers: np.ndarray) -> tuple[list[int], mpq] | None:
    """Return numbers as integers, with the power of ten that makes them so.

    Floats stand for their shortest decimals. But if many use all their digits, they are rounded to
    the last digit of the largest. Else the further digits of the few smallest would tell their
    responses, and the exact law would depend on that accident.

    The result is None if each must be converted by itself: where the largest is extreme or not
    finite, or where only a few use all their digits.
    """
    if numbers.dtype != float:
        return numbers.tolist(), mpq(1)
    largest = float(np.abs(numbers).max())
    if not 1e-50 < largest < 1e50:  # also if any is NaN
        return None
    most_places = _FLOAT_DIGITS - 1 - math.floor(math.log10(largest))
    for places in range(min(most_places, _EXACT_POWERS) + 1):
        if all((np.round(part, places) == part).all() for part in (numbers[:_PROBE], numbers)):
            return np.rint(numbers * 10.0**places).astype(np.int64).tolist(), mpq(10**places)
    scaled = np.rint(numbers * 10.0**most_places)
    are_long = np.abs(scaled / 10.0**most_places - numbers) > 0
    if len(distinct(numbers[are_long])) <= _FEW_LONG_VALUES:
        return None
    return scaled.astype(np.int64).tolist(), mpq(10) ** most_places


def without_rounding(values: np.ndarray) -> list[mpq]:
    """Return finite floats as the short decimals, or the points of an even grid, that they round.

    Floats that are neither are taken as `scaled_decimals` takes them.
    """
    different, positions = np.unique(values.astype(float), return_inverse=True)
    floats = different.tolist()
    exact = None
    if not all(value.is_integer() for value in floats):
        largest = max(abs(floats[0]), abs(floats[-1]))
        exact = _short_decimals(floats, largest) or _even_grid(floats, _ROUNDING * largest)
    if not exact and (scaled := scaled_decimals(different)):
        exact = [value / scaled[1] for value in scaled[0]]
    exact = exact or [mpq(repr(value)) for value in floats]
    return [exact[position] for position in positions.tolist()]


def _short_decimals(floats: list[float], largest: float) -> list[mpq] | None:
    """Return the floats as decimals of few digits, if each differs from one only by rounding."""
    places = _SHORT_DIGITS - 1 - math.floor(math.log10(largest))
    rounded = [round(value, places) for value in floats]
    if np.abs(np.subtract(rounded, floats)).max() > _ROUNDING * largest:
        return None
    return [mpq(repr(value)) for value in rounded]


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
