"""An order of the cells in which few equations are half filled at any time."""

import numpy as np

from ahgm._base import deadline


def cell_order(matrix: np.ndarray, observed: np.ndarray, means: np.ndarray) -> list[int]:
    """Finish one equation after another, always one that opens the fewest others."""
    holds = matrix != 0
    sizes, left, opened = np.abs(matrix) @ observed, holds.sum(axis=1), np.zeros(len(matrix), bool)
    marks = holds.astype(np.float32)
    shared, waiting = (marks @ marks.T).astype(np.int32), np.ones(len(observed), bool)
    order: list[int] = []
    while len(rows := left.nonzero()[0]):
        deadline.check()
        opens = np.count_nonzero(shared[np.ix_(rows, (~opened).nonzero()[0])], axis=1)
        row = rows[np.lexsort((sizes[rows], left[rows], opens))[0]]
        for cell in sorted((holds[row] & waiting).nonzero()[0].tolist(), key=means.__getitem__):
            own = holds[:, cell].nonzero()[0]
            shared[np.ix_(own, own)] -= 1
            left[own] -= 1
            opened[own], waiting[cell] = True, False
            order.append(cell)
    return order
