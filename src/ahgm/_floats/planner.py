"""The choice of a block's float method: the cheapest one whose error bound meets the goal.

Each method starts as a plan with a cheap floor for its cost. The cheapest plan is refined, or run
once it is finished. A run that misses the goal leaves follow-ups, such as a deeper sum, and these
compete with the other plans. A sum of a given *depth* leaves out about e^−depth of Z. `goals`
defines the *order* of a goal.

No choice reads a clock. Each goal has a search of its own, so a loose result does not depend on
what was asked for before; only estimates made at the default rtol serve other goals too.
"""

import math
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError, AhgmError
from ahgm._base.estimate import PRECISE_ROUNDING, Bounded, Estimate
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, cheapest
from ahgm._base.precision import DEFAULT_RTOL, log_abs, to_floats
from ahgm._exact.covariance import cell_pairs, covariance, covariance_cost
from ahgm._exact.solution import BlockSolution
from ahgm._exact.tables.merging import Merger
from ahgm._floats import costs, trapezoid, window
from ahgm._floats.closed_form import closed_form, formula_cost, has_closed_form
from ahgm._floats.cubature import method as cubature
from ahgm._floats.cubature.levels import CubatureLevels
from ahgm._floats.goals import AccuracyGoal, Attempt, CovarianceGoal, FloatPlan, MeansGoal
from ahgm._floats.merged_table import expand_estimate
from ahgm._floats.truncated_sum import TruncatedSum
from ahgm._partial_sums.shifting import method as shifting
from ahgm._poisson.fit import PoissonFit

_FEWEST_LINES_TO_MERGE = 4  # rows or columns; a smaller table is quick as it is
_QUICK_FORMULA = 0.05  # seconds; no other method is planned beside so quick a formula
_LAST_DEPTH = 700  # terms below e^−700 are lost to underflow
_CUBATURE_HANDICAP = 1.0  # seconds, at the default rtol: its error bound is only statistical
_QUICKLY_PLANNED = 25  # cells; the exact planner is quick for these at any budget
_TRIAL_BUDGET = 2.0  # seconds; it is quick for any block when it may give up on slower methods


class MethodResult(NamedTuple):
    """An estimate, the name of its method, and the seconds that it was estimated to take."""

    estimate: Estimate
    method: str
    seconds: float


@dataclass
class _GoalSearch:
    """The plans that are left for a goal, its best result so far, and why others failed."""

    goal: AccuracyGoal
    plans: list[FloatPlan]
    best: MethodResult | None = None
    error_ratio: float = math.inf
    failures: list[str] = field(default_factory=list)

    def keep_if_better(self, result: MethodResult) -> None:
        error_ratio = self.goal.error_ratio(result.estimate)
        if error_ratio <= self.error_ratio:
            self.best, self.error_ratio = result, error_ratio

    def fallback_seconds(self) -> float:
        """Return how long the caller would need to make up for the best result."""
        if self.best is None:
            return math.inf
        return self.goal.fallback_seconds(self.best.estimate, self.best.seconds)


