"""Monomial curves: n draws among points a_i of a line, whose sum is m.

With tilted probabilities p on the points, Z is a multiple of p^{*n}(m), the means are
n p_i p^{*(n−1)}(m − a_i) / p^{*n}(m), and so on. Repeated squaring takes the place of the stages,
so the work hardly grows with the number of columns.
"""

import math
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.precision import log_abs, precise
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting import costs
from ahgm._poisson.log_pmf import log_factorial

_LONGEST = 10**7
_MOST_ROWS = 4
_PIECE = 4096  # of a convolution; it stays in the cache


class _Power(NamedTuple):
    """The law of the sum of some draws, from `first` on, and a bound on the probability dropped."""

    draws: int
    first: int
    chances: np.ndarray
    lost: float

    def at(self, sums: np.ndarray) -> np.ndarray:
        padded = np.concatenate(([0], self.chances, [0]))
        return np.asarray(padded.take(sums - self.first + 1, mode="clip"))


class Curve:
    """A block whose columns lie on a line."""

    def __init__(self, block: Block, points: list[int], draws: int, total: int) -> None:
        self._points, self._draws, self._total = np.array(points), draws, total
        self._width, logs = max(points), list(map(log_abs, block.x))
        places, floats = self._points - total / draws, np.array(logs, float)
        low, high = -np.ptp(floats) - 50, np.ptp(floats) + 50
        for _ in range(70):
            slope = float(low + high) / 2
            tilted = floats + slope * places
            low, high = (
                (low, slope) if np.exp(tilted - tilted.max()) @ places > 0 else (slope, high)
            )
        with precise():
            terms = [log + mpfr(slope) * point for log, point in zip(logs, points, strict=True)]
            top = max(terms)
            terms = [gmpy2.exp(term - top) for term in terms]
            whole = sum(terms)
            self._chances = np.array([term / whole for term in terms], float)
            self._log_scale = draws * (top + gmpy2.log(whole)) - log_factorial(draws)
            self._log_scale -= mpfr(slope) * total
        self._spread = math.sqrt(self._chances @ places**2)

    @classmethod
    def of(cls, block: Block) -> "Curve | None":
        """The curve that a block is, if any."""
        if not 2 <= len(block.rows) <= _MOST_ROWS or len(block.matrix) != 2:
            return None
        (xs, ys), (b, c) = block.matrix, block.beta
        moves = [(x - xs[0], y - ys[0]) for x, y in zip(xs, ys, strict=True)]
        p, q = (entry // math.gcd(*moves[1]) for entry in moves[1])
        if any(x * q != y * p for x, y in moves) or not (area := xs[0] * q - ys[0] * p):
            return None
        points = [x // p if p else y // q for x, y in moves]
        draws, total, least = (b * q - c * p) // area, (xs[0] * c - ys[0] * b) // area, min(points)
        if max(points) - least > _LONGEST or not 2 < draws <= _LONGEST:
            return None
        return cls(block, [point - least for point in points], draws, total - draws * least)

    def cost(self, depth: float, order: int) -> Cost:
        """The estimated cost of `estimate`."""
        width, total, draws = self._width, self._total, self._draws
        likely = 2 * math.sqrt(depth * draws) * self._spread + depth * self._spread + width
        size = min(likely, total + 1.0, draws * width - total + 1.0)
        products = size * (size + min(size, 2.0 * width) * (2 + math.log2(draws)))
        entries = len(self._points) ** max(order, 1)
        seconds = products * costs.PRODUCT + entries * 3 * costs.ARC + 10 * costs.STAGE
        return Cost(seconds, 60 * size + 60 * entries)

    def _product(self, one: _Power, other: _Power, depth: float) -> _Power:
        """The convolution, where the other draws can still make up the total."""
        draws, first = one.draws + other.draws, one.first + other.first
        last = first + len(one.chances) + len(other.chances) - 2
        low = max(first, self._total - (self._draws - draws) * self._width)
        chances = np.zeros(max(0, min(last, self._total) - low + 1))
        for start in range(0, len(one.chances), _PIECE):
            piece = one.chances[start : start + _PIECE]
            for done in range(0, len(chances), 8 * _PIECE):
                deadline.check()
                part = chances[done : done + 8 * _PIECE]
                top = low + done - one.first - start
                facing = other.at(np.arange(top - len(piece) + 1, top + len(part)))
                if len(own := np.flatnonzero(facing)):
                    begin, end = max(0, own[0] - len(piece) + 1), min(len(part), own[-1] + 1)
                    facing = facing[begin : end + len(piece) - 1]
                    part[begin:end] += np.convolve(facing, piece, "valid")
        kept = np.flatnonzero(chances > math.exp(-depth) / (len(chances) + 1))
        if not len(kept):
            raise AccuracyError("the sum by shifting kept no term")
        dropped = float(chances[: kept[0]].sum() + chances[kept[-1] + 1 :].sum())
        lost = one.lost + other.lost + dropped
        return _Power(draws, low + int(kept[0]), chances[kept[0] : kept[-1] + 1], lost)

    def estimate(self, depth: float, order: int) -> Estimate:
        """The moments up to an order, dropping about e^−depth at each product."""
        points, draws, total, chances = self._points, self._draws, self._total, self._chances
        power = one = _Power(1, 0, np.bincount(points, chances), 0.0)
        for digit in bin(draws - 2)[3:]:
            power = self._product(power, power, depth)
            power = self._product(one, power, depth) if digit == "1" else power
        fewer = self._product(one, power, depth)
        parts, lost = chances * fewer.at(total - points), fewer.lost + 1e-305
        if not (whole := float(parts.sum())) > 1e-200:
            raise AccuracyError("the sum by shifting kept no term")
        # The rounding of each draw's probabilities is repeated in all of them.
        rounding = ROUNDING * (2 * draws + 20 * math.log2(draws))
        with precise():
            log_z, error = self._log_scale + math.log(whole), rounding + lost / whole
        means = draws * parts / whole
        possible = (points <= total) & (total - points <= (draws - 1) * self._width)
        mean = Bounded(means, 2 * error * means + draws * chances * possible * lost / whole)
        if order < 2:
            return Estimate(log_z, error, mean)
        both = np.outer(chances * possible, chances * possible) * (draws * (draws - 1) / whole)
        second = both * power.at(total - points - points[:, None]) + np.diag(means)
        square, missed = np.outer(means, means), np.outer(means, mean.error)
        errors = 2 * error * second + both * lost + np.diag(mean.error) + missed + missed.T
        return Estimate(log_z, error, mean, Bounded(second - square, errors))
