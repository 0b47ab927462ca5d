"""A fibre as origin + Σ t_k · move_k, in an order that finishes cells as early as it can.

A table is filled by choosing the multiples t_k one after another. A cell is *finished* once no
later move changes it, and *open* from its first change until then. The moves are triangular on the
*free* cells: each finishes one. Au = β determines the other cells, which are called *solved*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Part
from ahgm._geometry.hermite import hermite_rows
from ahgm._poisson.chart import Chart
from ahgm._sampling.importance.null_law import NullLaw

_LARGEST_PARTIAL_COUNT = 2.0**57  # for a crude bound on it; the counts are held in floats


@dataclass(frozen=True)
class FillMove:
    """One step of filling a table, which adds a multiple of `slopes` to `cells`."""

    cells: np.ndarray  # the first is the free cell that it finishes
    slopes: np.ndarray
    finished: np.ndarray  # the cells that it is the last to change
    limiting: list[tuple[int, float]]  # the cells that no later move raises, with their slopes
    open: np.ndarray  # the cells that an earlier move changed, and this or a later one will

    def multiple_range(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each partial table's least and greatest multiple that keeps its counts ≥ 0."""
        low = np.full(counts.shape[1], -np.inf)
        high = np.full(counts.shape[1], np.inf)
        for cell, slope in self.limiting:
            room = counts[cell] if abs(slope) == 1 else np.floor(counts[cell] / abs(slope))
            if slope > 0:
                low = np.maximum(low, -room)
            else:
                high = np.minimum(high, room)
        return low, high


class FillOrder(NamedTuple):
    """A solution of Au = β, of any sign, and the moves that lead from it to every table."""

    origin: np.ndarray
    moves: list[FillMove]

    def basis(self) -> np.ndarray:
        """Return the moves as the rows of an array of shape (moves, cells)."""
        basis = np.zeros((len(self.moves), len(self.origin)))
        for row, move in zip(basis, self.moves, strict=True):
            row[move.cells] = move.slopes
        return basis


def fill_order(null: NullLaw, influence: np.ndarray | None = None) -> FillOrder:
    """Return an order that ends with the free cell of most influence, or else with a large one."""
    origin = null.observed.copy()
    last_priorities, moves_by_part = [], []
    for part, cells in null.parts_with_cells():
        part_influence = None if influence is None else influence[cells]
        free, basis = _triangular_basis(part, null.means[cells], part_influence)
        # If each move changes only its own free cell, those can all start at 0.
        starts_at_zero = bool((basis[:, free] == np.eye(len(free))).all())
        if starts_at_zero:
            origin[cells] -= origin[cells][free] @ basis
        largest_partial = np.abs(basis).sum(axis=0).max() * (part.block.largest_total + 1.0)
        if largest_partial > _LARGEST_PARTIAL_COUNT:
            raise AccuracyError("the entries of A are too large for floats")
        last_priorities.append((null.means if influence is None else influence)[cells][free[-1]])
        moves_by_part.append(_fill_moves(basis, free, starts_at_zero, cells.start))
    part_order = np.argsort(last_priorities, kind="stable")
    return FillOrder(origin, [move for part in part_order for move in moves_by_part[part]])


def _triangular_basis(
    part: Part, means: np.ndarray, influence: np.ndarray | None
) -> tuple[list[int], np.ndarray]:
    """Return the free cells in order, and as rows a basis of the kernel, triangular on them."""
    column_of = np.repeat(np.arange(len(part.cells)), list(map(len, part.cells)))
    largest_cell_of: dict[int, int] = {}  # for each merged column, by falling mean
    for cell in np.argsort(-means, kind="stable").tolist():
        largest_cell_of.setdefault(int(column_of[cell]), cell)
    chart = Chart(part.block, list(largest_cell_of))
    slopes = chart.slopes[:, column_of]
    solved = [largest_cell_of[column] for column in chart.basis]
    free = _free_cell_order(slopes != 0, solved, means)
    if influence is not None:
        free.append(free.pop(int(influence[free].argmax())))
    basis = np.zeros((len(free), len(means)))
    if chart.divisor == 1:
        basis[range(len(free)), free] = 1
        basis[:, solved] = -slopes[:, free].T
    else:
        order = free + solved
        kernel = lattice.kernel(
            lattice.select_columns(part.block.matrix, column_of[order].tolist())
        )
        basis[:, order] = hermite_rows(lattice.transposed(kernel))[0]
    return free, basis


def _free_cell_order(depends: np.ndarray, solved: list[int], means: np.ndarray) -> list[int]:
    """Order the free cells: always next those of the solved cell that waits for the fewest.

    `depends[i, j]` says whether solved cell i changes with cell j. In ties, small means come first.
    """
    is_waiting = np.ones(len(means), bool)
    is_waiting[solved] = False
    waiting_counts = depends[:, is_waiting].sum(axis=1)
    order = []
    while waiting_counts.any():
        deadline.check()
        soonest = np.lexsort((means[solved], waiting_counts, waiting_counts == 0))[0]
        cells = np.flatnonzero(depends[soonest] & is_waiting)
        order += cells[np.argsort(means[cells], kind="stable")].tolist()
        is_waiting[cells] = False
        waiting_counts -= depends[:, cells].sum(axis=1)
    return order


def _fill_moves(
    basis: np.ndarray, free: list[int], starts_at_zero: bool, offset: int
) -> list[FillMove]:
    """Return a move for each row of a part's basis, with `offset` added to its cells' numbers."""

    def last_step(mask: np.ndarray) -> np.ndarray:
        return np.where(mask.any(axis=0), len(mask) - 1 - mask[::-1].argmax(axis=0), -1)

    first_change = (basis != 0).argmax(axis=0)
    last_change = last_step(basis != 0)
    # From a start at zero no multiple is negative, so only a positive slope can raise a count.
    last_rise = last_step(basis > 0) if starts_at_zero else last_change
    moves = []
    for step, (row, free_cell) in enumerate(zip(basis, free, strict=True)):
        cells = np.array([free_cell, *(cell for cell in np.flatnonzero(row) if cell != free_cell)])
        limiting = cells[last_rise[cells] <= step].tolist()
        move = FillMove(
            cells=cells + offset,
            slopes=row[cells],
            finished=cells[last_change[cells] == step] + offset,
            limiting=[(cell + offset, row[cell]) for cell in limiting],
            open=np.flatnonzero((first_change < step) & (last_change >= step)) + offset,
        )
        moves.append(move)
    return moves
