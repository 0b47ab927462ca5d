"""The graph of a two-way table under independence, a cell at a time and column by column.

A node is the row sums that are left. Rows that the statistic cannot tell apart are sorted, those
that have had their cell of this column apart from the others. An arc has a hypergeometric chance.

Without the column sums, each row could spread what it has left at the least cost by itself. That
bound is nearly tight, and an arc's value is what it adds to it, so that most arcs are cut at once.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from gmpy2 import mpfr

from ahgm._base.precision import precise
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.fixed_point import Frame, Score, coarse
from ahgm._partial_sums.network.graph import BYTES_AN_ARC, Layer
from ahgm._partial_sums.network.kernels import distinct
from ahgm._partial_sums.network.table_sizes import arranged, layers_ahead, least_entries

_LARGEST_TOTAL, _LARGEST_RARE_TOTAL, _RARE = 2**21, 2**19, 2000
_CANDIDATES_A_CHUNK = 2**15
_NEGLIGIBLE = 35  # log of how much less likely than the observed table a tail may be left out
_LOG_TILTS = {"probability": 1, "G2": 2, "X2": 0}


def suits_table_graph(table: np.ndarray) -> bool:
    """Whether tables as long as the total pay. Rare events in a large total have short ranges."""
    total = int(table.sum())
    rare = min(total - int(table.sum(axis=axis).max()) for axis in (0, 1)) < _RARE
    return total <= (_LARGEST_RARE_TOTAL if rare else _LARGEST_TOTAL)


class _Row:
    """The coarse scores of a kind of row, and the least that it can add from each column on."""

    def __init__(self, scores: list[Score], tilts: np.ndarray, sums: list[int], total: int) -> None:
        self.scores, counts = scores, np.arange(total + 1)
        self.cells = [
            score.coarse[: min(own, total) + 1] - tilt * counts[: own + 1]
            for score, tilt, own in zip(scores, tilts, sums, strict=True)
        ]
        self.bounds, slopes, start = [], np.zeros(0), 0.0
        for cell in reversed(self.cells):
            slopes = np.sort(np.concatenate((slopes, cell[1:] - cell[:-1])), kind="stable")[:total]
            start += cell[0]
            self.bounds.append(np.concatenate(([start], slopes)).cumsum())
        self.bounds.reverse()
        self.bounds[-1] = self.cells[-1]


class TableGraph:
    """A piece of a fibre: a table with positive margins and at least two rows and columns."""

    def __init__(self, table: np.ndarray, statistic: str, effort: Effort) -> None:
        self._table, self._effort = (table := arranged(table, statistic != "X2")), effort
        self._row_sums, self._column_sums = table.sum(axis=1).tolist(), table.sum(axis=0).tolist()
        height, width = table.shape
        total, self.cells, self.depth = sum(self._row_sums), table.size, (height - 1) * (width - 1)
        entries = total + width * (total if statistic == "X2" else self._row_sums[-1])
        effort.spend(
            costs.LAYER * self.depth + costs.TABULATED * entries, 16 * entries + 64 * total
        )
        self._rows = self._kinds(statistic, total)
        self._unit = 2.0 ** (total.bit_length() - 62)
        logs = np.log(np.maximum(np.arange(total + 1), 1))
        wholes = np.rint(logs / self._unit)
        # These integers may wrap around, but the logarithm of a probability comes out right.
        self._log_factorials = wholes.astype(np.int64).cumsum()
        self._log_factorials += np.rint((logs / self._unit - wholes).cumsum()).astype(np.int64)
        self.excess = math.fsum(
            value
            for row, counts, own in zip(self._rows, table.tolist(), self._row_sums, strict=True)
            for value in (-row.bounds[0][own], *map(np.ndarray.item, row.cells, counts))
        )
        if statistic != "X2":  # whose values may lie on a lattice, and then merge at any size
            log_ratio = self.excess / _LOG_TILTS[statistic]
            longest = least_entries(self._row_sums, self._column_sums, log_ratio)
            effort.foresee(longest * costs.SORTED_ENTRY)
        rounded = logs.cumsum()
        margins = rounded[self._row_sums].sum() + rounded[self._column_sums].sum()
        self.log_observed = float(margins - rounded[total] - rounded[table].sum())

    def _kinds(self, statistic: str, total: int) -> list[_Row]:
        """The kind of each row. Only X² tells rows apart, by their sums."""
        sums, effort = self._column_sums, self._effort
        tilts = coarse(_LOG_TILTS[statistic] * np.log(sums))
        if statistic != "X2":
            score = Score(statistic, mpfr(1), 0, min(self._row_sums[-1], max(sums)), effort)
            return [_Row([score] * len(sums), tilts, sums, self._row_sums[-1])] * len(self._table)
        kinds = {}
        for own in set(self._row_sums):
            with precise():
                means = {column: mpfr(own * column) / total for column in sums}
            scores = {c: Score(statistic, means[c], 0, min(own, c), effort) for c in means}
            kinds[own] = _Row([scores[column] for column in sums], tilts, sums, own)
        return [kinds[own] for own in self._row_sums]

    def _observed(self, frame: Frame) -> int:
        """The value of the observed table."""
        remainders = [
            score.remainders(counts[j : j + 1])
            for row, counts in zip(self._rows, self._table, strict=True)
            for j, score in enumerate(row.scores)
        ]
        return int(frame.integers(np.concatenate(([self.excess], *remainders))).sum())

    def layers(self, frame: Frame, advance: Callable[[int], object]) -> tuple[list[Layer], int]:
        """A layer for each cell outside the last row and column, and the observed value."""
        (height, width), layers = self._table.shape, []
        nodes = np.array([*self._row_sums, 0], np.int32)[:, None]  # and what the column lacks
        spans = np.zeros((2, 1))  # the least and the largest coarse value on the way to each node
        for j in range(width - 1):
            nodes[-1] = self._column_sums[j]
            for i in range(height - 1):
                layer, nodes, spans = self._layer(nodes, spans, i, j, frame)
                layers.append(layer)
                advance(1)
        return layers, self._observed(frame)

    def _layer(
        self, nodes: np.ndarray, spans: np.ndarray, i: int, j: int, frame: Frame
    ) -> tuple[Layer, np.ndarray, np.ndarray]:
        own, wanted, others = nodes[i].astype(int), nodes[-1].astype(int), nodes[i + 1 : -1].sum(0)
        low, high = _counts(own, others, wanted, _NEGLIGIBLE - frame.log_observed)
        reach = int((high - low).max()) + 1
        each, chunks = max(_CANDIDATES_A_CHUNK // reach, 1), []
        an_arc = costs.ARC + costs.COORDINATE * len(nodes)

        def arcs_of(some: slice) -> tuple[np.ndarray, ...]:
            counts = np.arange(reach)[:, None] + low[some]
            urns = [own[some], others[some], wanted[some]]
            return self._arcs(urns, counts, high[some], spans[:, some], i, j, frame)

        seconds = costs.CANDIDATE * reach * len(own)
        if (stride := len(own) // each) > 2:  # a sample tells whether to go on
            self._effort.check_speculative_work(seconds)
            arcs = len(arcs_of(slice(stride // 2, None, stride))[0]) * stride
            ahead = 1 + layers_ahead(len(self._rows), self._column_sums, j)
            ahead += (len(self._rows) - 2 - i) * (j + 2 < len(self._column_sums))
            times = min(max(self.depth / 6, 1), 3)  # with more free cells, the lists dominate
            self._effort.check_speculative_work(
                (seconds + arcs * an_arc) * ahead, arcs * BYTES_AN_ARC, times
            )
        self._effort.spend(seconds)
        for start in range(0, len(own), each):
            source, *rest = arcs_of(slice(start, start + each))
            self._effort.spend(an_arc * len(source), (BYTES_AN_ARC + len(nodes)) * len(source))
            chunks.append((source + start, *rest))
        source, counts, added, value, chance, exits = (
            map(np.concatenate, zip(*chunks, strict=True)) if len(chunks) > 1 else chunks[0]
        )
        del chunks
        if (i + 2, j + 2) == self._table.shape:
            return Layer(source, np.zeros_like(source), value, chance, exits, 1), nodes, spans
        targets = self._targets(nodes.take(source, axis=1), counts.astype(np.int32), i, j)
        # Before the last column, the largest row sum follows from the other coordinates.
        closing = j + 2 == len(self._column_sums)
        target, kept = distinct([*targets[i + 1 :]] if closing else [*targets[:-2], targets[-1]])
        reached = np.full((2, len(kept)), np.inf)
        reached[1] = -np.inf
        np.minimum.at(reached[0], target, spans[0][source] + added)
        np.maximum.at(reached[1], target, spans[1][source] + added)
        layer = Layer(source, target, value, chance, exits, len(kept))
        return layer, targets.take(kept, axis=1), reached

    def _arcs(
        self,
        urns: list[np.ndarray],
        counts: np.ndarray,
        high: np.ndarray,
        spans: np.ndarray,
        i: int,
        j: int,
        frame: Frame,
    ) -> tuple[np.ndarray, ...]:
        """Of some nodes: their arcs' sources, counts, coarse values, values, chances; exits."""
        (own, others, wanted), logs, masses = urns, self._log_factorials, frame.masses
        impossible = counts > high
        np.minimum(counts, high, out=counts)
        rest, given = own - counts, wanted - counts
        withheld = others - given
        everything = own + others
        ways = (
            logs[own] + logs[others] + logs[wanted] + logs[everything - wanted] - logs[everything]
        )
        ways = ways - logs[counts] - logs[rest] - logs[given] - logs[withheld]
        chances = masses.from_logs(ways * self._unit)
        filled = [(self._rows[i], own, counts, rest)]
        if i + 2 == len(self._rows):
            filled.append((self._rows[-1], others, given, withheld))
        added = reduce(
            np.add,
            (
                row.cells[j][taken] + row.bounds[j + 1][left] - row.bounds[j][had]
                for row, had, taken, left in filled
            ),
        )
        chances[impossible] = masses.zero
        stays = added <= frame.room - spans[0]
        exits = masses.plus.reduce(np.where(stays, masses.zero, chances), axis=0)
        closing = j + 2 == len(self._column_sums)
        if frame.alone and closing and len(filled) == 2:
            # Tables that are surely not extreme need no arc; a node's least one gives its bound.
            stays &= (added >= frame.excess - frame.margin - spans[1]) | (added == added.min(0))
        places = (stays > impossible).ravel().nonzero()[0]
        added = added.take(places)
        value = frame.integers(added)
        for row, _, taken, left in filled:
            value += frame.integers(row.scores[j].remainders(taken.take(places)))
            if closing:
                value += frame.integers(row.scores[-1].remainders(left.take(places)))
        return places % len(own), counts.take(places), added, value, chances.take(places), exits

    def _targets(self, nodes: np.ndarray, counts: np.ndarray, i: int, j: int) -> np.ndarray:
        """The nodes that arcs lead to, in the place of their sources."""
        nodes[i] -= counts
        nodes[-1] -= counts
        done = [i]
        if i + 3 == len(nodes):
            nodes[-2] -= nodes[-1]
            nodes[-1] = 0
            done.append(i + 1)
        for row in done if j + 2 < len(self._column_sums) else ():
            if (first := self._rows.index(self._rows[row])) < row:  # insert it among its like
                larger = np.maximum(nodes[first:row], nodes[row])
                np.minimum(nodes[first], nodes[row], out=nodes[first])
                np.minimum(larger[:-1], nodes[first + 1 : row], out=nodes[first + 1 : row])
                nodes[row] = larger[-1]
        return nodes


def _counts(
    own: np.ndarray, others: np.ndarray, wanted: np.ndarray, depth: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the largest count of a cell, but for tails below exp(−depth).

    A hypergeometric count is a sum of independent coins, so Bernstein's inequality holds for it.
    """
    low, high = np.maximum(wanted - others, 0), np.minimum(own, wanted)
    if high.max() < depth:
        return low, high
    total = np.maximum(own + others, 2.0)
    mean = own * wanted / total
    variance = mean * others * (total - wanted) / (total * (total - 1))
    reach = depth / 3 + np.sqrt(depth * (depth / 9 + 2 * variance)) + 1
    return np.maximum(low, (mean - reach).astype(int)), np.minimum(high, (mean + reach).astype(int))


suits = suits_table_graph  # ALIAS
