"""Logarithms of Poisson probabilities that stay accurate for counts in the billions.

Written as u log m − m − log u!, the terms cancel to a millionth of their size. Split into the
deviance u log(u/m) − u + m and the remainder of Stirling's formula, they do not (Loader's method).
"""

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
_SERIES_BELOW = 0.2
_TABULATED = 32


def require_float_sized(count: int) -> None:
    """Refuse a count that floats do not hold exactly."""
    if count > LARGEST_COUNT:
        raise InputError("counts past 2^50 are too large for floats")


def deviance(counts: Any, mean: Any, log_mean: Any = None) -> np.ndarray:
    """u log(u/m) − u + m. A mean too small for a float needs its logarithm beside it."""
    counts = np.asarray(counts, float)
    gap = counts - mean
    with np.errstate(all="ignore"):
        ratio = gap / (counts + mean)
        square = ratio * ratio
        series = square / 23
        for odd in range(21, 1, -2):
            series = (series + 1 / odd) * square
        near = np.abs(ratio) < _SERIES_BELOW
        close = ratio * (gap + 2 * counts * series)
        if near.all():
            return np.asarray(close)
        logs = np.log(counts / mean)
        if log_mean is not None:
            logs = np.where(mean < 1e-250, np.log(counts) - log_mean, logs)
        return np.asarray(np.where(near, close, np.where(counts > 0, counts * logs, 0) - gap))


@cache
def _small_remainders() -> np.ndarray:
    with precise():
        exact = [log_factorial(u) - u * gmpy2.log(max(u, 1)) + u for u in range(_TABULATED)]
    return np.array(exact, float)


def surprise(counts: Any, mean: Any, log_mean: Any = None) -> np.ndarray:
    """−log P(U = u) for whole u ≥ 0."""
    counts = np.asarray(counts)
    large = np.maximum(counts, _TABULATED).astype(float)
    square = 1 / (large * large)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / large
    small = _small_remainders()[np.minimum(counts, _TABULATED - 1).astype(np.intp)]
    remainder = np.where(counts < _TABULATED, small, np.log(2 * np.pi * large) / 2 + series)
    return np.asarray(deviance(counts, mean, log_mean) + remainder)


def tabulated(function: Any, counts: np.ndarray, *arguments: Any) -> np.ndarray:
    """A function of many whole numbers, computed once for each value where they repeat."""
    low, high = int(counts.min()), int(counts.max())
    if high - low >= counts.size:
        return np.asarray(function(counts, *arguments))
    return np.asarray(function(np.arange(low, high + 1), *arguments)[counts - low])


def log_factorial(count: int) -> mpfr:
    """log u!, at the current precision."""
    return gmpy2.lngamma(mpfr(count + 1))


def log_term(x: Iterable[mpq], counts: Iterable[int]) -> mpfr:
    """log(x^u / u!) for weights that are positive where u is."""
    deadline.check()
    with precise():
        pairs = zip(x, map(int, counts), strict=True)
        return sum((u * log_abs(weight) - log_factorial(u) for weight, u in pairs if u), mpfr(0))


def log_multinomial(shares: Sequence[mpq], counts: Sequence[int]) -> float:
    """log of a multinomial probability, accurate also where one share is next to 1."""
    with precise():
        ways = log_factorial(sum(counts)) - sum(map(log_factorial, counts))
        return float(
            ways + sum(u * log_abs(share) for share, u in zip(shares, counts, strict=True))
        )
