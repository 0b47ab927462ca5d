"""Draws through the stages of a sum: the state at the cut, and then back through each half."""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Block
from ahgm._partial_sums.shifting import costs, meeting
from ahgm._partial_sums.shifting.lines import Lines
from ahgm._partial_sums.shifting.method import WHAT, tilts_of
from ahgm._partial_sums.shifting.moments import joined
from ahgm._partial_sums.shifting.sums import DEEPEST, Half, ShiftPlan

_VARIATION = 1e-15
_CERTAIN = 2**62


class _Choices(NamedTuple):
    """For each state, the arcs that lead to it, with their cumulative chances over 2^62."""

    line: int
    starts: np.ndarray
    chances: np.ndarray
    sources: np.ndarray
    counts: np.ndarray

    def choose(self, states: np.ndarray, rng: "np.random.Generator") -> np.ndarray:
        low, high = self.starts[states], self.starts[states + 1] - 1
        if steps := int((high - low).max(initial=0)).bit_length():
            uniform = rng.integers(0, _CERTAIN, len(states))
            for _ in range(steps):
                middle = (low + high) >> 1
                later = self.chances[middle] <= uniform
                low, high = (
                    np.where(later, np.minimum(middle + 1, high), low),
                    np.where(later, high, middle),
                )
        return np.asarray(low)


class BackwardWalk(NamedTuple):
    """Everything that a draw needs."""

    lines: Lines
    cumulative: np.ndarray
    halves: list[tuple[np.ndarray, list[_Choices]]]  # the states at the cut, and the way back

    def take(self, count: int, rng: "np.random.Generator") -> np.ndarray:
        """Draws, as an array of shape (count, cells)."""
        pairs = self.cumulative.searchsorted(rng.random(count) * self.cumulative[-1])
        js = np.zeros((len(self.lines), count), np.int64)
        for at_the_cut, steps in self.halves:
            states = at_the_cut[pairs]
            for step in steps:
                deadline.check()
                arcs = step.choose(states, rng)
                js[step.line], states = step.counts[arcs], step.sources[arcs]
        return self.lines.counts(js.T)


class ShiftedDraws:
    """The plan for draws from a block. Their law is within 1e-15 of it, apart from rounding."""

    def __init__(self, block: Block) -> None:
        tilts = tilts_of(block)
        self._sum = ShiftPlan(tilts, tilts.fit(), 1 - math.log(_VARIATION), keep_steps=True)
        self.cost = _cost(self._sum)
        lengths = [min(length, 200) + 1 for length in tilts.lines.lengths]
        self.seconds_a_draw = costs.ARC * (2 * sum(map(math.log2, lengths)) + len(block.x))

    def prepared(self, job: Job) -> BackwardWalk:
        """Do the sum."""
        plan = self._sum
        while True:
            halves, deeper = plan.run(job, WHAT), 2 * plan.depth
            if len(meeting.pairs(halves)[0]):
                left, right, _, lost = joined(halves)
                if lost <= _VARIATION:
                    break
                deeper = plan.depth + math.log(lost / _VARIATION)
            if plan.depth >= DEEPEST:
                raise AccuracyError("the sum by shifting drops too much for draws")
            plan = ShiftPlan(plan.tilts, plan.tilt, deeper, plan.order, keep_steps=True)
            budget.require(_cost(plan), job.budget, WHAT)
        arcs = sum(step.total for half in halves[:2] for step, _, _ in half.steps)
        deadline.require_memory(24 * arcs)
        weights = halves.left.layer.weights[left] * halves.right.layer.weights[right]
        order = np.argsort(weights, kind="stable")  # small ones first, where floats are dense
        sides = (left[order], halves.left), (right[order], halves.right)
        ways = [(states, _way_back(half, plan.firsts)) for states, half in sides]
        return BackwardWalk(plan.lines, np.cumsum(weights[order]), ways)


def _cost(plan: ShiftPlan) -> Cost:
    work = plan.work
    seconds = plan.cost.seconds * 2 + work.arcs * costs.SORTED_ARC
    return Cost(seconds, plan.cost.bytes + 40 * work.states + 40 * work.arcs, plan.cost.floor)


def _way_back(half: Half, firsts: list[int]) -> list[_Choices]:
    way = []
    for step, keys, _ in reversed(half.steps):
        sources, js, targets = map(np.concatenate, zip(*step.arcs(keys), strict=True))
        order = np.argsort(targets, kind="stable")
        sources, js, targets = sources[order], js[order], targets[order]
        weights = step.weights[sources] * step.options[js]
        weights /= np.maximum(np.bincount(targets, weights), 1e-320)[targets]
        starts = np.concatenate(([0], np.cumsum(np.bincount(targets))))
        # Integer sums wrap around, so their differences within a state are exact.
        sums = np.concatenate(([0], np.cumsum((weights * _CERTAIN).astype(np.int64))))
        chances = sums[1:] - sums[starts[targets]]
        counts = js + firsts[step.line]
        way.append(_Choices(step.line, starts, chances, sources.astype(np.int32), counts))
    return way


Walk = BackwardWalk  # ALIAS
