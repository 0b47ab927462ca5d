"""The law of a statistic T, with its windows from contour sums where those are cheaper.

Shifting needs a state for each value of each equation, and a contour about fifteen nodes, however
large the counts. A window lacks what its terms fall short of their total, which is one more sum.
"""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base import budget
from ahgm._base.budget import Budget, Cost
from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._floats import trapezoid
from ahgm._floats.trapezoid import FineTrapezoidRule, LineTrapezoidRule
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Problem
from ahgm._geometry.reduction import split
from ahgm._partial_sums.shifting.score_law import TOLERANCE, ScoreLaw
from ahgm._partial_sums.shifting.sums import Sum
from ahgm._partial_sums.shifting.tilts import Tilt, Tilts
from ahgm._partial_sums.shifting.windows import WHAT, Window
from ahgm._poisson.fit import PoissonFit

_MOST_CELLS, _MOST_ENTRIES, _MOST_AXES, _LARGEST_ENTRY = 300, 15_000, 6, 1000
_DEPTH = 27  # of what lies outside a window
_OFF_CENTRE, _MOST_MISSING = 0.5, 1e-3  # standard errors; a share of the total


@dataclass(frozen=True)
class Contours:
    """The fibre without the cells that must be 0. T is `base` plus a multiple of scores · move."""

    block: Block
    scores: Vector
    move: Vector
    base: int
    origin: int
    unit: int

    @classmethod
    def of(cls, tilts: Tilts) -> "Contours | None":
        """Those of a small model whose statistic can vary."""
        rows, values, x, scores = tilts.lines.cells
        entries = [*scores, *(entry for row in rows for entry in row.values())]
        if (
            len(x) > min(_MOST_CELLS, _MOST_ENTRIES / len(rows))
            or max(map(abs, entries)) > _LARGEST_ENTRY
        ):
            return None
        matrix = tuple(tuple(row.get(cell, 0) for cell in range(len(x))) for row in rows)
        parts = split(Problem(matrix, tuple(values), tuple(x))) or []
        kept = sorted(cell for part in parts for cells in part.cells for cell in cells)
        if not kept:
            return None
        block = Block(lattice.select(matrix, kept), tuple(values), tuple(x[i] for i in kept))
        if not 0 < trapezoid.axis_count(block) < _MOST_AXES:
            return None
        own, moves = tuple(scores[i] for i in kept), lattice.kernel(block.matrix)
        gains = lattice.apply(moves, own)
        if not (step := math.gcd(*gains)):
            return None
        times = lattice.integer_solution((tuple(gain // step for gain in gains),), (1,))
        move = lattice.apply(lattice.transposed(moves), times)
        base = lattice.dot(own, lattice.integer_solution(block.matrix, block.beta))
        return cls(block, own, move, base, tilts.origin, tilts.unit)

    def fit(self, theta: float) -> PoissonFit:
        """The Poisson model under the tilt e^{θT / unit}."""
        with precise():
            factors = [mpq(gmpy2.exp(mpfr(theta) * score / self.unit)) for score in self.scores]
        pairs = zip(self.block.x, factors, strict=True)
        return PoissonFit(
            self.block.with_weights(tuple(weight * factor for weight, factor in pairs))
        )

    def log_total(self, theta: float, job: Job) -> mpfr | None:
        """Of the terms under a tilt, counted from the origin; None where it is out of reach."""
        with suppress(AccuracyError):
            plan = FineTrapezoidRule(self.fit(theta))
            if budget.fits(plan.cost, job.budget):
                total = plan.run(job)
                if total.log_z_error < TOLERANCE / 2:
                    return self.from_origin(total.log_z, theta)
        return None

    def from_origin(self, scale: mpfr, theta: float) -> mpfr:
        """The logarithm of tilted terms, with T counted from the origin."""
        with precise():
            return scale - mpfr(theta) * self.origin / self.unit


class ContourWindow:
    """The plan of a window."""

    def __init__(self, contours: Contours, tilt: Tilt) -> None:
        self._contours, self._theta, fit = contours, tilt.theta, contours.fit(tilt.theta)
        self._step = step = lattice.dot(contours.scores, contours.move)
        mean = round(float(fit.means @ np.array(contours.scores, float)))
        self._centre = mean - (mean - contours.base + step // 2) % step + step // 2
        # Bernstein's bound for a sum of steps up to the unit
        distance = contours.unit * (math.sqrt(2 * _DEPTH) * tilt.spread + _DEPTH / 3)
        self._reach = math.ceil(distance / step)
        whole = fit.with_row(contours.scores, self._centre)
        self._line, self._total = (
            LineTrapezoidRule(whole, contours.move, self._reach),
            FineTrapezoidRule(fit),
        )
        self.cost: Cost = self._line.cost + self._total.cost

    def run(self, job: Job) -> Window:
        """The terms, each less its error."""
        budget.require(self.cost, job.budget, WHAT)
        line, total, contours = self._line.run_line(job), self._total.run(job), self._contours
        with precise():
            most = float(gmpy2.exp(total.log_z - line.log_scale)) * (1 + total.log_z_error)
        (known,) = np.nonzero(line.values > line.error)
        least = line.values[known] - line.error
        if not len(known) or not (lack := most - least.sum()) > 0:
            raise AccuracyError("the contour sum cancels")
        values = self._centre - contours.origin + self._step * (known - self._reach)
        scale = contours.from_origin(line.log_scale, self._theta)
        each = math.log(2 * line.error)
        return Window(values, np.log(least), scale, self._theta, math.log(lack), each)


def cheaper_window(contours: Contours | None, plan: Sum, limit: Budget) -> ContourWindow | None:
    """The same window as a sum by shifting, if it is quicker or that one lacks memory."""
    seconds = math.inf if plan.cost.bytes > limit.gigabytes * 1e9 else plan.cost.seconds
    with suppress(AccuracyError):
        if contours and (other := ContourWindow(contours, plan.tilt)).cost.seconds < seconds:
            return other
    return None


class ContourLaw(ScoreLaw):
    """Only shifting goes deeper than the rounding of a contour, or shows where the support ends.

    At a limit of an interval the first window holds the tail, but not all of the bulk. A total is
    far cheaper than another window, and tells the share that is missing.
    """

    def __init__(self, plan: Sum, contours: Contours, job: Job) -> None:
        self._contours = contours
        self._evenly_known: list[Window] = []
        self._missing: dict[float, float] = {}  # by θ: log of the total over the known terms
        super().__init__(plan, job)

    def _window(self, plan: Sum, job: Job, is_deep: bool) -> Window:
        if not is_deep and (other := cheaper_window(self._contours, plan, job.budget)):
            with suppress(AccuracyError):
                return other.run(job)
        return super()._window(plan, job, is_deep)

    def with_window(self, theta: float, value: int | None, depth: float) -> ScoreLaw:
        """The first window cannot be deepened, so a doubt first takes one at that very θ."""
        if all(tilt.theta != theta for tilt in self._tilts_used):
            value = None
        return super().with_window(theta, value, depth)

    def _take(self, found: Window) -> None:
        self._missing = {}
        self._evenly_known = self._evenly_known + [found] * (found.log_each < math.inf)
        super()._take(found)

    def _log_lack(self, theta: float, tail: tuple[int, int] | None = None) -> float:
        """Far from a window's θ a tail is its first few terms, and lacks only their errors."""
        bound = super()._log_lack(theta, tail)
        if tail is None:
            return bound
        value, side = tail
        for found in self._evenly_known:
            ends, fall = found.values[[0, -1]].tolist(), side * (found.theta - theta) / self.unit
            if fall > 0 and ends[0] <= value <= ends[1]:
                near = found.log_each - math.log(-math.expm1(-fall))
                far = found.log_lost - fall * abs(ends[side > 0] - value)
                with precise():
                    level = float(found.scale - self._scale) - fall * side * value
                bound = min(bound, level + float(np.logaddexp(near, far)))
        return bound

    def _log_total(self) -> mpfr:
        total = self._contours.log_total(0.0, self._job)
        return super()._log_total() if total is None else total

    def _nearest_missing(self, theta: float) -> tuple[float, float]:
        """The share, and how far off it may be at this θ."""
        own = min(self._missing, key=lambda own: abs(own - theta))
        growth = abs(own - theta) * (1 + self._places[-1] - self._places[0])
        share = self._missing[own]
        return share, (abs(share) + TOLERANCE) * math.expm1(min(growth, 100))

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """As a share of the total, where that is known."""
        log_tail, slope = super().log_tail(value, side, theta)
        if self._missing and self._doubt(theta, [])[0]:
            log_tail -= self._nearest_missing(theta)[0]
        return log_tail, slope

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> ScoreLaw:
        """With a total, where only that is in doubt."""
        first = self._tilts_used[0]
        is_limit = len(tails) == 1 and abs(theta - first.theta) * first.spread > _OFF_CENTRE
        if is_limit and self._doubt(theta, [])[0] and not self._tail_doubt(theta, tails)[0]:
            if self._missing and self._nearest_missing(theta)[1] < TOLERANCE / 2:
                return self
            if (total := self._contours.log_total(theta, self._job)) is not None:
                with precise():
                    missing = float(total - self._scale) - self._summary(theta, slice(None))[0]
                if abs(missing) < _MOST_MISSING:
                    law = copy.copy(self)
                    law._missing = self._missing | {theta: missing}
                    return law
        return self._with_terms_for(theta, tails)
