"""The contour sum: P(AU = β) and the moments, from the characteristic function on a torus.

Its cost depends on the number of axes and not on the counts, and singular weights are like any
others. Every phase is taken about its mean, so that nothing of the size of the counts cancels.
"""

import math
from collections.abc import Iterator

import gmpy2
import numpy as np

from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._floats import costs
from ahgm._floats.goals import DEFAULT_RTOL
from ahgm._floats.torus import Peak, Torus
from ahgm._geometry import lattice_points
from ahgm._geometry.blocks import Block
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.log_pmf import log_factorial

_MARGINS = (7.3, 8.3, 15.3)  # of the depth, by order; second moments weigh the tails more
FINEST = DEFAULT_RTOL / 2  # below it, rounding limits the sum
_ENTRIES_A_CHUNK = 40_000


def axes(block: Block) -> int:
    """How many equations are left once the groups are summed out."""
    return min(block.table.shape) - 1 if block.table else len(block.matrix) - len(block.groups)


def least_cost(block: Block) -> Cost:
    """A floor that needs no fit."""
    nodes = 3.0 ** min(axes(block), 100)
    a_cell = costs.CHART_ENTRY * len(block.matrix) + costs.CONTOUR_FLOOR * nodes
    return Cost(costs.FIT + len(block.x) * a_cell, 60.0 * len(block.matrix) * len(block.x), True)


