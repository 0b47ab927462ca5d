"""The exact p-value of a test, from every table of the fibre. The innermost loop is vectorised."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ahgm._base import deadline
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._geometry import fibre, lattice_points
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre_size import fibre_size
from ahgm._partial_sums.network import costs
from ahgm._poisson.statistic import Ordering

_LINES_A_CHUNK, _TABLES_A_CHUNK = 4096, 2**15
_SURELY_TOO_MANY = 3e9  # tables, by a rough count
_MOST_TABLE_MOVES, _MOST_OTHER_MOVES = 400, 40  # for which the loops can be set up quickly


@dataclass(frozen=True)
class FibreSum:
    """Loops over observed + Σ t_k moves[k], and their estimated time."""

    ordering: Ordering
    moves: np.ndarray
    limits: lattice_points.FibreLimits
    tables: float
    seconds: float

    @classmethod
    def plan(cls, blocks: Iterable[Block], ordering: Ordering) -> "FibreSum | None":
        """The loops, for cells in the order of the blocks; None for a far too large fibre."""
        width, start, points = len(ordering.observed), 0, 1.0
        nests = []
        for block in blocks:
            if block.freedom > (_MOST_TABLE_MOVES if _is_full(block) else _MOST_OTHER_MOVES):
                return None
            if block.freedom:
                found = fibre_size(block)
                if (points := points * found.points) > _SURELY_TOO_MANY:
                    return None
                nests.append((found.points, _loops(block, found.widths, start, width)))
            start += len(block.x)
        moves, all_bounds = zip(*(loop for _, nest in sorted(nests) for loop in nest), strict=True)
        try:
            limits = lattice_points.FibreLimits(
                tuple(ordering.observed.tolist()), moves, list(all_bounds)
            )
        except OverflowError:
            return None
        *outer, tables = lattice_points.level_sizes(limits, len(moves))
        cell = costs.LISTED_CELL * (1 if ordering.observed.max() < 5e4 else 12)  # no look-up then
        each = cell * (1 + sum(map(bool, moves[-1])))
        seconds = tables * each * (1 if ordering.statistic == "probability" else 1.5)
        for level, (count, bounds) in enumerate(zip(outer, limits.sizes[1:], strict=True), start=1):
            seconds += count * costs.LOOP_BOUND * (30 + level * (5 + bounds))
        seconds += sum(outer[-1:]) * width * 10 * costs.LOOP_BOUND
        return cls(ordering, np.array(moves, np.int64).T, limits, tables, seconds)

    def log_tail(self, job: Job) -> tuple[float, float]:
        """log of the probability of a table at least as extreme, and of a tie."""
        sums = np.full(3, -np.inf)  # of the tables that are less extreme, that tie, and the others
        with job.stage("tables", int(self.tables)) as advance:
            for surprises, signs in self._chunks():
                for sign in (-1, 0, 1):
                    if len(some := surprises[signs == sign]):
                        least = some.min()
                        part = np.log(np.exp(np.maximum(least - some, -700)).sum()) - least
                        sums[sign + 1] = np.logaddexp(sums[sign + 1], part)
                advance(len(signs))
        _, tied, beyond = sums - np.logaddexp.reduce(sums)
        return float(np.logaddexp(tied, beyond)), float(tied)

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        ordering, last = self.ordering, self.moves[:, -1]
        moving, fixed = np.flatnonzero(last).tolist(), np.flatnonzero(last == 0).tolist()
        kinds = list(dict.fromkeys(("probability", ordering.statistic)))
        for outer in lattice_points.points(self.limits, self.moves.shape[1] - 1, _LINES_A_CHUNK):
            deadline.check()
            low, high = self.limits(outer)
            if not (alive := low <= high).any():
                continue
            multiples = np.vstack((outer, low))[:, alive].astype(float)  # for a fast, exact product
            starts = ordering.observed[:, None] + (self.moves @ multiples).astype(np.int64)
            bases = [
                sum(
                    (ordering.cell_scores(kind, i, starts[i]) for i in fixed), np.zeros(starts.shape[1])
                )
                for kind in kinds
            ]
            for lines, steps in lattice_points.runs((high - low + 1)[alive], _TABLES_A_CHUNK):
                totals = [base[lines] for base in bases]
                for cell in moving:
                    counts = starts[cell][lines] + last[cell] * steps
                    for kind, total in zip(kinds, totals, strict=True):
                        total += ordering.cell_scores(kind, cell, counts)
                tables = partial(_tables_at, starts, last, lines, steps)
                yield totals[0], ordering.compare_values(totals[-1], tables)


def _tables_at(
    starts: np.ndarray, move: np.ndarray, lines: np.ndarray, steps: np.ndarray, places: np.ndarray
) -> np.ndarray:
    return np.asarray(starts[:, lines[places]] + move[:, None] * steps[places])


def _is_full(block: Block) -> bool:
    return block.table is not None and block.table.is_full


def _loops(
    block: Block, widths: Vector, start: int, width: int
) -> list[tuple[Vector, list[tuple[Vector, int]]]]:
    """The moves of a block and their bounds, with its cells placed from `start` among all."""
    if block.table and _is_full(block):
        moves, bounds = block.table.loops()
    else:
        moves = fibre.frame(block.matrix, block.beta, widths)[1]
        bounds = fibre.loop_bounds(moves)
    before, after = (0,) * start, (0,) * (width - start - len(block.x))
    return [
        (before + move + after, [(before + form + after, slope) for form, slope in own])
        for move, own in zip(moves, bounds, strict=True)
    ]
