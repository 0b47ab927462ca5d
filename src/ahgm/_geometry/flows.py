"""A two-way table with structural zeros as a flow from its rows to its columns.

The graph has a node for each row and each column, and an edge for each cell that is no structural
zero. Given one table with the margins, a cell is positive in some table exactly when it lies on a
cycle that in turn adds to a cell and takes from a positive one. The independent blocks of the table
are the biconnected components of the graph of those cells.
"""

from collections import deque

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.tables import Cell, TableMargins


def feasible_table(table: TableMargins) -> dict[Cell, int] | None:
    """Return the positive counts of one table with these margins, or None if there is none.

    This is a maximum flow by shortest augmenting paths, as in the Edmonds-Karp algorithm.
    """
    if not table.has_consistent_margins:
        return None
    supply, demand = list(table.row_sums), list(table.column_sums)
    allowed_columns: list[list[int]] = [[] for _ in supply]
    for i, j in table.cells:
        allowed_columns[i].append(j)
    flow: list[dict[int, int]] = [{} for _ in demand]  # flow[j][i] is the positive count at (i, j)
    for row in range(len(supply)):
        while supply[row]:
            deadline.check()
            if not (path := _augmenting_path(row, allowed_columns, flow, demand)):
                return None
            column = path[0][1]
            raised, lowered = path[::2], path[1::2]
            amount = min(supply[row], demand[column], *(flow[j][i] for i, j in lowered))
            supply[row] -= amount
            demand[column] -= amount
            for i, j in raised:
                flow[j][i] = flow[j].get(i, 0) + amount
            for i, j in lowered:
                flow[j][i] -= amount
                if not flow[j][i]:
                    del flow[j][i]
    return {(i, j): count for j, counts in enumerate(flow) for i, count in counts.items()}


def _augmenting_path(
    start: int, allowed_columns: list[list[int]], flow: list[dict[int, int]], demand: list[int]
) -> list[Cell]:
    """Return a shortest path from a column with unmet demand back to the row `start`, or [].

    Its cells are in turn one to add to and one to take from.
    """
    row_before: dict[int, int] = {}  # by column
    column_before = {start: -1}  # by row
    queue = deque([start])
    while queue:
        row = queue.popleft()
        for column in (j for j in allowed_columns[row] if j not in row_before):
            row_before[column] = row
            if demand[column]:
                path = [(row, column)]
                while (previous := column_before[row]) >= 0:
                    path += [(row, previous), (row_before[previous], previous)]
                    row = row_before[previous]
                return path
            for next_row in flow[column].keys() - column_before.keys():
                column_before[next_row] = column
                queue.append(next_row)
    return []


def independent_blocks(table: TableMargins, counts: dict[Cell, int]) -> list[list[int]]:
    """Return, block by block, the indexes in `table.cells` of the cells that can be positive.

    `counts` are the positive counts of one table with these margins.
    """
    from scipy.sparse import coo_array, csgraph

    height, node_count = table.shape[0], sum(table.shape)
    edges = [(i, height + j) for i, j in table.cells]
    # An arc from a row to a column adds to their cell, and an arc back takes from it.
    arcs = np.array(edges + [(height + j, i) for i, j in counts]).T
    graph = coo_array((np.ones(arcs.shape[1]), tuple(arcs)), (node_count, node_count))
    component = csgraph.connected_components(graph, connection="strong")[1]
    on_cycle = {index: (a, b) for index, (a, b) in enumerate(edges) if component[a] == component[b]}
    return _biconnected_components(on_cycle, node_count)


def _biconnected_components(edges: dict[int, tuple[int, int]], node_count: int) -> list[list[int]]:
    """Return the keys of the edges in each biconnected component of a graph.

    This is Hopcroft and Tarjan's depth-first search, without recursion.
    """
    adjacent: list[list[tuple[int, int]]] = [[] for _ in range(node_count)]
    for edge, (a, b) in edges.items():
        adjacent[a].append((b, edge))
        adjacent[b].append((a, edge))
    depth = [-1] * node_count
    lowpoint = [0] * node_count  # the least depth that a back edge from the node's subtree reaches
    open_edges: list[int] = []  # visited, and not yet in a component
    components = []
    for root in (node for node in range(node_count) if depth[node] < 0):
        depth[root] = 0
        stack = [(root, iter(adjacent[root]), 0)]
        while stack:
            node, neighbours, first_edge = stack[-1]  # the last indexes `open_edges`
            for neighbour, edge in neighbours:
                if depth[neighbour] < 0:
                    depth[neighbour] = lowpoint[neighbour] = len(stack)
                    stack.append((neighbour, iter(adjacent[neighbour]), len(open_edges)))
                    open_edges.append(edge)
                    break
                if depth[neighbour] < depth[node] - 1:  # a back edge, to above the parent
                    lowpoint[node] = min(lowpoint[node], depth[neighbour])
                    open_edges.append(edge)
            else:
                stack.pop()
                if not stack:
                    break
                parent = stack[-1][0]
                if lowpoint[node] >= depth[parent]:  # the parent cuts off this subtree
                    components.append(sorted(open_edges[first_edge:]))
                    del open_edges[first_edge:]
                else:
                    lowpoint[parent] = min(lowpoint[parent], lowpoint[node])
    return sorted(components)
