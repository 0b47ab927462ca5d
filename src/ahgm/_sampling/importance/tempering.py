"""Laws that are wider than the null law, and their means on the fibre.

A cell's tempered weight is exp(−α · deviance − γ · remainder): α = γ = 1 is Poisson, and
α = γ = 0 is flat. Tilted to the mean μ it is a law on all counts, the cell's site. Sites whose
means lie in the fibre and minimise the free energy approximate the tempered law on the fibre.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ahgm._base import deadline
from ahgm._poisson import log_pmf
from ahgm._sampling.importance.null import Null, remainder

LEAST_MEAN = 1e-9
_POINTS = 192
_GOLDEN = (math.sqrt(5) - 1) / 2


class Family:
    """The sites exp(−α · deviance(u; μ) − γ · remainder(u) + κ · (u − μ)) / z, tabulated by μ."""

    def __init__(self, alpha: float, gamma: float, largest: float) -> None:
        self.alpha, self.gamma = alpha, gamma
        self._skew = self._tilt_more = 0.0
        self._grid = np.arange(-21, math.log(largest) + 0.7, 0.35)
        means = np.exp(self._grid)[:, None]
        spread = np.sqrt(self._rough_variance(means))
        low = np.floor(np.maximum(means - 8 * spread, 0))
        stride = np.ceil((means + 10 * spread + 14 * spread**2 / means - low) / _POINTS)
        counts = low + stride * np.arange(_POINTS) + stride // 2
        gaps = counts - means
        logs = -alpha * log_pmf.deviance(counts, means) - gamma * remainder(counts)
        unit = np.log1p(1 / means)
        tilt = (alpha - 1) * unit + (gamma - alpha) / (1 + 2 * means) ** 0.5 / (1 + means) ** 0.5
        for _ in range(5):
            weights = np.exp(logs + tilt * gaps)
            total = weights.sum(axis=1, keepdims=True)
            shift, square = ((weights * gaps**n).sum(axis=1, keepdims=True) / total for n in (1, 2))
            variance = square - shift**2
            tilt = tilt - np.clip(shift / variance, -0.3 * unit - 1 / spread / 9, 1 / spread)
        # What is tabulated varies slowly, and is constant for very small means.
        self._tilt = ((tilt - (alpha - 1) * unit) * (1 + means))[:, 0]
        self._variance = (variance / spread**2)[:, 0]
        self._log_z = (np.log(total * stride) - self._rough_log_z(means))[:, 0]

    def skewed(self, cap: float) -> "Family":
        """With weights that are tilted by X² itself, as far as that changes each log by `cap`.

        The full tilt has no finite sum. The sites stay those of the deviance, as rough guides.
        """
        skewed = copy.copy(self)
        skewed._skew = cap
        return skewed

    def tilted(self, more: float) -> "Family":
        """With weights that are multiplied by exp(more · statistic), and the same sites."""
        tilted = copy.copy(self)
        tilted._tilt_more = more
        return tilted

    def log_weights(self, null: Null, counts: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """The tempered weights of counts, with a row for each of some cells."""
        deviances, remainders = null.split(counts, cells)
        logs = -self.alpha * deviances - self.gamma * remainders
        if self._skew:
            gains = (1 - self.alpha) * (null.scores(counts, cells) - deviances)
            logs += np.clip(gains, -self._skew, self._skew)
        if self._tilt_more:
            logs += self._tilt_more * null.scores(counts, cells)
        return np.asarray(logs)

    def _rough_variance(self, means: np.ndarray) -> np.ndarray:
        return np.asarray(means * (1 + means) / (1 + self.alpha * means))

    def _rough_log_z(self, means: np.ndarray) -> np.ndarray:
        return np.asarray((1 - self.alpha) * np.log1p(means))

    def _at(self, table: np.ndarray, means: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(np.log(means), self._grid, table))

    def variance(self, means: np.ndarray) -> np.ndarray:
        """Of the sites with these means."""
        return np.asarray(self._rough_variance(means) * self._at(self._variance, means))

    def slope(self, means: np.ndarray, null: Null) -> np.ndarray:
        """The gradient of `energy`."""
        tilt = self._at(self._tilt, means) / (1 + means) + (self.alpha - 1) * np.log1p(1 / means)
        return np.asarray(self.alpha * (np.log(means) - null.logs) + tilt)

    def energy(self, means: np.ndarray, null: Null) -> np.ndarray:
        """A site is the tempered weight times exp(energy + slope · (u − μ))."""
        deviances = log_pmf.deviance(means, null.means, null.logs)
        log_z = self._rough_log_z(means) + self._at(self._log_z, means)
        return np.asarray(self.alpha * deviances - log_z)


def advanced(means: np.ndarray, step: np.ndarray) -> np.ndarray:
    """means + step, but with a fall of over a half taken on the logarithmic scale."""
    ratio = step / means
    factor = np.where(ratio > -0.5, 1 + ratio, 0.5 * np.exp(np.clip(ratio + 0.5, -1.5, 0)))
    return np.asarray(np.maximum(means * factor, LEAST_MEAN))


def centre(null: Null, family: Family, start: np.ndarray) -> tuple[np.ndarray, float]:
    """The means of least free energy, and about the log of the fibre's tempered weight."""
    means = np.maximum(start, LEAST_MEAN)
    for _ in range(40):
        deadline.check()
        variances = family.variance(means)
        downhill = -variances * family.slope(means, null)
        (step,), spread = null.equations.mended(downhill[None], null.observed - means, variances)
        means = advanced(means, step)
        if (step**2 / variances).sum() < 1e-3:
            break
    return means, float(-family.energy(means, null).sum() - spread / 2)


def tempered_to(null: Null, statistic: str, level: float) -> tuple[Family, np.ndarray]:
    """The family under which a statistic is typically at a level, and its centre.

    That α minimises Chernoff's bound. It is next to 0 if even uniform tables fall short.
    """
    found: dict[float, tuple[float, Family, np.ndarray]] = {}
    means = null.means

    def chernoff(log_alpha: float) -> float:
        nonlocal means
        if log_alpha not in found:
            alpha = math.exp(log_alpha)
            family = Family(alpha, alpha if statistic == "probability" else 1.0, null.largest)
            means, log_weight = centre(null, family, means)
            found[log_alpha] = log_weight + alpha * level, family, means
        return found[log_alpha][0]

    least = math.log(min(null.freedom / 2 / (level + 1), 1) / 200)
    golden_section(chernoff, least, 0.0, 0.3 / math.sqrt(null.freedom))
    return min(found.values(), key=lambda entry: entry[0])[1:]


def golden_section(function: Callable[[float], float], low: float, high: float, by: float) -> None:
    """Evaluate a function ever closer to its minimum. SciPy's takes longer to import."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    while high - low > by:
        if function(left) < function(right):
            high, right, left = right, left, right - _GOLDEN * (right - low)
        else:
            low, left, right = left, right, left + _GOLDEN * (high - left)


def widened(null: Null, factor: float) -> Family:
    """The family whose variances are on average this multiple of Poisson's."""
    alphas = np.geomspace(1e-3 / factor, 1, 400)
    means = np.quantile(null.means, np.linspace(0.01, 0.99, 50))[:, None]
    factors = ((1 + means) / (1 + alphas * means)).mean(axis=0)
    alpha = float(np.interp(-factor, -factors, alphas))
    return Family(alpha, alpha, null.largest)
