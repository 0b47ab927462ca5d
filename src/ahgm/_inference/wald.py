"""Wald inference: tests and intervals that take estimates to be normal with a known covariance."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ahgm._base.summary import Interval

_ERFC_UNDERFLOWS = 26  # past this its asymptotic series is good to 1e-13


@dataclass(frozen=True, eq=False)
class WaldEstimates:
    """Estimates, and a matrix L whose L L' is their covariance.

    An estimate at infinity has an infinite variance, and an undetermined one, NaN, has NaN.
    """

    values: np.ndarray
    covariance_root: np.ndarray

    @property
    def standard_errors(self) -> np.ndarray:
        """The standard errors, found without squaring so that they cannot overflow."""
        lengths = np.hypot.reduce(self.covariance_root, axis=1, initial=0)
        return np.asarray(np.where(np.isfinite(self.values), lengths, np.abs(self.values)))

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix, with NaN beside the variance of an estimate that is not finite."""
        covariance: np.ndarray = self.covariance_root @ self.covariance_root.T
        not_finite = np.flatnonzero(~np.isfinite(self.values))
        covariance[not_finite] = covariance[:, not_finite] = np.nan
        covariance[not_finite, not_finite] = np.abs(self.values[not_finite])
        return covariance

    def log_pvalues(self, alternative: str = "two-sided") -> np.ndarray:
        """Return log p of each test of 0; NaN for an estimate that is not finite or cannot vary."""
        with np.errstate(invalid="ignore"):
            z = self.values / self.standard_errors
        two_sided = np.array([_log_erfc(abs(score) / math.sqrt(2)) for score in z.tolist()])
        if alternative == "two-sided":
            return two_sided
        smaller_tail = two_sided - math.log(2)
        points_to_alternative = (self.values > 0) == (alternative == "greater")
        larger_tail = np.log1p(-np.exp(smaller_tail))
        return np.asarray(np.where(points_to_alternative, smaller_tail, larger_tail))

    def pvalues(self) -> np.ndarray:
        """Return the two-sided p-values."""
        return np.asarray(np.exp(self.log_pvalues()))

    def interval(self, tails: tuple[float, float]) -> Interval:
        """Return the limits that leave these probabilities below and above."""
        centres, errors = np.where(np.isinf(self.values), 0, self.values), self.standard_errors
        below, above = (-NormalDist().inv_cdf(t) * errors if t else math.inf for t in tails)
        return Interval(centres - below, centres + above)


def _log_erfc(x: float) -> float:
    if x < _ERFC_UNDERFLOWS:
        return math.log(math.erfc(x))
    y = 1 / (2 * x * x)
    series = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y)))
    return -x * x - math.log(x * math.sqrt(math.pi)) + math.log(series)
