"""The law of a linear statistic T, with windows from the trapezoid rule where that is cheaper.

A *window* holds lower bounds on the sums of terms for the values of T near its mean under a tilt
e^{θT / unit}, and a bound on what they *lack* of the total. The shift algorithm needs a state for
each value of each equation, but the trapezoid rule about fifteen nodes, however large the counts.
It gets the lack from one more sum, the *total* of all terms. A *tail* is a pair (value, side): the
values of T from there upwards if side is 1, or downwards if it is −1.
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
from ahgm._floats.trapezoid import FineTrapezoidRule, LineTrapezoidRule, axis_count
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block, Problem
from ahgm._geometry.reduction import split
from ahgm._partial_sums.shifting.score_law import TOLERANCE, ScoreLaw
from ahgm._partial_sums.shifting.sums import ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilt, Tilts
from ahgm._partial_sums.shifting.windows import WHAT, LawWindow
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.tail_bounds import bernstein_radius

# Past these sizes of a model, even planning the trapezoid rule is slow or in vain.
_MOST_CELLS, _MOST_ENTRIES, _MOST_AXES, _LARGEST_ENTRY = 300, 15_000, 6, 1000
_DEPTH = 27  # about e^−27 of the law lies to either side of a window
_OFF_CENTRE = 0.5  # standard errors; a θ further from the first window's is a confidence limit
_MOST_MISSING = 1e-3  # of the total; if more is missing, another window is summed


@dataclass(frozen=True)
class ScoredFibre:
    """A fibre without the cells that must be 0, and its statistic T = scores·u.

    T is `base` plus a multiple of scores·move. `origin` and `unit` are those of its tilts.
    """

    block: Block
    scores: Vector
    move: Vector
    base: int
    origin: int
    unit: int

    @classmethod
    def of(cls, tilts: Tilts) -> "ScoredFibre | None":
        """Return the fibre, or None if it does not suit the trapezoid rule or T is constant."""
        rows, values, x, scores = tilts.lines.cells
        entries = [*scores, *(entry for row in rows for entry in row.values())]
        is_large = len(x) > min(_MOST_CELLS, _MOST_ENTRIES / len(rows))
        if is_large or max(map(abs, entries)) > _LARGEST_ENTRY:
            return None
        matrix = tuple(tuple(row.get(cell, 0) for cell in range(len(x))) for row in rows)
        parts = split(Problem(matrix, tuple(values), tuple(x))) or []
        kept = sorted(cell for part in parts for cells in part.cells for cell in cells)
        if not kept:
            return None
        weights, kept_scores = tuple(x[i] for i in kept), tuple(scores[i] for i in kept)
        block = Block(lattice.select_columns(matrix, kept), tuple(values), weights)
        if not 0 < axis_count(block) < _MOST_AXES:
            return None
        moves = lattice.kernel(block.matrix)
        changes = lattice.apply(moves, kept_scores)
        if not (step := math.gcd(*changes)):
            return None
        # The move that changes T by the least step is a combination of the basic ones.
        multiples = lattice.integer_solution((tuple(change // step for change in changes),), (1,))
        move = lattice.apply(lattice.transposed(moves), multiples)
        base = lattice.dot(kept_scores, lattice.integer_solution(block.matrix, block.beta))
        return cls(block, kept_scores, move, base, tilts.origin, tilts.unit)

    def fit(self, theta: float) -> PoissonFit:
        """Return the Poisson model under the tilt e^{θT / unit}."""
        with precise():
            factors = [mpq(gmpy2.exp(mpfr(theta) * score / self.unit)) for score in self.scores]
        weights = tuple(x * factor for x, factor in zip(self.block.x, factors, strict=True))
        return PoissonFit(self.block.with_weights(weights))

    def log_total(self, theta: float, job: Job) -> mpfr | None:
        """Return log Σ term·e^{θ(T − origin) / unit}, or None if it is too costly or inaccurate."""
        with suppress(AccuracyError):
            rule = FineTrapezoidRule(self.fit(theta))
            if budget.fits(rule.cost, job.budget):
                total = rule.run(job)
                if total.log_z_error < TOLERANCE / 2:
                    return self.from_origin(total.log_z, theta)
        return None

    def from_origin(self, log_sum: mpfr, theta: float) -> mpfr:
        """Return what the log of a tilted sum becomes when T is counted from the origin."""
        with precise():
            return log_sum - mpfr(theta) * self.origin / self.unit


class ContourWindow:
    """The two sums of the trapezoid rule that give the window at a tilt, and their cost."""

    def __init__(self, fibre: ScoredFibre, tilt: Tilt) -> None:
        self._fibre, self._theta = fibre, tilt.theta
        fit = fibre.fit(tilt.theta)
        self._step = step = lattice.dot(fibre.scores, fibre.move)
        mean = round(float(fit.means @ np.array(fibre.scores, float)))
        # The centre is the value nearest to the mean that T's lattice has.
        self._centre = mean - (mean - fibre.base + step // 2) % step + step // 2
        self._radius = math.ceil(fibre.unit * bernstein_radius(tilt.spread**2, _DEPTH) / step)
        at_centre = fit.with_row(fibre.scores, self._centre)
        self._line = LineTrapezoidRule(at_centre, fibre.move, self._radius)
        self._total = FineTrapezoidRule(fit)
        self.cost: Cost = self._line.cost + self._total.cost

    def run(self, job: Job) -> LawWindow:
        """Return the window. Each sum in it is less its error, so that it is a lower bound."""
        budget.require(self.cost, job.budget, WHAT)
        line, total = self._line.run_line(job), self._total.run(job)
        with precise():
            upper_total = float(gmpy2.exp(total.log_z - line.log_scale)) * (1 + total.log_z_error)
        (resolved,) = np.nonzero(line.values > line.error)
        lower_bounds = line.values[resolved] - line.error
        lack = upper_total - lower_bounds.sum()
        if not len(resolved) or not lack > 0:
            raise AccuracyError("the contour sum cancels")
        values = self._centre - self._fibre.origin + self._step * (resolved - self._radius)
        log_scale = self._fibre.from_origin(line.log_scale, self._theta)
        log_errors = math.log(lack), math.log(2 * line.error)
        return LawWindow(values, np.log(lower_bounds), log_scale, self._theta, *log_errors)


def cheaper_window(fibre: ScoredFibre, plan: ShiftPlan, limit: Budget) -> ContourWindow | None:
    """Return the plan's window by the trapezoid rule, if that is quicker or shifting too large."""
    seconds = math.inf if plan.cost.bytes > limit.gigabytes * 1e9 else plan.cost.seconds
    with suppress(AccuracyError):
        window = ContourWindow(fibre, plan.tilt)
        if window.cost.seconds < seconds:
            return window
    return None


