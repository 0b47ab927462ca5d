"""Float values of a whole problem with weights ≥ 0, each to a relative tolerance."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.budget import Cost, duration, fits, require
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.estimate import PRECISE_ROUNDING, UNDERFLOW, Bounded, Estimate
from ahgm._base.precision import log_abs, precise, to_floats
from ahgm._exact.solution import Solution
from ahgm._floats import costs, goals
from ahgm._floats.dealing import Dealing, Statistics
from ahgm._floats.goals import DEFAULT_RTOL, SECONDS_FOR_SMALL_ENTRIES, Goal
from ahgm._floats.methods import expansion_cost
from ahgm._floats.planner import BlockFloats
from ahgm._poisson.log_pmf import log_multinomial, log_term

_LOOSEST_LOG_Z = 0.01
_SECONDS_TO_ADVISE, _SECONDS_TO_TIGHTEN = 10.0, 0.3


class Floats:
    """Sums over the blocks of an exact solution, which stands in where they are not accurate.

    With `advise`, a refusal names an `rtol` that would work.
    """

    def __init__(self, exact: Solution, rtol: float = DEFAULT_RTOL, advise: bool = False) -> None:
        self._exact, self._problem, self._job = exact, exact.problem, exact.job
        self.rtol, self._advise = rtol, advise
        self.blocks = [BlockFloats(block, exact.job, rtol) for block in exact.blocks]
        self.method = "formula"  # the names of those behind the latest result

    @cached_property
    def dealings(self) -> list[Dealing]:
        """How each block's counts go to the cells of the problem."""
        return [Dealing(self._problem.x, part) for part in self._exact.require_points()]

    def _meet(self, wanted: Sequence[Goal], seconds: float = math.inf) -> list[Estimate]:
        found = [block.meet(goal, seconds) for block, goal in zip(self.blocks, wanted, strict=True)]
        names = dict.fromkeys(one.method for one in found)
        self.method = ", ".join(name for name in names if name != "formula") or "formula"
        return [one.estimate for one in found]

    def _meet_all(self, goal_at: Callable[[float], Goal]) -> list[Estimate]:
        """The estimates for the goal that a function makes of rtol."""
        with self._advising(goal_at):
            return self._meet([goal_at(self.rtol)] * len(self.blocks))

    def _cost(self, goal: Goal) -> Cost:
        return sum((block.cost(goal) for block in self.blocks), Cost(0.0))

    @contextmanager
    def _advising(self, goal_at: Callable[[float], Goal]) -> Iterator[None]:
        try:
            yield
        except (AccuracyError, BudgetError) as error:
            advice = ""
            with suppress(BudgetError):
                advice = self._advice(goal_at) if self._advise else ""
            raise type(error)(f"{error} {advice}".rstrip()) from None

    def _advice(self, goal_at: Callable[[float], Goal]) -> str:
        """The tightest power of ten that is quick, or else the loosest if that is affordable."""
        limit, advice = self._job.budget, ""
        for digits in range(1, math.ceil(-math.log10(self.rtol) - 1e-9)):
            cost = self._cost(goal_at(10.0**-digits))
            with_margin = Cost(3 * cost.seconds, cost.bytes)
            if not fits(with_margin, limit) or (advice and cost.seconds > _SECONDS_TO_ADVISE):
                break
            time = f"about {duration(cost.seconds)}" if cost.seconds > 1 else "under a second"
            advice = f"With rtol=1e-{digits} (--rtol) it would take {time}."
        return advice

    def log_z(self, factor: float = 0.5) -> mpfr:
        """log Z, within an absolute error of this many times rtol."""
        if self._exact.is_empty:
            return mpfr("-inf")
        blocks = max(1, sum(not block.methods.has_formula for block in self.blocks))
        estimates = self._meet_all(lambda rtol: Goal(_within_range(factor * rtol) / blocks))
        with precise():
            return sum((estimate.log_z for estimate in estimates), mpfr(0))

    @property
    def rough_log_z(self) -> float:
        """About the size of log Z."""
        return sum(block.rough_log_z for block in self.blocks)

    def log_z_less(self, offset: mpfr) -> float | None:
        """log Z − offset to the relative accuracy, or None where only exact values resolve it."""
        if self._exact.is_empty:
            return -math.inf
        factor = factor_for(abs(self.rough_log_z - float(offset)))
        while factor * self.rtol > 4 * PRECISE_ROUNDING * len(self.blocks):
            with precise():
                value = self.log_z(factor) - offset
            if (error := _within_range(factor * self.rtol)) <= abs(value) * self.rtol / 2:
                return float(value)
            factor = min(factor / 10, max(float(abs(value)), error) / 4)
            factor = 10.0 ** math.floor(math.log10(factor))
        return None

    def moment(self, counts: dict[int, int]) -> float:
        """E [U]_v = x^v Z(β − Av) / Z, for v with these counts in these cells."""
        self._exact.require_points()
        x = self._problem.x
        if not all(x[cell] for cell in counts):
            return 0.0
        lowered = Solution(self._problem.lowered(counts), "auto", self._job)
        log_z, lower = self.log_z(0.4), Floats(lowered, self.rtol, self._advise)
        with precise():
            weight = sum(times * log_abs(x[cell]) for cell, times in counts.items())
            return float(to_floats(gmpy2.exp(weight + lower.log_z(0.4) - log_z)))

    def probability(self, counts: Sequence[int]) -> float:
        """The probability of a point of the fibre."""
        log_z = self.log_z()
        with precise():
            return min(1.0, float(gmpy2.exp(log_term(self._problem.x, counts) - log_z)))

    def log_probability(self, counts: Sequence[int]) -> float | None:
        """Its logarithm, or None where only exact values resolve it."""
        x, parts = self._problem.x, self._exact.require_points()
        if any(block.block.freedom for block in self.blocks):  # noqa: SIM102
            if (value := self.log_z_less(log_term(x, counts))) is not None:
                return -value
        # Here each block gives the point all but 1e-30 of its weight, so its rest is summed apart.
        total = 0.0
        for part, block in zip(parts, self.blocks, strict=True):
            if part.block.freedom:
                merged = tuple(sum(counts[cell] for cell in cells) for cells in part.cells)
                goal = goals.Rest(self.rtol / 2, merged)
                estimate = block.meet(goal).estimate
                if estimate.dominant is None or goal.error_ratio(estimate) > 1:
                    return None
                total -= estimate.dominant.remainder
            for cells, weight in zip(part.cells, part.block.x, strict=True):
                total += log_multinomial([x[i] / weight for i in cells], [counts[i] for i in cells])
        return total

    def mean(self) -> np.ndarray:
        """The means."""
        means = np.zeros(len(self._problem.x))
        for dealing, own in zip(self.dealings, self._block_means(), strict=True):
            means[dealing.cells] = dealing.means(own)
        return means

    def _block_means(self) -> list[np.ndarray]:
        goal, found = goals.Means(self.rtol / 2), []
        estimates = self._meet_all(lambda rtol: goals.Means(rtol / 2))
        for block, estimate in zip(self.blocks, estimates, strict=True):
            means = np.maximum(estimate.means.value, 0)
            if len(doubtful := goal.doubtful(estimate)):
                # A mean far below its Poisson mean is a ratio of two Z, each with a fit of its own.
                whole = Floats(Solution(block.block, "auto", self._job), self.rtol)
                means[doubtful] = [whole.moment({int(cell): 1}) for cell in doubtful]
            found.append(means)
        return found

    def cov(self) -> np.ndarray:
        """The covariance. An entry far below √(var_i var_j) is made accurate too, if quick."""
        rough = self.rough_cov()
        if self.rtol > DEFAULT_RTOL and (small := self._small_entries(rough)).any():
            scales = np.outer(*[goals.spreads(rough)] * 2)[small] + UNDERFLOW
            least = float((np.abs(rough.value[small]) / scales).min())
            goal = goals.Covariance(max(least * self.rtol / 2, DEFAULT_RTOL) / 2)
            with suppress(AccuracyError, BudgetError):
                rough = self._dealt(self._meet([goal] * len(self.blocks), _SECONDS_TO_TIGHTEN))
        if not (self._small_entries(rough).any() and self._exact_cov_is_quick()):
            return rough.value
        self.method = "exact"
        return to_floats(self._exact.cov())

    def _small_entries(self, cov: Bounded) -> np.ndarray:
        return np.asarray(~(cov.error <= self.rtol * np.abs(cov.value) + UNDERFLOW))

    def _exact_cov_is_quick(self) -> bool:
        def is_quick(cost: Cost) -> bool:
            return cost.seconds <= SECONDS_FOR_SMALL_ENTRIES and fits(cost, self._job.budget)

        return (
            is_quick(Cost(costs.EXACT_COV_ENTRY * len(self._problem.x) ** 2))
            and all(is_quick(block.methods.least_exact_cost(2)) for block in self.blocks)
            and is_quick(self._exact.cov_cost())
        )

    def rough_cov(self) -> Bounded:
        """The covariance, with each entry within rtol of √(var_i var_j)."""
        cost = expansion_cost(len(self._problem.x), 2)
        require(cost, self._job.budget, "A covariance of this size")
        self._exact.require_points()
        return self._dealt(self._meet_all(lambda rtol: goals.Covariance(rtol / 2)))

    def _dealt(self, estimates: list[Estimate]) -> Bounded:
        width, dealings, method = len(self._problem.x), self.dealings, self.method
        merged = any(dealing.merges for dealing in dealings)
        means = self._block_means() if merged else [None] * len(dealings)
        cov, error, self.method = np.zeros((width, width)), np.zeros((width, width)), method
        for dealing, estimate, mean in zip(dealings, estimates, means, strict=True):
            deadline.check()
            own = dealing.cov(estimate.covariance, mean, self.rtol / 2)
            place = np.ix_(dealing.cells, dealing.cells)
            cov[place], error[place] = own.value, own.error
        return Bounded(cov, error)

    def _linear(
        self, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float
    ) -> list[goals.Linear]:
        # The errors of the blocks add, but their standard deviations only in squares.
        share = mean_tolerance / math.sqrt(max(1, len(self.blocks)))
        return [goals.Linear.of(one.merged(rows), share, cov_tolerance) for one in self.dealings]

    def statistics_cost(
        self, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float
    ) -> Cost:
        """The estimated cost of `statistics`."""
        pairs = zip(self.blocks, self._linear(rows, mean_tolerance, cov_tolerance), strict=True)
        return sum((block.cost(goal) for block, goal in pairs), Cost(0.0))

    def statistics(
        self, rows: np.ndarray, mean_tolerance: float, cov_tolerance: float
    ) -> Statistics:
        """The moments of rows·U, each within a share of its standard deviations."""
        wanted = self._linear(rows, mean_tolerance, cov_tolerance)
        blocks = zip(self.dealings, wanted, self._meet(wanted), strict=True)
        return Statistics.total(rows, list(blocks))


def factor_for(size: float) -> float:
    """The factor of `log_z` for a logarithm of about this size; a power of ten, to be shared."""
    return 0.5 if size < 100 else 10.0 ** math.floor(math.log10(min(size, 1e12) / 10))


def _within_range(tolerance: float) -> float:
    return min(tolerance, _LOOSEST_LOG_Z)
