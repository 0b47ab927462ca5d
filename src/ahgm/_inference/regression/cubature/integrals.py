"""The two kinds of integral, each from random shifts of a lattice rule, with their errors.

Each response u with S = s has the *term* P(u) e^(tilt × (T − t)). A *total* is the sum of all terms
under one tilt. A *tail contour* has an axis for T too, and keeps its points: with the kernel
1 / (1 − e^−z) they give a tail under any tilt that is not too near the contour's. Here z is the
contour's tilt less that tilt, plus i times the angle of T. Every sum is relative to the term of the
observed counts.

A *replicate* is one shift of the rule, and a rule of *level* k has about 2^k points. They are drawn
from a normal law that is wider than the main peak, by a factor on each axis called its *stretch*.
The Gaussian of the main peak has a known integral, and serves as a control variate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._floats.cubature import lattice_rule
from ahgm._floats.cubature.integrand import LEAST_CURVATURE
from ahgm._floats.cubature.sums import FARTHEST_POINT, peak_stretches, share_among_images
from ahgm._inference.regression import costs
from ahgm._inference.regression.cubature.integrand import RegressionIntegrand
from ahgm._inference.regression.cubature.off_peak import OffPeakMass, OtherPeak

LUMPY = "too few responses share the statistics of the other terms"
REPLICATES = 16
FIRST_LEVEL = 6  # every integral starts with about 64 points in a replicate
LAST_LEVEL = 17  # an integral that needs more points is given up
_SMALLEST_LEVEL = 4  # of the rule on a low peak
_LEAST_FIRST_HEIGHT = 1e-3  # of a peak that the first level integrates
_HEIGHT_RATIO = 8.0  # each further level integrates peaks that are so many times lower
_MAIN_PEAK_MARGIN = 2.5  # standard deviations past √axes, beyond which a Gaussian has 5e-4
_LARGEST_MISFIT = 4.0  # the factor by which a main peak alone may differ from its Gaussian
_STANDARD_ERRORS = 4  # in a reported error
_ENTRIES_PER_CHUNK = 24_000  # so that the arrays stay in the cache
_FEWEST_POINTS = 16  # in a chunk, however many patterns there are
_LARGEST_VARIANCE_STRETCH = 9.0  # many points widen a rule to at most three times its peak
_LARGEST_EXPONENT = 600  # its exponential is still a float
_GAUSSIAN_NODES = np.arange(-10, 10, 1 / 16)  # resolve a pole half a standard deviation away


class RelativeError(NamedTuple):
    """An error in two parts: more points lower the `noise`, and they leave the `floor`."""

    noise: float
    floor: float

    @property
    def total(self) -> float:
        """The whole error."""
        return self.noise + self.floor

    def times(self, factor: float) -> "RelativeError":
        """Return both parts multiplied by a factor."""
        return RelativeError(factor * self.noise, factor * self.floor)


class Contour:
    """An integrand with the search for its other peaks, which all levels share.

    With `main_peak_only` those peaks are left out, and all their mass counts as the error's floor.
    """

    def __init__(self, integrand: RegressionIntegrand, main_peak_only: bool) -> None:
        self.integrand, self.off_peak = integrand, OffPeakMass(integrand)
        self.main_peak_only = main_peak_only

    def seconds(self, level: int) -> float:
        """Return the estimated time of one level."""
        axes, entries = len(self.integrand.curvatures), self.integrand.entries
        points = 2.0**level + sum(2.0**own_level for _, own_level in self.other_peaks(level))
        return REPLICATES * points * (costs.POINT + axes * costs.AXIS + entries * costs.FACTOR)

    def convergence_rates(self) -> tuple[float, float]:
        """Return the likely and the best r for which the noise falls as points^−r."""
        axes = len(self.integrand.curvatures)
        return 0.6 + 4 / axes, 0.6 + 3 / axes + 16 / axes**2

    def stretches(self, level: int) -> np.ndarray:
        """Return the factor by which each axis is drawn wider than the main peak.

        A rule with many points to an axis converges far faster if the integrand dies out well
        inside the cube. This width balances that gain against the loss of resolution.
        """
        curvatures, axes = self.integrand.curvatures, len(self.integrand.curvatures)
        points_per_axis, log_points = 2 ** (level / axes), level * math.log(2)
        variance = max(1.3 * points_per_axis / math.sqrt(log_points), 1 + 1.5 / axes**0.5)
        widest = np.minimum(_LARGEST_VARIANCE_STRETCH, curvatures / LEAST_CURVATURE)
        # A flat peak has heavier tails than its Gaussian.
        variances = np.minimum(variance + 1.5 / (curvatures + 0.5), widest)
        return np.asarray(np.maximum(peak_stretches(curvatures), np.sqrt(variances)))

    def other_peaks(self, level: int) -> list[tuple[OtherPeak, int]]:
        """Return the other peaks that matter at a level, each with the level of its own rule."""
        least_height = _LEAST_FIRST_HEIGHT * _HEIGHT_RATIO ** (FIRST_LEVEL - level)
        return [
            (peak, max(_SMALLEST_LEVEL, level + round(math.log2(peak.height) / 2)))
            for peak in self.off_peak.peaks
            if peak.height > least_height and not self.main_peak_only
        ]


class _Points(NamedTuple):
    """Weighted points, as arrays of shape (replicates, points).

    A replicate's `weights` sum to the integral over that of the Gaussian, and its
    `gaussian_weights` to about 1. `means` and `variances` are the tilted moments of some scores.
    """

    weights: np.ndarray
    gaussian_weights: np.ndarray
    radii: np.ndarray  # from the centre of their rule, in standard deviations
    last_angles: np.ndarray  # on a tail contour, those of T
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def around(
        cls,
        peak: OtherPeak | None,
        integrand: RegressionIntegrand,
        stretches: np.ndarray,
        level: int,
        scores: np.ndarray | None,
    ) -> "_Points":
        """Return the points of a rule around another peak, or around the main one for None."""
        # Points that differ by multiples of 2π are images of one point of the torus, and share its
        # weight. They do so by the peak's own narrow density, since shares by the wide one would
        # leave mass on images that the points seldom reach.
        axes, narrow_stretches = len(stretches), peak_stretches(integrand.curvatures)
        widths = narrow_stretches / np.sqrt(integrand.curvatures)
        reach = FARTHEST_POINT * stretches / narrow_stretches
        rule = lattice_rule.rule_at(level, axes)
        shifts = lattice_rule.uniforms(level, axes * REPLICATES).reshape(axes, REPLICATES)
        log_factor = float(np.log(stretches / math.sqrt(2 * math.pi)).sum()) - math.log(rule.size)
        chunk_size = max(_FEWEST_POINTS, _ENTRIES_PER_CHUNK // (integrand.entries + axes))
        size, chunks = REPLICATES * rule.size, []
        deadline.require_memory(costs.POINT_BYTES * size)
        for start in deadline.checked(range(0, size, chunk_size)):
            indices = np.arange(start, min(start + chunk_size, size))
            replicates, multiples = np.divmod(indices, rule.size)
            in_cube = np.outer(rule.vector / rule.size, multiples) + shifts[:, replicates]
            points, log_density = lattice_rule.normals(in_cube - np.floor(in_cube))
            normals, log_weights = points * stretches[:, None], log_factor - log_density
            angles = integrand.to_angles @ normals + (peak.angles if peak else 0)
            sums = integrand.at(angles, scores)
            weights = np.exp(sums.log_value + log_weights)
            weights *= share_among_images(normals / narrow_stretches[:, None], widths, reach)
            gaussian_weights = np.exp(log_weights - (normals**2).sum(axis=0) / 2)
            if peak:
                weights, gaussian_weights = peak.copies * weights, 0 * gaussian_weights
            moments = (np.zeros(0),) * 2 if scores is None else sums[1:]
            radii = np.linalg.norm(normals, axis=0)
            chunks.append((weights, gaussian_weights, radii, angles[-1].copy(), *moments))
        return cls(
            *(np.concatenate(part).reshape(REPLICATES, -1) for part in zip(*chunks, strict=True))
        )


class _Rule:
    """One level's points on a contour, around its main peak and the others that matter."""

    def __init__(self, contour: Contour, level: int, scores: np.ndarray | None = None) -> None:
        self._contour, integrand, stretches = contour, contour.integrand, contour.stretches(level)
        others, narrow_stretches = contour.other_peaks(level), peak_stretches(integrand.curvatures)
        parts = [_Points.around(None, integrand, stretches, level, scores)]
        parts += [
            _Points.around(peak, integrand, narrow_stretches, peak_level, scores)
            for peak, peak_level in others
        ]
        self.points = _Points(*map(np.hstack, zip(*parts, strict=True)))
        self._cut_mass = self._cut_to_main_peak() if contour.main_peak_only else 0.0
        # The control variate is the Gaussian with its phase, scaled to the integrand's sum.
        drift, points = integrand.drift, self.points
        phase_factors = np.exp(1j * drift * points.last_angles) if drift else 1.0
        self._control = points.gaussian_weights * phase_factors
        sum_without_drift = (points.weights / phase_factors).real.sum()
        self._control_coefficient = sum_without_drift / points.gaussian_weights.sum()
        # The mass that this level may miss is noise, except for what even the last level would.
        size, integrated = REPLICATES << level, [peak for peak, _ in others]
        off_peak, widest = contour.off_peak, contour.stretches(LAST_LEVEL)
        missed = at_last = off_peak.missed_masses(stretches, size, integrated)
        if not contour.main_peak_only:
            at_last = off_peak.missed_masses(widest, REPLICATES << LAST_LEVEL, off_peak.peaks)
        self._missed_masses = np.array((missed, at_last))
        # Phases round in proportion to their distance from the main peak.
        distances = (np.linalg.norm(integrand.offsets(peak.angles)) for peak in integrated)
        self._rounding = integrand.rounding * sum(
            float(np.abs(part.weights).sum() / REPLICATES * distance)
            for part, distance in zip(parts, (1, *distances), strict=True)
        )

    def _cut_to_main_peak(self) -> float:
        """Drop the weights past the main peak, and return a bound on their sum."""
        weights, axes = self.points.weights, len(self._contour.integrand.curvatures)
        is_outside = self.points.radii > math.sqrt(axes) + _MAIN_PEAK_MARGIN
        moduli = (np.abs(weights) * is_outside).sum(axis=1)
        weights[is_outside] = 0
        if not 1 / _LARGEST_MISFIT < np.abs(weights).sum() / REPLICATES < _LARGEST_MISFIT:
            raise AccuracyError(LUMPY)
        return float(moduli.mean()) + _STANDARD_ERRORS * standard_error(moduli)

    def integral(
        self, kernel: Callable[[np.ndarray], np.ndarray] = np.ones_like
    ) -> tuple[float, RelativeError]:
        """Return the integral with a kernel in the last angle, over the Gaussian's without it."""
        integrand, off_peak, points = self._contour.integrand, self._contour.off_peak, self.points
        factors = kernel(points.last_angles)
        sums = (points.weights * factors).real.sum(axis=1)
        # With the kernel, the control variate's integral is one over the last angle alone.
        nodes = _GAUSSIAN_NODES / math.sqrt(integrand.curvatures[-1])
        at_nodes = (kernel(nodes) * np.exp(1j * integrand.drift * nodes)).real
        control_integral = float(np.average(at_nodes, weights=np.exp(-(_GAUSSIAN_NODES**2) / 2)))
        control_errors = (self._control * factors).real.sum(axis=1) - control_integral
        sums -= self._control_coefficient * control_errors
        noise = _STANDARD_ERRORS * standard_error(sums)
        value = max(float(sums.mean()), noise / 10, 1e-100)  # a sum lost in noise may be negative
        missed_masses = self._missed_masses * np.abs(kernel(off_peak.last_angles))
        missed, never_met = np.linalg.norm(missed_masses, axis=1).tolist()
        cut_or_rounded = (self._cut_mass + self._rounding) * float(np.abs(at_nodes).max())
        floor = (cut_or_rounded + min(missed, never_met)) / value + off_peak.lumpiness(value)
        return value, RelativeError((noise + max(missed - never_met, 0)) / value, floor)