class ContourLaw(ScoreLaw):
    """The law of T, with each window from the cheaper of the trapezoid rule and shifting.

    Only shifting goes deeper than the rule's rounding, or shows where the support ends. At a
    confidence limit the first window holds the tail, but not all of the bulk. A total is far
    cheaper than another window, and tells the share that is missing.
    """

    def __init__(self, plan: ShiftPlan, fibre: ScoredFibre, job: Job) -> None:
        self._fibre = fibre
        self._contour_windows: list[LawWindow] = []
        self._log_missing: dict[float, float] = {}  # by θ: log of the total over the known terms
        super().__init__(plan, job)

    def _window(self, plan: ShiftPlan, job: Job, is_deep: bool) -> LawWindow:
        if not is_deep and (window := cheaper_window(self._fibre, plan, job.budget)):
            with suppress(AccuracyError):
                return window.run(job)
        return super()._window(plan, job, is_deep)

    def with_window(self, theta: float, value: int | None, depth: float) -> ScoreLaw:
        # The first window cannot be deepened, so a doubt first takes one at that very θ.
        if all(tilt.theta != theta for tilt in self._tilts_used):
            value = None
        return super().with_window(theta, value, depth)

    def _take(self, window: LawWindow) -> None:
        self._log_missing = {}
        if window.log_each < math.inf:  # a new list, since earlier versions of the law share it
            self._contour_windows = [*self._contour_windows, window]
        super()._take(window)

    def _log_lack(self, theta: float, tail: tuple[int, int] | None = None) -> float:
        """Return the log of a bound on what the tilted terms, or those of a tail, lack.

        Far from a window's θ a tail is its first few terms, and lacks little but their errors.
        """
        bound = super()._log_lack(theta, tail)
        if tail is None:
            return bound
        value, side = tail
        for window in self._contour_windows:
            first, last = window.values[[0, -1]].tolist()
            decay = side * (window.theta - theta) / self.unit  # of the tail's terms, per value
            if decay > 0 and first <= value <= last:
                log_within = window.log_each - math.log(-math.expm1(-decay))
                log_beyond = window.log_lost - decay * abs((last if side > 0 else first) - value)
                with precise():
                    log_scale = float(window.scale - self._scale) - decay * side * value
                bound = min(bound, log_scale + float(np.logaddexp(log_within, log_beyond)))
        return bound

    def _log_total(self) -> mpfr:
        total = self._fibre.log_total(0.0, self._job)
        return super()._log_total() if total is None else total

    def _nearest_log_missing(self, theta: float) -> tuple[float, float]:
        """Return log(total / known terms) from the nearest θ that has one, and its error here."""
        nearest = min(self._log_missing, key=lambda known: abs(known - theta))
        log_change_bound = abs(nearest - theta) * (1 + self._places[-1] - self._places[0])
        log_missing = self._log_missing[nearest]
        return log_missing, (abs(log_missing) + TOLERANCE) * math.expm1(min(log_change_bound, 100))

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """Return a tail's log probability and its derivative in θ, by the total if one is known."""
        log_tail, slope = super().log_tail(value, side, theta)
        if self._log_missing and self._doubt(theta, [])[0]:
            log_tail -= self._nearest_log_missing(theta)[0]
        return log_tail, slope

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> ScoreLaw:
        """Return a law in which these tails are accurate at θ, by a total if that is enough."""
        first = self._tilts_used[0]
        is_limit = len(tails) == 1 and abs(theta - first.theta) * first.spread > _OFF_CENTRE
        if is_limit and self._doubt(theta, [])[0] and not self._tail_doubt(theta, tails)[0]:
            if self._log_missing and self._nearest_log_missing(theta)[1] < TOLERANCE / 2:
                return self
            if (total := self._fibre.log_total(theta, self._job)) is not None:
                with precise():
                    log_missing = float(total - self._scale) - self._summary(theta, slice(None))[0]
                if abs(log_missing) < _MOST_MISSING:
                    law = copy.copy(self)
                    law._log_missing = self._log_missing | {theta: log_missing}
                    return law
        return self._with_terms_for(theta, tails)
