"""Logarithms of Poisson probabilities that stay accurate for counts in the billions.

Written as u log m − m − log u!, the terms cancel to a millionth of their size. Split into the
deviance u log(u/m) − u + m and the remainder of Stirling's formula, they do not (Loader's method).
"""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base import deadline
from ahgm._base.errors import InputError
from ahgm._base.precision import log_abs, precise

LARGEST_COUNT = 2**50  # floats hold every count up to here, and sums of a few
LARGEST_TABULATED = 2**17  # a longer table of log-factorials would leave the cache, and lose digits
_SERIES_BELOW = 0.2  # of |u − m| / (u + m); there 11 terms of the series give every digit
_STIRLING_FROM = 32  # from this count on, four terms of Stirling's series give every digit


def require_float_sized(count: int) -> None:
    """Refuse a count that floats do not hold exactly."""
    if count > LARGEST_COUNT:
        raise InputError("counts past 2^50 are too large for floats")


def deviance(counts: Any, mean: Any, log_mean: Any = None) -> np.ndarray:
    """Return u log(u/m) − u + m, which is half a cell's term of G², for each count.

    Near the mean it is v (u − m) + 2u (v³/3 + v⁵/5 + …), with v = (u − m) / (u + m).
    A mean too small for a float needs its logarithm beside it.
    """
    counts = np.asarray(counts, float)
    difference = counts - mean
    with np.errstate(all="ignore"):
        ratio = difference / (counts + mean)
        square = ratio * ratio
        series = square / 23
        for odd in range(21, 1, -2):
            series = (series + 1 / odd) * square
        is_near = np.abs(ratio) < _SERIES_BELOW
        by_series = ratio * (difference + 2 * counts * series)
        if is_near.all():
            return np.asarray(by_series)
        log_ratios = np.log(counts / mean)
        if log_mean is not None:
            log_ratios = np.where(mean < 1e-250, np.log(counts) - log_mean, log_ratios)
        directly = np.where(counts > 0, counts * log_ratios, 0) - difference
        return np.asarray(np.where(is_near, by_series, directly))


@cache
def _small_remainders() -> np.ndarray:
    """Return log u! − u log u + u for the counts that are too small for Stirling's series."""
    with precise():
        exact = [log_factorial(u) - u * gmpy2.log(max(u, 1)) + u for u in range(_STIRLING_FROM)]
    return np.array(exact, float)


def neg_log_pmf(counts: Any, mean: Any, log_mean: Any = None) -> np.ndarray:
    """Return −log P(U = u) for each whole count u ≥ 0, where U is Poisson with this mean."""
    counts = np.asarray(counts)
    large = np.maximum(counts, _STIRLING_FROM).astype(float)
    square = 1 / (large * large)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / large
    small = _small_remainders()[np.minimum(counts, _STIRLING_FROM - 1).astype(np.intp)]
    remainder = np.where(counts < _STIRLING_FROM, small, np.log(2 * np.pi * large) / 2 + series)
    return np.asarray(deviance(counts, mean, log_mean) + remainder)


def apply_by_lookup(function: Any, counts: np.ndarray, *arguments: Any) -> np.ndarray:
    """Return function(counts, *arguments), through a table of values if the counts repeat."""
    low, high = int(counts.min()), int(counts.max())
    if high - low >= counts.size:
        return np.asarray(function(counts, *arguments))
    return np.asarray(function(np.arange(low, high + 1), *arguments)[counts - low])


def log_factorials(largest: int) -> np.ndarray:
    """Return log 0!, log 1!, … up to at least log `largest`!. The array is shared."""
    return _log_factorial_tables(largest.bit_length())[0]


def scaled_log_factorials(largest: int) -> tuple[np.ndarray, float]:
    """Return `log_factorials` as 64-bit multiples of a unit, and that unit.

    Whole numbers add without rounding, so a difference has only the errors of its own factors.
    """
    return _log_factorial_tables(largest.bit_length())[1:]


@cache
def _log_factorial_tables(bits: int) -> tuple[np.ndarray, np.ndarray, float]:
    unit = 2.0 ** (math.ceil(math.log2(math.lgamma(2**bits + 1) + 1)) - 60)
    logs = np.log(np.maximum(np.arange(2**bits), 1))
    scaled = np.rint(logs / unit).astype(np.int64).cumsum()
    return scaled * unit, scaled, unit


def log_factorial(count: int) -> mpfr:
    """Return log u! at the current mpfr precision."""
    return gmpy2.lngamma(mpfr(count + 1))


def log_term(x: Iterable[mpq], counts: Iterable[int]) -> mpfr:
    """Return log(x^u / u!) for weights that are positive where u is."""
    deadline.check()
    with precise():
        pairs = zip(x, map(int, counts), strict=True)
        return sum((u * log_abs(weight) - log_factorial(u) for weight, u in pairs if u), mpfr(0))


def log_multinomial(shares: Sequence[mpq], counts: Sequence[int]) -> float:
    """Return the log of a multinomial probability, accurate also where a share is next to 1."""
    with precise():
        log_coefficient = log_factorial(sum(counts)) - sum(map(log_factorial, counts))
        pairs = zip(shares, counts, strict=True)
        return float(log_coefficient + sum(u * log_abs(share) for share, u in pairs))
