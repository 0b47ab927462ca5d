"""Exact values of a whole problem, put together from its blocks."""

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
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs, planner
from ahgm._exact.covariance import cell_pairs, covariance, covariance_cost
from ahgm._exact.moments import Moments, weight_of
from ahgm._exact.planner import _Aliased as Plan
from ahgm._exact.refusals import require_affordable
from ahgm._geometry.blocks import Block, Part, Problem
from ahgm._geometry.reduction import reduction_cost, split

__all__ = ["BlockSolution", "Solution", "require_affordable"]

_LARGEST_SHIFT = 4  # past it, a second evaluation is cheaper than reducing to the first
_START_AFRESH = ("enumerate", "series", "interpolation")  # the others keep what they have found


class BlockSolution:
    """The moments of one block. A recurrence, once run, serves every later request."""

    def __init__(self, block: Block, method: str, job: Job, signed: bool = False) -> None:
        self.block, self._method, self._job, self._signed = block, method, job, signed
        self.used: Plan | None = None
        self._plans: dict[int, Plan] = {}
        self._normalizer: Moments | None = None
        self.expected: dict[Shift, mpq] = {(): mpq(1)}

    def plan(self, order: int) -> Plan:
        """The plan for moments up to an order."""
        known = self.used or self._plans.get(1)
        if known and known.solver and not known.method.endswith(_START_AFRESH):  # noqa: SIM102
            if order <= 1 or (self.used and order <= known.solver.order):
                return known
        order = min(order, 2)
        if order not in self._plans:
            solve = partial(Solution, method=self._method, job=self._job)
            self._plans[order] = planner.plan(self.block, order, self._method, self._job, solve)
        return self._plans[order]

    def cost(self, shifts: Sequence[Shift]) -> Cost:
        """The estimated cost of some moments. A plan counts those up to order 2."""
        plan = self.plan(max(map(len, shifts)))
        served = max(2, plan.engine.order) if plan.engine else math.inf
        passes = 1 + len({shift[:-1] for shift in shifts if len(shift) > served})
        return replace(plan.cost, seconds=plan.cost.seconds * passes)

    def _run(self, shifts: list[Shift]) -> Moments:
        plan = self.plan(max(map(len, shifts)))
        require_affordable(plan.cost, self._job, self._method, self._signed)
        assert plan.engine is not None
        moments = self._normalizer = plan.engine.moments(shifts)
        self.used = plan
        return moments

    @cached_property
    def z(self) -> mpq:
        """Z of the block."""
        return (self._normalizer or self._run([()])).value(0)

    def compute(self, shifts: Sequence[Shift]) -> None:
        """Put E [U]_v for each sorted v into `expected`. Raises ZeroDivisionError where Z = 0."""
        wanted = [shift for shift in dict.fromkeys(shifts) if shift not in self.expected]
        order = max(map(len, wanted), default=0)
        plan = self.plan(order)
        served = max(order, 1) if order <= 1 or not plan.engine else plan.engine.order
        direct = [shift for shift in wanted if len(shift) <= served]
        if direct or self._normalizer is None:
            moments = self._run([(), *direct])
            self.expected.update(zip(direct, moments.ratios(), strict=True))
        assert self._normalizer is not None
        if not self._normalizer.numerators[0]:
            raise ZeroDivisionError
        by_first = defaultdict(list)
        for shift in wanted:
            if len(shift) > served:
                by_first[shift[:-1]].append(shift)
        for first, group in checked(by_first.items()):
            lower = Solution(self.block.lowered(Counter(first)), self._method, self._job)
            factor = weight_of(self.block.x, first) / self.z
            values = lower.moments([shift[-1:] for shift in group])
            self.expected.update(zip(group, (factor * value for value in values), strict=True))


