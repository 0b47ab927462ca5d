"""The terms of each value of a statistic: near one tilt, or all of them out to one end."""

import math
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import budget, deadline
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting import meeting
from ahgm._partial_sums.shifting.layers import PLAIN, whole_type
from ahgm._partial_sums.shifting.lines import Cells, Lines, NoPoint
from ahgm._partial_sums.shifting.sums import ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilts

WHAT = "The exact law"
_DENOMINATOR = 720720  # small denominators of the dual solution divide it


class LawWindow(NamedTuple):
    """The sums e^{scale + logs} of the terms of each value, counted from an origin.

    They carry the tilt e^{θ · value / unit}, and together lack at most e^{scale + log_lost}.
    Each value from the first to the last lacks at most e^{scale + log_each}.
    """

    values: np.ndarray
    logs: np.ndarray
    scale: mpfr
    theta: float
    log_lost: float
    log_each: float = math.inf


def add_constant(values: np.ndarray, by: int) -> np.ndarray:
    """Sorted integers plus a constant, in a type that holds them."""
    ends = [int(value) for value in values[[0, -1]]] if len(values) else []
    moved: np.ndarray = values.astype(whole_type(max(map(abs, [*ends, 0])) + abs(by))) + by
    return moved.astype(whole_type(max((abs(end + by) for end in ends), default=0)), copy=False)


def window(plan: ShiftPlan, job: Job) -> LawWindow:
    """Do a sum, if it is within the budget."""
    budget.require(plan.cost, job.budget, WHAT)
    halves = plan.run(job, WHAT)
    values, logs = meeting.by_value(halves, plan.numbers)
    log_mass, log_lost = halves.left.log_mass + halves.right.log_mass, halves.log_lost
    if not len(values):
        log_mass = 0.0
    if plan.numbers is PLAIN:
        logs, least = np.log(logs), (half.layer.weights.min(initial=1) for half in halves[:2])
        if math.prod(map(float, least)) < 1e-300:  # products may have underflowed
            log_lost = float(np.logaddexp(log_lost, log_mass - 680))
    with precise():
        scale = plan.tables.log_scale + log_mass
    values = add_constant(values, plan.score_base - plan.tilts.origin)
    return LawWindow(values, logs, scale, plan.tilt.theta, log_lost - log_mass)


class Edge:
    """The plan for all values from one on, to a side, with nothing dropped.

    Less a combination of the rows from linear programming, the statistic falls with every cell that
    leaves the best vertex. So a bound on it leaves few options. Any combination is right.
    """

    def __init__(self, tilts: Tilts, value: int, side: int) -> None:
        cells = tilts.lines.cells
        factor, multipliers = _dual(cells, side)
        self._factor, self._origin = factor * side, tilts.origin
        scores = [self._factor * score for score in cells.scores]
        for row, multiplier in zip(cells.rows, multipliers, strict=True):
            for cell, entry in row.items():
                scores[cell] += multiplier * entry
        self._shift = sum(m * b for m, b in zip(multipliers, cells.values, strict=True))
        self._least = self._factor * (value + tilts.origin) + self._shift
        self.plan: ShiftPlan | None = None
        try:
            own = Tilts(Lines(cells._replace(scores=scores), self._least))
        except NoPoint:
            return
        self.plan = ShiftPlan(own, own.fit(), math.inf)

    def run(self, job: Job) -> LawWindow:
        """The values and their terms."""
        if self.plan is None:
            return LawWindow(np.zeros(0, int), np.zeros(0), mpfr(0), 0.0, math.inf)
        found = window(self.plan, job)
        kept = np.flatnonzero(found.values.astype(object) >= self._least)
        kept = kept if self._factor > 0 else kept[::-1]
        values = (found.values[kept].astype(object) - self._shift) // self._factor
        return LawWindow(
            add_constant(values, -self._origin), found.logs[kept], found.scale, 0.0, math.inf
        )


def furthest(tilts: Tilts, side: int) -> int:
    """About the last value to a side, counted from the origin, if counts need not be whole."""
    cells = tilts.lines.cells
    factor, multipliers = _dual(cells, side)
    bound = -sum(m * b for m, b in zip(multipliers, cells.values, strict=True))
    return side * ((bound + factor // 100) // factor) - tilts.origin


def _dual(cells: Cells, side: int) -> tuple[int, list[int]]:
    """M and integers μ such that M · side · scores + μA is about ≤ 0."""
    from scipy import optimize, sparse

    unit = max(1, *map(abs, cells.scores))
    scales = [max(map(abs, row.values()), default=1) for row in cells.rows]
    entries = [
        (entry / scale, index, cell)
        for index, (row, scale) in enumerate(zip(cells.rows, scales, strict=True))
        for cell, entry in row.items()
    ]
    data, *places = zip(*entries, strict=True)
    best = optimize.linprog(
        [-side * score / unit for score in cells.scores],
        A_eq=sparse.csr_array((data, places), (len(scales), len(cells.x))),
        b_eq=[value / scale for value, scale in zip(cells.values, scales, strict=True)],
        bounds=[(0, None if weight else 0) for weight in cells.x],
        options={"time_limit": deadline.patience()},
    )
    deadline.check()
    duals = best.eqlin.marginals.tolist() if best.success else [0.0] * len(scales)
    factor = _DENOMINATOR * max(scales)
    with precise():
        pairs = zip(duals, scales, strict=True)
        return factor, [int(round(mpfr(dual) * (factor * unit) / scale)) for dual, scale in pairs]


Window = LawWindow  # ALIAS


shifted = add_constant  # ALIAS
