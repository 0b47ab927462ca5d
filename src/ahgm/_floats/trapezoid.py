"""The trapezoid rule on the torus, which messages call the "contour sum".

P(AU = β) is the average over a torus of a characteristic function (Fourier inversion), and so are
the moments. `torus` defines the groups, axes and peaks, and chooses the nodes. The cost depends on
the number of axes and not on the counts, and singular weights are like any others. Every phase is
taken about its mean, so that nothing of the size of the counts cancels. The *order* is 0 for log Z,
1 with means and 2 with covariances. At a given *depth*, what the grid neglects is about e^−depth.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.precision import DEFAULT_RTOL, precise
from ahgm._floats import costs
from ahgm._floats.torus import TorusGrid, TorusPeak
from ahgm._geometry import lattice_points
from ahgm._geometry.blocks import Block
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.log_pmf import log_factorial

FINEST = DEFAULT_RTOL / 2  # below this tolerance, rounding limits the sum
_LINE_TOLERANCE = 2e-11  # finer, since the errors of all values on a line add up
_EXTRA_DEPTHS = (7.3, 8.3, 15.3)  # by order; second moments weigh the tails more
_ENTRIES_PER_CHUNK = 40_000
_SMALL_BOX = 2000  # nodes; a smaller box is summed sooner than its ellipsoid is measured
_WORST_CANCELLATION = 1e-6  # the sum over the sum of moduli


def axis_count(block: Block) -> int:
    """Return how many equations are left once the groups are summed out."""
    return (
        min(block.table.shape) - 1
        if block.table
        else len(block.matrix) - len(block.multinomial_groups)
    )


def least_cost(block: Block) -> Cost:
    """Return a floor for the cost that needs no fit: every axis has three nodes or more."""
    equations, cells = len(block.matrix), len(block.x)
    nodes = 3.0 ** min(axis_count(block), 100)
    per_cell = costs.CHART_ENTRY * equations + costs.CONTOUR_FLOOR * nodes
    memory = costs.CHART_ENTRY_BYTES * equations * cells
    return Cost(costs.FIT + cells * per_cell, memory, floor=True)


class TrapezoidRule:
    """The sum for log Z and the moments up to an order. Its grid also serves β ± A·leeway."""

    _finest, _most_peaks = FINEST, 4096

    def __init__(
        self, fit: PoissonFit, order: int, tolerance: float = FINEST, leeway: Vector = ()
    ) -> None:
        self._fit, self._order = fit, order
        self._depth = _EXTRA_DEPTHS[order] - math.log(max(tolerance, self._finest))
        self._grid = grid = TorusGrid(fit, order, self._depth, self._most_peaks, leeway)
        self._trials = grid.totals @ grid.membership + grid.ungrouped  # each cell's group total

    @cached_property
    def node_count(self) -> float:
        """Return about how many nodes are summed."""
        axes, peaks = len(self._grid.slopes), self._grid.peaks
        boxes = [float(np.prod(2.0 * peak.radii + 1)) / 2 for peak in peaks]
        return sum(
            box if box < _SMALL_BOX else lattice_points.level_sizes(peak.limits, axes)[-1]
            for box, peak in zip(boxes, peaks, strict=True)
        )

    @property
    def cost(self) -> Cost:
        cells, groups = len(self._trials), len(self._grid.totals)
        pairs = cells**2 if self._order == 2 else 0
        per_cell = (costs.CONTOUR_Z, costs.CONTOUR_MEAN, costs.CONTOUR_COV)[self._order]
        per_node = (cells + 2 * groups) * per_cell + pairs * costs.CONTOUR_PAIR
        per_node += 2 * cells * groups * costs.PRODUCT
        setup = costs.CONTOUR_PEAK * len(self._grid.peaks) + 5 * pairs * costs.FORMULA_ENTRY
        return Cost(setup + self.node_count * per_node, costs.CONTOUR_PAIR_BYTES * pairs)

    def run(self, job: Job) -> Estimate:
        """Return log Z and the moments, or raise AccuracyError if the sum cancels."""
        cells = len(self._trials)
        total = modulus_sum = 0.0
        change_sums = np.zeros(cells)
        product_sums = np.zeros((cells, cells) if self._order == 2 else ())
        for peak, nodes in self._chunks(job):
            values, changes = self._integrand(peak, nodes)
            total += values.real.sum()
            modulus_sum += np.abs(values).sum()
            if self._order:
                change_sums += (changes @ values).real
            if self._order == 2:
                product_sums += ((changes * values) @ changes.T).real
        if not total > _WORST_CANCELLATION * modulus_sum:
            raise AccuracyError("the contour sum cancels")
        return self._estimate(total, modulus_sum / total, change_sums / total, product_sums / total)

    def _chunks(self, job: Job) -> Iterator[tuple[TorusPeak, np.ndarray]]:
        """Yield the node numbers around each peak, in arrays of shape (axes, nodes)."""
        chunk = max(64, _ENTRIES_PER_CHUNK // len(self._trials))
        with job.stage("contour sum", int(self.node_count) + 1) as report:
            for peak in self._grid.peaks:
                for nodes in lattice_points.points(peak.limits, len(self._grid.slopes), chunk):
                    yield peak, nodes
                    report(nodes.shape[1])

    def _integrand(self, peak: TorusPeak, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the integrand at each node, and the change of each cell's probability there.

        A node is a complex tilt: it takes p_i to p_i e^{iφ_i} / f, where the factor f of a group
        is Σ p_j e^{iφ_j}. The changes have shape (cells, nodes), and are left out at order 0.
        """
        grid = self._grid
        angles = nodes * (2 * np.pi / grid.node_counts)[:, None]
        phases = grid.centred_slopes.T @ angles + peak.cell_phases[:, None]
        cosm1, sines = -2 * np.sin(phases / 2) ** 2, np.sin(phases)  # cosm1 is cos − 1
        # The sines' linear parts add up to the drift, which is known to more digits.
        nonlinear = _sine_less_angle(phases, sines) + peak.cell_phases[:, None]
        real, imaginary = grid.probabilities @ cosm1, grid.probabilities @ nonlinear  # of f − 1
        imaginary[(real == -1) & (imaginary == 0)] = 1e-30  # a factor that is exactly 0 has no log
        squares = (1 + real) ** 2 + imaginary**2
        logs_near_one = np.log1p(np.maximum(real * (2 + real) + imaginary**2, -0.9))
        log_squares = np.where(squares > 0.25, logs_near_one, np.log(squares))
        poisson_means = grid.means * grid.ungrouped
        log_modulus = grid.totals @ log_squares / 2 + poisson_means @ cosm1
        argument = grid.totals @ np.arctan2(imaginary, 1 + real) + poisson_means @ nonlinear
        argument += grid.drift @ angles - peak.target_phase
        mirror_images = np.where(nodes[0] > 0, 2, 1)
        values = np.exp(log_modulus + 1j * argument) * mirror_images
        if not self._order:
            return values, values
        factors_less_one = np.vstack((real + 1j * imaginary, np.zeros(len(values))))
        group_of = np.vstack((grid.membership, grid.ungrouped)).argmax(axis=0)
        changes = cosm1 + 1j * sines - factors_less_one[group_of]
        changes *= (1 / (1 + factors_less_one))[group_of]
        return values, changes * (grid.means / self._trials)[:, None]

    def _log_z(self, total: float) -> mpfr:
        """Return log Z from the sum of the integrand over the nodes."""
        fit, grid = self._fit, self._grid
        with precise():
            log_z = fit.log_tilt + math.log(total) - gmpy2.log(mpfr(grid.size))
            log_z += sum(fit.precise_means[cell] for cell in np.flatnonzero(grid.ungrouped))
            for mean, (_, count) in zip(
                grid.poisson_totals, fit.block.multinomial_groups, strict=True
            ):
                log_z += count * gmpy2.log(mean) - log_factorial(count)
        return log_z

    def _relative_errors(self, cancellation: float) -> tuple[float, float]:
        """Return the errors of rounding and of aliasing, for this ratio of Σ|values| to the sum."""
        grid = self._grid
        angles = np.max([peak.radii for peak in grid.peaks], axis=0) * 2 * np.pi / grid.node_counts
        phases = np.minimum(grid.means, 1) @ (angles @ np.abs(grid.centred_slopes))
        rounding = ROUNDING * (32 + phases) * cancellation
        aliasing = 4 * len(grid.slopes) * math.exp(-self._depth) * cancellation
        return rounding, aliasing

    def _estimate(
        self, total: float, cancellation: float, mean_changes: np.ndarray, mean_products: np.ndarray
    ) -> Estimate:
        """Return the estimate, from averages under the integrand of the changes δ of probability.

        `mean_changes` is E δ (cells,), and `mean_products` is E δδᵀ (cells, cells). A cell whose
        group has n trials has the mean n (p + E δ); an ungrouped one has n = 1 and its mean as p.
        """
        grid, trials, log_z = self._grid, self._trials, self._log_z(total)
        rounding, aliasing = self._relative_errors(cancellation)
        if not self._order:
            return Estimate(log_z, rounding + aliasing)
        mean_shifts = trials * mean_changes
        scale = np.minimum(grid.means, np.sqrt(grid.means)) + np.abs(mean_shifts)
        # Aliases lie up to about 9 standard deviations away, and 80 is about the square of that.
        error = (2 * rounding + 9 * aliasing) * scale
        mean = Bounded(grid.means + mean_shifts, error + 2 * ROUNDING * grid.means)
        if self._order == 1:
            return Estimate(log_z, rounding + aliasing, mean)
        # Two cells of one multinomial have the factorial moment n (n − 1) p_i p_j.
        probabilities = grid.means / trials
        shared_trials = (grid.membership.T * grid.totals) @ grid.membership
        cross = np.outer(probabilities, mean_changes + probabilities / 2)
        cov = (np.outer(trials, trials) - shared_trials) * mean_products
        cov -= shared_trials * (cross + cross.T)
        cov = (cov + cov.T) / 2 + np.diag(mean.value) - np.outer(mean_shifts, mean_shifts)
        error = (2 * rounding + 80 * aliasing) * (np.outer(scale, scale) + np.abs(cov) / 40)
        error += np.diag(mean.error)
        # A large cell may vary far less than its Poisson variance; the free cells then tell more.
        chart = self._fit.chart
        free = np.ix_(chart.free, chart.free)
        from_free = Bounded(cov[free], error[free]).covariance_of(chart.kernel())
        best = from_free.entrywise_best(Bounded(cov, error))
        return Estimate(log_z, rounding + aliasing, mean, best)


