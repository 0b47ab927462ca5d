"""Draws by backward sampling through a sum by the shift algorithm.

The sum runs in two halves, from both ends of the lines to the cut, where they meet (see `sums`). A
left and a right state match if together they give Au = β. A draw picks such a pair, and then
walks back through each half, taking an arc into its state in proportion to the weight that the arc
brought there. Each arc gives the count j of one line, a set of cells that move together.
"""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.lines import Lines
from ahgm._partial_sums.shifting.method import WHAT, block_tilts
from ahgm._partial_sums.shifting.sums import DEEPEST, KeptStage, ShiftPlan, match_states

_TOTAL_VARIATION = 1e-15  # between the law of the draws and the true one, apart from rounding
_CERTAIN = 2**62  # the probability 1 in fixed point
_BYTES_A_SORTED_ARC = 24  # in the arrays of `_IncomingArcs`
_MOST_LIKELY_COUNTS = 200  # of a line, for the estimate of the length of a binary search


class _IncomingArcs(NamedTuple):
    """The arcs of a stage, by target: those into state k are from starts[k] to starts[k + 1]."""

    line: int
    starts: np.ndarray
    cdf: np.ndarray  # within each target, in fixed point
    sources: np.ndarray
    js: np.ndarray

    @classmethod
    def of(cls, stage: KeptStage, first_counts: list[int]) -> "_IncomingArcs":
        """Sort a stage's arcs by target, and add back the first count that its line tabulates."""
        sources, js, targets = stage.all_arcs()
        order = np.argsort(targets, kind="stable")
        sources, js, targets = sources[order], js[order], targets[order]
        weights = stage.arcs.weights[sources] * stage.arcs.pmf[js]
        weights /= np.maximum(np.bincount(targets, weights), 1e-320)[targets]  # avoids 0 / 0
        starts = np.concatenate(([0], np.cumsum(np.bincount(targets))))
        # Integer sums wrap around, so their differences within a state are exact.
        sums = np.concatenate(([0], np.cumsum((weights * _CERTAIN).astype(np.int64))))
        cdf, line = sums[1:] - sums[starts[targets]], stage.arcs.line
        return cls(line, starts, cdf, sources.astype(np.int32), js + first_counts[line])

    def draw(self, states: np.ndarray, rng: "np.random.Generator") -> np.ndarray:
        """Draw an arc into each state, by binary searches of their distribution functions."""
        low, high = self.starts[states], self.starts[states + 1] - 1
        if halvings := int((high - low).max(initial=0)).bit_length():
            uniforms = rng.integers(0, _CERTAIN, len(states))
            for _ in range(halvings):
                middle = (low + high) >> 1
                is_later = self.cdf[middle] <= uniforms
                low = np.where(is_later, np.minimum(middle + 1, high), low)
                high = np.where(is_later, high, middle)
        return np.asarray(low)


class BackwardWalk(NamedTuple):
    """A finished sum, ready for draws."""

    lines: Lines
    cumulative_weights: np.ndarray  # of the pairs of matching states
    halves: list[tuple[np.ndarray, list[_IncomingArcs]]]  # each pair's state; stages, last first

    def draw(self, count: int, rng: "np.random.Generator") -> np.ndarray:
        """Return draws, of shape (count, cells)."""
        cumulative = self.cumulative_weights
        pairs = cumulative.searchsorted(rng.random(count) * cumulative[-1])
        js = np.zeros((len(self.lines), count), np.int64)
        for states_at_cut, stages in self.halves:
            states = states_at_cut[pairs]
            for stage in stages:
                deadline.check()
                arcs = stage.draw(states, rng)
                js[stage.line], states = stage.js[arcs], stage.sources[arcs]
        return self.lines.cell_counts(js.T)


class ShiftedDraws:
    """The plan for draws from a block."""

    def __init__(self, block: Block) -> None:
        tilts = block_tilts(block)
        self._plan = ShiftPlan(tilts, tilts.fit(), 1 - math.log(_TOTAL_VARIATION), keep_arcs=True)
        self.cost = _preparation_cost(self._plan)
        halvings = sum(math.log2(min(n, _MOST_LIKELY_COUNTS) + 1) for n in tilts.lines.lengths)
        self.seconds_a_draw = costs.ARC * (2 * halvings + len(block.x))

    def prepare(self, job: Job) -> BackwardWalk:
        """Do the sum, and return its pairs of matching states with the arcs that lead to them.

        The sum drops probabilities below about e^−depth, and the share of the fibre that it loses
        bounds the total variation error of the draws. It is redone deeper until that is small.
        """
        plan = self._plan
        while True:
            halves = plan.run(job, WHAT)
            matched = match_states(halves)
            if matched and matched.lost_share <= _TOTAL_VARIATION:
                break
            if plan.depth >= DEEPEST:
                raise AccuracyError("the sum by shifting drops too much for draws")
            # The loss falls as e^−depth. With no match, every table was dropped: double the depth.
            deeper_by = math.log(matched.lost_share / _TOTAL_VARIATION) if matched else plan.depth
            plan = plan.at_depth(plan.depth + deeper_by)
            budget.require(_preparation_cost(plan), job.budget, WHAT)
        left, right = halves.left, halves.right
        arc_count = sum(stage.arcs.arc_count for stage in left.stages + right.stages)
        deadline.require_memory(_BYTES_A_SORTED_ARC * arc_count)
        pair_weights = left.layer.weights[matched.left] * right.layer.weights[matched.right]
        # Light pairs go first, or the rounding of the cumulative sum would swallow them.
        rising = np.argsort(pair_weights, kind="stable")
        ways_back = [
            (states[rising], [_IncomingArcs.of(stage, plan.firsts) for stage in half.stages[::-1]])
            for states, half in ((matched.left, left), (matched.right, right))
        ]
        return BackwardWalk(plan.lines, np.cumsum(pair_weights[rising]), ways_back)


def _preparation_cost(plan: ShiftPlan) -> Cost:
    seconds = plan.cost.seconds * costs.WITH_DRAWS + plan.work.arcs * costs.SORTED_ARC
    memory = plan.cost.bytes + 40 * plan.work.states + 40 * plan.work.arcs
    return Cost(seconds, memory, plan.cost.floor)
