"""The law of a linear statistic T under every tilt e^{θT}, summed only where it is asked about.

The law is pieced together from `windows`, which also defines terms, edges, sides and tails. An
answer is in doubt while what the known terms may lack is past the tolerance. Then bounds from far
tilts are tried first, since those need no sum. After that, windows are added, ever deeper.

The whole support is covered by windows outward from the bulk. Those cannot show that a value is
impossible, so from the first gap in the lattice of T, or from its end, an edge takes over.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np
from flint import fmpz_mat
from gmpy2 import mpfr

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._base.logarithms import log_sum_exp
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.cost_model import HOPELESS_SECONDS
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.roots import rising_root
from ahgm._partial_sums.shifting.sums import DEEPEST, ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilt, Tilts
from ahgm._partial_sums.shifting.windows import (
    WHAT,
    EdgePlan,
    KnownTerms,
    LawWindow,
    add_constant,
    log_sum_by_log1p,
    relaxed_end,
    sum_window,
    tilted_total_and_mean,
)

TOLERANCE = 1e-10
_DEPTH = 2 - math.log(TOLERANCE)
_FIRST_DEPTH = 48.0  # deep enough that the usual intervals need no window of their own
_EXTRA_DEPTH = 30.0  # so that a window is accurate term by term for several standard deviations
_BOUND_DEPTH = 5.0  # a bound from a far tilt needs only two digits
_WINDOW_WIDTH = 10  # standard deviations
_LONGEST_THETA_STEP = 20.0  # for a statistic that hardly varies
_QUICK_SECONDS = 0.03  # as estimated; it is not worth planning an alternative to such a sum
_MUCH_MEMORY = 1.5e9  # half the default budget
_FEW_COUNTS = 600  # in all lines; then the whole law is likely to win, and is planned first
_LARGEST_HERMITE_FORM = 200_000  # entries
_SMALL_LOG_TAIL = -0.5  # below it, the complement of a tail keeps its relative accuracy


def first_sum(
    tilts: Tilts, tilt: Tilt, windows: float, depth: float = _FIRST_DEPTH, extra: float = 0.0
) -> ShiftPlan:
    """Return the plan of the whole law, or of its first window if going by windows is cheaper.

    That way is taken to cost `windows` sums like the first, and `extra` seconds besides.
    """
    if sum(tilts.lines.lengths) > _FEW_COUNTS:
        window = ShiftPlan(tilts, tilt, depth)
        if window.cost.seconds > HOPELESS_SECONDS:
            return window
        whole = window.at_depth(math.inf)
    else:
        whole = ShiftPlan(tilts, tilt, math.inf)
        if whole.cost.seconds < _QUICK_SECONDS:
            return whole
        window = whole.at_depth(depth)
    if window.cost.bytes > _MUCH_MEMORY and depth > _DEPTH:  # more windows, but smaller ones
        window = window.at_depth(_DEPTH)
    whole_fits = whole.cost.bytes < max(_MUCH_MEMORY / 3, 2 * window.cost.bytes)
    seconds_by_windows = windows * window.cost.seconds + extra + _QUICK_SECONDS
    return whole if whole_fits and whole.cost.seconds < seconds_by_windows else window


class ScoreLaw(KnownTerms):
    """The known terms of a law. Methods that sum more terms return a new instance."""

    def __init__(self, plan: ShiftPlan, job: Job) -> None:
        super().__init__(self._window(plan, job, is_deep=False), plan.tilts.unit)
        self.tilts, self._job = plan.tilts, job.serial()
        self._order, self._tilts_used = plan.order, [plan.tilt]

    def _window(self, plan: ShiftPlan, job: Job, is_deep: bool) -> LawWindow:
        """Sum a window. A subclass may use a less accurate method unless it `is_deep`."""
        return sum_window(plan, job)

    def _log_total(self) -> mpfr:
        """Return log of the total of all terms at θ = 0, by a sum that needs no state for T."""
        tilts = Tilts(Lines(self.tilts.lines.cells._replace(scores=())))
        constant = ScoreLaw(ShiftPlan(tilts, tilts.fit(), _DEPTH), self._job).refined(0.0, [])
        with precise():
            return constant._scale + constant.logs[0]

    def _with_terms_of(self, window: LawWindow) -> "ScoreLaw":
        law = copy.copy(self)
        law._take(window)
        return law

    @property
    def latest_theta(self) -> float:
        """Return the θ of the window that was added last."""
        return self._tilts_used[-1].theta

    def _nearest_tilt(self, theta: float) -> Tilt:
        return min(self._tilts_used, key=lambda tilt: abs(tilt.theta - theta))

    def with_window(self, theta: float, value: int | None, depth: float) -> "ScoreLaw":
        """Add the window at this θ, or the one around a value, for which θ is a guess."""
        near = self._nearest_tilt(theta)
        if value is None:
            tilt = self.tilts.fit(theta, None, near)
        else:
            tilt = self.tilts.fit(near.theta, value + self.tilts.origin, near)
        plan = ShiftPlan(self.tilts, tilt, depth, self._order)
        law = self._with_terms_of(self._window(plan, self._job, is_deep=depth > _DEPTH))
        law._tilts_used = [*self._tilts_used, tilt]
        return law

    def with_edge(self, value: int, side: int, edge: EdgePlan | None = None) -> "ScoreLaw":
        """Add all the terms of a tail, by its plan if that is given."""
        law = self._with_terms_of((edge or EdgePlan(self.tilts, value, side)).run(self._job))
        complete_from = min(law._complete_from[side], side * value)
        law._complete_from = law._complete_from | {side: complete_from}
        return law

    def with_ends_decided(self, value: int) -> "ScoreLaw":
        """Return a version in which `is_last` tells whether this value ends the support."""
        law = self.refined(self._tilts_used[0].theta, [])
        for side in (-1, 1):
            if law.is_whole or not law.is_last(value, side):
                continue
            edge = EdgePlan(law.tilts, value + side, side)
            if edge.plan and edge.plan.cost.seconds > _QUICK_SECONDS:
                first = law._tilts_used[0]  # a window that shows one value beyond would settle it
                law = law.with_window(first.theta + side * _theta_step(first), None, _DEPTH)
            if law.is_last(value, side):
                law = law.with_edge(value + side, side, edge)
        return law

    def theta_for(self, value: int) -> float:
        """Return the θ with E T = value; at an end of the support, one with E T just inside."""
        distances = self._in_units(add_constant(self.values, -value))
        above = distances > 0 if (distances > 0).any() else distances == 0
        below = distances < 0 if (distances < 0).any() else distances == 0
        least_distance = np.abs(distances[distances != 0]).min()
        logs = self.logs + np.log(np.maximum(np.abs(distances), least_distance))

        def imbalance(theta: float) -> tuple[float, float]:
            """Return log E (T − value)⁺ − log E (T − value)⁻, nearly linear in θ, and its slope."""
            log_above, mean_above = tilted_total_and_mean(theta, distances[above], logs[above])
            log_below, mean_below = tilted_total_and_mean(theta, distances[below], logs[below])
            return log_above - log_below, mean_above - mean_below

        return rising_root(imbalance, self._tilts_used[0].theta)

    def _doubt(self, theta: float, tails: Sequence[tuple[int, int]]) -> tuple[bool, int | None]:
        """Return whether the probability of the tails is in doubt, and near which value.

        The value is None where the doubt lies in the bulk.
        """
        log_total, _ = self._summary(theta, slice(None))
        if self._log_lack(theta) > math.log(TOLERANCE) + log_total:
            return True, None
        return self._tail_doubt(theta, tails)

    def _tail_doubt(self, theta: float, tails: Sequence[tuple[int, int]]) -> tuple[bool, int]:
        """Return whether the tails' own terms are in doubt, and where the worst tail starts."""
        if not tails:
            return False, 0
        log_known = max(self._summary(theta, self.tail(*tail))[0] for tail in tails)
        log_lack, value = max((self._log_lack(theta, tail), tail[0]) for tail in tails)
        return log_lack > math.log(TOLERANCE) + log_known, value

    def _with_far_bounds(self, theta: float) -> "ScoreLaw":
        """Bound what is lacking by the whole fibre, at tilts to either side of the nearest one."""
        law, near = copy.copy(self), self._nearest_tilt(theta)
        for side in (-1, 1):
            far = near.theta + side * _theta_step(near)
            if all(known_theta != far for known_theta, _ in law._lack_bounds):
                tilt = self.tilts.fit(far, None, near)
                plan = ShiftPlan(self.tilts, tilt, _BOUND_DEPTH, self._order)
                with precise():
                    log_lack = float(plan.tables.log_scale - self._scale) + plan.log_fibre_bound()
                law._lack_bounds = [*law._lack_bounds, (far, log_lack)]
        return law

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> "ScoreLaw":
        """Return a version in which the tails' probability is accurate at θ; itself, if it is."""
        return self._with_terms_for(theta, tails)

    def _with_terms_for(self, theta: float, tails: Sequence[tuple[int, int]]) -> "ScoreLaw":
        """Add windows until no doubt is left, each twice as deep as the last at the same value."""
        if not self._doubt(theta, tails)[0]:
            return self
        law = self._with_far_bounds(theta)
        next_depth: dict[int | None, float] = {}
        while True:
            is_in_doubt, value = law._doubt(theta, tails)
            if not is_in_doubt:
                return law
            if (depth := next_depth.get(value, _DEPTH)) > 2 * DEEPEST:
                depth = math.inf
            next_depth[value] = 2 * depth
            law = law.with_window(theta, value, depth)
            if depth == math.inf and not law.is_whole:
                raise AccuracyError("the terms of the law are beyond the range of floats")

    def log_split(self, value: int) -> tuple[float, float, float]:
        """Return log P(T < value), log P(T = value) and log P(T > value) at θ = 0.

        Far in a tail the bulk is not summed by value, since the total is far cheaper.
        """
        side = 1 if self._tilts_used[0].theta > 0 else -1
        law = self._with_far_bounds(0.0) if self._doubt(0.0, [])[0] else self
        if law._doubt(0.0, [])[0]:
            log_total = self._log_total()
            with precise():
                logs = law._log_totals_around(value) - float(log_total - law._scale)
            log_tail = np.logaddexp(logs[1], logs[1 + side])
            if log_tail < _SMALL_LOG_TAIL and not law._tail_doubt(0.0, [(value, side)])[0]:
                logs[1 - side] = math.log1p(-math.exp(log_tail))
                return logs[0], logs[1], logs[2]
        law = law._with_terms_for(0.0, [(value, 1)])._with_terms_for(0.0, [(value, -1)])
        logs = law._log_totals_around(value)
        below, at, above = logs - log_sum_by_log1p(logs)
        return below, at, above


