"""A sum over the fibre by the shift algorithm, with a bound on what it drops.

The `lines` are put in order, and two halves of the sum run from its ends to the cut, the position
where they meet. There a left and a right state match if their partial sums add up to the targets,
the right-hand sides of the rows. A depth d drops probabilities below about e^−d.

Under a tilt the lines are independent and the terms are probabilities. So a dropped arc could have
added at most its own weight. Where there are many strata, runs of stages with equations of their
own, that is multiplied by the probability that the strata still to come meet those equations.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._base.logarithms import log_sum_exp
from ahgm._geometry.integer_arrays import expand_ranges, split_ranges
from ahgm._partial_sums.semiring import LOGARITHMS, PLAIN, Semiring
from ahgm._partial_sums.shifting import costs, layers
from ahgm._partial_sums.shifting.cost_model import (
    CostModel,
    WorkEstimate,
    best_order,
    order_of_tiny_sum,
)
from ahgm._partial_sums.shifting.layers import Box, StageArcs, StateLayer, integer_dtype, volume
from ahgm._partial_sums.shifting.lines import Equation, Row, row_dot
from ahgm._partial_sums.shifting.stages import (
    SCORE,
    Stage,
    build_stages,
    equations_by_position,
    fuse_stages,
)
from ahgm._partial_sums.shifting.tilts import LineTables, Tilt, Tilts
from ahgm._partial_sums.work import OutOfReach, WorkCounter

DEEPEST = 705.0  # below e^−708 floats underflow
_MOST_UNSTRATIFIED_ROWS = 16  # with more, the probability of the strata must enter the bound
_ROWS_ACROSS_STRATA = 10  # so many rows are then taken to escape that bound
_WIDEST_PLAIN_RANGE = 650.0  # of the logarithms of all terms, so that none underflows
_BYTES_A_KEPT_STATE = 40
_MOST_COUNTS_TO_PLAN = 3e6  # tabulating more would delay a refusal
_MATRIX_ENTRIES = 2**20  # of one product in joining the halves


class KeptStage(NamedTuple):
    """The arcs of a stage, the keys that they lead to, and the total weight that arrives there."""

    arcs: StageArcs
    next_keys: np.ndarray
    mass: float

    def all_arcs(self) -> tuple[np.ndarray, ...]:
        """Return the source, the count and the target of every arc."""
        return tuple(map(np.concatenate, zip(*self.arcs.listed(self.next_keys), strict=True)))


class Half(NamedTuple):
    """The last layer of one direction; its weights are probabilities over e^log_mass."""

    layer: StateLayer
    log_mass: float
    stages: list[KeptStage]
    log_masses: np.ndarray  # before each stage, and at the end
    log_losses: np.ndarray  # of each stage


class Halves(NamedTuple):
    """Both directions, the targets of their rows, and log of a bound on the probability lost."""

    left: Half
    right: Half
    targets: dict[int, int]
    log_lost: float


class _StratumBounds(NamedTuple):
    """Logs of bounds on the probability that strata meet their equations."""

    earlier: np.ndarray  # the strata before that of each stage
    later: np.ndarray
    overall: float


class ShiftPlan:
    """The plan of a sum that drops about e^−depth of itself; nothing at an infinite depth.

    An `order` that is known to be good spares the search. Moments and draws need `keep_arcs`.
    The attribute `depth` is that of a single drop: the given depth plus allowances, up to DEEPEST.
    """

    def __init__(
        self,
        tilts: Tilts,
        tilt: Tilt,
        depth: float,
        order: Sequence[int] | None = None,
        keep_arcs: bool = False,
    ) -> None:
        self.tilts, self.tilt, self.keep_arcs = tilts, tilt, keep_arcs
        self.lines = lines = tilts.lines
        self._score, self._score_base = tilts.residual_score(tilt)
        self._is_stratified = len(lines.rows) > _MOST_UNSTRATIFIED_ROWS
        if is_truncated := depth < math.inf:
            # Each line loses e^−depth up to four times, and the loss is relative to the fibre.
            rows = _ROWS_ACROSS_STRATA if self._is_stratified else _MOST_UNSTRATIFIED_ROWS
            depth += tilts.neg_log_fibre_probability(tilt, rows)
            depth = min(DEEPEST, max(1, depth + math.log(4 * len(lines) + 1)))
        self.depth = depth
        first, last = tilts.likely_ranges(tilt, depth)
        tabulated = float((last - first + 1.0).sum())
        self.semiring = PLAIN if is_truncated else LOGARITHMS
        # A whole sum is often planned only to be rejected, so it may tabulate far less.
        if tabulated <= _MOST_COUNTS_TO_PLAN / (1 if is_truncated else 100):
            first = np.array(self.firsts, np.int64)
            last = first + [len(pmf.logs) - 1 for pmf in self.tables.pmfs]
            if -sum(pmf.logs.min() for pmf in self.tables.pmfs) < _WIDEST_PLAIN_RANGE:
                self.semiring = PLAIN
        self.order, self.work = self._choose_order(first, last, order)
        strata_seconds = len(lines) * costs.STAGE if self._is_stratified and is_truncated else 0
        tabulating = Cost(tabulated * costs.LINE_COUNT + strata_seconds, 80 * tabulated)
        least_bytes = costs.LEAST_MEMORY * self.work.cost.bytes  # `run` counts the true amount
        self.cost = replace(self.work.cost, least_bytes=least_bytes) + tabulating

    def _choose_order(
        self, first: np.ndarray, last: np.ndarray, known: Sequence[int] | None
    ) -> tuple[list[int], WorkEstimate]:
        """Return an order and its work, where each line's counts run from `first` to `last`."""
        if not len(self.lines):
            return [], WorkEstimate(Cost(0.0), 0, 0, 0, 0)
        if self.depth == math.inf and (tiny := order_of_tiny_sum(self.lines)):
            return tiny
        model = CostModel(
            self._equations_from(first.tolist()),
            self._score,
            lengths=last - first,
            variances=self.tilt.variances,
            radius=math.sqrt(2 * self.depth),
            in_logarithms=self.semiring.is_logarithmic,
            keep_arcs=self.keep_arcs,
        )
        if known is None:
            return best_order(self.lines, model)
        return list(known), model.estimate(known)

    def at_depth(self, depth: float) -> "ShiftPlan":
        """Return the plan of the same sum at another depth."""
        return ShiftPlan(self.tilts, self.tilt, depth, self.order, self.keep_arcs)

    @cached_property
    def tables(self) -> LineTables:
        """Return the tilted law of each line."""
        return self.tilts.tables(self.tilt, self.depth)

    @cached_property
    def _pmfs(self) -> list[np.ndarray]:
        return [self.semiring.from_logs(pmf.logs) for pmf in self.tables.pmfs]

    @cached_property
    def firsts(self) -> list[int]:
        """Return the first tabulated count of each line, from which the stages count."""
        return [pmf.first for pmf in self.tables.pmfs]

    def _equations_from(self, firsts: list[int]) -> list[Equation]:
        """Return the equations in the counts j − firsts."""
        equations = zip(self.lines.rows, self.lines.targets, strict=True)
        return [(row, target - row_dot(row, firsts)) for row, target in equations]

    @property
    def score_base(self) -> int:
        """Return the statistic where every line takes its first tabulated count."""
        return self._score_base + row_dot(self._score, self.firsts)

    @cached_property
    def _by_position(self) -> tuple[list[Equation], list[int]]:
        """Return the equations by position in the order, and the largest count of each stage."""
        equations = equations_by_position(self._equations_from(self.firsts), self.order)
        return equations, [len(self.tables.pmfs[line].logs) - 1 for line in self.order]

    def _stages(self) -> tuple[list[Stage], list[Stage], dict[int, int]]:
        """Return the stages of the left half and of the right half, and the rows' targets."""
        order, cut, count = self.order, self.work.cut, len(self.order)
        equations, lengths = self._by_position
        score = {k: self._score[line] for k, line in enumerate(order) if line in self._score}
        least = -math.inf if self.lines.least is None else self.lines.least - self.score_base

        def reverse(row: Row) -> Row:
            return {count - 1 - position: entry for position, entry in row.items()}

        left, targets = build_stages(equations, order, lengths, cut, score, least)
        equations = [(reverse(row), target) for row, target in equations]
        right, right_targets = build_stages(
            equations, order[::-1], lengths[::-1], count - cut, reverse(score), least
        )
        if self.keep_arcs:
            return left, right, targets
        return fuse_stages(left, targets), fuse_stages(right, right_targets), targets

    def run(self, job: Job, what: str) -> Halves:
        """Sum both halves, or refuse the job called `what` once its counted work is too much."""
        left_stages, right_stages, targets = self._stages()
        work = WorkCounter(job.budget.seconds, job)
        with job.stage("shifting", len(self.order)) as advance:
            try:
                left = self._sum_half(left_stages, work, advance, self.keep_arcs)
                work.held += left.layer.bytes
                right = self._sum_half(right_stages, work, advance, self.keep_arcs)
                work.held += right.layer.bytes
                work.check_budget(0.0, _joining_bytes(left.layer) + _joining_bytes(right.layer))
            except OutOfReach as error:
                raise budget.refusal(error.cost, job.budget, what) from None
        return Halves(left, right, targets, self._log_lost(left, right))

    def _sum_half(
        self,
        stages: list[Stage],
        work: WorkCounter | None = None,
        advance: Callable[[int], object] = lambda _: None,
        keep_arcs: bool = False,
    ) -> Half:
        """Shift the empty state through the stages. Without a counter, only memory is checked."""

        def count_work(cost: Cost) -> None:
            if work is None:
                deadline.require_memory(cost.bytes)
            else:
                work.check_budget(cost.seconds, cost.bytes)
                work.spend(cost.seconds)

        is_plain = not self.semiring.is_logarithmic
        layer = StateLayer({}, np.zeros(1, np.int64), np.array([self.semiring.one]))
        lines_by_stage = [
            2 if stage.forced else 1 for stage in stages
        ]  # a fused stage has two lines
        masses, losses = np.ones(sum(lines_by_stage)), np.zeros(sum(lines_by_stage))
        kept, allowed_loss, position = [], math.exp(-self.depth), -1
        for stage, stage_lines in zip(stages, lines_by_stage, strict=True):
            position += stage_lines
            count_work(layer.decoding_cost())
            arcs = StageArcs(layer, stage, self._pmfs, allowed_loss / len(layer.keys))
            if is_plain and not keep_arcs and (box := layers.convolution_box(arcs, stage)):
                size = volume(box)
                count_work(Cost(layers.convolution_seconds(size, stage.length), 32 * size))
                layer = layers.convolve_layer(layer, arcs, stage, box, allowed_loss / size)
                losses[position] = allowed_loss
            else:
                count_work(Cost(arcs.estimated_seconds()))
                layer = arcs.next_layer(self.semiring, work.held if work else 0.0)
                losses[position] = arcs.lost
            advance(stage_lines)
            mass = layer.weights.sum() if is_plain else 1.0
            if not len(layer.keys) or not mass:
                layer = StateLayer({}, layer.keys[:0], layer.weights[:0])
                masses[position] = 0
                break
            masses[position] = mass
            np.divide(layer.weights, mass, out=layer.weights)  # so that they never underflow
            if keep_arcs and work:
                kept.append(KeptStage(arcs, layer.keys, float(mass)))
                work.held += _BYTES_A_KEPT_STATE * len(arcs.weights)
        with np.errstate(divide="ignore"):
            logs = np.log(masses)
            log_masses = np.concatenate(([0], np.cumsum(logs)))
            log_losses = np.log(losses) + log_masses[:-1]
        return Half(layer, math.fsum(logs), kept, log_masses, log_losses)

    def log_fibre_bound(self) -> float:
        """Return log of a bound on the tilted probability of the fibre, without doing the sum."""
        untabulated = sum(pmf.lost for pmf in self.tables.pmfs)
        return untabulated + (self._stratum_bounds.overall if self._is_stratified else 0.0)

    def _log_untabulated(self) -> np.ndarray:
        """Return log of the probability of the counts that each stage's table leaves out."""
        with np.errstate(divide="ignore"):
            return np.log([self.tables.pmfs[line].lost for line in self.order])

    def _log_lost(self, left: Half, right: Half) -> float:
        """Return log of a bound on what the tables and the stages have dropped of the fibre."""
        untabulated = self._log_untabulated()
        dropped = np.concatenate((left.log_losses, right.log_losses[::-1]))
        if self._is_stratified and np.isfinite(np.concatenate((untabulated, dropped))).any():
            earlier, later, _ = self._stratum_bounds
            untabulated = untabulated + earlier + later
            dropped += np.where(np.arange(len(dropped)) < self.work.cut, later, earlier)
        return log_sum_exp(np.concatenate((untabulated, dropped)))

    @cached_property
    def _stratum_bounds(self) -> _StratumBounds:
        """Bound the probability of each stratum, by one sum over the short rows alone.

        A row is short if it spans under a third of the stages, and no short row leaves a stratum.
        """
        equations, lengths = self._by_position
        count = len(self.order)
        short = [(row, target) for row, target in equations if 3 * (max(row) - min(row)) < count]
        starts_stratum = np.ones(count, bool)
        for row, _ in short:
            starts_stratum[min(row) + 1 : max(row) + 1] = False
        starts, stratum_of = np.flatnonzero(starts_stratum), np.cumsum(starts_stratum) - 1
        half = self._sum_half(fuse_stages(*build_stages(short, self.order, lengths, count)))
        if half.log_mass == -math.inf:
            return _StratumBounds(np.zeros(count), np.zeros(count), 0.0)
        log_before = half.log_masses[starts]
        log_kept = np.diff(log_before, append=half.log_masses[-1])
        log_lost = np.logaddexp(half.log_losses - log_before[stratum_of], self._log_untabulated())
        logs = np.minimum(0, np.logaddexp(log_kept, np.logaddexp.reduceat(log_lost, starts)))
        totals = np.cumsum(logs)
        earlier, later = totals - logs, totals[-1] - totals
        return _StratumBounds(earlier[stratum_of], later[stratum_of], float(totals[-1]))


