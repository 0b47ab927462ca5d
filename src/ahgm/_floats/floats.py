"""Float values of a whole problem with weights ≥ 0, each to a relative tolerance `rtol`.

The problem's blocks are independent. Each gets an accuracy goal, and their results are combined.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.budget import Cost, duration, fits, require
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.estimate import PRECISE_ROUNDING, UNDERFLOW, Bounded, Estimate
from ahgm._base.precision import DEFAULT_RTOL, log_abs, precise, to_floats
from ahgm._exact.solution import Solution
from ahgm._floats import costs, goals
from ahgm._floats.closed_form import formula_cost
from ahgm._floats.goals import SECONDS_FOR_SMALL_VALUES, AccuracyGoal
from ahgm._floats.merged_columns import MultinomialSplit
from ahgm._floats.planner import BlockFloats
from ahgm._poisson.log_pmf import log_multinomial, log_term

_LOOSEST_LOG_Z = 0.01  # the methods' error bounds are first-order, so they need small errors
_SECONDS_TO_ADVISE = 10.0  # a refusal names the tightest rtol that takes no longer
_SECONDS_TO_TIGHTEN = 0.3  # for a second pass that resolves the small entries of a covariance


class StatisticMoments(NamedTuple):
    """The mean and covariance of D·U, with the cells' means and log Z from the same pass."""

    mean: Bounded
    cov: Bounded
    cells: Bounded
    log_z: mpfr
    log_z_error: float


