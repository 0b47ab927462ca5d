"""A search for the likeliest extreme tables, against which weighted draws are checked.

Runs of draws that all miss the same tables agree with each other, so their spread shows nothing.
This search can leave their region. It is an iterated local search: a known table is disturbed by
a few random moves, made extreme again at the least cost in probability, and then moved to ever
likelier extreme neighbours. The last two stages are a *climb*, and a *round* makes the climbs of
many tables, the *climbers*, at once. Arrays of counts are floats, of shape (cells, tables).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.logarithms import log_sum_exp
from ahgm._poisson.statistic import FittedCounts
from ahgm._sampling.short_moves import ShortMoves, table_keys

_RARE_MEAN = 0.02  # in such a cell, one count more or less changes everything
_USUAL_ROUNDS = 2
_CLIMBERS_PER_IDLE_ROUND = 16  # so that a large fibre, whose rounds are slow, gets few
_LOG_IDLE_GAIN = 0.002  # a round that adds less to the log of the known mass is idle
_MOST_THOROUGH_ROUNDS = 5  # for each idle round that is needed to end the search
_TABLES_WITH_NEIGHBOURS = 32  # the likeliest ones
_MOST_ADDED = 128  # of their neighbours in a round, or of some drawn tables
_ENTRIES_PER_STEP = 2**16  # the terms of all moves, times the tables that climb together
_ENTRIES_PER_SCORE = 16  # what it costs to score a distinct term, in such entries
_THOROUGH_FACTOR = 3  # on those entries
_FEWEST_CLIMBERS, _MOST_CLIMBERS = 8, 96
_MOST_STEPS = 40  # of a climb
_MOST_DISTURBANCES = 4  # random moves before a climb
_MOST_CAUTION = 3  # such a move has odds of (1 + the change in log-probability)^−caution
_POWER_RANGE = 1.5  # a third of the powers drawn up to this pass 1, and their moves go all the way
_STEPS_TO_UNDO = 4  # a climb's first step is the longest random move, divided by this
_STEP_DIVISOR = 4  # shortens a step with which no move helps
_LEAST_GAIN = 1e-7  # in a log-probability or a statistic; less may be rounding
_SCORE_ROUNDING = 1e-13  # relative to the terms of a statistic
_COUNTS_PER_STEP = 8  # a step grows only where the cells that it moves are this many times larger
_LEAST_VARIANCE = 0.01  # of a cell, so that an empty one of tiny mean adds next to no volume
_EXTREME_SHARE = 0.25  # of the volume that `log_masses_around` finds at the edge of the tail
_MOST_VOLUMES = 64  # tables that get such a volume; they take about 10 ms
_PRODUCTS_FOR_VOLUMES = 10**8  # the limit on a large fibre, which also takes about 10 ms

CellFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of counts, and their rows' cells


class TailRegion(NamedTuple):
    """The tables observed + Σ t_k basis[k] whose scores add up to `needed` more than the observed.

    The null law is Poisson with the `fitted` means, on that fibre. Scores only guide the search,
    and `is_extreme` decides; it takes whole numbers. A table's *mass* is its Poisson probability
    over exp(`log_unit`).
    """

    observed: np.ndarray
    basis: np.ndarray
    fitted: FittedCounts
    scores: CellFunction
    needed: float
    is_extreme: Callable[[np.ndarray], np.ndarray]
    log_unit: float = 0.0

    def neg_log_pmf(self, counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return −log Poisson(count; mean), for counts that have a row for each of `cells`."""
        return self.fitted.select(cells[:, None]).scores("probability", counts)


