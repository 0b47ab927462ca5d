"""Monomial curves: n draws among points a_i of a line, whose sum is m.

With tilted probabilities p on the points, Z is a multiple of the convolution power p^{*n}(m), the
means are n p_i p^{*(n−1)}(m − a_i) / p^{*n}(m), and so on. Repeated squaring takes the place of the
stages of the shift algorithm, so the work hardly grows with the number of columns. In the code n
is `draws` and m is `total`, and the `order` of a request is that of its highest moment.
"""

import copy
import math
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.precision import log_abs, precise
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.sums import DEEPEST, kept_no_term
from ahgm._poisson.log_pmf import log_factorial

_LONGEST = 10**7  # for the range of the points and for n; past it, the convolutions take hours
_MOST_ROWS = 4  # a block with more is hardly ever a curve, and is spared the test
_PIECE = 4096  # of a convolution; it stays in the cache
_BISECTIONS = 70  # enough for all the digits of a float


class _ConvolutionPower(NamedTuple):
    """The pmf of the sum of some draws, from `first` on, and a bound on the probability dropped."""

    draws: int
    first: int
    pmf: np.ndarray
    lost: float

    def at(self, sums: np.ndarray) -> np.ndarray:
        """Return the probability of each sum, which is 0 outside the range that is kept."""
        padded = np.concatenate(([0], self.pmf, [0]))
        return np.asarray(padded.take(sums - self.first + 1, mode="clip"))


