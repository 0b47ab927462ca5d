"""The law of S, the sum of the first cells of 2×2 tables with the common log odds ratio θ.

Each first cell has Fisher's noncentral hypergeometric law, and S their convolution. Within a
stratum the terms (the weights of its tables) follow from the ratios of neighbours, outward from the
mode, for ten standard deviations. A tiny P_θ(S = s) is read under the θ′ that centres S on s, and
multiplied by the likelihood ratio e^{(θ − θ′)s} Z(θ′) / Z(θ). So nothing underflows.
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
from ahgm._base.budget import Cost
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.roots import rising_root
from ahgm._poisson.log_pmf import log_factorial

_DEVIATIONS_KEPT = 10.5  # a normal density has fallen by 1e-24 there
_EXTRA_TERMS_KEPT = 25  # for small counts, whose tails are longer than normal
_LONGEST_DIRECT_PRODUCT = 4e6  # multiplications; a longer convolution goes by FFT
_DIRECT_FLOOR, _FFT_NOISE = 1e-24, 1e-15  # smaller shares of a convolution's peak are dropped
_TRUSTED_SHARE = 1e-2  # of the peak; a smaller probability has lost digits to that noise
_TILTS_REMEMBERED = 4  # a root search returns only to its latest points
_BYTES_PER_TERM = 200


def strata_cost(ranges: list[int]) -> Cost:
    """Return the cost of all inference on distinct strata whose first cells have these ranges."""
    # A first cell with the range n typically has a standard deviation of 0.4 √n; ±10 are kept.
    terms = sum(2 * _EXTRA_TERMS_KEPT + 8 * math.sqrt(n) for n in ranges)
    return Cost(costs.STRATUM_TERM * terms + costs.STRATUM * len(ranges), _BYTES_PER_TERM * terms)


class _Terms(NamedTuple):
    """The weights of consecutive values, from `first` on."""

    first: int
    weights: np.ndarray


class FourfoldMargins(NamedTuple):
    """The 2×2 tables with the diagonal j, j + p and the other cells n − j, n − j + q.

    The table j, for 0 ≤ j ≤ n, has the weight e^{θj} over the factorials of its cells.
    """

    n: int
    p: int
    q: int

    @classmethod
    def of(cls, a: int, b: int, c: int, d: int) -> "FourfoldMargins":
        """Return the margins of the table [[a, b], [c, d]], which is the table j = min(a, d)."""
        return cls(min(a, d) + min(b, c), abs(a - d), abs(b - c))

    def cells(self, j: int) -> tuple[int, int, int, int]:
        return j, j + self.p, self.n - j, self.n - j + self.q

    def terms_around_mode(self, theta: float) -> tuple[int, _Terms]:
        """Return the mode, and the weights that matter, as multiples of the mode's."""
        n, p, q = self
        mode, high = 0, n  # bisect for the first j that weighs at least as much as j + 1
        while mode < high:
            j = (mode + high) // 2
            rises = math.log((n - j) * (n - j + q) / ((j + 1) * (j + 1 + p))) + theta > 0
            mode, high = (j + 1, high) if rises else (mode, j)
        inverse_variance = sum(1 / (count + 1) for count in self.cells(mode))
        radius = int(_DEVIATIONS_KEPT / math.sqrt(inverse_variance)) + _EXTRA_TERMS_KEPT
        first, last = max(0, mode - radius), min(n, mode + radius)
        js = np.arange(first, last, dtype=float)
        log_ratios = np.log((n - js) / (js + 1) * ((n + q - js) / (js + 1 + p))) + theta
        before, after = log_ratios[: mode - first], log_ratios[mode - first :]
        log_weights = np.concatenate((-np.cumsum(before[::-1])[::-1], [0], np.cumsum(after)))
        return mode, _Terms(first, np.exp(log_weights))


class _TiltedStratum(NamedTuple):
    margins: FourfoldMargins
    copies: int
    mode: int
    terms: _Terms


