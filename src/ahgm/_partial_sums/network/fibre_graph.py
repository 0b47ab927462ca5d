"""The graph of any block under any weights, a free count at a time.

In a Hermite basis of the moves, each move settles the cells from its first one to the first of the
next. A node is what the later cells must still hold. Counts are independent and Poisson given the
margins, and a pass back from the end turns those weights into chances. The graph has every table
but those that are, all together, a negligible share of the observed one's probability.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.inputs import Matrix
from ahgm._geometry import lattice
from ahgm._geometry.hermite import hermite_rows
from ahgm._geometry.integer_arrays import range_pairs
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.cell_order import cell_order
from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.fixed_point import BEYOND, Frame, Score, coarse
from ahgm._partial_sums.network.graph import BYTES_AN_ARC, Layer
from ahgm._partial_sums.network.kernels import distinct, even_sample
from ahgm._poisson.statistic import Means

_NEGLIGIBLE = 45  # log of how much less likely than the observed table an arc may be left out
_CANDIDATES_A_CHUNK = 2**15


def preparation_seconds(rows: int, cells: int) -> float:
    """The seconds for the moves of a matrix, and for what each layer does with the matrix."""
    layers = max(cells - rows, 1)
    return cells * (costs.LAYER + costs.MATRIX_ENTRY * (rows + layers * (0.5 + rows / 100)))


class FibreGraph:
    """A piece of a fibre: the counts u with rows · u as observed. It has more than one point."""

    def __init__(
        self,
        rows: Matrix,
        observed: Sequence[int],
        fitted: Sequence[mpfr],
        statistic: str,
        effort: Effort,
    ) -> None:
        self.cells, self._statistic, self._effort = len(observed), statistic, effort
        effort.spend(
            preparation_seconds(len(rows), self.cells), 64 * self.cells * (len(rows) + self.cells)
        )
        order = cell_order(
            np.array(rows, float), np.array(observed, float), Means.of(fitted).values
        )
        independent = tuple(rows[row] for row in lattice.independent_rows(rows))
        basis = lattice.transposed(lattice.select(lattice.kernel(independent), order))
        moves, matrix = hermite_rows(basis)[0], np.array(lattice.select(rows, order), object)
        # Floats must hold every product below exactly.
        largest = max(np.abs(moves).max(), 1) * np.abs(matrix).sum(axis=1).max()
        effort.require(largest * (100 + max(observed)) < 2**52)
        self._moves, self._matrix = moves.astype(np.int64), matrix.astype(float)
        self._pivots, self.depth = (self._moves != 0).argmax(axis=1).tolist(), len(moves)
        self._observed, self._fitted = np.array(observed)[order], [fitted[c] for c in order]
        self._means = means = Means.of(self._fitted)
        near = np.floor(means.values).astype(np.int64) + np.array([[0], [1]])
        self._least_surprises = means.scores("probability", near).min(axis=0)
        self._least_scores = coarse(means.scores(statistic, near)).min(axis=0)
        self._excesses = coarse(means.scores(statistic, self._observed)) - self._least_scores
        self.excess = float(self._excesses.sum())
        # The margins' probability is at most that of the modes of the cells that they force.
        surprises = means.scores("probability", self._observed) - self._least_surprises
        self.log_observed = -float(surprises.sum() + self._least_surprises[self._pivots].sum())

    def layers(self, frame: Frame, advance: Callable[[int], object]) -> tuple[list[Layer], int]:
        """The layers, and the value of the observed counts."""
        self._tabulate(frame)
        nodes, reached, layers = _Nodes(np.zeros(0, int), np.zeros((0, 1), int)), np.zeros(1), []
        for stage in range(self.depth):
            layer, nodes, reached = self._layer(nodes, reached, stage, frame)
            layers.append(layer)
            advance(1)
        future = np.zeros(1)
        for stage in reversed(range(self.depth)):
            source, target, value, weight, exits, size = layers[stage]
            weight = weight + future[target]
            leads_on = (weight > -np.inf).nonzero()[0]
            source, target, value, weight = (a[leads_on] for a in (source, target, value, weight))
            future = _log_totals(source, weight, len(exits))
            chance = frame.masses.from_logs(weight - future[source])
            layers[stage] = Layer(source, target, value, chance, exits, size)
        places = (self._observed - self._lows)[:, None]
        parts = [score.remainders(own) for score, own in zip(self._scores, places, strict=True)]
        return layers, int(frame.integers(np.concatenate((self._excesses, *parts))).sum())

    def _tabulate(self, frame: Frame) -> None:
        """Give each cell a range of counts by Bernstein's inequality, and its scores there."""
        means, matrix = self._means.values, self._matrix
        depth = _NEGLIGIBLE - frame.log_observed + self._least_surprises
        highs = means + depth / 3 + np.sqrt(depth * (depth / 9 + 2 * means)) + 1
        for row in matrix[(matrix >= 0).all(axis=1)]:
            highs[row > 0] = np.minimum(highs[row > 0], row @ self._observed // row[row > 0])
        self._lows = np.maximum(means - np.sqrt(2 * depth * means) - 1, 0).astype(np.int64)
        self._highs = highs.astype(np.int64)
        self._effort.check_speculative_work(8 * costs.TABULATED * (highs - self._lows).sum())
        self._scores, self._surprises = [], []
        for mean, low, high in zip(self._fitted, self._lows, self._highs, strict=True):
            self._scores.append(Score(self._statistic, mean, low, high, self._effort))
            surprises = Means.of([mean]).scores("probability", np.arange(low, high + 1))
            self._surprises.append(surprises - surprises.min())

    def _range(self, nodes: "_Nodes", stage: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The multiples of a move that keep its cells, and the later cells' sums, within range."""
        start, move, observed = self._pivots[stage], self._moves[stage], self._observed
        later = self._matrix * (np.arange(self.cells) >= stop)
        forms = np.vstack((np.eye(stop - start, self.cells, start), later))
        forms = forms[(forms @ move != 0) | (np.arange(len(forms)) < stop - start)]
        ends = forms * (self._lows - observed), forms * (self._highs - observed)
        least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        slopes, count = forms @ move, nodes.shifts.shape[1]
        least, most = np.where(slopes < 0, (most, least), (least, most))[:, :, None]
        forms, moving = forms[:, nodes.cells], slopes != 0
        self._effort.spend(costs.COORDINATE * count * (4 * len(forms) + len(nodes.cells)))
        (low, high), each = np.zeros((2, count), np.int64), _CANDIDATES_A_CHUNK // len(forms) + 1
        for at in range(0, count, each):
            deadline.check()
            some = slice(at, at + each)
            now = np.einsum("ki,ij->kj", forms, nodes.shifts[:, some].astype(float))
            below, above = least - now, most - now
            low[some] = np.ceil((below[moving] / slopes[moving, None]).max(axis=0))
            high[some] = np.floor((above[moving] / slopes[moving, None]).min(axis=0))
            high[some][((below[~moving] > 0) | (above[~moving] < 0)).any(axis=0)] = -(2**60)
        return low, np.maximum(high - low + 1, 0)

    def _layer(
        self, nodes: "_Nodes", reached: np.ndarray, stage: int, frame: Frame
    ) -> tuple[Layer, "_Nodes", np.ndarray]:
        """Its chances are log weights so far. `reached` is the log weight up to each node."""
        move, stop = self._moves[stage], [*self._pivots, self.cells][stage + 1]
        low, lengths = self._range(nodes, stage, stop)
        cells = range(self._pivots[stage], stop)
        # A later free cell sums to at most 1, and a later forced one is at most its mode.
        floor = frame.log_observed - _NEGLIGIBLE
        floor += self._least_surprises[self._pivots[: stage + 1]].sum()
        bases = [nodes.of(cell) + (self._observed[cell] - self._lows[cell]) for cell in cells]
        an_arc, chunks = costs.FIBRE_ARC + costs.COORDINATE * len(nodes.cells), []

        def arcs_of(source: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
            times = low[source] + steps
            places = [base[source] + move[c] * times for c, base in zip(cells, bases, strict=True)]
            surprises = (self._surprises[c][own] for c, own in zip(cells, places, strict=True))
            weight = -reduce(np.add, surprises)
            kept = (weight + reached[source] > floor).nonzero()[0]
            return [own[kept] for own in (source, times, weight, *places)]

        candidates = float(lengths.sum(dtype=float))
        seconds = costs.CANDIDATE * (1 + len(cells)) * candidates
        if candidates > 2 * _CANDIDATES_A_CHUNK:  # a sample tells whether to go on
            self._effort.check_speculative_work(seconds)
            arcs = len(arcs_of(*even_sample(lengths, 4096))[0]) * candidates / 4096
            ahead = 1 + (self.depth - 1 - stage) / 2
            self._effort.check_speculative_work(
                (seconds + arcs * an_arc) * ahead, arcs * BYTES_AN_ARC
            )
        self._effort.spend(seconds)
        for pairs in range_pairs(lengths, _CANDIDATES_A_CHUNK):
            source, times, weight, *places = arcs_of(*pairs)
            memory = BYTES_AN_ARC + 16 * len(nodes.cells)
            self._effort.spend(an_arc * len(source), memory * len(source))
            chunks.append((source, times, self._values(cells, places, frame), weight))
        source, times, value, weight = map(np.concatenate, zip(*chunks, strict=True))
        del chunks
        target, targets = self._targets(nodes, source, times, stage, stop)
        exits, size = np.full(len(reached), frame.masses.zero), targets.shifts.shape[1]
        layer = Layer(source, target, value, weight, exits, size)
        return layer, targets, _log_totals(target, weight + reached[source], size)

    def _values(self, cells: range, places: list[np.ndarray], frame: Frame) -> np.ndarray:
        parts = [
            self._scores[cell].coarse[own] - self._least_scores[cell]
            for cell, own in zip(cells, places, strict=True)
        ]
        inside = (np.sum(parts, axis=0) <= frame.room).nonzero()[0]
        values = np.full(len(places[0]), BEYOND)
        values[inside] = sum(
            frame.integers(part[inside]) + frame.integers(self._scores[c].remainders(own[inside]))
            for c, own, part in zip(cells, places, parts, strict=True)
        )
        return values

    def _targets(
        self, nodes: "_Nodes", source: np.ndarray, times: np.ndarray, stage: int, stop: int
    ) -> tuple[np.ndarray, "_Nodes"]:
        """The number of each arc's target, and the targets."""
        if stop == self.cells:
            return np.zeros_like(source), _Nodes(np.zeros(0, int), np.zeros((0, 1), int))
        moves = self._moves
        long = [k for k in range(stage + 1, self.depth) if moves[k, self._pivots[k]] > 1]
        used = moves[[*range(stage + 1), *long], stop:]
        cells = stop + np.flatnonzero(used.any(axis=0))
        own = tuple(map(tuple, used[used.any(axis=1)][:, cells - stop].tolist()))
        telling = cells[lattice.independent_columns(own)]
        target, kept = distinct([nodes.of(c)[source] + moves[stage, c] * times for c in telling])
        source, times = source[kept], times[kept]
        largest = np.abs(nodes.shifts).max(initial=0) + np.abs(used).max() * np.abs(times).max()
        kind = np.int64 if long or largest >= 2**15 else np.int16
        self._effort.spend(costs.COORDINATE * len(cells) * len(kept))
        targets = _Nodes(cells, np.empty((len(cells), len(kept)), kind))
        for cell, shifts in zip(cells, targets.shifts, strict=True):
            deadline.check()
            shifts[:] = nodes.of(cell)[source] + moves[stage, cell] * times
        if not long:
            return target, targets
        for k in long:  # nodes that differ by a later move are one
            multiples = targets.of(self._pivots[k]) // moves[k, self._pivots[k]]
            targets.shifts -= np.outer(moves[k, cells], multiples)
        same, kept = distinct([targets.of(cell) for cell in cells])
        return same[target], _Nodes(cells, targets.shifts[:, kept])


class _Nodes:
    """How far some later cells are from their observed counts; the others have not moved."""

    def __init__(self, cells: np.ndarray, shifts: np.ndarray) -> None:
        self.cells, self.shifts = cells, shifts

    def of(self, cell: int | np.integer) -> np.ndarray:
        """The shift of one cell at each node."""
        places = (self.cells == cell).nonzero()[0]
        return self.shifts[places[0]] if len(places) else np.zeros(self.shifts.shape[1], np.int64)


def _log_totals(groups: np.ndarray, logs: np.ndarray, size: int) -> np.ndarray:
    deadline.check()
    largest = np.full(size, -math.inf)
    np.maximum.at(largest, groups, logs)
    sums = np.bincount(groups, np.exp(logs - largest[groups]), size)
    return np.asarray(largest + np.log(np.maximum(sums, 1)))


preparation = preparation_seconds  # ALIAS
