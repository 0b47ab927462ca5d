"""The exact p-value of a test by listing every table of the fibre.

The tables are observed + Σ t_k moves[k], with one loop for each multiple t_k. The innermost loop
runs along a line, the tables that differ only in the last multiple, and is vectorised. A cell's
score is its term in the test statistic.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._geometry import fibre, lattice_points
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre_size import fibre_size
from ahgm._geometry.integer_arrays import range_pairs
from ahgm._inference.goodness_of_fit import costs
from ahgm._poisson.statistic import Statistic

_LINES_PER_CHUNK, _TABLES_PER_CHUNK = 4096, 2**15  # so that a chunk stays in the cache
_SURELY_TOO_MANY = 3e9  # tables, by a rough count
_MOST_TABLE_MOVES, _MOST_OTHER_MOVES = 400, 40  # for which the loops can be set up quickly
_LARGEST_LOOKED_UP = 5e4  # an observed count past this makes the scores too many to look up
_UNDERFLOW = -700  # exp of less is subnormal, and slow


class _Loop(NamedTuple):
    """A move, and the inequalities that bound its multiple given those of the outer loops."""

    move: Vector
    bounds: list[tuple[Vector, int]]


@dataclass(frozen=True)
class FibreSum:
    """The loops over a fibre, with estimates of its size and of the time to list it."""

    statistic: Statistic
    moves: np.ndarray  # (cells, loops)
    limits: lattice_points.FibreLimits
    tables: float
    seconds: float

    @classmethod
    def plan(cls, blocks: Iterable[Block], statistic: Statistic) -> "FibreSum | None":
        """Set up the loops, for cells in the order of the blocks; None for too large a fibre."""
        cells, first_cell, rough_tables = len(statistic.observed), 0, 1.0
        nests = []
        for block in blocks:
            if block.kernel_dimension > (
                _MOST_TABLE_MOVES if _is_full_table(block) else _MOST_OTHER_MOVES
            ):
                return None
            if block.kernel_dimension:
                size = fibre_size(block)
                if (rough_tables := rough_tables * size.points) > _SURELY_TOO_MANY:
                    return None
                nests.append((size.points, _loops(block, size.widths, first_cell, cells)))
            first_cell += len(block.x)
        # The largest block goes innermost, where the lines are vectorised.
        moves, bounds = zip(*(loop for _, nest in sorted(nests) for loop in nest), strict=True)
        try:
            observed = tuple(statistic.observed.tolist())
            limits = lattice_points.FibreLimits(observed, moves, list(bounds))
        except OverflowError:
            return None
        passes = lattice_points.level_sizes(limits, len(moves))
        seconds = _estimated_seconds(statistic, moves[-1], passes, limits.bound_counts)
        return cls(statistic, np.array(moves, np.int64).T, limits, passes[-1], seconds)

    def log_tail(self, job: Job) -> tuple[float, float]:
        """Return the log probabilities of a table at least as extreme, and of a tie."""
        log_sums = np.full(3, -np.inf)  # of the tables that are less extreme, tie, and are more so
        with job.stage("tables", int(self.tables)) as advance:
            for neg_log_pmf, signs in self._chunks():
                for sign in (-1, 0, 1):
                    if len(terms := neg_log_pmf[signs == sign]):
                        least = terms.min()
                        log_sum = np.log(np.exp(np.maximum(least - terms, _UNDERFLOW)).sum())
                        log_sums[sign + 1] = np.logaddexp(log_sums[sign + 1], log_sum - least)
                advance(len(signs))
        _, log_tied, log_beyond = log_sums - np.logaddexp.reduce(log_sums)
        return float(np.logaddexp(log_tied, log_beyond)), float(log_tied)

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield −log of the Poisson probability of some tables, and how each compares.

        That is −1 if it is less extreme than the observed table, 0 for a tie, and 1 if more so.
        """
        statistic, inner_move = self.statistic, self.moves[:, -1]
        moving = np.flatnonzero(inner_move).tolist()
        resting = np.flatnonzero(inner_move == 0).tolist()
        names = list(dict.fromkeys(("probability", statistic.name)))
        for outer in lattice_points.points(self.limits, self.moves.shape[1] - 1, _LINES_PER_CHUNK):
            deadline.check()
            low, high = self.limits(outer)
            if not (has_tables := low <= high).any():
                continue
            multiples = np.vstack((outer, low))[:, has_tables].astype(float)  # exact, and quick
            starts = statistic.observed[:, None] + (self.moves @ multiples).astype(np.int64)
            resting_scores = {name: np.zeros(starts.shape[1]) for name in names}
            for name, scores in resting_scores.items():
                for cell in resting:
                    scores += statistic.cell_scores(name, cell, starts[cell])
            lengths = (high - low + 1)[has_tables]
            for lines, steps in range_pairs(lengths, _TABLES_PER_CHUNK):
                values = {name: scores[lines] for name, scores in resting_scores.items()}
                for cell in moving:
                    counts = starts[cell][lines] + inner_move[cell] * steps
                    for name in names:
                        values[name] += statistic.cell_scores(name, cell, counts)
                tables_at = partial(_tables_at, starts, inner_move, lines, steps)
                signs = statistic.compare_values(values[statistic.name], tables_at)
                yield values["probability"], signs


def _tables_at(
    starts: np.ndarray, move: np.ndarray, lines: np.ndarray, steps: np.ndarray, indices: np.ndarray
) -> np.ndarray:
    """Return some tables of a chunk as columns: each lies some steps along one of its lines."""
    return np.asarray(starts[:, lines[indices]] + move[:, None] * steps[indices])


def _estimated_seconds(
    statistic: Statistic, inner_move: Vector, passes: Sequence[float], bound_counts: Sequence[int]
) -> float:
    """Return the time of the loops, from the number of passes and of bounds of each."""
    *outer_passes, tables = passes
    per_table = costs.LISTED_CELL * (1 + np.count_nonzero(inner_move))
    if statistic.observed.max() >= _LARGEST_LOOKED_UP:
        per_table *= costs.DIRECT_SCORE_FACTOR
    if statistic.name != "probability":
        per_table *= costs.SECOND_STATISTIC_FACTOR
    bound_terms = sum(outer_passes[-1:]) * len(inner_move) * costs.TERMS_PER_CELL_OF_A_LINE
    for loops, (count, bounds) in enumerate(zip(outer_passes, bound_counts[1:], strict=True), 1):
        bound_terms += count * (
            costs.TERMS_PER_PASS + loops * (costs.TERMS_PER_OUTER_LOOP + bounds)
        )
    return float(tables * per_table + bound_terms * costs.LOOP_BOUND)


def _is_full_table(block: Block) -> bool:
    return block.table is not None and block.table.is_full


def _loops(block: Block, widths: Vector, first_cell: int, cells: int) -> list[_Loop]:
    """Return the loops of a block, whose own cells start at `first_cell` among all `cells`."""
    if block.table and _is_full_table(block):
        moves, bounds = block.table.moves_and_bounds()
    else:
        moves = fibre.origin_and_moves(block.matrix, block.beta, widths)[1]
        bounds = fibre.loop_bounds(moves)
    before, after = (0,) * first_cell, (0,) * (cells - first_cell - len(block.x))
    return [
        _Loop(
            before + move + after, [(before + form + after, slope) for form, slope in move_bounds]
        )
        for move, move_bounds in zip(moves, bounds, strict=True)
    ]