def standard_error(replicates: np.ndarray) -> float:
    """Return the standard error of the average of some replicates."""
    return float(replicates.std(ddof=1)) / math.sqrt(len(replicates))


class Total(NamedTuple):
    """The log of all terms' sum at one tilt, with the mean and variance of T − t there."""

    log_sum: float
    mean: float
    variance: float
    error: RelativeError
    mean_error: RelativeError  # in standard deviations

    @classmethod
    def on(cls, contour: Contour, level: int) -> "Total":
        """Return the total on a contour that has an axis for each statistic but T."""
        integrand = contour.integrand
        # On the fibre T differs by a constant from its residual, which has far less noise.
        regression, rough_variance = integrand.fit.last_given_others()
        residuals = integrand.centred(integrand.model.coordinates) @ np.append(-regression, 1)
        rule = _Rule(contour, level, residuals)
        (value, error), points = rule.integral(), rule.points
        sums, first_moments, second_moments = (
            (points.weights * moment).real.sum(axis=1)
            for moment in (1, points.means, points.variances + points.means**2)
        )
        # Noise could make the sum or the variance negative, so each has a positive floor.
        divisor = max(float(sums.mean()), value / 2)
        mean = float(first_moments.mean()) / divisor
        variance = max(float(second_moments.mean()) / divisor - mean**2, rough_variance / 100)
        noise = _STANDARD_ERRORS * standard_error(first_moments - mean * sums) / divisor
        mean_error = RelativeError(max(noise / math.sqrt(variance), error.noise), error.floor)
        return cls(integrand.log_scale + math.log(value), mean, variance, error, mean_error)


