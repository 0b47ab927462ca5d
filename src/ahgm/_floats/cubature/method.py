"""log Z and the moments by randomized quasi-Monte Carlo, with errors from independent replicates.

A *replicate* is a random shift of a lattice rule, and a rule of *level* k has about 2^k points. An
error has three parts: noise, mass that the points may have missed, and rounding. `integrand`
defines the groups, the axes and S = s, and `sums` the weight w of a point.

Three things take out most of the noise. The contour is centred, as `integrand` says. Every result
is corrected to satisfy A·mean = β, which cancels all that is linear in the angles. The Gaussian's
second moments are known, and serve as control variates for what is quadratic.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import blas, deadline
from ahgm._base.budget import Cost
from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._floats import costs
from ahgm._floats.cubature import lattice_rule, secondary_modes
from ahgm._floats.cubature.integrand import Integrand
from ahgm._floats.cubature.peaks import TorusPeakSearch
from ahgm._floats.cubature.sums import LatticeSampler, ReplicateSums, sampling_widths
from ahgm._floats.goals import AccuracyGoal
from ahgm._geometry.blocks import Block
from ahgm._poisson.fit import PoissonFit

_REPLICATES = 16
_VARIANCE_DIVISOR = _REPLICATES * (_REPLICATES - 2)  # one degree of freedom goes to the controls
_STANDARD_ERRORS = 4  # in a reported error; a caller accepts half of its tolerance
_LARGEST_NOISE = 0.3  # relative; past it, errors no longer follow from first-order terms
_FEWEST_EFFECTIVE = 300  # points; with fewer, the spread of the replicates says little
_WORTH_WORKERS = 1.0  # seconds


def _points_at(level: int) -> int:
    """Return the points of all replicates. Past the largest rule, more shifts double them."""
    rule_level = min(level, lattice_rule.LARGEST_LEVEL)
    return _REPLICATES * lattice_rule.size_at(rule_level) << (level - rule_level)


def _statistic_count(block: Block, goal: AccuracyGoal) -> int:
    """Return the number of rows in the covariance that the goal wants, or 0 if it wants none."""
    return len(block.x if goal.statistics is None else goal.statistics) if goal.order == 2 else 0


def least_cost(block: Block, goal: AccuracyGoal) -> Cost:
    """Return a floor for the cost that needs no fit."""
    entries = len(block.x) * (len(block.matrix) + _statistic_count(block, goal))
    seconds = costs.CUBATURE_SETUP + 100 * costs.PRODUCT * entries
    return Cost(seconds, costs.CUBATURE_ENTRY_BYTES * entries, floor=True)


@dataclass(frozen=True)
class _NoisyMoment:
    """Means or a covariance, with what is needed to bound their errors.

    Under a complex tilt a mean changes by at most `largest_change`, and where the integrand is
    e^−D by at most about √(2D) times its Poisson standard deviation.
    """

    value: np.ndarray
    standard_error: np.ndarray
    largest_change: np.ndarray
    deviation: np.ndarray
    rounding: np.ndarray

    def bounded(self, standard_errors: float, missed_mass: float, stray_mass: float) -> Bounded:
        depth = math.log(8 / min(missed_mass + 1e-300, 1))  # D, at a peak that has this mass
        bias = missed_mass * self._change(1 + math.sqrt(2 * depth)) + stray_mass * self._change(1)
        return Bounded(self.value, standard_errors * self.standard_error + bias + self.rounding)

    def _change(self, deviations: float) -> np.ndarray:
        """Return how far the moment may differ where means move by so many deviations."""
        change = np.minimum(self.largest_change, self.deviation * deviations)
        return np.outer(change, change) if self.value.ndim == 2 else change


@dataclass(frozen=True)
class LevelResult:
    """What the rule of one level gave, from which the errors of higher levels can be predicted."""

    level: int
    order: int
    peaks: TorusPeakSearch
    log_z: mpfr
    integral: float  # over that of the Gaussian
    standard_error: float  # relative to the integral, as `rounding` is
    rounding: float
    effective_points: float  # (Σ|w|)² / Σ|w|²
    mean: _NoisyMoment | None
    cov: _NoisyMoment | None  # of the goal's statistics, if it has any
    statistic_mean: _NoisyMoment | None

    @property
    def is_resolved(self) -> bool:
        is_clear = _STANDARD_ERRORS * self.standard_error < _LARGEST_NOISE
        return is_clear and self.effective_points >= _FEWEST_EFFECTIVE

    def estimate(self, level: int, rate: float = 0.5, covered: bool = False) -> Estimate:
        """Return the values, with the errors that a level has if noise falls as points^−rate.

        With `covered`, these are the errors to hope for once secondary modes leave no mass missed.
        """
        points = _points_at(level)
        standard_errors = _STANDARD_ERRORS * 2 ** (rate * (self.level - level))
        missed = 0.0 if covered else self.peaks.missed_mass(points, self.order) / self.integral
        # A point of one rule may stray to the other's peak too rarely to show in the noise.
        stray = _STANDARD_ERRORS / points / self.integral if self.peaks.secondary_modes else 0.0
        relative = standard_errors * self.standard_error + missed + stray + self.rounding
        inflation = 1 / max(1 - relative, 1e-3)  # every moment is divided by the integral
        mean, cov, statistic_mean = (
            moment.bounded(standard_errors * inflation, missed * inflation, stray * inflation)
            if moment
            else None
            for moment in (self.mean, self.cov, self.statistic_mean)
        )
        if statistic_mean and cov:
            return Estimate(
                self.log_z, relative * inflation, mean, statistics=(statistic_mean, cov)
            )
        return Estimate(self.log_z, relative * inflation, mean, cov)


class _CorrectedMeans(NamedTuple):
    means: np.ndarray  # (cells,): the estimate of E U
    shifts: np.ndarray  # (cells,): that estimate less the means on the contour
    residuals: np.ndarray  # (replicates, cells): their spread gives the standard errors


class Cubature:
    """The integrand of a block and its peaks, which all goals share.

    A `thorough` one searches longer for peaks, and samples around them too.
    """

    def __init__(self, fit: PoissonFit, thorough: bool = False) -> None:
        self.fit, self.is_thorough = fit, thorough
        with blas.one_thread():
            self._integrand = Integrand(fit)
            self._peaks = TorusPeakSearch(
                self._integrand, sampling_widths(self._integrand), thorough
            )
            self._sampler = LatticeSampler(self._integrand, self._peaks.secondary_modes)
        self.first_level = max(7, math.ceil(math.log2(2 * len(self._integrand.slopes))))

    def cost(self, goal: AccuracyGoal, level: int) -> Cost:
        """Return the estimated cost of one level, by counting what `sums` does at each point."""
        axes, patterns = self._integrand.slopes.shape
        groups, cells = len(self._integrand.totals), len(self.fit.means)
        statistics = _statistic_count(self.fit.block, goal)
        products = axes * (axes + patterns) + 2 * groups * patterns
        rows = 2 * axes + patterns + groups  # of the arrays that have a column for each point
        if goal.order:
            products += axes**2 + 2 * groups * patterns
            rows += groups
        paired_cells = cells if statistics else 0
        pairs = (
            int((self._integrand.group_sums(np.ones(cells))[:-1] ** 2).sum()) if statistics else 0
        )
        products += 2 * (statistics * (cells + statistics) + pairs)
        per_point = costs.CUBATURE_POINT + rows * costs.CUBATURE_ROW + products * costs.PRODUCT
        per_point += paired_cells * costs.CUBATURE_CELL
        if modes := self._peaks.secondary_modes:
            per_point += len(modes) * (costs.CUBATURE_ROW / 2 + axes * costs.PRODUCT)
            per_point *= 1 + secondary_modes.POINT_SHARE
        per_replicate = costs.CUBATURE_REPLICATE + 3 * statistics**2 * cells * costs.PRODUCT
        floats = 5 * cells * axes + _REPLICATES * (axes**2 + 8 * cells)
        floats += (
            (_REPLICATES + 10) * statistics**2 + pairs + paired_cells * (4 * statistics + 1000)
        )
        return Cost(_points_at(level) * per_point + _REPLICATES * per_replicate, 8.0 * floats)

    def run(self, goal: AccuracyGoal, level: int, job: Job) -> LevelResult:
        """Return the result of a level. Its seeds are fixed, so it is the same every time."""
        rule_level, seconds = min(level, lattice_rule.LARGEST_LEVEL), self.cost(goal, level).seconds
        shifts = 2 ** (level - rule_level)  # in each replicate
        first_seeds = range(level << 48, (level << 48) + _REPLICATES * shifts, shifts)
        with blas.one_thread():
            rules = self._sampler.rules(rule_level)
            rows = self._residual_statistics(goal) if goal.order == 2 else None
            tasks = [(rules, range(seed, seed + shifts), goal.order, rows) for seed in first_seeds]
            job = job if seconds > _WORTH_WORKERS else job.serial()
            replicates = job.map(self._sampler.sums, tasks, "cubature", seconds)
            return self._combine(replicates, goal, level, rows)

    def _residual_statistics(self, goal: AccuracyGoal) -> np.ndarray:
        """Return the goal's statistics, or the cells, less their regression on what Au = β fixes.

        That changes no covariance, and takes out most of its noise.
        """
        f = self._integrand
        rows = np.eye(len(f.means)) if goal.statistics is None else goal.statistics
        rows = rows - ((rows * f.saddle_means) @ f.loadings.T) @ f.loadings
        averages = f.per_trial(np.array([f.group_sums(row * f.means) for row in rows]))
        return np.asarray(rows - averages[:, f.groups])

    def _combine(
        self,
        replicates: list[ReplicateSums],
        goal: AccuracyGoal,
        level: int,
        rows: np.ndarray | None,
    ) -> LevelResult:
        """Return ratio estimates from the replicates, with their standard errors and rounding."""
        f = self._integrand
        weight_sums, gaussian_sums = np.array([(r.total, r.gaussian) for r in replicates]).T
        modulus_sum, square_sum = np.sum([(r.modulus, r.square) for r in replicates], axis=0)
        ratio = float(weight_sums.sum() / gaussian_sums.sum())
        residuals = (weight_sums - ratio * gaussian_sums) / gaussian_sums.mean()
        standard_error = float(_standard_error(residuals))
        integral = max(ratio, standard_error, 1e-100)  # a sum lost in its noise may be negative
        weight_sums += (integral - ratio) * gaussian_sums
        farthest = max(1.0, self._peaks.secondary_modes.farthest)  # phases round as angles grow
        rounding = f.rounding * farthest * float(modulus_sum / weight_sums.sum())

        mean = cov = statistic_mean = None
        if goal.order:
            corrected = self._corrected_means(replicates, weight_sums, gaussian_sums)
            errors = _standard_error(corrected.residuals)
            mean_rounding = f.means * (rounding * np.sqrt(f.phase_variances) + 16 * ROUNDING)
            mean = _NoisyMoment(
                corrected.means, errors, 2 * f.means, np.sqrt(f.means), mean_rounding
            )
        if rows is not None:
            value, errors = _covariance(replicates, weight_sums, rows, corrected)
            largest_change, deviation = 2 * np.abs(rows) @ f.means, np.sqrt(rows**2 @ f.means)
            # A large cell that hardly varies keeps a little of its Poisson variance, by rounding.
            leaks = f.phase_rounding + 8 * ROUNDING * np.sqrt(f.means)
            if goal.statistics is not None:
                leaks = np.abs(goal.statistics) @ leaks
            leaked = np.outer(leaks, deviation + leaks)
            scales = np.sqrt(np.abs(value.diagonal())) + np.abs(rows) @ np.sqrt(f.means)
            cov_rounding = np.outer(rounding * scales, scales) + leaked + leaked.T
            cov = _NoisyMoment(value, errors, largest_change, deviation, cov_rounding)
            if goal.statistics is not None:
                statistic_mean = _NoisyMoment(
                    goal.statistics @ corrected.means,
                    _standard_error(corrected.residuals @ goal.statistics.T),
                    largest_change,
                    deviation,
                    np.abs(goal.statistics) @ mean_rounding,
                )
        with precise():
            log_z = f.log_scale + math.log(integral)
        return LevelResult(
            level,
            goal.order,
            self._peaks,
            log_z,
            integral,
            standard_error / integral,
            rounding,
            float(modulus_sum**2 / (square_sum + 1e-300)),
            mean,
            cov,
            statistic_mean,
        )

    def _corrected_means(
        self, replicates: list[ReplicateSums], weight_sums: np.ndarray, gaussian_sums: np.ndarray
    ) -> _CorrectedMeans:
        """Return the ratio estimate of E U, corrected by a control variate and towards Au = β.

        Replicate r gives W_r = Σ Re w in `weight_sums`, and G_r, the same sum for the integrand's
        Gaussian, in `gaussian_sums`; both have shape (replicates,). A point changes the cells'
        means, and F_r in `change_sums` (replicates, cells) is Σ Re w · (that relative change).
        With products taken cell by cell, the estimate is

            μ + P(μ ΣF_r / ΣW_r) − b · average(C_r) + m Lᵀ d.

        - μ is `means`, the means on the contour, from which the changes are measured.
        - m is `saddle_means`, the means at the saddle point, where the Gaussian was fitted.
        - L is `loadings` (axes, cells): L·(a change of means) is the change of E S, standardized.
        - P is `_project`, which removes that change of E S; the exact answer has S = s.
        - C_r = P(m · `_control_variate`) / average(G_r) has expectation 0, and coefficient b.
        - d is s − E S under μ, standardized, so the last term is the regression step to S = s.
        """
        f = self._integrand
        change_sums = np.array([sums.first for sums in replicates])
        relative_changes = change_sums.sum(axis=0) / weight_sums.sum()
        ratio_residuals = change_sums - np.outer(weight_sums, relative_changes)
        residuals = self._project(f.means * ratio_residuals / weight_sums.mean())
        controls = np.array([self._control_variate(sums) for sums in replicates])
        controls = self._project(f.saddle_means * (controls / gaussian_sums.mean()))
        control_mean = controls.mean(axis=0)
        controls -= control_mean
        # One coefficient serves all cells: the least squares fit of their relative residuals.
        inverse_means = 1 / np.maximum(f.means, 1e-100)
        sum_of_squares = np.sum((controls * inverse_means) ** 2) + 1e-300
        fitted = np.vdot(residuals * inverse_means, controls * inverse_means) / sum_of_squares
        # b would be about 1 for a Gaussian integrand. A fit to so few replicates is noisy, so it is
        # kept between no correction and 1.5, a margin above 1 that no formula fixes.
        coefficient = float(np.clip(fitted, 0, 1.5))
        shortfall = f.target - f.group_averages[:, :-1] @ f.totals - f.centred_slopes @ f.means
        shifts = self._project(f.means * relative_changes) - coefficient * control_mean
        shifts += f.saddle_means * ((shortfall @ f.to_angles) @ f.loadings)
        return _CorrectedMeans(f.means + shifts, shifts, residuals - coefficient * controls)

    def _project(self, changes: np.ndarray) -> np.ndarray:
        """Return v − m LᵀL v for each row v: changes of the means, less their regression on S.

        That keeps E S fixed, unless a curvature is at its floor. `_corrected_means` has m and L.
        """
        f = self._integrand
        return np.asarray(changes - f.saddle_means * ((changes @ f.loadings.T) @ f.loadings))

    def _control_variate(self, sums: ReplicateSums) -> np.ndarray:
        """Return the quadratic part of `sums.first` under the Gaussian, less its expectation."""
        deadline.check()
        f = self._integrand
        moment_errors = sums.gaussian_second - sums.gaussian * np.eye(len(f.to_angles))
        in_angles = (f.to_angles * f.damping) @ moment_errors @ (f.to_angles * f.damping).T
        # Each cell's squared phase about its group's average, up to a constant for the group.
        squared_phases = (f.slopes * (in_angles @ f.slopes)).sum(axis=0)[f.patterns]
        squared_phases -= 2 * ((in_angles @ f.group_averages).T @ f.slopes)[f.groups, f.patterns]
        averages = f.per_trial(f.group_sums(f.saddle_means * squared_phases))
        return np.asarray((averages[f.groups] - squared_phases) / 2)


def _standard_error(residuals: np.ndarray) -> np.ndarray:
    """Return the standard error of an average, from a row of residuals for each replicate."""
    largest = np.abs(residuals).max(axis=0) + 1e-300  # tiny means must not underflow in squares
    squares = ((residuals / largest) ** 2).sum(axis=0)
    return np.asarray(largest * np.sqrt(squares / _VARIANCE_DIVISOR))


def _covariance(
    replicates: list[ReplicateSums],
    weight_sums: np.ndarray,
    rows: np.ndarray,
    cells: _CorrectedMeans,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of rows·U, and its standard errors by the delta method.

    It is the average covariance of the tilted multinomials, plus the covariance of their means.
    """
    second_moment = sum(sums.second for sums in replicates) / weight_sums.sum()
    shift = rows @ cells.shifts
    cov = (rows * cells.means) @ rows.T + second_moment - np.outer(shift, shift)
    deviations = np.sqrt(np.abs(cov.diagonal())) + 1e-150
    scales, squares = np.outer(deviations, deviations), 0 * second_moment
    for sums, weight_sum, mean_residuals in zip(
        replicates, weight_sums, cells.residuals, strict=True
    ):
        deadline.check()
        cross = np.outer(shift, rows @ mean_residuals)
        second_residuals = (sums.second - weight_sum * second_moment) / weight_sums.mean()
        residuals = (rows * mean_residuals) @ rows.T + second_residuals
        squares += np.clip((residuals - cross - cross.T) / scales, -1e100, 1e100) ** 2
    return (cov + cov.T) / 2, scales * np.sqrt(squares / _VARIANCE_DIVISOR)
