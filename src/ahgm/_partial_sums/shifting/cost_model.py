"""Estimates the work of a sum in a given order of its lines, and searches for a good order.

A sum runs from both ends of the order to a cut. The states after a stage fill an ellipsoid, which
the stages before must reach and the stages after must be able to leave. With covariances P and F of
the past and future partial sums, its squared volume goes as det P · det F / det(P + F), and adding
I to each counts a direction without width as one point. The number of paths caps that estimate.

Few rows are open at once, so arrays have the shape (stages, slots): a slot holds one open row after
another, and the last slot holds the statistic.
"""

import heapq
import math
from collections.abc import Sequence
from itertools import accumulate, permutations
from operator import mul
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._partial_sums.cell_order import order_by_equation, rank_by_fewest_cells
from ahgm._partial_sums.shifting import costs, layers
from ahgm._partial_sums.shifting.lines import Equation, Lines, Row

HOPELESS_SECONDS = 1e8  # three years, which no better order or larger budget would mend
_SHARE_FOR_SEARCH = 0.06  # of the estimated time of the sum
_LONGEST_SEARCH = 0.25  # seconds, as counted
_MOST_ROWS_TO_PERMUTE = 30  # with more, a search could try too few of the moves to matter
_FEW_LINES, _FEW_PATHS = 20, 10**6  # such a sum is over sooner than an estimate of it
_MOST_OPEN_ROWS = 40  # with more, even two values of each would be too many states
_LARGEST_MODEL = 4e6  # entries of all the covariances
_AMPLE_BYTES = 1e9  # no plan depends on the budget, or seeded draws would
_MACHINE_KEYS = 1e18  # a larger box needs Python integers
_LARGEST_ENTRY, _LARGEST_LOG = 10**30, 120.0  # caps that keep products within the range of floats


class WorkEstimate(NamedTuple):
    """The cost of an order, with the number of stages before the two halves meet."""

    cost: Cost
    cut: int
    arcs: float
    states: float  # of all layers
    widest_layer: float


class _LayerSizes(NamedTuple):
    """Estimates for each layer of one direction, the first included."""

    states: np.ndarray
    arcs: np.ndarray  # that lead to it
    seconds: np.ndarray  # up to it
    bytes: np.ndarray
    row_states: np.ndarray  # the states that differ in more than the statistic
    score_values: np.ndarray  # the width of the range of the statistic


class _PartialSums:
    """The ranges and covariances of the partial sums after each stage of one direction.

    `entries` and `row_in_slot` have the shape (stages, slots). Row r is open from the stage
    first[r] to the stage last[r]; the last row is the statistic, which also marks an empty slot.
    """

    def __init__(
        self,
        entries: np.ndarray,
        row_in_slot: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        lengths: np.ndarray,
        variances: np.ndarray,
    ) -> None:
        self.entries, self.row_in_slot, self.lengths = entries, row_in_slot, lengths
        stage_count, slot_count = entries.shape
        stages, slots = np.arange(stage_count)[:, None], np.arange(slot_count)
        is_used = (row_in_slot < len(first) - 1) | (slots == slot_count - 1)
        self.is_open = (stages < last[row_in_slot]) & is_used

        moves = entries * lengths[:, None]
        totals = np.zeros((3, stage_count + 1, slot_count))
        totals[:, 1:] = np.cumsum((np.maximum(moves, 0), np.minimum(moves, 0), entries != 0), 1)
        at_opening = totals[:, np.maximum(first[row_in_slot], 0), slots]
        at_closing = totals[:, np.minimum(last[row_in_slot] + 1, stage_count), slots]
        self.highest, self.lowest, self.lines_so_far = totals[:, 1:] - at_opening
        final_highest, final_lowest, _ = at_closing - at_opening
        self.later_rise, self.later_fall = final_highest - self.highest, final_lowest - self.lowest

        # This is Kalman's filter, in which a row that finishes is observed.
        self.covariances = np.zeros((stage_count + 1, slot_count, slot_count))
        increments = variances[:, None, None] * entries[:, :, None] * entries[:, None, :]
        finishing = np.argwhere(stages == last[row_in_slot]).tolist()
        done = 0
        for stage, slot in [*finishing, (stage_count - 1, -1)]:
            added = np.cumsum(increments[done : stage + 1], 0)
            self.covariances[done + 1 : stage + 2] = self.covariances[done] + added
            if slot >= 0:
                cov, done = self.covariances[stage + 1], stage + 1
                cov -= cov[slot] * cov[slot, :, None] / (abs(cov[slot, slot]) + 1e-6)
                cov[slot] = cov[:, slot] = 0