class BlockFloats:
    """The estimates of one block with positive weights and a fibre that is not empty."""

    def __init__(self, exact: BlockSolution, job: Job, rtol: float = DEFAULT_RTOL) -> None:
        self.block, self._exact, self._job, self._rtol = exact.block, exact, job, rtol
        self._searches: dict[AccuracyGoal, _GoalSearch] = {}
        self._shared_results: list[MethodResult] = []
        self._windows: dict[float, window.ModeWindow] = {}  # by the depth of their strides
        self._lock = threading.RLock()

    @cached_property
    def fit(self) -> PoissonFit:
        return PoissonFit(self.block)

    @cached_property
    def has_formula(self) -> bool:
        return has_closed_form(self.block)

    @cached_property
    def rough_log_z(self) -> float:
        """Return about the size of log Z, or 0 where that is not known without a sum."""
        if self.has_formula:
            return float(closed_form(self.block, 0).log_z)
        with suppress(AccuracyError):
            return self.fit.rough_log_z()
        return 0.0

    def meet(self, goal: AccuracyGoal, seconds: float = math.inf) -> MethodResult:
        """Return a result that meets the goal, or the best one if the goal's fallback is quicker.

        A method that needs more than the budget, or than `seconds`, is refused.
        """
        limit = replace(self._job.budget, seconds=min(seconds, self._job.budget.seconds))
        with deadline.holding(self._lock):
            search = self._search_for(goal)
            while search.error_ratio > 1:
                plan = cheapest(search.plans, self._job.budget) if search.plans else None
                fallback_seconds = search.fallback_seconds()
                if plan is None or not budget.fits(plan.cost, limit):
                    if fallback_seconds < math.inf:
                        break
                    may_fit = [p for p in search.plans if budget.fits(p.cost.at_best(), limit)]
                    if not may_fit:
                        raise self._refusal(search, plan)
                    plan = cheapest(may_fit)
                if plan.cost.seconds > fallback_seconds:
                    break
                self._advance(search, plan)
            assert search.best is not None
            return search.best

    def cost(self, goal: AccuracyGoal) -> Cost:
        """Return the cost of the cheapest method that is left for a goal, without running it."""
        with deadline.holding(self._lock):
            search = self._search_for(goal)
            if search.error_ratio <= 1:
                return Cost(0.0)
            while search.plans:
                plan = cheapest(search.plans, self._job.budget)
                if plan.engine or not budget.fits(plan.cost, self._job.budget):
                    return plan.cost
                self._advance(search, plan)
            return Cost(math.inf)

    def _search_for(self, goal: AccuracyGoal) -> _GoalSearch:
        if goal not in self._searches:
            search = _GoalSearch(goal, self._first_plans(goal))
            for result in self._shared_results:
                if result.estimate.order >= goal.order and goal.error_ratio(result.estimate) <= 1:
                    search.keep_if_better(result)
            self._searches[goal] = search
        return self._searches[goal]

    def _advance(self, search: _GoalSearch, plan: FloatPlan) -> None:
        """Run or refine a plan, and put what follows from it in its place.

        The search changes one whole step at a time, so a later call can resume it after a
        BudgetError. That is why it does not go through `ranked`, which would lose its steps.
        """
        deadline.check()
        attempt = Attempt(None)
        try:
            if plan.engine:
                attempt = plan.engine()
            elif plan.refine:
                attempt = Attempt(None, plan.refine())
        except AccuracyError as error:
            search.failures.append(str(error))
        if attempt.estimate:
            result = MethodResult(attempt.estimate, plan.name, plan.cost.seconds)
            search.keep_if_better(result)
            search.failures.append(f"the {plan.name} is not accurate enough")
            if self._rtol == DEFAULT_RTOL:
                self._shared_results.append(result)
        rivals = [rival for rival in search.plans if rival is not plan]
        search.plans = [*rivals, *attempt.follow_ups]

    def _refusal(self, search: _GoalSearch, plan: FloatPlan | None) -> AhgmError:
        """Return the error for a search whose cheapest plan, if any is left, is too costly."""
        causes = "; ".join(dict.fromkeys(search.failures))
        if plan is None:
            return AccuracyError(f"{causes}. No method reaches a relative {self._rtol:g} here.")
        subject = f"The cheapest way to a relative {self._rtol:g} ({plan.name})"
        error = budget.refusal(plan.cost, self._job.budget, subject)
        return AccuracyError(f"{causes}. {error}") if causes else error

    def _first_plans(self, goal: AccuracyGoal) -> list[FloatPlan]:
        """Return a plan for every method that may apply. A new method is added here."""
        block, plans = self.block, list[FloatPlan]()

        if self.has_formula:
            cost = formula_cost(len(block.x), goal.order)
            plans.append(Plan("formula", cost, lambda: Attempt(closed_form(block, goal.order))))
            if cost.seconds < _QUICK_FORMULA:
                return plans
        else:
            plans.append(Plan.unfinished("merged table", Cost(0), partial(self._merging, goal)))

        refine = partial(self._trapezoid_rule, goal.order, goal.tolerance)
        plans.append(Plan.unfinished("contour sum", trapezoid.least_cost(block), refine))

        if block.kernel_dimension <= window.MOST_MOVES:
            floor = Cost(costs.FIT + costs.WINDOW * (1 + block.kernel_dimension))
            plans.append(Plan.unfinished("truncated sum", floor, partial(self._window_floor, goal)))

        by_shifting = Plan.unfinished(
            "shifting",
            shifting.least_cost(block),
            lambda: self._shifting(shifting.Shifting(block, goal.order, goal.tolerance)),
        )
        # Unless the equations are few, or nearly all local as in strata, its planning is long.
        is_slow = trapezoid.axis_count(block) > 2 and 3 * block.kernel_dimension > len(block.matrix)
        plans.append(replace(by_shifting, handicap=costs.SHIFTING_ORDERS * is_slow))

        floor = Cost(costs.EXACT_PLANNING)
        by_exact = Plan.unfinished("exact", floor, partial(self._exact_floor, goal.order))
        entries = len(block.rows) * len(block.x)
        plans.append(replace(by_exact, handicap=costs.EXACT_PLANNING_ENTRY * entries))

        floor = cubature.least_cost(block, goal)
        by_cubature = Plan.unfinished("cubature", floor, lambda: self._cubature.first_plans(goal))
        is_strict = self._rtol == DEFAULT_RTOL and goal.statistics is None
        return [*plans, replace(by_cubature, handicap=_CUBATURE_HANDICAP * is_strict)]

    @cached_property
    def _cubature(self) -> CubatureLevels:
        return CubatureLevels(cubature.Cubature(self.fit), self._job)

    @cached_property
    def _merged_table(self) -> "tuple[Merger, BlockFloats] | None":
        """Return the table with its proportional rows and columns merged, if it has any."""
        table = self.block.table
        if table is None or min(table.shape) < _FEWEST_LINES_TO_MERGE:
            return None
        merger = Merger(self.block)
        if len(merger.block.x) == len(self.block.x):
            return None
        exact = BlockSolution(merger.block, "auto", self._job)
        return merger, BlockFloats(exact, self._job, self._rtol)

    def _merging(self, goal: AccuracyGoal) -> list[FloatPlan]:
        if self._merged_table is None or (table := self.block.table) is None:
            return []
        merger, merged = self._merged_table
        merged_goal: AccuracyGoal
        if goal.order == 2:  # tighter, since the cells' covariance also rests on the merged means
            merged_goal = CovarianceGoal(max(goal.tolerance / 10, DEFAULT_RTOL / 2))
        else:
            merged_goal = (MeansGoal if goal.order else AccuracyGoal)(goal.tolerance)

        def run() -> Attempt:
            return Attempt(expand_estimate(table, merger, merged.meet(merged_goal).estimate))

        cost = merged.cost(merged_goal) + formula_cost(3 * len(self.block.x), goal.order)
        return [Plan("merged table", cost, run)]

    def _trapezoid_rule(self, order: int, tolerance: float) -> list[FloatPlan]:
        """Plan the trapezoid rule, with a much finer one to follow."""
        rule = trapezoid.TrapezoidRule(self.fit, order, tolerance)
        finer = partial(self._trapezoid_rule, order, tolerance * 1e-4)
        can_refine = tolerance > trapezoid.FINEST
        follow_ups = [Plan.unfinished("contour sum", rule.cost, finer)] if can_refine else []
        return [Plan("contour sum", rule.cost, lambda: Attempt(rule.run(self._job), follow_ups))]

    def _window_floor(self, goal: AccuracyGoal) -> list[FloatPlan]:
        """Raise the truncated sum's floor from the fit, before the mode is searched for."""
        # Means far below 1 need more depth than the tolerance alone says.
        depth = math.ceil(6 - 1.5 * math.log(max(goal.tolerance, trapezoid.FINEST)))
        floor = window.least_cost(self.fit, strided=True)
        return [Plan.unfinished("truncated sum", floor, partial(self._truncated_sum, depth))]

    def _truncated_sum(self, depth: float) -> list[FloatPlan]:
        """Plan the truncated sum, with one of twice the depth to follow."""
        stride_depth = min(depth + 2, window.FULL_STRIDE_DEPTH)
        if stride_depth not in self._windows:
            self._windows[stride_depth] = window.ModeWindow(
                self.fit, strided=True, stride_depth=stride_depth
            )
        method = TruncatedSum(self._windows[stride_depth], depth)
        name, deeper = "truncated sum", partial(self._truncated_sum, 2 * depth)
        follow_ups = [Plan.unfinished(name, method.cost, deeper)] if 2 * depth < _LAST_DEPTH else []
        return [Plan(name, method.cost, lambda: Attempt(method.run(self._job), follow_ups))]

    def _shifting(self, method: shifting.Shifting | None) -> list[FloatPlan]:
        """Plan the shift algorithm, with a deeper run to follow."""
        if method is None:
            return []
        deeper = Plan.unfinished("shifting", method.cost, lambda: self._shifting(method.deeper()))
        return [Plan("shifting", method.cost, lambda: Attempt(method.run(self._job), [deeper]))]

    def least_exact_cost(self, order: int) -> Cost:
        """Return a floor for the cost of exact values, without slow planning."""
        if len(self.block.x) <= _QUICKLY_PLANNED:
            return Cost(0.0, floor=True)
        job = replace(self._job, budget=replace(self._job.budget, seconds=_TRIAL_BUDGET))
        return BlockSolution(self.block, "auto", job).plan(order).cost

    def _exact_floor(self, order: int) -> list[FloatPlan]:
        """Plan the exact values if they may be quick, and otherwise only raise their floor."""
        floor = self.least_exact_cost(order)
        if floor.seconds <= _TRIAL_BUDGET:
            return self._exact_values(order)
        return [Plan.unfinished("exact", floor, partial(self._exact_values, order))]

    def _exact_values(self, order: int) -> list[FloatPlan]:
        plan = self._exact.plan(order)
        name = f"exact, by {plan.name}" if plan.engine else "exact"
        cost = replace(plan.cost, floor=plan.engine is None)
        if order == 2:
            cost += covariance_cost(self.block)
        return [Plan(name, cost, lambda: Attempt(_rounded_estimate(self._exact, order)))]


def _rounded_estimate(exact: BlockSolution, order: int) -> Estimate:
    """Return the exact log Z and moments up to an order, rounded to floats."""

    def rounded(values: object) -> Bounded:
        floats = to_floats(values)
        return Bounded(floats, 0 * floats)

    cell_count = len(exact.block.x)
    cells = [(cell,) for cell in range(cell_count)] if order else []
    pairs = cell_pairs(cell_count) if order == 2 else []
    exact.compute(cells + pairs)
    moments = [exact.expected[shift] for shift in cells + pairs]
    mean = rounded(moments[:cell_count]) if order else None
    cov = rounded(covariance(moments, cell_count)) if order == 2 else None
    return Estimate(log_abs(exact.z), PRECISE_ROUNDING, mean, cov)
