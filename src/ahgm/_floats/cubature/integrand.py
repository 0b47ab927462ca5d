"""The characteristic function of a block, and the Gaussian that fits its main peak.

A *group* is a set of cells with a fixed total. Given those totals, U is multinomial in each group,
and the ungrouped cells are Poisson; they count as one last group that has no total. What is left of
Au = β is S = s in a lattice Z^k, with one angle, or *axis*, for each coordinate. Cells that add the
same to S share a *pattern*, so for a table the function takes one product of matrices.

The contour passes a little beside the saddle point, where the phase has no linear trend under the
Gaussian. Angles are also written as *standard normals*, in which that Gaussian is N(0, I). A
*slope* is what a count adds to a coordinate of S, a cell's *phase* is its slopes times the angles,
and a *curvature* is the Gaussian's precision in one angle.
"""

import math
from typing import NamedTuple

import gmpy2
import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import ROUNDING
from ahgm._base.inputs import Matrix
from ahgm._base.isolation import isolated
from ahgm._base.precision import precise
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.integer_arrays import exact_array
from ahgm._poisson.chart import Chart
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.log_pmf import log_factorial

LEAST_CURVATURE = 0.25  # a Gaussian this flat already covers a circle about evenly
_STEEP = 40  # past this curvature, no Gaussian reaches round the circle
# Larger lattices are reduced in a process that the deadline can stop.
_QUICK_LLL_VECTORS, _QUICK_LATTICE_ENTRIES = 60, 10**4
_UNEVEN = "the counts differ too much in size for cubature"


class _GroupedEquations(NamedTuple):
    """Each cell's group and pattern, the groups' totals, and slopes·(pattern counts) = target."""

    groups: np.ndarray
    patterns: np.ndarray
    totals: tuple[int, ...]
    slopes: np.ndarray
    target: np.ndarray


def _grouped_equations(block: Block) -> _GroupedEquations:
    if (table := block.table) is not None:
        # Small margins make the integrand oscillate, so the side that has them gives the groups.
        sides = zip((table.row_sums, table.column_sums), np.array(table.cells).T, strict=True)
        by_smallness = sorted(sides, key=lambda side: sum(1 / total for total in side[0]))
        (margins, patterns), (totals, groups) = by_smallness
        axes = np.argsort(margins, kind="stable")[:-1]
        target = np.array(margins, object)[axes]
        return _GroupedEquations(groups, patterns, totals, np.eye(len(margins))[axes], target)
    group_count = len(block.multinomial_groups)
    groups = np.full(len(block.x), group_count)
    for group, (cells, _) in enumerate(block.multinomial_groups):
        groups[list(cells)] = group
    first_cells = (cells[0] for cells, _ in block.multinomial_groups)
    chart = Chart(block, list(dict.fromkeys((*first_cells, *range(len(groups))))))
    rows, target = chart.numerators[group_count:], chart.values[group_count:]
    if chart.divisor > 1:  # the columns generate a sublattice, so change to its coordinates
        matrix = tuple(map(tuple, rows.tolist()))
        is_quick = rows.size <= _QUICK_LATTICE_ENTRIES
        sublattice = lattice.lattice_of(matrix) if is_quick else isolated(lattice.Lattice, matrix)
        rows = np.array(sublattice.matrix, object)
        target = np.array(sublattice.coordinates(list(target)), object)
    if (slopes := exact_array(rows)).dtype == object:
        raise AccuracyError("the entries of A are too large for cubature")
    totals = tuple(total for _, total in block.multinomial_groups)
    return _GroupedEquations(groups, np.arange(len(groups)), totals, slopes.astype(float), target)


def is_askew(cholesky: np.ndarray) -> bool:
    """Return whether a peak is flat and lies askew, so that a reduced basis covers it better."""
    pivots = cholesky.diagonal() ** 2  # the variance of each axis of S, given the earlier ones
    is_flat = pivots.min(initial=np.inf) < _STEEP
    return bool(is_flat and (pivots < (cholesky**2).sum(axis=1) / 5).any())


def lll_transform(vectors: np.ndarray) -> np.ndarray:
    """Return the integer matrix that takes rows of floats, rounded to 1e-5, to an LLL basis."""
    rounded = np.c_[np.round(1e5 * vectors), np.eye(len(vectors))]
    rows = [list(map(int, row)) for row in rounded.tolist()]
    is_quick = len(rows) <= _QUICK_LLL_VECTORS
    return np.array(
        _exact_transform(rows) if is_quick else isolated(_exact_transform, rows), object
    )


def _exact_transform(rows: list[list[int]]) -> Matrix:
    return lattice.rows_of(fmpz_mat(rows).lll(transform=True)[1])