def _theta_step(tilt: Tilt) -> float:
    """Return the change of θ that moves the mean of the statistic to the rim of a window."""
    return min(_WINDOW_WIDTH / (tilt.spread + 1e-9), _LONGEST_THETA_STEP)


def log_tails(
    cells: Cells, bounds: Sequence[tuple[int | None, int | None]], job: Job
) -> list[float]:
    """Return log P(T ≤ at_most or T ≥ at_least) for each pair of bounds; None is no bound.

    The error of each probability is within 1e-10 of the first one.
    """
    origin = next(end for end in bounds[0] if end is not None)
    tilts = Tilts(Lines(cells), origin)
    events = [
        [(end - origin, side) for end, side in zip(pair, (-1, 1), strict=True) if end is not None]
        for pair in bounds
    ]
    law = ScoreLaw(first_sum(tilts, tilts.fit(), 2), job).refined(0.0, events[0])
    logs = ([law.log_tail(*tail, 0.0)[0] for tail in tails] for tails in events)
    return [min(0.0, log_sum_exp(tail_logs)) for tail_logs in logs]


def whole_law(cells: Cells, tolerance: float, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """Return all values of the statistic, and the logarithms of their probabilities."""
    lines = Lines(cells)
    tilts, depth = Tilts(lines, lines.score_base), _EXTRA_DEPTH - math.log(tolerance)
    law = ScoreLaw(_plan_whole_law(tilts, depth, job), job).refined(0.0, [])
    if not law.is_whole:
        mode, step = int(law.values[law.logs.argmax()]), _lattice_step(lines)
        for side in (-1, 1):
            law = _complete_side(law, mode, side * step, depth, math.log(tolerance))
    logs = law.logs - law.logs.max()
    return add_constant(law.values, tilts.origin), logs - log_sum_by_log1p(logs)


def _plan_whole_law(tilts: Tilts, depth: float, job: Job) -> ShiftPlan:
    """Return the first sum of a whole law, or refuse the law if all its sums are too costly."""
    lines, tilt = tilts.lines, tilts.fit()
    counts = sum(lines.lengths)
    span = sum(abs(score) * lines.lengths[line] for line, score in lines.score.items())
    span_in_windows = budget.capped_float(span // tilts.unit) / (_WINDOW_WIDTH * tilt.spread + 1)
    windows = 2 + min(math.sqrt(counts) / 5, span_in_windows)
    overhead = windows * (5 * costs.ORDER + min(span, counts * 10) * costs.SORTED_ARC)
    plan = first_sum(tilts, tilt, windows, depth, overhead)
    repeats = 1 + windows / 3 if plan.depth < math.inf else 1  # towards the ends, windows shrink
    value_count = min(plan.work.widest_layer * repeats, span)
    memory = max(plan.cost.bytes, 100 * value_count)
    budget.require(Cost(plan.cost.seconds * repeats, memory, plan.cost.floor), job.budget, WHAT)
    return plan


def _complete_side(
    law: ScoreLaw, start: int, step: int, depth: float, log_tolerance: float
) -> ScoreLaw:
    """Add windows outward from `start`, in the direction of the lattice step, and then an edge."""
    side, theta = 1 if step > 0 else -1, 0.0
    frontier = _first_doubtful_value(law, start, step, log_tolerance)
    lead = abs(frontier - start) // 2  # how far past the frontier the next window is centred
    end = side * relaxed_end(law.tilts, side)
    while side * frontier <= end and not law.is_whole:
        law = law.with_window(theta, side * min(side * frontier + lead, end), depth)
        theta = law.latest_theta
        new_frontier = _first_doubtful_value(law, frontier, step, log_tolerance)
        if new_frontier == frontier and not lead:
            break
        frontier, lead = new_frontier, abs(new_frontier - frontier) // 3
    return law if law.is_whole else law.with_edge(frontier, side)


def _first_doubtful_value(law: ScoreLaw, start: int, step: int, log_tolerance: float) -> int:
    """Return the first value of the lattice from `start` on that is unknown or not yet accurate."""
    side = 1 if step > 0 else -1
    tail = law.tail(start, side)
    values = law.values[tail][::side]
    if not len(values) or values[0] != start:
        return start
    is_settled = (law.log_errors(tail) < law.logs[tail] + log_tolerance)[::side]
    is_settled[1:] &= np.diff(values) == step
    return start + step * int(np.argmin(np.append(is_settled, False)))


def _lattice_step(lines: Lines) -> int:
    """Return a number that divides every difference of two values of the statistic."""
    rows = [*lines.rows, lines.score]
    if len(rows) * len(lines) > _LARGEST_HERMITE_FORM:
        return math.gcd(*lines.score.values()) or 1
    columns = fmpz_mat([[row.get(line, 0) for row in rows] for line in range(len(lines))])
    # A row of the Hermite form that leaves all equations alone changes T by the least amount.
    return next((int(row[-1]) for row in columns.hnf().tolist() if not any(row[:-1])), 0) or 1
