"""The importance-weighted sums of the integrand over shifts of a lattice rule.

The angles are drawn from a Gaussian a little wider than the peak, and a *width* is its standard
deviation. Where it reaches round the circle, each point shares its weight with its images, so the
whole torus counts once. A smaller rule may be spread over secondary modes; every point is then
weighed against the mixture. A point's *weight* w is the integrand over the sampling density.
`integrand` defines the groups, patterns, curvatures and standard normals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ahgm._base import deadline
from ahgm._floats.cubature import lattice_rule, secondary_modes
from ahgm._floats.cubature.integrand import LEAST_CURVATURE, Integrand
from ahgm._floats.cubature.lattice_rule import LatticeRule
from ahgm._floats.cubature.secondary_modes import SecondaryModes

_ENTRIES_PER_CHUNK = 16_000
_NO_FAR_SIDE = 8  # curvature, past which half a turn costs a factor of 1e-7
FARTHEST_POINT = 10.5  # widths
_FEWEST_POINTS = 128  # in a chunk, for products of matrices to run at speed


@dataclass
class ReplicateSums:
    """One replicate's sums over its points, each of which has a complex weight w.

    A point is a complex tilt, and changes each cell's mean by some e. D is the statistics' matrix.
    """

    total: float  # Σ Re w
    modulus: float  # Σ |w|
    square: float  # Σ |w|²
    gaussian: float  # Σ g, where g would be the weight if the integrand were its Gaussian
    gaussian_second: np.ndarray  # Σ g z zᵀ for the standard normals z
    first: np.ndarray  # Σ Re w e / mean, by cell
    second: np.ndarray  # Σ Re w (De)(De)ᵀ, less 1 / total of the part within each group


def peak_stretches(curvatures: np.ndarray) -> np.ndarray:
    """Return the factor by which each axis is drawn wider than the peak's Gaussian."""
    axes = len(curvatures)
    # A flat peak has heavier tails than its Gaussian, and many axes leave less room to widen.
    usual = 1 + 1 / math.sqrt(axes) + 2 / axes**2 + 1.5 / (curvatures + 0.5)
    usual = np.minimum(curvatures / LEAST_CURVATURE, usual)
    # Reach the far side of the flattest circles too, while that wastes at most half the points.
    variances = np.where(curvatures < _NO_FAR_SIDE, np.maximum(usual, 0.7 * curvatures), usual)
    log_waste = np.log(variances / usual * np.sqrt((2 * usual - 1) / (2 * variances - 1)))
    by_flatness = np.argsort(curvatures, kind="stable")
    too_wasteful = by_flatness[np.cumsum(log_waste[by_flatness]) > math.log(2)]
    variances[too_wasteful] = usual[too_wasteful]
    return np.asarray(np.sqrt(variances))


def sampling_widths(integrand: Integrand) -> np.ndarray:
    """Return the standard deviations with which the independent angles are drawn."""
    return np.asarray(peak_stretches(integrand.curvatures) / np.sqrt(integrand.curvatures))


def share_among_images(
    points: np.ndarray, widths: np.ndarray, farthest: np.ndarray
) -> np.ndarray | float:
    """Return the share of each point, a column in widths, among those that whole turns take it to.

    It goes by the square of the density, or the main peak would recur far out in the tail. No
    point lies past `farthest` widths on an axis.
    """
    wrapping_axes = np.flatnonzero(widths * farthest > np.pi)
    if not len(wrapping_axes):
        return 1.0
    wrapping, period = points[wrapping_axes], 2 * np.pi / widths[wrapping_axes, None]
    nearest = wrapping - period * np.round(wrapping / period)
    log_ratios = (wrapping**2 - (nearest + k * period) ** 2 for k in range(-2, 3))
    images = sum(np.exp(np.clip(log_ratio, -600, 600)) for log_ratio in log_ratios)
    return np.asarray(np.prod(1 / images, axis=0))


