"""Any number of two-way tables as one graph: lines are its nodes, and cells its edges.

The moves that keep the margins are the cycles, so every question about the hull of the fibre is
one about paths. A stratum of a logistic regression is a table of two columns, and one of a
Poisson regression has a single row and column, joined by all its cells.
"""

from dataclasses import dataclass, replace

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._geometry.integer_arrays import distinct, exact_array
from ahgm._inference.separation.integers import quotient
from ahgm._inference.separation.programs import solved

_MOST_SEARCHES = 12
_IRRATIONAL = (0.7548776662466927, 0.5698402909980532)  # their multiples fill a square evenly


@dataclass(frozen=True)
class Forest:
    """A spanning forest on the largest counts."""

    component: np.ndarray  # of each edge, numbered from 0
    levels: list[np.ndarray]  # by depth: rows of (node, parent, edge)
    free: np.ndarray  # whether an edge is outside it


@dataclass(frozen=True, eq=False)
class Network:
    """For each edge: its cell, the nodes of its row and its column, and its count."""

    cells: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    nodes: int

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray, counts: np.ndarray) -> "Network":
        """Complete tables, less their empty lines. Rows and columns are numbered apart."""
        height = int(rows.max(initial=0)) + 1
        kept = (np.bincount(rows, counts)[rows] > 0) & (np.bincount(columns, counts)[columns] > 0)
        nodes = height + int(columns.max(initial=0)) + 1
        return cls(np.arange(len(counts)), rows, columns + height, counts, nodes).part(kept)

    def part(self, kept: np.ndarray) -> "Network":
        """Some of the edges."""
        arrays = (self.cells, self.rows, self.columns, self.counts)
        cells, rows, columns, counts = (array[kept] for array in arrays)
        return Network(cells, rows, columns, counts, self.nodes)

    @cached_property
    def positive(self) -> "Network":
        """The face on which the zero counts stay zero."""
        return self if self.counts.all() else self.part(self.counts > 0)

    @cached_property
    def forest(self) -> Forest:
        """By Kruskal's method."""
        leaders = list(range(self.nodes))
        neighbours: list[list[tuple[int, int]]] = [[] for _ in leaders]
        order = np.argsort(-self.counts, kind="stable")
        edges = np.c_[order, self.rows[order], self.columns[order]].tolist()
        for position, (edge, row, column) in enumerate(edges):
            if not position % 4096:
                deadline.check()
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
        level, levels = [(root, -1, -1) for root in roots], []
        component, free = np.zeros(self.nodes, np.intp), np.ones(len(edges), bool)
        component[roots] = np.arange(len(roots))
        while level := [(n, a, e) for a, back, _ in level for n, e in neighbours[a] if n != back]:
            deadline.check()
            levels.append(found := np.array(level).T)
            component[found[0]], free[found[2]] = component[found[1]], False
        return Forest(component[self.rows], levels, free)

    @property
    def free(self) -> np.ndarray:
        """The places of the small cells that determine the others."""
        return np.flatnonzero(self.forest.free)

    def steps(self, design: np.ndarray) -> np.ndarray:
        """What a basis of the moves adds to the statistic: the cycle of each free edge."""
        return exact_array(self._cycles(design))

    def slopes(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """What one more in each free cell adds to the statistic, over the scales."""
        return quotient(self._cycles(design), scales)

    def _cycles(self, design: np.ndarray) -> np.ndarray:
        own, free = design[self.cells], self.forest.free
        potentials = np.zeros((self.nodes, design.shape[1]), design.dtype)
        for nodes, parents, edges in self.forest.levels:
            potentials[nodes] = own[edges] - potentials[parents]
        return np.asarray(own[free] - potentials[self.rows[free]] - potentials[self.columns[free]])

    def reversible_steps(self, design: np.ndarray) -> np.ndarray:
        """Steps that the counts allow both ways."""
        return self.positive.steps(design)

    def some_steps(self, design: np.ndarray) -> np.ndarray:
        """Steps that the counts allow: a zero filled from the positive cells, or a swap."""
        held, width = self.positive, design.shape[1]
        if not len(held.cells):
            return design[:0]
        tree = np.full(self.nodes, -1)
        tree[held.rows] = tree[held.columns] = held.forest.component
        inside = (tree[self.rows] == tree[self.columns]) & (tree[self.rows] >= 0)
        filled = self.steps(design)[(inside & (self.counts == 0))[self.forest.free]]
        if inside.all():
            return np.asarray(filled)
        edges = np.flatnonzero(self.counts)
        edges = edges[np.argsort(self.forest.component[edges], kind="stable")]
        strata = self.forest.component[edges]
        spread = np.outer(_IRRATIONAL, np.arange(4 * len(edges) + 200 * width)) % 1
        picks = (spread[0] * len(edges)).astype(np.intp)
        low, high = (np.searchsorted(strata, strata[picks], side) for side in ("left", "right"))
        first, second = edges[picks], edges[low + (spread[1] * (high - low)).astype(np.intp)]
        across, back = self._edge(first, second), self._edge(second, first)
        swaps = (across >= 0) & (back >= 0) & (tree[self.rows[first]] != tree[self.rows[second]])
        corners = self.cells[
            np.array((across, back, first, second))[:, swaps][:, : 200 + 4 * width]
        ]
        swapped = design[corners[:2]].sum(axis=0) - design[corners[2:]].sum(axis=0)
        return exact_array(np.concatenate((filled, swapped)))

    def _edge(self, in_row_of: np.ndarray, in_column_of: np.ndarray) -> np.ndarray:
        """The edges that share a row with some, and a column with others; −1 where none does."""
        keys = self.rows * self.nodes + self.columns
        order = np.argsort(keys)
        wanted = self.rows[in_row_of] * self.nodes + self.columns[in_column_of]
        found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        return np.where(keys[found] == wanted, found, -1)

    def better_steps(self, design: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Steps that the counts allow and that gain something; none only if there is none."""
        found, own, left = [design[:0]], gains[self.cells], self
        # The more parameters, the more a round of linear programming costs: give it several cycles.
        for _ in range(min(1 + design.shape[1] // 2, _MOST_SEARCHES)):
            _, cycles, edges, signs = left._longest_paths(own)
            if not len(cycles):
                break
            found.append(np.zeros((cycles.max() + 1, design.shape[1]), design.dtype))
            np.add.at(found[-1], cycles, design[self.cells[edges]] * signs[:, None])
            left = replace(left, counts=left.counts.copy())
            left.counts[edges[signs < 0]] = 0
        return exact_array(np.concatenate(found))

    def face(self, gains: np.ndarray) -> "Network":
        """The edges of the tables that gain as much as the counts, which none beats."""
        own = gains[self.cells]
        lengths = self._longest_paths(own)[0]
        return self.part(lengths[self.rows] + own == lengths[self.columns]).possible()

    def possible(self) -> "Network":
        """The edges that some table with these margins uses: those on a cycle that it allows."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        held = self.positive
        arcs = np.r_[self.rows, held.columns], np.r_[self.columns, held.rows]
        graph = coo_array((np.ones(len(arcs[0])), np.array(arcs, np.int32)), (self.nodes,) * 2)
        labels = connected_components(graph, connection="strong")[1]
        return self.part(labels[self.rows] == labels[self.columns])

    def lifted(self, design: np.ndarray) -> "Network":
        """With 1 for each zero that a real table of the same statistic fills, by a linear program.

        The hull looks the same from such a table. The design's entries must be small.
        """
        from scipy import sparse

        size, zeros = len(self.cells), np.flatnonzero(self.counts == 0)
        places = np.r_[self.rows, self.columns], np.tile(np.arange(size), 2)
        lines = sparse.coo_array((np.ones(2 * size), places), (self.nodes, size))
        kept = sparse.vstack((lines, sparse.coo_array(design[self.cells].T))).tocsc()
        # A move is any of these plus a part of at most 1 on each zero, which is what counts.
        low = np.r_[np.where(self.counts > 0, -np.inf, 0), np.zeros(len(zeros))]
        high = np.r_[np.full(size, np.inf), np.ones(len(zeros))]
        both = sparse.hstack((kept, kept[:, zeros]))
        move = solved(1.0 * (high == 1), both, (0, 0), (low, high))
        assert move is not None
        counts = self.counts.copy()
        counts[zeros] = move[size:] > 0.5
        return replace(self, counts=counts)

    def _longest_paths(self, gains: np.ndarray) -> tuple[np.ndarray, ...]:
        """By Bellman and Ford: the lengths, and the cycle, edge and sign of arcs in gaining cycles.

        An arc from a row to a column adds to a cell, and one back takes from a positive cell.
        """
        every, held = np.arange(len(gains)), np.flatnonzero(self.counts)
        arcs = (
            (self.rows, self.columns, gains, every, 1),
            (self.columns[held], self.rows[held], -gains[held], held, -1),
        )
        lengths, end = np.zeros(self.nodes, gains.dtype), self.nodes
        parents, edges, signs = np.full((3, end + 1), end)
        while True:
            deadline.check()
            before = lengths.copy()
            for starts, ends, worth, own, sign in arcs:
                offers = lengths[starts] + worth
                better = np.flatnonzero(offers > lengths[ends])
                np.maximum.at(lengths, ends[better], offers[better])
                best = better[offers[better] == lengths[ends[better]]]
                best = best[np.unique(ends[best], return_index=True)[1]]
                parents[ends[best]], edges[ends[best]] = starts[best], own[best]
                signs[ends[best]] = sign
            ancestors, least = parents, np.arange(end + 1)
            for _ in range(end.bit_length()):
                least, ancestors = np.minimum(least, least[ancestors]), ancestors[ancestors]
            looped = distinct(ancestors)[:-1]
            if len(looped) or (lengths == before).all():
                cycles = np.unique(least[looped], return_inverse=True)[1]
                return lengths, cycles, edges[looped], signs[looped]
