"""Exact values of a whole problem, put together from its independent blocks.

U is the random point of the fibre, with probability x^u / (u! Z). A shift v is a multiset of cells,
written as a sorted tuple, and |v| is its order. Its factorial moment is
E [U]_v = x^v Z(β − Av) / Z(β). Both Z and these moments are products over the blocks.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gmpy2 import mpq

from ahgm._algebra.relations import Shift
from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.covariance import cell_pairs, covariance, covariance_cost
from ahgm._exact.moments import Moments, Solver, monomial
from ahgm._exact.planner import best_plan
from ahgm._geometry import normaliz
from ahgm._geometry.blocks import Block, Part, Problem
from ahgm._geometry.reduction import reduction_cost, split

_LARGEST_SHIFT = 4  # past this order, a second evaluation is cheaper than reducing to the first
_PLANNED_ORDER = 2  # estimates tell no higher orders apart
_STATELESS_METHODS = ("enumerate", "series", "interpolation")  # each request runs these anew


def require_affordable(
    cost: Cost, job: Job, method: str = "auto", signed: bool = False, general: bool = False
) -> None:
    """Raise unless a cost is within the budget, and name the ways out that exist.

    `signed` says that a weight is negative, and `general` that A is not that of a two-way table.
    """
    if budget.fits(cost, job.budget):
        return
    advice = []
    if method != "auto":
        advice.append('With method="auto" (--method auto), a faster method may be found.')
    elif general and not normaliz.available():
        advice.append("The recurrences for this A need Normaliz: run pip install PyNormaliz.")
    if not signed:
        advice.append(
            "Floats (log_normalizer, mean, --float) and draws (rvs, ahgm sample) work at far "
            "larger sizes."
        )
    raise budget.refusal(cost, job.budget, "The exact evaluation", " ".join(advice))


class BlockSolution:
    """The moments of one block. A recurrence, once run, serves every later request."""

    def __init__(self, block: Block, method: str, job: Job, signed: bool = False) -> None:
        self.block, self._method, self._job, self._signed = block, method, job, signed
        self.last_run: Plan[Solver] | None = None
        self.expected: dict[Shift, mpq] = {(): mpq(1)}  # E [U]_v, as far as computed
        self._plans: dict[int, Plan[Solver]] = {}
        self._last_moments: Moments | None = None  # the first of them is Z

    def plan(self, order: int) -> Plan[Solver]:
        """Return the plan for moments up to an order: an earlier one, if its work can be reused."""
        earlier = self.last_run or self._plans.get(1)
        if earlier and earlier.engine and not earlier.name.endswith(_STATELESS_METHODS):
            suffices = order <= 1 or (self.last_run is not None and order <= earlier.engine.order)
            if suffices:
                return earlier
        order = min(order, _PLANNED_ORDER)
        if order not in self._plans:
            solve = partial(Solution, method=self._method, job=self._job)
            self._plans[order] = best_plan(self.block, order, self._method, self._job, solve)
        return self._plans[order]

    def cost(self, shifts: Sequence[Shift]) -> Cost:
        """Return the estimated cost of some moments. Those past a solver's order need more runs."""
        plan = self.plan(max(map(len, shifts)))
        served_order = max(_PLANNED_ORDER, plan.engine.order) if plan.engine else math.inf
        runs = 1 + len({shift[:-1] for shift in shifts if len(shift) > served_order})
        return replace(plan.cost, seconds=plan.cost.seconds * runs)

    def _run(self, shifts: list[Shift]) -> Moments:
        plan = self.plan(max(map(len, shifts)))
        require_affordable(plan.cost, self._job, self._method, self._signed)
        assert plan.engine is not None
        moments = self._last_moments = plan.engine.moments(shifts)
        self.last_run = plan
        return moments

    @cached_property
    def z(self) -> mpq:
        return (self._last_moments or self._run([()])).value(0)

    def compute(self, shifts: Sequence[Shift]) -> None:
        """Put E [U]_v for each shift v into `expected`. Raise ZeroDivisionError where Z = 0."""
        missing = [shift for shift in dict.fromkeys(shifts) if shift not in self.expected]
        order = max(map(len, missing), default=0)
        solver = self.plan(order).engine
        served_order = solver.order if solver and order > 1 else max(order, 1)
        served = [shift for shift in missing if len(shift) <= served_order]
        if served or self._last_moments is None:
            self.expected.update(zip(served, self._run([(), *served]).ratios(), strict=True))
        assert self._last_moments is not None
        if not self._last_moments.numerators[0]:
            raise ZeroDivisionError
        # For v = prefix + one cell, E [U]_v = x^prefix · (that cell's moment at β − A prefix) / Z.
        by_prefix = defaultdict(list)
        for shift in missing:
            if len(shift) > served_order:
                by_prefix[shift[:-1]].append(shift)
        for prefix, group in checked(by_prefix.items()):
            lowered = Solution(self.block.lowered(Counter(prefix)), self._method, self._job)
            factor = monomial(self.block.x, prefix) / self.z
            values = lowered.moments([shift[-1:] for shift in group])
            self.expected.update(zip(group, (factor * value for value in values), strict=True))


