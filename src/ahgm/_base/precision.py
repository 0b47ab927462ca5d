"""From exact numbers to floats, and the accuracy that a user may ask of floats.

Logarithms have 192 bits where floats would cancel.
"""

import math
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base import inputs
from ahgm._base.errors import AccuracyError, InputError

DEFAULT_RTOL, LOOSEST_RTOL = 1e-10, 0.1  # the default is also the tightest


def precise() -> Any:
    """Return a context for `with`, in which mpfr arithmetic has 192 bits."""
    return gmpy2.context(precision=192)


def log_abs(value: mpq) -> mpfr:
    """Return log |value| of a non-zero rational of any size, to about 190 bits."""
    with precise():
        if 1 < 2 * abs(value) < 4:  # near 1, the logarithms of the two parts would cancel
            return gmpy2.log1p(mpfr(abs(value) - 1))
        # Split off powers of two: the exponent of an mpfr is limited.
        total = mpfr(0)
        for part, sign in ((abs(value.numerator), 1), (value.denominator, -1)):
            dropped = max(0, part.bit_length() - 256)
            total += sign * (gmpy2.log(mpfr(part >> dropped)) + dropped * gmpy2.const_log2())
        return total


def nearest_float(value: Any) -> float:
    """Return the float nearest to a number. In gmpy2 2.2, `float` cuts a rational off instead."""
    return float(mpfr(value, 53) if isinstance(value, mpq) else value)


def to_floats(values: Any) -> np.ndarray:
    """Return exact or mpfr values as floats. An underflow gives 0, and an overflow raises."""
    try:
        floats = np.array(values, object).astype(float)
    except OverflowError:
        floats = np.array(np.inf)
    if not np.isfinite(floats).all():
        raise AccuracyError("the result is beyond the range of floats; use exact=True")
    return floats


def checked_rtol(value: Any) -> float:
    """Return a user's relative tolerance as a float, or raise InputError."""
    exact = inputs.rational(value, "rtol")
    rtol = nearest_float(exact) if 0 < exact < 1 else math.nan
    if not DEFAULT_RTOL <= rtol <= LOOSEST_RTOL:
        raise InputError(
            f"rtol is {inputs.shown(value)}; it must be from {DEFAULT_RTOL} to {LOOSEST_RTOL}"
        )
    return rtol
