"""Exact inference on θ from the laws of an integer statistic T under the tilts e^{θT}.

The estimate solves E_θ T = t for the observed t. A limit of an interval is the θ at which the tail
from t has the probability asked for, as in the intervals of Clopper and Pearson and of Cornfield.
So the p-value that doubles the smaller tail agrees with the interval. A side is 1 for the large
values of T and −1 for the small ones, and a tail (value, side) is that value and all further out.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ahgm._base import inputs
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._partial_sums.shifting.roots import rising_root

ALTERNATIVES = ("two-sided", "less", "greater")
_MOST_REFINEMENTS = 60  # a guard against a loop; a few are the rule
_LEAST_STANDARD_DEVIATION = 0.1  # of T; less would put the first guess of a limit far off


class ExponentialFamily(Protocol):
    """The laws of T for all θ."""

    def is_last(self, value: int, side: int) -> bool:
        """Return whether no value lies further to this side."""

    def gap(self, theta: float, value: int) -> tuple[float, float]:
        """Return E T − value, and its derivative in θ, the variance."""

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """Return log P(this value or one further out), and its derivative in θ."""

    def log_split(self, value: int) -> tuple[float, float, float]:
        """Return log P(T < value), log P(T = value) and log P(T > value) at θ = 0."""

    def theta_for(self, value: int) -> float:
        """Return the θ with E T = value; at an end of the support, one with E T just inside."""

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> "ExponentialFamily":
        """Return itself if the sum of these tails is accurate at θ, or else a version that is."""


class LogPValues(NamedTuple):
    """The logarithms of a p-value, and of the mid-p value, in which ties count half."""

    ordinary: float
    mid: float


def interval_tails(confidence_level: Any, alternative: Any = "two-sided") -> tuple[float, float]:
    """Return the probabilities that an interval leaves below and above itself."""
    inputs.choice(alternative, "alternative", ALTERNATIVES)
    sides = 2 if alternative == "two-sided" else 1
    tail = float((1 - inputs.confidence(confidence_level)) / sides)
    return 0.0 if alternative == "less" else tail, 0.0 if alternative == "greater" else tail


class ExactInference:
    """Estimates, intervals and p-values for θ. The estimates are NaN where T has one value."""

    def __init__(self, family: ExponentialFamily, observed: int) -> None:
        self._family, self._observed = family, observed
        self._is_last = {side: family.is_last(observed, side) for side in (-1, 1)}
        self.is_fixed = all(self._is_last.values())
        self.is_at_an_end = any(self._is_last.values()) and not self.is_fixed

    @property
    def estimate(self) -> float:
        """The conditional maximum likelihood estimate, infinite at an end of the support."""
        if self.is_fixed:
            return math.nan
        if self.is_at_an_end:
            return math.inf if self._is_last[1] else -math.inf
        return self._centring_theta

    @property
    def standard_error(self) -> float:
        """The standard error of a finite estimate, from the information there."""
        theta = self._centring_theta  # first, as it may refine the family
        _, variance = self._family.gap(theta, self._observed)
        return 1 / math.sqrt(variance + 1e-300)

    @cached_property
    def median_unbiased(self) -> float:
        """The θ with equal mid-p tails; at an end of the support, the θ with P(T = t) = 1/2."""
        if self.is_fixed:
            return math.nan
        if self.is_at_an_end:
            return self._limit(1 if self._is_last[1] else -1, 0.5)
        upper, lower = (self._observed + 1, 1), (self._observed - 1, -1)

        def log_tail_ratio(family: ExponentialFamily, theta: float) -> tuple[float, float]:
            # P(T > t) = P(T < t), which does not cancel where t holds nearly all the mass.
            log_above, slope_above = family.log_tail(*upper, theta)
            log_below, slope_below = family.log_tail(*lower, theta)
            return log_above - log_below, slope_above - slope_below

        return self._solve_accurately(
            lambda family: rising_root(partial(log_tail_ratio, family), self._centring_theta),
            [upper, lower],
        )

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """Return the limits that leave these probabilities below and above."""
        below, above = tails
        return (
            self._limit(1, below) if below and not self._is_last[-1] else -math.inf,
            self._limit(-1, above) if above and not self._is_last[1] else math.inf,
        )

    def log_pvalues(self, alternative: str) -> LogPValues:
        """Return the test of θ = 0. A two-sided one doubles the smaller tail."""
        log_below, log_at, log_above = -math.inf, 0.0, -math.inf
        if not self.is_fixed:
            log_below, log_at, log_above = self._family.log_split(self._observed)
        tails = {"less": [log_below], "greater": [log_above], "two-sided": [log_below, log_above]}
        log_beyond, sides = min(tails[alternative]), len(tails[alternative])
        ordinary, mid = np.logaddexp(log_beyond, [log_at, log_at - math.log(2)]) + math.log(sides)
        return LogPValues(min(0.0, float(ordinary)), min(0.0, float(mid)))

    @cached_property
    def _centring_theta(self) -> float:
        """The θ whose mean is the observed value, or just inside it at an end of the support."""
        beyond = [(self._observed + side, side) for side in (-1, 1) if not self._is_last[side]]
        return self._solve_accurately(lambda family: family.theta_for(self._observed), beyond)

    def _limit(self, side: int, probability: float) -> float:
        """Return the θ at which the tail from the observed value has this probability."""
        value, centring_theta = self._observed, self._centring_theta
        if probability > 0.5:  # its complement is the one that floats resolve
            value, side, probability = value - side, -side, 1 - probability

        def solve(family: ExponentialFamily) -> float:
            def log_tail_over_target(theta: float) -> tuple[float, float]:
                log_tail, slope = family.log_tail(value, side, theta)
                return side * (log_tail - math.log(probability)), side * slope  # rises with θ

            # The search starts at Wald's limit, the estimate ∓ z / sd(T). A rough normal quantile z
            # will do: √(−log p) is 1.92 at p = 0.025, where the true one is 1.96.
            _, variance = family.gap(centring_theta, value)
            standard_deviation = max(math.sqrt(variance), _LEAST_STANDARD_DEVIATION)
            z = math.sqrt(-math.log(probability))
            return rising_root(log_tail_over_target, centring_theta - side * z / standard_deviation)

        return self._solve_accurately(solve, [(value, side)])

    def _solve_accurately(
        self, solve: Callable[[ExponentialFamily], float], tails: list[tuple[int, int]]
    ) -> float:
        """Return the θ that `solve` finds, refining the family until it is accurate there."""
        family = self._family
        for _ in range(_MOST_REFINEMENTS):
            theta, solved_family = solve(family), family
            for tail in tails:
                self._family = family = family.refined(theta, [tail])
            if family is solved_family:
                return theta
        raise AccuracyError("the estimate did not converge")