class FineTrapezoidRule(TrapezoidRule):
    """The sum for log Z alone, as accurately as the law of a statistic needs it."""

    _finest, _most_peaks = _LINE_TOLERANCE, 64  # planning more peaks would delay a refusal

    def __init__(self, fit: PoissonFit, leeway: Vector = ()) -> None:
        super().__init__(fit, 0, _LINE_TOLERANCE, leeway)


class LineValues(NamedTuple):
    """Z(β + j·Am) for j from −radius to radius, and the error of each, all over e^log_scale."""

    values: np.ndarray
    error: float
    log_scale: mpfr


class LineTrapezoidRule(FineTrapezoidRule):
    """The sums for Z(β + j·Am) on a line of whole j, from one set of nodes.

    A step of β only turns the phase at each node, so the line is a Fourier transform of the
    integrand. The move m must keep the groups' totals, and the fit must not tilt along Am.
    """

    def __init__(self, fit: PoissonFit, move: Vector, radius: int) -> None:
        super().__init__(fit, tuple(radius * entry for entry in move))
        self._move, self._radius = move, radius
        self._side = math.isqrt(2 * radius) + 1

    @property
    def cost(self) -> Cost:
        per_node = 2 * self._side * costs.CONTOUR_Z + 8 * self._side**2 * costs.PRODUCT
        memory = costs.CONTOUR_PAIR_BYTES * self._side**2
        return super().cost + Cost(self.node_count * per_node, memory)

    def run_line(self, job: Job) -> LineValues:
        # With j = side·a + b − radius, the transform is a product of two thin matrices.
        side = self._side
        long_steps, unit_steps = side * np.arange(side) - self._radius, np.arange(side)
        sums, modulus_sum, phase_modulus = np.zeros((side, side)), 0.0, 0.0
        for peak, nodes in self._chunks(job):
            values, _ = self._integrand(peak, nodes)
            phases = self._grid.phases_of(self._move, peak, nodes)
            left, right = (np.exp(-1j * np.outer(j, phases)) for j in (long_steps, unit_steps))
            sums += ((left * values) @ right.T).real
            modulus_sum += np.abs(values).sum()
            phase_modulus += np.abs(values * phases).sum()
        error = modulus_sum * sum(self._relative_errors(1.0))
        error += 8 * ROUNDING * self._radius * phase_modulus
        return LineValues(sums.ravel()[: 2 * self._radius + 1], error, self._log_z(1.0))


def _sine_less_angle(angles: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """Return sin φ − φ, by Taylor's series where the difference would cancel."""
    square = angles * angles
    series = square * (1 / 6227020800)
    for coefficient in (-1 / 39916800, 1 / 362880, -1 / 5040, 1 / 120):
        series += coefficient
        series *= square
    series -= 1 / 6
    return np.asarray(np.where(square < 0.1, series * square * angles, sines - angles))
