"""The float methods of a block, each as a chain of options from a cheap floor to its run."""

import math
from dataclasses import replace
from functools import partial

from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.estimate import PRECISE_ROUNDING, Bounded, Estimate
from ahgm._base.jobs import Job
from ahgm._base.precision import log_abs, to_floats
from ahgm._exact.covariance import covariance, covariance_cost, pairs_of
from ahgm._exact.solution import BlockSolution
from ahgm._floats import costs, trapezoid, window
from ahgm._floats.closed_form import closed_form, has_closed_form
from ahgm._floats.cubature import method as cubature
from ahgm._floats.cubature import stages
from ahgm._floats.goals import Goal
from ahgm._floats.option import Option, Results, planned
from ahgm._floats.truncated_sum import TruncatedSum
from ahgm._partial_sums.shifting import method as shifting
from ahgm._poisson.fit import PoissonFit

_LAST_DEPTH = 700  # terms below e^−700 are lost to underflow
_HANDICAP = 1.0  # seconds
_QUICKLY_PLANNED, _PLANNING_BUDGET = 25, 2.0  # cells, seconds


def expansion_cost(cells: int, order: int) -> Cost:
    """The cost of writing out a covariance from a formula."""
    entries = cells**2 * (order == 2)
    return Cost(costs.FORMULA_ENTRY * entries, 50.0 * entries)


class Methods:
    """The options of one block with positive weights and a fibre that is not empty."""

    def __init__(self, exact: BlockSolution, job: Job) -> None:
        self.block, self._exact, self._job = exact.block, exact, job
        self._windows: dict[float, window.ModeWindow] = {}

    @cached_property
    def fit(self) -> PoissonFit:
        """Its Poisson model."""
        return PoissonFit(self.block)

    @cached_property
    def has_formula(self) -> bool:
        """Whether it needs no sum."""
        return has_closed_form(self.block)

    def formula(self, goal: Goal) -> Option:
        """The formula of a block that has one."""
        cost = expansion_cost(len(self.block.x), goal.order)
        return Option("formula", cost, lambda: [closed_form(self.block, goal.order)])

    def sums(self, goal: Goal) -> list[Option]:
        """The methods for any block."""
        block = self.block
        entries = len(block.rows) * len(block.x)
        by_exact = planned(
            "exact", Cost(costs.EXACT_PLANNING), partial(self._least_exact, goal.order)
        )
        loops = Cost(costs.FIT + costs.WINDOW * (1 + block.freedom))
        by_window = planned("truncated sum", loops, partial(self._least_window, goal))
        by_shifting = planned("shifting", shifting.least_cost(block), partial(self._shifting, goal))
        # Unless the equations are few, or nearly all local as in strata, its planning is long.
        tangled = trapezoid.axis_count(block) > 2 and 3 * block.freedom > len(block.matrix)
        return [
            planned("contour sum", trapezoid.least_cost(block), partial(self._contour, goal)),
            *[by_window] * (block.freedom <= window.MOST_MOVES),
            replace(by_shifting, handicap=costs.SHIFTING_ORDERS * tangled),
            replace(by_exact, handicap=costs.EXACT_PLANNING_ENTRY * entries),
        ]

    def cubature(self, goal: Goal, strict: bool) -> Option:
        """Its bound is statistical, so at the full accuracy it waits for the quick sums."""
        floor = cubature.least_cost(self.block, goal)
        option = planned(stages.NAME, floor, lambda: self._stages.start(goal))
        return replace(option, handicap=_HANDICAP * strict)

    @cached_property
    def _stages(self) -> stages.Stages:
        return stages.Stages(cubature.Cubature(self.fit), self._job)

    def _contour(self, goal: Goal, tolerance: float | None = None) -> Results:
        tolerance = tolerance or goal.tolerance
        method = trapezoid.TrapezoidRule(self.fit, goal.order, tolerance)
        finer = partial(self._contour, goal, tolerance * 1e-4)
        again: Results = [planned("contour sum", method.cost, finer)] * (
            tolerance > trapezoid.FINEST
        )
        return [Option("contour sum", method.cost, lambda: [method.run(self._job), *again])]

    def _least_window(self, goal: Goal) -> Results:
        # Means far below 1 need more depth than the tolerance alone says.
        depth = math.ceil(6 - 1.5 * math.log(max(goal.tolerance, trapezoid.FINEST)))
        floor = window.least_cost(self.fit, strided=True)
        return [planned("truncated sum", floor, partial(self._truncated, depth))]

    def _truncated(self, depth: float) -> Results:
        strides = min(depth + 2, 44)
        if strides not in self._windows:
            self._windows[strides] = window.ModeWindow(self.fit, True, strides)
        method = TruncatedSum(self._windows[strides], depth)
        deeper: Results = [
            planned("truncated sum", method.cost, partial(self._truncated, 2 * depth))
        ]
        deeper *= 2 * depth < _LAST_DEPTH
        return [Option("truncated sum", method.cost, lambda: [method.run(self._job), *deeper])]

    def _shifting(self, goal: Goal) -> Results:
        return self._shifted(shifting.Shifting(self.block, goal.order, goal.tolerance))

    def _shifted(self, method: shifting.Shifting | None) -> Results:
        if method is None:
            return []
        deeper = planned("shifting", method.cost, lambda: self._shifted(method.deeper()))
        return [Option("shifting", method.cost, lambda: [method.run(self._job), deeper])]

    def least_exact_cost(self, order: int) -> Cost:
        """A floor that is quick: the exact planner is slow only for what may fit its budget."""
        if len(self.block.x) <= _QUICKLY_PLANNED:
            return Cost(0.0, floor=True)
        job = replace(self._job, budget=replace(self._job.budget, seconds=_PLANNING_BUDGET))
        return BlockSolution(self.block, "auto", job).plan(order).cost

    def _least_exact(self, order: int) -> Results:
        if (cost := self.least_exact_cost(order)).seconds <= _PLANNING_BUDGET:
            return self._exactly(order)
        return [planned("exact", cost, partial(self._exactly, order))]

    def _exactly(self, order: int) -> Results:
        plan = self._exact.plan(order)
        name = f"exact, by {plan.method}" if plan.solver else "exact"
        cost = Cost(plan.cost.seconds, plan.cost.bytes, floor=plan.solver is None)
        cost = cost + covariance_cost(self.block) if order == 2 else cost
        return [Option(name, cost, lambda: [self._rounded(order)])]

    def _rounded(self, order: int) -> Estimate:
        exact, width = self._exact, len(self.block.x)
        cells = [(cell,) for cell in range(width)] if order else []
        pairs = pairs_of(width) if order == 2 else []
        exact.compute(cells + pairs)
        values = [exact.expected[shift] for shift in cells + pairs]
        mean = _without_error(values[:width]) if order else None
        cov = _without_error(covariance(values, width)) if order == 2 else None
        return Estimate(log_abs(exact.z), PRECISE_ROUNDING, mean, cov)


def _without_error(values: object) -> Bounded:
    floats = to_floats(values)
    return Bounded(floats, 0 * floats)