class _TiltedStrata:
    """All strata at one θ. E S = `mode_sum` + `mean_offset`; one float would lose digits."""

    def __init__(self, copies_of: Counter[FourfoldMargins], theta: float) -> None:
        self.theta = theta
        self.strata: list[_TiltedStratum] = []
        self.mode_sum, self.mean_offset, self.variance = 0, 0.0, 0.0
        for margins, copies in copies_of.items():
            deadline.check()
            mode, terms = margins.terms_around_mode(theta)
            self.strata.append(_TiltedStratum(margins, copies, mode, terms))
            first, weights = terms
            offsets = np.arange(first - mode, first - mode + len(weights), dtype=float)
            total = weights.sum()
            mean = float((offsets * weights).sum() / total)
            self.mode_sum += copies * mode
            self.mean_offset += copies * mean
            self.variance += copies * float(((offsets - mean) ** 2 * weights).sum() / total)

    def log_normalizer(self) -> mpfr:
        """Return the logarithm of the total weight of all tables."""
        total = mpfr(0)
        with precise():
            for margins, copies, mode, terms in self.strata:
                deadline.check()
                total += copies * (math.log(terms.weights.sum()) - _log_factorials(margins, mode))
            return total + mpfr(self.theta) * self.mode_sum


@dataclass(frozen=True)
class _CentredLaw:
    """The probabilities of S under one θ, from the value `first` on."""

    theta: float
    log_normalizer: mpfr
    first: int
    probabilities: np.ndarray

    def is_accurate_at(self, value: int) -> bool:
        index, probabilities = value - self.first, self.probabilities
        is_inside = 0 <= index < len(probabilities)
        return is_inside and probabilities[index] > _TRUSTED_SHARE * probabilities.max()