class CostModel:
    """The work of summing lines with counts 0 ≤ j ≤ lengths, to `radius` standard deviations."""

    def __init__(
        self,
        equations: Sequence[Equation],
        score: Row,
        lengths: np.ndarray,
        variances: np.ndarray,
        radius: float,
        in_logarithms: bool,
        keep_arcs: bool,
    ) -> None:
        rows = [row for row, _ in equations] + [score]
        self._entry_rows = np.array([index for index, row in enumerate(rows) for _ in row], int)
        self._entry_lines = np.array([line for row in rows for line in row], int)
        self._entries = _capped_floats([entry for row in rows for entry in row.values()])
        self._targets = _capped_floats([target for _, target in equations] + [0])
        self._lengths, self._radius = lengths.astype(float), radius
        self._variances = (variances if radius < math.inf else self._lengths**2) + 1e-3
        self._in_logarithms, self._keep_arcs = in_logarithms, keep_arcs
        # A row of one sign has few solutions if few counts fit below its target, or above it.
        self._most_counts = np.full(len(rows), math.inf)
        for index, (row, target) in enumerate(equations):
            if (least_entry := min(row.values())) > 0:
                highest = sum(entry * int(lengths[line]) for line, entry in row.items())
                slack = min(target, highest - target, _LARGEST_ENTRY)
                self._most_counts[index] = max(0, slack // least_entry)

    def estimate(self, order: Sequence[int]) -> WorkEstimate:
        """Return the work of an order, at its best cut."""
        deadline.check()
        count, positions = len(order), np.argsort(order)[self._entry_lines]
        first, last = np.full(len(self._targets), count), np.full(len(self._targets), -1)
        np.minimum.at(first, self._entry_rows, positions)
        np.maximum.at(last, self._entry_rows, positions)
        first[-1], last[-1] = -1, count  # the statistic is never finished
        row_slots = _assign_slots(first[:-1], last[:-1])
        slot_count = max(row_slots, default=-1) + 2
        if slot_count > _MOST_OPEN_ROWS or count * slot_count**2 > _LARGEST_MODEL:
            return WorkEstimate(Cost(1e9, floor=True), 0, math.inf, math.inf, math.inf)
        slots = np.array([*row_slots, slot_count - 1])
        entries = np.zeros((count, slot_count))
        entries[positions, slots[self._entry_rows]] = self._entries
        row_in_slot = np.full((count, slot_count), len(row_slots))
        for row, slot in enumerate(row_slots):
            row_in_slot[first[row] : last[row] + 1, slot] = row
        lengths, variances = self._lengths.take(order), self._variances.take(order)
        forward = _PartialSums(entries, row_in_slot, first, last, lengths, variances)
        first, last = count - 1 - last, count - 1 - first
        backward = _PartialSums(
            entries[::-1], row_in_slot[::-1], first, last, lengths[::-1], variances[::-1]
        )
        right = _LayerSizes(*(sizes[::-1] for sizes in self._layer_sizes(backward, forward)))
        return self._at_best_cut(self._layer_sizes(forward, backward), right)

    def _layer_sizes(self, sums: _PartialSums, opposite: _PartialSums) -> _LayerSizes:
        """Estimate the layers of one direction; the opposite one tells their future."""
        past, future = sums.covariances[1:], costs.LOOSE_FUTURE * opposite.covariances[-2::-1]
        targets = self._targets[sums.row_in_slot]
        feasible_widths = np.minimum(sums.highest, targets - sums.later_fall)
        feasible_widths -= np.maximum(sums.lowest, targets - sums.later_rise)
        feasible_widths[:, -1] = (sums.highest - sums.lowest)[:, -1]
        feasible_widths = np.maximum(feasible_widths, 0)
        widths = feasible_widths * sums.is_open
        if self._radius < math.inf:
            long_tails = np.abs(sums.entries).max(0) * self._radius / 2  # of small counts
            widths = np.minimum(widths, 2 * self._radius * np.sqrt(_diagonals(past)) + long_tails)
        log_volumes, log_row_volumes = _log_ellipsoid_points(past, future, widths)

        is_touched = sums.entries != 0
        fitting_counts = feasible_widths / np.maximum(np.abs(sums.entries), 1)
        fitting_counts = np.where(is_touched, fitting_counts, math.inf)[:, :-1]
        choices = np.minimum(sums.lengths, fitting_counts.min(1, initial=math.inf)) + 1
        counts_a_line = self._most_counts[sums.row_in_slot] / np.maximum(sums.lines_so_far, 1)
        counts_a_line = np.where(is_touched, counts_a_line, math.inf).min(1)
        log_paths = np.cumsum(np.log(np.minimum(choices, 1 + counts_a_line)))
        # No layer has more states than the one before times its choices.
        log_choices = np.cumsum(np.log(choices))
        log_kept_share = np.minimum(np.minimum(log_volumes, log_paths) - log_choices, 0)
        states = np.append(1, _capped_exp(log_choices + np.minimum.accumulate(log_kept_share)))
        likely_choices = (
            choices if self._radius == math.inf else 1 + costs.LIKELY_SHARE * (choices - 1)
        )
        likely_choices = np.maximum(likely_choices, np.minimum(choices, 3))
        arcs = np.minimum(states[:-1] * likely_choices, _capped_exp(log_paths))

        seconds, memory = self._stage_costs(sums, widths, choices, states, arcs)
        return _LayerSizes(
            states=states,
            arcs=np.append(0, arcs),
            seconds=np.append(0, seconds),
            bytes=np.append(0, memory),
            row_states=np.append(1, _capped_exp(log_row_volumes)),
            score_values=np.append(0, widths[:, -1]) + 1,
        )

    def _stage_costs(
        self,
        sums: _PartialSums,
        widths: np.ndarray,
        choices: np.ndarray,
        states: np.ndarray,
        arcs: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the seconds and the peak bytes of a half that ends after each stage."""
        dimensions, boxes = (widths > 0).sum(1), _capped_exp(np.log1p(widths).sum(1))
        finishes_a_row = ((sums.entries != 0) & ~sums.is_open).any(1)
        decoding = states[:-1] * (dimensions + 2) * costs.COORDINATE + costs.STAGE
        seconds = self._merging_seconds(arcs, boxes) + decoding
        if not (self._keep_arcs or self._in_logarithms):
            shifted_widths = np.abs(sums.entries) * sums.lengths[:, None]
            shifted_widths[1:] += widths[:-1]
            wide_boxes = _capped_exp(np.log1p(shifted_widths).sum(1))
            by_convolution = layers.convolution_seconds(wide_boxes, choices) + decoding
            can_convolve = (wide_boxes < layers.LARGEST_CONVOLVED_BOX) & ~finishes_a_row
            seconds = np.where(can_convolve, np.minimum(seconds, by_convolution), seconds)
        memory = states[1:] * (8 * dimensions + np.where(boxes < _MACHINE_KEYS, 100, 400))
        memory += 9 * boxes * layers.fills_array(boxes, arcs)
        # A stage that the next one is fused with leaves no layer, unless the halves meet there.
        is_fused = np.append(finishes_a_row[1:], False) & ~finishes_a_row & (not self._keep_arcs)
        fused_seconds = costs.FUSED_ARC * self._merging_seconds(arcs, np.roll(boxes, -1)) + decoding
        in_passing = np.where(is_fused, fused_seconds, seconds)
        in_passing[1:][is_fused[:-1]] = 0
        total_seconds = np.cumsum(in_passing) + is_fused * (seconds - in_passing)
        return total_seconds, np.maximum(memory, np.maximum.accumulate(memory * ~is_fused))

    def _merging_seconds(self, terms: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Estimate the time to merge so many terms in boxes of these volumes."""
        by_sorting = np.where(boxes < _MACHINE_KEYS, costs.SORTED_ARC, costs.BIG_ARC)
        seconds_a_term = np.where(layers.fills_array(boxes, terms), costs.ARC, by_sorting)
        return np.asarray(terms * (seconds_a_term + costs.LOG_ARC * self._in_logarithms))

    def _at_best_cut(self, left: _LayerSizes, right: _LayerSizes) -> WorkEstimate:
        """Add the cost of joining the halves at each cut, and return the cheapest cut."""
        row_states = np.maximum(left.row_states, right.row_states)
        pairs = left.states * right.states / row_states
        values = left.score_values + right.score_values
        joining = self._merging_seconds(pairs, values)
        if not self._in_logarithms:  # then a matrix product can join them too
            products = np.minimum(left.score_values, left.states)
            products *= np.minimum(right.score_values, right.states)
            joining = np.minimum(joining, products * (row_states * costs.PRODUCT + costs.ARC))
        seconds = left.seconds + right.seconds + joining
        seconds += (left.states + right.states) * costs.SORTED_ARC
        memory = left.bytes + right.bytes + 100 * np.minimum(pairs, values)
        cut = int(np.argmin(seconds * np.where(memory > _AMPLE_BYTES, 100, 1)))
        states = np.concatenate((left.states[: cut + 1], right.states[cut:]))
        arcs = float(left.arcs[: cut + 1].sum() + right.arcs[cut:].sum())
        cost = Cost(float(seconds[cut]), float(memory[cut]))
        return WorkEstimate(cost, cut, arcs, float(states.sum()), float(states.max()))


def _log_ellipsoid_points(
    past: np.ndarray, future: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log of the points in each stage's ellipsoid: with the statistic, and without it.

    The covariances have the shape (stages, slots, slots), and are scaled to span `widths`.
    """
    past_variances, future_variances = _diagonals(past), _diagonals(future)
    bridge_variances = past_variances * future_variances / (past_variances + future_variances)
    bridge_variances[:, -1] = past_variances[:, -1]  # the statistic has no target
    # A ball fills only part of its cube. This curve gives that share along each axis.
    dimensions = (widths > 0).sum(1)
    ball_share = np.exp(-0.09 * np.clip(dimensions - 1, 0, 4) ** 0.85)[:, None]
    scales = (np.sqrt(widths * (widths + 2) / bridge_variances) * ball_share)[:, :, None]
    past, future = (cov * scales * scales.transpose(0, 2, 1) for cov in (past, future))
    past_rows, future_rows = past[:, :-1, :-1], future[:, :-1, :-1]
    log_reaching_share = _log_points(future_rows) - _log_points(past_rows + future_rows)
    with_statistic = np.maximum(_log_points(past) + log_reaching_share, 0)
    return with_statistic, np.maximum(_log_points(past_rows) + log_reaching_share, 0)


def _log_points(covariances: np.ndarray) -> np.ndarray:
    """Return log det(C + I) / 2 for each C, with a ridge against the rounding of a singular C."""
    identity = np.eye(covariances.shape[1]) * (1 + 1e-10 * covariances)
    return np.asarray(np.linalg.slogdet(covariances + identity)[1] / 2)


def _diagonals(covariances: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(np.einsum("kii->ki", covariances), 1e-12))


def _capped_exp(logs: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.minimum(logs, _LARGEST_LOG)))


def _capped_floats(values: Sequence[int]) -> np.ndarray:
    return np.array([max(-_LARGEST_ENTRY, min(value, _LARGEST_ENTRY)) for value in values], float)


def _assign_slots(first: np.ndarray, last: np.ndarray) -> list[int]:
    """Give each row a slot, by greedy colouring of the intervals in which the rows are open."""
    slots = [0] * len(first)
    busy: list[tuple[int, int]] = []  # a heap of the last stage of a slot's row, and the slot
    for row in np.argsort(first, kind="stable").tolist():
        slots[row] = heapq.heappop(busy)[1] if busy and busy[0][0] < first[row] else len(busy)
        heapq.heappush(busy, (int(last[row]), slots[row]))
    return slots


def best_order(lines: Lines, model: CostModel) -> tuple[list[int], WorkEstimate]:
    """Search the rankings of the rows for a good order of the lines, for as long as that pays."""
    rows = [*lines.rows, lines.score]
    ranking = [*rank_by_fewest_cells(lines.rows, len(lines)), len(lines.rows)]
    order = order_by_equation(rows, ranking, len(lines))
    work, tried = model.estimate(order), {tuple(order)}
    seconds_a_try = costs.ORDER * (1 + len(lines) / 60)

    def adopt_if_better(candidate: list[int]) -> bool:
        nonlocal order, work
        if tuple(candidate) in tried:
            return False
        tried.add(tuple(candidate))
        if (estimate := model.estimate(candidate)).cost.seconds < 0.99 * work.cost.seconds:
            order, work = candidate, estimate
        return order is candidate

    def search_pays() -> bool:
        avoidable = work.cost.seconds - len(lines) * costs.STAGE
        if avoidable > HOPELESS_SECONDS and len(tried) > 1:
            return False
        allowed = min(_LONGEST_SEARCH + seconds_a_try, _SHARE_FOR_SEARCH * avoidable)
        return len(tried) * seconds_a_try < allowed

    if search_pays():
        adopt_if_better(list(range(len(lines))))
    has_improved = len(rows) <= _MOST_ROWS_TO_PERMUTE
    while has_improved:
        has_improved = False
        # Move one row in the ranking; the first places matter most.
        for destination, source in sorted(permutations(range(len(rows)), 2), key=min):
            if not search_pays():
                return order, work
            moved = ranking.copy()
            moved.insert(destination, moved.pop(source))
            if adopt_if_better(order_by_equation(rows, moved, len(lines))):
                ranking, has_improved = moved, True
    return order, work


def order_of_tiny_sum(lines: Lines) -> tuple[list[int], WorkEstimate] | None:
    """Return an order without any model, or None unless the lines have very few paths."""
    if not 0 < len(lines) < _FEW_LINES:
        return None
    if (paths := math.prod(length + 1 for length in lines.lengths)) > _FEW_PATHS:
        return None
    order = order_by_equation(lines.rows, rank_by_fewest_cells(lines.rows, len(lines)), len(lines))
    paths_before = list(accumulate((lines.lengths[line] + 1 for line in order), mul, initial=1))
    cut = min(range(len(paths_before)), key=lambda k: paths_before[k] + paths / paths_before[k])
    cost = Cost(len(lines) * costs.STAGE + paths * costs.ARC, 100 * paths)
    return order, WorkEstimate(cost, cut, paths, paths, paths)
