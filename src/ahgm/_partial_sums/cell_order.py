"""Orders of the cells in which few equations are open at any time.

An equation is open while some of its cells are filled and some are not. A dynamic program needs a
state for each combination of the partial sums of the open equations. So the cells are filled
equation by equation, and what is left to choose is the ranking of the equations.
"""

import heapq
from collections.abc import Mapping, Sequence

import numpy as np

from ahgm._base import deadline


def order_by_equation(
    rows: Sequence[Mapping[int, float]], ranking: Sequence[int], cell_count: int
) -> list[int]:
    """Return the cells of the first row in the ranking, then the others of the second, and so on.

    A row maps its cells to their priorities. Within it the highest goes first, and the later rows
    break ties.
    """
    keys: list[list[tuple[int, float]]] = [[] for _ in range(cell_count)]
    for rank, row in enumerate(ranking):
        for cell, priority in rows[row].items():
            keys[cell].append((rank, -priority))
    return sorted(range(cell_count), key=lambda cell: [*keys[cell], (len(ranking), 0)])


def rank_by_fewest_cells(rows: Sequence[Mapping[int, float]], cell_count: int) -> list[int]:
    """Rank sparse rows, however many: next comes the one with the fewest cells left to fill."""
    rows_of_cell: list[list[int]] = [[] for _ in range(cell_count)]
    for index, row in enumerate(rows):
        for cell in row:
            rows_of_cell[cell].append(index)
    unfilled = [len(row) for row in rows]
    heap = sorted((size, 0, index) for index, size in enumerate(unfilled))
    ranking: dict[int, None] = {}
    while heap:
        if (index := heapq.heappop(heap)[2]) in ranking:
            continue
        deadline.check()
        ranking[index] = None
        for cell in rows[index]:
            for neighbour in rows_of_cell[cell]:
                unfilled[neighbour] -= 1
                # Of rows that tie, the one that was touched last goes first.
                heapq.heappush(heap, (unfilled[neighbour], -len(ranking), neighbour))
            rows_of_cell[cell] = []
    return list(ranking)


def rank_by_fewest_opened(matrix: np.ndarray, totals: np.ndarray) -> list[int]:
    """Rank the rows of a small matrix: next comes the one that opens the fewest others.

    Ties go to the fewest cells left, then to the least total. Rows that others finish are left out.
    """
    incidence = matrix != 0
    unfilled = incidence.sum(axis=1)
    indicators = incidence.astype(np.float32)
    shared_cells = (indicators @ indicators.T).astype(np.int32)  # unfilled, for each pair of rows
    is_begun, is_unfilled = np.zeros(len(matrix), bool), np.ones(matrix.shape[1], bool)
    ranking = []
    while len(candidates := unfilled.nonzero()[0]):
        deadline.check()
        opened = np.count_nonzero(shared_cells[np.ix_(candidates, ~is_begun)], axis=1)
        row = candidates[np.lexsort((totals[candidates], unfilled[candidates], opened))[0]]
        ranking.append(int(row))
        for cell in (incidence[row] & is_unfilled).nonzero()[0].tolist():
            touched = incidence[:, cell].nonzero()[0]
            shared_cells[np.ix_(touched, touched)] -= 1
            unfilled[touched] -= 1
            is_begun[touched], is_unfilled[cell] = True, False
    return ranking