class Floats:
    """The float values of a problem. Its exact solution stands in where no sum is accurate.

    With `advise`, a refusal names an `rtol` that would work.
    """

    def __init__(self, exact: Solution, rtol: float = DEFAULT_RTOL, advise: bool = False) -> None:
        self._exact, self._problem, self._job = exact, exact.problem, exact.job
        self.rtol, self._advise = rtol, advise
        self.blocks = [BlockFloats(block, exact.job, rtol) for block in exact.blocks]
        self.method = "formula"  # the names of the methods behind the latest result

    @cached_property
    def splits(self) -> list[MultinomialSplit]:
        """Return for each block how its counts go to the cells of the problem."""
        return [MultinomialSplit(self._problem.x, part) for part in self._exact.require_points()]

    def _meet(
        self, block_goals: Sequence[AccuracyGoal], seconds: float = math.inf
    ) -> list[Estimate]:
        """Return each block's estimate for its goal, and note the methods that gave them."""
        pairs = zip(self.blocks, block_goals, strict=True)
        results = [block.meet(goal, seconds) for block, goal in pairs]
        names = dict.fromkeys(result.method for result in results)
        self.method = ", ".join(name for name in names if name != "formula") or "formula"
        return [result.estimate for result in results]

    def _meet_or_advise(self, goal_at: Callable[[float], AccuracyGoal]) -> list[Estimate]:
        """Return each block's estimate for goal_at(rtol), or refuse with advice on rtol."""
        try:
            return self._meet([goal_at(self.rtol)] * len(self.blocks))
        except (AccuracyError, BudgetError) as error:
            advice = ""
            with suppress(BudgetError):
                advice = self._advice(goal_at) if self._advise else ""
            raise type(error)(f"{error} {advice}".rstrip()) from None

    def _advice(self, goal_at: Callable[[float], AccuracyGoal]) -> str:
        """Return a sentence on the tightest rtol that is quick, or the loosest if affordable."""
        limit, advice = self._job.budget, ""
        for digits in range(1, math.ceil(-math.log10(self.rtol) - 1e-9)):
            goal = goal_at(10.0**-digits)
            cost = sum((block.cost(goal) for block in self.blocks), Cost(0.0))
            with_margin = Cost(3 * cost.seconds, cost.bytes)
            if not fits(with_margin, limit) or (advice and cost.seconds > _SECONDS_TO_ADVISE):
                break
            time = f"about {duration(cost.seconds)}" if cost.seconds > 1 else "under a second"
            advice = f"With rtol=1e-{digits} (--rtol) it would take {time}."
        return advice

    def log_z(self, factor: float = 0.5) -> mpfr:
        """Return log Z within an absolute error of factor × rtol."""
        if self._exact.is_empty:
            return mpfr("-inf")
        summed_blocks = max(1, sum(not block.has_formula for block in self.blocks))
        estimates = self._meet_or_advise(
            lambda rtol: AccuracyGoal(min(factor * rtol, _LOOSEST_LOG_Z) / summed_blocks)
        )
        return _total_log_z(estimates)

    @property
    def rough_log_z(self) -> float:
        """Return about the size of log Z, without a sum."""
        return sum(block.rough_log_z for block in self.blocks)

    def log_z_less(self, offset: mpfr) -> float | None:
        """Return log Z − offset to a relative rtol, or None where only exact values resolve it."""
        if self._exact.is_empty:
            return -math.inf
        factor = log_z_factor(abs(self.rough_log_z - float(offset)))
        while factor * self.rtol > 4 * PRECISE_ROUNDING * len(self.blocks):
            with precise():
                value = self.log_z(factor) - offset
            error_bound = min(factor * self.rtol, _LOOSEST_LOG_Z)
            if error_bound <= abs(value) * self.rtol / 2:
                return float(value)
            factor = min(factor / 10, max(float(abs(value)), error_bound) / 4)
            factor = 10.0 ** math.floor(math.log10(factor))
        return None

    def moment(self, counts: dict[int, int]) -> float:
        """Return the factorial moment x^v Z(β − Av) / Z, where v has these counts by cell."""
        self._exact.require_points()
        x = self._problem.x
        if not all(x[cell] for cell in counts):
            return 0.0
        lowered_solution = Solution(self._problem.lowered(counts), "auto", self._job)
        log_z = self.log_z(0.4)
        lowered = Floats(lowered_solution, self.rtol, self._advise)
        with precise():
            log_weight = sum(count * log_abs(x[cell]) for cell, count in counts.items())
            return float(to_floats(gmpy2.exp(log_weight + lowered.log_z(0.4) - log_z)))

    def probability(self, counts: Sequence[int]) -> float:
        """Return the probability of a point of the fibre."""
        log_z = self.log_z()
        with precise():
            return min(1.0, float(gmpy2.exp(log_term(self._problem.x, counts) - log_z)))

    def log_probability(self, counts: Sequence[int]) -> float | None:
        """Return the log probability of a point, or None where only exact values resolve it."""
        x, parts = self._problem.x, self._exact.require_points()
        if any(part.block.kernel_dimension for part in parts):
            neg_log = self.log_z_less(log_term(x, counts))
            if neg_log is not None:
                return -neg_log
        # Here each block gives the point all but 1e-30 of its weight, so the rest is summed apart.
        total = 0.0
        for part, block in zip(parts, self.blocks, strict=True):
            if part.block.kernel_dimension:
                merged = tuple(sum(counts[cell] for cell in cells) for cells in part.cells)
                goal = goals.RemainderGoal(self.rtol / 2, merged)
                estimate = block.meet(goal).estimate
                if estimate.dominant is None or goal.error_ratio(estimate) > 1:
                    return None
                total -= estimate.dominant.remainder
            for cells, weight in zip(part.cells, part.block.x, strict=True):
                total += log_multinomial([x[i] / weight for i in cells], [counts[i] for i in cells])
        return total

    def mean(self) -> np.ndarray:
        """Return the mean of each cell to a relative rtol."""
        means = np.zeros(len(self._problem.x))
        for split, column_means in zip(self.splits, self._column_means(), strict=True):
            means[split.cells] = split.cell_means(column_means)
        return means

    def _column_means(self) -> list[np.ndarray]:
        """Return for each block the means of its columns."""
        goal, by_block = goals.MeansGoal(self.rtol / 2), []
        estimates = self._meet_or_advise(lambda rtol: goals.MeansGoal(rtol / 2))
        for block, estimate in zip(self.blocks, estimates, strict=True):
            means = np.maximum(estimate.means.value, 0)
            if len(inaccurate := goal.inaccurate_cells(estimate)):
                # A mean far below its Poisson mean is a ratio of two Z, each with its own fit.
                block_floats = Floats(Solution(block.block, "auto", self._job), self.rtol)
                means[inaccurate] = [block_floats.moment({int(cell): 1}) for cell in inaccurate]
            by_block.append(means)
        return by_block

    def cov(self) -> np.ndarray:
        """Return the covariance, with each entry within rtol × √(var_i var_j).

        An entry far below that scale is made accurate relative to itself too, if that is quick.
        """
        require(
            formula_cost(len(self._problem.x), 2), self._job.budget, "A covariance of this size"
        )
        self._exact.require_points()
        cov = self._cell_cov(self._meet_or_advise(lambda rtol: goals.CovarianceGoal(rtol / 2)))
        if self.rtol > DEFAULT_RTOL and (unresolved := self._unresolved_entries(cov)).any():
            deviations = goals.standard_deviations(cov)
            scales = np.outer(deviations, deviations)[unresolved] + UNDERFLOW
            least_correlation = float((np.abs(cov.value[unresolved]) / scales).min())
            goal = goals.CovarianceGoal(max(least_correlation * self.rtol / 2, DEFAULT_RTOL) / 2)
            with suppress(AccuracyError, BudgetError):
                cov = self._cell_cov(self._meet([goal] * len(self.blocks), _SECONDS_TO_TIGHTEN))
        if self._unresolved_entries(cov).any() and self._exact_cov_is_quick():
            self.method = "exact"
            return to_floats(self._exact.cov())
        return cov.value

    def _unresolved_entries(self, cov: Bounded) -> np.ndarray:
        """Return a mask of the entries that are not within rtol of their own size."""
        return np.asarray(~(cov.error <= self.rtol * np.abs(cov.value) + UNDERFLOW))

    def _exact_cov_is_quick(self) -> bool:
        def is_quick(cost: Cost) -> bool:
            return cost.seconds <= SECONDS_FOR_SMALL_VALUES and fits(cost, self._job.budget)

        return (  # the estimates that are quickest to make come first
            is_quick(Cost(costs.EXACT_COV_ENTRY * len(self._problem.x) ** 2))
            and all(is_quick(block.least_exact_cost(2)) for block in self.blocks)
            and is_quick(self._exact.cov_cost())
        )

    def _cell_cov(self, estimates: list[Estimate]) -> Bounded:
        """Return the covariance of all cells, from an estimate for each block."""
        needs_means, method = any(split.has_merged_cells for split in self.splits), self.method
        means = self._column_means() if needs_means else [None] * len(estimates)
        self.method = method  # that of the covariance, not of the means
        shape = (len(self._problem.x),) * 2
        cov, error = np.zeros(shape), np.zeros(shape)
        for split, estimate, column_means in zip(self.splits, estimates, means, strict=True):
            deadline.check()
            block_cov = split.cell_cov(estimate.covariance, column_means, self.rtol / 2)
            pairs = np.ix_(split.cells, split.cells)
            cov[pairs], error[pairs] = block_cov.value, block_cov.error
        return Bounded(cov, error)

    def _statistics_goals(
        self, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float
    ) -> list[goals.StatisticsGoal]:
        # The errors of the blocks add, but their standard deviations only in squares.
        per_block = mean_tolerance / math.sqrt(max(1, len(self.blocks)))
        return [
            goals.StatisticsGoal.of(split.column_statistics(rows), per_block, cov_tolerance)
            for split in self.splits
        ]

    def statistics_cost(
        self, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float
    ) -> Cost:
        block_goals = self._statistics_goals(rows, mean_tolerance, cov_tolerance)
        pairs = zip(self.blocks, block_goals, strict=True)
        return sum((block.cost(goal) for block, goal in pairs), Cost(0.0))

    def statistics(
        self, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float
    ) -> StatisticMoments:
        """Return the moments of rows·U, with tolerances relative to its standard deviations."""
        block_goals = self._statistics_goals(rows, mean_tolerance, cov_tolerance)
        estimates = self._meet(block_goals)
        statistic_count, cell_count = rows.shape
        mean = Bounded(*np.zeros((2, statistic_count)))
        cov = Bounded(*np.zeros((2, statistic_count, statistic_count)))
        cells = Bounded(*np.zeros((2, cell_count)))
        for split, goal, estimate in zip(self.splits, block_goals, estimates, strict=True):
            block_mean, block_cov = goal.moments(estimate)
            mean += block_mean
            cov += block_cov
            if split.has_merged_cells:
                cov += split.within_column_cov(rows, estimate.means)
            cells.value[split.cells] = split.cell_means(np.maximum(estimate.means.value, 0))
            cells.error[split.cells] = split.cell_means(estimate.means.error)
        log_z_error = sum(estimate.log_z_error for estimate in estimates)
        return StatisticMoments(mean, cov, cells, _total_log_z(estimates), log_z_error)


def log_z_factor(size: float) -> float:
    """Return the `factor` of `Floats.log_z` that suits a logarithm of about this size.

    A large one is rounded to a power of ten, so that similar requests share their goal.
    """
    return 0.5 if size < 100 else 10.0 ** math.floor(math.log10(min(size, 1e12) / 10))


def _total_log_z(estimates: list[Estimate]) -> mpfr:
    with precise():
        return sum((estimate.log_z for estimate in estimates), mpfr(0))
