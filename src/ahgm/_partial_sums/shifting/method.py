"""Shifting as a float method of a block: log Z, means and covariances, each with an error bound."""

import copy
import math

import numpy as np

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.estimate import Estimate
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting import costs, meeting, moments
from ahgm._partial_sums.shifting.curves import Curve
from ahgm._partial_sums.shifting.lines import Cells, Lines, sparse
from ahgm._partial_sums.shifting.sums import DEEPEST, ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilts

WHAT = "The sum by shifting"


def least_cost(block: Block) -> Cost:
    """A floor: the time to plan, and in a full table the states of its shorter side."""
    seconds = 2 * costs.ORDER + len(block.x) * (5 + len(block.rows) / 60) * costs.ENTRY
    for row, value in zip(block.rows, block.values, strict=True):
        if abs(value) > 10**6:  # a line has some options for each standard deviation
            seconds += costs.OPTION * math.sqrt(budget.size(abs(value) // max(map(abs, row))))
    if (table := block.table) and table.is_full:
        seconds += costs.SORTED_ARC * min(
            budget.from_log(sum(math.log(1 + math.isqrt(4 * n - 3)) for n in sorted(side)[:-1]))
            for side in (table.row_sums, table.column_sums)
        )
    return Cost(seconds, floor=True)


def tilts_of(block: Block) -> Tilts:
    """The lines of a block, ready to be fitted."""
    return Tilts(Lines(Cells(sparse(block.rows), block.values, block.x)))


class Shifting:
    """The plan for the moments of a block up to an order, within a tolerance."""

    def __init__(self, block: Block, order: int, tolerance: float) -> None:
        self._order, self._depth = order, 2 - math.log(tolerance)
        self._curve, self._sum = Curve.of(block), None
        if self._curve is not None:
            quick = self._curve.cost(DEEPEST, order).seconds < 20 * least_cost(block).seconds
            self._depth = DEEPEST if quick else 2 * self._depth + 20
            if self.cost.seconds < max(20 * least_cost(block).seconds, len(block.x) * 1e-3):
                return
        by_curve = self.cost if self._curve else Cost(math.inf)
        tilts = tilts_of(block)
        tilt = tilts.fit()
        # A dropped term can move a moment by the length of its line, however small the moment.
        lengths = np.array(tilts.lines.lengths, float)
        depth = math.log(np.max(lengths**order / tilt.variances, initial=1)) if order else 0.0
        self._sum = ShiftPlan(tilts, tilt, depth + 2 - math.log(tolerance), keep_steps=order > 0)
        if self._curve and by_curve < self.cost:
            self._sum = None

    @property
    def cost(self) -> Cost:
        """The estimated cost of `run`."""
        if self._sum is None:
            assert self._curve is not None
            return self._curve.cost(self._depth, self._order)
        cost, work, lines = self._sum.cost, self._sum.work, len(self._sum.lines)
        if not self._order:
            return cost
        seconds, memory = 2.2 * cost.seconds, cost.bytes + 48 * work.states
        if self._order == 2:
            entries = len(self._sum.lines.base) ** 2
            seconds += (
                cost.seconds * 2 + work.arcs * lines / 4 * costs.CARRIED + entries * costs.ARC
            )
            memory += 12 * work.widest * lines + 100 * work.arcs / (lines + 1) + 50 * entries
        return Cost(seconds, memory, cost.floor)

    def run(self, job: Job) -> Estimate:
        """The moments."""
        if self._sum is None:
            assert self._curve is not None
            return self._curve.estimate(self._depth, self._order)
        halves = self._sum.run(job, WHAT)
        if not len(meeting.pairs(halves)[0]) and (deeper := self.deeper()):
            budget.require(deeper.cost, job.budget, WHAT)  # the lattice keeps the fibre off the fit
            return deeper.run(job)
        return moments.estimate(self._sum, halves, self._order)

    def deeper(self) -> "Shifting | None":
        """The same sum with less dropped, if floats allow."""
        plan, deeper = self._sum, copy.copy(self)
        if (plan.depth if plan else self._depth) >= DEEPEST:
            return None
        if plan is None:
            deeper._depth = min(DEEPEST, 3 * self._depth)
        else:
            deeper._sum = ShiftPlan(
                plan.tilts, plan.tilt, 2 * plan.depth, plan.order, plan.keep_steps
            )
        return deeper
