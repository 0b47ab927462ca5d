"""The contrasts of log weights that are reported: each cell against a basis of fixed cells.

Such a contrast is a circuit of A, a move of minimal support. In a table it is a log odds ratio.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.integer_arrays import SMALL, exact_array
from ahgm._inference.separation.general_stratum import GeneralStratum
from ahgm._inference.separation.integers import kernel


@dataclass(frozen=True)
class Circuits:
    """Sparse integer moves, one in each row of both arrays, padded with zeros.

    A row starts with the cell that it reports. The contrast is the move over its first entry.
    """

    cells: np.ndarray
    entries: np.ndarray

    @classmethod
    def of_tables(cls, shape: Sequence[int], row: int, column: int) -> "Circuits":
        """Return the log odds ratios against a reference row and column, in each table."""
        grid = np.arange(np.prod(shape)).reshape(-1, *shape[-2:])
        rows = np.delete(np.arange(shape[-2]), row)[:, None]
        columns = np.delete(np.arange(shape[-1]), column)
        corners = ((rows, columns), (rows, [column]), ([[row]], columns), ([[row]], [column]))
        cells = np.stack(np.broadcast_arrays(*(grid[:, i, j] for i, j in corners)), axis=-1)
        cells = cells.reshape(-1, 4)
        return cls(cells, np.tile([1, -1, -1, 1], (len(cells), 1)))

    @classmethod
    def of_strata(cls, strata: Sequence[GeneralStratum]) -> "Circuits":
        """Return the other cells' log weights, when the first independent cells have weight 1."""
        circuits = []
        for stratum in strata:
            for move, free_cell in zip(*kernel(stratum.matrix), strict=True):
                support = np.flatnonzero(move)[::-1]
                assert support[0] == free_cell
                circuits.append((stratum.cells[support].tolist(), move[support].tolist()))
        circuits.sort()
        width = max((len(cells) for cells, _ in circuits), default=1)

        def padded(rows: list[list[int]]) -> np.ndarray:
            return exact_array([row + [0] * (width - len(row)) for row in rows]).reshape(-1, width)

        return cls(padded([cells for cells, _ in circuits]), padded([move for _, move in circuits]))

    def times(self, design: np.ndarray) -> np.ndarray:
        """Return the exact product moves @ design, of shape (circuits, columns)."""
        longest = np.abs(self.entries).sum(axis=1).max(initial=0)
        dtype = np.int64 if design.dtype != object and longest < SMALL else object
        total = np.zeros((len(self.cells), design.shape[1]), dtype)
        for cells, entries in zip(self.cells.T, self.entries.T, strict=True):
            deadline.check()
            total += entries[:, None].astype(dtype) * design[cells]
        return exact_array(total)
