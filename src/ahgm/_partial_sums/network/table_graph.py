"""Mehta and Patel's network of a two-way table under independence, built a cell at a time.

The cells (i, j) are filled column by column. A node is the row sums that are left, followed by what
the current column still lacks. Rows that the statistic cannot tell apart are kept sorted, those
that have had their cell of this column apart from the others. An arc has a hypergeometric mass.

Without the column sums, each row could spread what it has left at the least score by itself. With
a Lagrange multiplier for each column, that lower bound is nearly tight. An arc's value is what it
adds to the bound, so that most arcs are seen at once to be extreme, and become exits.
`graph` defines scores, their coarse parts, values, masses and exits.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base.precision import precise
from ahgm._geometry.integer_arrays import distinct_points
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.graph import (
    BYTES_AN_ARC,
    CANDIDATES_A_CHUNK,
    ArcLayer,
    CellScores,
    FixedPoint,
    coarse,
)
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.tail_bounds import bernstein_radius

# This graph tabulates arrays as long as the total. Past these totals the general graph is quicker,
# and sooner so for rare events, whose cells have short ranges.
_LARGEST_TOTAL, _LARGEST_RARE_TOTAL, _RARE_EVENTS = 2**21, 2**19, 2000
_NEGLIGIBLE = 35  # log of how much less likely than the observed table a tail may be left out
_LOG_LIKELIHOOD_FACTORS = {"probability": 1, "G2": 2, "X2": 0}  # of −log P in each statistic
_WIDE_CELL = 3  # the standard deviation from which different counts of a cell seldom tie


def suits_table_graph(table: np.ndarray) -> bool:
    """Return whether the total of a table is small enough for `TableGraph` to pay."""
    total = int(table.sum())
    outside_largest_margin = min(total - int(table.sum(axis=axis).max()) for axis in (0, 1))
    is_rare = outside_largest_margin < _RARE_EVENTS
    return total <= (_LARGEST_RARE_TOTAL if is_rare else _LARGEST_TOTAL)


class _RowScores:
    """The scores of a class of rows whose sums are at most `total`.

    tilted[j][u] is the coarse score of the count u in column j, less u times the column's
    multiplier. bounds[j][n] is the least sum of those with n counts in the columns from j on.
    """

    def __init__(
        self, scores: list[CellScores], multipliers: np.ndarray, column_sums: list[int], total: int
    ) -> None:
        self.scores, counts = scores, np.arange(total + 1)
        self.tilted = [
            cell.coarse[: min(column_sum, total) + 1] - multiplier * counts[: column_sum + 1]
            for cell, multiplier, column_sum in zip(scores, multipliers, column_sums, strict=True)
        ]
        # Scores are convex, so the cheapest n counts take the n least increments of all the cells.
        self.bounds, increments, at_zero = [], np.zeros(0), 0.0
        for cell in reversed(self.tilted):
            increments = np.concatenate((increments, cell[1:] - cell[:-1]))
            increments = np.sort(increments, kind="stable")[:total]
            at_zero += cell[0]
            self.bounds.append(np.concatenate(([at_zero], increments)).cumsum())
        self.bounds.reverse()
        self.bounds[-1] = self.tilted[-1]


class _Urns(NamedTuple):
    """The hypergeometric law of a cell at each of some nodes, and the paths that lead there."""

    in_row: np.ndarray  # what is left of the cell's row
    in_later_rows: np.ndarray
    drawn: np.ndarray  # what the column lacks
    low: np.ndarray  # the least count that is not negligible
    high: np.ndarray
    shortest: np.ndarray  # the least coarse value of a path to the node
    longest: np.ndarray

    def select(self, nodes: slice) -> "_Urns":
        return _Urns(*(array[nodes] for array in self))


class _CellArcs(NamedTuple):
    """The arcs that fill one cell, and the exit mass of each source node."""

    source: np.ndarray
    entry: np.ndarray  # the count that the cell gets
    coarse_value: np.ndarray
    value: np.ndarray
    mass: np.ndarray
    exits: np.ndarray


class TableGraph:
    """A factor of a fibre: a table with positive margins and at least two rows and columns."""

    def __init__(self, table: np.ndarray, statistic: str, work: WorkCounter) -> None:
        self._table = table = _arrange(table, can_sort_rows=statistic != "X2")
        self._work = work
        self._row_sums, self._column_sums = table.sum(axis=1).tolist(), table.sum(axis=0).tolist()
        height, width = table.shape
        total = sum(self._row_sums)
        self.cell_count, self.layer_count = table.size, (height - 1) * (width - 1)
        entries = total + width * (total if statistic == "X2" else self._row_sums[-1])
        seconds = costs.LAYER * self.layer_count + costs.TABULATED * entries
        work.spend(seconds, 16 * entries + 64 * total)
        self._rows = self._row_scores(statistic, total)

        # In fixed point, large log factorials cancel without error. The integers may wrap around,
        # but the logarithm of a probability comes out right.
        self._log_unit = 2.0 ** (total.bit_length() - 62)
        logs = np.log(np.maximum(np.arange(total + 1), 1))
        rounded = np.rint(logs / self._log_unit)
        self._log_factorials = rounded.astype(np.int64).cumsum()
        self._log_factorials += np.rint((logs / self._log_unit - rounded).cumsum()).astype(np.int64)

        # This is how far the observed statistic lies above the rows' lower bound.
        self.observed_excess = math.fsum(
            term
            for row, counts, row_sum in zip(self._rows, table.tolist(), self._row_sums, strict=True)
            for term in (-row.bounds[0][row_sum], *map(np.ndarray.item, row.tilted, counts))
        )
        if statistic != "X2":  # whose values may lie on a lattice, and then merge at any size
            log_ratio = self.observed_excess / _LOG_LIKELIHOOD_FACTORS[statistic]
            longest_lists = _least_list_entries(self._row_sums, self._column_sums, log_ratio)
            work.check_budget(longest_lists * costs.SORTED_ENTRY)
        # P(table) = Π (row sum)! · Π (column sum)! / (total! · Π count!).
        log_factorials = logs.cumsum()
        margins = log_factorials[self._row_sums].sum() + log_factorials[self._column_sums].sum()
        self.log_observed = float(margins - log_factorials[total] - log_factorials[table].sum())

    def _row_scores(self, statistic: str, total: int) -> list[_RowScores]:
        """Return the scores of each row. Only X² tells rows apart, by their sums."""
        column_sums, work = self._column_sums, self._work
        multipliers = coarse(_LOG_LIKELIHOOD_FACTORS[statistic] * np.log(column_sums))
        if statistic != "X2":  # any product of row and column effects serves as the means
            largest = self._row_sums[-1]
            scores = CellScores(statistic, mpfr(1), 0, min(largest, max(column_sums)), work)
            row = _RowScores([scores] * len(column_sums), multipliers, column_sums, largest)
            return [row] * len(self._table)
        by_row_sum = {}
        for row_sum in set(self._row_sums):
            by_column_sum = {}
            for column_sum in dict.fromkeys(column_sums):
                with precise():
                    mean = mpfr(row_sum * column_sum) / total
                largest = min(row_sum, column_sum)
                by_column_sum[column_sum] = CellScores(statistic, mean, 0, largest, work)
            cells = [by_column_sum[column_sum] for column_sum in column_sums]
            by_row_sum[row_sum] = _RowScores(cells, multipliers, column_sums, row_sum)
        return [by_row_sum[row_sum] for row_sum in self._row_sums]

    def layers(
        self, fixed_point: FixedPoint, advance: Callable[[int], object]
    ) -> tuple[list[ArcLayer], int]:
        """Return a layer for each cell outside the last row and column, and the observed value."""
        height, width = self._table.shape
        layers = []
        nodes = np.array([*self._row_sums, 0], np.int32)[:, None]
        path_bounds = np.zeros((2, 1))
        for j in range(width - 1):
            nodes[-1] = self._column_sums[j]
            for i in range(height - 1):
                layer, nodes, path_bounds = self._layer(nodes, path_bounds, i, j, fixed_point)
                layers.append(layer)
                advance(1)
        remainders = [
            cell.remainders(counts[j : j + 1])
            for row, counts in zip(self._rows, self._table, strict=True)
            for j, cell in enumerate(row.scores)
        ]
        observed = fixed_point.integers(np.concatenate(([self.observed_excess], *remainders)))
        return layers, int(observed.sum())

    def _layer(
        self, nodes: np.ndarray, path_bounds: np.ndarray, i: int, j: int, fixed_point: FixedPoint
    ) -> tuple[ArcLayer, np.ndarray, np.ndarray]:
        """Return the layer that fills the cell (i, j), the next nodes, and their path bounds.

        Nodes are columns, of shape (rows + 1, n). Path bounds, of shape (2, n), are the least and
        the largest coarse value on the way to each node.
        """
        in_row, drawn = nodes[i].astype(int), nodes[-1].astype(int)
        in_later_rows = nodes[i + 1 : -1].sum(axis=0)
        depth = _NEGLIGIBLE - fixed_point.log_observed
        low, high = _hypergeometric_range(in_row, in_later_rows, drawn, depth)
        urns = _Urns(in_row, in_later_rows, drawn, low, high, path_bounds[0], path_bounds[1])
        arcs = self._all_arcs(urns, i, j, fixed_point)
        source = arcs.source
        if (i + 2, j + 2) == self._table.shape:
            layer = ArcLayer(source, np.zeros_like(source), arcs.value, arcs.mass, arcs.exits, 1)
            return layer, nodes, path_bounds
        targets = nodes.take(source, axis=1)
        self._fill_cell(targets, arcs.entry.astype(np.int32), i, j)
        if j + 2 == len(self._column_sums):  # the last column takes what the earlier rows have left
            target, representatives = distinct_points([*targets[i + 1 :]])
        else:  # the last row sum follows from the other coordinates
            target, representatives = distinct_points([*targets[:-2], targets[-1]])
        next_bounds = np.full((2, len(representatives)), np.inf)
        next_bounds[1] = -np.inf
        np.minimum.at(next_bounds[0], target, urns.shortest[source] + arcs.coarse_value)
        np.maximum.at(next_bounds[1], target, urns.longest[source] + arcs.coarse_value)
        layer = ArcLayer(source, target, arcs.value, arcs.mass, arcs.exits, len(representatives))
        return layer, targets.take(representatives, axis=1), next_bounds

    def _all_arcs(self, urns: _Urns, i: int, j: int, fixed_point: FixedPoint) -> _CellArcs:
        """Return the arcs of all nodes, made a chunk at a time while their work is counted."""
        node_count, coordinates = len(urns.low), len(self._rows) + 1
        tries = int((urns.high - urns.low).max()) + 1
        nodes_a_chunk = max(CANDIDATES_A_CHUNK // tries, 1)
        arc_seconds = costs.ARC + costs.COORDINATE * coordinates
        seconds = costs.CANDIDATE * tries * node_count
        if (stride := node_count // nodes_a_chunk) > 2:  # a sample tells whether to go on
            self._work.check_speculative_work(seconds)
            sample = urns.select(slice(stride // 2, None, stride))
            arc_count = len(self._arcs(sample, tries, i, j, fixed_point).source) * stride
            # With more free cells, the lists take longer than the graph.
            safety_factor = min(max(self.layer_count / 6, 1), 3)
            seconds_ahead = (seconds + arc_count * arc_seconds) * self._equivalent_layers_left(i, j)
            self._work.check_speculative_work(
                seconds_ahead, arc_count * BYTES_AN_ARC, safety_factor
            )
        self._work.spend(seconds)
        chunks = []
        for start in range(0, node_count, nodes_a_chunk):
            chunk = urns.select(slice(start, start + nodes_a_chunk))
            arcs = self._arcs(chunk, tries, i, j, fixed_point)
            arc_count = len(arcs.source)
            self._work.spend(arc_seconds * arc_count, (BYTES_AN_ARC + coordinates) * arc_count)
            np.add(arcs.source, start, out=arcs.source)
            chunks.append(arcs)
        if len(chunks) == 1:
            return chunks[0]
        return _CellArcs(*map(np.concatenate, zip(*chunks, strict=True)))

    def _equivalent_layers_left(self, i: int, j: int) -> float:
        """Estimate the layers from the cell (i, j) on, in units of its own. They tend to shrink."""
        height, width = self._table.shape
        totals_left = np.cumsum(self._column_sums[:j:-1])
        column_sizes = (totals_left[1:-1] / totals_left[-1]) ** (height / 2)
        in_later_columns = float((height - 1) * column_sizes.sum()) / 2
        in_this_column = height - 2 - i if j + 2 < width else 0
        return 1 + in_later_columns + in_this_column

    def _arcs(self, urns: _Urns, tries: int, i: int, j: int, fixed_point: FixedPoint) -> _CellArcs:
        """Try so many counts of the cell (i, j) at each node, in arrays of shape (tries, nodes)."""
        in_row, in_later_rows, drawn = urns.in_row, urns.in_later_rows, urns.drawn
        log_factorials, semiring = self._log_factorials, fixed_point.semiring
        counts = np.arange(tries)[:, None] + urns.low
        is_impossible = counts > urns.high
        np.minimum(counts, urns.high, out=counts)
        row_left, later_counts = in_row - counts, drawn - counts
        later_left = in_later_rows - later_counts
        total = in_row + in_later_rows
        log_pmf = log_factorials[in_row] + log_factorials[in_later_rows] - log_factorials[total]
        log_pmf += log_factorials[drawn] + log_factorials[total - drawn]
        log_pmf = log_pmf - log_factorials[counts] - log_factorials[row_left]
        log_pmf -= log_factorials[later_counts]
        log_pmf -= log_factorials[later_left]
        masses = semiring.from_logs(log_pmf * self._log_unit)
        masses[is_impossible] = semiring.zero

        forces_last_row = i + 2 == len(self._rows)
        forces_last_column = j + 2 == len(self._column_sums)
        filled = [(self._rows[i], in_row, counts, row_left)]
        if forces_last_row:
            filled.append((self._rows[-1], in_later_rows, later_counts, later_left))
        increases = (
            row.tilted[j][taken] + row.bounds[j + 1][after] - row.bounds[j][before]
            for row, before, taken, after in filled
        )
        coarse_values = reduce(np.add, increases)
        stays = coarse_values <= fixed_point.cutoff - urns.shortest
        exits = semiring.add.reduce(np.where(stays, semiring.zero, masses), axis=0)
        if fixed_point.has_one_factor and forces_last_row and forces_last_column:
            # Tables that are surely not extreme need no arc; a node's least one gives its bound.
            least_to_tie = fixed_point.observed_excess - fixed_point.margin - urns.longest
            stays &= (coarse_values >= least_to_tie) | (coarse_values == coarse_values.min(axis=0))

        kept = (stays & ~is_impossible).ravel().nonzero()[0]
        coarse_values = coarse_values.take(kept)
        values = fixed_point.integers(coarse_values)
        for row, _, taken, after in filled:
            values += fixed_point.integers(row.scores[j].remainders(taken.take(kept)))
            if forces_last_column:
                values += fixed_point.integers(row.scores[-1].remainders(after.take(kept)))
        sources = kept % len(in_row)
        return _CellArcs(
            sources, counts.take(kept), coarse_values, values, masses.take(kept), exits
        )

    def _fill_cell(self, nodes: np.ndarray, counts: np.ndarray, i: int, j: int) -> None:
        """Turn the source nodes of arcs into their targets, in place."""
        nodes[i] -= counts
        nodes[-1] -= counts
        filled_rows = [i]
        if i + 2 == len(self._rows):  # the last row takes what the column lacks
            nodes[-2] -= nodes[-1]
            nodes[-1] = 0
            filled_rows.append(i + 1)
        if j + 2 == len(self._column_sums):
            return
        for row in filled_rows:  # insert it among the sorted rows of its class
            if (first := self._rows.index(self._rows[row])) < row:
                larger = np.maximum(nodes[first:row], nodes[row])
                np.minimum(nodes[first], nodes[row], out=nodes[first])
                np.minimum(larger[:-1], nodes[first + 1 : row], out=nodes[first + 1 : row])
                nodes[row] = larger[-1]


def _hypergeometric_range(
    white: np.ndarray, black: np.ndarray, drawn: np.ndarray, depth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the largest number of white balls drawn, but for tails of e^−depth."""
    low, high = np.maximum(drawn - black, 0), np.minimum(white, drawn)
    if high.max() < depth:
        return low, high
    total = np.maximum(white + black, 2.0)
    mean = white * drawn / total
    variance = mean * black * (total - drawn) / (total * (total - 1))
    radius = bernstein_radius(variance, depth) + 1
    low = np.maximum(low, (mean - radius).astype(int))
    return low, np.minimum(high, (mean + radius).astype(int))


