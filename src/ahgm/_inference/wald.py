"""Wald inference from estimates and their covariance."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.summary import Interval

_UNDERFLOW = 26  # of erfc; past it the asymptotic series is good to 1e-13


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimates, and a root of their covariance. One at infinity has an infinite variance."""

    values: np.ndarray
    root: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The standard errors."""
        finite = np.isfinite(self.values)
        lengths = np.hypot.reduce(self.root, axis=1, initial=0)
        return np.asarray(np.where(finite, lengths, np.abs(self.values)))

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix."""
        covariance: np.ndarray = self.root @ self.root.T
        lost = np.flatnonzero(~np.isfinite(self.values))
        covariance[lost], covariance[:, lost] = np.nan, np.nan
        covariance[lost, lost] = np.abs(self.values[lost])
        return covariance

    @property
    def log_pvalues(self) -> np.ndarray:
        """Of the two-sided tests of 0; NaN for an estimate that is not finite, or cannot vary."""
        with np.errstate(invalid="ignore"):
            ratios = np.abs(self.values) / self.errors / math.sqrt(2)
        return np.array(list(map(_log_erfc, ratios.tolist())))

    @property
    def pvalues(self) -> np.ndarray:
        """The p-values themselves."""
        return np.asarray(np.exp(self.log_pvalues))

    def interval(self, confidence_level: Any) -> Interval:
        """The intervals."""
        quantile = -NormalDist().inv_cdf(float(1 - inputs.confidence(confidence_level)) / 2)
        centre = np.where(np.isinf(self.values), 0, self.values)
        return Interval(centre - quantile * self.errors, centre + quantile * self.errors)


def _log_erfc(x: float) -> float:
    if x < _UNDERFLOW:
        return math.log(math.erfc(x))
    y = 1 / (2 * x * x)
    series = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y)))
    return -x * x - math.log(x * math.sqrt(math.pi)) + math.log(series)