class Integrand:
    """The characteristic function of S − s on the contour. Its main arrays are:

    - `saddle_means` and `means`, at the saddle point and on the contour, of shape (cells,);
    - the multinomial `probabilities` (groups, patterns), and `poisson_means` (patterns,);
    - `slopes` (axes, patterns), their `group_averages` (axes, groups + 1), and `centred_slopes`;
    - `to_independent`, from angles to angles that are independent under the Gaussian, which has
      these `curvatures` in them, and `to_angles`, from standard normals; both are (axes, axes);
    - `loadings`, from standard normals to each cell's phase, of shape (axes, cells).
    """

    def __init__(self, fit: PoissonFit) -> None:
        self.groups, self.patterns, totals, self.slopes, target = _grouped_equations(fit.block)
        self.is_table = fit.block.table is not None
        self.totals = np.array(totals, float)
        self.saddle_means = self._scale_to_totals(fit.means)
        cholesky = self._centre_and_factor()
        if is_askew(cholesky):
            basis_change = lll_transform(cholesky)
            self.slopes, target = basis_change.astype(float) @ self.slopes, basis_change @ target
            cholesky = self._centre_and_factor()
        if (cholesky.diagonal() ** 2 < 1e-11 * (cholesky**2).sum(axis=1)).any():
            raise AccuracyError(_UNEVEN)
        deadline.check()
        self.target = target.astype(float)
        self.curvatures = np.maximum(cholesky.diagonal() ** 2, LEAST_CURVATURE)
        self.to_independent = (cholesky / cholesky.diagonal()).T
        self.to_angles = np.linalg.inv(self.to_independent) / np.sqrt(self.curvatures)
        self.loadings = self.to_angles.T @ self.centred_slopes
        self.phase_variances = (self.loadings**2).sum(axis=0)
        # Corrections from Taylor's series are damped on flat axes, where they hold less well.
        self.damping = np.exp(-1 / self.curvatures)
        phase_sds = np.sqrt(((self.to_angles.T @ self.slopes) ** 2).sum(axis=0))[self.patterns]
        self.phase_rounding = 8 * ROUNDING * self.saddle_means * phase_sds  # by cell
        self.rounding = 64 * ROUNDING + float(self.phase_rounding.sum())
        self._shift_contour(fit, totals)

    def group_sums(self, values: np.ndarray) -> np.ndarray:
        """Return each group's sum of a value for each cell, with the ungrouped cells last."""
        return np.bincount(self.groups, values, len(self.totals) + 1)

    def per_trial(self, sums: np.ndarray) -> np.ndarray:
        """Return sums by group divided by the groups' totals, and 0 for the ungrouped cells."""
        return np.asarray(sums / np.append(self.totals, np.inf))

    def cosm1_and_sin(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return cos − 1 and sin of each pattern's phase, for each column of angles."""
        tangents = np.tan(self.slopes.T @ (angles / 2))  # far quicker than a cosine and a sine
        sines = 2 * tangents / (1 + tangents * tangents)
        return -tangents * sines, sines

    def _scale_to_totals(self, means: np.ndarray) -> np.ndarray:
        factors = np.append(self.totals / self.group_sums(means)[:-1], 1)
        return np.asarray(means * factors[self.groups])

    def _pattern_probabilities(self, means: np.ndarray) -> np.ndarray:
        """Return each group's probability of each pattern, and in a last row the Poisson means."""
        probabilities = np.zeros((len(self.totals) + 1, self.slopes.shape[1]))
        np.add.at(probabilities, (self.groups, self.patterns), means)
        probabilities[:-1] /= self.totals[:, None]
        return probabilities

    def _centre_and_factor(self) -> np.ndarray:
        """Centre the slopes in each group, and return the Cholesky factor of Cov S."""
        deadline.check()
        self.group_averages = self.slopes @ self._pattern_probabilities(self.saddle_means).T
        self.group_averages[:, -1] = 0
        self.centred_slopes = self.slopes[:, self.patterns] - self.group_averages[:, self.groups]
        cov = (self.centred_slopes * self.saddle_means) @ self.centred_slopes.T
        try:
            return np.linalg.cholesky(cov + np.diag(1e-14 * cov.diagonal() + 1e-6))
        except np.linalg.LinAlgError:
            raise AccuracyError(_UNEVEN) from None

    def _shift_contour(self, fit: PoissonFit, totals: tuple[int, ...]) -> None:
        """Tilt the means so that the phase has no linear trend, and set `log_scale`.

        That is what log Z would be if the integrand were its Gaussian.
        """
        # Under the Gaussian, sin φ has the average slope E cos φ = exp(−Var φ / 2), not 1.
        deficits = self.saddle_means * -np.expm1(-self.phase_variances / 2)
        tilt = self.damping * (self.loadings @ deficits)
        tilt /= max(1.0, float(np.abs(tilt @ self.loadings).max()))
        relative_changes = np.expm1(tilt @ self.loadings)
        self.means = self._scale_to_totals(self.saddle_means * (1 + relative_changes))
        probabilities = self._pattern_probabilities(self.means)
        self.probabilities, self.poisson_means = probabilities[:-1], probabilities[-1]

        group_changes = self.group_sums(self.saddle_means * relative_changes)
        drift = self.group_averages[:, :-1] @ self.totals - self.target
        cumulant = self.totals @ np.log1p(group_changes[:-1] / self.totals) + group_changes[-1]
        cumulant += (self.to_angles @ tilt) @ drift
        log_volume = -float(np.log(2 * math.pi * self.curvatures).sum()) / 2
        with precise():
            group_means = [gmpy2.mpfr(0)] * (len(totals) + 1)
            for group, mean in zip(self.groups.tolist(), fit.precise_means, strict=True):
                group_means[group] += mean
            pairs = zip(totals, group_means, strict=False)
            log_groups = sum(n * gmpy2.log(mean) - log_factorial(n) for n, mean in pairs)
            at_saddle = fit.log_tilt + log_groups + group_means[-1]
            self.log_scale = at_saddle + float(cumulant) + log_volume