def log_whole_sum(contour: Contour, level: int) -> tuple[float, RelativeError]:
    """Return the log of the sum of the terms that have the observed value on every axis."""
    value, error = _Rule(contour, level).integral()
    return contour.integrand.log_scale + math.log(value), error


class TailContour:
    """The points of one level on a contour whose last axis is that of T."""

    def __init__(self, contour: Contour, level: int) -> None:
        self._log_scale, self._rule = contour.integrand.log_scale, _Rule(contour, level)
        self.tilt = float(contour.integrand.fit.coefficients[-1])

    def log_tail(self, tilt: float, observed_share: float) -> tuple[float, RelativeError]:
        """Return the log of the tilted terms' sum beyond t, plus this share of the term at t.

        The tail is the upper one if the tilt is below the contour's, and else the lower one.
        """
        side = math.copysign(1, self.tilt - tilt)

        def kernel(angles: np.ndarray) -> np.ndarray:
            return np.asarray(_beyond(side * (self.tilt - tilt + 1j * angles)) + observed_share)

        value, error = self._rule.integral(kernel)
        return self._log_scale + math.log(value), error

    def mean_distance(self, tilt: float, observed_share: float) -> float:
        """Return about the mean of |T − t| in that tail, for the slope of its logarithm."""
        # This is only a slope, so the first replicate serves.
        side, weights = math.copysign(1, self.tilt - tilt), self._rule.points.weights[0]
        beyond = _beyond(side * (self.tilt - tilt + 1j * self._rule.points.last_angles[0]))
        total = (weights @ (beyond + observed_share)).real
        first_moment = (weights @ (beyond * (1 + beyond))).real  # the kernel is Σ k e^(−kz)
        return abs(float(first_moment / (total or 1.0)))


def _beyond(exponents: np.ndarray) -> np.ndarray:
    """Return Σ e^(−kz) over k ≥ 1, for complex z with a positive real part."""
    capped = np.minimum(exponents.real, _LARGEST_EXPONENT) + 1j * exponents.imag
    return np.asarray(1 / np.expm1(capped))
