"""A sum over the fibre: from both ends of an order to a cut, with a bound on what is dropped.

Under a tilt the lines are independent and the terms are probabilities. A dropped arc could have
added at most its own weight, times the chance that the strata still to come meet their own totals.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.jobs import Job
from ahgm._partial_sums.shifting import costs, dense
from ahgm._partial_sums.shifting.cost_model import Sizes, Work, best_order, tiny_order
from ahgm._partial_sums.shifting.layers import LOGARITHMS, PLAIN, Arithmetic, Layer, volume
from ahgm._partial_sums.shifting.lines import Row
from ahgm._partial_sums.shifting.stages import Stage, fused, shortened, staged
from ahgm._partial_sums.shifting.steps import Step
from ahgm._partial_sums.shifting.terms import Tables
from ahgm._partial_sums.shifting.tilts import Tilt, Tilts

DEEPEST = 705.0  # below e^−708 floats underflow
_MOST_ROWS_UNBOUNDED = 16  # with more, the chance of the strata must enter the bound
_WIDEST_PLAIN_RANGE = 650.0
_STEP_BYTES = 40  # for each state of a step that is kept
_MOST_OPTIONS_TO_PLAN = 3e6


class Half(NamedTuple):
    """The last layer of one direction; its weights are probabilities over e^log_mass."""

    layer: Layer
    log_mass: float
    steps: list[tuple[Step, np.ndarray, float]]  # with the next keys, and the weight that is left
    log_masses: np.ndarray  # before each stage, and at the end
    log_losses: np.ndarray


class Halves(NamedTuple):
    """Both directions, the targets of their rows, and log of a bound on the probability lost."""

    left: Half
    right: Half
    targets: dict[int, int]
    log_lost: float


class ShiftPlan:
    """The plan of a sum that drops about e^−depth of itself; nothing at an infinite depth."""

    def __init__(
        self,
        tilts: Tilts,
        tilt: Tilt,
        depth: float,
        order: Sequence[int] | None = None,
        keep_steps: bool = False,
    ) -> None:
        self.tilts, self.tilt, self.lines = tilts, tilt, tilts.lines
        lines, self.keep_steps = self.lines, keep_steps
        self.score, self._score_base = tilts.sheared(tilt)
        if depth < math.inf:
            rarity = tilts.rarity(tilt, 10 if self._is_stratified else _MOST_ROWS_UNBOUNDED)
            depth = min(DEEPEST, max(1, depth + rarity + math.log(4 * len(lines) + 1)))
        self.depth = depth
        first, last = tilts.frames(tilt, depth)
        options = float((last - first + 1.0).sum())
        self.numbers = PLAIN if depth < math.inf else LOGARITHMS
        if options <= _MOST_OPTIONS_TO_PLAN / (1 if depth < math.inf else 100):
            first = np.array([own.first for own in self.tables.options], np.int64)
            last = first + [len(own.logs) - 1 for own in self.tables.options]
            if -sum(own.logs.min() for own in self.tables.options) < _WIDEST_PLAIN_RANGE:
                self.numbers = PLAIN
        self.order: list[int] = []
        self.work = Work(Cost(0.0), 0, 0, 0, 0)
        if depth == math.inf and (tiny := tiny_order(lines)):
            self.order, self.work = tiny
        elif len(lines):
            radius, equations = math.sqrt(2 * depth), self._equations(first.tolist())
            in_logarithms = self.numbers is LOGARITHMS
            sizes = Sizes(
                equations,
                self.score,
                last - first,
                tilt.variances,
                radius,
                in_logarithms,
                keep_steps,
            )
            self.order, self.work = best_order(lines, sizes, order)
        relaxed = len(lines) * costs.STAGE * (self._is_stratified and depth < math.inf)
        self.cost = self.work.cost + Cost(options * costs.OPTION + relaxed, 80 * options)

    @property
    def _is_stratified(self) -> bool:
        return len(self.lines.rows) > _MOST_ROWS_UNBOUNDED

    @cached_property
    def tables(self) -> Tables:
        """The options of each line."""
        return self.tilts.tables(self.tilt, self.depth)

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        logs = [options.logs for options in self.tables.options]
        return list(map(np.exp, logs)) if self.numbers is PLAIN else logs

    @cached_property
    def firsts(self) -> list[int]:
        """The count of each line at its option 0."""
        return [options.first for options in self.tables.options]

    def _equations(self, firsts: list[int]) -> list[tuple[Row, int]]:
        return [
            (row, target - sum(entry * firsts[line] for line, entry in row.items()))
            for row, target in zip(self.lines.rows, self.lines.targets, strict=True)
        ]

    @property
    def score_base(self) -> int:
        """The statistic where every line takes its option 0."""
        shift = sum(entry * self.firsts[line] for line, entry in self.score.items())
        return self._score_base + shift

    @cached_property
    def _by_position(self) -> tuple[list[tuple[Row, int]], list[int]]:
        """The equations, and the last option of each stage."""
        shifted = self._equations(self.firsts)
        equations = shortened([row for row, _ in shifted], [b for _, b in shifted], self.order)
        lengths = [len(self.tables.options[line].logs) - 1 for line in self.order]
        return equations, lengths

    def run(self, job: Job, what: str) -> Halves:
        """Sum both halves. The work is counted, so a refusal does not depend on the clock."""
        order, cut, count = self.order, self.work.cut, len(self.order)
        equations, lengths = self._by_position
        score = {k: self.score[line] for k, line in enumerate(order) if line in self.score}
        least = -math.inf if self.lines.least is None else self.lines.least - self.score_base

        def turned(row: Row) -> Row:
            return {count - 1 - position: entry for position, entry in row.items()}

        backward = [(turned(row), target) for row, target in equations]
        forth, targets = staged(equations, order, lengths, cut, score, least)
        back, same = staged(backward, order[::-1], lengths[::-1], count - cut, turned(score), least)
        if not self.keep_steps:
            forth, back = fused(forth, targets), fused(back, same)
        spent = Cost(0.0, floor=True)
        with job.stage("shifting", count) as advance:

            def spend(cost: Cost, stages: int) -> None:
                nonlocal spent
                spent += cost
                budget.require(spent, job.budget, what)
                advance(stages)

            left = self._swept(forth, spend, 0 if self.keep_steps else None)
            held = _STEP_BYTES * sum(len(step.weights) for step, _, _ in left.steps)
            right = self._swept(back, spend, held if self.keep_steps else None)
        return Halves(left, right, targets, self._log_lost(left, right))

    def _swept(
        self, stages: list[Stage], spend: Callable[[Cost, int], object], held: int | None = None
    ) -> Half:
        """The steps are kept if the bytes that are `held` already are given."""
        numbers: Arithmetic = self.numbers
        layer = Layer({}, np.zeros(1, np.int64), np.array([numbers.one]))
        sizes = [1 + bool(stage.forced) for stage in stages]
        masses, losses = np.ones(sum(sizes)), np.zeros(sum(sizes))
        steps, allowance = [], math.exp(-self.depth)
        for position, lines, stage in zip(
            np.cumsum(sizes, dtype=int) - 1, sizes, stages, strict=True
        ):
            cost = layer.cost()
            spend(Cost(cost.seconds, cost.bytes + (held or 0)), 0)
            step = Step(layer, stage, self._weights, allowance / len(layer.keys))
            if held is None and numbers is PLAIN and (box := dense.wide_box(step, stage)):
                spend(Cost(dense.seconds(size := volume(box), stage.length), 32 * size), 1)
                layer = dense.convolved(layer, step, stage, box, allowance / size)
                losses[position] = allowance
            else:
                spend(Cost(step.seconds()), lines)
                layer, losses[position] = step.taken(numbers), step.lost
            masses[position] = mass = layer.weights.sum() if numbers is PLAIN else 1.0
            if not len(layer.keys) or not mass:
                layer, masses[position] = Layer({}, layer.keys[:0], layer.weights[:0]), 0
                break
            np.divide(layer.weights, mass, out=layer.weights)
            if held is not None:
                steps.append((step, layer.keys, float(mass)))
                held += _STEP_BYTES * len(step.weights)
        with np.errstate(divide="ignore"):
            logs = np.log(masses)
            log_masses = np.concatenate(([0], np.cumsum(logs)))
            log_losses = np.log(losses) + log_masses[:-1]
        return Half(layer, math.fsum(logs), steps, log_masses, log_losses)

    def log_bound(self) -> float:
        """log of a bound on the probability of the fibre, without the sum."""
        cut_off = sum(options.lost for options in self.tables.options)
        return cut_off + (float(self._strata[2]) if self._is_stratified else 0.0)

    @property
    def _cut_off(self) -> np.ndarray:
        """log of the probability of the options that each stage leaves out."""
        with np.errstate(divide="ignore"):
            return np.log([self.tables.options[line].lost for line in self.order])

    def _log_lost(self, left: Half, right: Half) -> float:
        cut_off, losses = self._cut_off, np.concatenate((left.log_losses, right.log_losses[::-1]))
        if self._is_stratified and np.isfinite(np.concatenate((cut_off, losses))).any():
            earlier, later, _ = self._strata
            cut_off = cut_off + earlier + later
            losses += np.where(np.arange(len(losses)) < self.work.cut, later, earlier)
        return float(np.logaddexp.reduce(np.concatenate(([-math.inf], cut_off, losses))))

    @cached_property
    def _strata(self) -> tuple[np.ndarray, np.ndarray, float]:
        """log of bounds on the chance that the strata hold: before each stage, after it, and all.

        A stratum is a run of stages that no short row leaves. One sum on those rows gives them all.
        """
        (equations, lengths), count = self._by_position, len(self.order)
        short = [(row, b) for row, b in equations if 3 * (max(row) - min(row)) < count]
        inside = np.zeros(count, bool)
        for row, _ in short:
            inside[min(row) + 1 : max(row) + 1] = True
        starts, strata = np.flatnonzero(~inside), np.cumsum(~inside) - 1
        stages = fused(*staged(short, self.order, lengths, count))
        half = self._swept(stages, lambda cost, _: deadline.require_memory(cost.bytes))
        if half.log_mass == -math.inf:
            return np.zeros(count), np.zeros(count), 0.0
        before = half.log_masses[starts]
        missed = np.logaddexp(half.log_losses - before[strata], self._cut_off)
        kept = np.diff(before, append=half.log_masses[-1])
        chances = np.minimum(0, np.logaddexp(kept, np.logaddexp.reduceat(missed, starts)))
        sums = np.cumsum(chances)
        return (sums - chances)[strata], (sums[-1] - sums)[strata], sums[-1]


Sum = ShiftPlan  # ALIAS
