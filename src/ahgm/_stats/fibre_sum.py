"""The exact p-value of a test, from every table of the fibre. The innermost loop is vectorised."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ahgm._base.inputs import Vector
from ahgm._geometry import fibre, lattice
from ahgm._geometry.blocks import Block, Part
from ahgm._geometry.fibre_size import fibre_size
from ahgm._numeric import lattice_points
from ahgm._stats.orderings import Ordering

_LINES_A_CHUNK, _TABLES_A_CHUNK = 4096, 2**15
_SURELY_TOO_MANY = 3e9  # tables, by a rough count
_MOST_TABLE_MOVES, _MOST_OTHER_MOVES = 400, 40  # for which the loops can be set up quickly


@dataclass(frozen=True)
class FibreSum:
    """Loops over observed + Σ t_k moves[k], and their estimated time."""

    ordering: Ordering
    moves: np.ndarray
    limits: lattice_points.FibreLimits
    seconds: float

    @classmethod
    def plan(cls, parts: list[Part], ordering: Ordering) -> "FibreSum | None":
        """The loops, for cells in the order of the parts; None for a far too large fibre."""
        width, start, points = len(ordering.observed), 0, 1.0
        nests = []
        for block in map(_unmerged, parts):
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
        each = 8e-9 + sum(map(bool, moves[-1])) * (6e-9 if ordering.observed.max() < 5e4 else 7e-8)
        seconds = tables * each * (1 if ordering.scores is ordering.surprises else 1.5)
        for level, (count, bounds) in enumerate(zip(outer, limits.sizes[1:], strict=True), start=1):
            seconds += count * (3e-8 + level * (5e-9 + 1e-9 * bounds))
        seconds += sum(outer[-1:]) * width * 1e-8
        return cls(ordering, np.array(moves, np.int64).T, limits, seconds)

    def log_sums(self) -> tuple[float, float]:
        """log of the Poisson probability of the extreme tables, and of the others."""
        sums = [-np.inf, -np.inf]
        for surprises, extreme in self._chunks():
            for index, some in enumerate((surprises[extreme], surprises[~extreme])):
                if len(some):
                    least = some.min()
                    part = np.log(np.exp(np.maximum(least - some, -700)).sum()) - least
                    sums[index] = float(np.logaddexp(sums[index], part))
        return sums[0], sums[1]

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        ordering, last = self.ordering, self.moves[:, -1]
        moving, fixed = np.flatnonzero(last).tolist(), np.flatnonzero(last == 0).tolist()
        kinds = list(dict.fromkeys((ordering.surprises, ordering.scores)))
        for outer in lattice_points.points(self.limits, self.moves.shape[1] - 1, _LINES_A_CHUNK):
            low, high = self.limits(outer)
            if not (alive := low <= high).any():
                continue
            multiples = np.vstack((outer, low))[:, alive].astype(float)  # for a fast, exact product
            starts = ordering.observed[:, None] + (self.moves @ multiples).astype(np.int64)
            bases = [
                sum((kind.of_cell(i, starts[i]) for i in fixed), np.zeros(starts.shape[1]))
                for kind in kinds
            ]
            for lines, steps in lattice_points.runs((high - low + 1)[alive], _TABLES_A_CHUNK):
                totals = [base[lines] for base in bases]
                for cell in moving:
                    counts = starts[cell][lines] + last[cell] * steps
                    for kind, total in zip(kinds, totals, strict=True):
                        total += kind.of_cell(cell, counts)
                tables = partial(_tables_at, starts, last, lines, steps)
                yield totals[0], ordering.is_extreme(totals[-1], tables)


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


def _unmerged(part: Part) -> Block:
    """A block with one column for each cell, since a statistic tells equal columns apart."""
    columns = [column for column, cells in enumerate(part.cells) for _ in cells]
    if len(columns) == len(part.cells):
        return part.block
    block = part.block
    return Block(
        lattice.select(block.rows, columns), block.values, tuple(block.x[j] for j in columns)
    )
