"""From the law of an integer statistic T under the tilts e^{θT} to inference on θ.

The estimate solves E_θ T = t. A limit of an interval is the θ at which a tail from t has the
probability asked for, so the p-value that doubles the smaller tail agrees with the interval.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ahgm._base import inputs
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._partial_sums.shifting.roots import rising_root

ALTERNATIVES = ("two-sided", "less", "greater")
_LOG_HALF = math.log(0.5)
_MOST_REFINEMENTS = 60


class Family(Protocol):
    """The laws of T. A side is 1 for large values and −1 for small ones."""

    def is_last(self, value: int, side: int) -> bool:
        """Whether no value lies further to this side."""

    def gap(self, theta: float, value: int) -> tuple[float, float]:
        """E T − value, and its derivative in θ."""

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """log of the probability of this value or one further out, and its derivative in θ."""

    def log_split(self, value: int) -> tuple[float, float, float]:
        """log P(T < value), log P(T = value) and log P(T > value) at θ = 0."""

    def theta_for(self, value: int) -> float:
        """The θ with E T = value; at an end of the support, one with E T just inside."""

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> "Family":
        """Itself if the sum of these tails is accurate at θ, or else a version in which it is."""


def tails_of(confidence_level: Any, alternative: Any) -> tuple[float, float]:
    """The probabilities that an interval leaves below and above itself."""
    sides = inputs.choice(alternative, "alternative", ALTERNATIVES)
    tail = float((1 - inputs.confidence(confidence_level)) / (2 if sides == "two-sided" else 1))
    return tail * (sides != "less"), tail * (sides != "greater")


class Inference:
    """Estimates, intervals and p-values for θ. The estimates are NaN where T has one value."""

    def __init__(self, family: Family, observed: int) -> None:
        self._family, self._observed = family, observed
        self._is_last = {side: family.is_last(observed, side) for side in (-1, 1)}
        self.is_fixed = all(self._is_last.values())
        self.is_at_an_end = any(self._is_last.values()) and not self.is_fixed

    def _settled(self, solve: Callable[[Family], float], tails: list[tuple[int, int]]) -> float:
        """A θ at which each of these tails is accurate."""
        family = self._family
        for _ in range(_MOST_REFINEMENTS):
            theta, used = solve(family), family
            for tail in tails:
                self._family = family = family.refined(theta, [tail])
            if family is used:
                return theta
        raise AccuracyError("the estimate did not converge")

    @cached_property
    def _centre(self) -> float:
        beyond = [(self._observed + side, side) for side in (-1, 1) if not self._is_last[side]]
        return self._settled(lambda family: family.theta_for(self._observed), beyond)

    @property
    def estimate(self) -> float:
        """The conditional maximum likelihood estimate, infinite at an end of the support."""
        if self.is_fixed:
            return math.nan
        return math.inf if self._is_last[1] else -math.inf if self._is_last[-1] else self._centre

    @property
    def standard_error(self) -> float:
        """Of a finite estimate, from the information there."""
        centre = self._centre
        return 1 / math.sqrt(self._family.gap(centre, self._observed)[1] + 1e-300)

    @cached_property
    def median_unbiased(self) -> float:
        """Where the mid-p tail is 1/2; at an end of the support, where the observed value is."""
        if self.is_fixed:
            return math.nan
        if self.is_at_an_end:
            return self._limit(1 if self._is_last[1] else -1, 0.5)
        observed = self._observed

        def excess(family: Family, theta: float) -> tuple[float, float]:
            # P(T > t) = P(T < t), which does not cancel where t holds nearly all the mass.
            (above, rise), (below, fall) = (
                family.log_tail(observed + side, side, theta) for side in (1, -1)
            )
            return above - below, rise - fall

        return self._settled(
            lambda family: rising_root(lambda theta: excess(family, theta), self._centre),
            [(observed + 1, 1), (observed - 1, -1)],
        )

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """The limits that leave these probabilities below and above."""
        below, above = tails
        return (
            self._limit(1, below) if below and not self._is_last[-1] else -math.inf,
            self._limit(-1, above) if above and not self._is_last[1] else math.inf,
        )

    def _limit(self, side: int, tail: float) -> float:
        value, centre = self._observed, self._centre
        if tail > 0.5:  # its complement is the one that floats resolve
            value, side, tail = value - side, -side, 1 - tail

        def solve(family: Family) -> float:
            def excess(theta: float) -> tuple[float, float]:
                log_tail, slope = family.log_tail(value, side, theta)
                return side * (log_tail - math.log(tail)), side * slope

            spread = math.sqrt(family.gap(centre, value)[1])
            return rising_root(
                excess, centre - side * math.sqrt(-math.log(tail)) / max(spread, 0.1)
            )

        return self._settled(solve, [(value, side)])

    def log_pvalues(self, alternative: str) -> tuple[float, float]:
        """log of the p-value of θ = 0, and of the mid-p value. Two sides double the smaller."""
        below, at, above = -math.inf, 0.0, -math.inf
        if not self.is_fixed:
            below, at, above = self._family.log_split(self._observed)
        sides = {"less": [below], "greater": [above], "two-sided": [below, above]}[alternative]
        whole, mid = np.logaddexp(min(sides), [at, at + _LOG_HALF]) + math.log(len(sides))
        return min(0.0, float(whole)), min(0.0, float(mid))