class Solution:
    """Z and the factorial moments of a problem. `parts` is None if the fibre is plainly empty."""

    def __init__(self, problem: Problem, method: str, job: Job) -> None:
        self.problem, self.method, self.job = problem, method, job
        budget.require(reduction_cost(problem), job.budget, "Reducing this matrix")
        self.parts = split(problem)
        self._signed = min(problem.x) < 0
        self.blocks = [
            BlockSolution(part.block, method, job, self._signed) for part in self.parts or ()
        ]
        self._block_and_column = {
            cell: (index, column)
            for index, part in enumerate(self.parts or ())
            for column, cells in enumerate(part.cells)
            for cell in cells
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self.problem, self.method, self.job.portable())  # solvers do not pickle

    def require_affordable(self, cost: Cost) -> None:
        """Raise unless a cost is within the budget, and name the ways out that this problem has."""
        blocks = (solution.block for solution in self.blocks)
        general = any(block.kernel_dimension and not block.table for block in blocks)
        require_affordable(cost, self.job, self.method, self._signed, general)

    @cached_property
    def is_empty(self) -> bool:
        """Return whether no point of the fibre has a non-zero term."""
        return self.parts is None or any(part.block.is_hole for part in self.parts)

    def require_points(self) -> list[Part]:
        """Return the parts of the problem, or raise if its fibre is empty."""
        if self.is_empty:
            raise self._no_distribution()
        return self.parts or []

    def _no_distribution(self) -> InputError:
        cause = "terms of opposite sign cancel"
        if self.is_empty and not self._signed:
            cause = "the fibre is empty: no u ≥ 0 on the cells of non-zero weight has Au = beta"
        elif self.is_empty:
            cause = "the fibre is empty, or " + cause
        return InputError(f"Z = 0, so there is no distribution ({cause})")

    def cost(self, order: int) -> Cost:
        """Return the estimated cost of all moments up to an order."""
        return sum((block.plan(order).cost for block in checked(self.blocks)), Cost(0.0))

    @cached_property
    def z(self) -> mpq:
        if self.parts is None:
            return mpq(0)
        if not any(block.last_run for block in self.blocks):
            self.require_affordable(self.cost(0))
        return math.prod((block.z for block in checked(self.blocks)), start=mpq(1))

    def nonzero_z(self) -> mpq:
        """Return Z, or raise if it is 0 and there is no distribution."""
        if not self.z:
            raise self._no_distribution()
        return self.z

    def expectations(self, shifts: Sequence[Shift]) -> list[mpq]:
        """Return E [U]_v for each shift v."""
        if self.parts is None:
            raise self._no_distribution()
        splits = [self._split_shift(shift) for shift in checked(shifts)]
        requests = self._requests(splits)
        self.require_affordable(self._cost_of(requests))
        try:
            for block, block_shifts in checked(zip(self.blocks, requests, strict=True)):
                block.compute(block_shifts)
        except ZeroDivisionError:
            raise self._no_distribution() from None
        return list(map(self._combine_blocks, checked(shifts), splits))

    def cost_and_methods(self, shifts: Sequence[Shift]) -> tuple[Cost, str]:
        """Return the estimated cost of some moments, and the names of the methods to be used."""
        requests = self._requests([self._split_shift(shift) for shift in checked(shifts)])
        orders = (max(map(len, block_shifts)) for block_shifts in requests)
        names = (plan.name for plan in map(BlockSolution.plan, self.blocks, orders))
        return self._cost_of(requests), ", ".join(dict.fromkeys(names))

    def mean(self) -> list[mpq]:
        return self.expectations([(cell,) for cell in range(len(self.problem.x))])

    def cov_cost(self) -> Cost:
        entries = len(self.problem.x) ** 2
        moments_cost = self.cost(2) + Cost(costs.REDUCED_MOMENT * entries, 200 * entries)
        return sum((covariance_cost(solution.block) for solution in self.blocks), moments_cost)

    def cov(self) -> list[list[mpq]]:
        width = len(self.problem.x)
        self.require_affordable(self.cov_cost())
        shifts = [(cell,) for cell in range(width)] + cell_pairs(width)
        return covariance(self.expectations(shifts), width)

    def factorial_moment(self, counts: dict[int, int]) -> mpq:
        """Return E [U]_v, where v has these counts, however large, in these cells."""
        if sum(counts.values()) <= _LARGEST_SHIFT:
            return self.expectations([tuple(sorted(Counter(counts).elements()))])[0]
        return self._solve_lowered(counts) / self.nonzero_z()

    def moments(self, shifts: Sequence[Shift]) -> list[mpq]:
        """Return x^v Z(β − Av) for each shift v, also where Z = 0."""
        try:
            return [value * self.z for value in checked(self.expectations(shifts))]
        except InputError:
            return [self._solve_lowered(Counter(shift)) for shift in checked(shifts)]

    def _solve_lowered(self, counts: dict[int, int]) -> mpq:
        """Return x^v Z(β − Av) for v = `counts`, by solving the problem for β − Av anew."""
        x = self.problem.x
        if not all(x[cell] for cell in counts):
            return mpq(0)
        lowered_z = Solution(self.problem.lowered(counts), self.method, self.job).z
        return lowered_z and lowered_z * math.prod(x[cell] ** n for cell, n in counts.items())

    def _split_shift(self, shift: Shift) -> dict[int, Shift] | None:
        """Return the part of a shift in each block, or None if one of its cells is in no block."""
        by_block: dict[int, Shift] = {}
        for cell in shift:
            if cell not in self._block_and_column:
                return None
            index, column = self._block_and_column[cell]
            by_block[index] = tuple(sorted((*by_block.get(index, ()), column)))
        return by_block

    def _requests(self, splits: Sequence[dict[int, Shift] | None]) -> list[list[Shift]]:
        """Return the shifts that each block must compute, the empty one first."""
        requests: list[list[Shift]] = [[()] for _ in self.blocks]
        for by_block in filter(None, splits):
            for index, shift in by_block.items():
                requests[index].append(shift)
        return requests

    def _cost_of(self, requests: list[list[Shift]]) -> Cost:
        return sum(map(BlockSolution.cost, checked(self.blocks), requests), Cost(0.0))

    def _combine_blocks(self, shift: Shift, by_block: dict[int, Shift] | None) -> mpq:
        """Return E [U]_v as the product of the moments that the blocks have computed."""
        if by_block is None:
            # Outside the blocks a cell is always 0, unless its weight cancelled against another's.
            return self._solve_lowered(Counter(shift)) / self.z if self._signed else mpq(0)
        factors = [self.blocks[index].expected[part] for index, part in by_block.items()]
        for cell in shift:  # equal columns were merged, and share the counts by their weights
            index, column = self._block_and_column[cell]
            if (share := self.problem.x[cell] / self.blocks[index].block.x[column]) != 1:
                factors.append(share)
        return math.prod(factors[1:], start=factors[0]) if factors else mpq(1)
