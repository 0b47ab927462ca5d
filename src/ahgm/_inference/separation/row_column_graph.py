"""Any number of two-way tables as one graph: rows and columns are its nodes, and cells its edges.

The moves that keep the margins are the cycles, so every question about the hull of the fibre is
one about paths. A stratum of a logistic regression is a table of two columns, and one of a
Poisson regression has a single row and column, joined by all its cells.

A move is feasible if it leaves no count negative. Its step is move @ design, what it adds to the
sufficient statistic. Gains are design @ w for a direction w of θ, and a move gains move @ gains.
Designs and gains have a row for every cell of the model, not only these.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._geometry.integer_arrays import distinct, exact_array
from ahgm._inference.separation.integers import quotient
from ahgm._inference.separation.programs import maximize_by_highs

_MOST_CYCLE_SEARCHES = 12  # for one vector of gains; more cost more than the rounds that they save
_SWAPS = 200  # with 4 more for each parameter, they mostly span the cone of all steps
_IRRATIONALS = (0.7548776662466927, 0.5698402909980532)  # their multiples fill a square evenly


class _SpanningForest(NamedTuple):
    component: np.ndarray  # of each edge, numbered from 0
    generations: list[np.ndarray]  # from the roots down, three rows: nodes, parents, their edges
    is_free: np.ndarray  # whether an edge is outside the forest


class _LongestPaths(NamedTuple):
    """The length of a path to each node, and the arcs of any cycles with a positive gain."""

    lengths: np.ndarray
    cycles: np.ndarray  # for each such arc: the number of its cycle,
    edges: np.ndarray  # its edge,
    signs: np.ndarray  # and whether it adds to that cell or takes from it


@dataclass(frozen=True, eq=False)
class RowColumnGraph:
    """For each edge: its cell, the nodes of its row and its column, and its count."""

    cells: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    node_count: int

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, counts: np.ndarray) -> "RowColumnGraph":
        """Return complete tables, less their empty lines. Rows and columns each count from 0."""
        height = int(rows.max(initial=0)) + 1
        node_count = height + int(columns.max(initial=0)) + 1
        kept = (np.bincount(rows, counts)[rows] > 0) & (np.bincount(columns, counts)[columns] > 0)
        return cls(np.arange(len(counts)), rows, columns + height, counts, node_count).subset(kept)

    def subset(self, kept: np.ndarray) -> "RowColumnGraph":
        """Return the graph of the edges that a mask or a list of positions keeps."""
        return RowColumnGraph(
            self.cells[kept],
            self.rows[kept],
            self.columns[kept],
            self.counts[kept],
            self.node_count,
        )

    @cached_property
    def positive_part(self) -> "RowColumnGraph":
        """The face on which the zero counts stay zero."""
        return self if self.counts.all() else self.subset(self.counts > 0)

    @property
    def stratum_of(self) -> np.ndarray:
        """The connected component of each edge, numbered from 0."""
        return self._forest.component

    @property
    def free_positions(self) -> np.ndarray:
        """The positions of the small cells whose counts determine the others."""
        return np.flatnonzero(self._forest.is_free)

    @cached_property
    def _forest(self) -> _SpanningForest:
        """The spanning forest on the largest counts, by Kruskal's method."""
        leaders = list(range(self.node_count))
        neighbours: list[list[tuple[int, int]]] = [[] for _ in leaders]
        order = np.argsort(-self.counts, kind="stable")
        edges = np.c_[order, self.rows[order], self.columns[order]].tolist()
        for position, (edge, row, column) in enumerate(edges):
            if not position % 4096:
                deadline.check()
            # Union–find with path halving, written out because this loop is hot.
            first, second = row, column
            while first != leaders[first]:
                leaders[first] = leaders[leaders[first]]
                first = leaders[first]
            while second != leaders[second]:
                leaders[second] = leaders[leaders[second]]
                second = leaders[second]
            if first != second:
                leaders[first] = second
                neighbours[row].append((column, edge))
                neighbours[column].append((row, edge))
        roots = [node for node, leader in enumerate(leaders) if node == leader and neighbours[node]]
        component, is_free = np.zeros(self.node_count, np.intp), np.ones(len(edges), bool)
        component[roots] = np.arange(len(roots))
        generation, generations = [(root, -1, -1) for root in roots], []
        while generation := [
            (child, node, edge)
            for node, parent, _ in generation
            for child, edge in neighbours[node]
            if child != parent
        ]:
            deadline.check()
            generations.append(np.array(generation).T)
            children, parents, tree_edges = generations[-1]
            component[children] = component[parents]
            is_free[tree_edges] = False
        return _SpanningForest(component[self.rows], generations, is_free)

    def basis_steps(self, design: np.ndarray) -> np.ndarray:
        """Return the steps of a basis of the moves, feasible or not: a cycle for each free edge."""
        return exact_array(self._cycle_sums(design))

    def free_cell_slopes(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return what one more count in each free cell adds to the statistic, over the scales."""
        return quotient(self._cycle_sums(design), scales)

    def _cycle_sums(self, design: np.ndarray) -> np.ndarray:
        """Return the alternating sum of the design's rows around the cycle of each free edge.

        That is the edge's residual from the row and column effects that fit the forest exactly.
        """
        values, free = design[self.cells], self._forest.is_free
        effects = np.zeros((self.node_count, design.shape[1]), design.dtype)
        for nodes, parents, edges in self._forest.generations:
            effects[nodes] = values[edges] - effects[parents]
        return np.asarray(values[free] - effects[self.rows[free]] - effects[self.columns[free]])

    def reversible_steps(self, design: np.ndarray) -> np.ndarray:
        """Return some steps that are feasible both ways."""
        return self.positive_part.basis_steps(design)

    def feasible_steps(self, design: np.ndarray) -> np.ndarray:
        """Return some feasible steps: zeros filled from a cycle of positive cells, and swaps."""
        positive = self.positive_part
        if not len(positive.cells):
            return design[:0]
        tree_of = np.full(self.node_count, -1)
        tree_of[positive.rows] = tree_of[positive.columns] = positive.stratum_of
        within_tree = (tree_of[self.rows] == tree_of[self.columns]) & (tree_of[self.rows] >= 0)
        fills = self.basis_steps(design)[(within_tree & (self.counts == 0))[self._forest.is_free]]
        if within_tree.all():
            return np.asarray(fills)
        return exact_array(np.concatenate((fills, self._swap_steps(design, tree_of))))

    def _swap_steps(self, design: np.ndarray, tree_of: np.ndarray) -> np.ndarray:
        """Return the steps of some 2×2 moves that take from positive cells in different trees.

        The pairs of cells are spread evenly over each stratum, without random numbers.
        """
        width = design.shape[1]
        edges = np.flatnonzero(self.counts)
        edges = edges[np.argsort(self.stratum_of[edges], kind="stable")]
        strata = self.stratum_of[edges]
        uniforms = np.outer(_IRRATIONALS, np.arange(4 * len(edges) + _SWAPS * width)) % 1
        picks = (uniforms[0] * len(edges)).astype(np.intp)
        low, high = (np.searchsorted(strata, strata[picks], side) for side in ("left", "right"))
        first, second = edges[picks], edges[low + (uniforms[1] * (high - low)).astype(np.intp)]
        across, back = self._crossing_edges(first, second), self._crossing_edges(second, first)
        joins_trees = tree_of[self.rows[first]] != tree_of[self.rows[second]]
        kept = np.flatnonzero((across >= 0) & (back >= 0) & joins_trees)[: _SWAPS + 4 * width]
        corners = self.cells[np.array((across, back, first, second))[:, kept]]
        return np.asarray(design[corners[:2]].sum(axis=0) - design[corners[2:]].sum(axis=0))

    def _crossing_edges(self, in_row_of: np.ndarray, in_column_of: np.ndarray) -> np.ndarray:
        """Return the edges in the rows of some edges and the columns of others; −1 for none."""
        keys = self.rows * self.node_count + self.columns
        order = np.argsort(keys)
        wanted = self.rows[in_row_of] * self.node_count + self.columns[in_column_of]
        nearest = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        return np.where(keys[nearest] == wanted, nearest, -1)

    def improving_steps(self, design: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return steps of feasible moves with a positive gain; no row only if none exists."""
        steps, edge_gains, remaining = [design[:0]], gains[self.cells], self
        # The more parameters, the more a round of linear programming costs: give it several cycles.
        for _ in range(min(1 + design.shape[1] // 2, _MOST_CYCLE_SEARCHES)):
            _, cycles, edges, signs = remaining._longest_paths(edge_gains)
            if not len(cycles):
                break
            steps.append(np.zeros((cycles.max() + 1, design.shape[1]), design.dtype))
            np.add.at(steps[-1], cycles, design[self.cells[edges]] * signs[:, None])
            remaining = replace(remaining, counts=remaining.counts.copy())
            remaining.counts[edges[signs < 0]] = 0  # so that the next search finds other cycles
        return exact_array(np.concatenate(steps))

    def maximizing_face(self, gains: np.ndarray) -> "RowColumnGraph":
        """Return the edges of the tables that gain as much as the counts; none may gain more."""
        edge_gains = gains[self.cells]
        lengths = self._longest_paths(edge_gains).lengths
        is_tight = lengths[self.rows] + edge_gains == lengths[self.columns]
        return self.subset(is_tight)._without_forced_zeros()

    def _without_forced_zeros(self) -> "RowColumnGraph":
        """Return the edges that some table with these margins uses: those on a feasible cycle."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        positive = self.positive_part
        arcs = np.r_[self.rows, positive.columns], np.r_[self.columns, positive.rows]
        graph = coo_array((np.ones(len(arcs[0])), np.array(arcs, np.int32)), (self.node_count,) * 2)
        labels = connected_components(graph, connection="strong")[1]
        return self.subset(labels[self.rows] == labels[self.columns])

    def with_fillable_zeros_filled(self, design: np.ndarray) -> "RowColumnGraph":
        """Return the graph with 1 for each zero that a real table of the same statistic fills.

        The hull looks the same from such a table. The design's entries must be small.
        """
        from scipy import sparse

        size, zeros = len(self.cells), np.flatnonzero(self.counts == 0)
        incidences = np.r_[self.rows, self.columns], np.tile(np.arange(size), 2)
        margins = sparse.coo_array((np.ones(2 * size), incidences), (self.node_count, size))
        totals = sparse.vstack((margins, sparse.coo_array(design[self.cells].T))).tocsc()
        # The unknowns are a move, and a further part of at most 1 on each zero. Moves can be
        # scaled, so the sum of those parts is largest with 1 on every zero that can be filled.
        low = np.r_[np.where(self.counts > 0, -np.inf, 0), np.zeros(len(zeros))]
        high = np.r_[np.full(size, np.inf), np.ones(len(zeros))]
        equations = sparse.hstack((totals, totals[:, zeros]))
        solution = maximize_by_highs(1.0 * (high == 1), equations, (0, 0), (low, high))
        assert solution is not None
        counts = self.counts.copy()
        counts[zeros] = solution[size:] > 0.5
        return replace(self, counts=counts)

    def _longest_paths(self, gains: np.ndarray) -> _LongestPaths:
        """Run Bellman and Ford's method until the lengths settle or the paths close a cycle.

        An arc from a row to a column adds to a cell, and one back takes from a positive cell.
        `gains` has an entry for each edge.
        """
        positive = np.flatnonzero(self.counts)
        arc_sets = (
            (self.rows, self.columns, gains, np.arange(len(gains)), 1),
            (self.columns[positive], self.rows[positive], -gains[positive], positive, -1),
        )
        lengths = np.zeros(self.node_count, gains.dtype)
        source = self.node_count  # an extra node, its own parent, where every path starts
        parents, edges, signs = np.full((3, source + 1), source)
        while True:
            deadline.check()
            before = lengths.copy()
            for tails, heads, arc_gains, arc_edges, sign in arc_sets:
                offers = lengths[tails] + arc_gains
                longer = np.flatnonzero(offers > lengths[heads])
                np.maximum.at(lengths, heads[longer], offers[longer])
                best = longer[offers[longer] == lengths[heads[longer]]]
                best = best[np.unique(heads[best], return_index=True)[1]]
                parents[heads[best]] = tails[best]
                edges[heads[best]] = arc_edges[best]
                signs[heads[best]] = sign
            # Pointer doubling takes each node to the source or onto a cycle, whose least node
            # then names it.
            ancestors, least = parents, np.arange(source + 1)
            for _ in range(source.bit_length()):
                least, ancestors = np.minimum(least, least[ancestors]), ancestors[ancestors]
            on_cycles = distinct(ancestors)[:-1]
            if len(on_cycles) or (lengths == before).all():
                cycles = np.unique(least[on_cycles], return_inverse=True)[1]
                return _LongestPaths(lengths, cycles, edges[on_cycles], signs[on_cycles])