def _arrange(table: np.ndarray, can_sort_rows: bool) -> np.ndarray:
    """Transpose and permute a table so that its network is small.

    With falling column sums, the two ends meet where few counts are left, and so at few nodes.
    Where sorting rows merges no paths, large equal columns go first: they merge them in pairs.
    """
    as_given, transposed = (_log_node_count(table.sum(axis), can_sort_rows) for axis in (1, 0))
    if transposed < as_given:
        table = table.T
    sums = table.sum(axis=0).tolist()
    largest = max(sums)
    repeated = [total for total, times in Counter(sums).items() if times > 1]
    large_repeated = [total for total in repeated if 2 * total >= largest]
    leading_sum = 0 if can_sort_rows else max(large_repeated, default=0)
    columns = sorted(range(len(sums)), key=lambda j: (sums[j] != leading_sum, -sums[j]))
    return np.asarray(table[np.argsort(table.sum(axis=1), kind="stable")][:, columns])


def _log_node_count(row_sums: np.ndarray, can_sort_rows: bool) -> float:
    """Estimate log of the nodes half way: each row has a range, and overlapping rows are sorted."""
    log_count, exchangeable, previous = 0.0, 0.0, 0
    for row_sum in sorted(row_sums.tolist()):
        width = min(row_sum + 1, 4 * math.sqrt(row_sum))
        overlap = max(1 - (row_sum - previous) / width, 0) if can_sort_rows else row_sum == previous
        exchangeable = (1 + exchangeable) * overlap if previous else 0.0  # earlier rows like it
        log_count += math.log((width + exchangeable) / (1 + exchangeable))
        previous = row_sum
    return log_count - math.log(width)  # the last row follows from the others


def _least_list_entries(row_sums: list[int], column_sums: list[int], log_ratio: float) -> float:
    """Return a floor for the longest lists, where the observed table is e^log_ratio below the mode.

    The likelier tables fill an ellipsoid, and each is a pair of entries, one from each end. Only
    wide cells count, and of equal columns only one, since the others merge.
    """
    rows, columns = np.array(row_sums, float), np.array(sorted(set(column_sums)), float)
    # A cell's variance, given the earlier cells, is a product of two binomial variances.
    factors = [sums[:-1] * (1 - sums[:-1] / sums[::-1].cumsum()[:0:-1]) for sums in (rows, columns)]
    sds = np.sqrt(np.outer(*factors) / rows.sum())
    sds = sds[sds >= _WIDE_CELL]
    semi_axes = sds * np.minimum(math.sqrt(2 * max(log_ratio, 1e-9)), sds)
    log_unit_ball = len(sds) / 2 * math.log(math.pi) - math.lgamma(len(sds) / 2 + 1)
    log_tables = log_unit_ball + float(np.log(semi_axes).sum())
    return math.exp(min(log_tables / 2 - math.lgamma(len(rows) + 1), 100))
