"""The accuracy that a caller wants of a block, and the plans that try to reach it.

A goal's *order* is that of the moments which it needs: 0 for log Z, 1 for means, 2 for covariances.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ahgm._base.estimate import UNDERFLOW, Bounded, Estimate
from ahgm._base.plan import Plan
from ahgm._base.precision import DEFAULT_RTOL

SECONDS_FOR_SMALL_VALUES = 2.0  # what resolving a value that is next to 0 may take
_SECONDS_BEFORE_RATIOS = 0.01  # a method this quick is always tried before ratios of Z


class Attempt(NamedTuple):
    """What running a plan gave: any estimate, and the plans to try if that is not good enough."""

    estimate: Estimate | None
    follow_ups: Sequence["FloatPlan"] = ()


FloatPlan = Plan[Callable[[], Attempt]]


def standard_deviations(cov: Bounded) -> np.ndarray:
    return np.asarray(np.sqrt(np.abs(cov.value.diagonal())))


def _largest_ratio(errors: Any, allowed: Any) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        largest = float(np.max(errors / (allowed + UNDERFLOW), initial=0.0))
    return math.inf if math.isnan(largest) else largest


@dataclass(frozen=True)
class AccuracyGoal:
    """log Z within an absolute tolerance; subclasses ask for other values.

    Goals that compare equal share their work.
    """

    tolerance: float
    order: ClassVar[int] = 0

    @property
    def statistics(self) -> np.ndarray | None:
        """Return the matrix D if only the moments of D·U are wanted, and otherwise None."""
        return None

    def error_ratio(self, estimate: Estimate) -> float:
        """Return the largest ratio of an error to its tolerance; at most 1 meets the goal."""
        return _largest_ratio(estimate.log_z_error, self.tolerance)

    def fallback_seconds(self, estimate: Estimate, seconds: float) -> float:
        """Return how long the caller would need to make up for this estimate in another way.

        The estimate took `seconds` and missed the goal. No slower method is worth trying.
        """
        return math.inf


@dataclass(frozen=True)
class RemainderGoal(AccuracyGoal):
    """The sum of all other terms over that of a dominant point, to a relative tolerance."""

    point: tuple[int, ...]

    def error_ratio(self, estimate: Estimate) -> float:
        dominant = estimate.dominant
        if dominant is None or tuple(dominant.point) != self.point:
            return math.inf
        return _largest_ratio(dominant.error, self.tolerance * dominant.remainder)

    def fallback_seconds(self, estimate: Estimate, seconds: float) -> float:
        return SECONDS_FOR_SMALL_VALUES  # exact values can stand in


@dataclass(frozen=True)
class MeansGoal(AccuracyGoal):
    """Each mean to a relative tolerance."""

    order: ClassVar[int] = 1

    def error_ratio(self, estimate: Estimate) -> float:
        mean = estimate.means
        return _largest_ratio(mean.error, self.tolerance * np.maximum(mean.value, 0))

    def inaccurate_cells(self, estimate: Estimate) -> np.ndarray:
        """Return the indices of the cells whose means miss the tolerance."""
        mean = estimate.means
        allowed = self.tolerance * np.maximum(mean.value, 0) + UNDERFLOW
        return np.flatnonzero(~(mean.error <= allowed))

    def fallback_seconds(self, estimate: Estimate, seconds: float) -> float:
        # Each inaccurate mean can be had as a ratio of two Z.
        return max(_SECONDS_BEFORE_RATIOS, seconds * len(self.inaccurate_cells(estimate)))


@dataclass(frozen=True)
class CovarianceGoal(AccuracyGoal):
    """Each entry of the covariance within a tolerance times √(var_i var_j)."""

    order: ClassVar[int] = 2

    def error_ratio(self, estimate: Estimate) -> float:
        cov = estimate.covariance
        deviations = standard_deviations(cov)
        return _largest_ratio(cov.error, self.tolerance * np.outer(deviations, deviations))


@dataclass(frozen=True)
class StatisticsGoal(AccuracyGoal):
    """The mean and covariance of rows·U, with tolerances relative to its standard deviations."""

    mean_tolerance: float
    cov_tolerance: float
    key: bytes = field(repr=False)  # stands for `rows` in comparisons
    rows: np.ndarray = field(compare=False, repr=False)
    order: ClassVar[int] = 2

    @classmethod
    def of(cls, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float) -> "StatisticsGoal":
        tolerance = min(mean_tolerance, cov_tolerance)
        return cls(tolerance, mean_tolerance, cov_tolerance, rows.tobytes(), rows)

    @property
    def statistics(self) -> np.ndarray:
        return self.rows

    def moments(self, estimate: Estimate) -> tuple[Bounded, Bounded]:
        """Return the mean and the covariance of rows·U."""
        if estimate.statistics is not None:
            return estimate.statistics
        cells = estimate.means
        mean = Bounded(self.rows @ cells.value, np.abs(self.rows) @ cells.error)
        return mean, estimate.covariance.covariance_of(self.rows)

    def error_ratio(self, estimate: Estimate) -> float:
        # Where rows·U cancels, cells at full accuracy are all that can be asked for.
        mean, cov = self.moments(estimate)
        deviations = standard_deviations(cov)
        rounding = DEFAULT_RTOL / 2 * np.abs(self.rows) @ np.abs(estimate.means.value)
        mean_ratio = _largest_ratio(mean.error, self.mean_tolerance * deviations + rounding)
        cov_ratio = _largest_ratio(cov.error, self.cov_tolerance * np.outer(deviations, deviations))
        if estimate.cov is not None:
            cov_ratio = min(cov_ratio, CovarianceGoal(DEFAULT_RTOL / 2).error_ratio(estimate))
        return max(mean_ratio, cov_ratio)
