"""A fibre as origin + Σ t_k · move_k, in an order that finishes cells as early as it can."""

from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Part
from ahgm._geometry.hermite import hermite_rows
from ahgm._poisson.fit import Chart
from ahgm._sampling.importance.null import Null


@dataclass(frozen=True)
class Move:
    """One step of filling a table. Its first cell is a free one, which it finishes."""

    cells: np.ndarray
    slopes: np.ndarray
    finished: np.ndarray  # the cells that no later move changes
    limits: list[tuple[int, float]]  # the cells that no later move raises, and their slopes
    open: np.ndarray  # the cells that an earlier move changed, and this or a later one will


def fill_order(null: Null, sway: np.ndarray | None = None) -> tuple[np.ndarray, list[Move]]:
    """The origin and the moves. The free cell of most sway comes last, or else a large one."""
    origin, groups, start = null.observed.copy(), [], 0
    for part in null.parts:
        own = slice(start, start + sum(map(len, part.cells)))
        free, basis = _kernel(part, null.means[own], None if sway is None else sway[own])
        from_zero = bool((basis[:, free] == np.eye(len(free))).all())
        if from_zero:
            origin[own] -= origin[own][free] @ basis
        if np.abs(basis).sum(axis=0).max() * (part.block.largest_total + 1.0) > 2.0**57:
            raise AccuracyError("the entries of A are too large for floats")
        rank = (null.means if sway is None else sway)[own][free[-1]]
        groups.append((rank, _moves(basis, free, from_zero, start)))
        start = own.stop
    groups.sort(key=lambda group: group[0])
    return origin, [move for _, moves in groups for move in moves]


def _kernel(part: Part, means: np.ndarray, sway: np.ndarray | None) -> tuple[list[int], np.ndarray]:
    """The free cells in order, and a basis of the kernel that is triangular on them."""
    column = np.repeat(np.arange(len(part.cells)), list(map(len, part.cells)))
    largest: dict[int, int] = {}
    for cell in np.argsort(-means, kind="stable").tolist():
        largest.setdefault(int(column[cell]), cell)
    chart = Chart(part.block, list(largest))
    slopes, solved = chart.slopes[:, column], [largest[index] for index in chart.basis]
    free = _soonest_solved(slopes != 0, solved, means)
    if sway is not None:
        free.append(free.pop(int(sway[free].argmax())))
    basis = np.zeros((len(free), len(means)))
    if chart.divisor == 1:
        basis[range(len(free)), free], basis[:, solved] = 1, -slopes[:, free].T
    else:
        order = free + solved
        kernel = lattice.kernel(lattice.select(part.block.matrix, column[order].tolist()))
        basis[:, order] = hermite_rows(lattice.transposed(kernel))[0]
    return free, basis


def _soonest_solved(needs: np.ndarray, solved: list[int], means: np.ndarray) -> list[int]:
    """The free cells: always those of the solved cell that waits for the fewest, small first."""
    waiting = np.ones(len(means), bool)
    waiting[solved] = False
    missing, order = needs[:, waiting].sum(axis=1), []
    while missing.any():
        deadline.check()
        soonest = np.lexsort((means[solved], missing, missing == 0))[0]
        cells = np.flatnonzero(needs[soonest] & waiting)
        order += cells[np.argsort(means[cells], kind="stable")].tolist()
        waiting[cells] = False
        missing -= needs[:, cells].sum(axis=1)
    return order


def _moves(basis: np.ndarray, free: list[int], from_zero: bool, start: int) -> list[Move]:
    def last_step(mask: np.ndarray) -> np.ndarray:
        return np.where(mask.any(axis=0), len(mask) - 1 - mask[::-1].argmax(axis=0), -1)

    first, last = (basis != 0).argmax(axis=0), last_step(basis != 0)
    last_rise = last_step(basis > 0) if from_zero else last
    moves = []
    for step, (row, own) in enumerate(zip(basis, free, strict=True)):
        cells = np.array([own, *(cell for cell in np.flatnonzero(row) if cell != own)])
        moves.append(
            Move(
                cells + start,
                row[cells],
                cells[last[cells] == step] + start,
                [(cell + start, row[cell]) for cell in cells[last_rise[cells] <= step].tolist()],
                np.flatnonzero((first < step) & (last >= step)) + start,
            )
        )
    return moves
