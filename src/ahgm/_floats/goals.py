"""What a caller wants of a block, and how far an estimate falls short of it."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.estimate import UNDERFLOW, Bounded, Estimate

DEFAULT_RTOL, LOOSEST_RTOL = 1e-10, 0.1
_SECONDS_BEFORE_CELLS = 0.01
SECONDS_FOR_SMALL_ENTRIES = 2.0


def checked_rtol(value: Any) -> float:
    """A user's relative tolerance."""
    exact = inputs.rational(value, "rtol")
    if not 0 < exact < 1 or not DEFAULT_RTOL <= float(exact) <= LOOSEST_RTOL:
        raise InputError(
            f"rtol is {inputs.shown(value)}; it must be from {DEFAULT_RTOL} to {LOOSEST_RTOL}"
        )
    return float(exact)


def _ratio(error: Any, allowed: Any) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        worst = float(np.max(error / (allowed + UNDERFLOW), initial=0.0))
    return math.inf if math.isnan(worst) else worst


def spreads(cov: Bounded) -> np.ndarray:
    """The standard deviations."""
    return np.asarray(np.sqrt(np.abs(cov.value.diagonal())))


@dataclass(frozen=True)
class Goal:
    """log Z within an absolute tolerance. Goals that are equal share one search."""

    tolerance: float
    order: ClassVar[int] = 0

    @property
    def statistics(self) -> np.ndarray | None:
        """The rows of D, where only the moments of D·U are wanted."""
        return None

    def error_ratio(self, estimate: Estimate) -> float:
        """The error over what is allowed, so at most 1 where the goal is met."""
        return _ratio(estimate.log_z_error, self.tolerance)

    def patience(self, estimate: Estimate, seconds: float) -> float:
        """How long another method may take, after this one fell short in so many seconds."""
        return math.inf


@dataclass(frozen=True)
class Rest(Goal):
    """The other terms over that of a point, to a relative tolerance."""

    point: tuple[int, ...]

    def error_ratio(self, estimate: Estimate) -> float:
        """Infinite unless this point dominates."""
        found = estimate.dominant
        if found is None or tuple(found.point) != self.point:
            return math.inf
        return _ratio(found.error, self.tolerance * found.remainder)

    def patience(self, estimate: Estimate, seconds: float) -> float:
        """Exact values can stand in."""
        return SECONDS_FOR_SMALL_ENTRIES


@dataclass(frozen=True)
class Means(Goal):
    """Each mean to a relative tolerance."""

    order: ClassVar[int] = 1

    def error_ratio(self, estimate: Estimate) -> float:
        """That of the worst cell."""
        mean = estimate.means
        return _ratio(mean.error, self.tolerance * np.maximum(mean.value, 0))

    def doubtful(self, estimate: Estimate) -> np.ndarray:
        """The cells that fall short."""
        mean = estimate.means
        return np.flatnonzero(
            ~(mean.error <= self.tolerance * np.maximum(mean.value, 0) + UNDERFLOW)
        )

    def patience(self, estimate: Estimate, seconds: float) -> float:
        """A doubtful mean can be had as a ratio of two Z."""
        return max(_SECONDS_BEFORE_CELLS, seconds * len(self.doubtful(estimate)))


@dataclass(frozen=True)
class Covariance(Goal):
    """Each entry within a tolerance of √(var_i var_j)."""

    order: ClassVar[int] = 2

    def error_ratio(self, estimate: Estimate) -> float:
        """That of the worst entry."""
        spread = spreads(estimate.covariance)
        return _ratio(estimate.covariance.error, self.tolerance * np.outer(spread, spread))


@dataclass(frozen=True)
class Linear(Goal):
    """The moments of D·U, each within a share of its standard deviations."""

    mean_tolerance: float
    cov_tolerance: float
    key: bytes = field(repr=False)
    rows: np.ndarray = field(compare=False, repr=False)
    order: ClassVar[int] = 2

    @classmethod
    def of(cls, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float) -> "Linear":
        """The goal for the rows of D."""
        least = min(mean_tolerance, cov_tolerance)
        return cls(least, mean_tolerance, cov_tolerance, rows.tobytes(), rows)

    @property
    def statistics(self) -> np.ndarray:
        """The rows of D."""
        return self.rows

    def moments(self, estimate: Estimate) -> tuple[Bounded, Bounded]:
        """The mean and the covariance of D·U."""
        if estimate.statistics is not None:
            return estimate.statistics
        mean = estimate.means
        centre = Bounded(self.rows @ mean.value, np.abs(self.rows) @ mean.error)
        return centre, estimate.covariance.covariance_of(self.rows)

    def error_ratio(self, estimate: Estimate) -> float:
        """Where D·U cancels, cells at full accuracy are all that can be asked for."""
        mean, cov = self.moments(estimate)
        spread = spreads(cov)
        rounding = DEFAULT_RTOL / 2 * np.abs(self.rows) @ np.abs(estimate.means.value)
        second = _ratio(cov.error, self.cov_tolerance * np.outer(spread, spread))
        if estimate.cov is not None:
            second = min(second, Covariance(DEFAULT_RTOL / 2).error_ratio(estimate))
        return max(_ratio(mean.error, self.mean_tolerance * spread + rounding), second)