class _CutStates(NamedTuple):
    """The states of one half at the cut. Left and right states match if their keys are equal."""

    keys: np.ndarray
    scores: np.ndarray  # the partial sums of the statistic
    weights: np.ndarray


def _joining_bytes(layer: StateLayer) -> int:
    """Return the memory in which a layer at the cut is decoded and given new keys."""
    return 8 * len(layer.keys) * (len(layer.box) + 2)


def _states_at_cut(halves: Halves) -> tuple[_CutStates, _CutStates]:
    """Key the left states by their row sums, and the right ones by the left sums that they need.

    The statistic is the last digit of a layer's keys, so the left keys rise and the right fall.
    """
    left_layer, right_layer = halves.left.layer, halves.right.layer
    left_sums, right_sums = left_layer.coordinates(), right_layer.coordinates()
    shared_box: Box = {}
    for row in sorted(left_sums.keys() - {SCORE}):
        target = halves.targets[row]
        left_low, left_size = left_layer.box[row]
        right_low, right_size = right_layer.box[row]
        most_needed = target - right_low
        low = min(left_low, most_needed - right_size + 1)
        high = max(left_low + left_size - 1, most_needed)
        shared_box[row] = low, high - low + 1
        dtype = integer_dtype(abs(target) + abs(right_low) + right_size)
        right_sums[row] = target - right_sums[row].astype(dtype, copy=False)
    # Encoding adds up the coordinates before it subtracts their least values.
    offsets_in_volumes = sum(abs(low) // size + 2 for low, size in shared_box.values())
    key_dtype = integer_dtype(volume(shared_box) * (1 + offsets_in_volumes))

    def rekey(layer: StateLayer, sums: layers.Coordinates) -> _CutStates:
        keys = layers.encode(shared_box, sums, len(layer.keys), key_dtype)
        return _CutStates(keys, sums.get(SCORE, np.zeros(len(keys), int)), layer.weights)

    return rekey(left_layer, left_sums), rekey(right_layer, right_sums)


def _has_empty_half(halves: Halves) -> bool:
    return not (len(halves.left.layer.keys) and len(halves.right.layer.keys))


def _look_up(sorted_keys: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the equal pairs: in the sorted keys, and in the others."""
    indices = np.minimum(sorted_keys.searchsorted(keys), len(sorted_keys) - 1)
    present = np.flatnonzero(sorted_keys[indices] == keys)
    return indices[present], present


class MatchedStates(NamedTuple):
    """The indices of the left and right states that match, and the total weight of those pairs."""

    left: np.ndarray
    right: np.ndarray
    total: float
    lost_share: float  # a bound on what was dropped, relative to the sum, and at most 1


def match_states(halves: Halves) -> MatchedStates | None:
    """Join the halves of a sum without a statistic; return None if no states match."""
    if _has_empty_half(halves):
        return None
    left_states, right_states = _states_at_cut(halves)
    left, right = _look_up(left_states.keys, right_states.keys)
    if not len(left):
        return None
    total = float(np.sum(left_states.weights[left] * right_states.weights[right]))
    if not total > 1e-290:  # or underflow would spoil it
        raise kept_no_term()
    log_total = math.log(total) + halves.left.log_mass + halves.right.log_mass
    return MatchedStates(left, right, total, math.exp(min(0.0, halves.log_lost - log_total)))


def kept_no_term() -> AccuracyError:
    """Return the error for a sum that has dropped the whole fibre."""
    return AccuracyError("the sum by shifting kept no term")


def weights_by_value(halves: Halves, semiring: Semiring) -> tuple[np.ndarray, np.ndarray]:
    """Join the halves of a sum with a statistic; return its sorted values and their weights."""
    if _has_empty_half(halves):
        return np.zeros(0, int), np.zeros(0)
    left, right = _states_at_cut(halves)
    right = _CutStates(*(array[::-1] for array in right))
    first_match = right.keys.searchsorted(left.keys)
    match_counts = right.keys.searchsorted(left.keys, "right") - first_match
    pair_count = int(match_counts.sum())

    left_low, right_low = int(left.scores.min()), int(right.scores.min())
    left_width = int(left.scores.max()) - left_low + 1
    right_width = int(right.scores.max()) - right_low + 1
    value_count = left_width + right_width - 1
    dtype = integer_dtype(value_count + abs(left_low) + abs(right_low))
    left = left._replace(scores=left.scores.astype(dtype) - left_low)
    right = right._replace(scores=right.scores.astype(dtype) - right_low)

    def weighted_pairs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for states, firsts, counts in split_ranges(first_match, match_counts, layers.ARCS_A_CHUNK):
            matches = expand_ranges(firsts, counts)
            weights = semiring.multiply(left.weights[states].repeat(counts), right.weights[matches])
            yield left.scores[states].repeat(counts) + right.scores[matches], weights

    has_match = match_counts > 0
    shared_keys = left.keys[has_match][np.diff(first_match[has_match], prepend=-1) != 0]
    if not semiring.is_logarithmic and _matrices_pay(
        left_width, right_width, len(shared_keys), pair_count
    ):
        totals = _sum_of_convolutions(
            _weight_matrix(left, shared_keys, left_width),
            _weight_matrix(right, shared_keys, right_width),
        )
        values = np.arange(value_count)
    else:
        values, totals = layers.sum_by_key(weighted_pairs(), value_count, pair_count, semiring)
    is_present = totals != semiring.zero
    return values[is_present].astype(dtype) + (left_low + right_low), totals[is_present]


def _matrices_pay(left_width: int, right_width: int, key_count: int, pair_count: int) -> bool:
    """Return whether a product of dense matrices beats listing the pairs, and fits in memory."""
    score_pairs = left_width * right_width
    return (
        score_pairs < 30 * pair_count  # first, since a larger integer could overflow a float
        and score_pairs * (key_count + 10) * costs.PRODUCT < pair_count * costs.ARC
        and key_count * (left_width + right_width) < 32 * _MATRIX_ENTRIES
    )


def _weight_matrix(states: _CutStates, shared_keys: np.ndarray, width: int) -> np.ndarray:
    """Return the weights of the states that have a match, of shape (scores, shared keys)."""
    columns, matched = _look_up(shared_keys, states.keys)
    matrix = np.zeros((width, len(shared_keys)))
    matrix[states.scores[matched].astype(np.int64), columns] = states.weights[matched]
    return matrix


def _sum_of_convolutions(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the sum over k of the convolution of the two columns k, by matrix products."""
    shorter, longer = sorted((left, right), key=len)
    totals = np.zeros(len(shorter) + len(longer) - 1)
    rows_a_product = max(1, _MATRIX_ENTRIES // len(longer))
    for start in range(0, len(shorter), rows_a_product):
        deadline.check()
        for shift, row in enumerate(shorter[start : start + rows_a_product] @ longer.T, start):
            totals[shift : shift + len(row)] += row
    return totals
