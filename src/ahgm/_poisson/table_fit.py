"""The Poisson fit of a large two-way table, by scaling its rows and columns in turn."""

import numpy as np

from ahgm._base import deadline
from ahgm._base.precision import log_abs
from ahgm._geometry.blocks import Block

_SWEEPS = 500
_CLOSE_ENOUGH = 1e-4  # the squared distance from the margins, in standard deviations
_LONGEST_SPREAD = 200  # of log weights; past it products may leave the range of floats


def scaled_means(block: Block) -> np.ndarray | None:
    """The means of the cells, or None where scaling is too slow to find them."""
    table = block.table
    assert table is not None
    logs = {weight: log_abs(weight) for weight in set(block.x)}
    top, cells = max(logs.values()), tuple(np.array(table.cells).T)
    if top - min(logs.values()) > _LONGEST_SPREAD:
        return None
    grid, relative = np.zeros(table.shape), {x: float(log - top) for x, log in logs.items()}
    grid[cells] = np.exp([relative[weight] for weight in block.x])
    rows, columns = np.array(table.row_sums, float), np.array(table.column_sums, float)
    across = rows / grid.sum(axis=1)
    for _ in range(_SWEEPS):
        deadline.check()
        down = columns / (across @ grid)
        totals = grid @ down
        if ((across * totals - rows) ** 2 / rows).sum() < _CLOSE_ENOUGH:
            return np.asarray((across[:, None] * grid * down)[cells])
        across = rows / totals
    return None
