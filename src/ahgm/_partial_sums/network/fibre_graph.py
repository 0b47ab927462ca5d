"""The network of any block under any weights, built a free count at a time.

In a Hermite basis of the moves, each move settles the cells from its pivot to that of the next: one
free cell, and some that it forces. A node is how far the later cells have been shifted from their
observed counts. Given the margins, the counts are like independent Poisson counts, and a pass back
from the end turns those weights into conditional probabilities. The graph has every table but those
that are, all together, a negligible share of the observed one's probability.

A cell's score is its term of the statistic, larger where its count is more extreme. Its excess is
its score less the least that it can have, both `coarse`: rounded so that floats add them exactly.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.inputs import Matrix
from ahgm._geometry import lattice
from ahgm._geometry.hermite import hermite_rows
from ahgm._geometry.integer_arrays import distinct_points, range_pairs, sample_range_pairs
from ahgm._partial_sums.cell_order import order_by_equation, rank_by_fewest_opened
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.graph import (
    BYTES_AN_ARC,
    CANDIDATES_A_CHUNK,
    EXTREME,
    ArcLayer,
    CellScores,
    FixedPoint,
    coarse,
)
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.statistic import FittedCounts
from ahgm._poisson.tail_bounds import bernstein_radius

_NEGLIGIBLE = 45  # log of how much less likely than the observed table an arc may be left out
_SHIFT_ALLOWANCE = 100  # a shift is taken to be at most the largest observed count plus this
_SAMPLE_SIZE = 4096  # candidates, from which the arcs of a large layer are estimated


def preparation_seconds(row_count: int, cell_count: int) -> float:
    """Estimate the time for the moves of a matrix, and for what each layer does with the matrix."""
    layer_count = max(cell_count - row_count, 1)
    entries_a_cell = row_count + layer_count * (0.5 + row_count / 100)
    return cell_count * (costs.LAYER + costs.MATRIX_ENTRY * entries_a_cell)


class _ShiftedCells(NamedTuple):
    """The nodes of a level. `shifts` has the shape (cells, nodes); other cells have not moved."""

    cells: np.ndarray
    shifts: np.ndarray

    @classmethod
    def single_node(cls) -> "_ShiftedCells":
        return cls(np.zeros(0, int), np.zeros((0, 1), int))

    def shift_of(self, cell: int | np.integer) -> np.ndarray:
        """Return how far one cell is from its observed count, at each node."""
        rows = (self.cells == cell).nonzero()[0]
        return self.shifts[rows[0]] if len(rows) else np.zeros(self.shifts.shape[1], np.int64)


class FibreGraph:
    """A factor of a fibre: the counts u with rows · u as observed. It has more than one point."""

    def __init__(
        self,
        rows: Matrix,
        observed: Sequence[int],
        fitted: Sequence[mpfr],
        statistic: str,
        work: WorkCounter,
    ) -> None:
        """Order the cells, find the moves, and compute two numbers that let `layers` omit arcs.

        `observed_excess` is the sum of the cells' excesses at the observed counts u.
        `log_observed` is a lower bound on log P(u | margins) = Σ log p_i(u_i) − log P(margins),
        where p_i is the Poisson pmf with the mean fitted[i]. The margins and the free cells fix the
        forced cells, so P(margins) is at most the product of p_i(mode) over the forced cells.
        """
        self.cell_count, self._statistic, self._work = len(observed), statistic, work
        memory = 64 * self.cell_count * (len(rows) + self.cell_count)
        work.spend(preparation_seconds(len(rows), self.cell_count), memory)
        order = _cell_order(np.array(rows, float), observed, FittedCounts.of(fitted).values)
        independent = tuple(rows[row] for row in lattice.independent_rows(rows))
        basis = lattice.transposed(lattice.select_columns(lattice.kernel(independent), order))
        moves = hermite_rows(basis)[0]  # of shape (free cells, cells)
        matrix = np.array(lattice.select_columns(rows, order), object)
        # Floats must hold every product of the matrix with a shift exactly.
        largest_factor = max(np.abs(moves).max(), 1) * np.abs(matrix).sum(axis=1).max()
        work.require(largest_factor * (_SHIFT_ALLOWANCE + max(observed)) < 2**52)
        self._moves, self._matrix = moves.astype(np.int64), matrix.astype(float)
        self._pivots = (self._moves != 0).argmax(axis=1).tolist()  # the free cells
        self.layer_count = len(moves)
        self._observed = np.array(observed)[order]
        self._precise_means = [fitted[cell] for cell in order]
        self._means = means = FittedCounts.of(self._precise_means)

        # Every score is least at one of the two counts next to the mean; shape (2, cells).
        around_means = np.floor(means.values).astype(np.int64) + np.array([[0], [1]])
        self._least_scores = coarse(means.scores(statistic, around_means)).min(axis=0)
        self._observed_excesses = (
            coarse(means.scores(statistic, self._observed)) - self._least_scores
        )
        self.observed_excess = float(self._observed_excesses.sum())
        # The score named "probability" is −log p_i(count).
        self._log_pmf_at_modes = -means.scores("probability", around_means).min(axis=0)
        log_mode_over_observed = (
            means.scores("probability", self._observed) + self._log_pmf_at_modes
        )
        log_free_modes = self._log_pmf_at_modes[self._pivots].sum()
        self.log_observed = float(log_free_modes - log_mode_over_observed.sum())

    def layers(
        self, fixed_point: FixedPoint, advance: Callable[[int], object]
    ) -> tuple[list[ArcLayer], int]:
        """Return a layer for each move, and the value of the observed counts."""
        self._tabulate_cells(fixed_point)
        nodes, log_past, layers = _ShiftedCells.single_node(), np.zeros(1), []
        for stage in range(self.layer_count):
            layer, nodes, log_past = self._layer(nodes, log_past, stage, fixed_point)
            layers.append(layer)
            advance(1)
        log_future = np.zeros(1)  # the weight of all the ways from each node to the end
        for stage in reversed(range(self.layer_count)):
            source, target, value, log_weight, exits, size = layers[stage]
            log_weight = log_weight + log_future[target]
            kept = (log_weight > -np.inf).nonzero()[0]
            source, log_weight = source[kept], log_weight[kept]
            log_future = _log_group_sums(source, log_weight, len(exits))
            mass = fixed_point.semiring.from_logs(log_weight - log_future[source])
            layers[stage] = ArcLayer(source, target[kept], value[kept], mass, exits, size)
        offsets = (self._observed - self._lows)[:, None]
        remainders = list(map(CellScores.remainders, self._scores, offsets))
        observed = fixed_point.integers(np.concatenate((self._observed_excesses, *remainders)))
        return layers, int(observed.sum())

    def _tabulate_cells(self, fixed_point: FixedPoint) -> None:
        """Give each cell a range of counts that are not negligible, with scores and weights."""
        means, matrix = self._means.values, self._matrix
        # Each cell leaves out the tails of its Poisson law that are less likely than e^−depth.
        depth = _NEGLIGIBLE - fixed_point.log_observed - self._log_pmf_at_modes
        highs = means + bernstein_radius(means, depth) + 1
        for row in matrix[(matrix >= 0).all(axis=1)]:
            highs[row > 0] = np.minimum(highs[row > 0], row @ self._observed // row[row > 0])
        # The lower tail of a Poisson law is lighter than a normal one.
        self._lows = np.maximum(means - np.sqrt(2 * depth * means) - 1, 0).astype(np.int64)
        self._highs = highs.astype(np.int64)
        self._work.check_speculative_work(costs.CELL_RANGE_ENTRY * (highs - self._lows).sum())
        self._scores, self._log_weights = [], []
        for mean, low, high in zip(self._precise_means, self._lows, self._highs, strict=True):
            self._scores.append(CellScores(self._statistic, mean, low, high, self._work))
            log_pmf = -FittedCounts.of([mean]).scores("probability", np.arange(low, high + 1))
            self._log_weights.append(log_pmf - log_pmf.max())

    def _multiples(
        self, nodes: _ShiftedCells, stage: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the least multiple of a move that each node allows, and the number of multiples.

        They keep some linear forms of the counts within range: each cell that the move settles,
        up to `stop`, and each row's sum over the later cells. `forms` has a row for each.
        """
        start, move = self._pivots[stage], self._moves[stage]
        later_sums = self._matrix * (np.arange(self.cell_count) >= stop)
        settled_cells = np.eye(stop - start, self.cell_count, start)
        forms = np.vstack((settled_cells, later_sums[later_sums @ move != 0]))
        ends = forms * (self._lows - self._observed), forms * (self._highs - self._observed)
        least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        slopes = forms @ move
        # A form enters its range at one end as the multiple rises, and leaves it at the other.
        entering, leaving = np.where(slopes < 0, (most, least), (least, most))[:, :, None]
        forms, is_moved = forms[:, nodes.cells], slopes != 0
        node_count = nodes.shifts.shape[1]
        self._work.spend(costs.COORDINATE * node_count * (4 * len(forms) + len(nodes.cells)))
        low, high = np.zeros((2, node_count), np.int64)
        nodes_a_chunk = CANDIDATES_A_CHUNK // len(forms) + 1
        for begin in range(0, node_count, nodes_a_chunk):
            deadline.check()
            chunk = slice(begin, begin + nodes_a_chunk)
            current = np.einsum("ki,ij->kj", forms, nodes.shifts[:, chunk].astype(float))
            to_enter, to_leave = entering - current, leaving - current
            low[chunk] = np.ceil((to_enter[is_moved] / slopes[is_moved, None]).max(axis=0))
            high[chunk] = np.floor((to_leave[is_moved] / slopes[is_moved, None]).min(axis=0))
            is_stuck_outside = ((to_enter[~is_moved] > 0) | (to_leave[~is_moved] < 0)).any(axis=0)
            high[chunk][is_stuck_outside] = -(2**60)  # below any `low`, so no multiple is left
        return low, np.maximum(high - low + 1, 0)

    def _layer(
        self, nodes: _ShiftedCells, log_past: np.ndarray, stage: int, fixed_point: FixedPoint
    ) -> tuple[ArcLayer, _ShiftedCells, np.ndarray]:
        """Return the layer of a move, the next nodes, and the log weight of the paths to each.

        In the place of masses, the layer has log Poisson weights relative to the modes.
        """
        move, stop = self._moves[stage], [*self._pivots, self.cell_count][stage + 1]
        cells = range(self._pivots[stage], stop)
        low, lengths = self._multiples(nodes, stage, stop)
        # The pmf of a later free cell sums to at most 1, and a forced one's is at most p(mode).
        least_log_weight = fixed_point.log_observed - _NEGLIGIBLE
        least_log_weight -= self._log_pmf_at_modes[self._pivots[: stage + 1]].sum()
        bases = {c: nodes.shift_of(c) + (self._observed[c] - self._lows[c]) for c in cells}

        def likely_arcs(source: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
            """Return the likely arcs' sources, multiples, log weights and offsets in each cell."""
            multiples = low[source] + steps
            offsets = {cell: bases[cell][source] + move[cell] * multiples for cell in cells}
            log_weight = reduce(np.add, (self._log_weights[cell][offsets[cell]] for cell in cells))
            kept = (log_weight + log_past[source] > least_log_weight).nonzero()[0]
            return [array[kept] for array in (source, multiples, log_weight, *offsets.values())]

        candidates = float(lengths.sum(dtype=float))
        seconds = costs.CANDIDATE * (1 + len(cells)) * candidates
        arc_seconds = costs.FIBRE_ARC + costs.COORDINATE * len(nodes.cells)
        if candidates > 2 * CANDIDATES_A_CHUNK:  # a sample tells whether to go on
            self._work.check_speculative_work(seconds)
            sampled_sources = likely_arcs(*sample_range_pairs(lengths, _SAMPLE_SIZE))[0]
            arc_count = len(sampled_sources) * candidates / _SAMPLE_SIZE
            layers_left = 1 + (self.layer_count - 1 - stage) / 2
            seconds_ahead = (seconds + arc_count * arc_seconds) * layers_left
            self._work.check_speculative_work(seconds_ahead, arc_count * BYTES_AN_ARC)
        self._work.spend(seconds)
        chunks, arc_bytes = [], BYTES_AN_ARC + 16 * len(nodes.cells)
        for pairs in range_pairs(lengths, CANDIDATES_A_CHUNK):
            source, multiples, log_weight, *offsets = likely_arcs(*pairs)
            self._work.spend(arc_seconds * len(source), arc_bytes * len(source))
            value = self._arc_values(cells, offsets, fixed_point)
            chunks.append((source, multiples, value, log_weight))
        source, multiples, value, log_weight = map(np.concatenate, zip(*chunks, strict=True))
        del chunks
        target, next_nodes = self._targets(nodes, source, multiples, stage, stop)
        exits, size = np.full(len(log_past), fixed_point.semiring.zero), next_nodes.shifts.shape[1]
        layer = ArcLayer(source, target, value, log_weight, exits, size)
        return layer, next_nodes, _log_group_sums(target, log_weight + log_past[source], size)

    def _arc_values(
        self, cells: range, offsets: list[np.ndarray], fixed_point: FixedPoint
    ) -> np.ndarray:
        """Return the values of arcs that give cells[k] the counts at offsets[k] in its table."""
        excesses = [
            self._scores[cell].coarse[cell_offsets] - self._least_scores[cell]
            for cell, cell_offsets in zip(cells, offsets, strict=True)
        ]
        undecided = (np.sum(excesses, axis=0) <= fixed_point.cutoff).nonzero()[0]
        sums = np.zeros(len(undecided), np.int64)
        for cell, cell_offsets, excess in zip(cells, offsets, excesses, strict=True):
            sums += fixed_point.integers(excess[undecided])
            sums += fixed_point.integers(self._scores[cell].remainders(cell_offsets[undecided]))
        values = np.full(len(offsets[0]), EXTREME)
        values[undecided] = sums
        return values

    def _targets(
        self, nodes: _ShiftedCells, source: np.ndarray, multiples: np.ndarray, stage: int, stop: int
    ) -> tuple[np.ndarray, _ShiftedCells]:
        """Return the number of each arc's target, and the next nodes."""
        if stop == self.cell_count:
            return np.zeros_like(source), _ShiftedCells.single_node()
        moves, pivots = self._moves, self._pivots
        # A Hermite basis leaves entries above a pivot only where the pivot is larger than 1.
        long_moves = [k for k in range(stage + 1, self.layer_count) if moves[k, pivots[k]] > 1]
        used = moves[[*range(stage + 1), *long_moves], stop:]
        cells = stop + np.flatnonzero(used.any(axis=0))
        generators = tuple(map(tuple, used[used.any(axis=1)][:, cells - stop].tolist()))
        determining = cells[lattice.independent_columns(generators)]
        target, representatives = distinct_points(
            [nodes.shift_of(cell)[source] + moves[stage, cell] * multiples for cell in determining]
        )
        source, multiples = source[representatives], multiples[representatives]
        largest = np.abs(nodes.shifts).max(initial=0) + np.abs(used).max() * np.abs(multiples).max()
        dtype = np.int64 if long_moves or largest >= 2**15 else np.int16
        self._work.spend(costs.COORDINATE * len(cells) * len(source))
        shifts = np.empty((len(cells), len(source)), dtype)
        for row, cell in enumerate(cells):
            deadline.check()
            shifts[row] = nodes.shift_of(cell)[source] + moves[stage, cell] * multiples
        next_nodes = _ShiftedCells(cells, shifts)
        if not long_moves:
            return target, next_nodes
        for k in long_moves:  # nodes that differ by a later move are one
            quotients = next_nodes.shift_of(pivots[k]) // moves[k, pivots[k]]
            shifts -= np.outer(moves[k, cells], quotients)
        merged, representatives = distinct_points([*shifts])
        return merged[target], _ShiftedCells(cells, shifts[:, representatives])


def _cell_order(matrix: np.ndarray, observed: Sequence[int], means: np.ndarray) -> list[int]:
    """Order the cells equation by equation, each from its least mean up, as that has few counts."""
    ranking = rank_by_fewest_opened(matrix, np.abs(matrix) @ np.array(observed, float))
    priorities = (-np.argsort(np.argsort(means, kind="stable"))).tolist()
    rows = [{cell: priorities[cell] for cell in row.nonzero()[0].tolist()} for row in matrix]
    return order_by_equation(rows, ranking, len(means))


def _log_group_sums(groups: np.ndarray, logs: np.ndarray, group_count: int) -> np.ndarray:
    """Return log Σ exp(logs) within each group, several times faster than `logaddexp.at`."""
    deadline.check()
    largest = np.full(group_count, -math.inf)
    np.maximum.at(largest, groups, logs)
    sums = np.bincount(groups, np.exp(logs - largest[groups]), group_count)
    return np.asarray(largest + np.log(np.maximum(sums, 1)))
