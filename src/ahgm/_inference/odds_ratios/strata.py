"""The law of S, the sum of the first cells of 2×2 tables with the common log odds ratio θ.

Within a stratum the terms follow from their ratios, outward from the mode, for ten standard
deviations. A probability far in a tail is never read there: it is read under the θ that centres S
on it, and carried over by the exponential tilt. So nothing underflows, at any sample size.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting.roots import rising_root
from ahgm._poisson.log_pmf import log_factorial

_LONGEST_DIRECT_PRODUCT = 4e6  # multiplications; a longer convolution goes by FFT
_TRUSTED = 1e-2  # of the largest probability in a window
Terms = tuple[int, np.ndarray]  # the first value, and the probabilities from there on


class Stratum(NamedTuple):
    """The terms e^{θj} / (j! (j + p)! (n − j)! (n − j + q)!) for 0 ≤ j ≤ n."""

    n: int
    p: int
    q: int

    def factorials(self, j: int) -> tuple[int, int, int, int]:
        """The four counts of the table j."""
        return j, j + self.p, self.n - j, self.n - j + self.q

    def terms(self, theta: float) -> tuple[int, Terms]:
        """The mode, and the terms around it over its own."""
        n, p, q = self
        mode, high = 0, n
        while mode < high:
            j = (mode + high) // 2
            rises = math.log((n - j) * (n - j + q) / ((j + 1) * (j + 1 + p))) + theta > 0
            mode, high = (j + 1, high) if rises else (mode, j)
        reach = int(10.5 / math.sqrt(sum(1 / (u + 1) for u in self.factorials(mode)))) + 25
        first, last = max(0, mode - reach), min(n, mode + reach)
        js = np.arange(first, last, dtype=float)
        steps = np.log((n - js) / (js + 1) * ((n + q - js) / (js + 1 + p))) + theta
        before, after = steps[: mode - first], steps[mode - first :]
        logs = np.concatenate((-np.cumsum(before[::-1])[::-1], [0], np.cumsum(after)))
        return mode, (first, np.exp(logs))


@dataclass(frozen=True)
class _Tilted:
    """Each stratum at one θ. The mean of S is modes + excess."""

    theta: float
    strata: list[tuple[Stratum, int, int, Terms]]  # with its repeats, mode and terms
    modes: int
    excess: float
    variance: float

    def log_normalizer(self) -> mpfr:
        total = mpfr(0)
        with precise():
            for stratum, repeats, mode, (_, terms) in self.strata:
                deadline.check()
                total += repeats * (math.log(terms.sum()) - _log_factorials(stratum, mode))
            return total + mpfr(self.theta) * self.modes


@lru_cache(maxsize=4096)
def _log_factorials(stratum: Stratum, j: int) -> mpfr:
    return sum(map(log_factorial, stratum.factorials(j)), mpfr(0))


@dataclass(frozen=True)
class _Centred:
    """The probabilities of S under one θ."""

    theta: float
    log_normalizer: mpfr
    first: int
    chances: np.ndarray

    def holds(self, value: int) -> bool:
        place = value - self.first
        return (
            0 <= place < len(self.chances) and self.chances[place] > _TRUSTED * self.chances.max()
        )


class Strata:
    """The law of S, counted from its least value."""

    def __init__(self, strata: Iterable[Stratum]) -> None:
        self.repeats = Counter(stratum for stratum in strata if stratum.n)
        self.largest = sum(stratum.n * times for stratum, times in self.repeats.items())
        self._centred: list[_Centred] = []
        self._latest: list[_Tilted] = []
        self._log_normalizers: dict[float, mpfr] = {}

    def _tilted(self, theta: float) -> _Tilted:
        found = next((tilted for tilted in self._latest if tilted.theta == theta), None)
        if found is None:
            found = self._at(theta)
            self._latest = [found, *self._latest[:3]]
        return found

    def _log_normalizer(self, theta: float) -> mpfr:
        if theta not in self._log_normalizers:
            self._log_normalizers[theta] = self._tilted(theta).log_normalizer()
        return self._log_normalizers[theta]

    def is_last(self, value: int, side: int) -> bool:
        """Whether no value lies further to this side."""
        return value == (self.largest if side > 0 else 0)

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> "Strata":
        """Itself: every tail is accurate as it is."""
        return self

    def _at(self, theta: float) -> _Tilted:
        strata, modes, excess, variance = [], 0, 0.0, 0.0
        for stratum, times in self.repeats.items():
            deadline.check()
            mode, (first, terms) = stratum.terms(theta)
            offsets, total = (
                np.arange(first - mode, first - mode + len(terms), dtype=float),
                terms.sum(),
            )
            mean = float((offsets * terms).sum() / total)
            strata.append((stratum, times, mode, (first, terms)))
            modes, excess = modes + times * mode, excess + times * mean
            variance += times * float(((offsets - mean) ** 2 * terms).sum() / total)
        return _Tilted(theta, strata, modes, excess, variance)

    def gap(self, theta: float, value: float) -> tuple[float, float]:
        """E S − value, and its derivative in θ, the variance."""
        tilted = self._tilted(theta)
        return tilted.modes - value + tilted.excess, tilted.variance

    def theta_for(self, value: int) -> float:
        """The θ with E S = value; at either end of the range, half a count inside."""
        inside = min(max(value, 0.5), self.largest - 0.5)
        share = inside / self.largest
        guess = 0.0
        for (n, p, q), times in self.repeats.items():
            j = share * n
            odds = (j + 0.5) * (j + p + 0.5) / ((n - j + 0.5) * (n - j + q + 0.5))
            guess += math.log(odds) * n * times / self.largest
        return rising_root(lambda theta: self.gap(theta, inside), guess)

    def _around(self, value: int) -> _Centred:
        if found := next((centred for centred in self._centred if centred.holds(value)), None):
            return found
        tilted = self._tilted(self.theta_for(value))
        factors = deque(
            _power((first, terms / terms.sum()), times)
            for _, times, _, (first, terms) in tilted.strata
        )
        while len(factors) > 1:
            factors.append(_convolved(factors.popleft(), factors.popleft()))
        centred = _Centred(tilted.theta, self._log_normalizer(tilted.theta), *factors[0])
        self._centred = [*self._centred, centred]
        return centred

    def _carried(self, centred: _Centred, value: int, theta: float) -> mpfr:
        """log P_θ(value) − log P(value) under the centring θ."""
        with precise():
            tilt = (mpfr(theta) - centred.theta) * value
            return centred.log_normalizer - self._log_normalizer(theta) + tilt

    def log_chance(self, value: int) -> mpfr:
        """log P(S = value) at θ = 0."""
        centred = self._around(value)
        with precise():
            return self._carried(centred, value, 0.0) + math.log(
                centred.chances[value - centred.first]
            )

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """log P_θ(S ≥ value) for side 1, or of S ≤ value for side −1; and its derivative in θ."""
        if not 0 <= value <= self.largest:
            return (0.0 if (value < 0) == (side > 0) else -math.inf), 0.0
        if value == (0 if side > 0 else self.largest):
            return 0.0, 0.0
        centred = self._around(value)
        if (theta - centred.theta) * side <= 0:
            return self._decaying_tail(centred, value, side, theta)
        other, slope = self._decaying_tail(centred, value - side, -side, theta)
        return math.log1p(-math.exp(other)), slope * math.exp(other) / math.expm1(other)

    def log_split(self, value: int) -> tuple[float, float, float]:
        """log P(S < value), log P(S = value) and log P(S > value) at θ = 0."""
        below, above = (self.log_tail(value + side, side, 0.0)[0] for side in (-1, 1))
        return below, float(self.log_chance(value)), above

    def _decaying_tail(
        self, centred: _Centred, value: int, side: int, theta: float
    ) -> tuple[float, float]:
        chances = centred.chances[value - centred.first :: side]
        offsets = side * np.arange(len(chances), dtype=float)
        terms = chances * np.exp((theta - centred.theta) * offsets)
        slope = float((offsets * terms).sum() / terms.sum()) - self.gap(theta, value)[0]
        return float(self._carried(centred, value, theta)) + math.log(terms.sum()), slope


def _convolved(one: Terms, other: Terms) -> Terms:
    deadline.check()
    if len(one[1]) * len(other[1]) < _LONGEST_DIRECT_PRODUCT:
        chances, noise = np.convolve(one[1], other[1]), 1e-24
    else:
        from scipy import fft

        length = len(one[1]) + len(other[1]) - 1
        padded = fft.next_fast_len(length, real=True)
        spectrum = fft.rfft(one[1], padded) * fft.rfft(other[1], padded)
        chances, noise = fft.irfft(spectrum, padded)[:length], 1e-15
    kept = np.flatnonzero(chances > noise * chances.max())
    return one[0] + other[0] + int(kept[0]), np.maximum(chances[kept[0] : kept[-1] + 1], 0)


def _power(terms: Terms, times: int) -> Terms:
    if times == 1:
        return terms
    half = _power(terms, times // 2)
    return _convolved(_convolved(half, half), terms) if times % 2 else _convolved(half, half)
