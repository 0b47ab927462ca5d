"""Laws that are wider than the null law, and their means on the fibre.

A cell's *tempered weight* is exp(−α · deviance − γ · remainder): α = γ = 1 is Poisson, and
α = γ = 0 is flat. Tilted to the mean μ it is a law on all counts, the cell's *site*. The product
of sites whose means lie in the fibre and minimise the free energy is the mean-field approximation
to the tempered law on the fibre. Those means are its *centre*. A site's *free energy* is
F(μ) = α · deviance(μ; m) − log z, for the null mean m and the site's normalizing constant z.
`null_law` defines deviance, remainder and score.
"""

import copy
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._poisson import log_pmf
from ahgm._sampling.importance.null_law import NullLaw, stirling_remainder

LEAST_MEAN = 1e-9  # of a site
_LEAST_LOG_MEAN = -21  # where the grid of means starts, just below LEAST_MEAN
_LOG_MEAN_SPACING = 0.35
_COUNTS_PER_SITE = 192  # evenly spaced, over which its moments are summed
_TILTING_STEPS = 5
_MOST_CENTRING_STEPS = 40
_CONVERGED_SQUARED_STEP = 1e-3  # the squared length of a last step, in standard deviations
_INVERSE_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class TemperedFamily:
    """The sites exp(−α · deviance(u; μ) − γ · remainder(u) + κ · (u − μ)) / z, for all means μ.

    The tilt κ, the variance and log z are tabulated up to the `largest` count. What is stored is
    their departure from rough closed forms, which varies slowly and is constant for small means.
    """

    def __init__(self, alpha: float, gamma: float, largest: float) -> None:
        self.alpha = alpha
        self.gamma = gamma
        self._pearson_cap = 0.0
        self._score_tilt = 0.0
        self._log_mean_grid = np.arange(_LEAST_LOG_MEAN, math.log(largest) + 0.7, _LOG_MEAN_SPACING)
        means = np.exp(self._log_mean_grid)[:, None]
        deviation = np.sqrt(self._rough_variance(means))
        # Arrays have the shape (means of the grid, counts), or a single column.
        # A site's upper tail is about geometric, so its counts reach further up than down.
        low = np.floor(np.maximum(means - 8 * deviation, 0))
        high = means + 10 * deviation + 14 * deviation**2 / means
        stride = np.ceil((high - low) / _COUNTS_PER_SITE)
        counts = low + stride * np.arange(_COUNTS_PER_SITE) + stride // 2
        offsets = counts - means
        log_weights = -alpha * log_pmf.deviance(counts, means) - gamma * stirling_remainder(counts)

        # Damped Newton steps find the tilt at which each site has its mean.
        geometric_rate = np.log1p(1 / means)
        rough_tilt = (alpha - 1) * geometric_rate
        tilt = rough_tilt + (gamma - alpha) / (1 + 2 * means) ** 0.5 / (1 + means) ** 0.5
        largest_tilt_rise = 0.3 * geometric_rate + 1 / deviation / 9
        for _ in range(_TILTING_STEPS):
            weights = np.exp(log_weights + tilt * offsets)
            total = weights.sum(axis=1, keepdims=True)
            mean_error = (weights * offsets).sum(axis=1, keepdims=True) / total
            variance = (weights * offsets**2).sum(axis=1, keepdims=True) / total - mean_error**2
            tilt = tilt - np.clip(mean_error / variance, -largest_tilt_rise, 1 / deviation)
        self._tilt_departures = ((tilt - rough_tilt) * (1 + means))[:, 0]
        self._variance_ratios = (variance / deviation**2)[:, 0]
        self._log_z_departures = (np.log(total * stride) - self._rough_log_z(means))[:, 0]

    def skewed_to_pearson(self, cap: float) -> "TemperedFamily":
        """Return a copy whose weights are tilted by X² itself, by at most `cap` in each logarithm.

        The full tilt has no finite sum. The sites stay those of the deviance, as rough guides.
        """
        skewed = copy.copy(self)
        skewed._pearson_cap = cap
        return skewed

    def tilted_by_score(self, tilt: float) -> "TemperedFamily":
        """Return a copy with the same sites, and weights multiplied by exp(tilt · score)."""
        tilted = copy.copy(self)
        tilted._score_tilt = tilt
        return tilted

    def log_weights(
        self, null: NullLaw, counts: np.ndarray, cells: Any = slice(None)
    ) -> np.ndarray:
        """Return the log tempered weights of counts that have a row for each of `cells`."""
        if self.alpha == self.gamma and not self._pearson_cap:  # one lookup serves for both terms
            logs = -self.alpha * null.neg_log_pmf(counts, cells)
        else:
            deviances = null.deviances(counts, cells)
            logs = -self.alpha * deviances - self.gamma * null.remainders(counts)
        if self._pearson_cap:
            gains = (1 - self.alpha) * (null.scores(counts, cells) - deviances)
            logs += np.clip(gains, -self._pearson_cap, self._pearson_cap)
        if self._score_tilt:
            logs += self._score_tilt * null.scores(counts, cells)
        return np.asarray(logs)

    def variance(self, means: np.ndarray) -> np.ndarray:
        ratios = self._interpolate(self._variance_ratios, means)
        return np.asarray(self._rough_variance(means) * ratios)

    def free_energy(self, means: np.ndarray, null: NullLaw) -> np.ndarray:
        """Return each cell's F(μ). Its site is its tempered weight times exp(F + F′ · (u − μ))."""
        deviances = log_pmf.deviance(means, null.means, null.log_means)
        log_z = self._rough_log_z(means) + self._interpolate(self._log_z_departures, means)
        return np.asarray(self.alpha * deviances - log_z)

    def free_energy_slope(self, means: np.ndarray, null: NullLaw) -> np.ndarray:
        """Return each cell's F′(μ)."""
        departure = self._interpolate(self._tilt_departures, means) / (1 + means)
        tilt = departure + (self.alpha - 1) * np.log1p(1 / means)
        return np.asarray(self.alpha * (np.log(means) - null.log_means) + tilt)

    def _rough_variance(self, means: np.ndarray) -> np.ndarray:
        """Return a variance between Poisson's, at α = 1, and the geometric law's, at α = 0."""
        return np.asarray(means * (1 + means) / (1 + self.alpha * means))

    def _rough_log_z(self, means: np.ndarray) -> np.ndarray:
        return np.asarray((1 - self.alpha) * np.log1p(means))

    def _interpolate(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(np.log(means), self._log_mean_grid, values))


