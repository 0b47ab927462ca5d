"""An estimate of the work of a sum in a given order, from the covariance of its partial sums.

The states after a stage fill an ellipsoid, which the stages before must reach and the stages
after must be able to leave. With covariances P and F its volume goes as det P · det F / det(P + F),
and adding I to each counts a direction without width as one point. The paths cap that number.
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
from ahgm._partial_sums.shifting import costs, dense
from ahgm._partial_sums.shifting.layers import fills_array
from ahgm._partial_sums.shifting.lines import Lines, Row

_LOOSE_FUTURE = 3.0  # bounds use the range of the future, which is wider than its likely part
_LIKELY_SHARE = 0.6  # of its options, for the average state
_MOST_OPEN_ROWS = 40
_LARGEST_MODEL = 4e6  # entries of all the covariances
_AMPLE_BYTES = 1e9  # no plan depends on the budget, or seeded draws would
_LOG_LARGEST = 120.0


class Work(NamedTuple):
    """The cost of an order, with the number of stages before the two halves meet."""

    cost: Cost
    cut: int
    arcs: float
    states: float  # of all layers
    widest: float


class _Growth(NamedTuple):
    """For each layer of one direction, the first included."""

    states: np.ndarray
    arcs: np.ndarray  # that lead to it
    seconds: np.ndarray  # up to it
    bytes: np.ndarray
    groups: np.ndarray  # the states that could differ in the rows
    values: np.ndarray  # of the statistic


def _floats(values: Sequence[int]) -> np.ndarray:
    return np.array([max(-(10**30), min(value, 10**30)) for value in values], float)


class Sizes:
    """The lines with options 0 ≤ j ≤ lengths, kept to `radius` standard deviations."""

    def __init__(
        self,
        equations: Sequence[tuple[Row, int]],
        score: Row,
        lengths: np.ndarray,
        variances: np.ndarray,
        radius: float,
        in_logarithms: bool,
        keep_steps: bool,
    ) -> None:
        rows = [row for row, _ in equations] + [score]
        self._rows = np.array([index for index, row in enumerate(rows) for _ in row], int)
        self._lines = np.array([line for row in rows for line in row], int)
        self._entries = _floats([entry for row in rows for entry in row.values()])
        self._targets = _floats([target for _, target in equations] + [0])
        self._lengths, self._radius = lengths.astype(float), radius
        self._variances = variances + 1e-3 if radius < math.inf else self._lengths**2 + 1e-3
        self._extra, self._keep_steps = costs.LOG_ARC * in_logarithms, keep_steps
        # A row of one sign has few solutions if few counts fit below its target, or above it.
        self._fewest = np.full(len(rows), math.inf)
        for index, (row, target) in enumerate(equations):
            if (smallest := min(row.values())) > 0:
                top = sum(entry * int(lengths[line]) for line, entry in row.items())
                self._fewest[index] = max(0, min(target, top - target, 10**30) // smallest)

    def work(self, order: Sequence[int]) -> Work:
        """The estimate for an order, at its best cut."""
        deadline.check()
        count, places = len(order), np.argsort(order)[self._lines]
        first, last = np.full(len(self._targets), count), np.full(len(self._targets), -1)
        np.minimum.at(first, self._rows, places)
        np.maximum.at(last, self._rows, places)
        first[-1], last[-1] = -1, count  # the statistic is never finished
        colours = _slots(first[:-1], last[:-1])
        width = max(colours, default=-1) + 2
        if width > _MOST_OPEN_ROWS or count * width**2 > _LARGEST_MODEL:
            return Work(Cost(1e9, floor=True), 0, math.inf, math.inf, math.inf)
        slots = np.array([*colours, width - 1])
        columns, owner = np.zeros((count, width)), np.full((count, width), len(slots) - 1)
        columns[places, slots[self._rows]] = self._entries
        for row, slot in enumerate(colours):
            owner[first[row] : last[row] + 1, slot] = row
        lengths, variances = self._lengths.take(order), self._variances.take(order)
        sides = [
            _Side(columns, owner, first, last, lengths, variances),
            _Side(
                columns[::-1],
                owner[::-1],
                count - 1 - last,
                count - 1 - first,
                lengths[::-1],
                variances[::-1],
            ),
        ]
        left, right = (self._growth(*pair) for pair in (sides, sides[::-1]))
        return self._best(left, _Growth(*(part[::-1] for part in right)))

    def _growth(self, side: "_Side", other: "_Side") -> _Growth:
        past, future = side.covariances[1:], _LOOSE_FUTURE * other.covariances[-2::-1]
        targets = self._targets[side.owner]
        hard = np.minimum(side.rises, targets - (side.all_falls - side.falls))
        hard = hard - np.maximum(side.falls, targets - (side.all_rises - side.rises))
        hard[:, -1] = (side.rises - side.falls)[:, -1]
        hard = np.maximum(hard, 0)
        own, later = (np.maximum(np.einsum("kii->ki", part), 1e-12) for part in (past, future))
        widths = hard * side.is_open
        if self._radius < math.inf:  # with room for the long tails of small counts
            jumps = np.abs(side.columns).max(0) * self._radius / 2
            widths = np.minimum(widths, 2 * self._radius * np.sqrt(own) + jumps)
        dimensions = (widths > 0).sum(1)
        bridge = own * later / (own + later)
        bridge[:, -1] = own[:, -1]
        ball = np.exp(-0.09 * np.clip(dimensions - 1, 0, 4) ** 0.85)[:, None]
        scales = (np.sqrt(widths * (widths + 2) / bridge) * ball)[:, :, None]
        past, future = (part * scales * scales.transpose(0, 2, 1) for part in (past, future))
        rows = slice(None), slice(-1), slice(-1)
        leaving = _log_volume(future[rows]) - _log_volume(past[rows] + future[rows])
        log_volumes = np.maximum(_log_volume(past) + leaving, 0)
        log_groups = np.maximum(_log_volume(past[rows]) + leaving, 0)

        touched = side.columns != 0
        fitting = np.where(touched, hard / np.maximum(np.abs(side.columns), 1), math.inf)
        options = np.minimum(side.lengths, fitting[:, :-1].min(1, initial=math.inf)) + 1
        shares = np.where(touched, self._fewest[side.owner] / np.maximum(side.seen, 1), math.inf)
        log_paths = np.cumsum(np.log(np.minimum(options, 1 + shares.min(1))))
        log_options = np.cumsum(np.log(options))
        log_states = np.minimum(log_volumes, log_paths) - log_options
        states = _from_logs(log_options + np.minimum.accumulate(np.minimum(log_states, 0)))
        likely = options if self._radius == math.inf else 1 + _LIKELY_SHARE * (options - 1)
        arcs = np.minimum(
            states[:-1] * np.maximum(likely, np.minimum(options, 3)), _from_logs(log_paths)[1:]
        )
        box = _from_logs(np.log1p(widths).sum(1))[1:]
        finishes = (touched & ~side.is_open).any(1)
        reading = states[:-1] * (dimensions + 2) * costs.COORDINATE + costs.STAGE
        seconds = self._merging(arcs, box) + reading
        if not (self._keep_steps or self._extra):
            moves = np.abs(side.columns) * side.lengths[:, None]
            moves[1:] += widths[:-1]
            wide = _from_logs(np.log1p(moves).sum(1))[1:]
            at_once = np.minimum(seconds, dense.seconds(wide, options) + reading)
            seconds = np.where((wide < dense.LARGEST_BOX) & ~finishes, at_once, seconds)
        memory = states[1:] * (8 * dimensions + np.where(box < 1e18, 100, 400))
        memory += 9 * box * fills_array(box, arcs)
        # A stage that the next one is fused with leaves no layer, unless the halves meet there.
        fuses = np.append(finishes[1:], False) & ~finishes & (not self._keep_steps)
        passing = np.where(fuses, 0.7 * self._merging(arcs, np.roll(box, -1)) + reading, seconds)
        passing[1:][fuses[:-1]] = 0
        seconds = np.cumsum(passing) + fuses * (seconds - passing)
        memory = np.maximum(memory, np.maximum.accumulate(memory * ~fuses))
        arcs, seconds, memory, spans = (
            np.append(0, own) for own in (arcs, seconds, memory, widths[:, -1])
        )
        return _Growth(states, arcs, seconds, memory, _from_logs(log_groups), spans + 1)

    def _merging(self, terms: np.ndarray, box: np.ndarray) -> np.ndarray:
        """The time to merge so many terms in boxes of these sizes."""
        sorting = np.where(box < 1e18, costs.SORTED_ARC, costs.BIG_ARC)
        each = np.where(fills_array(box, terms), costs.ARC, sorting) + self._extra
        return np.asarray(terms * each)

    def _best(self, left: _Growth, right: _Growth) -> Work:
        groups = np.maximum(left.groups, right.groups)
        pairs = left.states * right.states / groups
        values = left.values + right.values
        joining = self._merging(pairs, values)
        if not self._extra:
            product = np.minimum(left.values, left.states) * np.minimum(right.values, right.states)
            joining = np.minimum(joining, product * (groups * costs.PRODUCT + costs.ARC))
        seconds = left.seconds + right.seconds + joining
        seconds += (left.states + right.states) * costs.SORTED_ARC
        memory = left.bytes + right.bytes + 100 * np.minimum(pairs, values)
        cut = int(np.argmin(seconds * np.where(memory > _AMPLE_BYTES, 100, 1)))
        layers = np.concatenate((left.states[: cut + 1], right.states[cut:]))
        arcs = float(left.arcs[: cut + 1].sum() + right.arcs[cut:].sum())
        cost = Cost(float(seconds[cut]), float(memory[cut]))
        return Work(cost, cut, arcs, float(layers.sum()), float(layers.max()))


class _Side:
    """The partial sums after each stage of one direction. A slot holds one row after another."""

    def __init__(
        self,
        columns: np.ndarray,
        owner: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        lengths: np.ndarray,
        variances: np.ndarray,
    ) -> None:
        self.columns, self.owner, self.lengths = columns, owner, lengths
        count, width = columns.shape
        stages, slots = np.arange(count)[:, None], np.arange(width)
        starts, ends = np.maximum(first[owner], 0), np.minimum(last[owner] + 1, count)
        self.is_open = (stages < last[owner]) & ((owner < len(first) - 1) | (slots == width - 1))
        moves = columns * lengths[:, None]
        sums = np.zeros((3, count + 1, width))
        sums[:, 1:] = np.cumsum((np.maximum(moves, 0), np.minimum(moves, 0), columns != 0), 1)
        before = sums[:, starts, slots]
        self.rises, self.falls, self.seen = sums[:, 1:] - before
        self.all_rises, self.all_falls, _ = sums[:, ends, slots] - before
        # Kalman's filter: a row that finishes is observed.
        self.covariances = np.zeros((count + 1, width, width))
        added, done = variances[:, None, None] * columns[:, :, None] * columns[:, None, :], 0
        for stage, slot in [*np.argwhere(stages == last[owner]).tolist(), (count - 1, -1)]:
            part = np.cumsum(added[done : stage + 1], 0)
            self.covariances[done + 1 : stage + 2] = self.covariances[done] + part
            if slot >= 0:
                square, done = self.covariances[stage + 1], stage + 1
                square -= square[slot] * square[slot, :, None] / (abs(square[slot, slot]) + 1e-6)
                square[slot] = square[:, slot] = 0


def _slots(first: np.ndarray, last: np.ndarray) -> list[int]:
    """Colour the rows so that those open together differ."""
    slots = [0] * len(first)
    busy: list[tuple[int, int]] = []
    for row in np.argsort(first, kind="stable").tolist():
        slots[row] = heapq.heappop(busy)[1] if busy and busy[0][0] < first[row] else len(busy)
        heapq.heappush(busy, (int(last[row]), slots[row]))
    return slots


def _log_volume(squares: np.ndarray) -> np.ndarray:
    return np.asarray(
        np.linalg.slogdet(squares + np.eye(squares.shape[1]) * (1 + 1e-10 * squares))[1] / 2
    )


def _from_logs(logs: np.ndarray) -> np.ndarray:
    return np.concatenate(([1], np.exp(np.minimum(logs, _LOG_LARGEST))))


_SHARE_FOR_SEARCH = 0.06  # of the estimated time of the sum
_LONGEST_SEARCH = 0.25  # seconds, as counted
_FEW_PATHS = 10**6
HOPELESS_SECONDS = 1e8  # seconds
_MOST_ROWS_TO_PERMUTE = 30


def best_order(lines: Lines, sizes: Sizes, known: Sequence[int] | None) -> tuple[list[int], Work]:
    """Search for as long as it pays. An order that is `known` to be good is only measured."""
    if known is not None:
        return list(known), sizes.work(known)
    rows = [*lines.rows, lines.score]
    ranking = [*_by_fewest_lines(lines.rows, len(lines)), len(lines.rows)]
    order = _row_by_row(rows, ranking, len(lines))
    work, each = sizes.work(order), costs.ORDER * (1 + len(lines) / 60)
    tried = {tuple(order)}

    def is_better(other: list[int]) -> bool:
        nonlocal order, work
        if tuple(other) in tried:
            return False
        tried.add(tuple(other))
        if (found := sizes.work(other)).cost.seconds < 0.99 * work.cost.seconds:
            order, work = other, found
        return order is other

    def pays() -> bool:
        spare = work.cost.seconds - len(lines) * costs.STAGE
        if spare > HOPELESS_SECONDS and len(tried) > 1:
            return False
        return len(tried) * each < min(_LONGEST_SEARCH + each, _SHARE_FOR_SEARCH * spare)

    if pays():
        is_better(list(range(len(lines))))
    improved = len(rows) <= _MOST_ROWS_TO_PERMUTE
    while improved:
        improved = False
        # Move a row in the ranking; the first places matter most.
        for to, source in sorted(permutations(range(len(rows)), 2), key=min):
            if not pays():
                return order, work
            moved = ranking.copy()
            moved.insert(to, moved.pop(source))
            if is_better(_row_by_row(rows, moved, len(lines))):
                ranking, improved = moved, True
    return order, work


def tiny_order(lines: Lines) -> tuple[list[int], Work] | None:
    """An order for lines with so few paths that an estimate would take longer than the sum."""
    if not 0 < len(lines) < 20 or (paths := math.prod(n + 1 for n in lines.lengths)) > _FEW_PATHS:
        return None
    order = _row_by_row(lines.rows, _by_fewest_lines(lines.rows, len(lines)), len(lines))
    before = list(accumulate((lines.lengths[line] + 1 for line in order), mul, initial=1))
    cut = min(range(len(before)), key=lambda k: before[k] + paths / before[k])
    cost = Cost(len(lines) * costs.STAGE + paths * costs.ARC, 100 * paths)
    return order, Work(cost, cut, paths, paths, paths)


def _by_fewest_lines(rows: Sequence[Row], count: int) -> list[int]:
    """Rank the rows: next comes the one that is nearest to being finished."""
    rows_of: list[list[int]] = [[] for _ in range(count)]
    for index, row in enumerate(rows):
        for line in row:
            rows_of[line].append(index)
    left = [len(row) for row in rows]
    waiting = sorted((size, 0, index) for index, size in enumerate(left))
    ranking: dict[int, None] = {}
    while waiting:
        if (index := heapq.heappop(waiting)[2]) in ranking:
            continue
        deadline.check()
        ranking[index] = None
        for line in rows[index]:
            for other in rows_of[line]:
                left[other] -= 1
                heapq.heappush(waiting, (left[other], -len(ranking), other))
            rows_of[line] = []
    return list(ranking)


def _row_by_row(rows: Sequence[Row], ranking: Sequence[int], count: int) -> list[int]:
    """The lines of the first row, then the others of the second, and so on within each."""
    keys: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for rank, index in enumerate(ranking):
        for line, entry in rows[index].items():
            keys[line].append((rank, -entry))
    return sorted(range(count), key=lambda line: [*keys[line], (len(ranking), 0)])