class Solution:
    """Z and the factorial moments of a problem."""

    def __init__(self, problem: Problem, method: str, job: Job) -> None:
        self.problem, self.method, self.job = problem, method, job
        budget.require(reduction_cost(problem), job.budget, "Reducing this matrix")
        self.parts = split(problem)
        self._signed = min(problem.x) < 0
        self.blocks = [
            BlockSolution(part.block, method, job, self._signed) for part in self.parts or ()
        ]
        self._place = {
            cell: (index, column)
            for index, part in enumerate(self.parts or ())
            for column, cells in enumerate(part.cells)
            for cell in cells
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self.problem, self.method, self.job.portable())  # solvers do not pickle

    def require_affordable(self, cost: Cost) -> None:
        """Refuse a cost that is past the budget, with the ways out that this problem has."""
        general = any(own.block.freedom and not own.block.table for own in self.blocks)
        require_affordable(cost, self.job, self.method, self._signed, general)

    @cached_property
    def is_empty(self) -> bool:
        """Whether no point of the fibre has a non-zero term."""
        return self.parts is None or any(part.block.is_hole for part in self.parts)

    def require_points(self) -> list[Part]:
        """The parts of a fibre that is not empty."""
        if self.is_empty:
            raise self._undefined()
        return self.parts or []

    def _undefined(self) -> InputError:
        cause = "terms of opposite sign cancel"
        if self.is_empty and min(self.problem.x) >= 0:
            cause = "the fibre is empty: no u ≥ 0 on the cells of non-zero weight has Au = beta"
        elif self.is_empty:
            cause = "the fibre is empty, or " + cause
        return InputError(f"Z = 0, so there is no distribution ({cause})")

    def cost(self, order: int) -> Cost:
        """The estimated cost of all moments up to an order."""
        return sum((block.plan(order).cost for block in checked(self.blocks)), Cost(0.0))

    @cached_property
    def z(self) -> mpq:
        """The normalizing constant."""
        if self.parts is None:
            return mpq(0)
        if not any(block.used for block in self.blocks):
            self.require_affordable(self.cost(0))
        return math.prod((block.z for block in checked(self.blocks)), start=mpq(1))

    def expectations(self, shifts: Sequence[Shift]) -> list[mpq]:
        """E [U]_v for each v."""
        if self.parts is None:
            raise self._undefined()
        pieces = [self._pieces(shift) for shift in checked(shifts)]
        wanted = self._by_block(pieces)
        self.require_affordable(self._cost_of(wanted))
        try:
            for block, own in checked(zip(self.blocks, wanted, strict=True)):
                block.compute(own)
        except ZeroDivisionError:
            raise self._undefined() from None
        return [self._combined(*both) for both in checked(zip(shifts, pieces, strict=True))]

    def estimate(self, shifts: Sequence[Shift]) -> tuple[Cost, str]:
        """The estimated cost of some moments, and the methods that give them."""
        wanted = self._by_block([self._pieces(shift) for shift in checked(shifts)])
        plans = map(BlockSolution.plan, self.blocks, (max(map(len, own)) for own in wanted))
        return self._cost_of(wanted), ", ".join(dict.fromkeys(plan.method for plan in plans))

    def _by_block(self, pieces: Sequence[dict[int, Shift] | None]) -> list[list[Shift]]:
        wanted: list[list[Shift]] = [[()] for _ in self.blocks]
        for index, piece in (pair for own in pieces if own for pair in own.items()):
            wanted[index].append(piece)
        return wanted

    def _cost_of(self, wanted: list[list[Shift]]) -> Cost:
        return sum(map(BlockSolution.cost, checked(self.blocks), wanted), Cost(0.0))

    def mean(self) -> list[mpq]:
        """The means."""
        return self.expectations([(cell,) for cell in range(len(self.problem.x))])

    def cov_cost(self) -> Cost:
        """The estimated cost of `cov`."""
        entries = len(self.problem.x) ** 2
        moments = self.cost(2) + Cost(costs.REDUCED_MOMENT * entries, 200 * entries)
        return sum((covariance_cost(solution.block) for solution in self.blocks), moments)

    def cov(self) -> list[list[mpq]]:
        """The covariance."""
        width = len(self.problem.x)
        self.require_affordable(self.cov_cost())
        return covariance(
            self.expectations([(i,) for i in range(width)] + cell_pairs(width)), width
        )

    def factorial_moment(self, counts: dict[int, int]) -> mpq:
        """E [U]_v for v with these counts in these cells, however large."""
        if sum(counts.values()) <= _LARGEST_SHIFT:
            return self.expectations([tuple(sorted(Counter(counts).elements()))])[0]
        return self.afresh(counts) / self.nonzero_z()

    def nonzero_z(self) -> mpq:
        """Z, where there is a distribution."""
        if not self.z:
            raise self._undefined()
        return self.z

    def moments(self, shifts: Sequence[Shift]) -> list[mpq]:
        """x^v Z(β − Av) for each v, also where Z = 0."""
        try:
            return [value * self.z for value in checked(self.expectations(shifts))]
        except InputError:
            return [self.afresh(Counter(shift)) for shift in checked(shifts)]

    def afresh(self, counts: dict[int, int]) -> mpq:
        """x^v Z(β − Av) from a solution of its own."""
        if not all(self.problem.x[cell] for cell in counts):
            return mpq(0)
        lower = Solution(self.problem.lowered(counts), self.method, self.job).z
        return lower and lower * math.prod(self.problem.x[cell] ** n for cell, n in counts.items())

    def _pieces(self, shift: Shift) -> dict[int, Shift] | None:
        """A shift by blocks, or None if one of its cells is in no block."""
        pieces: dict[int, Shift] = {}
        for cell in shift:
            if cell not in self._place:
                return None
            index, column = self._place[cell]
            pieces[index] = tuple(sorted((*pieces.get(index, ()), column)))
        return pieces

    def _combined(self, shift: Shift, pieces: dict[int, Shift] | None) -> mpq:
        x = self.problem.x
        if pieces is None:
            # Outside the blocks a cell is always 0, unless its weight cancelled against another's.
            return self.afresh(Counter(shift)) / self.z if min(x) < 0 else mpq(0)
        factors = [self.blocks[index].expected[piece] for index, piece in pieces.items()]
        for cell in shift:
            index, column = self._place[cell]
            if (share := x[cell] / self.blocks[index].block.x[column]) != 1:
                factors.append(share)
        return math.prod(factors[1:], start=factors[0]) if factors else mpq(1)