class TemperedLaw(NamedTuple):
    """A family with its centre, and about the log of the fibre's total tempered weight."""

    family: TemperedFamily
    centre: np.ndarray
    log_weight: float


def step_means(means: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return means + step, but take a fall of over a half on the log scale, to stay positive."""
    ratio = step / means
    factor = np.where(ratio > -0.5, 1 + ratio, 0.5 * np.exp(np.clip(ratio + 0.5, -1.5, 0)))
    return np.asarray(np.maximum(means * factor, LEAST_MEAN))


def centre_on_fibre(null: NullLaw, family: TemperedFamily, start: np.ndarray) -> TemperedLaw:
    """Minimise a family's free energy over the fibre, by Newton's method from some means."""
    means = np.maximum(start, LEAST_MEAN)
    for _ in range(_MOST_CENTRING_STEPS):
        deadline.check()
        variances = family.variance(means)
        descent = -variances * family.free_energy_slope(means, null)
        (step,), log_det = null.project_steps(descent[None], null.observed - means, variances)
        means = step_means(means, step)
        if (step**2 / variances).sum() < _CONVERGED_SQUARED_STEP:
            break
    return TemperedLaw(family, means, float(-family.free_energy(means, null).sum() - log_det / 2))


def temper_to_level(null: NullLaw, statistic_name: str, level: float) -> TemperedLaw:
    """Return the law under which the total score of "probability" or "G2" is typically `level`.

    Its α minimises Chernoff's bound. It is next to 0 if even uniform tables fall short.
    """
    tried: list[TemperedLaw] = []

    def log_chernoff_bound(law: TemperedLaw) -> float:
        return law.log_weight + law.family.alpha * level

    def try_alpha(log_alpha: float) -> float:
        alpha = math.exp(log_alpha)
        gamma = alpha if statistic_name == "probability" else 1.0
        start = tried[-1].centre if tried else null.means
        tried.append(centre_on_fibre(null, TemperedFamily(alpha, gamma, null.largest), start))
        return log_chernoff_bound(tried[-1])

    # With large counts the level is about dimension / 2α. Small ones need a far lower α.
    normal_alpha = min(null.dimension / 2 / (level + 1), 1)
    golden_section(try_alpha, math.log(normal_alpha / 200), 0.0, 0.3 / math.sqrt(null.dimension))
    return min(tried, key=log_chernoff_bound)


def golden_section(
    function: Callable[[float], float], low: float, high: float, tolerance: float
) -> float:
    """Return the least value that golden-section search meets. SciPy's is slow to import."""
    value = cache(function)
    left = high - _INVERSE_GOLDEN_RATIO * (high - low)
    right = low + _INVERSE_GOLDEN_RATIO * (high - low)
    least = math.inf
    while high - low > tolerance:
        least = min(least, value(left), value(right))
        if value(left) < value(right):
            high, right = right, left
            left = high - _INVERSE_GOLDEN_RATIO * (high - low)
        else:
            low, left = left, right
            right = low + _INVERSE_GOLDEN_RATIO * (high - low)
    return least


def family_with_variance_ratio(null: NullLaw, ratio: float) -> TemperedFamily:
    """Return the family with α = γ whose variances are on average this multiple of Poisson's."""
    alphas = np.geomspace(1e-3 / ratio, 1, 400)
    means = np.quantile(null.means, np.linspace(0.01, 0.99, 50))[:, None]
    ratios = ((1 + means) / (1 + alphas * means)).mean(axis=0)
    alpha = float(np.interp(-ratio, -ratios, alphas))  # the ratios fall as α rises
    return TemperedFamily(alpha, alpha, null.largest)