class FirstCellsLaw:
    """The `ExponentialFamily` of S, which is counted from its least value up to `largest`."""

    def __init__(self, strata: Iterable[FourfoldMargins]) -> None:
        self.copies_of = Counter(margins for margins in strata if margins.n)
        self.largest = sum(margins.n * copies for margins, copies in self.copies_of.items())
        # The lists are replaced, never changed, since threads may share a result.
        self._centred_laws: list[_CentredLaw] = []
        self._latest_tilts: list[_TiltedStrata] = []
        self._log_normalizers: dict[float, mpfr] = {}

    def is_last(self, value: int, side: int) -> bool:
        return value == (self.largest if side > 0 else 0)

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> "FirstCellsLaw":
        """Return itself, since every tail is accurate as it is."""
        return self

    def gap(self, theta: float, value: float) -> tuple[float, float]:
        """Return E S − value, and its derivative in θ, the variance."""
        tilted = self._tilted(theta)
        return tilted.mode_sum - value + tilted.mean_offset, tilted.variance

    def theta_for(self, value: int) -> float:
        """Return the θ with E S = value; at either end of the range, half a count inside."""
        target = min(max(value, 0.5), self.largest - 0.5)
        share = target / self.largest
        guess = 0.0  # the mean sample log odds ratio, with each stratum at that share of its range
        for (n, p, q), copies in self.copies_of.items():
            j = share * n
            odds_ratio = (j + 0.5) * (j + p + 0.5) / ((n - j + 0.5) * (n - j + q + 0.5))
            guess += math.log(odds_ratio) * n * copies / self.largest
        return rising_root(lambda theta: self.gap(theta, target), guess)

    def log_null_probability(self, value: int) -> mpfr:
        """Return log P(S = value) at θ = 0."""
        centred = self._law_around(value)
        log_centred = math.log(centred.probabilities[value - centred.first])
        with precise():
            return self._log_likelihood_ratio(centred, value, 0.0) + log_centred

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """Return log P_θ(S ≥ value) for side 1, or of S ≤ value for −1; and its slope in θ."""
        if not 0 <= value <= self.largest:
            return (0.0 if (value < 0) == (side > 0) else -math.inf), 0.0
        if self.is_last(value, -side):
            return 0.0, 0.0
        centred = self._law_around(value)
        if (theta - centred.theta) * side <= 0:
            return self._decaying_tail(centred, value, side, theta)
        # This θ would magnify the tail's dropped terms, so take 1 − the opposite tail.
        log_rest, slope = self._decaying_tail(centred, value - side, -side, theta)
        return math.log1p(-math.exp(log_rest)), slope * math.exp(log_rest) / math.expm1(log_rest)

    def log_split(self, value: int) -> tuple[float, float, float]:
        """Return log P(S < value), log P(S = value) and log P(S > value) at θ = 0."""
        below, above = (self.log_tail(value + side, side, 0.0)[0] for side in (-1, 1))
        return below, float(self.log_null_probability(value)), above

    def _decaying_tail(
        self, centred: _CentredLaw, value: int, side: int, theta: float
    ) -> tuple[float, float]:
        """Return `log_tail` for a θ under which the tail falls faster than in the centred law.

        The tail from v is P_θ(v) / P_θ′(v) × Σ P_θ′(s) e^{(θ − θ′)(s − v)}, with θ′ centred.
        """
        probabilities = centred.probabilities[value - centred.first :: side]
        offsets = side * np.arange(len(probabilities), dtype=float)
        terms = probabilities * np.exp((theta - centred.theta) * offsets)
        mean_less_value, _ = self.gap(theta, value)
        slope = float((offsets * terms).sum() / terms.sum()) - mean_less_value  # E(S | tail) − E S
        log_ratio = float(self._log_likelihood_ratio(centred, value, theta))
        return log_ratio + math.log(terms.sum()), slope

    def _log_likelihood_ratio(self, centred: _CentredLaw, value: int, theta: float) -> mpfr:
        """Return log(P(S = value) under θ / the same under the centred law)."""
        with precise():
            tilt = (mpfr(theta) - centred.theta) * value
            return centred.log_normalizer - self._log_normalizer(theta) + tilt

    def _law_around(self, value: int) -> _CentredLaw:
        """Return a law of S that is accurate at the value: an earlier one, or one centred on it."""
        for centred in self._centred_laws:
            if centred.is_accurate_at(value):
                return centred
        tilted = self._tilted(self.theta_for(value))
        factors = deque(
            _convolution_power(_Terms(first, weights / weights.sum()), copies)
            for _, copies, _, (first, weights) in tilted.strata
        )
        while len(factors) > 1:
            factors.append(_convolve(factors.popleft(), factors.popleft()))
        centred = _CentredLaw(tilted.theta, self._log_normalizer(tilted.theta), *factors[0])
        self._centred_laws = [*self._centred_laws, centred]
        return centred

    def _tilted(self, theta: float) -> _TiltedStrata:
        for tilted in self._latest_tilts:
            if tilted.theta == theta:
                return tilted
        tilted = _TiltedStrata(self.copies_of, theta)
        self._latest_tilts = [tilted, *self._latest_tilts][:_TILTS_REMEMBERED]
        return tilted

    def _log_normalizer(self, theta: float) -> mpfr:
        if theta not in self._log_normalizers:
            self._log_normalizers[theta] = self._tilted(theta).log_normalizer()
        return self._log_normalizers[theta]


@lru_cache(maxsize=4096)
def _log_factorials(margins: FourfoldMargins, j: int) -> mpfr:
    return sum(map(log_factorial, margins.cells(j)), mpfr(0))


def _convolve(left: _Terms, right: _Terms) -> _Terms:
    """Return the law of the sum of two independent counts, without its negligible ends."""
    deadline.check()
    if len(left.weights) * len(right.weights) < _LONGEST_DIRECT_PRODUCT:
        weights, floor = np.convolve(left.weights, right.weights), _DIRECT_FLOOR
    else:
        from scipy import fft

        length = len(left.weights) + len(right.weights) - 1
        padded = fft.next_fast_len(length, real=True)
        spectrum = fft.rfft(left.weights, padded) * fft.rfft(right.weights, padded)
        weights, floor = fft.irfft(spectrum, padded)[:length], _FFT_NOISE
    low, high = np.flatnonzero(weights > floor * weights.max())[[0, -1]].tolist()
    return _Terms(left.first + right.first + low, np.maximum(weights[low : high + 1], 0))


def _convolution_power(terms: _Terms, copies: int) -> _Terms:
    if copies == 1:
        return terms
    half = _convolution_power(terms, copies // 2)
    square = _convolve(half, half)
    return _convolve(square, terms) if copies % 2 else square