class MonomialCurve:
    """The plan for a block whose columns lie on a line. Each product drops about e^−depth."""

    def __init__(self, block: Block, points: list[int], draws: int, total: int) -> None:
        self._points, self._draws, self._total = np.array(points), draws, total
        self._width, self.depth = max(points), DEEPEST
        logs, deviations = list(map(log_abs, block.x)), self._points - total / draws
        theta = _centring_tilt(np.array(logs, float), deviations)
        with precise():
            logs = [log + mpfr(theta) * point for log, point in zip(logs, points, strict=True)]
            largest = max(logs)
            weights = [gmpy2.exp(log - largest) for log in logs]
            total_weight = sum(weights)
            self._pmf = np.array([weight / total_weight for weight in weights], float)
            self._log_scale = draws * (largest + gmpy2.log(total_weight)) - log_factorial(draws)
            self._log_scale -= mpfr(theta) * total
        self._sd = math.sqrt(self._pmf @ deviations**2)

    @classmethod
    def of(cls, block: Block) -> "MonomialCurve | None":
        """Return the curve that a block is, or None if it is none."""
        if not 2 <= len(block.rows) <= _MOST_ROWS or len(block.matrix) != 2:
            return None
        xs, ys = block.matrix
        # Column i must be the first column plus points[i] times a primitive direction (p, q).
        offsets = [(x - xs[0], y - ys[0]) for x, y in zip(xs, ys, strict=True)]
        p, q = (entry // math.gcd(*offsets[1]) for entry in offsets[1])
        determinant = xs[0] * q - ys[0] * p
        if not determinant or any(x * q != y * p for x, y in offsets):
            return None
        points = [x // p if p else y // q for x, y in offsets]
        # Cramer's rule solves β = draws · (first column) + total · (p, q).
        draws = (block.beta[0] * q - block.beta[1] * p) // determinant
        total = (xs[0] * block.beta[1] - ys[0] * block.beta[0]) // determinant
        least = min(points)
        if max(points) - least > _LONGEST or not 2 < draws <= _LONGEST:
            return None
        return cls(block, [point - least for point in points], draws, total - draws * least)

    def at_depth(self, depth: float) -> "MonomialCurve":
        """Return the same plan at another depth."""
        curve = copy.copy(self)
        curve.depth = min(DEEPEST, depth)
        return curve

    def cost(self, order: int) -> Cost:
        """Return the estimated cost of `estimate`."""
        width, total, draws, depth = self._width, self._total, self._draws, self.depth
        likely_sums = 2 * math.sqrt(depth * draws) * self._sd + depth * self._sd + width
        length = min(likely_sums, total + 1.0, draws * width - total + 1.0)
        products = length * (length + min(length, 2.0 * width) * (2 + math.log2(draws)))
        entries = len(self._points) ** max(order, 1)
        seconds = products * costs.PRODUCT + entries * 3 * costs.ARC + 10 * costs.STAGE
        return Cost(seconds, 60 * length + 60 * entries)

    def _convolve(self, left: _ConvolutionPower, right: _ConvolutionPower) -> _ConvolutionPower:
        """Return the law of the sum, over the values from which the other draws can reach m."""
        draws, first = left.draws + right.draws, left.first + right.first
        last = first + len(left.pmf) + len(right.pmf) - 2
        low = max(first, self._total - (self._draws - draws) * self._width)
        pmf = np.zeros(max(0, min(last, self._total) - low + 1))
        for piece_start in range(0, len(left.pmf), _PIECE):
            piece = left.pmf[piece_start : piece_start + _PIECE]
            for out_start in range(0, len(pmf), 8 * _PIECE):
                deadline.check()
                out = pmf[out_start : out_start + 8 * _PIECE]
                partner = low + out_start - left.first - piece_start  # takes piece[0] to out[0]
                partners = right.at(np.arange(partner - len(piece) + 1, partner + len(out)))
                if len(support := np.flatnonzero(partners)):
                    begin, end = max(0, support[0] - len(piece) + 1), min(len(out), support[-1] + 1)
                    partners = partners[begin : end + len(piece) - 1]
                    out[begin:end] += np.convolve(partners, piece, "valid")
        kept = np.flatnonzero(pmf > math.exp(-self.depth) / (len(pmf) + 1))
        if not len(kept):
            raise kept_no_term()
        lost = left.lost + right.lost + float(pmf[: kept[0]].sum() + pmf[kept[-1] + 1 :].sum())
        return _ConvolutionPower(draws, low + int(kept[0]), pmf[kept[0] : kept[-1] + 1], lost)

    def estimate(self, order: int) -> Estimate:
        """Return log Z and the means, and at order 2 the covariance."""
        points, draws, total, pmf = self._points, self._draws, self._total, self._pmf
        power = one_draw = _ConvolutionPower(1, 0, np.bincount(points, pmf), 0.0)
        for digit in bin(draws - 2)[3:]:
            power = self._convolve(power, power)
            if digit == "1":
                power = self._convolve(one_draw, power)
        all_but_two, all_but_one = power, self._convolve(one_draw, power)
        joint = pmf * all_but_one.at(total - points)  # of the first draw, and the sum being m
        lost = all_but_one.lost + 1e-305  # with what underflows
        if not (probability := float(joint.sum())) > 1e-200:
            raise kept_no_term()
        # The rounding of each draw's probabilities is repeated in all of them.
        error = ROUNDING * (2 * draws + 20 * math.log2(draws)) + lost / probability
        with precise():
            log_z = self._log_scale + math.log(probability)
        means = draws * joint / probability
        possible_pmf = pmf * ((points <= total) & (total - points <= (draws - 1) * self._width))
        mean = Bounded(means, 2 * error * means + draws * possible_pmf * lost / probability)
        if order < 2:
            return Estimate(log_z, error, mean)
        pair_weights = np.outer(possible_pmf, possible_pmf) * (draws * (draws - 1) / probability)
        rest_pmf = all_but_two.at(total - points - points[:, None])
        second_moments = pair_weights * rest_pmf + np.diag(means)
        errors = 2 * error * second_moments + pair_weights * lost + np.diag(mean.error)
        from_means = np.outer(means, mean.error)
        cov = Bounded(second_moments - np.outer(means, means), errors + from_means + from_means.T)
        return Estimate(log_z, error, mean, cov)


def _centring_tilt(log_weights: np.ndarray, deviations: np.ndarray) -> float:
    """Return the θ that gives the deviations a mean of 0 under the weights times e^{θ·deviation}.

    It is found by bisection within bounds, since at an end of the curve it would be infinite.
    """
    high = np.ptp(log_weights) + 50
    low = -high
    for _ in range(_BISECTIONS):
        theta = float(low + high) / 2
        tilted = log_weights + theta * deviations
        if np.exp(tilted - tilted.max()) @ deviations > 0:
            high = theta
        else:
            low = theta
    return theta