class KnownTables:
    """The distinct extreme tables that searches have found, the likeliest first.

    They are the columns of `counts`, with their hashes in `keys` and the logarithms of their
    masses in `log_masses`. The observed table is among them if it is extreme.
    """

    def __init__(self, region: TailRegion) -> None:
        self._region = region
        self._cells = np.arange(len(region.observed))
        self._observed_scores = region.scores(region.observed[:, None], self._cells)
        self._rng = np.random.default_rng(0)  # the user's generator is left to the draws
        self._expanded: set[int] = set()  # the keys of the tables whose neighbours are known
        self.counts = np.zeros((len(self._cells), 0))
        self._add(region.observed[:, None])

    @property
    def has_rare_cells(self) -> bool:
        """Return whether some fitted count is so small that a few tables may carry the tail."""
        return bool(self._region.fitted.values.min() < _RARE_MEAN)

    @cached_property
    def _moves(self) -> ShortMoves:
        return ShortMoves(self._region.basis)

    def add_likeliest(self, tables: np.ndarray) -> None:
        """Add the likeliest extreme ones among some tables, of the shape (cells, tables)."""
        scores = self._region.scores(tables, self._cells)
        tables = tables[:, self._shortfalls(scores) <= 0]
        tables = tables[:, np.unique(table_keys(tables), return_index=True)[1]]
        neg_logs = self._region.neg_log_pmf(tables, self._cells).sum(axis=0)
        self._add(tables[:, np.argsort(neg_logs, kind="stable")[:_MOST_ADDED]])

    def search(self, thorough: bool) -> None:
        """Add the tables that some more rounds of climbs reach.

        A thorough search goes on until several rounds in a row add next to no mass. It also adds
        the neighbours of the likeliest tables, at which no climb would end.
        """
        entries = _ENTRIES_PER_STEP * (_THOROUGH_FACTOR if thorough else 1)
        entries_per_climber = self._moves.terms.size + _ENTRIES_PER_SCORE * len(self._moves.cells)
        climbers = min(max(entries // entries_per_climber, _FEWEST_CLIMBERS), _MOST_CLIMBERS)
        idle_rounds, enough_idle_rounds = 0, climbers // _CLIMBERS_PER_IDLE_ROUND
        most_rounds = _MOST_THOROUGH_ROUNDS * enough_idle_rounds if thorough else 0
        for _ in range(max(most_rounds, _USUAL_ROUNDS)):
            log_floor_before = self.log_floor
            starts = np.column_stack([self.counts, self._region.observed])
            # Ranks are uniform on the log scale, so most climbs start from the likeliest tables.
            ranks = (starts.shape[1] + 1) ** self._rng.random(climbers) - 1
            self._add(self._climb(*self._disturb(starts[:, ranks.astype(np.intp)])))
            if thorough:
                self.add_likeliest(self._new_neighbours())
            is_idle = self.log_floor <= log_floor_before + _LOG_IDLE_GAIN
            idle_rounds = idle_rounds + 1 if is_idle else 0
            if idle_rounds > enough_idle_rounds:
                break

    @property
    def log_floor(self) -> float:
        """Return the log mass of all known tables, a lower bound on that of all extreme ones."""
        return log_sum_exp(self.log_masses)

    def log_masses_around(self, indices: np.ndarray) -> np.ndarray:
        """Return the rough log mass of each of these tables together with the tables near it.

        This is Laplace's approximation, amended so that a direction without room counts as one
        table. Only the likeliest few get it, since it is slow on a large fibre.
        """
        basis, means = self._region.basis, self._region.fitted.values
        logs = self.log_masses[indices]
        affordable = min(_PRODUCTS_FOR_VOLUMES // (basis.size * len(basis)) + 1, _MOST_VOLUMES)
        for place, table in enumerate(self.counts[:, indices[:affordable]].T):
            deadline.check()
            variances = np.maximum(table, np.clip(means, _LEAST_VARIANCE, 1))
            precision = (basis / (2 * np.pi * variances)) @ basis.T
            least = 1 / (2 * np.pi * variances.sum())  # rounding can make an eigenvalue negative
            log_volume = np.log1p(1 / np.maximum(np.linalg.eigvalsh(precision), least)).sum() / 2
            logs[place] += max(log_volume + math.log(_EXTREME_SHARE), 0)
        return np.asarray(logs)

    def _add(self, tables: np.ndarray) -> None:
        """Add the tables that are extreme and new, and sort all by falling mass."""
        tables = tables[:, self._region.is_extreme(tables.astype(np.int64))]
        counts = np.hstack([self.counts, tables])
        keys, distinct = np.unique(table_keys(counts), return_index=True)
        log_masses = -self._region.neg_log_pmf(counts[:, distinct], self._cells).sum(axis=0)
        order = np.argsort(-log_masses, kind="stable")
        self.counts = counts[:, distinct[order]]
        self.keys, self.log_masses = keys[order], log_masses[order] - self._region.log_unit

    def _new_neighbours(self) -> np.ndarray:
        """Return the neighbours of those of the likeliest tables whose neighbours are not known.

        A neighbour is one step along a move, or as far along it as the counts allow.
        """
        vectors = self._moves.vectors.T[:, :, None]  # (cells, moves, 1)
        leading = self.keys[:_TABLES_WITH_NEIGHBOURS].tolist()
        waiting = [index for index, key in enumerate(leading) if key not in self._expanded]
        waiting = waiting[: _ENTRIES_PER_STEP // vectors.size + 1]
        self._expanded.update(leading[index] for index in waiting)
        longest = self._moves.longest_multiples(self.counts[:, waiting])
        starts = self.counts[:, None, waiting]
        nearest, furthest = starts + vectors, starts + vectors * longest
        return np.hstack([nearest[:, longest > 0], furthest[:, longest > 1]])

    def _disturb(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return tables after some random moves each, and steps long enough to undo those."""
        rng, tables = self._rng, np.arange(counts.shape[1])
        move_counts = rng.integers(_MOST_DISTURBANCES + 1, size=len(tables))
        steps = np.ones(len(tables))
        # Most tables prefer the moves that change their probability little, and so stay likely.
        caution = rng.integers(_MOST_CAUTION + 1, size=len(tables))
        for done in range(_MOST_DISTURBANCES):
            longest = self._moves.longest_multiples(counts)
            changes = np.abs(self._losses(counts, np.ones(len(tables))))
            # The least of independent exponential waits picks each move in proportion to its rate.
            waits = rng.standard_exponential(longest.shape) * (1 + changes) ** caution
            chosen = np.where(longest > 0, waits, np.inf).argmin(axis=0)
            # Multiples short of the longest are uniform on the log scale.
            powers = np.minimum(_POWER_RANGE * rng.random(len(tables)), 1)
            multiples = np.rint(longest[chosen, tables] ** powers) * (done < move_counts)
            counts = counts + self._moves.vectors[chosen].T * multiples
            steps = np.maximum(steps, multiples // _STEPS_TO_UNDO)
        return counts, steps

    def _climb(self, counts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the tables at which climbs from these end.

        Each table adds one move at a time, multiplied by its entry of `steps`. That may double
        after a success, and shrinks after a failure. A climb ends when a step of 1 fails.
        """
        climbing = np.arange(counts.shape[1])
        for _ in range(_MOST_STEPS):
            deadline.check()
            step = steps[climbing]
            merits = self._merits(counts[:, climbing], step)
            merits *= 1 + self._rng.random(merits.shape)  # so that climbs from one table part ways
            has_moved = merits.max(axis=0) > 0
            vectors = self._moves.vectors[merits.argmax(axis=0)].T
            counts[:, climbing] += vectors * (step * has_moved)
            least_moved_count = np.where(vectors, counts[:, climbing], np.inf).min(axis=0)
            longer = np.where(least_moved_count >= _COUNTS_PER_STEP * step, 2 * step, step)
            steps[climbing] = np.where(has_moved, longer, np.ceil(step / _STEP_DIVISOR))
            climbing = climbing[has_moved | (step > 1)]
            if not len(climbing):
                break
        return counts

    def _merits(self, counts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return how much a step along each move helps each table, in the shape (moves, tables).

        For an extreme table that is the gain in log-probability, if it stays extreme. For another
        it is the progress of the statistic, per loss of log-probability.
        """
        region, moves = self._region, self._moves
        moved = np.maximum(counts[moves.cells] + moves.slopes * steps, 0)
        scores = region.scores(counts, self._cells)
        rises = moves.totals(region.scores(moved, moves.cells) - scores[moves.cells])
        losses, shortfalls = self._losses(counts, steps), self._shortfalls(scores)
        gains = np.where(rises >= shortfalls, -losses - _LEAST_GAIN, 0)
        progress = np.minimum(rises, np.maximum(shortfalls, 0)) / np.maximum(losses, _LEAST_GAIN)
        return np.where(shortfalls > 0, progress, gains)

    def _shortfalls(self, scores: np.ndarray) -> np.ndarray:
        """Return how far the statistic must rise to be extreme, from scores (cells, tables)."""
        # Cell by cell, huge scores that are those of the observed table cancel exactly.
        excesses = scores - self._observed_scores
        rounding = _LEAST_GAIN + _SCORE_ROUNDING * np.abs(excesses).sum(axis=0)
        return np.asarray(self._region.needed - excesses.sum(axis=0) - rounding)

    def _losses(self, counts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the fall in log-probability by a step along each move; ∞ if there is no room."""
        region, moves = self._region, self._moves
        moved = counts[moves.cells] + moves.slopes * steps
        losses = region.neg_log_pmf(np.maximum(moved, 0), moves.cells)
        losses -= region.neg_log_pmf(counts, self._cells)[moves.cells]
        return moves.totals(np.where(moved < 0, np.inf, losses))
