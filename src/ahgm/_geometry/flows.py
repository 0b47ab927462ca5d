"""A table with structural zeros as a flow from its rows to its columns.

A cell can be positive exactly when it lies on a cycle that adds to cells and takes from positive
ones. The blocks are the 2-connected parts of the graph of those cells.
"""

from collections import deque

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.tables import Cell, TableMargins


def some_table(table: TableMargins) -> dict[Cell, int] | None:
    """The positive counts of a table with these margins, by augmenting paths; or None."""
    if min(table.margins) < 0 or sum(table.row_sums) != sum(table.column_sums):
        return None
    supply, demand = list(table.row_sums), list(table.column_sums)
    open_columns: list[list[int]] = [[] for _ in supply]
    for i, j in table.cells:
        open_columns[i].append(j)
    held: list[dict[int, int]] = [{} for _ in demand]
    for start in range(len(supply)):
        while supply[start]:
            deadline.check()
            if not (path := _path(start, open_columns, held, demand)):
                return None
            added, taken = path[::2], path[1::2]
            amount = min(supply[start], demand[path[0][1]], *(held[j][i] for i, j in taken))
            supply[start] -= amount
            demand[path[0][1]] -= amount
            for i, j in added:
                held[j][i] = held[j].get(i, 0) + amount
            for i, j in taken:
                held[j][i] -= amount
                if not held[j][i]:
                    del held[j][i]
    return {(i, j): count for j, column in enumerate(held) for i, count in column.items()}


def _path(
    start: int, open_columns: list[list[int]], held: list[dict[int, int]], demand: list[int]
) -> list[Cell]:
    """A shortest one, from a column with room back to the row: cells to add to and take from."""
    row_before: dict[int, int] = {}
    column_before, waiting = {start: -1}, deque([start])
    while waiting:
        row = waiting.popleft()
        for column in (j for j in open_columns[row] if j not in row_before):
            row_before[column] = row
            if demand[column]:
                path = [(row, column)]
                while (back := column_before[row]) >= 0:
                    path += [(row, back), (row := row_before[back], back)]
                return path
            for other in held[column].keys() - column_before.keys():
                column_before[other] = column
                waiting.append(other)
    return []


def free_parts(table: TableMargins, counts: dict[Cell, int]) -> list[list[int]]:
    """The places of the cells that are positive in some table, block by block."""
    from scipy.sparse import coo_array, csgraph

    height, size = table.shape[0], sum(table.shape)
    edges = [(i, height + j) for i, j in table.cells]
    arcs = np.array(edges + [(height + j, i) for i, j in counts]).T
    graph = coo_array((np.ones(arcs.shape[1]), tuple(arcs)), (size, size))
    cycle = csgraph.connected_components(graph, connection="strong")[1]
    kept = {place: (a, b) for place, (a, b) in enumerate(edges) if cycle[a] == cycle[b]}
    return _two_connected(kept, size)


def _two_connected(edges: dict[int, Cell], size: int) -> list[list[int]]:
    """Hopcroft and Tarjan's search, without recursion."""
    around: list[list[tuple[int, int]]] = [[] for _ in range(size)]
    for place, (a, b) in edges.items():
        around[a].append((b, place))
        around[b].append((a, place))
    depth, low, parts, seen = [-1] * size, [0] * size, [], list[int]()
    for root in (node for node in range(size) if depth[node] < 0):
        depth[root], stack = 0, [(root, iter(around[root]), 0)]
        while stack:
            node, neighbours, first = stack[-1]
            for other, place in neighbours:
                if depth[other] < 0:
                    depth[other] = low[other] = len(stack)
                    stack.append((other, iter(around[other]), len(seen)))
                    seen.append(place)
                    break
                if depth[other] < depth[node] - 1:
                    low[node] = min(low[node], depth[other])
                    seen.append(place)
            else:
                stack.pop()
                if stack and low[node] >= depth[parent := stack[-1][0]]:
                    parts.append(sorted(seen[first:]))
                    del seen[first:]
                elif stack:
                    low[parent] = min(low[parent], low[node])
    return sorted(parts)