class Contour:
    """The sum for the moments up to an order. Its grid also serves β ± A·leeway."""

    _finest, _most_peaks = FINEST, 4096

    def __init__(
        self, fit: PoissonFit, order: int, tolerance: float = FINEST, leeway: Vector = ()
    ) -> None:
        self._fit, self._order = fit, order
        self._depth = _MARGINS[order] - math.log(max(tolerance, self._finest))
        self._torus = Torus(fit, order, self._depth, self._most_peaks, leeway)
        self._trials = self._torus.totals @ self._torus.members + self._torus.loose

    @cached_property
    def nodes(self) -> float:
        """About how many nodes are summed."""
        axes = len(self._torus.slopes)
        boxes = [float(np.prod(2.0 * peak.reach + 1)) / 2 for peak in self._torus.peaks]
        return sum(
            box if box < 2000 else lattice_points.level_sizes(peak, axes)[-1]
            for box, peak in zip(boxes, self._torus.peaks, strict=True)
        )

    @property
    def cost(self) -> Cost:
        """The estimated cost."""
        cells = len(self._trials)
        pairs = cells**2 * (self._order == 2)
        each = (costs.CONTOUR_Z, costs.CONTOUR_MEAN, costs.CONTOUR_COV)[self._order]
        a_node = (cells + 2 * len(self._torus.totals)) * each + pairs * costs.CONTOUR_PAIR
        a_node += 2 * cells * len(self._torus.totals) * costs.PRODUCT
        setup = costs.CONTOUR_PEAK * len(self._torus.peaks) + 5 * pairs * costs.FORMULA_ENTRY
        return Cost(setup + self.nodes * a_node, 100.0 * pairs)

    def run(self, job: Job) -> Estimate:
        """The estimate."""
        cells = len(self._trials)
        total = modulus = 0.0
        first, second = np.zeros(cells), np.zeros((cells, cells) if self._order == 2 else ())
        for peak, nodes in self._chunks(job):
            values, excess = self._integrand(peak, nodes)
            total += values.real.sum()
            modulus += np.abs(values).sum()
            if self._order:
                first += (excess @ values).real
            if self._order == 2:
                second += ((excess * values) @ excess.T).real
        if not total > 1e-6 * modulus:
            raise AccuracyError("the contour sum cancels")
        return self._estimate(total, modulus / total, first / total, second / total)

    def _chunks(self, job: Job) -> Iterator[tuple[Peak, np.ndarray]]:
        chunk = max(64, _ENTRIES_A_CHUNK // len(self._trials))
        with job.stage("contour sum", int(self.nodes) + 1) as report:
            for peak in self._torus.peaks:
                for nodes in lattice_points.points(peak, len(self._torus.slopes), chunk):
                    yield peak, nodes
                    report(nodes.shape[1])

    def _integrand(self, peak: Peak, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values, and for each cell the change in its chance that a node makes."""
        torus = self._torus
        angles = nodes * (2 * np.pi / torus.nodes)[:, None]
        phases = torus.centred.T @ angles + peak.offsets[:, None]
        cosines, sines = -2 * np.sin(phases / 2) ** 2, np.sin(phases)  # cos − 1, and sin
        bends = _sine_less_angle(phases, sines) + peak.offsets[:, None]
        real, imaginary = torus.shares @ cosines, torus.shares @ bends
        imaginary[(real == -1) & (imaginary == 0)] = 1e-30  # a factor that is exactly 0 has no log
        square = (1 + real) ** 2 + imaginary**2
        near_one = np.log1p(np.maximum(real * (2 + real) + imaginary**2, -0.9))
        loose = torus.expected * torus.loose
        size = (
            torus.totals @ np.where(square > 0.25, near_one, np.log(square)) / 2 + loose @ cosines
        )
        turn = torus.totals @ np.arctan2(imaginary, 1 + real) + loose @ bends
        turn += torus.drift @ angles - peak.target_offset
        values = np.exp(size + 1j * turn) * np.where(nodes[0] > 0, 2, 1)
        if not self._order:
            return values, values
        less_one = np.vstack((real + 1j * imaginary, np.zeros(len(values))))
        group = np.vstack((torus.members, torus.loose)).argmax(axis=0)
        excess = cosines + 1j * sines - less_one[group]
        excess *= (1 / (1 + less_one))[group]
        return values, excess * (torus.expected / self._trials)[:, None]

    def _log_z(self, total: float) -> gmpy2.mpfr:
        fit, torus = self._fit, self._torus
        with precise():
            log_z = fit.log_tilt + math.log(total) - gmpy2.log(gmpy2.mpfr(torus.grid_size))
            log_z += sum(
                mean for mean, loose in zip(fit.precise_means, torus.loose, strict=True) if loose
            )
            for mass, (_, count) in zip(torus.masses, fit.block.groups, strict=True):
                log_z += count * gmpy2.log(mass) - log_factorial(count)
        return log_z

    def _errors(self, cancellation: float) -> tuple[float, float]:
        """The relative ones of rounding and of aliasing."""
        torus = self._torus
        widest = np.max([peak.reach for peak in torus.peaks], axis=0) * 2 * np.pi / torus.nodes
        phases = np.minimum(torus.expected, 1) @ (widest @ np.abs(torus.centred))
        rounding = ROUNDING * (32 + phases) * cancellation
        aliasing = 4 * len(torus.slopes) * math.exp(-self._depth) * cancellation
        return rounding, aliasing

    def _estimate(
        self, total: float, cancellation: float, first: np.ndarray, second: np.ndarray
    ) -> Estimate:
        fit, torus, log_z = self._fit, self._torus, self._log_z(total)
        rounding, aliasing = self._errors(cancellation)
        if not self._order:
            return Estimate(log_z, rounding + aliasing)
        scale = np.minimum(torus.expected, np.sqrt(torus.expected))
        shift = self._trials * first
        error = (2 * rounding + 9 * aliasing) * (scale + np.abs(shift))
        mean = Bounded(torus.expected + shift, error + 2 * ROUNDING * torus.expected)
        if self._order == 1:
            return Estimate(log_z, rounding + aliasing, mean)
        trials, chance = self._trials, torus.expected / self._trials
        together = (torus.members.T * torus.totals) @ torus.members
        mixed = np.outer(chance, first + chance / 2)
        cov = (np.outer(trials, trials) - together) * second - together * (mixed + mixed.T)
        cov = (cov + cov.T) / 2 + np.diag(mean.value) - np.outer(shift, shift)
        scale += np.abs(shift)
        error = (2 * rounding + 80 * aliasing) * (np.outer(scale, scale) + np.abs(cov) / 40)
        error += np.diag(mean.error)
        # A large cell may vary far less than its Poisson variance; the free cells then tell more.
        free = np.ix_(fit.chart.free, fit.chart.free)
        through_free = Bounded(cov[free], error[free]).covariance_of(fit.chart.kernel())
        return Estimate(
            log_z, rounding + aliasing, mean, through_free.entrywise_best(Bounded(cov, error))
        )


def _sine_less_angle(angles: np.ndarray, sines: np.ndarray) -> np.ndarray:
    square = angles * angles
    series = square * (1 / 6227020800)
    for factor in (-1 / 39916800, 1 / 362880, -1 / 5040, 1 / 120):
        series += factor
        series *= square
    series -= 1 / 6
    return np.asarray(np.where(square < 0.1, series * square * angles, sines - angles))