class LatticeSampler:
    """Draws the points of shifted lattice rules, and sums an integrand over them."""

    def __init__(self, integrand: Integrand, modes: SecondaryModes) -> None:
        self._integrand, self._modes = integrand, modes
        self._stretches = peak_stretches(integrand.curvatures)
        self._widths = sampling_widths(integrand)
        self._farthest = FARTHEST_POINT + np.abs(modes.centres).max(axis=1, initial=0)
        self._log_jacobian = float(np.log(self._stretches / math.sqrt(2 * math.pi)).sum())
        self._by_group = np.argsort(integrand.groups, kind="stable")
        ends = np.searchsorted(integrand.groups[self._by_group], range(len(integrand.totals) + 1))
        self._group_slices = [slice(*span) for span in pairwise(ends.tolist())]

    def rules(self, level: int) -> list[LatticeRule]:
        """Return the main rule, and one for any secondary modes, whose last axis picks a mode."""
        axes = len(self._widths)
        rules = [lattice_rule.rule_at(level, axes)]
        if self._modes:
            rules.append(lattice_rule.rule_at(level - secondary_modes.LEVELS_BELOW, axes + 1))
        return rules

    def sums(
        self, rules: list[LatticeRule], seeds: range, order: int, rows: np.ndarray | None
    ) -> ReplicateSums:
        """Return the sums over the rules, shifted once for each seed. `rows` is D, at order 2."""
        integrand, axes = self._integrand, len(self._widths)
        second = np.zeros((0 if rows is None else len(rows),) * 2)
        by_pattern = np.zeros((len(integrand.totals) + 1, len(integrand.poisson_means)))
        sums = ReplicateSums(0, 0, 0, 0, np.zeros((axes, axes)), by_pattern, second)
        within_groups = []
        if rows is not None:
            within_groups = [np.zeros((s.stop - s.start,) * 2) for s in self._group_slices]
            rows = np.ascontiguousarray(rows[:, self._by_group])
        for seed in seeds:
            for points, log_density in self._points(rules, seed):
                self._accumulate(sums, points, log_density, order, rows, within_groups)
        sums.first = by_pattern[integrand.groups, integrand.patterns]
        if rows is not None:
            groups = zip(self._group_slices, within_groups, integrand.totals, strict=True)
            for cells, products, total in groups:
                deadline.check()
                sums.second -= rows[:, cells] @ (products / total) @ rows[:, cells].T
        return sums

    def _points(
        self, rules: list[LatticeRule], seed: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield chunks of points, as columns in widths, with the log of their sampling density."""
        axes, modes = len(self._widths), self._modes
        chunk = max(_FEWEST_POINTS, _ENTRIES_PER_CHUNK // len(self._integrand.poisson_means))
        shifts = np.split(lattice_rule.uniforms(seed, 2 * axes + 1), [axes])
        for rule, shift in zip(rules, shifts, strict=False):
            for in_cube in rule.chunks(shift, chunk):
                points, log_density = lattice_rule.normals(in_cube[:axes])
                if len(in_cube) > axes:
                    centres = modes.centres[:, (in_cube[axes] * len(modes)).astype(np.intp)]
                    log_density -= (centres * (points + centres / 2)).sum(axis=0)
                    points += centres
                if modes:
                    log_density += modes.log_density_ratio(points, rules[1].size / rules[0].size)
                yield points, log_density

    def _accumulate(
        self,
        sums: ReplicateSums,
        points: np.ndarray,
        log_density: np.ndarray,
        order: int,
        rows: np.ndarray | None,
        within_groups: list[np.ndarray],
    ) -> None:
        """Add a chunk of points to `sums`, and each group's Σ Re w e eᵀ to `within_groups`."""
        f = self._integrand
        log_weights = self._log_jacobian - log_density
        normals = points * self._stretches[:, None]
        angles = f.to_angles @ normals
        cosm1, sines = f.cosm1_and_sin(angles)
        # Each trial of a group gives the factor 1 + real + i·imaginary.
        real, imaginary = f.probabilities @ cosm1, f.probabilities @ sines
        log_squares = np.log1p(np.maximum(real * (2 + real) + imaginary**2, -1 + 1e-16))
        log_moduli = f.totals @ log_squares / 2 + f.poisson_means @ cosm1 + log_weights
        arguments = f.totals @ np.arctan2(imaginary, 1 + real) + f.poisson_means @ sines
        arguments -= f.target @ angles
        moduli = np.exp(log_moduli) * share_among_images(points, self._widths, self._farthest)
        weights = moduli * np.exp(1j * arguments)
        gaussian_weights = np.exp(log_weights - (normals * normals).sum(axis=0) / 2)
        sums.total += float(weights.real.sum())
        sums.modulus += float(moduli.sum())
        sums.square += float(moduli @ moduli)
        sums.gaussian += float(gaussian_weights.sum())
        if not order:
            return
        sums.gaussian_second += (normals * gaussian_weights) @ normals.T
        # A mean changes by the relative amount (e^{iφ} − factor) / factor.
        factors_less_one = np.zeros((len(real) + 1, len(weights)), complex)
        factors_less_one.real[:-1], factors_less_one.imag[:-1] = real, imaginary
        inverses, expm1_phases = 1 / (1 + factors_less_one), cosm1 + 1j * sines
        weights_over_factors = weights * inverses
        group_terms = (weights_over_factors * factors_less_one).real.sum(axis=1)
        sums.first += _real_product(weights_over_factors, expm1_phases) - group_terms[:, None]
        if rows is not None:
            groups, patterns = f.groups[self._by_group], f.patterns[self._by_group]
            changes = (expm1_phases[patterns] - factors_less_one[groups]) * inverses[groups]
            changes *= f.means[self._by_group, None]
            statistics = (rows @ changes.view(float)).view(complex)
            sums.second += _real_product(statistics * weights, statistics)
            for cells, products in zip(self._group_slices, within_groups, strict=True):
                products += _real_product(changes[cells] * weights, changes[cells])


def _real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Re(left·rightᵀ), at half the work of the complex product."""
    return np.asarray(left.view(float) @ right.conj().view(float).T)
