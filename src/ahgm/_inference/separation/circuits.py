"""The contrasts of log weights that are reported: each cell against a basis of fixed cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference.separation.fibres import Fibre
from ahgm._inference.separation.integers import kernel


@dataclass(frozen=True)
class Circuits:
    """Sparse moves, padded with zeros. Each starts at its own cell, and is over that entry."""

    cells: np.ndarray
    entries: np.ndarray

    @classmethod
    def of_tables(cls, shape: Sequence[int], row: int, column: int) -> "Circuits":
        """The log odds ratios against a row and a column, in each table."""
        grid = np.arange(np.prod(shape)).reshape(-1, *shape[-2:])
        rows = np.delete(np.arange(shape[-2]), row)[:, None]
        columns = np.delete(np.arange(shape[-1]), column)
        corners = ((rows, columns), (rows, [column]), ([[row]], columns), ([[row]], [column]))
        cells = np.stack(np.broadcast_arrays(*(grid[:, i, j] for i, j in corners)), axis=-1)
        cells = cells.reshape(-1, 4)
        return cls(cells, np.tile([1, -1, -1, 1], (len(cells), 1)))

    @classmethod
    def of_fibres(cls, fibres: Sequence[Fibre]) -> "Circuits":
        """The log weights of the other cells, where the first independent ones have weight 1."""
        found = []
        for fibre in fibres:
            for move, own in zip(*kernel(fibre.matrix), strict=True):
                places = np.flatnonzero(move)[::-1]
                assert places[0] == own
                found.append((fibre.cells[places].tolist(), move[places].tolist()))
        found.sort()
        width = max((len(cells) for cells, _ in found), default=1)
        cells, entries = (
            exact_array([pair[k] + [0] * (width - len(pair[k])) for pair in found]) for k in (0, 1)
        )
        return cls(cells.reshape(-1, width), entries.reshape(-1, width))

    def times(self, design: np.ndarray) -> np.ndarray:
        """Their products with the columns of a design."""
        small = design.dtype != object and np.abs(self.entries).sum(axis=1).max(initial=0) < 2**31
        total = np.zeros((len(self.cells), design.shape[1]), np.int64 if small else object)
        for cells, entries in zip(self.cells.T, self.entries.T, strict=True):
            deadline.check()
            total += entries[:, None].astype(total.dtype) * design[cells]
        return exact_array(total)
