"""The shift algorithm as a float method: log Z, means and covariances, each with an error bound.

The moments come from the forward–backward algorithm. A pass back over each half of the sum gives
every state the weight of its completions, and so the law of each line. For covariances a pass
forward carries, with each state, the weighted deviations of the earlier lines from their means.
The order of a request is 0 for log Z alone, 1 with the means, and 2 with the covariance too.
A depth d drops probabilities below about e^−d; `sums` defines the halves and the cut.
"""

import copy
import math

import numpy as np
from gmpy2 import mpfr

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.curves import MonomialCurve
from ahgm._partial_sums.shifting.lines import Cells, Lines, sparse
from ahgm._partial_sums.shifting.sums import (
    DEEPEST,
    Half,
    Halves,
    MatchedStates,
    ShiftPlan,
    kept_no_term,
    match_states,
)
from ahgm._partial_sums.shifting.tilts import Tilts

WHAT = "The sum by shifting"
_LARGE_TOTAL = 10**6  # past it, tabulating a row's lines takes a time that counts
_QUICK_CURVE = 20  # times the floor of the stages; such a curve is not worth a rival's planning
_QUICK_CURVE_SECONDS = 1e-3  # for each cell, likewise


def least_cost(block: Block) -> Cost:
    """Return a floor: the time to plan, and in a full table the states of its shorter side."""
    seconds = 2 * costs.ORDER + len(block.x) * (5 + len(block.rows) / 60) * costs.ENTRY
    for row, value in zip(block.rows, block.values, strict=True):
        if abs(value) > _LARGE_TOTAL:  # a line has some counts for each standard deviation
            variance = budget.capped_float(abs(value) // max(map(abs, row)))
            seconds += costs.LINE_COUNT * math.sqrt(variance)
    if (table := block.table) and table.is_full:
        log_states = min(
            sum(math.log(1 + math.isqrt(4 * total - 3)) for total in sorted(margin)[:-1])
            for margin in (table.row_sums, table.column_sums)
        )
        seconds += costs.SORTED_ARC * budget.capped_exp(log_states)
    return Cost(seconds, floor=True)


def block_tilts(block: Block) -> Tilts:
    """Return the tilts of the lines of a block."""
    return Tilts(Lines(Cells(sparse(block.rows), block.values, block.x)))


class Shifting:
    """The plan for the moments of a block within a tolerance: by stages, or as a monomial curve."""

    def __init__(self, block: Block, order: int, tolerance: float) -> None:
        self._order = order
        self._plan: ShiftPlan | MonomialCurve
        depth = 2 - math.log(tolerance)
        if curve := MonomialCurve.of(block):
            quick_seconds = _QUICK_CURVE * least_cost(block).seconds
            if curve.cost(order).seconds >= quick_seconds:
                curve = curve.at_depth(2 * depth + 20)
            if curve.cost(order).seconds < max(quick_seconds, len(block.x) * _QUICK_CURVE_SECONDS):
                self._plan = curve
                return
        tilts = block_tilts(block)
        tilt = tilts.fit()
        if order:  # a dropped term can move a moment by its line's length, however small it is
            lengths = np.array(tilts.lines.lengths, float)
            depth += math.log(np.max(lengths**order / tilt.variances, initial=1))
        self._plan = ShiftPlan(tilts, tilt, depth, keep_arcs=order > 0)
        if curve and curve.cost(order) < self.cost:
            self._plan = curve

    @property
    def cost(self) -> Cost:
        """Return the estimated cost of `run`."""
        if isinstance(self._plan, MonomialCurve):
            return self._plan.cost(self._order)
        cost, work, line_count = self._plan.cost, self._plan.work, len(self._plan.lines)
        if not self._order:
            return cost
        seconds, memory = costs.WITH_MEANS * cost.seconds, cost.bytes + 48 * work.states
        least_bytes = max(cost.least_bytes, costs.LEAST_MEMORY * memory)
        if self._order == 2:
            least_bytes = math.inf  # the pass for the covariance does not count its memory
            entries = len(self._plan.lines.base) ** 2
            carrying_seconds = work.arcs * line_count / 4 * costs.CARRIED
            seconds += costs.WITH_COVARIANCE * cost.seconds + carrying_seconds + entries * costs.ARC
            arcs_a_stage = work.arcs / (line_count + 1)
            memory += 12 * work.widest_layer * line_count + 100 * arcs_a_stage + 50 * entries
        return Cost(seconds, memory, cost.floor, least_bytes)

    def run(self, job: Job) -> Estimate:
        """Compute the moments."""
        if isinstance(self._plan, MonomialCurve):
            return self._plan.estimate(self._order)
        halves = self._plan.run(job, WHAT)
        if matched := match_states(halves):
            return _moments(self._plan, halves, matched, self._order)
        # The lattice can keep every point of the fibre far from the fit.
        if not (deeper := self.deeper()):
            raise kept_no_term()
        budget.require(deeper.cost, job.budget, WHAT)
        return deeper.run(job)

    def deeper(self) -> "Shifting | None":
        """Return the same sum with less dropped, or None if floats allow no more depth."""
        if self._plan.depth >= DEEPEST:
            return None
        deeper = copy.copy(self)
        factor = 3 if isinstance(self._plan, MonomialCurve) else 2
        deeper._plan = self._plan.at_depth(factor * self._plan.depth)
        return deeper


def _moments(plan: ShiftPlan, halves: Halves, matched: MatchedStates, order: int) -> Estimate:
    """Return the moments up to an order, from the halves of a sum."""
    left, right, lines = halves.left, halves.right, plan.lines
    rounding = plan.tables.rounding + 2 * ROUNDING * (16 - (left.log_mass + right.log_mass))
    with precise():
        log_z = plan.tables.log_scale + mpfr(left.log_mass) + right.log_mass
        log_z += math.log(matched.total)
    lost = matched.lost_share if matched.lost_share < 1 else 1e100  # a share of 1 bounds nothing
    if not order:
        return Estimate(log_z, rounding + lost)

    left_ends, right_ends = np.zeros(len(left.layer.keys)), np.zeros(len(right.layer.keys))
    left_ends[matched.left] = right.layer.weights[matched.right] / matched.total
    right_ends[matched.right] = left.layer.weights[matched.left] / matched.total
    left_pmfs, left_completions = _backward_pass(left, left_ends, keep_completions=order == 2)
    right_pmfs, right_completions = _backward_pass(right, right_ends, keep_completions=order == 2)
    pmfs = left_pmfs | right_pmfs

    # A count is measured from both ends of its line, so that a cell that falls to almost 0 does
    # not cancel. The extra entry serves the fixed cells where there is no line at all.
    from_start, from_end = np.zeros((2, len(lines) + 1))
    for line, pmf in pmfs.items():
        js = plan.firsts[line] + np.arange(len(pmf))
        from_start[line], from_end[line] = pmf @ js, pmf @ (lines.lengths[line] - js)
    ranges = np.array([*lines.lengths, 0], float)[lines.line_of] * np.abs(lines.sign)
    rising_means = lines.base + from_start[lines.line_of] * lines.sign
    falling_means = lines.base - ranges + from_end[lines.line_of]
    means = np.where(lines.sign < 0, falling_means, rising_means)
    mean = Bounded(means, 2 * rounding * means + lost * ranges)
    if order == 1:
        return Estimate(log_z, rounding + lost, mean)

    cov = np.zeros((len(lines) + 1, len(lines) + 1))
    left_lines, left_deviations = _forward_pass(left, left_completions, pmfs, cov)
    left_deviations = left_deviations[matched.left]
    right_lines, right_deviations = _forward_pass(right, right_completions, pmfs, cov)
    across = left_deviations.T @ right_deviations[matched.right] / matched.total
    cov[np.ix_(left_lines, right_lines)] = across
    cov[np.ix_(right_lines, left_lines)] = across.T
    cov = cov[np.ix_(lines.line_of, lines.line_of)] * np.outer(lines.sign, lines.sign)
    sds = np.sqrt(cov.diagonal())
    cov_error = 2 * rounding * np.outer(sds, sds) + 2 * lost * np.outer(ranges, ranges)
    return Estimate(log_z, rounding + lost, mean, Bounded(cov, cov_error))


def _backward_pass(
    half: Half, completions: np.ndarray, keep_completions: bool
) -> tuple[dict[int, np.ndarray], list[np.ndarray]]:
    """Return each line's conditional pmf, and if asked the states' completions after each stage.

    `completions` gives each state at the cut the weight of all the ways to finish from it.
    """
    pmfs, kept = {}, []
    for arcs, next_keys, mass in reversed(half.stages):
        if keep_completions:
            kept.append(completions)
        pmf, earlier_completions = np.zeros(len(arcs.pmf)), np.zeros(len(arcs.weights))
        for sources, js, targets in arcs.listed(next_keys):
            onward = arcs.pmf[js] * completions[targets] / mass
            np.add.at(earlier_completions, sources, onward)
            np.add.at(pmf, js, onward * arcs.weights[sources])
        pmfs[arcs.line] = pmf / pmf.sum()
        completions = earlier_completions
    return pmfs, kept[::-1]


def _forward_pass(
    half: Half, completions: list[np.ndarray], pmfs: dict[int, np.ndarray], cov: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill `cov` for the pairs of lines within a half; return its lines and carried deviations.

    Those have the shape (states, lines): over the paths to each state at the cut, the sum of the
    weight times the line's deviation from its mean.
    """
    from scipy.sparse import csc_array

    carried = np.zeros((1, 0))
    earlier_lines: list[int] = []
    for stage, next_completions in zip(half.stages, completions, strict=True):
        arcs, line = stage.arcs, stage.arcs.line
        source_count, target_count = len(arcs.weights), len(stage.next_keys)
        deviations = np.arange(len(pmfs[line])) - float(np.argmax(pmfs[line]))
        deviations -= pmfs[line] @ deviations
        sources, js, targets = stage.all_arcs()
        arc_weights = arcs.pmf[js] / stage.mass
        arc_deviations = arc_weights * deviations[js]
        onward = np.bincount(sources, arc_deviations * next_completions[targets], source_count)
        cov[line, earlier_lines] = cov[earlier_lines, line] = onward @ carried
        cov[line, line] = pmfs[line] @ deviations**2
        starts = np.concatenate(([0], np.cumsum(np.bincount(sources, minlength=source_count))))
        transition = csc_array((arc_weights, targets, starts), (target_count, source_count))
        new_column = np.bincount(targets, arc_deviations * arcs.weights[sources], target_count)
        carried = np.column_stack((transition @ carried, new_column))
        earlier_lines.append(line)
    return np.array(earlier_lines, int), carried
